"""Which table each line of a text belongs to. A subclass says which tables have the wanted column."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterable
from itertools import chain, pairwise

from orchestra.formats.errors import FormatError
from orchestra.formats.tables.gap import Gap, is_tecplot_heading
from orchestra.formats.tables.headings import Layout, are_units, fit
from orchestra.formats.tables.lines import (
    ABSENT,
    BLANKS,
    MIXED,
    NUMBER,
    TAB,
    TABS,
    WORD,
    Line,
    is_label,
    kinds,
    split,
    split_at_wide_gaps,
)
from orchestra.formats.tables.table import Course, Marks, Table, is_wordy, without_heading

_CONTEXT = 30
_MAX_HEADINGS = 100


class BlockReader(ABC):
    def __init__(self, name: str | None, marks: dict[str, Marks]) -> None:
        self.marks = marks
        """By the wording of a table's heading."""
        self.gap = Gap(name)
        self.wanted: Table | None = None
        """The latest table that has the column."""
        self.current: Table | None = None
        """The table of the latest row."""
        self._bare_heading: Line | None = None
        """The wanted heading, if it has come again and has no row yet."""
        self._rule = ""
        """The latest rule of asterisks."""

    def read(self, lines: Iterable[str]) -> None:
        gap = self.gap
        waiting: deque[tuple[str, str, int]] = deque(maxlen=_CONTEXT)
        for number, (text, following) in enumerate(pairwise(chain(lines, [""])), 1):
            if not waiting and gap.is_empty and self.current and self.current.add_if_like_a_row(text, number):
                continue
            waiting.append((text, following, number))
            if not self.can_wait(text):
                self._catch_up(waiting)
                if self.is_done():
                    return
        self._catch_up(waiting)

    def finish(self) -> None:
        """The last rows are missing if a run has printed its heading and nothing more."""
        if self.wanted and (heading := self._bare_heading) and not self.gap.had_row:
            readings = f"{heading} may begin a table whose rows are missing, or only close the one above"
            self.wanted.refuse(heading, f"{readings}; {_REMEDY}")

    def _catch_up(self, waiting: deque[tuple[str, str, int]]) -> None:
        if len(waiting) == _CONTEXT:
            self.gap.pause(rule=False)
        while waiting:
            text, following, number = waiting.popleft()
            self._read(Line(text, number), Line(following, number + 1))

    def can_wait(self, text: str) -> bool:
        """Whether a line matters only if it is among the last few before one that does."""
        return False

    def is_done(self) -> bool:
        return False

    @abstractmethod
    def begin_wanted(self, line: Line, following: Line) -> bool:
        """Take the line if the heading above it says that the wanted table begins here."""

    @abstractmethod
    def begin_other(self, line: Line, following: Line) -> bool:
        """Take the line, which continues no table, if it begins one."""

    def is_heading(self, line: Line, following: Line) -> bool:
        """Whether a line that could pass for a row is known to be a heading."""
        return bool(self.wanted and self.wanted.heading and line.text == self.wanted.heading.text)

    def widen(self, table: Table, line: Line, following: Line) -> bool:
        """Take a row that is wider than those of a table without a heading."""
        return False

    def _pauses(self, line: Line) -> bool:
        """Split the line as those above it are split, and note it if it is empty or a rule."""
        if self.gap.lines and (above := self.gap.lines[-1]).has_only_words:
            line.expect(above.delimiter, len(above.cells))
        elif self.current:
            line.expect(self.current.delimiter, self.current.width)
        if line.is_empty:
            self.gap.pause(rule=False)
        elif line.is_rule and not self._is_row_without_numbers(line):
            self.gap.pause(rule=not self._refuse_rule(line))
        else:
            return False
        return True

    def _refuse_rule(self, line: Line) -> bool:
        """Right under a row, dots may stand for rows, and asterisks for values that have run together."""
        table, text = self.current if self.gap.is_empty else None, line.text.strip()
        stars, readings = not text.strip("* "), None
        if table and not table.is_loose and not line.is_comment:
            as_wide = len(line.text.rstrip()) == len(table.first.text.rstrip())
            if stars and text != self._rule and (as_wide or 3 < len(text) < 25):
                readings = "be a rule, or a row whose values did not fit"
            elif len(line.cells) == table.width and set(line.cells) <= {"..", "..."}:
                readings = "be a rule, or stand for rows that were left out"
        if table and readings:
            table.refuse(line, f"{line} may {readings}; {_REMEDY}")
        elif stars:
            self._rule = text
        return readings is not None

    def pass_over(self, line: Line) -> None:
        """For a line that is known to be no row."""
        if not self._pauses(line):
            self.gap.add(line)

    def _read(self, line: Line, following: Line) -> None:
        if self._pauses(line):
            return
        if line.is_comment or is_tecplot_heading(line) or self.is_heading(line, following):
            if self.wanted and self.wanted.heading and line.text == self.wanted.heading.text:
                self._bare_heading = line
            self.gap.add(line, is_heading=True)
        elif not (self.begin_wanted(line, following) or self._go_on(line, following)):
            self.gap.add(line)

    def _is_row_without_numbers(self, line: Line) -> bool:
        """Asterisks in every cell are values that did not fit."""
        table = self.current if self.gap.is_empty else None
        if line.is_comment or not all(set(cell) == {"*"} and len(cell) < 25 for cell in line.cells):
            return False
        return table.cells(line) is not None if table else len(line.cells) > 1 and bool(self.gap.lines)

    def take(self, table: Table, line: Line, cells: list[str]) -> bool:
        if zone := self.gap.unreadable_zone:
            table.doubt = FormatError(f"the zone at {zone} is not a row for each point; write it as POINT")
        table.add(line, cells)
        self._bare_heading = self._bare_heading if table.collector is None else None
        self.current = table
        self.wanted = self.wanted if table.collector is None else table
        self.gap.clear()
        return True

    def refuse(self, table: Table, line: Line) -> None:
        table.refuse(line, damage(table, line))

    def new_table(self, line: Line, following: Line, layout: Layout | None) -> tuple[Table, list[str]]:
        delimiter, cells = (
            (layout.delimiter, layout.cells) if layout else without_heading(line, following)[:2]
        )
        table = Table(line, delimiter, cells, layout.heading if layout else None)
        if len(self.marks) < _MAX_HEADINGS or self.title(layout) in self.marks:
            table.marks = self.marks.setdefault(self.title(layout), table.marks)
        above = list(self.gap.lines)[-1:] + ([layout.heading] if layout else [])
        table.caption = above[0] if above else None
        table.titles = {one.wording for one in above} or {""}
        return table, cells

    def title(self, layout: Layout | None) -> str:
        """The wording of what stands above the next row."""
        return layout.heading.wording if layout else self.gap.lines[-1].wording if self.gap.lines else ""

    def doubt_lines(self, table: Table, lines: Iterable[Line]) -> None:
        """Lines that were passed over turn out to stand among a table's rows."""
        headed = table.titles if table.rows else set()
        for line in lines:
            if table.resembles(line) and not are_units(line.cells) and line.wording not in headed:
                self.refuse(table, line)

    def _go_on(self, line: Line, following: Line) -> bool:
        other, wanted = self.current, self.wanted
        if other and other is not wanted and (cells := other.cells(line)) and other.holds(cells):
            same_start = other.is_labelled == (line.kinds[0] == WORD) or line.kinds[0] == MIXED
            if same_start and not self.gap.lines:
                return self.take(other, line, cells)
            if same_start and self.title(self.gap.heading(line)) in other.titles:
                return self.take(other, line, cells)
        return bool(wanted and self._offer(wanted, line, following)) or self.begin_other(line, following)

    def _offer(self, table: Table, line: Line, following: Line) -> bool:
        if table.is_loose and BLANKS == table.first.delimiter != line.delimiter:
            return False
        cells = table.cells(line)
        if cells is None or not table.holds(cells):
            return self._offer_damaged(table, line, following)
        gap, course = self.gap, table.course(cells[0])
        after_messages = table.is_loose and table.is_labelled and line.kinds[0] == NUMBER
        if after_messages and (table.rows == 1 or not gap.is_empty or following.kinds[0] == NUMBER):
            return False
        if line.is_notice and not (table.is_labelled and gap.is_empty and ":" not in line.text):
            return False
        text = [one for one in gap.lines if self._interrupts(one, table, course)]
        if text or self.current is not table:
            layout = gap.heading(line) if text else None
            if layout and table.is_loose and not is_first_row(line, following, layout):
                layout = None
            if not (text and self.title(layout) in table.titles):
                if layout and self.heads_another(table, layout, course):
                    return False
                if layout or not self._only_interrupted(table, text, course):
                    start = layout.heading if layout else text[-1] if text else line
                    readings = f"the rows from line {line.number} may go on with {table}, or be another table"
                    table.doubt = FormatError(f"{readings}, which begins at {start}; {_REMEDY}")
                self.doubt_lines(table, text)
        elif gap.is_apart and table.is_labelled and table.delimiter == BLANKS and course is not Course.EXACT:
            alone = following.kinds.lstrip(WORD) != NUMBER
            if alone and table.kinds.count(NUMBER) == 1 and table.rows > 1:
                table.refuse(line, f"{line} may be a row of {table} or a footer; {_REMEDY}")
                gap.clear()
                return True
        if not text and self.current is table:
            below = None if following.is_empty or following.is_rule else table.cells(following)
            is_last = not (below and table.holds(below))
            if is_last and table.may_be_total(cells, under_rule=gap.has_rule):
                table.refuse(line, f"{line} may be a row of {table} or a total; {_REMEDY}")
                gap.clear()
                return True
            table.has_inner_rules |= gap.has_rule
        return self.take(table, line, cells)

    def _interrupts(self, line: Line, table: Table, course: Course) -> bool:
        """Whether a line between rows could begin another table. Most comments cannot."""
        if not line.is_comment or line.is_apart or table.is_loose:
            return True
        size = max(len(line.cells), len(line.body.split()))
        enough = size >= table.width or (size == table.width - 1 and "  " in line.text.strip())
        commented = table.heading is not None and table.heading.is_comment
        if course is Course.BACK or commented:
            return enough and not line.is_prose
        return enough and not line.is_prose and course is not Course.EXACT

    def heads_another(self, table: Table, layout: Layout, course: Course) -> bool:
        """Whether words that fit the next row are clearly a new heading, and no message among the rows."""
        heading = layout.heading
        if heading.is_underlined or heading.delimiter != BLANKS or self.current is not table:
            return True
        commented = heading.is_comment and table.heading is not None and table.heading.is_comment
        goes_on = course is Course.EXACT or (course is Course.NEAR and table.rows > 1)
        return (self.gap.is_apart or commented) and (table.is_labelled or not goes_on)

    def _only_interrupted(self, table: Table, text: list[Line], course: Course) -> bool:
        """Whether the table goes on after text that is no heading."""
        apart = self.gap.is_apart or self.current is not table
        if table.is_loose:
            return not apart or table.rows == 1 or course is Course.EXACT
        last = text[-1] if text else None
        like_heading = last is not None and (
            last.text.rstrip().endswith(":")
            or (len(last.body.split()) >= table.width and not last.is_prose and not table.resembles(last))
        )
        if apart:
            return course is Course.EXACT and not like_heading and not table.is_labelled
        if course is Course.BACK:
            return table.width == 1 and not table.heading and not like_heading
        return course is Course.EXACT or not like_heading

    def _offer_damaged(self, table: Table, line: Line, following: Line) -> bool:
        """Refuse a line that may be a damaged row. Returns whether it can be nothing else."""
        gap = self.gap
        if self.current is not table or not table.resembles(line) or (gap.lines and are_units(line.cells)):
            return False
        course = table.course(line.cells[0])
        above = next((one for one in reversed(gap.lines) if not are_units(one.cells)), None)
        if (
            table.heading
            and above
            and above.wording == table.heading.wording
            and (not gap.is_paused or gap.lines[-1].is_underlined)
        ):
            self.refuse(table, line)
            gap.had_row = True
            return bool(line.kinds.strip(WORD))
        after_text = any(not one.is_comment or one.is_apart for one in gap.lines)
        if table.heading and table.may_be_labelled and is_label(line.cells[0]):
            if self._ends_labels(table, line, following, after_text):
                return False
        elif after_text:
            if gap.heading(line) or not self._is_row_after_text(table, line, following, course):
                return False
        elif gap.lines and gap.heading(line) and len(line.cells) > 1:
            return False
        elif gap.is_apart and (
            course is not Course.EXACT or (is_wordy(line.kinds) and ABSENT not in line.kinds)
        ):
            alike = len(following.kinds) == len(line.kinds) and may_begin(following)
            near = table.is_labelled or course in (Course.EXACT, Course.NEAR)
            delimited = near and line.delimiter != BLANKS and NUMBER in line.kinds
            # One row does not show whether its first cell is a number or a label.
            label = table.rows == 1 and line.kinds.count(NUMBER) > 1 and table.cells(line) is not None
            if not (delimited or label) and (alike or WORD in line.kinds or len(line.kinds) > table.width):
                return False
        next_heading = (
            line.has_only_words
            and may_begin(following)
            and len(following.cells) == len(line.cells) != table.width
        )
        if table.is_footer(line) or next_heading or (gap.names_it(line.text) and NUMBER not in line.kinds):
            return False
        if not table.heading and self.widen(table, line, following):
            return True
        if not table.is_loose or self.may_be_row_of_loose(table, line):
            self.refuse(table, line)
        return not table.is_loose and bool(line.kinds.strip(WORD))

    def _ends_labels(self, table: Table, line: Line, following: Line, after_text: bool) -> bool:
        """Labels have no order, so neither an empty line nor a message alone shows that their table ends."""
        gap = self.gap
        if after_text and (gap.is_apart or line.is_prose or gap.lines[-1].text.rstrip().endswith(":")):
            return True
        if (layout := gap.heading(line)) and len(layout.cells) > 1:
            return True
        one_cell = is_plain(line) and not is_plain(table.heading) and table.cells(following) is not None
        return gap.is_apart and not one_cell and _heads(line, following)

    def _is_row_after_text(self, table: Table, line: Line, following: Line, course: Course) -> bool:
        """Whether a line that is no sound row may be the table's, though a message stands before it."""
        if course is Course.EXACT and not table.is_labelled:
            return True
        if self.gap.is_apart or table.is_loose or self.gap.lines[-1].text.rstrip().endswith(":"):
            return False
        if line.kinds[0] == WORD:
            return not line.is_prose and (table.is_labelled or table.cells(line) is not None)
        alone = len(following.kinds) != len(line.kinds) or not may_begin(following)
        return alone

    def may_be_row_of_loose(self, table: Table, line: Line) -> bool:
        """Among a simulator's messages, only a line with no more numbers than the rows is in doubt."""
        numbers, usual = line.kinds.count(NUMBER), table.kinds.count(NUMBER)
        if table.is_labelled and numbers == usual > 1 and line.kinds.lstrip(WORD) == table.kinds.lstrip(WORD):
            doubt = FormatError(f"{damage(table, line)}; to count from the end, write -1 for the last")
            table.doubt = table.doubt or doubt
        return numbers <= usual


_REMEDY = "read it with a regex, or write it to a file of its own"


def is_plain(heading: Line | None) -> bool:
    """Whether single blanks separate its names, so that it looks like any other line of words."""
    return not heading or (heading.delimiter == BLANKS and len(split_at_wide_gaps(heading.body)) == 1)


def is_first_row(line: Line, following: Line, layout: Layout) -> bool:
    """Whether a line that fits the heading above it is a row, and not its units or a message."""
    found = kinds(layout.cells)
    if line.is_notice or not found.strip(WORD) or are_units(layout.cells):
        return False
    if found[0] != WORD:
        return NUMBER in found or WORD not in found or not line.is_prose
    if layout.delimiter != BLANKS:
        return True
    if line.is_sentence and (len(layout.cells) < len(line.cells) or found[:2] == 2 * WORD):
        return False
    if WORD in found.lstrip(WORD) or "=" in line.cells:
        return following.kinds == line.kinds or (following.is_empty and not line.is_prose)
    return found.count(NUMBER) > 1 or following.kinds[0] != NUMBER


def may_begin(line: Line) -> bool:
    """Whether a line is a row even with no heading above it."""
    found = line.kinds
    return (
        found[0] != WORD and bool(found.strip(WORD + ABSENT)) and not is_wordy(found) and not line.is_notice
    )


def _heads(line: Line, following: Line) -> bool:
    """Whether a line of names has a rule or a row under it."""
    names = NUMBER not in line.kinds and len(line.cells) > 1
    return names and (following.is_rule or (NUMBER in following.kinds and fit(line, following) is not None))


def damage(table: Table, line: Line) -> str:
    """Why a line is no sound row, with both of its readings."""
    if table.cells(line) is None:
        cells = split(line.body, TAB if table.delimiter == TABS else table.delimiter)
        if len(cells) == table.width > 1:
            return f"in {line}, {cells[1]!r} may be part of the label or the second column of {table}"
        sizes = f"{len(cells)} column{'s' * (len(cells) != 1)} where the table has {table.width}"
        return f"{line} has {sizes}: it may be a row with a cell too few or too many, or no part of {table}"
    if line.kinds[0] == WORD and table.kinds[0] == NUMBER:
        return (
            f"a row starts with {line.cells[0][:40]!r} instead of a number: {line} may be a row or a footer"
        )
    if line.kinds == table.kinds:
        return f"{line} may be a row, or a heading of numbers; name the column by its heading"
    return f"{line} has words where {table} has numbers: it may be a row that failed, or other text"
