"""What the dashboard's and the report's plots of a front share."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from orchestra.campaign.goals.base import Goal
from orchestra.results.plots.axes import Axis, Floats
from orchestra.results.plots.curves import Marks
from orchestra.results.plots.samples import Point

_BEYOND = 0.3
"""An axis reaches at most this share of the front's width beyond it, to show other results."""


def objectives_of(goal: Goal, points: Sequence[Point]) -> tuple[Floats, NDArray[np.bool_]]:
    """A row for each success, in the user's sense, and whether it is feasible."""
    known = [point for point in points if point.objectives]
    values = np.array([point.objectives for point in known], float).reshape(-1, len(goal.objectives))
    return values, np.array([point.feasible for point in known], bool)


def axis(front: Floats, others: Floats, log: bool | None = None) -> Axis:
    """For one objective. With `log` None, the front's values choose the scale."""
    if not len(front) or not np.ptp(front):
        return Axis.around(np.append(front, others))
    log = bool(front.min() > 0 and (front.max() / 100 > front.min() if log is None else log))
    if log:
        return Axis.around(front, log=True)
    room = _BEYOND * np.ptp(front / 2) * 2
    return Axis.around(
        np.append(front, others[(others >= front.min() - room) & (others <= front.max() + room)])
    )


def inside(x: Floats, y: Floats) -> Marks:
    shown = (x >= 0) & (x <= 1) & (y >= 0) & (y <= 1)
    return Marks(x[shown], y[shown])
