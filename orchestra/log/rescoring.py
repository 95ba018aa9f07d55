"""Deriving every score anew, with the runs' totals and records, a stretch of the log at a time."""

import json
import math
import sqlite3
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from orchestra.campaign.goals.base import Goal
from orchestra.log import fronts, hypervolumes
from orchestra.log.schema import EXCLUDED, PUT_RECORD, SET_DERIVED, Derived, Simulation, as_json

_ROWS_AT_ONCE = 10_000
_FAILED = ("failed", "timeout")
_FACTS = Simulation._fields[: Simulation._fields.index("host")]
_OBJECTIVES = Derived._fields.index("objectives")

Derive = Callable[[int, tuple[Any, ...], Simulation], Derived]
"""Is given an evaluation's id, its `Derived` columns so far, and its simulation."""


@dataclass
class Rescored:
    statuses: Counter[str] = field(default_factory=Counter)
    feasible: int = 0
    changed: int = 0
    """How many have another status, point or cost than before."""
    refunded: int = 0
    last: int = 0
    """The highest id."""


def _stretches(db: sqlite3.Connection, columns: str) -> Iterator[list[Any]]:
    """Rows that begin with the id. The caller may change the tables between two stretches."""
    sql = (
        f"SELECT e.id, {columns} FROM scores AS e LEFT JOIN simulations AS s ON s.id = e.simulation"
        " WHERE e.id > ? ORDER BY e.id LIMIT ?"
    )
    after = -math.inf
    while rows := db.execute(sql, (after, _ROWS_AT_ONCE)).fetchall():
        yield rows
        after = rows[-1][0]


def rescore(
    db: sqlite3.Connection,
    goal: Goal,
    derive: Derive,
    on_progress: Callable[[str], None],
    *,
    refund: bool,
    reopen: Callable[[], int],
) -> Rescored:
    """With `refund`, a failure that does not become a success is no longer charged.

    `reopen` is called once all are scored, and returns how many it has set running again.
    """
    found, done, split = Rescored(), 0, 1 + len(Derived._fields)
    (total,) = db.execute("SELECT total(evaluations) FROM runs").fetchone()
    columns = ", ".join([*(f"e.{c}" for c in Derived._fields), *(f"s.{c}" for c in _FACTS)])
    for rows in _stretches(db, columns):
        if total > _ROWS_AT_ONCE:
            on_progress(f"scoring the results again: {done:,} of {total:,.0f}")
        updates = []
        for row in rows:
            id, stored = row[0], row[1:split]
            derived = derive(id, stored, Simulation(*row[split:]))
            if refund and id > 0 and stored[0] in _FAILED and derived.status != "ok":
                for statement in refunding(id, row[split]):
                    db.execute(*statement)
                found.refunded += 1
                continue
            if derived != stored:
                updates.append((*derived, id))
                found.changed += derived[:5] != stored[:5] or derived[_OBJECTIVES:] != stored[_OBJECTIVES:]
            found.statuses[derived.status] += 1
            found.feasible += derived.violation == 0
            found.last = max(id, 0)
        db.executemany(SET_DERIVED, updates)
        done += len(rows)
    if found.refunded:  # Those that were run again have earlier simulations.
        db.execute("UPDATE simulations SET evaluation = NULL WHERE evaluation NOT IN (SELECT id FROM scores)")
    reopened = reopen()
    # Equal values may rank in another way: `maximize = "b"` may have become `minimize = "b"`.
    if found.changed or found.refunded or reopened or goal.objectives:
        recount(db, goal, on_progress)
    db.execute("UPDATE campaign SET revision = revision + 1")
    return found


def refunding(evaluation: int, simulation: int) -> list[tuple[str, tuple[int]]]:
    """The statements that take an evaluation off the budget. Its simulation stays."""
    return [
        ("DELETE FROM scores WHERE id = ?", (evaluation,)),
        ("DELETE FROM retries WHERE evaluation = ?", (evaluation,)),
        ("UPDATE simulations SET evaluation = NULL WHERE id = ?", (simulation,)),
        ("UPDATE actions SET evaluation = NULL WHERE kind = 'suggest' AND evaluation = ?", (evaluation,)),
    ]


@dataclass
class _Totals:
    statuses: Counter[str] = field(default_factory=Counter)
    ended: int = 0
    seconds: float = 0.0
    best: float = math.inf
    record: int | None = None
    others: list[float] = field(default_factory=list)
    """The record's objectives, if there are several."""


def recount(db: sqlite3.Connection, goal: Goal, on_progress: Callable[[str], None]) -> None:
    """Make the records and the runs' totals those of the scores.

    The campaign's clock is not logged with each evaluation. A record's time is the share of all the time
    in which something ran that had passed when it ended.
    """
    db.execute("DELETE FROM records")
    fronts.forget(db)
    gains = fronts.Regaining(goal.objectives)
    runs: defaultdict[str, _Totals] = defaultdict(_Totals)
    ended = records = 0
    busy = latest = 0.0
    spent = "s.started, coalesce(e.seconds, s.seconds)"
    for rows in _stretches(db, f"e.run, e.status, e.value, e.violation, e.cost, {spent}, e.objectives"):
        if ended:
            on_progress(f"finding the records: {ended:,} evaluations")
        new = []
        for id, name, status, value, violation, cost, started, seconds, objectives in rows:
            if status == "running":
                continue
            run = runs[name]
            run.ended += 1
            if id > 0:
                ended += 1
                run.seconds += seconds
                if started + seconds > latest:
                    busy, latest = busy + started + seconds - max(started, latest), started + seconds
            if status != "ok":
                run.statuses[status] += 1
                continue
            tied = id < 0 and cost == run.best  # Imports come here last to first.
            if objectives and not violation:
                gains.add(name, id, ended, run.ended * (id > 0), busy, objectives)
                if cost <= run.best:  # Of those that tie, the best must be one that is on the front.
                    others = [goal.objectives[text] * each for text, each in json.loads(objectives).items()]
                    if tied := cost < run.best or others < run.others:
                        run.others = others
            if value is not None and (cost < run.best or tied):
                records += 1
                run.best, run.record = cost, records
                new.append((records, name, id, value, violation, ended, run.ended * (id > 0), busy, cost))
        db.executemany(PUT_RECORD, new)
    db.execute("UPDATE records SET elapsed = elapsed * (SELECT elapsed FROM status) / ?", (busy or 1.0,))
    if goal.objectives:
        gains.save(db, db.execute("SELECT elapsed FROM status").fetchone()[0] / (busy or 1.0))
        hypervolumes.measure(db, len(goal.objectives))
    for (name,) in db.execute("SELECT name FROM runs").fetchall():
        run = runs[name]
        failures = sum(run.statuses[status] for status in _FAILED)
        excluded = as_json({status: run.statuses[status] for status in EXCLUDED if run.statuses[status]})
        db.execute(
            "UPDATE runs SET evaluations = ?, failures = ?, seconds = ?, record = ?, excluded = ?"
            " WHERE name = ?",
            (run.ended, failures, run.seconds, run.record, excluded, name),
        )


def restart_runs(db: sqlite3.Connection, *, same_outputs: bool) -> None:
    """Forget what the runs concluded about the question as it was. Sensitivity is that of the outputs."""
    kept = "json_extract(reports, '$.sensitivity') IS NOT NULL AND ?"
    db.execute(f"UPDATE runs SET reports = '{{}}' WHERE NOT ({kept})", (same_outputs,))
    db.execute(
        "UPDATE runs SET state = 'active', message = NULL WHERE state = 'finished' AND epoch IS NOT NULL"
    )
    db.execute("DELETE FROM events")
    db.execute("UPDATE status SET state = 'stopped', reason = 'it has been edited', ranking = NULL")


def forget_counts(db: sqlite3.Connection) -> None:
    db.execute("UPDATE status SET counts = NULL")


def readings(db: sqlite3.Connection, simulation: int) -> dict[str, str]:
    """Values as JSON, by rule."""
    return dict(db.execute("SELECT rule, value FROM readings WHERE simulation = ?", (simulation,)))


def has_readings(db: sqlite3.Connection) -> bool:
    return db.execute("SELECT 1 FROM readings LIMIT 1").fetchone() is not None


def add_readings(db: sqlite3.Connection, simulation: int, values: dict[str, str]) -> None:
    rows = [(simulation, rule, value) for rule, value in values.items()]
    db.executemany("INSERT OR IGNORE INTO readings VALUES (?, ?, ?)", rows)
