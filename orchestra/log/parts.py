"""The simulations of a design that has several: one for each condition, and any that an edit has replaced."""

import sqlite3
from collections.abc import Iterable, Mapping

from orchestra.log.editions import Statement
from orchestra.log.schema import Simulation, as_json

_ROWS = f"SELECT {', '.join(Simulation._fields)} FROM simulations"
_OF_EVALUATION = "condition IS NOT NULL AND evaluation = :id"
REPRESENT = "UPDATE scores SET simulation = ? WHERE id = ?"


def exist(db: sqlite3.Connection, evaluation: int | None = None) -> bool:
    """For this evaluation, or for any."""
    where = "condition IS NOT NULL AND evaluation IS NOT NULL" if evaluation is None else _OF_EVALUATION
    return bool(db.execute(f"SELECT 1 FROM simulations WHERE {where} LIMIT 1", {"id": evaluation}).fetchone())


def of_evaluation(db: sqlite3.Connection, id: int) -> list[Simulation]:
    """Newest first."""
    own = "id = (SELECT simulation FROM scores WHERE id = :id)"
    rows = db.execute(
        f"{_ROWS} WHERE {_OF_EVALUATION} UNION {_ROWS} WHERE {own} ORDER BY id DESC", {"id": id}
    )
    return list(map(Simulation._make, rows))


def of_sample(db: sqlite3.Connection, id: int) -> list[Simulation]:
    """Newest first."""
    return list(map(Simulation._make, db.execute(f"{_ROWS} WHERE sample = ? ORDER BY id DESC", (id,))))


def running(db: sqlite3.Connection) -> list[Simulation]:
    """Those of evaluations and of samples."""
    designs = "SELECT id FROM scores WHERE status != 'ok' AND status = 'running'"
    samples = "SELECT id FROM samples WHERE status = 'running'"
    found: list[Simulation] = []
    for owners, where in ((designs, "condition IS NOT NULL AND evaluation"), (samples, "sample")):
        if db.execute(owners).fetchone():  # A log of format 1 has no index for the next query.
            rows = db.execute(f"{_ROWS} WHERE {where} IN ({owners}) AND status = 'running'")
            found += map(Simulation._make, rows)
    return found


def label(db: sqlite3.Connection, conditions: Mapping[int, str]) -> None:
    """By simulation."""
    sql = "UPDATE simulations SET condition = :name WHERE id = :id AND condition IS NOT :name"
    db.executemany(sql, [{"id": id, "name": name} for id, name in conditions.items()])


def represent(db: sqlite3.Connection, evaluation: int, simulation: int) -> None:
    db.execute(REPRESENT, (simulation, evaluation))


def of_runs(db: sqlite3.Connection, runs: list[str]) -> set[int]:
    """The evaluations that they were charged for."""
    sql = "SELECT id FROM scores WHERE run IN (SELECT json_each.value FROM json_each(?))"
    return {id for (id,) in db.execute(sql, (as_json(runs),))}


def reopening(evaluations: Iterable[int]) -> list[Statement]:
    """The runner then simulates what they lack."""
    sql = "UPDATE scores SET status = 'running', error = NULL, reruns = NULL WHERE id = ?"
    return [(sql, (id,)) for id in evaluations]
