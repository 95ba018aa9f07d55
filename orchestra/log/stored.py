"""What a runner reads from a log when it opens it."""

import json
import sqlite3
from typing import NamedTuple

from orchestra.log import reader
from orchestra.log.controls import Action, Controls
from orchestra.log.schema import Simulation, StoredRun


class Stored(NamedTuple):
    """What a log says of its campaign, but for the long tables."""

    seed: int
    state: str
    reason: str | None
    elapsed: float
    controls: Controls
    ranking: list[str] | None
    outage: str | None
    counts: dict[str, int | None]
    runs: dict[str, StoredRun]
    records: dict[str, int]
    """The evaluation that is each run's record."""
    last_record: int
    last_simulation: int
    tokens: set[str]
    waiting: list[Action]
    """The suggestions and retries that no runner has carried out."""
    running: list[tuple[Simulation, str, int | None, int | None]]
    """Each with its evaluation's run, ticket and reruns."""


def read_stored(db: sqlite3.Connection) -> Stored:
    seed, state, reason, elapsed, controls, ranking, outage, counts, last_record, last_simulation = (
        db.execute(
            "SELECT seed, state, reason, elapsed, controls, ranking, outage, counts,"
            " (SELECT max(id) FROM records), (SELECT max(id) FROM simulations) FROM campaign, status"
        ).fetchone()
    )
    waiting = db.execute(
        "SELECT kind, run, details, user, token FROM actions"
        " WHERE kind IN ('suggest', 'retry') AND evaluation IS NULL ORDER BY rowid"
    )
    running = db.execute(
        f"SELECT {', '.join(f's.{column}' for column in Simulation._fields)}, run, ticket, reruns"
        " FROM scores AS e JOIN simulations AS s ON s.id = e.simulation"
        " WHERE e.status != 'ok' AND e.status = 'running'"
    )
    return Stored(
        seed=seed,
        state=state,
        reason=reason,
        elapsed=elapsed,
        controls=Controls.load(controls),
        ranking=json.loads(ranking or "null"),
        outage=outage,
        counts=json.loads(counts or "{}"),
        runs={run.name: run for run in reader.runs(db)},
        records=dict(db.execute("SELECT name, evaluation FROM runs JOIN records ON records.id = record")),
        last_record=last_record or 0,
        last_simulation=max(last_simulation or 0, 0),
        tokens={token for (token,) in db.execute("SELECT token FROM actions")},
        waiting=[Action(kind, run, json.loads(details), *rest) for kind, run, details, *rest in waiting],
        running=[(Simulation(*row), run, ticket, reruns) for *row, run, ticket, reruns in running],
    )
