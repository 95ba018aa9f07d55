"""A column of a table, whether commas, semicolons, tabs, bars or blanks separate it from the next."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator

from orchestra.evaluators.outputs.picks import Found, Pick
from orchestra.formats.errors import FormatError
from orchestra.formats.numbers import looks_numeric
from orchestra.formats.text import OVERLAP, Window

_COMMENTS = ("#", "%", "!", "//")
_MISSING = re.compile(r"#(?:N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?)|n/?a|null|none", re.IGNORECASE)
_QUOTED = re.compile(r'"[^"]*"')
_TWO_NUMBERS = re.compile(r"[0-9.]\s+[-+.]?[0-9][^:]*$")
_DECIMAL_COMMA = re.compile(r"[-+]?[0-9]*,[0-9]+(?:[EeDd][-+]?[0-9]+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")


def cells(line: str) -> list[str]:
    bare = _QUOTED.sub("", line) if '"' in line else line
    for delimiter in (";", "\t", "|", ","):
        if delimiter not in bare:
            continue
        parts = _split(line.strip("|") if delimiter == "|" else line, delimiter)
        # In `1,5 2,5` the commas are no delimiters, and tabs may only be there to line things up.
        if not any(_TWO_NUMBERS.search(part) and looks_numeric(part) for part in parts):
            parts = [part for part in parts if part] if delimiter == "\t" else parts
            return parts if delimiter == "," else [_with_point(part) for part in parts]
    return _split(line.replace("\t", " "), " ") if '"' in line else line.split()


def _split(line: str, delimiter: str) -> list[str]:
    try:
        parts = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        parts = line.split(delimiter)
    return [part.strip() for part in parts]


def _with_point(cell: str) -> str:
    """Where commas separate nothing, `1,5` is one and a half. `1,500` stays ambiguous."""
    decimal = "," in cell and _DECIMAL_COMMA.fullmatch(cell) and not _THOUSANDS.fullmatch(cell)
    return cell.replace(",", ".") if decimal else cell


def _lines(windows: Iterable[Window], tick: Callable[[Window], object]) -> Iterator[tuple[str, Window, int]]:
    for window in windows:
        position = window.begin
        for number, line in enumerate(window.text[window.begin : window.end].split("\n")):
            if len(line) >= OVERLAP:
                raise FormatError("a line is longer than the limit of a million characters")
            if not number % 500:
                tick(window)
            if stripped := line.strip():
                yield stripped, window, position
            position += len(line) + 1


class _Rows:
    """Once a table has begun, a row that is short or holds no number is a fault, not something to skip."""

    def __init__(self, rule: Callable[[], Pick]) -> None:
        self.pick, self.width = rule(), 0

    def add(self, row: list[str], index: int, heading: int, window: Window, position: int) -> None:
        cell = row[index] if -len(row) <= index < len(row) else ""
        if not self.width and not looks_numeric(cell):
            return
        found: Found = cell
        filled = len(row) - (row[-1] == "")
        if len(row) < self.width or (heading and not filled <= heading <= len(row)):
            found = FormatError(f"a row has {len(row)} columns where the table has {heading or self.width}")
        self.width = max(self.width, filled)
        self.pick.add(found, window, position)


def pick_column(
    column: int | str, windows: Iterable[Window], rule: Callable[[], Pick], tick: Callable[[Window], object]
) -> Pick:
    """The rows are the lines that start with a number; if there are none, those that start with a label."""
    numbered, labelled = _Rows(rule), _Rows(rule)
    index = None if isinstance(column, str) else column - (column > 0)
    heading, exact = 0, False
    doubt: tuple[FormatError, Window, int] | None = None
    for line, window, position in _lines(windows, tick):
        comment = line.startswith(_COMMENTS) and not _MISSING.match(line)
        begun = numbered.width or labelled.width
        if isinstance(column, str) and (column in line or not (begun or exact)) and not (comment and begun):
            names = _headings(line)
            alike = [i for i, name in enumerate(names) if name.casefold() == column.casefold()]
            if column in names or (len(alike) == 1 and not (begun or exact)):
                exact = column in names
                index, heading, doubt = names.index(column) if exact else alike[0], len(names), None
                continue
        if index is None or comment or not any(row := cells(line)):
            continue
        if _is_numbered(row):
            if doubt:
                numbered.pick.add(*doubt)
                doubt = None
            numbered.add(row, index, heading, window, position)
            if numbered.pick.done:
                break
        elif row[0].strip("-=_*+ "):
            if len(row) == (numbered.width or heading) > 1 and all(map(looks_numeric, row[1:])):
                # Below the last row this is a total or a footer. Among the rows, it could be one of them.
                doubt = (
                    FormatError(f"a row starts with {row[0][:40]!r} instead of a number"),
                    window,
                    position,
                )
            if len(row) == (labelled.width or heading or len(row)):
                labelled.add(row, index, heading, window, position)
    if index is None:
        raise FormatError(f"no column is headed {column!r}")
    return numbered.pick if numbered.pick.count else labelled.pick


def _headings(line: str) -> list[str]:
    names = cells(line.lstrip("#%!/ \t"))
    while names and not names[-1]:
        names.pop()
    return names


def _is_numbered(row: list[str]) -> bool:
    """Asterisks or a mark for a missing value may start a row of numbers, but also a banner."""
    if row[0].startswith("**") or not looks_numeric(row[0]):
        rest = [cell for cell in row[1:] if cell.strip("*")]
        stands_in = row[0].startswith("**") or row[0] in ("", "-") or _MISSING.fullmatch(row[0])
        return bool(stands_in and rest) and all(map(looks_numeric, rest))
    return True
