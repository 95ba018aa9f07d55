"""Queries for viewers. Each takes a connection from `connections.read`, and none scans `evaluations`
unless it says so."""

import bisect
import json
import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from pydantic_core import from_json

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
        id, run, status, value, feasible, violation, from_json(parameters), from_json(outputs), *rest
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


class Start(NamedTuple):
    time: float
    host: str
    command: str | None
    versions: dict[str, str]


class LoggedAction(NamedTuple):
    time: float
    user: str
    kind: str
    run: str | None
    details: dict[str, Any]
    evaluation: int | None


class Sources(NamedTuple):
    """What it takes to repeat a campaign."""

    definition: dict[str, Any]
    file: str | None
    digests: dict[str, str]
    templates: dict[str, bytes]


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


def imports(db: sqlite3.Connection, after: int, limit: int) -> Iterator[Evaluation]:
    """In the order of their importing, which is that of falling ids."""
    rows = db.execute(f"SELECT {COLUMNS} FROM imports WHERE id < ? ORDER BY id DESC LIMIT ?", (after, limit))
    return map(as_evaluation, rows)


def running(db: sqlite3.Connection) -> list[Evaluation]:
    # The first condition lets SQLite use the partial index.
    rows = db.execute(f"SELECT {COLUMNS} FROM evaluations WHERE status != 'ok' AND status = 'running'")
    return [as_evaluation(row) for row in rows]


def record(db: sqlite3.Connection, id: int) -> Record:
    return Record(*db.execute("SELECT * FROM records WHERE id = ?", (id,)).fetchone())


def records(db: sqlite3.Connection, after: int = 0, limit: int = -1) -> list[Record]:
    rows = db.execute("SELECT * FROM records WHERE id > ? ORDER BY id LIMIT ?", (after, limit))
    return list(map(Record._make, rows))


def latest_failures(db: sqlite3.Connection, limit: int) -> list[tuple[int, str, str | None]]:
    """Rows of (id, run, error), newest first."""
    those = "SELECT id, run, error FROM evaluations WHERE status != 'ok' AND status ="
    sql = f"{those} 'failed' UNION ALL {those} 'timeout' ORDER BY id DESC LIMIT ?"
    return db.execute(sql, (limit,)).fetchall()


def launched_since(db: sqlite3.Connection, moment: float) -> int:
    """How many evaluations began after a moment. Ids rise with time, so it takes a few look-ups."""
    (last,) = db.execute("SELECT coalesce(max(id), 0) FROM evaluations").fetchone()

    def started(id: int) -> float:
        sql = "SELECT started FROM evaluations WHERE id >= ? ORDER BY id LIMIT 1"
        return float(db.execute(sql, (id,)).fetchone()[0])

    return int(last) - bisect.bisect(range(1, last + 1), moment, key=started)


def last_change_of_pace(db: sqlite3.Connection) -> float:
    """When a runner last started, or was last let go on or given other limits."""
    (moment,) = db.execute(
        "SELECT coalesce(max(time), 0) FROM"
        " (SELECT time FROM starts UNION ALL SELECT time FROM actions WHERE kind IN ('resume', 'set'))"
    ).fetchone()
    return float(moment)


def starts(db: sqlite3.Connection) -> list[Start]:
    rows = db.execute("SELECT time, host, command, versions FROM starts ORDER BY rowid")
    return [Start(time, host, command, json.loads(versions)) for time, host, command, versions in rows]


def actions(db: sqlite3.Connection) -> list[LoggedAction]:
    """The latest, oldest first."""
    sql = "SELECT time, user, kind, run, details, evaluation FROM actions ORDER BY rowid DESC LIMIT 500"
    logged = map(LoggedAction._make, db.execute(sql).fetchall()[::-1])
    return [action._replace(details=json.loads(str(action.details))) for action in logged]


def sources(db: sqlite3.Connection) -> Sources:
    definition, file, digests = db.execute("SELECT definition, file, digests FROM campaign").fetchone()
    templates = dict(db.execute("SELECT name, content FROM templates"))
    return Sources(json.loads(definition), file, json.loads(digests), templates)


def notices(db: sqlite3.Connection) -> list[tuple[float, str]]:
    """The latest, oldest first."""
    return db.execute("SELECT time, text FROM notices ORDER BY rowid DESC LIMIT 100").fetchall()[::-1]


def edition(db: sqlite3.Connection) -> tuple[float, int]:
    """When the log was created, and how often a runner has started: if equal, so is the campaign."""
    created, started = db.execute("SELECT created, (SELECT count(*) FROM starts) FROM campaign").fetchone()
    return created, started
