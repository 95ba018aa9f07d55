"""The rows of a table, a JSON Lines file or a log, as cells that are yet to be interpreted."""

import re
import shlex
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from orchestra.campaign.parameters import Range
from orchestra.errors import InputError
from orchestra.formats import decimal_marks
from orchestra.formats.errors import FormatError
from orchestra.formats.json_items import json_items
from orchestra.formats.tables.sheets import Sheet, open_sheet
from orchestra.formats.tables.workbooks import is_workbook
from orchestra.formats.text import pieces
from orchestra.log.connections import read
from orchestra.log.editions import stored_campaign
from orchestra.results.exporting.table import pages
from orchestra.results.importing.headings import OWN, Layout, Vocabulary
from orchestra.wording import suggest


class Row(NamedTuple):
    place: str
    layout: Layout
    cells: Sequence[Any]


@dataclass(frozen=True)
class Source:
    rows: Iterable[Row]
    is_log: bool = False
    sheet: Sheet | None = None

    @property
    def is_table(self) -> bool:
        return self.sheet is not None

    def number(self, text: str, index: int) -> float:
        return self.sheet.number(text, index) if self.sheet else decimal_marks.number(text)


def open_source(path: Path, content: Path, vocabulary: Vocabulary, sheet: str | None) -> Source:
    """What `content` holds, not its name, tells what kind of file it is. Messages call it `path`."""
    with content.open("rb") as file:
        head = file.read(16)
    if head == b"SQLite format 3\0":
        source = Source(_log_rows(content, vocabulary), is_log=True)
    elif not is_workbook(head) and _is_json(path, content):
        source = Source(_mapped(path, json_items(pieces(content)), vocabulary))
    else:
        return _table(path, content, vocabulary, sheet)
    if sheet is not None:
        raise InputError(f"{path}: it is not a workbook, so it has no sheet {sheet!r}; leave out --sheet")
    return source


def _is_json(path: Path, content: Path) -> bool:
    try:
        start = next(pieces(content), "")
    except FormatError as error:
        raise FormatError(f"{error}; give CSV, .xlsx, JSON Lines or an Orchestra log") from None
    return bool(re.match(r"\s*(\[\s*)?\{", start)) or path.suffix.lower() in (".jsonl", ".ndjson", ".json")


def _check(place: str, layout: Layout, vocabulary: Vocabulary) -> None:
    for name in layout.twice:
        raise InputError(f"{place}: two columns are named {name}; remove or rename one")
    for name in layout.foreign:
        cause = f"{name} is not a parameter of this campaign, and the results may depend on it"
        raise InputError(f"{place}: {cause}; add it to [parameters], as a constant if need be")
    for name in vocabulary.campaign.space.names:
        if name not in layout.parameters:
            raise InputError(f"{place}: the parameter {name} is missing; {_remedy(name, layout)}")


def _remedy(name: str, layout: Layout) -> str:
    near = suggest(name, layout.extras)
    if (found := near.removeprefix("did you mean ").removesuffix("?")) != near:
        return f"if it is {found}, add --column {shlex.quote(f'{name}={found[1:-1]}')}"
    return f"add it under that name, or give its heading with --column {name}=HEADING"


def _log_rows(path: Path, vocabulary: Vocabulary) -> Iterator[Row]:
    dropped = read(path, stored_campaign).space.constants.keys() - vocabulary.campaign.parameters.keys()
    objects = (
        (
            f"evaluation {one.id}",
            {
                "status": one.status,
                "seconds": one.seconds,
                "error": one.error,
                "parameters": {name: value for name, value in one.parameters.items() if name not in dropped},
                "outputs": one.outputs,
            },
        )
        for page in pages(partial(read, path), imported=True)
        for one in page
    )
    return _mapped(path, objects, vocabulary)


def _mapped(path: Path, objects: Iterable[tuple[str, Any]], vocabulary: Vocabulary) -> Iterator[Row]:
    layout_of = lru_cache(maxsize=64)(vocabulary.layout)
    unseen = dict(vocabulary.columns)
    for place, content in objects:
        if not isinstance(content, dict):
            raise InputError(f'{path}: {place}: not a JSON object; write each result as {{"name": value, …}}')
        cells: dict[str, Any] = {}
        for key, value in content.items():
            if key in ("model", "objectives") and isinstance(content.get("outputs"), dict):
                continue  # They are those of the log that it was exported from.
            nested = key in ("parameters", "outputs") and isinstance(value, dict)
            # Beside an object of outputs, `error` is the evaluation's own, even if an output is named so.
            key = f"evaluation.{key}" if key in OWN and isinstance(content.get("outputs"), dict) else key
            cells |= {f"{key}.{name}": item for name, item in value.items()} if nested else {key: value}
        layout = layout_of(tuple(cells))
        _check(f"{path}: {place}", layout, vocabulary)
        unseen = {name: heading for name, heading in unseen.items() if name not in layout}
        yield Row(place, layout, list(cells.values()))
    for name, heading in unseen.items():
        raise InputError(f"{path}: no result has {heading!r}; correct --column {name}={heading}")


def _table(path: Path, content: Path, vocabulary: Vocabulary, name: str | None) -> Source:
    space = vocabulary.campaign.space

    def rate(headings: list[str]) -> tuple[bool, int]:
        layout = vocabulary.layout(headings)
        complete = layout.parameters.keys() >= {*space.names} and not vocabulary.lacking(layout.outputs)
        return complete, 2 * len(layout.parameters) + len(layout.outputs)

    if (sheet := open_sheet(content, rate, name)) is None:
        names = ", ".join([*space.names, *vocabulary.lacking(())][:30])
        remedy = f"begin with one that has {names}, or give each name's heading with --column NAME=HEADING"
        raise InputError(f"{path}: no row names the columns; {remedy}")
    layout, place = vocabulary.layout(sheet.names), f"{path}: {sheet.place()}"
    for mapped, heading in vocabulary.columns.items():
        if mapped not in layout:
            raise InputError(f"{place}: no column is headed {heading!r}; {suggest(heading, sheet.names)}")
    _check(place, layout, vocabulary)
    for output in vocabulary.lacking(layout.outputs):
        raise InputError(f"{place}: the output {output} is missing; {_remedy(output, layout)}")
    sheet.in_use = [*layout.parameters.values(), *layout.outputs.values()]
    sheet.has_numbers = any(isinstance(axis, Range) for axis in space.free.values())
    return Source((Row(sheet.place(number), layout, cells) for number, cells in sheet.rows()), sheet=sheet)
