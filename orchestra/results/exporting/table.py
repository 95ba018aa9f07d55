"""The evaluations as one flat table, read a page at a time: what export and the arrays have in common."""

import sqlite3
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from orchestra.campaign.parameters import Choice, Range
from orchestra.log import curves, reader, scans
from orchestra.log.editions import stored_campaign
from orchestra.log.reader import Evaluation

T = TypeVar("T")

LEADING = ("id", "run", "status", "value", "feasible", "violation")
TRAILING = ("seconds", "started", "host", "error")
_PAGE = 2000
_POINTS = 100_000
"""A page ends early once its curves have so many."""
_TYPES = {"id": np.int64, "feasible": bool, "run": object, "status": object, "host": object, "error": object}


class Read(Protocol):
    def __call__(self, query: Callable[[sqlite3.Connection], T], /) -> T: ...


def pages(
    read: Read, *, imported: bool, last: int | None = None, only: Sequence[int] | None = None
) -> Iterator[list[Evaluation]]:
    """It stops at the evaluation that was the newest when it began, so that a live log has an end.

    Curves are arrays. With `only`, it gives those evaluations, in that order.
    """
    if only is not None:
        done = 0
        while page := read(partial(_page, lambda db, at, most: reader.these(db, only[at : at + most]), done)):
            yield page
            done += len(page)
        return
    last = read(reader.last_id) if last is None else last
    for source in (reader.imports, reader.evaluations) if imported else (reader.evaluations,):
        after = 0
        while page := [one for one in read(partial(_page, source, after)) if one.id <= last]:
            yield page
            after = page[-1].id


def _page(
    source: Callable[..., Iterable[Evaluation]], after: int, db: sqlite3.Connection
) -> list[Evaluation]:
    page, points = [], 0
    for one in source(db, after, _PAGE):
        if dict in map(type, one.outputs.values()):
            points += sum(value["points"] for value in one.outputs.values() if curves.is_reference(value))
            page.append(reader.with_curves(db, one))
        else:
            page.append(one)
        if points >= _POINTS:
            break
    return page


def with_lists(one: Evaluation) -> Evaluation:
    """With a list in place of each array, and None where that is not finite."""
    has_curves = np.ndarray in map(type, one.outputs.values())
    return replace(one, outputs=curves.as_lists(one.outputs)) if has_curves else one


class Table:
    """A parameter or an output whose name is taken has its column as `parameters.NAME` or `outputs.NAME`."""

    def __init__(self, read: Read, *, imported: bool) -> None:
        self._read, self._imported = read, imported
        self.campaign = campaign = read(stored_campaign)
        self._last, running = read(lambda db: (reader.last_id(db), reader.running(db)))
        self.edited = any(run.excluded != "{}" for run in read(reader.runs)) or (
            bool(running) and read(reader.status).edition > 1
        )
        """Whether some rows may not fit today's parameters."""
        # These are given as they were: once ended, they might have an output that has no column.
        self._running = {evaluation.id: evaluation for evaluation in running}
        names = dict.fromkeys(campaign.outputs or ([] if campaign.evaluator.names_its_outputs else ["value"]))
        mark = scans.Bookmark(last=self._last)
        if campaign.conditions:  # The results show which outputs differ by condition.
            names = {}
        while campaign.evaluator.names_its_outputs or campaign.conditions:
            found, mark = read(partial(scans.output_names, mark=mark))
            names |= dict.fromkeys(found)
            if mark.done:
                break
        self._parameters = list(campaign.parameters)
        self._outputs = [name for name in names if not name == campaign.goal.label == "value"]
        own = {*LEADING, *TRAILING}
        self.parameter_columns = [f"parameters.{n}" if n in own else n for n in self._parameters]
        taken = own | {*self._parameters}
        outputs = [
            f"outputs.{n}" if n in taken or n.startswith(("parameters.", "outputs.")) else n
            for n in self._outputs
        ]
        self._objectives = [
            text for text in campaign.goal.objectives if text not in {*names, *self._parameters}
        ]
        """Those that have no column yet."""
        objectives = [f"objectives.{text}" if text in own else text for text in self._objectives]
        self.columns = [*LEADING, *self.parameter_columns, *outputs, *objectives, *TRAILING]

    def pages(self, only: Sequence[int] | None = None) -> Iterator[list[list[Any]]]:
        for page in pages(self._read, imported=self._imported, last=self._last, only=only):
            yield [self._row(self._running.get(one.id, one)) for one in page]

    def _row(self, e: Evaluation) -> list[Any]:
        return [
            *(e.id, e.run, e.status, e.value, e.feasible, e.violation),
            *map(e.parameters.get, self._parameters),
            *map(e.outputs.get, self._outputs),
            *(map((e.objectives or {}).get, self._objectives) if self._objectives else ()),
            *(e.seconds, e.started, e.host, e.error),
        ]


def as_arrays(table: Table) -> dict[str, NDArray[Any]]:
    """Numbers are floats, with NaN where there is none; integer parameters are integers; others objects."""
    types: dict[str, Any] = dict(_TYPES)
    for column, parameter in zip(table.parameter_columns, table.campaign.parameters.values(), strict=True):
        if isinstance(parameter, Range):
            types[column] = np.int64 if parameter.integer else float
        else:
            kinds = set(map(type, parameter.choices if isinstance(parameter, Choice) else [parameter]))
            types[column] = bool if kinds == {bool} else float if kinds <= {int, float} else object
    if table.edited:  # A value from before an edit may be of another kind, or missing.
        types = {column: kind for column, kind in types.items() if column not in table.parameter_columns}
    pieces = {column: [np.empty(0, types.get(column, float))] for column in table.columns}
    for page in table.pages():
        for column, cells in zip(table.columns, zip(*page, strict=True), strict=True):
            pieces[column].append(_array(cells, types.get(column)))
    arrays = {column: _joined(pieces.pop(column)) for column in table.columns}
    arrays["started"] = (arrays["started"] * 1e6).astype("datetime64[us]")
    return arrays


def _joined(pieces: list[NDArray[Any]]) -> NDArray[Any]:
    """Among objects, None is what is missing, also where a page had nothing else."""
    if any(piece.dtype == object for piece in pieces):
        pieces = [np.where(np.isnan(p), np.array(None), p) if p.dtype == float else p for p in pieces]
    return np.concatenate(pieces)


def _array(cells: Sequence[Any], kind: Any) -> NDArray[Any]:
    if kind is None:
        kind = float if set(map(type, cells)) <= {float, int, bool, type(None)} else object
    if kind is object:  # Equal texts share one object, which counts when there are millions.
        shared: dict[str, str] = {}
        cells = [c.copy() if type(c) is np.ndarray else c for c in cells]  # The log's are read-only.
        return np.fromiter(
            (shared.setdefault(c, c) if type(c) is str else c for c in cells), object, len(cells)
        )
    return np.array(cells, kind)
