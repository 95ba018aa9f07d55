"""Writing earlier results into a log. The connection comes from `opening.editing`."""

import itertools
import sqlite3
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from orchestra.campaign.goals.base import Goal
from orchestra.campaign.model import IMPORTED
from orchestra.log import fronts, hypervolumes
from orchestra.log.schema import as_json

_ROWS_AT_ONCE = 5000


class Import(NamedTuple):
    status: str
    value: float | None
    violation: float | None
    cost: float | None
    parameters: str
    outputs: str
    seconds: float | None
    error: str | None
    point: bytes
    objectives: str | None = None


def known(db: sqlite3.Connection) -> Iterator[tuple[bytes, float | None]]:
    """The key and the value of every point that counts."""
    return db.execute("SELECT point, value FROM scores WHERE length(point) AND status != 'unscored'")


def add(db: sqlite3.Connection, rows: Iterable[Import], goal: Goal) -> None:
    """Append the rows, and bring the counts and the record of the run that stands for them up to date."""
    (lowest,) = db.execute("SELECT min(coalesce(min(id), 0), 0) FROM scores").fetchone()
    edition, model = db.execute("SELECT id, model FROM editions ORDER BY id DESC LIMIT 1").fetchone()
    numbered = zip(itertools.count(lowest - 1, -1), rows)
    while some := list(itertools.islice(numbered, _ROWS_AT_ONCE)):
        db.executemany(
            "INSERT INTO simulations (id, evaluation, model, edition, status, parameters, outputs,"
            " seconds, error) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
            [
                (id, id, model, edition, r.status, r.parameters, r.outputs, r.seconds, r.error)
                for id, r in some
            ],
        )
        db.executemany(
            "INSERT INTO scores (id, run, simulation, status, value, violation, cost, point, objectives)"
            " VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
            [
                (id, IMPORTED, id, r.status, r.value, r.violation, r.cost, r.point, r.objectives)
                for id, r in some
            ],
        )
    db.execute(
        "INSERT OR IGNORE INTO runs (name, optimizer, options, state) VALUES (?, 'import', '{}', 'finished')",
        (IMPORTED,),
    )
    db.execute(
        "UPDATE runs SET (evaluations, failures) = (SELECT count(*), total(status = 'failed') FROM scores"
        " WHERE id < 0) WHERE name = ?",
        (IMPORTED,),
    )
    front = _add_gains(db, goal, lowest) if goal.objectives else []
    best = db.execute(
        "SELECT id, value, violation, cost FROM scores WHERE id < 0 AND value IS NOT NULL"
        " ORDER BY cost, id NOT IN (SELECT json_each.value FROM json_each(?)), id DESC LIMIT 1",
        (as_json(front),),
    ).fetchone()
    if best and best[0] < lowest:
        record = db.execute(
            "INSERT INTO records SELECT NULL, ?, ?, ?, ?,"
            " (SELECT coalesce(sum(evaluations), 0) FROM runs WHERE name != ?), 0, elapsed, ? FROM status",
            (IMPORTED, *best[:3], IMPORTED, best[3]),
        ).lastrowid
        db.execute("UPDATE runs SET record = ? WHERE name = ?", (record, IMPORTED))


def _add_gains(db: sqlite3.Connection, goal: Goal, below: int) -> list[int]:
    """Returns the imports that are on their front."""
    ended, elapsed = db.execute(
        "SELECT coalesce(sum(evaluations), 0), (SELECT elapsed FROM status) FROM runs WHERE name != ?",
        (IMPORTED,),
    ).fetchone()
    gains = fronts.Regaining(goal.objectives)
    for id, objectives in db.execute(
        "SELECT id, objectives FROM scores WHERE id < ? AND violation = 0", (below,)
    ):
        gains.add(IMPORTED, id, ended, 0, elapsed, objectives)
    gains.save(db, 1.0)
    known = hypervolumes.measure(db, len(goal.objectives))
    return [known.evaluations[place] for place in known.front(IMPORTED)]
