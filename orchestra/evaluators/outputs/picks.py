"""`pick`: one number from all that were found, in constant memory, or all of them as a curve."""

import math
from typing import Any

from orchestra.evaluators.base import Failure
from orchestra.evaluators.outputs.points import Points
from orchestra.formats.errors import FormatError
from orchestra.formats.numbers import parse_number
from orchestra.formats.text import Window

Found = str | FormatError
"""A number's text, or the reason why what stands in its place cannot be trusted."""


class Pick:
    def __init__(self, rule: str, suffixes: str | None = None, expected: int | None = None) -> None:
        self.rule, self.suffixes = rule, suffixes
        self.expected = expected
        """How many must be found, if the user has said so."""
        self.count = 0
        self.done = False
        """Whether nothing that follows can change the result."""
        self._found: Found = ""
        self._number = self._error = 0.0
        self.points = Points(suffixes) if rule == "all" else None
        self._where: tuple[Window, int] | None = None

    @property
    def combines(self) -> bool:
        """Whether the result depends on all that were found."""
        return self.rule not in ("last", "first")

    def begin(self, heading: str) -> None:
        if self.points:
            self.points.begin(heading)

    def add_cell(self, found: Found, text: str, number: int) -> None:
        if self.points and not self.done:
            self.points.note_row(number)
        self.add(found, Window(text, 0, len(text), True, number), 0)

    def add_list(self, items: list[Any], window: Window, position: int) -> bool:
        """The quick way for a curve, if all items are numbers or None. Returns whether they were taken."""
        if not self.points or not set(map(type, items)) <= {float, type(None)}:
            return False
        self.count, self._where = self.count + len(items), (window, position)
        try:
            self.points.extend(items)
        except FormatError as error:
            self._found, self.done = error, True
        return True

    def add(self, found: Found, window: Window, position: int) -> None:
        if self.done:
            return
        self.count += 1
        rule = self.rule
        if rule in ("last", "first") and not self.expected:
            self._found, self._where, self.done = found, (window, position), rule == "first"
            return
        try:
            if self.points and isinstance(found, str):
                self.points.add(found)
                self._where = window, position
                return
            number = self._parse(found)
        except FormatError as error:
            self._found, self._where, self.done = error, (window, position), True
            return
        if rule in ("sum", "mean"):
            total = self._number + number  # Neumaier's sum: `_error` gathers what rounding loses.
            large, small = (
                (self._number, number) if abs(self._number) >= abs(number) else (number, self._number)
            )
            self._error += (large - total) + small
            self._number, self._where = total, (window, position)
        elif rule == "last" or (rule == "first" and self.count == 1):
            self._found, self._where = found, (window, position)
        elif rule != "first":
            number = abs(number) if rule == "max_abs" else number
            if self.count == 1 or (number < self._number if rule == "min" else number > self._number):
                self._number, self._where = number, (window, position)

    @property
    def line(self) -> str:
        """The line that decided, or the last of a sum."""
        return self._where[0].quote(self._where[1]) if self._where else ""

    def value(self) -> Any:
        try:
            if isinstance(self._found, FormatError):
                raise self._found
            if self.points:
                self.count = len(curve := self.points.values())
            if self.expected and self.count != self.expected:
                raise FormatError(f"found {self.count:,} where count is {self.expected:,}")
            if self.points:
                return curve
            if not self.combines:
                return self._parse(self._found)
        except FormatError as error:
            raise Failure(str(error)) from None
        if not math.isfinite(total := self._number + self._error):
            raise Failure("the sum is too large")
        return total / self.count if self.rule == "mean" else total

    def _parse(self, found: Found) -> float:
        if isinstance(found, FormatError):
            raise found
        return parse_number(found, self.suffixes)
