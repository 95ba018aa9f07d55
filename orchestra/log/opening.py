"""Taking a log for writing: creating it, or bringing it up to today's format and today's campaign."""

import itertools
import json
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Protocol

from orchestra.log.connections import connect_writer, explain, format_of
from orchestra.log.controls import Controls
from orchestra.log.location import work_directory
from orchestra.log.lock import Lock, Owner
from orchestra.log.schema import STATEMENTS, VERSION


class Update(Protocol):
    """Makes a log that of today's campaign, or raises InputError. The scheduler has the one that does."""

    on_progress: Callable[[str], None]

    def begin(self, db: sqlite3.Connection) -> None:
        """For a log whose tables are empty."""

    def resume(self, db: sqlite3.Connection, *, migrated: bool) -> None: ...


@contextmanager
def transaction(db: sqlite3.Connection, log: Path | None) -> Iterator[None]:
    try:
        db.execute("BEGIN IMMEDIATE")
        yield
        db.execute("COMMIT")
    except sqlite3.Error as error:
        raise explain(log, error) from None
    finally:
        db.rollback()


def bring_up_to_date(db: sqlite3.Connection, log: Path | None, update: Update) -> None:
    """Inside a transaction, so that a refusal or a kill leaves the log as it was, in its old format too."""
    version = format_of(db, log)
    if version is None:
        _create(db, log)
        update.begin(db)
        return
    if version < VERSION:
        from orchestra.log.migration import migrate

        migrate(db, update.on_progress)
    update.resume(db, migrated=version < VERSION)


def _create(db: sqlite3.Connection, log: Path | None) -> None:
    if log and (work := work_directory(log)).is_dir() and any(work.iterdir()):
        # It belongs to a log that was deleted or moved. Its results must not be collected as ours.
        names = (work.with_name(f"{work.name}-old{number}") for number in itertools.count(1))
        work.rename(next(name for name in names if not name.exists()))
    for statement in STATEMENTS:
        db.execute(statement)
    db.execute(
        "INSERT INTO status (state, reason, elapsed, updated, workers, controls)"
        " VALUES ('stopped', 'it has not started yet', 0, ?, 1, ?)",
        (time.time(), Controls().dump()),
    )


def set_controls(db: sqlite3.Connection, controls: Controls) -> None:
    db.execute("UPDATE status SET controls = ?", (controls.dump(),))


def check_alone(db: sqlite3.Connection, log: Path, lock: Lock) -> None:
    """The lock file may have been deleted under a runner, so the log names its runner too."""
    if format_of(db, log) == VERSION:
        state, owner, updated = db.execute("SELECT state, owner, updated FROM status").fetchone()
        if state == "running" and owner:
            lock.refuse_if_at_work(Owner(**json.loads(owner)), updated)


@contextmanager
def editing(log: Path, update: Update | None = None) -> Iterator[sqlite3.Connection]:
    """One transaction on a log that no runner holds. Without `update`, the log keeps its format."""
    lock = Lock(log)
    try:
        with closing(connect_writer(log, sqlite3.Connection)) as db, transaction(db, log):
            check_alone(db, log, lock)
            if update:
                bring_up_to_date(db, log, update)
            yield db
    finally:
        lock.release()
