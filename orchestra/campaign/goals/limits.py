"""One comparison of a goal: by how much it is missed, whatever the units of its sides."""

import contextlib
import copy
import sys
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from orchestra.campaign.conditions import Conditions
from orchestra.campaign.curves import Curve, CurveError, whole
from orchestra.campaign.expressions import CONSTANTS, Apply, Expression, ExpressionError
from orchestra.campaign.objective import Objective
from orchestra.campaign.parser import Comparison, parse_comparisons
from orchestra.campaign.space import Space

ROUNDING = 4 * sys.float_info.epsilon
"""Sides that differ by less than this share of their largest term are equal: 0.1 + 0.2 is 0.3."""
SMALL = 0.01
"""For an equality whose size is known to be below this, the default tolerance is a share of that size."""
LARGE = 1e3
"""Above this size, a constraint's default tolerance grows in proportion."""
TINY = 1e-5
"""As `SMALL`, where only outputs show the size. They may also be small because they pass through 0."""


class Margin(NamedTuple):
    """One constraint at one point."""

    text: str
    left: float
    right: float
    margin: float
    """Room to spare, in the sides' own unit; negative when violated."""
    met: bool
    condition: str | None = None
    """The one under which it has least room, if it differs by condition."""


class Limit:
    def __init__(self, comparison: Comparison, objective: Objective, space: Space) -> None:
        self.text = comparison.text
        self.equality = comparison.relation == "=="
        self._left, self._right = comparison.left, comparison.right
        self.names = {*self._left.names, *self._right.names}
        self._direction = -1 if ">" in comparison.relation else 1
        self._strict = comparison.relation in ("<", ">")
        constants = [abs(side.evaluate({})) for side in (self._right, self._left) if not side.names]
        self.scale = (constants[0] if constants else 0.0) or 1.0
        """The size of a constant limit, so that 300 kHz and 20 dB weigh alike in a violation."""
        self.tolerance = self._widest = objective.absolute_tolerance
        """The least that an equality has at any point, if its size is known."""
        self.condition: str | None = None
        self.sized_by_outputs = False
        self._grows = not objective.solve
        self.size_unknown = False
        """Whether it is an equality such as `gap == 0`, whose default tolerance may be far too wide."""
        if self.equality and objective.tolerance is None:
            outputs = self.names - {*space.names, *space.constants, *CONSTANTS}
            smooth = {name for name, levels in zip(space.names, space.levels, strict=True) if not levels}
            self._grows &= bool(outputs or smooth & self.names)  # Whole numbers add up exactly at any size.
            if len(outputs) > 1 and not any(constants):
                self.sized_by_outputs = True
            elif not (size := self.scale if any(constants) else self._known_size(space, outputs)):
                self.size_unknown = True
            elif size < SMALL:
                self.tolerance *= size
                self.scale = size
            elif size > LARGE and self._grows:
                self.tolerance = self._widest = self.tolerance * size / LARGE

    def under(self, condition: str) -> "Limit":
        limit = copy.copy(self)
        limit.condition = condition
        limit._left, limit._right = (
            side.under(condition) if side.names else side for side in (self._left, self._right)
        )
        return limit

    def for_each(self, conditions: Conditions) -> list["Limit"]:
        """Itself under each condition, if it differs by condition. `min(gain) >= 20` is `gain >= 20`."""
        whole = copy.copy(self)
        if not self.equality:
            whole._left = _inside(self._left, "max" if self._direction > 0 else "min", conditions)
            whole._right = _inside(self._right, "min" if self._direction > 0 else "max", conditions)
            # Between two that differ, the worst of one must still be compared with the worst of the other.
            if conditions.may_vary(whole._left) and conditions.may_vary(whole._right):
                whole = self
        if conditions.may_vary(whole._left) or conditions.may_vary(whole._right):
            return [whole.under(name) for name in conditions.names]
        return [self]

    def _known_size(self, space: Space, outputs: set[str]) -> float:
        """The largest term made of numbers and parameters, where that is smallest. 0 if there is none."""
        least = []
        for place in (0.0, 0.5, 1.0):
            values = space.values(space.decode(np.full(space.dimension, place))) | dict.fromkeys(outputs, 0.0)
            sizes = [0.0]
            for side in (self._left, self._right):
                # An output inside a function, as in exp(t), leaves a term of no known size.
                if outputs.isdisjoint(side.names) or side.is_sum_of_products:
                    with contextlib.suppress(ExpressionError):
                        sizes.append(side.largest_term(values))
            least.append(max(sizes))
        return min(filter(None, least), default=0.0)

    def _largest_term(self, values: Mapping[str, Any]) -> float:
        try:
            return max(self._left.largest_term(values), self._right.largest_term(values))
        except ExpressionError:  # A side is a curve.
            return max(map(abs, self._sides(values)))

    def _difference(self, values: Mapping[str, Any]) -> float:
        left, right = self._sides(values)
        difference = left - right
        return difference if -1e308 < difference < 1e308 else min(max(difference, -1e308), 1e308)

    def _worst_point(self, left: float | Curve, right: float | Curve) -> tuple[float, float]:
        """A constraint on a curve holds at every point, so the point with the least room stands for it."""
        if np.ndim(left) and np.ndim(right) and np.size(left) != np.size(right):
            raise ExpressionError(
                f"{self.text!r} compares curves of {np.size(left):,} and {np.size(right):,} points"
            )
        lefts, rights = np.broadcast_arrays(left, right)
        try:
            with np.errstate(all="ignore"):
                differences = whole(lefts - rights)
        except CurveError as error:
            raise ExpressionError(f"{self.text!r}: the curve {error}") from None
        worst = int((abs(differences) if self.equality else self._direction * differences).argmax())
        return float(lefts[worst]), float(rights[worst])

    def _sides(self, values: Mapping[str, Any]) -> tuple[float, float]:
        left, right = self._left.compute(values), self._right.compute(values)
        return (
            (left, right)
            if isinstance(left, float) and isinstance(right, float)
            else self._worst_point(left, right)
        )

    def residual(self, values: Mapping[str, Any]) -> tuple[float, float]:
        """For an equality: the left side minus the right, and how large that may be."""
        difference, tolerance = self._difference(values), self.tolerance
        if self.sized_by_outputs and 0 < (size := self._largest_term(values)) < TINY:
            tolerance = max(tolerance * size, sys.float_info.min)
        elif self.sized_by_outputs and self._grows and size > LARGE:
            tolerance *= size / LARGE
        elif tolerance < abs(difference) <= self._widest:  # Its terms may be larger here than elsewhere.
            size = self._largest_term(values)
            tolerance = max(tolerance, self._widest * (size if size < SMALL else 1))
        if abs(difference) > tolerance and abs(difference) <= ROUNDING * self._largest_term(values):
            difference = 0.0
        return difference, tolerance

    def excess(self, values: Mapping[str, Any]) -> tuple[float, ...]:
        """Above 0 where it is missed, in the sides' own unit. An equality has one for each direction."""
        if self.equality:
            difference, tolerance = self.residual(values)
            return difference - tolerance, -difference - tolerance
        excess = self._direction * self._difference(values)
        if (excess > 0 or self._strict) and abs(excess) <= ROUNDING * self._largest_term(values):
            return (1e-16 * self.scale if self._strict else 0.0,)
        return (excess,)

    def margin(self, values: Mapping[str, Any]) -> Margin:
        excess = max(self.excess(values))
        return Margin(self.text, *self._sides(values), 0.0 - excess, excess <= 0, self.condition)


def _inside(side: Expression, function: str, conditions: Conditions) -> Expression:
    """The argument of this function, if the side is that function of the conditions' values."""
    last, inner = side.steps[-1], Expression(side.text, side.steps[:-1])
    is_worst = isinstance(last, Apply) and last.reduces and last.name == function
    return inner if is_worst and conditions.may_vary(inner) else side


def limits_of(
    texts: Iterable[str], objective: Objective, space: Space, conditions: Conditions | None
) -> list[Limit]:
    limits = [Limit(link, objective, space) for text in texts for link in parse_comparisons(text)]
    return [each for limit in limits for each in limit.for_each(conditions)] if conditions else limits
