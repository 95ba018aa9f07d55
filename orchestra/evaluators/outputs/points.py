"""`pick = "all"`: a curve's points, and the rows that they came from."""

import math
from array import array
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

from orchestra.formats.errors import FormatError
from orchestra.formats.numbers import is_gap, parse_number
from orchestra.formats.sizes import MAX_POINTS

_TOO_MANY = f"it has more points than the limit of {MAX_POINTS:,}; let the simulator write fewer"


class _Part:
    def __init__(self) -> None:
        self.numbers, self.rows = array("d"), array("q")


class Points:
    """A value that is not finite keeps its place, so that x and y stay paired."""

    def __init__(self, suffixes: str | None) -> None:
        self._suffixes = suffixes
        self._part = _Part()
        self._parts = {"": self._part}
        """ngspice prints many vectors as several tables, each with the whole axis. These are by heading."""

    def begin(self, heading: str) -> None:
        names = heading.split()
        key = " ".join(names) if names[:1] == ["Index"] else ""
        self._part = self._parts.setdefault(key, _Part())

    def add(self, text: str) -> None:
        try:
            # Many times faster, and the same for plain digits.
            number = float(text) if text.isascii() and "_" not in text else self._parse(text)
        except ValueError:
            number = self._parse(text)
        self._part.numbers.append(number)
        if len(self._part.numbers) > MAX_POINTS:
            raise FormatError(_TOO_MANY)

    def _parse(self, text: str) -> float:
        return math.nan if is_gap(text) else parse_number(text, self._suffixes)

    def extend(self, numbers: Sequence[float | None]) -> None:
        if len(self._part.numbers) + len(numbers) > MAX_POINTS:
            raise FormatError(_TOO_MANY)
        self._part.numbers.extend([math.nan if number is None else number for number in numbers])

    def note_row(self, row: int) -> None:
        """The line of a table's row, or the first of a JSON document, that has given points."""
        self._part.rows.append(row)

    @property
    def rows(self) -> list["array[int]"]:
        """For each time that the text holds the curve."""
        return [part.rows for part in self._parts.values() if part.rows]

    def values(self) -> list[float | None]:
        """None stands where the curve is not finite."""
        parts = {heading: part.numbers for heading, part in self._parts.items() if part.numbers}
        first = next(iter(parts), "")
        for heading, numbers in parts.items():
            if numbers.tobytes() != parts[first].tobytes():
                both = " and under ".join(repr(one[:60]) if one else "another" for one in (first, heading))
                raise FormatError(f"the column differs under {both}; write each table to a file of its own")
        return [number if number - number == 0 else None for number in parts.get(first, ())]


def misaligned(curves: Mapping[str, Sequence["array[int]"]]) -> Iterator[tuple[str, str]]:
    """The curves of one file that share some of their rows but not all, each with the reason."""
    for (one, ones), (other, others) in combinations(curves.items(), 2):
        if not any(rows in others for rows in ones):
            mine, theirs = ({row for rows in some for row in rows} for some in (ones, others))
            if mine & theirs and mine != theirs:
                row = min(mine ^ theirs)
                has, lacks = (one, other) if row in mine else (other, one)
                cause = f"line {row} has {has} but no {lacks}, so their points do not pair up"
                for name in (one, other):
                    yield name, f"{cause}; write both in every row, or each to a file of its own"
