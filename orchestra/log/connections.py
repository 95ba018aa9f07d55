"""Opening a log: as its one writer, or as a viewer that can never hold the writer up."""

import os
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import lru_cache
from pathlib import Path
from typing import TypeVar

from orchestra.errors import InputError, OrchestraError
from orchestra.log import format_1
from orchestra.log.location import beside, on_network
from orchestra.log.schema import APPLICATION_ID, VERSION

T = TypeVar("T")
C = TypeVar("C", bound=sqlite3.Connection)

_on_network = lru_cache(maxsize=16)(on_network)


class Changed(OrchestraError):
    """The file changed under a viewer that held no lock on it; what was read is not to be trusted."""


def check_sqlite() -> None:
    if sqlite3.sqlite_version_info < (3, 26):
        cause = f"this Python has SQLite {sqlite3.sqlite_version}, and Orchestra needs 3.26 or later"
        raise OrchestraError(
            f"{cause}; use a Python that brings its own SQLite, such as one from conda or uv"
        )


def is_busy(error: sqlite3.Error) -> bool:
    return getattr(error, "sqlite_errorname", "").startswith(("SQLITE_BUSY", "SQLITE_LOCKED"))


def explain(log: Path | None, error: sqlite3.Error) -> OrchestraError:
    """What an SQLite error means for the user."""
    name = getattr(error, "sqlite_errorname", "")
    if name.startswith("SQLITE_NOTADB"):
        return _foreign(log)
    if name.startswith("SQLITE_CORRUPT"):
        remedy = "restore a copy, or repair it with the sqlite3 shell's .recover; it was left as it is"
        return InputError(f"{log}: the log is damaged or truncated; {remedy}")
    if name.startswith(("SQLITE_FULL", "SQLITE_IOERR")):
        cause = "the disk is full" if name == "SQLITE_FULL" else "the disk is full or failing"
        return OrchestraError(f"{log}: {cause} ({error}); free some space and run the same command again")
    if is_busy(error):
        return OrchestraError(f"{log}: another program has locked it; close that one and try again")
    if name.startswith(("SQLITE_CANTOPEN", "SQLITE_READONLY", "SQLITE_PERM")):
        return InputError(f"{log}: cannot be opened ({error}); check its path and permissions")
    return InputError(f"{log}: not a complete Orchestra log ({error}); restore a copy")


def _foreign(log: Path | None) -> InputError:
    return InputError(f"{log}: not an Orchestra log, and left as it is; name another file")


def format_of(connection: sqlite3.Connection, log: Path | None) -> int | None:
    """None for a blank database. Raises InputError for one that this release must not touch."""
    identity, version, tables = connection.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if not (identity or version or tables):
        return None
    if identity != APPLICATION_ID:
        raise _foreign(log)
    if version > VERSION:
        cause = f"written by a newer Orchestra (log format {version}; this one reads up to {VERSION})"
        raise InputError(f"{log}: {cause}; upgrade to open it")
    return int(version)


def _stamp(log: Path) -> tuple[int, int]:
    status = log.stat()
    return status.st_mtime_ns, status.st_size


def _stamp_if_there(path: Path) -> tuple[int, int] | None:
    try:
        return _stamp(path)
    except OSError:
        return None


def _size(path: Path) -> int:
    return (_stamp_if_there(path) or (0, 0))[1]


@contextmanager
def _snapshot(log: Path) -> Iterator[sqlite3.Connection]:
    check_sqlite()
    if not log.is_file():
        raise InputError(f"{log}: there is no such log; check the path, or start it with `orchestra run`")
    # Without a WAL to join, SQLite's locks would let a frozen viewer block the runner, and a closed log
    # would gain side files that belong to the viewer. So read with no lock, and check afterwards.
    lockless = not beside(log, "-wal").exists() or _on_network(log.absolute())
    before = _stamp(log)
    address = f"{log.resolve().as_uri()}?mode=ro{'&immutable=1' if lockless else ''}"
    moved = Changed(f"{log}: it changed while being read; try again")
    try:
        with closing(sqlite3.connect(address, uri=True, timeout=5, isolation_level=None)) as connection:
            connection.execute("PRAGMA temp_store = MEMORY")
            connection.execute("BEGIN")
            yield connection
    except sqlite3.Error as error:
        if lockless and (_stamp(log) != before or beside(log, "-journal").exists()):
            raise moved from None
        raise explain(log, error) from None
    if lockless and _stamp(log) != before:
        raise moved


@contextmanager
def viewing(log: Path) -> Iterator[sqlite3.Connection]:
    """One consistent, read-only view. Keep it short, and prefer `read`, which tries again on `Changed`."""
    if _size(beside(log, "-wal")) and _on_network(log.absolute()):
        cause = f"its latest evaluations are in {log.name}-wal, which cannot be read on a network file system"
        remedy = "copy both files to a local disk, or resume the campaign, which merges them"
        raise InputError(f"{log}: {cause}; {remedy}")
    journal = beside(log, "-journal")
    unfinished = _size(journal) and _stamp_if_there(journal)
    with _snapshot(log) as connection:
        version = format_of(connection, log)
        if version is None:
            raise InputError(f"{log}: the log is empty; start the campaign with `orchestra run`")
        if version < VERSION:
            format_1.present(connection)
        yield connection
    if unfinished and unfinished == _stamp_if_there(journal):
        remedy = "try again; if its runner has died, resume the campaign, which repairs it"
        raise Changed(f"{log}: a write to it is not finished; {remedy}")


def read(log: Path, query: Callable[[sqlite3.Connection], T]) -> T:
    for _ in range(20):
        try:
            with viewing(log) as connection:
                return query(connection)
        except Changed:
            time.sleep(0.05)
    with viewing(log) as connection:
        return query(connection)


def connect_writer(log: Path, factory: type[C]) -> C:
    """The connection of whoever holds the log's lock. Someone else's file is refused untouched."""
    check_sqlite()
    if log.exists():
        if not log.is_file() or not os.access(log, os.R_OK | os.W_OK):
            raise InputError(f"{log}: not a file that you may write; check its permissions, or use --log")
        # Only a writer can take up what a killed one left in a journal, or on a network in a WAL.
        if not (beside(log, "-journal").exists() or (_size(beside(log, "-wal")) and on_network(log))):
            with _snapshot(log) as view:
                format_of(view, log)
    connection = None
    try:
        connection = sqlite3.connect(
            log, timeout=30, isolation_level=None, check_same_thread=False, factory=factory
        )
        format_of(connection, log)
        connection.execute(f"PRAGMA journal_mode = {'DELETE' if on_network(log) else 'WAL'}")
        connection.execute("PRAGMA synchronous = FULL")
        connection.execute("PRAGMA fullfsync = ON")  # On macOS a plain fsync stops at the drive's cache.
        connection.execute("PRAGMA journal_size_limit = 16777216")
    except BaseException as error:
        if connection is not None:
            connection.close()
        if isinstance(error, sqlite3.Error):
            raise explain(log, error) from None
        raise
    return connection
