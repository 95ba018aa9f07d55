"""A column by its number."""

import re
from collections.abc import Callable, Iterable
from itertools import chain, pairwise
from typing import Generic

from orchestra.formats.errors import FormatError
from orchestra.formats.tables.blocks import BlockReader, damage, is_first_row, may_begin
from orchestra.formats.tables.headings import Layout
from orchestra.formats.tables.lines import (
    ABSENT,
    BLANKS,
    NUMBER,
    TAB,
    TABS,
    WORD,
    Line,
    kind,
    kinds,
    split,
    split_at_wide_gaps,
)
from orchestra.formats.tables.repeats import Repeats
from orchestra.formats.tables.table import C, Course, Marks, Table, begin_a_block, without_heading

_MAX_TABLES = 50


class ByNumber(BlockReader, Generic[C]):
    """The text must have one table with that column, though it may come in parts."""

    def __init__(self, column: int, new_collector: Callable[[], C], marks: dict[str, Marks]) -> None:
        super().__init__(None, marks)
        self._column, self._new_collector = column, new_collector
        self._tables: dict[Table, C] = {}
        self._repeats = Repeats(self, self._read)

    def read(self, lines: Iterable[str]) -> None:
        gap, repeats = self.gap, self._repeats
        for number, (text, following) in enumerate(pairwise(chain(lines, [""])), 1):
            table = self.current if gap.is_empty and not repeats.held else None
            if not (table and table.add_if_like_a_row(text, number)):
                repeats.add(text, following, number)
        repeats.catch_up()

    def take(self, table: Table, line: Line, cells: list[str]) -> bool:
        before = table.kinds
        super().take(table, line, cells)
        if table.rows < 3 or table.kinds != before:
            self._repeats.forget()
        return True

    def result(self) -> C:
        tables = [t for t in self._tables if t.index is not None and t.kinds[t.index] != WORD]
        tables = list(filter(_is_firm, tables)) or tables
        if sure := next((table for table in tables if table.heading or table.rows > 1), None):
            # A lone short line above the table is a count, or the like. Among messages, any lone line is.
            tables = [
                table
                for table in tables
                if table.heading
                or table.rows > 1
                or not (table.is_loose or (table.first.number < sure.first.number and _is_count(table, sure)))
            ]
        if len(tables) > 1:
            readings = f"column {self._column} may be that of {tables[0]} or of {tables[1]}"
            raise FormatError(f"{readings}; name the column by its heading, or read it with a regex")
        return self._tables[tables[0]] if tables else self._new_collector()

    def _index(self, cells: list[str]) -> int | None:
        index = self._column - 1 if self._column > 0 else len(cells) + self._column
        return index if 0 <= index < len(cells) else None

    def _has_number(self, cells: list[str]) -> bool:
        return (index := self._index(cells)) is not None and kind(cells[index]) not in (WORD, ABSENT)

    def is_heading(self, line: Line, following: Line) -> bool:
        names = split_at_wide_gaps(line.body)
        with_digits = line.kinds[0] == WORD and len(names) > 1 and not {NUMBER, ABSENT} & set(kinds(names))
        if with_digits and may_begin(following) and len(following.cells) == len(names):
            return True  # As in `time  probe 1  probe 2`.
        if (
            with_digits
            and not (self.current and self.gap.is_empty and self.current.is_labelled)
            and _names_probes(names, line, following)
        ):
            return True
        return super().is_heading(line, following)

    def begin_wanted(self, line: Line, following: Line) -> bool:
        return False

    def heads_another(self, table: Table, layout: Layout, course: Course) -> bool:
        return not table.is_labelled or course is not Course.EXACT or self.gap.is_apart

    def begin_other(self, line: Line, following: Line) -> bool:
        if line.has_only_words or _is_numeric_heading(line, following):
            return False
        layout = self.gap.heading(line)
        if layout and self._index(layout.cells) is None and self._has_number(line.cells):
            layout = None
        if layout and not is_first_row(line, following, layout):
            if not may_begin(line):
                return False
            layout = None
        if not layout and not may_begin(line):
            if line.is_notice or self._is_cut_first_row(line):
                return False
            if any(map(_is_firm, self._tables)) and not begin_a_block(line, following):
                return False
            if not self._has_number(line.cells) and not self._has_number(split_at_wide_gaps(line.body)):
                return False
        table, cells = self.new_table(line, following, layout)
        if table.is_loose and not self._has_number(cells):
            table = Table(line, BLANKS, cells := split_at_wide_gaps(line.body), None)
            table.has_long_labels = True
        table.is_block = not layout and begin_a_block(line, following)
        title = self.title(layout)
        for earlier in self._tables:
            same_form = (earlier.width, earlier.is_labelled) == (table.width, table.is_labelled)
            same = same_form and ((earlier.is_loose and table.is_loose) or title in earlier.titles)
            if same and (again := earlier.cells(line)) is not None:
                return self.take(earlier, line, again)
        self._enter(table, cells)
        self._doubt_start(table, line, cells, following)
        return self.take(table, line, cells)

    def _is_cut_first_row(self, line: Line) -> bool:
        """Whether a line with no delimiter stands right under names that have one."""
        above = self.gap.lines[-1] if self.gap.lines else None
        names = above is not None and above.has_only_words and not above.is_prose and not self.gap.is_paused
        return bool(above and names and above.delimiter != BLANKS == line.delimiter and not line.is_sentence)

    def _enter(self, table: Table, cells: list[str]) -> None:
        table.index = self._index(cells)
        # With so many, the column is refused in any case.
        if table.index is not None and len(self._tables) < _MAX_TABLES * (1 if table.is_loose else 2):
            table.collector = self._tables[table] = self._new_collector()

    def _doubt_start(self, table: Table, line: Line, cells: list[str], following: Line) -> None:
        """Refuse a first row that has two readings, and the lines above it that may be rows."""
        above = self.gap.lines[-1] if self.gap.lines else None
        if table.heading:
            self.doubt_lines(table, self.gap.below(table.heading))
            if table.label_hides_a_gap(line, cells):
                self.refuse(table, line)
            return
        before = self.current
        if before and before.is_loose and before.doubt and self.gap.is_empty:
            table.doubt = before.doubt
        if without_heading(line, following)[2] and self._column > 0 and self._has_number(line.cells):
            strict = split(line.body, TAB)
            if strict[self._column - 1 :][:1] != line.cells[self._column - 1 :][:1]:
                readings = f"in {line}, tabs in a run may mean empty cells or only line things up"
                table.doubt = FormatError(f"{readings}; give the table a heading")
        if above is None:
            return
        if above.number == line.number - 1:
            failed_row = above.kinds[0] == NUMBER and ABSENT in above.kinds
            if (table.is_labelled and above.kinds.lstrip(WORD) == table.kinds.lstrip(WORD)) or failed_row:
                self.doubt_lines(table, [above])
        names = above.cells
        if above.is_prose or NUMBER in above.kinds or self._column < 0:
            return
        if table.delimiter not in (BLANKS, TAB, TABS) and above.delimiter == table.delimiter:
            unnamed = len(names) < table.width and not re.search(r"\s", above.body.strip())
        else:
            label_with_digit = table.is_labelled and line.cells[1:2] != [] and line.cells[1].isdigit()
            repeated = following.is_empty or following.cells[0] == line.cells[0]
            unnamed = label_with_digit and repeated and len(names) == table.width - 1 > 1
        if unnamed:
            readings = f"{line} has {table.width} cells, but {above} names {len(names)} columns"
            table.doubt = FormatError(f"{readings}: a cell may have been split in two, or one has no name")

    def widen(self, table: Table, line: Line, following: Line) -> bool:
        """The rows so far were short of a cell, or were a count above the table."""
        if table.is_loose or not may_begin(line) or len(line.kinds) <= table.width:
            return False
        wider, cells = self.new_table(line, following, None)
        wider.titles = table.titles
        self._tables.pop(table, None)
        self._enter(wider, cells)
        had_room = (
            table.delimiter == wider.delimiter
            and len(split(table.first.body, table.delimiter)) == wider.width
        )
        if had_room and self._column > 0 and table.collector is not None and table.delimiter != BLANKS:
            wider.collector = self._tables[wider] = table.collector  # type: ignore[assignment]
        else:
            wider.refuse(table.first, damage(wider, table.first))
        return self.take(wider, line, cells)


def _names_probes(names: list[str], line: Line, following: Line) -> bool:
    """Whether a line such as `part  probe 1  probe 2` stands above a rule or a row with a label."""
    numbers = [cell for cell in line.cells if kind(cell) == NUMBER]
    numbered = bool(numbers) and all(map(str.isdigit, numbers)) and NUMBER not in kinds(names[0].split())
    return numbered and (following.is_rule or NUMBER in kinds(split_at_wide_gaps(following.body)))


def _is_numeric_heading(line: Line, following: Line) -> bool:
    """Whether a line such as `t,0,1,2` numbers the columns of the rows below, which hold no integers."""
    cells, below = line.cells, following.cells
    first = 0 if cells[0] == "0" and line.delimiter == "," else 1
    numbers = cells[first:]
    if len(numbers) < 2 or len(below) != len(cells) or (first and line.kinds[0] == NUMBER):
        return False
    if not all(cell.isascii() and cell.isdigit() and len(cell) < 9 for cell in numbers):
        return False
    counting = [int(cell) - int(numbers[0]) for cell in numbers] == list(range(len(numbers)))
    return counting and all("." in cell for cell in below[first:])


def _is_firm(table: Table) -> bool:
    """Whether it is surely a table, and no chance likeness of a simulator's messages."""
    label_and_value = table.is_labelled and table.rows == 1 and table.kinds.count(NUMBER) < 2
    adjoins = table.heading is not None and table.first.number - table.heading.number <= 3
    return not table.is_loose and (not label_and_value or adjoins)


def _is_count(line: Table, table: Table) -> bool:
    return line.width < table.width and (line.width == 1 or all(map(str.isdigit, line.first.cells)))
