"""Writing earlier results into a log. The connection comes from `opening.editing`."""

import sqlite3
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from orchestra.campaign.model import IMPORTED


class Import(NamedTuple):
    status: str
    value: float | None
    feasible: bool
    violation: float | None
    parameters: str
    outputs: str
    seconds: float | None
    error: str | None
    point: bytes


def known(db: sqlite3.Connection) -> Iterator[tuple[bytes, float | None]]:
    """The key and the value of every point in the log."""
    return db.execute("SELECT point, value FROM evaluations UNION ALL SELECT point, value FROM imports")


def add(db: sqlite3.Connection, rows: Sequence[Import], sign: int) -> None:
    """Append the rows, and bring the counts and the record of the run that stands for them up to date."""
    (lowest,) = db.execute("SELECT coalesce(min(id), 0) FROM imports").fetchone()
    columns = "id", "run", *Import._fields
    db.executemany(
        f"INSERT INTO imports ({', '.join(columns)}) VALUES ({', '.join('?' * len(columns))})",
        ((lowest - number, IMPORTED, *row) for number, row in enumerate(rows, 1)),
    )
    db.execute(
        "INSERT OR IGNORE INTO runs (name, optimizer, options, state) VALUES (?, 'import', '{}', 'finished')",
        (IMPORTED,),
    )
    db.execute(
        "UPDATE runs SET (evaluations, failures) = (SELECT count(*), sum(status != 'ok') FROM imports)"
        " WHERE name = ?",
        (IMPORTED,),
    )
    best = db.execute(
        "SELECT id, value, violation FROM imports WHERE status = 'ok'"
        " ORDER BY violation, ? * value, id DESC LIMIT 1",
        (sign,),
    ).fetchone()
    if best and best[0] < lowest:
        record = db.execute(
            "INSERT INTO records SELECT NULL, ?, ?, ?, ?,"
            " (SELECT coalesce(sum(evaluations), 0) FROM runs WHERE name != ?), 0, elapsed FROM status",
            (IMPORTED, *best, IMPORTED),
        ).lastrowid
        db.execute("UPDATE runs SET record = ? WHERE name = ?", (record, IMPORTED))
