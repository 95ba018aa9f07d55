"""Equations to solve."""

import math
from collections.abc import Mapping
from typing import Any

from orchestra.campaign.conditions import Conditions
from orchestra.campaign.goals.base import Goal, Score
from orchestra.campaign.goals.limits import limits_of
from orchestra.campaign.objective import Objective
from orchestra.campaign.space import Space
from orchestra.cost import rank

SOLVED = "the equations are solved"


class Equations(Goal):
    """The best point has the smallest largest residual; with more equations than unknowns, least squares.

    Optimizers see each residual scaled so that one tolerance holds for all.
    """

    verb = "solve"
    label = "largest residual"

    def __init__(self, objective: Objective, space: Space, conditions: Conditions | None = None) -> None:
        super().__init__(objective, space, conditions)
        self._equations = limits_of(objective.solve, objective, space, conditions)
        self.comparisons = [*self._equations, *self.limits]
        self.equations = len(self._equations)
        self._overdetermined = self.equations > space.dimension

    def score(self, parameters: Mapping[str, Any], outputs: Mapping[str, Any]) -> Score:
        values = self.values(parameters, outputs)
        pairs = [equation.residual(values) for equation in self._equations]
        residuals = tuple(
            _finite(
                r * (self.tolerance / (own if abs(r) <= own or each.sized_by_outputs else each.tolerance))
            )
            for each, (r, own) in zip(self._equations, pairs, strict=True)
        )
        violation, constraints = self._constrained(values)
        minimized = max(map(abs, residuals))
        if self._overdetermined and minimized > self.tolerance:
            # It is no less than the largest residual, so a point that solves them all still ranks first.
            minimized = _finite(math.hypot(*residuals))
        value = max(abs(residual) for residual, _ in pairs)
        return Score(value, minimized, rank(minimized, violation), violation, constraints, residuals)

    def reaches(self, score: Score, target: float | None) -> str | None:
        return SOLVED if score.cost <= self.tolerance or super().reaches(score, target) else None


def _finite(number: float) -> float:
    return min(max(number, -1e308), 1e308)
