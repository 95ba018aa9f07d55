"""No objective: the campaign only samples."""

import math
from collections.abc import Mapping
from typing import Any

from orchestra.campaign.goals.base import Goal, Score
from orchestra.campaign.objective import Objective
from orchestra.campaign.space import Space
from orchestra.cost import rank

SAMPLERS = frozenset({"grid", "sobol", "latin-hypercube", "points", "morris", "sobol-indices"})
"""The methods whose points do not depend on any result."""


class Sweep(Goal):
    """An evaluation may be feasible or not, but it has no value, and none is the best."""

    verb = "sweep"
    label = ""
    has_value = False

    def __init__(self, objective: Objective, space: Space) -> None:
        super().__init__(objective, space)
        self.names = frozenset(n for _, each in objective.expressions(default=False) for n in each.names)

    def score(self, parameters: Mapping[str, Any], outputs: Mapping[str, Any]) -> Score:
        violation, constraints = self._constrained({**parameters, **outputs})
        return Score(math.nan, 0.0, rank(0.0, violation), violation, constraints)
