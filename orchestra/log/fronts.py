"""The fronts of a campaign with several objectives.

The log holds each *gain*: a point that joined a run's front. Every front, today's or an earlier one, is the
non-dominated part of some gains, so nobody has to go through all the evaluations.
"""

import json
import sqlite3
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from orchestra.campaign.goals.front import Points, Scale, nondominated
from orchestra.log.reader import Record

PUT_GAIN = "INSERT INTO gains VALUES (?, ?, ?, ?, ?, ?, ?)"
_FINEST_STEP = 100
"""When the gains are derived anew, a run's evaluations are taken in steps of a hundredth of those before."""


class Standing(NamedTuple):
    """A front's latest measurement."""

    hypervolume: float
    size: int
    improved: float
    """When it last gained a point, on the campaign's clock."""


def packed(minimized: tuple[float, ...] | Points) -> bytes:
    return np.asarray(minimized, "<f8").tobytes()


def unpacked(blobs: list[bytes], objectives: int) -> Points:
    return np.frombuffer(b"".join(blobs), "<f8").reshape(-1, objectives)


def gains(db: sqlite3.Connection, objectives: int, after: int = 0) -> tuple[int, NDArray[np.int64], Points]:
    """The id of the last gain, and the evaluations and minimized objectives of the gains after this one."""
    rows = db.execute("SELECT evaluation, minimized FROM gains WHERE id > ? ORDER BY id", (after,)).fetchall()
    ids = np.fromiter((row[0] for row in rows), np.int64, len(rows))
    return after + len(rows), ids, unpacked([row[1] for row in rows], objectives)


def scale(db: sqlite3.Connection) -> Scale | None:
    (stored,) = db.execute("SELECT scale FROM status").fetchone()
    return Scale(*map(tuple, json.loads(stored))) if stored else None


def standings(db: sqlite3.Connection) -> dict[str | None, Standing]:
    """By run. Under None is the front of all runs together."""
    rows = db.execute(
        "SELECT h.run, value, size, elapsed FROM (SELECT run, max(gain) AS gain, value, size"
        " FROM hypervolumes GROUP BY run) AS h JOIN gains ON gains.id = h.gain"
    )
    return {run: Standing(*rest) for run, *rest in rows}


def history(db: sqlite3.Connection) -> list[Record]:
    """The hypervolumes as records, oldest first. Those of all runs together have the run "".

    They are few, and all change with the scale, so read them whole each time.
    """
    rows = db.execute(
        "SELECT gain, coalesce(h.run, ''), evaluation, value, 0.0, evaluations,"
        " CASE WHEN h.run IS NULL THEN evaluations ELSE run_evaluations END, elapsed, -value"
        " FROM hypervolumes AS h JOIN gains ON gains.id = h.gain ORDER BY gain"
    )
    return list(map(Record._make, rows))


def forget(db: sqlite3.Connection) -> None:
    for statement in ("DELETE FROM gains", "DELETE FROM hypervolumes", "UPDATE status SET scale = NULL"):
        db.execute(statement)


class Regaining:
    """Derives the gains anew, from the feasible evaluations in the order of their ids."""

    def __init__(self, signs: Mapping[str, int]) -> None:
        self._signs = np.array(list(signs.values()), float)
        self._fronts: dict[str, Points] = {}
        self._seen: Counter[str] = Counter()
        self._waiting: dict[str, list[tuple[int, int, int, float, str]]] = {}
        self._gains: list[tuple[int, str, int, int, int, float, bytes]] = []

    def add(self, run: str, id: int, ended: int, run_ended: int, elapsed: float, objectives: str) -> None:
        """`objectives` is as in `scores`."""
        waiting = self._waiting.setdefault(run, [])
        waiting.append((id, ended, run_ended, elapsed, objectives))
        if len(waiting) > self._seen[run] // _FINEST_STEP:
            self._merge(run)

    def _merge(self, run: str) -> None:
        rows = self._waiting.pop(run)
        new = self._signs * [list(each.values()) for each in json.loads(f"[{','.join(r[-1] for r in rows)}]")]
        both = np.concatenate([self._fronts.get(run, new[:0]), new])
        kept = nondominated(both)
        self._fronts[run] = both[kept]
        self._seen[run] += len(rows)
        for place in np.flatnonzero(kept[-len(rows) :]).tolist():
            self._gains.append((rows[place][0], run, *rows[place][:4], packed(new[place])))

    def save(self, db: sqlite3.Connection, time_factor: float) -> None:
        """After the gains that the log has. Their times are multiplied by the factor."""
        for run in list(self._waiting):
            self._merge(run)
        self._gains.sort()
        db.executemany(PUT_GAIN, ((None, *gain[1:5], gain[5] * time_factor, gain[6]) for gain in self._gains))
