"""Queries that go through all of `evaluations`, a stretch at a time.

One long read would keep a runner's WAL from being reset, and on a network file system would never finish
before the next commit. So each takes a `Bookmark` and returns the next, which also follows a live log.
"""

import itertools
import json
import sqlite3
from typing import Any, NamedTuple

from orchestra.log.reader import last_id

STRETCH = 40_000
_UNSETTLED = 10_000
"""Among this many newest ids, one that has no row may belong to a cheap evaluation still under way."""

Rows = list[tuple[Any, ...]]


class Bookmark(NamedTuple):
    after: int = 0
    waiting: tuple[int, ...] = ()
    """Ids up to `after` that had not ended."""
    last: int | None = None
    """The newest id in the log, when it was last read."""

    @property
    def done(self) -> bool:
        return self.after == self.last

    @property
    def progress(self) -> float:
        return self.after / self.last if self.last else 0.0


def _scan(
    db: sqlite3.Connection,
    mark: Bookmark,
    columns: str,
    where: str = "1",
    table: str = "evaluations",
    **names: Any,
) -> tuple[Rows, Bookmark]:
    """Each evaluation is met exactly once, after it has ended."""
    last = last_id(db)
    upto = min(mark.after + STRETCH, last)
    names |= {"after": mark.after, "upto": upto, "waiting": json.dumps(mark.waiting)}
    ended = f"SELECT {columns} FROM {table} WHERE status != 'running' AND {where}"
    among = "id IN (SELECT json_each.value FROM json_each(:waiting))"
    rows = db.execute(f"{ended} AND {among}", names).fetchall()
    rows += db.execute(f"{ended} AND id > :after AND id <= :upto", names)

    waiting = {*mark.waiting, *range(max(mark.after, last - _UNSETTLED) + 1, upto + 1)}
    names["waiting"] = json.dumps(list(waiting))
    waiting -= {id for (id,) in db.execute(f"SELECT id FROM evaluations WHERE {among}", names)}
    running = "SELECT id FROM evaluations WHERE status != 'ok' AND status = 'running' AND id <= :upto"
    waiting |= {id for (id,) in db.execute(running, names)}
    return rows, Bookmark(upto, tuple(waiting), last)


def failures(db: sqlite3.Connection, mark: Bookmark) -> tuple[Rows, Bookmark]:
    """Rows of (id, run, error)."""
    return _scan(db, mark, "id, run, error", "status != 'ok' AND status IN ('failed', 'timeout')")


def lot(id: int) -> int:
    """A number that is as good as random, to thin out evaluations by. Runs take turns, so the id is not."""
    return abs(id) * 2654435761 % 2**32 >> 12


def sample(db: sqlite3.Connection, mark: Bookmark, run: str | None, one_in: int) -> tuple[Rows, Bookmark]:
    """Those that count, thinned by `lot`, with the columns below."""
    where = "(abs(id) * 2654435761 % 4294967296 >> 12) % :one_in = 0 AND (:run IS NULL OR run = :run)"
    where += " AND status IN ('ok', 'failed', 'timeout')"
    columns, names = (
        "id, value, feasible, parameters, outputs, status, run, objectives",
        {"run": run, "one_in": one_in},
    )
    rows, after = _scan(db, mark, columns, where, "evaluations", **names)
    if mark.last is None:
        rows += db.execute(f"SELECT {columns} FROM imports WHERE {where}", names)
    return rows, after


def spans(db: sqlite3.Connection, after: int) -> tuple[list[float], int | None]:
    """The start and the length of each simulation in a stretch, one after the other, and where to go on."""
    sql = (
        "SELECT started, seconds FROM simulations WHERE id > ? AND id <= ? AND started + seconds IS NOT NULL"
    )
    numbers = list(itertools.chain.from_iterable(db.execute(sql, (after, upto := after + STRETCH))))
    return numbers, upto if db.execute("SELECT 1 FROM simulations WHERE id > ?", (upto,)).fetchone() else None


def named_spans(db: sqlite3.Connection, limit: int) -> Rows:
    """The first rows of (started, seconds, whether it failed, run, evaluation, condition, sample)."""
    return db.execute(
        "SELECT started, s.seconds, s.status != 'ok' OR (e.simulation = s.id AND e.status = 'failed'), run,"
        " evaluation, condition, sample FROM simulations AS s LEFT JOIN scores AS e ON e.id = evaluation"
        " WHERE s.id > 0 AND started + s.seconds IS NOT NULL ORDER BY s.id LIMIT ?",
        (limit,),
    ).fetchall()


_SORT_KEYS = {
    "value": "cost",
    "status": "CASE status WHEN 'ok' THEN violation > 0 WHEN 'failed' THEN 2"
    " WHEN 'timeout' THEN 3 ELSE 4 END",
    "run": "run",
}


def sort_keys(db: sqlite3.Connection, mark: Bookmark, column: str) -> tuple[Rows, Bookmark]:
    """Rows of (id, key) for a column, `parameters.NAME` or `outputs.NAME`. Imports come with the first."""
    kind, _, name = column.partition(".")
    path, table, imports = f'$."{name}"', "evaluations", "imports"
    if name:
        key = f"json_extract({'parameters' if kind == 'parameters' else 'outputs'}, :path)"
    elif column == "seconds":
        key = column
    else:
        key, table, imports = _SORT_KEYS[column], "scores", "scores WHERE id < 0"
    rows, after = _scan(db, mark, f"id, {key}", table=table, path=path)
    if mark.last is None:
        rows += db.execute(f"SELECT id, {key} FROM {imports}", {"path": path})
    return rows, after


def output_names(db: sqlite3.Connection, mark: Bookmark) -> tuple[list[str], Bookmark]:
    """The outputs that occur, those of the imports too. A function may name its own."""
    last = last_id(db) if mark.last is None else mark.last
    upto = min(mark.after + STRETCH, last)
    names = "SELECT DISTINCT key FROM {} AS e, json_each(e.outputs)"
    rows = db.execute(
        f"{names.format('evaluations')} WHERE e.id > ? AND e.id <= ?", (mark.after, upto)
    ).fetchall()
    if not mark.after:
        rows += db.execute(names.format("imports"))
    return [name for (name,) in rows], Bookmark(upto, (), last)
