"""The lines since the last row of a table: titles, messages, and perhaps the heading of the next."""

import re
from collections import deque

from orchestra.formats.numbers import says_no_value
from orchestra.formats.tables import headings
from orchestra.formats.tables.headings import Layout
from orchestra.formats.tables.lines import ABSENT, NUMBER, Line, kind, kinds

_TECPLOT_VARIABLES = re.compile(r"\s*variables\s*=", re.IGNORECASE)
_QUOTED_NAMES = re.compile(r'(?:[\s,]*"[^"]*")+[\s,]*')
_ZONE = re.compile(r"\s*zone(?:\s*$|[\s,]+\w+\s*=)", re.IGNORECASE)
_NOT_BY_POINT = re.compile(r"\b(?:f|datapacking|zonetype)\s*=\s*(?:block|fe)", re.IGNORECASE)


def is_tecplot_heading(line: Line) -> bool:
    return bool(_TECPLOT_VARIABLES.match(line.text) or _ZONE.match(line.text))


def _are_names(cells: list[str]) -> bool:
    return not any(
        kind(cell) == NUMBER or (says_no_value(cell) and cell.lower() != "error") for cell in cells
    )


class Gap:
    def __init__(self, name: str | None) -> None:
        self._name = headings.loosely(name) if name else None
        spaced = r"[\s_-]*".join(map(re.escape, self._name or ""))
        self._as_word = re.compile(rf"(?<![a-z0-9]){spaced}(?![a-z0-9])", re.IGNORECASE)
        component = re.fullmatch(r"(.+)_[xyz]{1,2}", name or "")
        self._vector = component[1] if component else None
        """The `U` of `U_x`. OpenFOAM's heading may have only that."""
        self.lines: deque[Line] = deque(maxlen=20)
        """The last ones that have text, without notices."""
        self.naming: deque[Line] = deque(maxlen=4)
        """The last ones that may be a heading with the wanted name."""
        self.is_apart = False
        """Whether there is an empty line or a rule."""
        self.has_rule = False
        self.is_empty = True
        self.had_row = False
        """Whether a row was refused under the last of `naming`, which stays for the rows that follow."""
        self.unreadable_zone: Line | None = None
        self.is_paused = False
        """Whether an empty line or a rule is the last of it."""
        self._in_zone = False

    def clear(self) -> None:
        self.lines.clear()
        self.naming.clear()
        self.is_apart = self.has_rule = self.had_row = self.is_paused = self._in_zone = False
        self.is_empty, self.unreadable_zone = True, None

    def pause(self, *, rule: bool) -> None:
        if rule and self.lines and not self.is_paused:
            self.lines[-1].is_underlined = True
        self.has_rule |= rule
        self.is_apart = self.is_paused = True
        self.is_empty = False

    def add(self, line: Line, *, is_heading: bool = False) -> None:
        line.is_apart, self.is_paused, self.is_empty = self.is_paused, False, False
        more_of_zone = self._in_zone and "=" in line.text and not _TECPLOT_VARIABLES.match(line.text)
        self._in_zone = bool(_ZONE.match(line.text)) or more_of_zone
        if self._in_zone and _NOT_BY_POINT.search(line.text):
            self.unreadable_zone = line
        if self._in_zone or line.is_notice:
            return
        if (
            self.lines
            and _QUOTED_NAMES.fullmatch(line.text)
            and _TECPLOT_VARIABLES.match(self.lines[-1].text)
        ):
            start = self.lines.pop()
            if start in self.naming:
                self.naming.remove(start)
            line = Line(f"{start.text.rstrip(', ')}, {line.text.strip()}", start.number)
            line = Line(re.sub(r'"\s+"', '", "', re.sub(r"=\s*,", "=", line.text)), start.number)
        if self.had_row and (line.is_apart or len(line.cells) > 1) and not line.is_prose:
            self.naming.clear()
            self.had_row = False
        self.lines.append(line := headings.without_introduction(line))
        if self.names_it(line.text) and (
            is_heading or line.is_comment or line.body != line.text or line.kinds[0] != NUMBER
        ):
            self.naming.append(line)

    def names_it(self, text: str) -> bool:
        """Whether the wanted name is somewhere in a line. A cheap first test."""
        if self._vector and text.startswith("#") and self._vector in text.split():
            return True
        if self._name is None or self._name not in headings.loosely(text):
            return False
        return not text.isascii() or self._as_word.search(text) is not None

    def heading(self, row: Line) -> Layout | None:
        """The heading above this row, whatever it names. A line of units or a title may stand between."""
        fitting = []
        for line in list(self.lines)[-2:]:
            layout = None if line.is_prose else headings.fit(line, row)
            if layout and _are_names(layout.names[0]):
                fitting.append(layout)
        if len(fitting) == 2:
            lower = fitting[1].names[0]
            if headings.are_units(lower) or not kinds(lower[1:] or lower).strip(ABSENT):
                return fitting[0]
        return fitting[-1] if fitting else None

    def below(self, heading: Line) -> list[Line]:
        return [line for line in self.lines if line.number > heading.number]
