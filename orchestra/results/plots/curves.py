"""Curves made ready to draw: placed on their axes, and thinned to what a screen can show."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from orchestra.campaign.curves import as_curve
from orchestra.results.plots.axes import Axis, Floats, figure
from orchestra.wording import count

_LISTED = 5
"""A curve with no more points than this is written out, and not drawn."""


class Marks(NamedTuple):
    """Places in a plot, from 0 to 1. In a line, NaN is a break."""

    x: Floats
    y: Floats


NO_MARKS = Marks(np.empty(0), np.empty(0))


class Trace(NamedTuple):
    """An output that is a curve."""

    name: str
    x_label: str
    x: Axis
    y: Axis
    line: Marks


def described(value: Any, digits: int = 6, *, brief: bool = False) -> str:
    """Any output in a few words. For a curve, they give its range."""
    if (curve := as_curve(value)) is None or not curve.size:
        return figure(value, digits)
    text, digits = "curve of " * (not brief) + count(curve.size, "point"), min(digits, 3 if brief else 6)
    if curve.size <= _LISTED:
        return f"{text}: {', '.join(figure(float(point), digits) for point in curve)}"
    known = curve[np.isfinite(curve)]
    if known.size:
        text += f", {figure(float(known.min()), digits)} to {figure(float(known.max()), digits)}"
    return text + f", {curve.size - known.size:,} not finite" * (known.size < curve.size)


def spans_decades(x: Floats) -> bool:
    """Whether a log axis spreads these points better. Even steps from 0.01 to 10 are not such a case."""
    if not (x.size > 2 and 0 < x.min() <= x.max() / 100):
        return False
    middle = np.median(x)
    linear, log = (float(Axis.around(x, log=log).place(middle)) for log in (False, True))
    return abs(log - 0.5) < abs(linear - 0.5) and linear < 0.25


def placed(x: Floats, y: Floats, x_axis: Axis, y_axis: Axis) -> Marks:
    """y is NaN for a point that cannot be drawn."""
    known = np.isfinite(x) & np.isfinite(y) & (x >= x_axis.low) & (x <= x_axis.high)
    return Marks(np.where(known, x_axis.place(x), 0), np.where(known, y_axis.place(y), np.nan))


def thinned(line: Marks, columns: int) -> Marks:
    """Of the points in each column: the first, the lowest, the highest and the last. So no peak is lost."""
    x, y = line
    if len(x) <= 4 * columns:
        return line
    missing = np.isnan(y)
    starts = np.flatnonzero(np.diff(np.where(missing, -1, np.floor(x * columns)), prepend=-2))
    kept = []
    if len(starts) > 4 * columns:  # It goes back and forth, or has many breaks: take even stretches.
        starts = np.arange(0, len(x), len(x) // (2 * columns))
        kept = _extremes(np.where(missing, np.nan, x), starts)
    chosen = np.unique(np.concatenate([starts, starts[1:] - 1, [len(x) - 1], *kept, *_extremes(y, starts)]))
    return Marks(x[chosen], y[chosen])


def _extremes(values: Floats, starts: np.ndarray) -> list[np.ndarray]:
    """The index of the lowest value in each stretch, and that of the highest."""
    stretch = np.arange(len(starts)).repeat(np.diff(starts, append=len(values)))
    found = []
    for pick in (np.fmin, np.fmax):
        hits = np.flatnonzero(values == pick.reduceat(values, starts)[stretch])
        found.append(hits[np.diff(stretch[hits], prepend=-1) > 0])
    return found


def distinct(dots: Marks, columns: int, rows: int) -> Marks:
    """One dot for each cell of a grid that has any. So no outlier is lost."""
    x, y = (side[~np.isnan(dots.y)] for side in dots)
    _, chosen = np.unique(np.rint(x * columns) * (4 * rows) + np.rint(y * rows), return_index=True)
    return Marks(x[chosen], y[chosen])


def dotted(line: Marks, columns: int, rows: int) -> Marks:
    """A line as dots, close enough to join up on a grid."""
    x, y = thinned(line, columns)
    across, up = np.diff(x, append=x[-1:]), np.diff(y, append=y[-1:])
    across, up = np.where(np.isnan(up), 0, across), np.nan_to_num(up)
    steps = np.maximum(abs(across) * columns, abs(up) * rows).astype(int) + 1
    piece = np.arange(len(x)).repeat(steps)
    share = (np.arange(len(piece)) - (steps.cumsum() - steps)[piece]) / steps[piece]
    known = ~np.isnan(y[piece])
    return Marks((x[piece] + share * across[piece])[known], (y[piece] + share * up[piece])[known])


def traces(outputs: Mapping[str, Any], columns: int) -> Iterator[Trace]:
    """Each curve against the first one of its length, if that one only rises, as a time does."""
    curves = {
        name: curve
        for name, value in outputs.items()
        if (curve := as_curve(value)) is not None and curve.size > _LISTED
    }
    for name, y in curves.items():
        condition = name.rpartition(".")[0]
        first, *others = (
            n for n, curve in curves.items() if len(curve) == len(y) and n.rpartition(".")[0] == condition
        )
        x, x_label = curves[first], first
        if not (others and np.isfinite(x).all() and (x[1:] >= x[:-1]).all() and x[-1] > x[0]):
            x, x_label = np.arange(1.0, len(y) + 1), "point number"
        elif name == first:
            continue
        x_axis, y_axis = Axis.around(x, log=spans_decades(x)), Axis.around(y)
        yield Trace(name, x_label, x_axis, y_axis, thinned(placed(x, y, x_axis, y_axis), columns))
