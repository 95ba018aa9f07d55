"""What every kind of goal has: constraints, a score, and an order of scores."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate
from types import MappingProxyType
from typing import Any, NamedTuple

from orchestra.campaign.conditions import Conditions
from orchestra.campaign.goals.limits import Limit, Margin, limits_of
from orchestra.campaign.objective import Objective
from orchestra.campaign.space import Space
from orchestra.cost import rank


class Score(NamedTuple):
    value: float
    """In the user's sense. With `solve`, the largest residual."""
    minimized: float
    """The objective as optimizers see it."""
    cost: float
    """Lower is better. It takes the constraints into account."""
    violation: float = 0.0
    """The sum of the positive `constraints`; 0 when feasible."""
    constraints: tuple[float, ...] = ()
    """Each at most 0 when met, and relative to its limit. An equality gives two."""
    residuals: Sequence[float] = ()
    gradient: tuple[float, ...] = ()
    """Of `minimized`, by parameter."""
    objectives: tuple[float, ...] = ()
    """If there are several: all of them, each to be minimized."""
    pieces: tuple[float, ...] = ()
    """If `minimized` is the worst over the conditions: what it is under each."""


class Goal(ABC):
    verb: str
    """The key of `[objective]` that states it."""
    label: str
    """What the value is, for a heading."""
    sign = 1
    """1 if a lower value is better, -1 if a higher one is."""
    plain = False
    """Whether a score follows from its value alone, as `of_value` gives it."""
    equations = 0
    has_gradient = False
    is_fit = False
    has_value = True
    """Whether one score can be better than another that is just as feasible."""
    objectives: Mapping[str, int] = MappingProxyType({})
    """If there are several: each one's expression and sign."""
    pieces = 0

    def __init__(self, objective: Objective, space: Space, conditions: Conditions | None = None) -> None:
        self.conditions = conditions
        self.tolerance = objective.absolute_tolerance
        self.limits = limits_of(objective.constraints, objective, space, conditions)
        """The constraints."""
        self.comparisons: list[Limit] = self.limits
        """The equations, then the constraints."""
        *places, self.constraints = accumulate((1 + limit.equality for limit in self.limits), initial=0)
        self.equalities = tuple(i for i, limit in zip(places, self.limits, strict=True) if limit.equality)
        """The place of each equality's first side among the constraints."""
        expressions = objective.expressions(default=self.has_value)
        self._written = frozenset(name for _, expression in expressions for name in expression.names)
        self.names = conditions.everywhere(self._written) if conditions else self._written
        """The parameters and outputs that it reads."""

    def values(self, parameters: Mapping[str, Any], outputs: Mapping[str, Any]) -> dict[str, Any]:
        """What its expressions read."""
        values = {**parameters, **outputs}
        return self.conditions.spread(values, self._written) if self.conditions else values

    @abstractmethod
    def score(self, parameters: Mapping[str, Any], outputs: Mapping[str, Any]) -> Score:
        """Raises ExpressionError if something that the goal needs is missing or not finite."""

    def of_value(self, value: float, violation: float = 0.0) -> Score:
        """The score of a value that comes without outputs, such as an estimated mean."""
        minimized = self.sign * value
        return Score(value, minimized, rank(minimized, violation), violation)

    def by_expression(self, score: Score) -> dict[str, float]:
        """Several objectives in the user's sense."""
        pairs = zip(self.objectives.items(), score.objectives, strict=True)
        return {text: sign * minimized for (text, sign), minimized in pairs}

    def reaches(self, score: Score, target: float | None) -> str | None:
        """Why the search may end at this score, if it may."""
        if target is not None and not score.violation and self.sign * score.value <= self.sign * target:
            return "the target is reached"
        return None

    def doubt(self, scores: Iterable[Score], rules: Sequence[Limit] = ()) -> str | None:
        """A warning if the default tolerance has told no evaluation from another. Rules always hold."""
        scores, place = list(scores) if any(limit.size_unknown for limit in self.comparisons) else [], 0
        for number, limit in enumerate(self.comparisons):
            if number < self.equations:
                misses = [abs(score.residuals[number]) for score in scores]
            else:
                pairs = (score.constraints[place : place + 2] for score in scores)
                misses = [abs(above - below) / 2 for above, below in pairs] if limit.equality else []
                place += 1 + limit.equality
            if limit.size_unknown and limit not in rules and misses and 0 < max(misses) <= self.tolerance:
                return (
                    f"{limit.text} has held at every evaluation, but its sides never differed by more"
                    f" than {max(misses):.2g}, and the default tolerance is {self.tolerance:g}. If they are"
                    " normally that small, set `tolerance`"
                )
        return None

    def margins(self, parameters: Mapping[str, Any], outputs: Mapping[str, Any]) -> list[Margin]:
        """The equations, then the constraints, at a point that has a score, each under its worst case."""
        margins: list[Margin] = []
        for same in self.margins_by_condition(parameters, outputs):
            worst = min(same, key=lambda margin: margin.margin)
            differs = len({(margin.left, margin.right) for margin in same}) > 1
            margins.append(worst if differs else worst._replace(condition=None))
        return margins

    def margins_by_condition(
        self, parameters: Mapping[str, Any], outputs: Mapping[str, Any]
    ) -> list[list[Margin]]:
        values, found = self.values(parameters, outputs), list[list[Margin]]()
        for limit in self.comparisons:
            if not self.conditions or limit.condition in (None, self.conditions.names[0]):
                found.append([])
            found[-1].append(limit.margin(values))
        return found

    def _constrained(self, values: Mapping[str, Any]) -> tuple[float, tuple[float, ...]]:
        """The violation, and the constraints behind it."""
        constraints = tuple([g / limit.scale for limit in self.limits for g in limit.excess(values)])
        return min(sum([g for g in constraints if g > 0]), 1e308) + 0.0, constraints
