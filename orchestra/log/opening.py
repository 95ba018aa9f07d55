"""Taking a log for a campaign: creating it, or checking that it is this campaign's."""

import itertools
import json
import logging
import secrets
import shlex
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TypeVar

from orchestra.campaign.model import Campaign
from orchestra.errors import InputError
from orchestra.log import compatibility
from orchestra.log.connections import connect_writer, explain, holds_campaign
from orchestra.log.controls import Controls
from orchestra.log.location import beside, work_directory
from orchestra.log.lock import Lock
from orchestra.log.schema import STATEMENTS, as_json, as_text

C = TypeVar("C", bound=sqlite3.Connection)


def stored_campaign(connection: sqlite3.Connection) -> Campaign:
    """The campaign as it was last run. Its paths and its function are only names."""
    return Campaign(**json.loads(connection.execute("SELECT definition FROM campaign").fetchone()[0]))


def open_for(campaign: Campaign, log: Path, factory: type[C]) -> tuple[C, list[str]]:
    """Open a log whose lock is held. Returns the connection, and what the user should be told."""
    connection = connect_writer(log, factory)
    try:
        if not holds_campaign(connection, log):
            create(connection, campaign, log)
            return connection, []
        old = stored_campaign(connection)
        templates = dict(connection.execute("SELECT name, content FROM templates"))
        seed, digests = connection.execute("SELECT seed, digests FROM campaign").fetchone()
        changes = compatibility.problem_changes(old, templates, campaign)
        if campaign.seed not in (None, seed) and _any(connection, "evaluations"):
            changes.append(f"seed: was {seed}, is now {campaign.seed}")
        if not changes:
            edits = compatibility.setting_changes(old, json.loads(digests), campaign)
            connection.execute(
                "UPDATE campaign SET definition = ?, file = ?, digests = ?, seed = coalesce(?, seed)",
                (*_description(campaign), campaign.seed),
            )
            return connection, [f"{edit}; earlier evaluations are kept as they were" for edit in edits]
        if _any(connection, "evaluations WHERE status IN ('ok', 'running')") or _any(connection, "imports"):
            raise _refusal(campaign, log, changes)
        empty = not _any(connection, "evaluations")
    except BaseException as error:
        connection.close()
        if isinstance(error, sqlite3.Error):
            raise explain(log, error) from None
        raise
    # Nothing has worked yet and the user has repaired the campaign: no reason to stand in the way.
    connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    connection.close()
    for ending in ("-wal", "-shm"):  # Left if a viewer is open. They must not pass for the new log's.
        beside(log, ending).unlink(missing_ok=True)
    if empty:
        log.resolve().unlink()
        return open_for(campaign, log, factory)
    kept = _unused(log.resolve(), f"{log.stem}.failed-{{}}{log.suffix}")
    if work_directory(log).exists():
        work_directory(log).rename(work_directory(kept))
    log.resolve().rename(kept)
    notice = f"the campaign has changed and its log held only failures; that log is now {kept.name}"
    return open_for(campaign, log, factory)[0], [notice]


def _any(connection: sqlite3.Connection, rows: str) -> bool:
    return connection.execute(f"SELECT 1 FROM {rows} LIMIT 1").fetchone() is not None


def _unused(path: Path, pattern: str) -> Path:
    head, _, tail = pattern.rpartition("{}")
    return next(p for n in itertools.count(1) if not (p := path.with_name(f"{head}{n}{tail}")).exists())


def _refusal(campaign: Campaign, log: Path, changes: list[str]) -> InputError:
    file, old = shlex.quote(str(campaign.file or "FILE")), shlex.quote(str(log))
    new = shlex.quote(str(_unused(log, f"{log.stem}-new{{}}{log.suffix}")))
    lines = [
        f"{log}: it was made for a different problem:",
        *(f"  {change}" for change in changes[:10]),
        "Undo the change, or start a new log. If the earlier results still hold, bring them along first:",
        f"  orchestra import {file} {old} --log {new}",
        f"  orchestra run {file} --log {new}",
    ]
    return InputError("\n".join(lines))


def _description(campaign: Campaign) -> tuple[str, str | None, str]:
    file = as_text(str(campaign.directory / campaign.file.name)) if campaign.file else None
    return as_json(compatibility.definition(campaign)), file, as_json(compatibility.digests(campaign))


def create(connection: sqlite3.Connection, campaign: Campaign, log: Path | None) -> None:
    """Make a blank database this campaign's log, all at once or not at all."""
    if log and (work := work_directory(log)).is_dir() and any(work.iterdir()):
        # It belongs to a log that was deleted or moved. Its results must not be collected as ours.
        work.rename(_unused(work, f"{work.name}-old{{}}"))
    seed = secrets.randbelow(2**32) if campaign.seed is None else campaign.seed
    controls = Controls()
    controls.ask(campaign)
    now = time.time()
    connection.executescript(f"BEGIN; {STATEMENTS}")
    connection.execute(
        "INSERT INTO campaign (definition, file, digests, seed, created) VALUES (?, ?, ?, ?, ?)",
        (*_description(campaign), seed, now),
    )
    connection.executemany("INSERT INTO templates VALUES (?, ?)", campaign.templates.items())
    connection.execute(
        "INSERT INTO status VALUES ('stopped', 'it has not started yet', 0, ?, ?, ?, NULL)",
        (now, campaign.workers or 1, controls.dump()),
    )
    connection.execute("COMMIT")


@contextmanager
def editing(log: Path, campaign: Campaign | None = None) -> Iterator[sqlite3.Connection]:
    """One transaction on a log that no runner holds. Given its campaign, the log is created if need be."""
    lock = Lock(log)
    try:
        plain = sqlite3.Connection
        db, notices = open_for(campaign, log, plain) if campaign else (connect_writer(log, plain), [])
        for notice in notices:
            logging.getLogger("orchestra").warning(notice)
        with closing(db):
            db.execute("BEGIN IMMEDIATE")
            yield db
            db.execute("COMMIT")
    except sqlite3.Error as error:
        raise explain(log, error) from None
    finally:
        lock.release()
