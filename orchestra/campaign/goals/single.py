"""One number to minimize or to maximize."""

import contextlib
import math
from collections.abc import Mapping
from typing import Any

from orchestra.campaign.conditions import Conditions
from orchestra.campaign.expressions import ExpressionError
from orchestra.campaign.goals.base import Goal, Score
from orchestra.campaign.goals.pieces import pieces_of
from orchestra.campaign.objective import Objective
from orchestra.campaign.parser import parse
from orchestra.campaign.space import Space
from orchestra.cost import rank


class SingleObjective(Goal):
    def __init__(self, objective: Objective, space: Space, conditions: Conditions | None = None) -> None:
        super().__init__(objective, space, conditions)
        ((self.label, self.sign),) = (objective.signs or {"value": 1}).items()
        self.verb = "minimize" if self.sign > 0 else "maximize"
        self._objective = parse(self.label)
        self._gradient = [parse(objective.gradient[name]) for name in space.names if objective.gradient]
        self.has_gradient = bool(self._gradient)
        self._pieces = pieces_of(self._objective, conditions) if conditions and not self._gradient else []
        self.pieces = len(self._pieces)
        self.plain = not (self.limits or self._gradient or conditions)

    def score(self, parameters: Mapping[str, Any], outputs: Mapping[str, Any]) -> Score:
        if self.plain:
            value = outputs.get(self.label)
            if type(value) is float and value - value == 0:
                # For a cheap function this is a share of the total time, so the constructor is bypassed.
                minimized = self.sign * value
                return tuple.__new__(Score, (value, minimized, rank(minimized, 0.0), 0.0, (), (), (), (), ()))
        values = self.values(parameters, outputs)
        violation, constraints = self._constrained(values)
        value = self._objective.evaluate(values)
        gradient = tuple([self.sign * derivative.evaluate(values) for derivative in self._gradient])
        minimized = self.sign * value
        score = Score(value, minimized, rank(minimized, violation), violation, constraints, (), gradient)
        return score._replace(pieces=self._pieces_at(values, minimized)) if self._pieces else score

    def _pieces_at(self, values: Mapping[str, Any], minimized: float) -> tuple[float, ...]:
        """Where the objective is not the worst of them, as `min(f)` is not, each stands for the whole."""
        with contextlib.suppress(ExpressionError):
            pieces = tuple([self.sign * piece.evaluate(values) for piece in self._pieces])
            if math.isclose(max(pieces), minimized, rel_tol=1e-12):
                return pieces
        return (minimized,) * self.pieces
