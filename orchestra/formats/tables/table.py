"""One table: the shape of its rows, and whether a line is one of them."""

import re
from collections import deque
from collections.abc import Sequence
from enum import Enum, auto
from itertools import pairwise
from math import isclose
from typing import Protocol, TypeVar

from orchestra.formats import decimal_marks
from orchestra.formats.errors import FormatError
from orchestra.formats.numbers import parse_number, says_no_value
from orchestra.formats.tables.lines import (
    ABSENT,
    BLANKS,
    MIXED,
    NUMBER,
    TAB,
    TABS,
    WORD,
    Line,
    filled,
    is_label,
    kind,
    kinds,
    split,
    split_at_wide_gaps,
)

_SUMMARY = re.compile(
    r"\W*(?:(?:grand |sub)?totals?|sum|mean|average|avg|elapsed|(?:over)?all$)(?![\w-])", re.IGNORECASE
)
_FOOTER = re.compile(
    r"\W*(?:min|max|rms|std|median|final|best|result|time|cpu|wall|end)\w{0,4}|.*[:=]$", re.IGNORECASE
)
_CLOSING = re.compile(r"\W*(?:done|end|eof|ok|stop|bye|exit|success|normal|\w{3,}(?:ed|ing))", re.I)
_LONE_UNIT = re.compile(r"\S [(\[][^\s()\[\]]*[)\]](?!\S)")
_DIGITS_AS_ZERO = str.maketrans("123456789", "0" * 9)
_NO_DIGITS = str.maketrans("", "", "0123456789+-eE")
_NO_NUMBERS = {
    BLANKS: str.maketrans("", "", "0123456789+-eE. \t"),
    ",": str.maketrans("", "", "0123456789+-eE."),
}
_MAX_PATTERNS = 1000


class Collector(Protocol):
    """Takes a column's cells in order. An error stands for a row that cannot be trusted."""

    count: int
    done: bool

    def begin(self, heading: str) -> None:
        """The cells that follow stand under this heading."""

    def add_cell(self, found: str | FormatError, text: str, number: int) -> None:
        """`text` and `number` are those of the cell's line."""


C = TypeVar("C", bound=Collector)


class Course(Enum):
    """How a row's first cell goes on from those before. It is evidence of whether the table does."""

    EXACT = auto()
    NEAR = auto()
    BACK = auto()
    UNKNOWN = auto()


class Marks:
    """The decimal marks of a table whose cells are not separated by blanks."""

    def __init__(self) -> None:
        self.shown: set[str] = set()
        self.came_too_early = False
        """Whether a cell such as `1,500` came before any other had shown the mark."""

    def note(self, cells: list[str]) -> None:
        self.shown |= decimal_marks.marks_in(cell for cell in cells if "," in cell or "." in cell)

    def with_point(self, cell: str) -> str:
        """`1,5` is one and a half. What `1,500` and `1.500` are depends on the other cells."""
        if "," not in cell and "." in self.shown:
            return cell
        found = decimal_marks.readings(cell)
        if len(found) == 2 and self.shown != {","}:
            self.came_too_early |= not self.shown
            return cell
        return repr(found.get(",", found.get("."))) if found else cell


class Table:
    def __init__(self, first: Line, delimiter: str, cells: list[str], heading: Line | None) -> None:
        self.first, self.delimiter, self.heading = first, delimiter, heading
        self.width, self.kinds = len(cells), kinds(cells)
        self._note_label(cells[0])
        self.has_long_labels = heading is not None
        """Whether a label may have several words. With no heading to go by, each word is a column."""
        self.caption: Line | None = None
        self.titles: set[str] = set()
        """The wording of the lines above it. Where that comes again, so does the table."""
        self.is_block = False
        """Whether its first two rows adjoin and are each a label and several numbers."""
        self.has_inner_rules = self.has_empty_labels = False
        self.rows = self.refused = 0
        self.index: int | None = None
        self.twins: list[int] = []
        """Other columns with the same name as the one at `index`."""
        self.collector: Collector | None = None
        self.doubt: FormatError | None = None
        """Why no row from here on can be trusted."""
        self._firsts: deque[str] = deque(maxlen=4)
        self.marks = Marks()
        self._patterns: dict[str, int] = {}
        """What is left of sound rows without their numbers, and into how many parts each splits."""

    def _note_label(self, cell: str) -> None:
        """One label in the first column makes labels of the numbers there."""
        if is_label(cell) and (self.heading or self.kinds[0] != NUMBER):
            self.kinds = WORD + self.kinds[1:]

    def __str__(self) -> str:
        above = self.heading or self.caption
        return f"the table under {above}" if above else f"the table at {self.first}"

    @property
    def is_labelled(self) -> bool:
        return self.kinds[0] == WORD

    @property
    def may_be_labelled(self) -> bool:
        """One whole number, such as `747`, does not show that the first column holds no labels."""
        undecided = self.heading is not None and self.rows < 2 and self.first.cells[0].isdigit()
        return self.is_labelled or (undecided and self.first.cells[0] not in ("0", "1"))

    @property
    def last_label(self) -> str:
        return self._firsts[-1] if self._firsts else ""

    @property
    def is_loose(self) -> bool:
        """Whether it has no heading and is largely words, so that it may be only a simulator's messages."""
        return not (self.heading or self.is_block) and (self.is_labelled or is_wordy(self.kinds))

    def cells(self, line: Line) -> list[str] | None:
        """The line's cells, if it has as many as a row."""
        cells: list[str] = []
        for cells in line.splits(self.delimiter, self.has_long_labels):
            if filled(cells) <= self.width <= len(cells):
                return None if self.label_hides_a_gap(line, cells) else cells[: self.width]
        cells = line.cells
        remark = kinds(cells[self.width :]) == WORD and line.kinds[:-1] == self.kinds == NUMBER * self.width
        return cells[:-1] if remark and self.width > 1 and self.delimiter in (BLANKS, TAB) else None

    def label_hides_a_gap(self, line: Line, cells: list[str]) -> bool:
        """Whether more words of a label make up for an empty cell, or for the units in the heading."""
        if self.delimiter != BLANKS or not self.heading or len(cells) < 2 or kind(cells[0]) == NUMBER:
            return False
        heading = self.heading.body.expandtabs()
        if len(heading.split()) == self.width and _LONE_UNIT.search(heading) and is_label(cells[0]):
            return True
        above = re.match(r"\s*\S+(?: \S+)*\s\s+", heading)
        label = re.match(r"\s*(\S+(?: \S+)+)(?=\s\s|\s*$)", line.body.expandtabs())
        if not (above and label) or label[1] == cells[0]:
            return False
        if len(above[0].split()) > 1 and len(split_at_wide_gaps(heading)) != self.width:
            return False
        aligned = "  " in line.body.strip() or len(label[1].split()) <= len(cells[0].split()) + 1
        return aligned and label.end() < above.end()

    def words_for_numbers(self, cells: Sequence[str]) -> bool:
        """Whether, after the first cell, words stand in at least half of the columns of numbers."""
        found = [new for old, new in zip(self.kinds[1:], kinds(cells[1:]), strict=True) if old == NUMBER]
        return 2 * found.count(WORD) >= len(found) > 0

    def holds(self, cells: Sequence[str]) -> bool:
        """Whether these cells, which are as many as a row's, are of the kinds that a row has."""
        found = kinds(cells)
        if (found[0] == WORD and self.kinds[0] == NUMBER) or self.words_for_numbers(cells):
            return False
        if self.delimiter == BLANKS and found[:2] == 2 * WORD and self.kinds[1:2] == NUMBER:
            return False  # A label of two words and an empty cell look like this too.
        if cells[0].endswith((":", "=")) and self._firsts and not self._firsts[-1].endswith((":", "=")):
            return False
        return bool(found.strip(WORD))

    def resembles(self, line: Line) -> bool:
        """Whether a line that is no sound row may be a damaged one."""
        found, numbers = line.kinds, self.kinds.count(NUMBER)
        if line.is_comment or line.is_notice or "=" in line.cells:
            return False
        delimited = self.delimiter not in (BLANKS, TAB, TABS) and self.delimiter == line.delimiter
        labelled = self.is_labelled or (self.may_be_labelled and is_label(line.cells[0]))
        if delimited and found.strip(WORD) and found.count(WORD) <= self.kinds.count(WORD) + 1:
            return found[0] != WORD or labelled or self.cells(line) is not None
        if delimited and len(line.cells) < self.width and not self.rows and not line.is_prose:
            return True
        if labelled:
            if len(found) == 1 or (self.heading and not found.strip(WORD + MIXED) and not line.is_prose):
                return self.heading is not None and not _CLOSING.match(line.body)  # Only a label is left.
            if self.cells(line) is not None and (NUMBER in found or not line.is_prose):
                return NUMBER not in found or not line.is_prose
            ends_in_value = found[-1] in (NUMBER, ABSENT) or says_no_value(line.cells[-1])
            ends_in_value = ends_in_value or found[1:] == self.kinds[2:] != ""
            return len(found) > 1 and ends_in_value and not line.is_sentence
        if found[0] == WORD:
            rest = found.lstrip(WORD)
            return WORD not in rest and len(rest) >= self.width - 1 > 0
        if found[0] == MIXED and found.count(NUMBER) > 1 and found[-1] == NUMBER and not line.is_prose:
            return True
        if WORD not in found or (len(found) == self.width and found[0] == NUMBER):
            return NUMBER in found or not line.is_rule
        failed = found[0] == NUMBER and line.cells[0] != "0" and any(map(says_no_value, line.cells[1:4]))
        enough = found.count(NUMBER) >= max(numbers - (WORD in self.kinds), 2) and not line.is_prose
        course = self.course(line.cells[0])
        short = len(found) <= self.width and not line.is_prose and (course is Course.NEAR or not self.rows)
        return failed or enough or course is Course.EXACT or (short and (found[0] == NUMBER or not self.rows))

    def is_footer(self, line: Line) -> bool:
        """Whether a line with a label, below rows that start with numbers, is no row."""
        label = line.cells[0]
        if self.is_labelled or line.kinds[0] != WORD:
            return False
        steady = self.rows >= (2 if len(line.kinds) > self.width else 3) and self._steps() is not None
        return bool(steady or _SUMMARY.match(label) or _FOOTER.fullmatch(label) or line.is_sentence)

    def may_be_total(self, cells: list[str], *, under_rule: bool) -> bool:
        """Whether a last row is set off from all the others, by a rule or by having no label."""
        if self.rows < 2 or self.is_loose:
            return False
        if not cells[0] and self.width > 1 and not self.has_empty_labels:
            return True
        known = self.width > 1 and self.course(cells[0]) in (Course.EXACT, Course.NEAR)
        return under_rule and not self.has_inner_rules and not known

    def course(self, cell: str) -> Course:
        if self.is_labelled or not self._firsts:
            return Course.EXACT if self._firsts and cell == self._firsts[-1] else Course.UNKNOWN
        steps, last, new = self._steps(), _value(self._firsts[-1]), _value(cell)
        if steps is None or last is None or new is None:
            return Course.UNKNOWN
        # A few scattered numbers may rise by chance. A table that starts again does so with a round one.
        again = new.is_integer() or new == _value(self.first.cells[0]) or self.rows > 4
        back = Course.BACK if again else Course.UNKNOWN
        if not steps:
            return Course.EXACT if new - last == 1 else Course.NEAR if new > last else back
        if isclose(ratio := (new - last) / steps[-1], 1, rel_tol=1e-3):
            return Course.EXACT
        return back if ratio <= 0 else Course.NEAR if ratio <= 4 else Course.UNKNOWN

    def _steps(self) -> list[float] | None:
        """The differences between the last few first cells, if these rise or fall throughout."""
        values = [value for cell in self._firsts if (value := _value(cell)) is not None]
        steps = [b - a for a, b in pairwise(values)]
        steady = all(step > 0 for step in steps) or all(step < 0 for step in steps)
        return steps if steady and len(values) == len(self._firsts) else None

    def refuse(self, line: Line, cause: str) -> None:
        self.refused += 1
        if NUMBER in line.kinds and (cells := self.cells(line)) and not self.words_for_numbers(cells):
            self._note_label(cells[0])
        if self.collector is not None:
            self.collector.add_cell(FormatError(cause), line.text, line.number)

    def add(self, line: Line, cells: list[str]) -> None:
        found = kinds(cells)
        self.has_empty_labels |= not cells[0]
        if self.rows:
            self._note_label(cells[0])
            first = self.kinds[0] if self.kinds[0] in (NUMBER, WORD) else found[0]
            rest = zip(self.kinds[1:], found[1:], strict=True)
            self.kinds = first + "".join(NUMBER if new == NUMBER else old for old, new in rest)
        if self.delimiter != BLANKS:
            self.marks.note(cells)
        if self.is_labelled and self.rows and _SUMMARY.match(cells[0]) and cells[0] not in self._firsts:
            self.refuse(line, f"{line} may be a row of {self} or a footer; read it with a regex")
            return
        self._take(line.text, line.number, cells)
        self._remember(line.text, cells)

    def _remember(self, text: str, cells: list[str]) -> None:
        split = self._split_quickly(text)
        marks_known = self.delimiter in (BLANKS, ",") or self.marks.shown or not set(text) & {".", ","}
        same = [cell.strip() for cell in split] in (cells, [*cells, ""])
        settled = (
            ABSENT not in (self.kinds[0], self.kinds[self.index or 0]) and self.kinds[self.index or 0] != WORD
        )
        if same and marks_known and (settled or self.index is None) and len(self._patterns) < _MAX_PATTERNS:
            self._patterns[self._pattern(text)] = len(split)

    def _pattern(self, text: str) -> str:
        if self.is_labelled and self.heading and self.delimiter == BLANKS:
            return text.translate(_DIGITS_AS_ZERO)  # Where a label ends matters.
        return text.translate(_NO_NUMBERS.get(self.delimiter, _NO_DIGITS))

    def _split_quickly(self, text: str) -> list[str]:
        if self.delimiter in (BLANKS, TABS):
            return (text.replace("(", " ").replace(")", " ") if "(" in text else text).split()
        return (text.strip()[1:-1] if text.startswith("|") else text).split(self.delimiter)

    def add_if_like_a_row(self, text: str, number: int) -> bool:
        """The quick way, for a line that differs from an earlier row only in its numbers."""
        if (size := self._patterns.get(self._pattern(text))) is None:
            return False
        cells = self._split_quickly(text)
        if len(cells) != size or not cells[0].strip(" -+.eE") or (size > self.width and cells[-1].strip()):
            return False
        if self.heading and text == self.heading.text:
            return False
        self._take(text, number, cells)
        return True

    def _take(self, text: str, number: int, cells: list[str]) -> None:
        self.rows += 1
        self._firsts.append(cells[0].strip())
        if self.collector is None or self.index is None:
            return
        if self.rows == 1 and self.heading:
            self.collector.begin(self.heading.text)
        cell = cells[self.index].strip()
        found = self.doubt or cell
        for twin in self.twins:
            if cells[twin].strip() != cell:
                both = f"columns {self.index + 1} and {twin + 1} of {self}"
                found = FormatError(f"{both} have that name, and differ; give the number of one")
        if found is cell and self.delimiter != BLANKS and ("," in cell or cell[-4:-3] == "."):
            found = self.marks.with_point(cell)
        self.collector.add_cell(found, text, number)


def is_wordy(found: str) -> bool:
    """Whether cells of these kinds are more likely a message, such as `3 rows written`, than a row."""
    words = found.count(WORD)
    return words > 0 and (2 * words > len(found) or len(found) - words < 2)


def begin_a_block(line: Line, following: Line) -> bool:
    alike = line.kinds == following.kinds and line.cells[0] != following.cells[0]
    return alike and re.fullmatch(f"{WORD}{NUMBER}{{2,}}", line.kinds) is not None and ":" not in line.text


def without_heading(line: Line, following: Line) -> tuple[str, list[str], bool]:
    """A first row's delimiter and cells, and whether tabs in a run may also mean empty cells."""
    delimiter, open_question = line.delimiter, False
    cells = split(line.body, delimiter)
    if delimiter == TAB and "" in (cells := cells[: filled(cells)]):
        below = split(following.body, TAB) if following.delimiter == TAB and NUMBER in following.kinds else []
        same_tabs, same_cells = filled(below) == len(cells), len(following.cells) == len(line.cells)
        if not same_tabs or same_cells:
            inner = kinds(cells).lstrip(ABSENT)
            every_gap = not re.search(f"[^{ABSENT}]{{2}}", inner)
            open_question = ABSENT in inner and not every_gap and not (below and same_cells and not same_tabs)
            delimiter, cells = TABS, line.cells
    return delimiter, cells[: filled(cells) or 1], open_question


def _value(cell: str) -> float | None:
    try:
        return parse_number(cell.replace(",", "."), "spice")
    except FormatError:
        return None
