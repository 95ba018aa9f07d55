"""A campaign's front: its feasible, non-dominated evaluations."""

import sqlite3
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from orchestra.campaign.goals.base import Goal
from orchestra.campaign.goals.front import Points, nondominated
from orchestra.log import fronts, reader
from orchestra.results.summary import Best


class Front(NamedTuple):
    """In the order of the first objective, best first."""

    ids: NDArray[np.int64]
    minimized: Points
    """A row for each evaluation. Multiply by the signs in `goal.objectives` for the user's values."""
    last_gain: int = 0


def read_front(db: sqlite3.Connection, goal: Goal, earlier: Front | None = None) -> Front:
    """`earlier` is from the same revision of the log. Only what came after it is read."""
    last, ids, points = fronts.gains(db, len(goal.objectives), earlier.last_gain if earlier else 0)
    if earlier:
        if not len(ids):
            return earlier
        ids, points = np.concatenate([earlier.ids, ids]), np.concatenate([earlier.minimized, points])
    ids, first = np.unique(ids, return_index=True)
    kept = nondominated(points := points[first])
    ids, points = ids[kept], points[kept]
    order = np.lexsort(points.T[::-1])
    return Front(ids[order], points[order], last)


def designs(db: sqlite3.Connection, ids: Sequence[int]) -> list[Best]:
    """These members of the front, with references to their curves."""
    return list(map(Best.of, reader.these(db, ids)))
