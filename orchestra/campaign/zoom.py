"""The scale of a range that is far wider than its start value, such as ±1e20 around 1.

On a linear scale no method could take a step of the start's own size there, and the unit cube might not even
hold one. So each side of the start has three zones: a linear one of the start's size, a logarithmic one,
and a linear one for the bulk of the range. Every value stays within reach.
"""

import itertools
import math
from bisect import bisect_right

_TOO_WIDE = 1e7
"""A range is zoomed if it is so many times its start value."""
_HUGE = 1e10
"""Or if it is this wide, and a start of 0 or none says nothing about the size of the values."""
_UNPHYSICAL = 1e15
"""A narrower range that begins at 0, such as 0 to 1e12, may be an ordinary one in Pa or Hz."""
_NEAR = 10
"""The inner zone reaches so many times the start value to each side."""
_LEVELS = 100
"""The least size of a discrete parameter's start value, in levels: methods take it for continuous."""
_FAR = 0.01
"""The outer zone begins at this share of the way to the bound."""
_WIDE_SHARES = (0.5, 0.25)
"""Of each side, for the inner and the logarithmic zone, where the bounds stand for "no bound"."""
_NARROW_SHARES = (0.004, 0.02)
"""The same where the start may instead stand for "nearly 0". The scale is then almost the linear one."""


class Zoom:
    """Between a value and its position from 0 to 1."""

    def __init__(
        self, low: float, high: float, start: float, size: float, shares: tuple[float, float]
    ) -> None:
        self._start, near = start, _NEAR * size
        knots = [(0.0, 0.0)]
        for sign, reach in ((-1, start - low), (1, high - start)):
            if reach > 10 * near / _FAR:
                knots += [(sign * near, sign * shares[0]), (sign * reach * _FAR, sign * sum(shares))]
                knots.append((sign * reach, sign))
            elif reach > 0:
                knots.append((sign * reach, sign * shares[0] * min(max(reach / near, 1e-6), 1)))
        knots.sort()
        first, last = knots[0][1], knots[-1][1]
        self._offsets = [offset for offset, _ in knots]
        self._positions = [(position - first) / (last - first) for _, position in knots]
        self._logarithmic = [near in (a, -b) for a, b in itertools.pairwise(self._offsets)]

    def _zone(self, knots: list[float], number: float) -> tuple[float, float, float, float, bool]:
        """The offsets from the start at the zone's ends, its position and width, and its kind."""
        i = min(max(bisect_right(knots, number) - 1, 0), len(knots) - 2)
        u = self._positions[i]
        return self._offsets[i], self._offsets[i + 1], u, self._positions[i + 1] - u, self._logarithmic[i]

    def value(self, position: float) -> float:
        a, b, u, width, logarithmic = self._zone(self._positions, position)
        t = (position - u) / width
        return self._start + (
            math.copysign(abs(a) ** (1 - t) * abs(b) ** t, a) if logarithmic else a + t * (b - a)
        )

    def position(self, value: float) -> float:
        a, b, u, width, logarithmic = self._zone(self._offsets, offset := value - self._start)
        t = _log_ratio(offset, a) / _log_ratio(b, a) if logarithmic else (offset - a) / (b - a)
        return min(max(u + t * width, 0.0), 1.0)

    def slope(self, value: float) -> float:
        """How fast the value changes with its position."""
        a, b, _, width, logarithmic = self._zone(self._offsets, offset := value - self._start)
        return (offset * _log_ratio(b, a) if logarithmic else b - a) / width


def _log_ratio(a: float, b: float) -> float:
    return math.log(abs(a)) - math.log(abs(b))


def zoom_for(low: float, high: float, start: float | None, spacing: float) -> Zoom | None:
    """The scale of a range that is not logarithmic, or None if the linear one will do."""
    width, both_sides = high - low, min(-low, high) > _TOO_WIDE / 2
    centre = min(max(0.0, low), high) if start is None else start
    if start:
        size, limit = abs(start), _TOO_WIDE
    else:
        size, limit = max(abs(centre), 1), _HUGE if both_sides or start == 0 else _UNPHYSICAL
    size = max(size, _LEVELS * spacing)
    if width / limit <= size:
        return None
    unbounded = (both_sides or width > _HUGE) if start else (start == 0 and width > _UNPHYSICAL)
    return Zoom(low, high, centre, size, _WIDE_SHARES if unbounded else _NARROW_SHARES)
