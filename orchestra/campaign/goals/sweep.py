"""No objective: the campaign only samples."""

import math
from collections.abc import Mapping
from typing import Any

from orchestra.campaign.goals.base import Goal, Score
from orchestra.cost import rank

SENSITIVITY_METHODS = frozenset({"morris", "sobol-indices"})
SAMPLERS = SENSITIVITY_METHODS | {"grid", "sobol", "latin-hypercube", "points"}
"""The methods whose points do not depend on any result."""


class Sweep(Goal):
    """An evaluation may be feasible or not, but it has no value, and none is the best."""

    verb = "sweep"
    label = ""
    has_value = False

    def score(self, parameters: Mapping[str, Any], outputs: Mapping[str, Any]) -> Score:
        violation, constraints = self._constrained(self.values(parameters, outputs))
        return Score(math.nan, 0.0, rank(0.0, violation), violation, constraints)
