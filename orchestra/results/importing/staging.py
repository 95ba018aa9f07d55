"""The rows of an import, held in a temporary file until all of them have been checked."""

import json
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from typing import Any

from orchestra.errors import OrchestraError
from orchestra.log import curves
from orchestra.log.imports import Import

_FIELDS = ", ".join(Import._fields)


class Staging:
    """It keeps one row for each point: the first that is ok, or else the last."""

    def __init__(self, db: sqlite3.Connection, noisy: bool) -> None:
        self._db, self._noisy = db, noisy
        db.execute("PRAGMA journal_mode = OFF")
        db.execute("PRAGMA cache_size = -32000")
        db.execute(f"CREATE TABLE rows (identity BLOB UNIQUE, {_FIELDS})")
        db.execute("CREATE TABLE curves (id TEXT PRIMARY KEY, data BLOB)")
        self._has_curves = False

    def store(self, value: Any) -> Any:
        """As `curves.store`. A curve waits here until its row is written."""
        stored = curves.store(self._db, value)
        self._has_curves |= stored is not value
        return stored

    def _identity(self, point: bytes, value: float | None) -> bytes:
        # In a noisy campaign, another value at a known point is another sample.
        return point + repr(value + 0.0).encode() if self._noisy and value is not None else point

    def add(self, rows: Iterable[Import]) -> None:
        new = ", ".join(f"excluded.{field}" for field in Import._fields)
        with _errors():
            self._db.executemany(
                f"INSERT INTO rows VALUES (?{', ?' * len(Import._fields)})"
                f" ON CONFLICT (identity) DO UPDATE SET ({_FIELDS}) = ({new}) WHERE status != 'ok'",
                ((self._identity(row.point, row.value), *row) for row in rows),
            )

    def remove(self, known: Iterable[tuple[bytes, float | None]]) -> int:
        """Returns how many rows had one of these points."""
        identities = ((self._identity(point, value),) for point, value in known)
        return max(self._db.executemany("DELETE FROM rows WHERE identity = ?", identities).rowcount, 0)

    def counts(self) -> tuple[int, int]:
        """Of all rows, and of the failures among them."""
        rows, failures = self._db.execute("SELECT count(*), total(status != 'ok') FROM rows").fetchone()
        return rows, int(failures)

    def moved_to(self, log: sqlite3.Connection) -> Iterator[Import]:
        """The rows. The curves of each are stored in the log before it is given."""
        for row in map(Import._make, self._db.execute(f"SELECT {_FIELDS} FROM rows ORDER BY rowid")):
            if self._has_curves:
                for value in curves.loaded(self._db, json.loads(row.outputs)).values():
                    curves.store(log, value)
            yield row


@contextmanager
def _errors() -> Iterator[None]:
    try:
        yield
    except sqlite3.OperationalError as error:
        remedy = "free some space, or set SQLITE_TMPDIR to another folder"
        raise OrchestraError(f"cannot write a temporary file ({error}); {remedy}") from None


@contextmanager
def staging(noisy: bool) -> Iterator[Staging]:
    # SQLite gives a database without a name a file that no crash can leave behind.
    with closing(sqlite3.connect("")) as db:
        yield Staging(db, noisy)
