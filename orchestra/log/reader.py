"""Queries for viewers. Each takes a connection from `connections.read`, and none scans `evaluations`
unless it says so."""

import json
import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from orchestra.log.controls import Controls
from orchestra.log.writer import StoredRun


@dataclass(frozen=True)
class Evaluation:
    """A row of `evaluations`, or of `imports` if its id is below 0."""

    id: int
    run: str
    status: str
    value: float | None
    feasible: bool | None
    violation: float | None
    parameters: dict[str, Any]
    outputs: dict[str, Any]
    seconds: float | None
    error: str | None
    stderr: str | None
    started: float | None
    directory: str | None
    host: str | None


COLUMNS = ", ".join(Evaluation.__dataclass_fields__)


def as_evaluation(row: tuple[Any, ...]) -> Evaluation:
    id, run, status, value, feasible, violation, parameters, outputs, *rest = row
    feasible = None if feasible is None else bool(feasible)
    return Evaluation(
        id, run, status, value, feasible, violation, json.loads(parameters), json.loads(outputs), *rest
    )


class Record(NamedTuple):
    """A row of `records`."""

    id: int
    run: str
    evaluation: int
    value: float
    violation: float
    evaluations: int
    run_evaluations: int
    elapsed: float


class Status(NamedTuple):
    state: str
    reason: str | None
    elapsed: float
    updated: float
    workers: int
    controls: Controls
    seed: int
    command: str | None


def status(db: sqlite3.Connection) -> Status:
    state, reason, elapsed, updated, workers, controls, seed, command = db.execute(
        "SELECT state, reason, elapsed, updated, workers, controls, seed,"
        " (SELECT command FROM starts ORDER BY rowid DESC LIMIT 1) FROM status, campaign"
    ).fetchone()
    return Status(state, reason, elapsed, updated, workers, Controls.load(controls), seed, command)


def runs(db: sqlite3.Connection) -> list[StoredRun]:
    return [StoredRun(*row) for row in db.execute("SELECT * FROM runs ORDER BY rowid")]


def evaluation(db: sqlite3.Connection, id: int) -> Evaluation | None:
    table = "imports" if id < 0 else "evaluations"
    row = db.execute(f"SELECT {COLUMNS} FROM {table} WHERE id = ?", (id,)).fetchone()
    return row and as_evaluation(row)


def evaluations(db: sqlite3.Connection, after: int = 0, limit: int = -1) -> Iterator[Evaluation]:
    rows = db.execute(f"SELECT {COLUMNS} FROM evaluations WHERE id > ? ORDER BY id LIMIT ?", (after, limit))
    return map(as_evaluation, rows)


def running(db: sqlite3.Connection) -> list[Evaluation]:
    # The first condition lets SQLite use the partial index.
    rows = db.execute(f"SELECT {COLUMNS} FROM evaluations WHERE status != 'ok' AND status = 'running'")
    return [as_evaluation(row) for row in rows]


def record(db: sqlite3.Connection, id: int) -> Record:
    return Record(*db.execute("SELECT * FROM records WHERE id = ?", (id,)).fetchone())


def records(db: sqlite3.Connection, after: int = 0) -> list[Record]:
    return [Record(*row) for row in db.execute("SELECT * FROM records WHERE id > ? ORDER BY id", (after,))]


def notices(db: sqlite3.Connection) -> list[tuple[float, str]]:
    """The latest, oldest first."""
    return db.execute("SELECT time, text FROM notices ORDER BY rowid DESC LIMIT 100").fetchall()[::-1]
