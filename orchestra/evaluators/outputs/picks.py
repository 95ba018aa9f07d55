"""`pick`: one number from all that were found, in constant memory."""

import math

from orchestra.evaluators.base import Failure
from orchestra.formats.errors import FormatError
from orchestra.formats.numbers import parse_number
from orchestra.formats.text import Window

Found = str | Failure
"""A number's text, or the reason why what stands in its place cannot be trusted."""


class Pick:
    def __init__(self, rule: str) -> None:
        self.rule = rule
        self.count = 0
        self.done = False
        """Whether nothing that follows can change the result."""
        self._found: Found = ""
        self._number = self._error = 0.0
        self._where: tuple[Window, int] | None = None

    def add(self, found: Found, window: Window, position: int) -> None:
        if self.done:
            return
        self.count += 1
        rule = self.rule
        if rule in ("last", "first"):
            self._found, self._where, self.done = found, (window, position), rule == "first"
            return
        try:
            number = _number(found)
        except Failure as failure:
            self._found, self._where, self.done = failure, (window, position), True
            return
        if rule in ("sum", "mean"):
            total = self._number + number  # Neumaier's sum: `_error` gathers what rounding loses.
            large, small = (
                (self._number, number) if abs(self._number) >= abs(number) else (number, self._number)
            )
            self._error += (large - total) + small
            self._number, self._where = total, (window, position)
            return
        number = abs(number) if rule == "max_abs" else number
        if self.count == 1 or (number < self._number if rule == "min" else number > self._number):
            self._number, self._where = number, (window, position)

    @property
    def line(self) -> str:
        """The line that decided, or the last of a sum."""
        return self._where[0].quote(self._where[1]) if self._where else ""

    def value(self) -> float:
        if self.rule in ("last", "first") or isinstance(self._found, Failure):
            return _number(self._found)
        if not math.isfinite(total := self._number + self._error):
            raise Failure("the sum is too large")
        return total / self.count if self.rule == "mean" else total


def _number(found: Found) -> float:
    if isinstance(found, Failure):
        raise found
    try:
        return parse_number(found)
    except FormatError as error:
        raise Failure(str(error)) from None
