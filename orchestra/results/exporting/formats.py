"""A log's evaluations as CSV or JSON Lines, in pieces, so that memory does not grow with the log."""

import csv
import io
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from orchestra.formats.guarding import guarded
from orchestra.log.connections import read
from orchestra.log.schema import as_json
from orchestra.results.exporting.table import Table, pages, with_lists

_AS_THEY_ARE = frozenset({float, int, type(None)})


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, np.ndarray):  # It is no formula, and too large for the cache of `guarded`.
        return as_json(value.tolist())
    return guarded(value if isinstance(value, str) else as_json(value))


def _moment(seconds: float | None) -> str | None:
    return (
        None if seconds is None else datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")
    )


def as_csv(log: Path, only: Sequence[int] | None = None) -> Iterator[str]:
    table = Table(partial(read, log), imported=True)
    started = table.columns.index("started")
    yield _csv([list(map(guarded, table.columns))])
    for page in table.pages(only):
        for row in page:
            moment = _moment(row[started])
            row[:] = [cell if type(cell) in _AS_THEY_ARE else _cell(cell) for cell in row]
            row[started] = moment
        yield _csv(page)


def _csv(rows: list[list[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue()


def as_json_lines(log: Path, only: Sequence[int] | None = None) -> Iterator[str]:
    for page in pages(partial(read, log), imported=True, only=only):
        yield "".join(
            as_json(vars(one) | {"started": _moment(one.started)}) + "\n" for one in map(with_lists, page)
        )
