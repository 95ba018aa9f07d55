"""One number to minimize or to maximize."""

from collections.abc import Mapping
from typing import Any

from orchestra.campaign.expressions import parse
from orchestra.campaign.goals.base import Goal, Score
from orchestra.campaign.objective import Objective
from orchestra.campaign.space import Space
from orchestra.cost import rank


class SingleObjective(Goal):
    def __init__(self, objective: Objective, space: Space) -> None:
        super().__init__(objective, space)
        ((self.label, self.sign),) = (objective.signs or {"value": 1}).items()
        self.verb = "minimize" if self.sign > 0 else "maximize"
        self._objective = parse(self.label)
        self._gradient = [parse(objective.gradient[name]) for name in space.names if objective.gradient]
        self.has_gradient = bool(self._gradient)
        self.plain = not (self.limits or self._gradient)

    def score(self, parameters: Mapping[str, Any], outputs: Mapping[str, Any]) -> Score:
        if self.plain:
            value = outputs.get(self.label)
            if type(value) is float and value - value == 0:
                # For a cheap function this is a share of the total time, so the constructor is bypassed.
                minimized = self.sign * value
                return tuple.__new__(Score, (value, minimized, rank(minimized, 0.0), 0.0, (), (), (), (), ()))
        values = {**parameters, **outputs}
        violation, constraints = self._constrained(values)
        value = self._objective.evaluate(values)
        gradient = tuple([self.sign * derivative.evaluate(values) for derivative in self._gradient])
        minimized = self.sign * value
        return Score(value, minimized, rank(minimized, violation), violation, constraints, (), gradient)
