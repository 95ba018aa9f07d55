"""Tolerance studies and their samples."""

import json
import sqlite3
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from orchestra.log.editions import Statement
from orchestra.log.schema import as_json

STUDY = "tolerance study"
"""How a runner's activity begins while it runs one."""
SET_SAMPLE = "UPDATE samples SET status = ?, value = ?, violation = ?, outputs = ?, error = ? WHERE id = ?"
SET_STATUS = "UPDATE samples SET status = ? WHERE id = ?"
OPEN = ("waiting", "again", "running")
"""The statuses of a sample that has no result."""


class Study(NamedTuple):
    id: int
    nominal: dict[str, Any]
    scatter: dict[str, dict[str, Any]]
    evaluation: int | None
    """That of the nominal design, unless it is the start values."""
    samples: int
    outdated: bool
    """Whether an edit has changed what results are worth since its samples were scored."""


class Sample(NamedTuple):
    id: int
    status: str
    parameters: dict[str, Any]
    outputs: dict[str, Any]
    value: float | None
    violation: float | None
    error: str | None


def latest(db: sqlite3.Connection) -> Study | None:
    edited = "EXISTS (SELECT 1 FROM editions WHERE editions.id > edition AND effect IS NOT NULL)"
    sql = f"SELECT id, definition, evaluation, samples, {edited} FROM studies ORDER BY updated DESC LIMIT 1"
    if (row := db.execute(sql).fetchone()) is None:
        return None
    definition = json.loads(row[1])
    return Study(row[0], definition["nominal"], definition["scatter"], row[2], row[3], bool(row[4]))


def find(db: sqlite3.Connection, definition: str) -> tuple[int, int | None, int]:
    """The study's id, its budget and how many samples it has. If it is new, the next id, None and 0."""
    drawn = "(SELECT count(*) FROM samples WHERE study = studies.id)"
    row = db.execute(
        f"SELECT id, samples, {drawn} FROM studies WHERE definition = ?", (definition,)
    ).fetchone()
    return row or (db.execute("SELECT coalesce(max(id), 0) + 1 FROM studies").fetchone()[0], None, 0)


def taking_up(
    id: int, definition: str, evaluation: int | None, samples: int, edition: int, *, retry: bool
) -> Iterator[Statement]:
    """After an edit, every sample is scored again. That needs no simulation if its old ones still do."""
    if retry:
        yield "UPDATE samples SET status = 'again' WHERE study = ? AND status IN ('failed', 'timeout')", (id,)
    yield (
        "UPDATE samples SET status = 'waiting' WHERE study = ? AND status IN ('ok', 'failed', 'timeout')"
        " AND (SELECT edition FROM studies WHERE id = study) != ?",
        (id, edition),
    )
    row = id, definition, evaluation, samples, edition, time.time()
    yield "INSERT OR REPLACE INTO studies VALUES (?, ?, ?, ?, ?, ?)", row


def adding(study: int, first: int, designs: Iterable[dict[str, Any]]) -> Iterator[Statement]:
    sql = "INSERT INTO samples (study, number, status, parameters, outputs) VALUES (?, ?, 'waiting', ?, '{}')"
    return ((sql, (study, number, as_json(design))) for number, design in enumerate(designs, first))


def _samples(db: sqlite3.Connection, where: str, *values: Any) -> list[Sample]:
    rows = db.execute(f"SELECT {', '.join(Sample._fields)} FROM samples WHERE {where} ORDER BY id", values)
    return [Sample(id, status, json.loads(p), json.loads(o), *rest) for id, status, p, o, *rest in rows]


def samples(db: sqlite3.Connection, study: Study) -> list[Sample]:
    """Those within its budget."""
    return _samples(db, "study = ? AND number < ?", study.id, study.samples)


def running(db: sqlite3.Connection) -> list[Sample]:
    """Of any study."""
    return _samples(db, "status = 'running'")


def counts(db: sqlite3.Connection, study: Study) -> Counter[str]:
    """By status. Of those that are ok, the feasible are counted as `passed` instead."""
    sql = "SELECT CASE WHEN status = 'ok' AND violation = 0 THEN 'passed' ELSE status END AS fate, count(*)"
    rows = db.execute(
        f"{sql} FROM samples WHERE study = ? AND number < ? GROUP BY fate", (study.id, study.samples)
    )
    return Counter(dict(rows))
