"""One column of the tables in a text, by its heading or its number, in constant memory."""

import re
from collections.abc import Callable, Iterable
from typing import Generic, TypeVar

from orchestra.formats.errors import FormatError
from orchestra.formats.tables import headings
from orchestra.formats.tables.blocks import BlockReader, damage, may_begin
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
from orchestra.formats.tables.table import Collector, Course, Marks, Table, begin_a_block, without_heading

C = TypeVar("C", bound=Collector)
_MAX_TABLES = 50


def read_column(lines: Callable[[], Iterable[str]], column: int | str, new_collector: Callable[[], C]) -> C:
    """The collector that was given the column's cells. The first column is 1, and the last is -1.

    The text is read a second time if its decimal comma showed only after a cell that depends on it.
    """
    marks: dict[str, Marks] = {}
    reader: _ByName[C] | _ByNumber[C]
    for _ in range(2):
        if isinstance(column, str):
            reader = _ByName(column, new_collector, marks)
        else:
            reader = _ByNumber(column, new_collector, marks)
        reader.read(lines())
        if not any(one.came_too_early and one.shown == {","} for one in marks.values()):
            break
    return reader.result()


def _is_plain(heading: Line | None) -> bool:
    """Whether single blanks separate its names, so that it looks like any other line of words."""
    return not heading or (heading.delimiter == BLANKS and len(split_at_wide_gaps(heading.body)) == 1)


def _is_firm(table: Table) -> bool:
    """Whether it is surely a table, and no chance likeness of a simulator's messages."""
    label_and_value = table.is_labelled and table.rows == 1 and table.kinds.count(NUMBER) < 2
    adjoins = table.heading is not None and table.first.number - table.heading.number <= 3
    return not table.is_loose and not (label_and_value and (_is_plain(table.heading) or not adjoins))


def _is_count(line: Table, table: Table) -> bool:
    return line.width < table.width and (line.width == 1 or all(map(str.isdigit, line.first.cells)))


def _is_first_row(line: Line, following: Line, layout: Layout) -> bool:
    """Whether a line that fits the heading above it is a row, and not its units or a message."""
    found = kinds(layout.cells)
    if line.is_notice or not found.strip(WORD) or headings.are_units(layout.cells):
        return False
    if found[0] != WORD:
        return NUMBER in found or WORD not in found or not line.is_prose
    if layout.delimiter != BLANKS:
        return True
    if line.is_sentence and len(layout.cells) < len(line.cells):
        return False
    if WORD in found.lstrip(WORD) or "=" in line.cells:
        return following.kinds == line.kinds or (following.is_empty and not line.is_prose)
    return found.count(NUMBER) > 1 or following.kinds[0] != NUMBER


class _ByName(BlockReader, Generic[C]):
    """The rows are those of every table whose heading has the name."""

    def __init__(self, name: str, new_collector: Callable[[], C], marks: dict[str, Marks]) -> None:
        super().__init__(name, marks)
        self._name = name
        self._collectors = [new_collector() for _ in headings.SPELLINGS]
        self._seen: Line | None = None
        self._other: Layout | None = None

    def is_done(self) -> bool:
        return self._collectors[0].done and not any(
            m.came_too_early and not m.shown for m in self.marks.values()
        )

    def result(self) -> C:
        for collector in self._collectors:
            if collector.count:
                return collector
        if seen := self._seen or next(filter(self._place, reversed(self.gap.naming)), None):
            raise FormatError(f"no row under {seen} has a cell for each of its names")
        there = f"; {self._other.heading} has {', '.join(self._other.names[0][:30])}" if self._other else ""
        raise FormatError(f"no column is headed {self._name!r}{there}")

    def _place(self, heading: Line) -> tuple[int, list[int]] | None:
        return min(
            filter(None, (headings.find(self._name, n) for n in headings.readings(heading))), default=None
        )

    def is_heading(self, line: Line, following: Line) -> bool:
        if super().is_heading(line, following):
            return True
        if not self.gap.names_it(line) or not (found := headings.find(self._name, line.cells)):
            return False
        if kind(self._name) == WORD:
            return False
        # The name is a number or a word such as `missing`, which a row may hold too.
        table = self.wanted or self.current
        if table and table is self.current and self.gap.is_empty and table.cells(line):
            return line.kinds[0] == WORD and not table.is_labelled
        if line.kinds[0] in (WORD, ABSENT):
            return not any(map(self._place, self.gap.naming)) and not (
                self.wanted and self.wanted.is_labelled
            )
        counting = line.cells in ([str(i + start) for i in range(len(line.cells))] for start in (0, 1))
        is_a_position = self._name.isdigit() and int(self._name) <= len(line.cells)
        fresh = not table and not self.gap.naming and not self.gap.heading(line)
        return fresh and len(found[1]) == 1 and (counting or not is_a_position)

    def begin_wanted(self, line: Line, following: Line) -> bool:
        if not self.gap.naming or line.has_only_words:
            return False
        options = []
        for heading in self.gap.naming:
            layout = None if heading.is_sentence else headings.fit(heading, line)
            found = [
                f for names in (layout.names if layout else ()) if (f := headings.find(self._name, names))
            ]
            if layout and found and self._may_head(layout, line):
                options.append((heading.is_prose, min(found)[0], -heading.number, layout, found))
        if not options:
            return self._refuse_misfit(line)
        options.sort(key=lambda option: option[:3])
        _, distance, _, layout, found = options[0]
        footer = self.gap.had_row and line.kinds[0] == WORD and line.is_prose
        if footer or not _is_first_row(line, following, layout):
            return False
        table, cells = self.new_table(line, following, layout)
        table.titles.discard(layout.heading.wording)  # A heading that comes again is looked at again.
        places = [place for how_far, some in found if how_far == distance for place in some]
        table.index, *table.twins = dict.fromkeys(places)
        table.collector = self._collectors[distance]
        for prose, how_far, _, other, elsewhere in options[1:]:
            equal = (prose, how_far) == options[0][
                :2
            ] and other.heading.is_comment < layout.heading.is_comment
            if equal and min(elsewhere)[1][0] != table.index and not layout.heading.is_apart:
                table.doubt = self._two_headings(other.heading, layout.heading, line)
        table.doubt = table.doubt or self._rival(table, layout, line)
        if table.label_hides_a_gap(line, cells):
            table.refuse(line, damage(table, line))
            return True
        top = next(one for one in self.gap.naming if one.wording == layout.heading.wording)
        self.doubt_lines(table, (one for one in self.gap.below(top) if one.wording != top.wording))
        return self.take(table, line, cells)

    def _nearer(self, heading: Line, row: Line) -> Line | None:
        """Another heading that stands between this one and the row."""
        layout = self.gap.heading(row)
        if layout and layout.heading.number > heading.number and not headings.are_units(layout.names[0]):
            return layout.heading if layout.heading.is_comment <= heading.is_comment else None
        return None

    def _may_head(self, layout: Layout, row: Line) -> bool:
        heading, earlier = layout.heading, self.wanted
        nearer = self._nearer(heading, row)
        if nearer and any(
            one.number < nearer.number
            and not headings.are_units(one.cells)
            and (not one.is_comment or NUMBER in one.kinds)
            for one in self.gap.below(heading)
        ):
            return False
        if nearer and (heading.is_prose or any(one.is_apart for one in self.gap.below(heading))):
            return (
                nearer.is_apart
                and not heading.is_prose
                and heading.is_underlined
                and not nearer.is_underlined
            )
        if earlier and earlier.heading and heading.wording != earlier.heading.wording:
            numbers = NUMBER in kinds(layout.names[0]) and kind(self._name) == WORD
            return not (heading.is_prose or numbers) or heading.is_underlined or self._starts_anew(row)
        return True

    def _starts_anew(self, row: Line) -> bool:
        return self.wanted is not None and self.gap.is_apart and self.wanted.cells(row) is None

    def _rival(self, table: Table, layout: Layout, row: Line) -> FormatError | None:
        """Why the rows may belong under another heading than this."""
        heading, earlier = layout.heading, self.wanted
        plain = _is_plain(heading)
        if (nearer := self._nearer(heading, row)) and plain:
            return self._two_headings(heading, nearer, row)
        for line in self.gap.below(heading)[-2:]:
            many = len(line.cells) > table.width and not line.is_prose and NUMBER not in line.kinds
            if many and line.is_apart and not line.is_comment:
                return self._two_headings(heading, line, row)
        if earlier and earlier.heading and earlier is self.current and earlier.index != table.index:
            goes_on = earlier.cells(row) and earlier.course(row.cells[0]) in (Course.EXACT, Course.NEAR)
            if goes_on and plain and not self.gap.is_apart and earlier.width == table.width:
                return self._two_headings(earlier.heading, heading, row)
        return None

    def _two_headings(self, first: Line, second: Line, row: Line) -> FormatError:
        readings = f"the heading of the rows from line {row.number} may be {first} or {second}"
        return FormatError(f"{readings}; give the column's number, or read it with a regex")

    def _refuse_misfit(self, line: Line) -> bool:
        """A row of numbers right under the wanted heading has too few cells or too many."""
        heading = self.gap.naming[-1]
        if heading.is_sentence or not (place := self._place(heading)) or not self._is_cut_row(line):
            return False
        if kind(self._name) == WORD and NUMBER in heading.kinds and self.wanted:
            return False
        self._seen = self._seen if heading.is_prose else heading
        below = [one for one in self.gap.below(heading) if not headings.are_units(one.cells)]
        if heading.is_prose or len(below) > 1 or (below and self.gap.heading(line)):
            return False
        earlier = self.wanted
        if earlier and earlier.heading and earlier.cells(line) and heading.wording != earlier.heading.wording:
            return False
        table = Table(line, line.delimiter, line.cells, heading)
        table.collector = self._collectors[place[0]]
        sizes = {len(names) for names in headings.readings(heading, line.delimiter)}
        size = min(sizes - {len(line.cells)} or sizes, key=lambda n: (n == 1, abs(n - len(line.cells))))
        found = f"{line} has {len(line.cells)} columns where the table has {size}"
        readings = f"a cell may be missing, or {heading} may not name each column once"
        table.refuse(line, f"{found}: {readings}; give the column's number")
        self.gap.had_row = True
        return True

    def _is_cut_row(self, line: Line) -> bool:
        if may_begin(line):
            return True
        right_under = line.number <= self.gap.naming[-1].number + 3 and not line.is_prose
        measured = line.kinds[-1] == NUMBER and not line.cells[-1].isdigit()
        return right_under and (measured or (line.kinds[0] == NUMBER and line.delimiter != BLANKS))

    def begin_other(self, line: Line, following: Line) -> bool:
        if (not self.gap.lines and not may_begin(line)) or NUMBER not in line.kinds:
            return False
        layout = self.gap.heading(line)
        if layout and not _is_first_row(line, following, layout):
            layout = None
        if not may_begin(line) and (not layout or self.gap.naming or self.gap.names_it(line)):
            return False
        self._seen = self._seen or next(
            (h for h in self.gap.naming if not h.is_prose and self._place(h)), None
        )
        self._other = layout if layout and not (self._other and line.kinds[0] == WORD) else self._other
        table, cells = self.new_table(line, following, layout)
        return self.take(table, line, cells)


class _ByNumber(BlockReader, Generic[C]):
    """The text must have one table with that column, though it may come in parts."""

    def __init__(self, column: int, new_collector: Callable[[], C], marks: dict[str, Marks]) -> None:
        super().__init__(None, marks)
        self._column, self._new_collector = column, new_collector
        self._tables: dict[Table, C] = {}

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
        with_digits = line.kinds[0] == WORD and len(names) > 1 and NUMBER not in kinds(names)
        if with_digits and may_begin(following) and len(following.cells) == len(names):
            return True  # As in `time  probe 1  probe 2`.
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
        if layout and not _is_first_row(line, following, layout):
            if not may_begin(line):
                return False
            layout = None
        if not layout and not may_begin(line):
            if line.is_notice or (any(map(_is_firm, self._tables)) and not begin_a_block(line, following)):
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
                table.refuse(line, damage(table, line))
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
