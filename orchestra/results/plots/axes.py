"""Numbers as people read them, and the axes that the dashboard's and the report's plots share."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from orchestra.log.curves import is_reference
from orchestra.wording import count, duration

Floats = NDArray[np.float64]
Ticks = Sequence[tuple[float, str]]
"""Places on an axis, with their labels."""

_LARGEST = 1e300
_TIME_STEPS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400)


def curve_length(value: Any) -> int | None:
    """None unless it is a curve: an array, a reference to one, or a list too long to write out."""
    if is_reference(value):
        return int(value["points"])
    return len(value) if isinstance(value, np.ndarray) or (type(value) is list and len(value) > 20) else None


def figure(value: Any, digits: int = 6) -> str:
    """Any value of a parameter or an output, briefly."""
    if value is None:
        return ""
    if isinstance(value, str):
        return value
    if isinstance(value, float):
        text = f"{value + 0.0:.{digits}g}"
        if "e+" in text and abs(value) < 1e6:
            return f"{value:.0f}"
        return text.replace("e+0", "e").replace("e+", "e").replace("e-0", "e-")
    if (points := curve_length(value)) is not None:
        return f"curve of {count(points, 'point')}"
    text = json.dumps(value, ensure_ascii=False)
    return text if len(text) <= 60 else text[:59] + "…"


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    kind: Literal["linear", "log", "count", "time"] = "linear"

    @classmethod
    def around(cls, values: ArrayLike, *, log: bool = False) -> Self:
        """An axis with a little room around the finite values. For `log`, they are above 0."""
        numbers = np.asarray(values, dtype=float)
        numbers = numbers[np.isfinite(numbers)].clip(1 / _LARGEST if log else -_LARGEST, _LARGEST)
        if not numbers.size:
            return cls(0, 1)
        low, high = float(numbers.min()), float(numbers.max())
        if log:
            factor = math.exp(max(0.03 * (math.log(high) - math.log(low)), 1e-9)) if high > low else 3
            return cls(max(low / factor, 1e-305), min(high * factor, 1e305), "log")
        room = max(0.03 * (high - low), 1e-13 * abs(high), 1e-300) if high > low else abs(high) / 10 or 1
        return cls(low - room, high + room)

    def place(self, values: ArrayLike) -> Floats:
        """Where values lie: 0 at `low` and 1 at `high`."""
        numbers = np.asarray(values, dtype=float).clip(-_LARGEST, _LARGEST)
        low, high = self.low, self.high
        if self.kind == "log":
            numbers, low, high = np.log(numbers.clip(1 / _LARGEST)), math.log(low), math.log(high)
        with np.errstate(over="ignore"):
            return np.asarray((numbers - low) / (high - low)).clip(-1, 2)

    def ticks(self, most: int) -> list[tuple[float, str]]:
        """At most so many round values, each as its place and its label."""
        most = max(most, 2)
        if self.kind == "log" and self.high / 8 > self.low:
            marks = [(value, figure(value, 3)) for value in self._logarithmic(most)]
        else:
            step = self._step((self.high - self.low) / most)
            multiples = range(math.ceil(self.low / step), math.floor(self.high / step) + 1)
            marks = [(n * step, self._label(n * step, step)) for n in multiples]
        places = self.place([value for value, _ in marks]).tolist()
        return [(place, label) for place, (_, label) in zip(places, marks, strict=True)]

    def _step(self, least: float) -> float:
        if self.kind == "time" and least > 0.5:
            return next((step for step in _TIME_STEPS if step >= least), 86400 * _round_up(least / 86400))
        return _round_up(max(least, 1) if self.kind == "count" else least)

    def _logarithmic(self, most: int) -> list[float]:
        first, last = math.floor(math.log10(self.low)), math.ceil(math.log10(self.high))
        for leading in ((1, 2, 5), (1, 3), (1,)):
            values = [digit * 10.0**power for power in range(first, last + 1) for digit in leading]
            values = [value for value in values if self.low <= value <= self.high]
            if len(values) <= most:
                return values
        stride = math.ceil(len(values) / most)
        return [value for value in values if round(math.log10(value)) % stride == 0]

    def _label(self, value: float, step: float) -> str:
        if self.kind == "time":
            return duration(value).replace("m00s", "m").replace("h00m", "h").replace("d00h", "d")
        if self.kind == "count":
            return f"{value:,.0f}"
        size = max(abs(self.low), abs(self.high))
        return figure(float(value), min(max(math.ceil(math.log10(size / step)) + 1, 3), 16))


def _round_up(least: float) -> float:
    power = 10.0 ** math.floor(math.log10(least))
    return next(digit * power for digit in (1, 2, 5, 10, 20) if digit * power >= least)
