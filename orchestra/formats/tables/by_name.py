"""A column by its heading."""

from collections.abc import Callable
from typing import Generic

from orchestra.formats.errors import FormatError
from orchestra.formats.tables import headings
from orchestra.formats.tables.blocks import BlockReader, damage, is_first_row, is_plain, may_begin
from orchestra.formats.tables.headings import Layout
from orchestra.formats.tables.lines import (
    ABSENT,
    BLANKS,
    NUMBER,
    WORD,
    Line,
    is_label,
    kind,
    kinds,
)
from orchestra.formats.tables.table import C, Course, Marks, Table


class ByName(BlockReader, Generic[C]):
    """The rows are those of every table whose heading has the name."""

    def __init__(self, name: str, new_collector: Callable[[], C], marks: dict[str, Marks]) -> None:
        super().__init__(name, marks)
        self._name = name
        self._collectors = [new_collector() for _ in headings.SPELLINGS]
        self._seen: Line | None = None
        self._other: Layout | None = None
        self._open_label: Line | None = None
        """A row between single blanks whose second cell may be more of its label."""
        self._misfit: str | None = None
        """Why a row with numbers did not fit its heading."""

    def is_done(self) -> bool:
        if not self._collectors[0].done or self._open_label:
            return False
        return not any(m.came_too_early and not m.shown for m in self.marks.values())

    def take(self, table: Table, line: Line, cells: list[str]) -> bool:
        plain = table.collector is not None and table.delimiter == BLANKS and is_plain(table.heading)
        if plain and table.width > 2 and is_label(cells[0]) and (cells[1].isdigit() or is_label(cells[1])):
            self._open_label = self._open_label or line
        return super().take(table, line, cells)

    def refuse(self, table: Table, line: Line) -> None:
        if table.cells(line) is None or is_label(line.cells[0]):
            self._note_misfit(line, damage(table, line))
        super().refuse(table, line)

    def _note_misfit(self, line: Line, cause: str) -> None:
        if line.kinds.count(NUMBER) > 1:
            self._misfit = self._misfit or cause

    def can_wait(self, text: str) -> bool:
        gap, wanted = self.gap, self.wanted
        if gap.naming or gap.names_it(text) or text.lstrip().startswith('"'):
            return False
        if wanted is None:
            return True
        is_text = text.lstrip()[:1].isalpha() or not text
        return is_text and len(gap.lines) > 2 and gap.is_apart and not wanted.is_labelled

    def result(self) -> C:
        if self._open_label and self._misfit:
            readings = f"the label of {self._open_label} may be its first cell, or have more words"
            remedy = "separate the cells with commas, tabs or two blanks"
            raise FormatError(f"{self._misfit}. So {readings}; {remedy}")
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
        if not self.gap.names_it(line.text) or not (found := headings.find(self._name, line.cells)):
            return False
        if kind(self._name) == WORD:
            return False
        # The name is a number or a word such as `missing`, which a row may hold too.
        table = self.wanted or self.current
        if table and table is self.current and self.gap.is_empty and table.cells(line):
            return line.kinds[0] == WORD and not table.may_be_labelled
        if line.kinds[0] in (WORD, ABSENT):
            return not any(map(self._place, self.gap.naming)) and not (
                self.wanted and self.wanted.may_be_labelled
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
        if footer or not is_first_row(line, following, layout):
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
            self.refuse(table, line)
            self.gap.had_row = True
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
        plain = is_plain(heading)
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
        self._note_misfit(line, found)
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
        if layout and not is_first_row(line, following, layout):
            layout = None
        if not may_begin(line) and (not layout or self.gap.naming or self.gap.names_it(line.text)):
            return False
        self._seen = self._seen or next(
            (h for h in self.gap.naming if not h.is_prose and self._place(h)), None
        )
        self._other = layout if layout and not (self._other and line.kinds[0] == WORD) else self._other
        table, cells = self.new_table(line, following, layout)
        return self.take(table, line, cells)
