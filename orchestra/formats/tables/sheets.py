"""A file that is one table, as people save it: text with any delimiter, or a sheet of a workbook.

Nothing but titles, units and remarks stands beside its rows, so any other line is an error.
"""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import islice
from pathlib import Path

from orchestra.formats import decimal_marks, text
from orchestra.formats.errors import FormatError
from orchestra.formats.tables import headings, workbooks
from orchestra.formats.tables.lines import BLANKS, NUMBER, TAB, WORD, Line, filled, kind, split
from orchestra.formats.tables.workbooks import Cell

Rating = Callable[[list[str]], tuple[bool, int]]
"""For a row that may be the heading: whether it has all the names that are needed, and how many in all."""

_DELIMITERS = (",", ";", TAB, "|", BLANKS)
TITLE_ROWS = 200
_TITLE_CHARACTERS = 1 << 20
_MAX_CELL = 1 << 25
"""It holds the longest curve."""
_NUMBER_LIKE = re.compile(r"(?<![\w^*])(?!1/)\d")
"""A digit that is no part of a unit such as m^2, mm2 or 1/s."""
_RULE = re.compile(r"(?=.*(?:[-=_]{3}|:-|-:))[-=_+|:\s]+")


def lines_of(path: Path) -> Iterator[str]:
    rest = ""
    for piece in text.pieces(path):
        *whole, rest = (rest + piece).split("\n")
        yield from whole
    if rest:
        yield rest


def _records(path: Path, delimiter: str | None, name: str | None) -> Iterator[list[Cell]]:
    """Between blanks, a record is the whole line: how to split it depends on the heading."""
    if delimiter is None:
        yield from workbooks.rows(path, name or "")
    elif delimiter == BLANKS:
        yield from (list[Cell]([line]) for line in lines_of(path))
    else:
        csv.field_size_limit(max(csv.field_size_limit(), _MAX_CELL))
        lines = (f"{line}\n" for line in lines_of(path))
        yield from map(list[Cell], csv.reader(lines, delimiter=delimiter, skipinitialspace=True))


class Sheet:
    def __init__(
        self,
        path: Path,
        delimiter: str | None,
        name: str | None,
        first: int,
        names: list[str],
        *,
        has_heading: bool = True,
    ) -> None:
        self._path, self._name, self._first = path, name, first
        self._has_heading = has_heading
        self.delimiter = delimiter
        """None for a workbook."""
        self.names = names[: filled([name.strip() for name in names])]
        self.in_use: Sequence[int] = range(len(self.names))
        """The columns that decide the decimal mark of one whose own numbers do not show it."""
        self.has_numbers = True
        """Whether each row has a number, so that a first one without is a row of units."""
        self.has_gaps = False
        """Whether a row may have nothing but NaN or the like, and then is no row of units."""
        self.empty_row: int | None = None
        """The first empty row or rule that was passed over between two rows."""

    def place(self, number: int | None = None) -> str:
        """Of a row, or else of the heading."""
        return ("" if self._name is None else f"sheet {self._name!r}, ") + f"row {number or self._first}"

    def rows(self) -> Iterator[tuple[int, list[Cell]]]:
        """Each row's number, and a cell for each name."""
        width = len(self.names)
        for number, cells in self._unchecked():
            extra = any(str(cell).strip() for cell in cells[width:])
            # Between blanks, an empty cell moves the others. Only text, such as a note, may be left off.
            moved = self.delimiter == BLANKS and len(cells) < min(width, self._last_with_numbers)
            if (extra and self.delimiter is not None) or moved:
                self.refuse_remark(number, cells)
                verb = "names" if self._has_heading else "has"
                cause = f"it has {len(cells)} cells, but {self.place()} {verb} {width} columns"
                remedy = "put quotes around a cell that holds the delimiter, such as a decimal comma"
                remedy = 'any of them may be the empty one; write NaN or "" there' if moved else remedy
                raise FormatError(f"{self.place(number)}: {cause}; {remedy}")
            yield number, cells[:width] + [""] * (width - len(cells))

    def refuse_remark(self, number: int, cells: list[Cell]) -> None:
        """For a row that cannot be read: if it looks like a comment or a footer, say that instead."""
        texts = list(_texts(cells))
        row = " ".join(texts)
        is_marked = Line(row, number).is_comment
        is_text = len(row.split()) > 1 or len(texts) == 1 < len(self.names)
        is_text = is_text and bool(str(cells[0]).strip()) and all(kind(one) == WORD for one in texts)
        if is_marked or (is_text and not any(map(str.isdigit, row))):
            cause = "looks like a comment" if is_marked else "is text, not a row of numbers"
            remedy = "remove the row, or begin it with `# ` (with the blank)"
            raise FormatError(f"{self.place(number)}: {row!r:.60} {cause}; {remedy}") from None

    def _unchecked(self) -> Iterator[tuple[int, list[Cell]]]:
        records = _records(self._path, self.delimiter, self._name)
        number, begun, heading = self._first - 1, not self._has_heading, None
        has_rows, empty = False, None
        try:
            for number, record in enumerate(islice(records, self._first - 1, None), self._first):
                heading = record if heading is None and self._has_heading else heading
                if record == heading or self._is_remark(record):
                    continue
                if _is_empty(record):
                    empty = empty or (number if has_rows else None)
                    continue
                cells = self._split(str(record[0])) if self.delimiter == BLANKS else record
                units = (
                    self.has_numbers and not begun and number <= self._first + 2 and self._are_units(cells)
                )
                begun = True
                if self.delimiter and any(
                    _swallowed_rows(str(c), self.delimiter, len(self.names)) for c in cells
                ):
                    raise csv.Error("a quotation mark is not closed")
                if not units:
                    has_rows, self.empty_row = True, self.empty_row or empty
                    yield number, cells
        except csv.Error as error:
            raise FormatError(
                f"{self.place(number)}: {error}; check the quotation marks from there on"
            ) from None

    def _is_remark(self, record: list[Cell]) -> bool:
        cells = _texts(record)
        return next(cells, "").startswith("# ") and (self.has_gaps or not any(cells))

    def _are_units(self, cells: list[Cell]) -> bool:
        if not self.has_gaps:
            return _has_no_number(cells)
        texts = [str(cell).strip() for cell in cells]
        has_words = any(kind(text) == WORD for index, text in enumerate(texts) if index in self.in_use)
        is_blank = any(texts) and not any(
            texts[index].strip("-–") for index in self.in_use if index < len(texts)
        )
        return _has_no_number(cells) and (
            has_words or (is_blank and headings.are_units(list(filter(None, texts))))
        )

    def _split(self, row: str) -> list[Cell]:
        words = split(row, BLANKS)
        if len(words) <= len(self.names) or '"' in row:
            return list(words)
        wide = next(Line(row, 0).splits(BLANKS, long_labels=True))  # Where a choice has several words.
        return list(wide if len(wide) == len(self.names) else words)

    @cached_property
    def _last_with_numbers(self) -> int:
        """Counted from 1, among the rows that have every cell."""
        last = None
        for _, cells in self._unchecked():
            if len(cells) == len(self.names):
                numbers = (i for i in range(len(cells), last or 0, -1) if kind(str(cells[i - 1])) == NUMBER)
                if (last := next(numbers, last or 0)) == len(cells):
                    break
        return len(self.names) if last is None else last

    @cached_property
    def _marks(self) -> list[str | None]:
        """Each column's decimal mark, where the file shows it."""
        shown: list[set[str]] = [set() for _ in self.names]
        for _, cells in self.rows():
            for marks, cell in zip(shown, cells, strict=True):
                if isinstance(cell, str) and (
                    ("," in cell and marks != {","}) or ("." in cell and marks != {"."})
                ):
                    marks |= decimal_marks.marks_in([cell])
        overall = set[str]().union(*(shown[index] for index in self.in_use))
        return [min(found) if len(found := marks or overall) == 1 else None for marks in shown]

    def number(self, cell: Cell, index: int) -> float:
        """The number in a cell of that column. NaN stands for a text that says there is none."""
        if not isinstance(cell, str):
            return float(cell)
        usual = None if self.delimiter == ";" else "."
        return decimal_marks.number(cell, lambda: self._marks[index], usual)


def _texts(record: list[Cell]) -> Iterator[str]:
    return (text for cell in record if (text := str(cell).strip()))


def _is_empty(record: list[Cell]) -> bool:
    """A rule is empty too."""
    return next(_texts(record), "-")[0] in "-=_+:" and all(map(_RULE.fullmatch, _texts(record)))


def _has_no_number(cells: list[Cell]) -> bool:
    return not any(_NUMBER_LIKE.search(str(cell)) for cell in cells)


def _swallowed_rows(cell: str, delimiter: str, width: int) -> bool:
    return "\n" in cell and cell.count(delimiter) >= width - 1


def sheets_of(path: Path, name: str | None) -> Sequence[str | None]:
    """The sheets to look at: the one with this name, or else all. A text file is the one sheet None."""
    with path.open("rb") as file:
        is_workbook = workbooks.is_workbook(file.read(8))
    if not is_workbook:
        if name is not None:
            raise FormatError(
                f"it is not a workbook, so it has no sheet {name!r}; leave out the sheet's name"
            )
        return [None]
    names = workbooks.sheet_names(path)
    if name is not None and name not in names:
        raise FormatError(f"it has no sheet {name!r}; use one of {', '.join(names)}")
    return names if name is None else [name]


def open_sheet(path: Path, rate: Rating, name: str | None = None) -> Sheet | None:
    """The table under the first row that has the most of the wanted names, if any has one.

    `name` chooses among the sheets of a workbook.
    """
    names, found = sheets_of(path, name), []
    if names == [None]:
        for delimiter in _DELIMITERS:
            found.append(_heading(path, delimiter, None, rate))
            if found[-1][0][0]:
                break
        return max(found, key=lambda one: one[0])[1]
    found = [_heading(path, None, one, rate) for one in names]
    if len(complete := [repr(one) for one, (rating, _) in zip(names, found, strict=True) if rating[0]]) > 1:
        raise FormatError(f"the sheets {' and '.join(complete)} each have the columns; name the sheet")
    return max(found, key=lambda one: one[0], default=((False, 0), None))[1]


def _heading(
    path: Path, delimiter: str | None, name: str | None, rate: Rating
) -> tuple[tuple[bool, int], Sheet | None]:
    best: tuple[tuple[bool, int], Sheet | None] = (False, 0), None
    records: list[list[str]] = []
    size = 0
    try:
        for record in islice(_records(path, delimiter, name), TITLE_ROWS):
            records.append(list(map(str, record)))
            if (size := size + sum(map(len, records[-1]))) > _TITLE_CHARACTERS:
                break
    except csv.Error:
        pass  # It is another delimiter, or the rows will report it.
    was_remark = False
    for number, names in enumerate(records, 1):
        if delimiter == BLANKS:
            names = _between_blanks(names[0], (row[0] for row in records[number:]), rate)
        if best[0][0] and any(kind(one.strip()[:100]) == NUMBER for one in names):
            break
        # A title may have the names too, as `volts against time` does. The heading is nearer to the rows.
        is_remark = "".join(records[number - 1]).lstrip().startswith("#")
        rating = rate(names)
        if (rating[0] and (was_remark or not is_remark)) if best[0][0] else rating > best[0]:
            best = rating, Sheet(path, delimiter, name, number, names)
            was_remark = is_remark
    return best


def _between_blanks(heading: str, below: Iterator[str], rate: Rating) -> list[str]:
    """The reading of a heading that has the wanted names, and as many as the first row has cells."""
    line = headings.without_introduction(Line(heading[:100_000].replace("\t", "  "), 0))
    row = next((cells for one in below if NUMBER in map(kind, cells := split(one, BLANKS))), [])
    options = [*headings.readings(line), heading.split()]
    return max(options, key=lambda names: (rate(names), len(names) == len(row)))
