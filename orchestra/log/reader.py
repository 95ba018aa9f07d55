"""Queries for viewers. Each takes a connection from `connections.read`, and none scans `evaluations`
unless it says so."""

import bisect
import json
import sqlite3
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from pydantic_core import from_json

from orchestra.log import curves, editions
from orchestra.log.controls import Controls
from orchestra.log.schema import Simulation, StoredRun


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
    model: int = 1
    """The version of the model that made it."""
    objectives: dict[str, float] | None = None
    """By expression, if there are several."""


COLUMNS = ", ".join(Evaluation.__dataclass_fields__)


def as_evaluation(row: tuple[Any, ...]) -> Evaluation:
    id, run, status, value, feasible, violation, parameters, outputs, *rest, objectives = row
    feasible = None if feasible is None else bool(feasible)
    rest.append(objectives and from_json(objectives))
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
    cost: float


class Failed(NamedTuple):
    id: int
    run: str
    seconds: float


class Status(NamedTuple):
    state: str
    reason: str | None
    elapsed: float
    updated: float
    workers: int
    controls: Controls
    seed: int
    command: str | None
    edition: int
    model: int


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


class Provenance(NamedTuple):
    """What it takes to repeat a campaign."""

    definition: dict[str, Any]
    file: str | None
    digests: dict[str, str]
    templates: dict[str, bytes]


def status(db: sqlite3.Connection) -> Status:
    row = db.execute(
        "SELECT state, reason, elapsed, updated, workers, controls, seed,"
        " (SELECT command FROM starts ORDER BY rowid DESC LIMIT 1), id, model"
        " FROM status, campaign, (SELECT id, model FROM editions ORDER BY id DESC LIMIT 1)"
    ).fetchone()
    return Status._make([*row[:5], Controls.load(row[5]), *row[6:]])


def runs(db: sqlite3.Connection) -> list[StoredRun]:
    return list(
        map(StoredRun._make, db.execute(f"SELECT {', '.join(StoredRun._fields)} FROM runs ORDER BY rowid"))
    )


def evaluation(db: sqlite3.Connection, id: int) -> Evaluation | None:
    table = "imports" if id < 0 else "evaluations"
    row = db.execute(f"SELECT {COLUMNS} FROM {table} WHERE id = ?", (id,)).fetchone()
    return row and as_evaluation(row)


def these(db: sqlite3.Connection, ids: Sequence[int]) -> list[Evaluation]:
    """In this order, imports too."""
    among, listed = "id IN (SELECT json_each.value FROM json_each(?))", (json.dumps(list(ids)),)
    tables = ("imports", "evaluations")
    rows = {
        row[0]: row
        for table in tables
        for row in db.execute(f"SELECT {COLUMNS} FROM {table} WHERE {among}", listed)
    }
    return [as_evaluation(rows[id]) for id in ids if id in rows]


def with_curves(db: sqlite3.Connection, evaluation: Evaluation) -> Evaluation:
    """With an array in place of each curve's reference."""
    return replace(evaluation, outputs=curves.loaded(db, evaluation.outputs))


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


def failed(db: sqlite3.Connection, ids: list[int] | None = None, matching: str | None = None) -> list[Failed]:
    """The failures among these ids whose cause or stderr holds this text, in any case. Oldest first."""
    sql = (
        "SELECT id, run, seconds, error, CASE WHEN :matching THEN stderr END FROM evaluations"
        " WHERE status != 'ok' AND status IN ('failed', 'timeout')"
    )
    if ids is not None:
        sql += " AND id IN (SELECT json_each.value FROM json_each(:ids))"
    rows = db.execute(sql, {"ids": json.dumps(ids), "matching": bool(matching)})
    wanted = (matching or "").casefold()
    return sorted(Failed(*row[:3]) for row in rows if wanted in f"{row[3]}\n{row[4] or ''}".casefold())


def simulation_before(db: sqlite3.Connection, evaluation: int, simulation: int) -> Simulation:
    """For an evaluation that is run again: the one that failed."""
    sql = f"SELECT {', '.join(Simulation._fields)} FROM simulations WHERE evaluation = ? AND id < ?"
    return Simulation(*db.execute(f"{sql} ORDER BY id DESC LIMIT 1", (evaluation, simulation)).fetchone())


def charge_of(db: sqlite3.Connection, id: int) -> Failed:
    """For an evaluation that is taken up again."""
    return Failed(*db.execute("SELECT id, run, seconds FROM evaluations WHERE id = ?", (id,)).fetchone())


def waiting_for_retry(db: sqlite3.Connection) -> list[int]:
    return [id for (id,) in db.execute("SELECT evaluation FROM retries")]


def successes(db: sqlite3.Connection) -> tuple[int, int]:
    """How many there are, and how many of them are feasible. It scans the scores."""
    worked, feasible = db.execute("SELECT count(violation), total(violation = 0) FROM scores").fetchone()
    return worked, int(feasible)


def last_id(db: sqlite3.Connection) -> int:
    """That of the newest evaluation, or 0."""
    row = db.execute("SELECT id FROM evaluations WHERE id > 0 ORDER BY id DESC LIMIT 1").fetchone()
    return int(row[0]) if row else 0


def launched_since(db: sqlite3.Connection, moment: float) -> int:
    """How many evaluations began after a moment. Ids rise with time, so it takes a few look-ups."""
    last = last_id(db)

    def started(id: int) -> float:
        sql = "SELECT started FROM evaluations WHERE id >= ? ORDER BY id LIMIT 1"
        return float(db.execute(sql, (id,)).fetchone()[0])

    return last - bisect.bisect(range(1, last + 1), moment, key=started)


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


def sources(db: sqlite3.Connection) -> Provenance:
    definition, file = db.execute("SELECT definition, file FROM campaign").fetchone()
    model = editions.models(db)[editions.editions(db, 1)[0].model]
    return Provenance(json.loads(definition), file, model.digests, editions.templates(db, model))


class Notice(NamedTuple):
    time: float
    text: str
    edition: int | None
    """If it tells of an edit."""


def notices(db: sqlite3.Connection) -> list[Notice]:
    """The latest, oldest first."""
    rows = db.execute("SELECT time, text, edition FROM notices ORDER BY rowid DESC LIMIT 100").fetchall()
    return list(map(Notice._make, reversed(rows)))


class Revision(NamedTuple):
    created: float
    number: int
    """While this and `created` stay, the records and the evaluations that have ended are only added to."""
    starts: int
    """While this stays too, so does the campaign."""


def revision(db: sqlite3.Connection) -> Revision:
    sql = "SELECT created, revision, (SELECT count(*) FROM starts) FROM campaign"
    return Revision(*db.execute(sql).fetchone())


def best_and_first_cost(db: sqlite3.Connection, infeasible: float) -> tuple[float, float | None]:
    """Of all records: the least cost, and that of the first which is feasible."""
    first = "SELECT cost FROM records WHERE cost < ? ORDER BY id LIMIT 1"
    best, feasible = db.execute(f"SELECT min(cost), ({first}) FROM records", (infeasible,)).fetchone()
    return best or 0.0, feasible


def first_reached(db: sqlite3.Connection, cost: float) -> int:
    """How many evaluations had ended when a record first had at most this cost."""
    return int(db.execute("SELECT min(evaluations) FROM records WHERE cost <= ?", (cost,)).fetchone()[0] or 0)
