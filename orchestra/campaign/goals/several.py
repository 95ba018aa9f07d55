"""Several objectives, traded against each other."""

from collections.abc import Mapping
from typing import Any

from orchestra.campaign.conditions import Conditions
from orchestra.campaign.goals.base import Goal, Score
from orchestra.campaign.objective import Objective
from orchestra.campaign.parser import parse
from orchestra.campaign.space import Space
from orchestra.cost import rank


class SeveralObjectives(Goal):
    """`value` and `cost` follow the first objective. Which scores are on the front, `front.py` says."""

    verb = "trade off"

    def __init__(self, objective: Objective, space: Space, conditions: Conditions | None = None) -> None:
        super().__init__(objective, space, conditions)
        self.objectives = objective.signs
        self.label, self.sign = next(iter(self.objectives.items()))
        self._expressions = [(parse(text), sign) for text, sign in self.objectives.items()]

    def score(self, parameters: Mapping[str, Any], outputs: Mapping[str, Any]) -> Score:
        values = self.values(parameters, outputs)
        violation, constraints = self._constrained(values)
        minimized = tuple([sign * expression.evaluate(values) for expression, sign in self._expressions])
        first = minimized[0]
        return Score(
            self.sign * first, first, rank(first, violation), violation, constraints, (), (), minimized
        )

    def reaches(self, score: Score, target: float | None) -> str | None:
        return None
