"""Keeping the log's hypervolumes in step with its gains, on one scale for all runs."""

import sqlite3
from array import array
from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from orchestra.campaign.goals.front import Points, Scale, nondominated
from orchestra.log import fronts
from orchestra.log.editions import Statement
from orchestra.log.schema import as_json

_MOST_ROWS = 3000
"""After so many new rows the history is thinned out."""
_MOST_STEPS = 100
"""How many of a front's earlier states are measured when the scale changes; fewer if that is slow."""
_FEWEST_STEPS = 6
_DECADES = 100
_WORK = 200_000
"""About how many points of three objectives may be measured for that."""

Places = NDArray[np.int64]
"""Of gains, from 0."""


class Hypervolumes:
    """All gains in memory. A front is known by its run, and that of all runs together by None."""

    def __init__(self, db: sqlite3.Connection, objectives: int) -> None:
        self._objectives = objectives
        self._points = array("d")
        self.evaluations = array("q")
        """That of each gain."""
        self._ended = array("q")
        self._places: defaultdict[str | None, array[int]] = defaultdict(lambda: array("q"))
        self._fronts: dict[str | None, Places] = {}
        self._unmeasured: dict[str | None, int] = {}
        """For each front that has new gains, how many it had before."""
        for run, evaluation, ended, point in db.execute(
            "SELECT run, evaluation, evaluations, minimized FROM gains ORDER BY id"
        ):
            self.add(run, evaluation, ended, np.frombuffer(point, "<f8").tolist())
        self._scale = fronts.scale(db)
        self.latest = {run: standing.hypervolume for run, standing in fronts.standings(db).items()}
        (self._rows,) = db.execute("SELECT count(*) FROM hypervolumes").fetchone()
        self._rows_kept = self._rows
        self.sizes = {run: standing.size for run, standing in fronts.standings(db).items()}
        self._measured = dict(db.execute("SELECT run, max(gain) FROM hypervolumes GROUP BY run"))

    def add(self, run: str, evaluation: int, ended: int, point: tuple[float, ...] | list[float]) -> int:
        """Returns the gain's id."""
        for owner in (run, None):
            self._unmeasured.setdefault(owner, len(self._places[owner]))
            self._places[owner].append(len(self.evaluations))
        self._points.extend(point)
        self.evaluations.append(evaluation)
        self._ended.append(ended)
        return len(self.evaluations)

    @property
    def runs(self) -> list[str]:
        return [run for run in self._places if run is not None]

    def points(self, places: Places) -> Points:
        return np.frombuffer(self._points).reshape(-1, self._objectives)[places]

    def _sifted(self, *parts: Places) -> Places:
        places = np.concatenate(parts)
        return places[nondominated(self.points(places))]

    def front(self, run: str | None) -> Places:
        if (before := self._unmeasured.pop(run, None)) is not None:
            new = np.array(self._places[run][before:], np.int64)
            self._fronts[run] = self._sifted(self._fronts.get(run, new[:0]), new)
        return self._fronts.get(run, np.empty(0, np.int64))

    def size(self, places: Places) -> int:
        """Two runs may have gained the same evaluation."""
        return len(np.unique(np.frombuffer(self.evaluations, np.int64)[places]))

    def growth(self, since: int) -> float | None:
        """The share of the hypervolume that was gained after so many evaluations. None with no front."""
        if not len(front := self.front(None)):
            return None
        earlier = np.flatnonzero(np.frombuffer(self._ended, np.int64) <= since)
        now, then = self.points(front), self.points(self._sifted(earlier))
        views = [(now, then)]
        # On a linear scale, one end of an objective that spans decades hides all gains at the other.
        sizes = abs(both := np.vstack([now, then]))
        wide = (np.ptp(np.sign(both), axis=0) == 0) & (sizes.max(axis=0) / _DECADES > sizes.min(axis=0))
        if wide.any():
            both[:, wide] = np.sign(both[:, wide]) * np.log(sizes[:, wide])
            views.append((both[: len(now)], both[len(now) :]))
        return max(1 - Scale.of(new).hypervolume(old) / Scale.of(new).hypervolume(new) for new, old in views)

    def measure(self, *, exact_scale: bool) -> list[Statement]:
        """What brings the log up to date. Without `exact_scale`, a scale stands while it roughly suits."""
        if not len(front := self.front(None)):
            return []
        points, scale = self.points(front), self._scale
        if scale is None or not (scale == Scale.of(points) if exact_scale else scale.suits(points)):
            return self._anew(Scale.of(points))
        if self._rows > self._rows_kept + _MOST_ROWS:
            return self._anew(scale)
        return [
            self._row(scale, run, places[-1], self.front(run))
            for run, places in self._places.items()
            if self._measured.get(run) != places[-1] + 1
        ]

    def _row(self, scale: Scale, run: str | None, last: int, front: Places) -> Statement:
        # Neither rounding nor an estimate may make it fall.
        value = self.latest[run] = max(scale.hypervolume(self.points(front)), self.latest.get(run, 0.0))
        self._measured[run] = last + 1
        self._rows += 1
        self.sizes[run] = self.size(front)
        return "INSERT INTO hypervolumes VALUES (?, ?, ?, ?)", (last + 1, run, value, self.sizes[run])

    def _anew(self, scale: Scale) -> list[Statement]:
        floors = self.latest if scale == self._scale else {}
        self._scale, self.latest, self._rows = scale, {}, 0
        statements: list[Statement] = [
            ("DELETE FROM hypervolumes", ()),
            ("UPDATE status SET scale = ?", (as_json(list(scale)),)),
        ]
        work = len(self.evaluations) * 10 ** min(max(self._objectives - 3, 0), 2)
        steps = min(max(_WORK // work, _FEWEST_STEPS), _MOST_STEPS)
        for run, gained in self._places.items():
            places = np.array(gained, np.int64)
            ends = np.geomspace(1, len(places), steps // 2), np.linspace(1, len(places), steps // 2)
            every = np.arange(1, len(places) + 1)
            front, begin = places[:0], 0
            for end in (every if len(places) <= steps else np.unique(np.rint(ends).astype(int))).tolist():
                front, begin = self._sifted(front, places[begin:end]), end
                if end == len(places):
                    self.latest[run] = max(self.latest.get(run, 0.0), floors.get(run, 0.0))
                statements.append(self._row(scale, run, int(places[end - 1]), front))
        self._rows_kept = self._rows
        return statements


def measure(db: sqlite3.Connection, objectives: int) -> Hypervolumes:
    """For whoever has added gains while no runner holds the log."""
    known = Hypervolumes(db, objectives)
    for statement in known.measure(exact_scale=True):
        db.execute(*statement)
    return known
