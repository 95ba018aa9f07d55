"""Measurements: whole columns of numbers from a file that is one table, which may have no heading."""

import math
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import NamedTuple

from orchestra.formats.errors import FormatError
from orchestra.formats.numbers import is_gap
from orchestra.formats.sizes import MAX_POINTS
from orchestra.formats.tables import headings, workbooks
from orchestra.formats.tables.lines import ABSENT, NUMBER, WORD, Line, filled, kind, kinds, split
from orchestra.formats.tables.sheets import TITLE_ROWS, Sheet, lines_of, sheets_of
from orchestra.formats.tables.workbooks import Cell

_UNIT = re.compile(r"(.+?)\s*(?:(\([^()]*\)|\[[^\[\]]*\])|(?:/|,| in )\s*(.+))")
_SUMMARY = re.compile(
    r"\W*(?:(?:grand |sub)?totals?|sum|mean|average|avg|median|std|stdev|min|max)\W*", re.IGNORECASE
)


def _without_unit(heading: str) -> str:
    found = _UNIT.fullmatch(heading) if len(heading) < 200 else None
    is_unit = found and (found[2] or " / " in heading or headings.are_units([found[3]]))
    return found[1] if found and is_unit else heading


def columns_named(name: str, names: Sequence[str]) -> list[int]:
    """The places of the closest spelling. Case counts for more than a unit: `t` is `t (s)`, and not `T`."""
    name, whole = name.strip(), [one.strip() for one in names]
    bare = list(map(_without_unit, whole))

    def loosely(text: str) -> str:
        # A minus that the user wrote must be there: `-v` is not the column `v`.
        return headings.loosely(text.replace("-", "\0") if "-" in name else text)

    for spell in (str, loosely):
        for spellings in (whole, bare):
            places = [i for i, one in enumerate(spellings) if one and spell(one) == spell(name)]
            if places := [i for i in places if not headings.differs_in_meaning(name, spellings[i])]:
                return places
    return []


class _Row(NamedTuple):
    number: int
    delimiter: str | None
    cells: list[str]
    text: str = ""


def open_by_number(path: Path, columns: Collection[int], name: str | None) -> Sheet:
    """The table that begins at the first row with numbers in these columns, which count from 0."""
    found = []
    for one in sheets_of(path, name):
        if first := _first_row(_top(path, one), columns):
            width = max(len(first.cells), max(columns) + 1)
            names = [f"column {place + 1}" for place in range(width)]
            found.append((one, Sheet(path, first.delimiter, one, first.number, names, has_heading=False)))
    if len(found) > 1:
        both = " and ".join(repr(one) for one, _ in found)
        raise FormatError(f"the sheets {both} each have the columns; name the sheet")
    if not found:
        wanted = " and ".join(f"column {place + 1}" for place in sorted(columns))
        raise FormatError(f"no row has numbers in {wanted}; count the columns from 1, or give their headings")
    return found[0][1]


def _top(path: Path, sheet: str | None) -> Iterator[_Row]:
    """The first rows, without comments and empty ones."""
    if sheet is not None:
        for number, cells in enumerate(islice(workbooks.rows(path, sheet), TITLE_ROWS), 1):
            if filled(texts := [str(cell).strip() for cell in cells]):
                yield _Row(number, None, texts)
        return
    for number, text in enumerate(islice(lines_of(path), TITLE_ROWS), 1):
        line = Line(text[:100_000], number)
        if not (line.is_empty or line.is_comment or line.is_rule):
            yield _Row(number, line.delimiter, split(line.body, line.delimiter), line.body)


def _first_row(rows: Iterable[_Row], columns: Collection[int]) -> _Row | None:
    def fits(row: _Row) -> bool:
        found = kinds(row.cells)
        wide = row.delimiter is None or len(found) > max(columns)
        return wide and NUMBER in found and all(found[at : at + 1] != WORD for at in columns)

    for row, below in pairwise(chain(rows, [_Row(0, None, [""])])):
        if row.delimiter and below.delimiter and not fits(row) and fits(below):  # Text may hold a delimiter.
            row = row._replace(delimiter=below.delimiter, cells=split(row.text, below.delimiter))
        found, next_found = kinds(row.cells), kinds(below.cells)
        is_alike = (len(found), found[:1]) == (len(next_found), next_found[:1])
        if not fits(row):
            if not (NUMBER in found and len(found) == len(next_found) and fits(below)):
                continue
            if is_alike or found[0] != WORD:
                return row  # It is damaged, and reading it says how.
        is_labelled = found[:1] == WORD != next_found[:1]
        is_count = len(found[: filled(row.cells)]) == 1 < filled(below.cells) and row.cells[0].isdigit()
        if (is_labelled or is_count) and fits(below):
            cause = f"row {row.number} may be a title or the first measurement"
            raise FormatError(f"{cause}; remove it, or put a row of headings above the measurements")
        if found[:1] == WORD and below.number and not fits(below) and not (is_alike and NUMBER in next_found):
            continue  # A setting above the heading, as in `Rate,1000`.
        if max(columns) == 0 and row.delimiter == "," and all(map(_may_be_one_number, (row, below))):
            cause = f"row {row.number}: {','.join(row.cells)!r} may be one number or two"
            raise FormatError(f"{cause}; write decimal points, or separate the columns with semicolons")
        return row
    return None


def _may_be_one_number(row: _Row) -> bool:
    return not row.number or bool(re.fullmatch(r"[-+]?\d+(?:,\d+(?:[eE][-+]?\d+)?)?", ",".join(row.cells)))


def read_rows(sheet: Sheet, columns: Collection[int]) -> tuple[list[int], dict[int, list[float]]]:
    """Each row's number in the file, and these columns. A gap is NaN."""
    sheet.in_use, sheet.has_gaps = list(columns), True
    numbers: list[int] = []
    found: dict[int, list[float]] = {index: [] for index in columns}
    has_labels = False
    for number, cells in sheet.rows():
        is_summary = isinstance(cells[0], str) and 0 not in found and _SUMMARY.fullmatch(cells[0])
        has_labels = has_labels if numbers else bool(is_summary)
        if is_summary and not has_labels:
            cause = f"{cells[0]!r} may be a measurement or a summary of those above"
            raise FormatError(f"{sheet.place(number)}: {cause}; remove the row, or give it another label")
        numbers.append(number)
        if len(numbers) > MAX_POINTS:
            raise FormatError(f"it has more rows than the limit of {MAX_POINTS:,}; use fewer of them")
        for index, column in found.items():
            try:
                column.append(_number(sheet, cells[index], index))
            except FormatError as error:
                sheet.refuse_remark(number, cells)
                raise FormatError(f"{sheet.place(number)}: {sheet.names[index].strip()}: {error}") from None
    return numbers, found


def _number(sheet: Sheet, cell: Cell, index: int) -> float:
    if isinstance(cell, bool):
        raise FormatError(f"{cell} is not a number; write it in digits")
    if isinstance(cell, str) and (kind(cell.strip()) == ABSENT or is_gap(cell)):
        return math.nan
    return value if math.isfinite(value := sheet.number(cell, index)) else math.nan
