"""The Pareto front of several objectives, and its hypervolume. A point is a row, and lower is better."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

Points = NDArray[np.float64]

REFERENCE = 1.1
"""The hypervolume's reference point, where the ideal point is 0 and the nadir point 1."""
_MOST_DRIFT = 0.1
"""A scale stands until the front's ends have moved by this share of its width."""
_MOST_EXACT = {4: 3000, 5: 300, 6: 100}
"""By the number of objectives: the largest front whose hypervolume is exact. A larger one's is estimated."""
_DIRECTIONS = 1 << 15
"""Those of the estimate."""


def nondominated(points: Points) -> NDArray[np.bool_]:
    """Whether no other point is as good in every objective and better in one. Equal points all pass."""
    import moocore

    if len(points) < 2:
        return np.ones(len(points), bool)
    return np.asarray(moocore.is_nondominated(points, keep_weakly=True), bool)


class Scale(NamedTuple):
    """The best and the worst value of each objective on a front. It makes the hypervolume free of units."""

    ideal: tuple[float, ...]
    nadir: tuple[float, ...]

    @classmethod
    def of(cls, front: Points) -> Self:
        return cls(tuple(front.min(axis=0).tolist()), tuple(front.max(axis=0).tolist()))

    def normalized(self, points: Points) -> Points:
        """An objective that does not vary on the front is taken relative to its size."""
        ideal, nadir = np.array(self.ideal) / 2, np.array(self.nadir) / 2  # Halves cannot overflow.
        width = np.where(nadir > ideal, nadir - ideal, np.where(ideal != 0, abs(ideal), 1.0))
        with np.errstate(over="ignore"):
            return np.asarray(((points / 2 - ideal) / width).clip(-1e30, 1e30))

    def suits(self, front: Points) -> bool:
        moved = self.normalized(np.array(Scale.of(front))) - self.normalized(np.array(self))
        return bool((abs(moved) < _MOST_DRIFT / 2).all())

    def hypervolume(self, front: Points) -> float:
        """The share that the front dominates of the box from the ideal point to the reference point."""
        import moocore

        inside = (points := self.normalized(front))[(points < REFERENCE).all(axis=1)]
        if not len(inside):
            return 0.0
        reference = np.full(objectives := inside.shape[1], REFERENCE)
        if objectives < 4 or len(inside) <= _MOST_EXACT.get(objectives, 20):
            volume = moocore.hypervolume(inside, ref=reference)
        else:
            volume = moocore.hv_approx(inside, ref=reference, nsamples=_DIRECTIONS, method="DZ2019-HW")
        return float(volume / REFERENCE**objectives)


class GrowingFront:
    """A front that takes one point at a time, at a cost that is a scan of its columns."""

    def __init__(self, ids: Sequence[int], points: Points) -> None:
        self._size = len(ids)
        self._gone = 0
        self._ids = np.array(ids, np.int64)
        self._columns = np.array(points.T, order="C")
        """A point that has left is NaN, until there are enough of those to close the gaps."""

    def add(self, id: int, point: Sequence[float]) -> list[int] | None:
        """Returns the ids that it has pushed out, or None if it is dominated or is there already."""
        columns, size = self._columns[:, : self._size], self._size
        here = np.array(point)[:, None]
        if (as_good := (columns <= here).all(axis=0)).any():
            if (columns[:, as_good] < here).any() or id in self._ids[:size][as_good]:
                return None
            beaten = []
        else:
            worse = np.flatnonzero((columns >= here).all(axis=0))
            beaten, columns[:, worse] = self._ids[worse].tolist(), np.nan
            self._gone += len(worse)
        if size == len(self._ids) or self._gone > size // 4:
            self._repack()
        self._ids[self._size], self._columns[:, self._size] = id, point
        self._size += 1
        return beaten

    def _repack(self) -> None:
        kept = np.flatnonzero(~np.isnan(self._columns[0, : self._size]))
        room = max(len(kept), 16)
        self._ids = np.pad(self._ids[kept], (0, room))
        self._columns = np.pad(self._columns[:, kept], ((0, 0), (0, room)))
        self._size, self._gone = len(kept), 0
