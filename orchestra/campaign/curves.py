"""Curves: outputs that are arrays, and the functions that read them.

A curve may hold NaN. That is a fault only where a result depends on it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from orchestra.formats import sizes

Curve = NDArray[np.float64]

MAX_POINTS = sizes.MAX_POINTS
_ROUNDING = 1e-9
"""A point this near the end of a curve, as a share of the way to its middle point, is at that end."""
_SLIVER = 1e-3
"""The most that a curve may fall short of a measurement, as a share of the way to its middle point."""


class CurveError(ValueError):
    """Why a curve has no answer, as the rest of a sentence about it."""


def as_curve(value: Any) -> Curve | None:
    """None unless it is an array, or a list of numbers. A missing number becomes NaN."""
    if isinstance(value, np.ndarray):
        return value
    if type(value) is list and set(map(type, value)) <= {float, int, bool, type(None)}:
        return np.array(value, float)
    return None


def whole(curve: Any) -> Curve:
    """A curve of which every point is needed."""
    points: Curve = np.atleast_1d(curve)
    if not len(points):
        raise CurveError("has no points")
    if not (finite := np.isfinite(points)).all():
        raise CurveError(f"is not finite at point {int(finite.argmin()) + 1:,} of {len(points):,}")
    return points


def _pair(xs: Any, ys: Any) -> tuple[Curve, Curve]:
    """The points as far as x is known, checked to lead in one direction."""
    xs, ys = np.atleast_1d(xs), np.atleast_1d(ys)
    if len(xs) != len(ys):
        raise CurveError(f"has {len(xs):,} values of x and {len(ys):,} of y")
    if not len(xs):
        raise CurveError("has no points")
    steps = np.diff(whole(xs))
    moves = np.flatnonzero(steps)
    if len(moves) and (against := steps * np.sign(steps[moves[0]]) < 0).any():
        at = int(against.argmax())
        raise CurveError(f"is not monotonic in x: {xs[at + 1]:.9g} follows {xs[at]:.9g} at point {at + 2:,}")
    return xs, ys


def _slack(xs: Curve) -> float:
    """How far rounding may put a point before the first. The middle point suits logarithmic axes too."""
    return float(_ROUNDING * abs(xs[len(xs) // 2] - xs[0]))


def interp(x: Any, xs: Any, ys: Any) -> Any:
    """Linear, and never beyond the ends. Equal `xs` are a jump: at that x itself, the last of them holds."""
    xs, ys = _pair(xs, ys)
    direction = -1.0 if xs[-1] < xs[0] else 1.0
    wanted, along = direction * whole(x), direction * xs
    if wanted.max() > along[-1] + _slack(along[::-1]):
        raise CurveError(f"ends at x = {xs[-1]:.9g}, before {direction * wanted.max():.9g}")
    if wanted.min() < along[0] - _slack(along):
        raise CurveError(f"starts at x = {xs[0]:.9g}, after {direction * wanted.min():.9g}")
    wanted = wanted.clip(along[0], along[-1])
    left = np.searchsorted(along, wanted, side="right") - 1
    right = np.where(along[left] == wanted, left, left + 1)
    width = along[right] - along[left]
    share = (wanted - along[left]) / np.where(width > 0, width, 1)
    with np.errstate(invalid="ignore", over="ignore"):
        found = ys[left] * (1 - share) + ys[right] * share
    if not (finite := np.isfinite(found)).all():
        raise CurveError(f"is not finite at x = {direction * wanted[finite.argmin()]:.9g}")
    return found if np.ndim(x) else found[0]


def at_measured(x: Curve, xs: Any, ys: Any) -> Curve:
    """As `interp`, but a measurement that the curve all but reaches is compared with its end."""
    xs, ys = _pair(xs, ys)
    for inward, verb, side in ((xs[::-1], "ends", "before"), (xs, "starts", "after")):
        end, span = inward[0], inward[-1] - inward[0]
        beyond = (end - x) * np.sign(span)
        if beyond.max() > _slack(inward):
            if not _all_but_reaches(inward, farthest := x[beyond.argmax()]):
                remedy = "simulate that far, remove the measurements beyond it, or correct the unit of x"
                raise CurveError(f"{verb} at x = {end:.9g}, {side} {farthest:.9g}; {remedy}")
            x = np.where(beyond > 0, end, x)
    found: Curve = interp(x, xs, ys)
    return found


def _all_but_reaches(xs: Curve, x: float) -> bool:
    """Whether `x`, which lies before the first point, is less than a step and a sliver away from it."""
    gap, steps = abs(xs[0] - x), abs(np.diff(xs))
    if gap > _SLIVER * abs(xs[len(xs) // 2] - xs[0]):
        return False
    if abs(x) <= 1e-6 * gap:
        # A solver that does not print time 0 begins with steps that are even shorter than the one it hid.
        return bool(gap < 0.99 * np.median(steps))
    # A whole step is a missing point. On a logarithmic axis, a sliver of the span may be a wide stretch.
    return bool(gap < 0.99 * steps[0] and gap <= _SLIVER * abs(x))


def _integral(xs: Any, ys: Any) -> Any:
    xs, ys = _pair(xs, ys)
    return np.trapezoid(whole(ys), xs)


def _passing(xs: Curve, ys: Curve, index: int, level: float) -> Any:
    """Where the line from a point to the next has this level."""
    return xs[index] + (xs[index + 1] - xs[index]) * (level - ys[index]) / (ys[index + 1] - ys[index])


def _crossing(xs: Any, ys: Any, level: Any) -> Any:
    xs, ys = _pair(xs, ys)
    sides = np.sign(ys - level)
    if sides[0] == 0:
        return xs[0]
    if not (beyond := sides != sides[0]).any():
        raise CurveError("never reaches that level")
    index = int(beyond.argmax())
    excess = whole((ys - level)[: index + 1])
    return _passing(xs, excess, index - 1, 0.0)


def _settling(xs: Any, ys: Any, band: Any) -> Any:
    xs, ys = _pair(xs, ys)
    if np.ndim(band) or not band > 0:
        raise CurveError("needs a band that is a number above 0")
    if not (outside := np.flatnonzero(abs(whole(ys) - ys[-1]) > band)).size:
        return xs[0]
    index = int(outside[-1])
    return _passing(xs, ys, index, ys[-1] + np.copysign(band, ys[index] - ys[-1]))


def _end(index: int) -> Callable[[Any], Any]:
    return lambda curve: whole(np.atleast_1d(curve)[index:][:1])[0]


def _extreme(pairwise: np.ufunc) -> Callable[..., Any]:
    """Of one curve, its extreme point. Of several arguments, the extreme one at each point."""

    def extreme(first: Any, *others: Any) -> Any:
        for other in others:
            first = pairwise(first, other)
        return first if others else pairwise.reduce(whole(first))

    return extreme


def _where(condition: Any, yes: Any, no: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, yes, no))[()]


READERS: dict[str, tuple[Callable[..., Any], int]] = {
    "mean": (lambda curve: whole(curve).mean(), 1),
    "sum": (lambda curve: whole(curve).sum(), 1),
    "rms": (lambda curve: np.sqrt(np.square(whole(curve)).mean()), 1),
    "first": (_end(0), 1),
    "last": (_end(-1), 1),
    "integral": (_integral, 2),
    "crossing": (_crossing, 3),
    "settling": (_settling, 3),
}
"""The functions that turn curves into a number, each with its number of arguments."""
CURVE_FUNCTIONS = {**READERS, "interp": (interp, 3), "where": (_where, 3)}

_RENAMED = {"asin": "arcsin", "acos": "arccos", "atan": "arctan", "atan2": "arctan2", "round": "rint"}


def for_curves(name: str) -> Callable[..., Any]:
    """What a function of numbers does where an argument is a curve."""
    if name in ("min", "max"):
        return _extreme(np.minimum if name == "min" else np.maximum)
    if name == "hypot":
        return lambda *parts: np.hypot.reduce(np.broadcast_arrays(0.0, *parts))
    function: Callable[..., Any] = getattr(np, _RENAMED.get(name, name))
    return function
