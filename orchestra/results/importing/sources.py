"""The rows of a CSV file, a JSON Lines file or a log, as cells that are yet to be interpreted."""

import csv
import io
import itertools
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from orchestra.campaign.parameters import Range
from orchestra.errors import InputError
from orchestra.formats.decimal_marks import marks_in
from orchestra.formats.decoding import decode
from orchestra.log.connections import read
from orchestra.log.editions import stored_campaign
from orchestra.results.exporting.table import pages
from orchestra.results.importing.headings import OWN, Layout, Vocabulary
from orchestra.wording import suggest

_DELIMITERS = ",;\t| "
_TITLE_ROWS = 200
_NUMBER_LIKE = re.compile(r"(?<![\w^*])(?!1/)\d")
"""A digit that is no part of a unit such as m^2, mm2 or 1/s."""
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


class Row(NamedTuple):
    place: str
    layout: Layout
    cells: Sequence[Any]


@dataclass(frozen=True)
class Source:
    rows: Iterable[Row]
    is_log: bool = False
    is_csv: bool = False
    marks: Mapping[int, str] = field(default_factory=dict)
    """The decimal mark of each column, where the file shows it."""
    usual_mark: str | None = "."


def open_source(path: Path, vocabulary: Vocabulary) -> Source:
    """The content, not the name, tells what kind of file it is."""
    try:
        with path.open("rb") as file:
            head = file.read(16)
            content = b"" if head == b"SQLite format 3\0" else head + file.read()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    if head and not content:
        return Source(_log_rows(path, vocabulary), is_log=True)
    if head.startswith(_WORKBOOKS):
        raise InputError(f"{path}: this is a workbook or an archive; save the sheet as CSV, and import that")
    text = decode(content)
    if "\0" in text:
        raise InputError(f"{path}: this is not text; give CSV, JSON Lines or an Orchestra log")
    if re.match(r"\s*(\[\s*)?\{", text) or path.suffix.lower() in (".jsonl", ".ndjson", ".json"):
        return Source(_mapped(path, _json_objects(path, text), vocabulary))
    return _csv(path, text, vocabulary)


def _check(place: str, layout: Layout, vocabulary: Vocabulary) -> None:
    for name in layout.twice:
        raise InputError(f"{place}: two columns are named {name}; remove or rename one")
    for name in layout.foreign:
        cause = f"{name} is no parameter of this campaign, and the results may depend on it"
        raise InputError(f"{place}: {cause}; add it to [parameters], as a constant if need be")
    for name in vocabulary.campaign.space.names:
        if name not in layout.parameters:
            raise InputError(f"{place}: the parameter {name} is missing; {_remedy(name, layout)}")


def _remedy(name: str, layout: Layout) -> str:
    near = suggest(name, layout.extras)
    found = near.removeprefix("did you mean ").removesuffix("?")
    return f"if it is {found}, rename that" if found != near else "add it under that name"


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


def _json_objects(path: Path, text: str) -> Iterator[tuple[str, Any]]:
    """One object to a line, spread over lines, or all in one list."""
    decoder, gap, position, line = json.JSONDecoder(), re.compile(r"\s*"), 0, 1
    while (start := gap.match(text, position).end()) < len(text):  # type: ignore[union-attr]
        line += text.count("\n", position, start)
        try:
            content, position = decoder.raw_decode(text, start)
        except (ValueError, RecursionError) as error:
            cause = getattr(error, "msg", "too large or too deeply nested")
            line = getattr(error, "lineno", line) if text[start] == "[" else line
            raise InputError(f"{path}: line {line}: not valid JSON ({cause}); correct or remove it") from None
        if isinstance(content, list):
            yield from ((f"line {line}, item {number}", item) for number, item in enumerate(content, 1))
        else:
            yield f"line {line}", content
        line += text.count("\n", start, position)


def _mapped(path: Path, objects: Iterable[tuple[str, Any]], vocabulary: Vocabulary) -> Iterator[Row]:
    layout_of = lru_cache(maxsize=64)(vocabulary.layout)
    for place, content in objects:
        if not isinstance(content, dict):
            raise InputError(f'{path}: {place}: not a JSON object; write each result as {{"name": value, …}}')
        cells: dict[str, Any] = {}
        for key, value in content.items():
            if key == "model" and isinstance(content.get("outputs"), dict):
                continue  # The version in the log that it was exported from.
            nested = key in ("parameters", "outputs") and isinstance(value, dict)
            # Beside an object of outputs, `error` is the evaluation's own, even if an output is named so.
            key = f"evaluation.{key}" if key in OWN and isinstance(content.get("outputs"), dict) else key
            cells |= {f"{key}.{name}": item for name, item in value.items()} if nested else {key: value}
        layout = layout_of(tuple(cells))
        _check(f"{path}: {place}", layout, vocabulary)
        yield Row(place, layout, list(cells.values()))


def _records(text: str, delimiter: str) -> Iterator[list[str]]:
    lines: Iterable[str] = io.StringIO(text)
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _header(path: Path, text: str, vocabulary: Vocabulary) -> tuple[str, int, list[str], Layout]:
    """The delimiter, and the first row that names the most parameters and outputs."""
    best, most = None, 0
    for delimiter in _DELIMITERS:
        try:
            for number, cells in enumerate(itertools.islice(_records(text, delimiter), _TITLE_ROWS), 1):
                layout = vocabulary.layout(cells)
                if (named := 2 * len(layout.parameters) + len(layout.outputs)) > most:
                    best, most = (delimiter, number, cells, layout), named
                if layout.parameters.keys() >= {*vocabulary.campaign.space.names} and not vocabulary.lacking(
                    layout.outputs
                ):
                    return delimiter, number, cells, layout
        except csv.Error:
            continue
    if best is None:
        names = ", ".join([*vocabulary.campaign.space.names, *vocabulary.lacking(())][:30])
        raise InputError(f"{path}: no row names the columns; begin with one that has {names}")
    return best


def _csv(path: Path, text: str, vocabulary: Vocabulary) -> Source:
    delimiter, first, headings, layout = _header(path, text, vocabulary)
    _check(f"{path}: row {first}", layout, vocabulary)
    for name in vocabulary.lacking(layout.outputs):
        raise InputError(f"{path}: row {first}: the output {name} is missing; {_remedy(name, layout)}")
    width = max(index for index, heading in enumerate(headings, 1) if heading.strip())
    numeric = any(isinstance(axis, Range) for axis in vocabulary.campaign.space.free.values())
    rows, number = [], first
    try:
        for number, cells in enumerate(itertools.islice(_records(text, delimiter), first, None), first + 1):
            filled = [cell for cell in cells if cell.strip()]
            remark = len(filled) == 1 and cells[0].startswith("# ")
            units = number == first + 1 and numeric and not any(map(_NUMBER_LIKE.search, cells))
            if not filled or remark or units or cells == headings:
                continue
            if any(cell.strip() for cell in cells[width:]):
                cause = f"it has {len(cells)} cells, but row {first} names {width} columns"
                remedy = "put quotes around a cell that holds the delimiter, such as a decimal comma"
                raise InputError(f"{path}: row {number}: {cause}; {remedy}")
            if any("\n" in cell and cell.count(delimiter) >= width - 1 for cell in cells):
                raise csv.Error("a quotation mark is not closed")
            rows.append(Row(f"row {number}", layout, cells + [""] * (width - len(cells))))
    except csv.Error as error:
        raise InputError(f"{path}: row {number}: {error}; check the quotation marks from there on") from None

    # A column's own numbers decide its decimal mark; failing that, those of all the columns in use do.
    used = [*layout.parameters.values(), *layout.outputs.values()]
    shown = {i: marks_in({row.cells[i] for row in rows}) for i in range(width)}
    overall = set().union(*(shown[i] for i in used))
    marks = {i: min(found) for i in shown if len(found := shown[i] or overall) == 1}
    return Source(rows, is_csv=True, marks=marks, usual_mark=None if delimiter == ";" else ".")
