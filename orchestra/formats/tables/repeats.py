"""A log prints the same messages again and again, with other numbers. Each stretch is worked out once."""

import re
from collections import deque
from collections.abc import Callable
from functools import lru_cache
from typing import TypeAlias

from orchestra.formats.tables.blocks import BlockReader
from orchestra.formats.tables.lines import Line
from orchestra.formats.tables.table import Table

_FRACTION = re.compile(r"\.[0-9]+(?:[eE][-+][0-9]+)?")
_WHOLE = re.compile(r"[0-9]+")
_MAX_STEPS = 5000
_MAX_STRETCH = 100
_MAX_LINE = 500
_FAR = 60
"""No line matters to one that is so many lines below it."""

_Steps: TypeAlias = dict[tuple[str, str], "_Steps | Table"]
"""By the form of a line and of the next: the table of which it is a row, or the steps that may follow it."""


@lru_cache(maxsize=2)
def _form(text: str) -> str:
    return _WHOLE.sub("0", _FRACTION.sub(".", text))


class Messages:
    """Text far from any row. A line is no row if one of its form was none, between lines of the same form."""

    def __init__(self, reader: BlockReader, read: Callable[[Line, Line], None]) -> None:
        self._reader, self._read = reader, read
        self._known: set[tuple[str, ...]] = set()
        self._forms: deque[str] = deque(maxlen=5)
        self._waiting: deque[tuple[str, int]] = deque(maxlen=_FAR)
        self._distance = self._number = 0

    def add(self, text: str, following: str, number: int) -> None:
        reader, key = self._reader, None
        if reader.gap.is_empty or number != self._number + 1:
            self._distance = 0
            self._known.clear()
        self._distance, self._number = self._distance + 1, number
        if self._distance > _FAR:
            self._forms.append(_form(text))
            # How a first number goes on from those of the rows does matter.
            if self._distance > _FAR + 5 and (not text or text.lstrip()[:1] not in "0123456789+-."):
                key = (*self._forms, _form(following))
        if key in self._known:
            self._waiting.append((text, number))
            return
        while self._waiting:
            reader.pass_over(Line(*self._waiting.popleft()))
        refused = reader.wanted.refused if reader.wanted else 0
        self._read(Line(text, number), Line(following, number + 1))
        if reader.wanted and reader.wanted.refused != refused:
            self._known.clear()
        elif key and len(self._known) < _MAX_STEPS and sum(map(len, key)) < 6 * _MAX_LINE:
            self._known.add(key)


class Repeats:
    """Text between rows that have a label and no heading: there, a number's value decides nothing."""

    def __init__(self, reader: BlockReader, read: Callable[[Line, Line], None]) -> None:
        self._reader, self._read = reader, read
        self._messages = Messages(reader, read)
        self._starts: dict[tuple[Table, str], _Steps] = {}
        self._size = self._length = 0
        self._steps: _Steps | None = None
        self.held: list[tuple[str, str, int]] = []
        """Lines since the last row that so far repeat a known stretch, and have not been read."""

    def forget(self) -> None:
        """The tables have changed, so the same lines may now be read in another way."""
        self._starts.clear()
        self._size, self._steps = 0, None

    def add(self, text: str, following: str, number: int) -> None:
        reader, table = self._reader, self._reader.current
        if reader.gap.is_empty and not self.held:
            self._start(table)
        steps, self._length = self._steps, self._length + 1
        if not table or steps is None or self._length > _MAX_STRETCH or len(text) > _MAX_LINE:
            self._steps = None
            self.catch_up()
            self._messages.add(text, following, number)
            return
        step = _form(text), _form(following[:_MAX_LINE])
        known = steps.get(step)
        if isinstance(known, dict):
            self._steps = known
            self.held.append((text, following, number))
            return
        line = Line(text, number)
        if known and (cells := known.cells(line)):
            self.held.clear()
            reader.take(known, line, cells)
            return
        self.catch_up()
        refused, self._size = table.refused, self._size + 1
        self._read(line, Line(following, number + 1))
        now = reader.current
        if table.refused != refused or self._size > _MAX_STEPS or not (now and self._is_log(now)):
            self._steps = None
        elif reader.gap.is_empty:
            steps[step] = now
        elif self._steps is not None:
            steps[step] = self._steps = {}

    def catch_up(self) -> None:
        for text, following, number in self.held:
            self._read(Line(text, number), Line(following, number + 1))
        self.held.clear()

    def _start(self, table: Table | None) -> None:
        self._length, self._steps = 0, None
        if table and self._is_log(table):
            key = table, table.last_label
            if key not in self._starts and self._size < _MAX_STEPS:
                self._starts[key] = {}
            self._steps = self._starts.get(key)

    def _is_log(self, table: Table) -> bool:
        return table is self._reader.wanted and table.is_loose and table.is_labelled
