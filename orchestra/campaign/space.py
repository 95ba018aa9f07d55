"""Between the unit cube, where optimizers search, and the parameter values that evaluators get."""

import contextlib
import math
import struct
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from orchestra.campaign.fields import Scalar
from orchestra.campaign.parameters import Choice, Range
from orchestra.wording import suggest

Vector = NDArray[np.float64]


class Space:
    """The free parameters, in the file's order, as the coordinates of the unit cube.

    A *key* is the exact identity of a point: its values as little-endian doubles, with a choice's index
    standing for the choice. Points that decode to one key are one simulation.
    """

    def __init__(self, parameters: Mapping[str, Range | Choice | Scalar]) -> None:
        self.free = {name: p for name, p in parameters.items() if isinstance(p, Range | Choice)}
        self.constants = {name: p for name, p in parameters.items() if not isinstance(p, Range | Choice)}
        self.names = tuple(self.free)
        self.dimension = len(self.names)
        self._order = tuple(parameters)
        self._axes = tuple(self.free.values())
        self.levels = tuple(axis.levels for axis in self._axes)
        self.categorical = tuple(isinstance(axis, Choice) for axis in self._axes)
        self.size = math.prod(self.levels) or math.inf
        """How many different points there are."""
        self._layout = struct.Struct(f"<{self.dimension}d")
        ends = np.array([_ends(axis) for axis in self._axes]).T
        self._origin, self._width = ends[0].copy(), ends[1] - ends[0]
        self._zooms = {i: zoom for i, a in enumerate(self._axes) if isinstance(a, Range) and (zoom := a.zoom)}
        # Adding the width back may round past the upper bound, or short of it.
        inexact = self._origin + self._width != ends[1]
        self._curved = [
            (i, axis)
            for i, axis in enumerate(self._axes)
            if isinstance(axis, Choice) or axis.levels or axis.log or inexact[i] or i in self._zooms
        ]
        self._discrete = [(i, axis) for i, axis in enumerate(self._axes) if axis.levels]
        self._ranges = [
            (n, a.low, a.high) for n, a in self.free.items() if isinstance(a, Range) and not a.levels
        ]
        self._exact: dict[bytes, bytes] = {}
        self._pinned: list[tuple[int, float, float]] = []
        self.start: Vector | None = None
        """The start values, with the middle of each range that has none; None if none has."""
        if any(axis.start is not None for axis in self._axes):
            middle = self.start_values()
            given = {name: axis.start for name, axis in self.free.items() if axis.start is not None}
            key = self.key(middle | given)
            self.start = self.encode(key)
            pairs = enumerate(zip(self.start.tolist(), self._layout.unpack(key), strict=True))
            exact, self._exact = self._exact, {}
            rounded = self._layout.unpack(self.decode(self.start))
            # A method that moves one coordinate must leave the others at 82000, not 81999.99999999999.
            self._pinned = [(i, u, number) for i, (u, number) in pairs if number != rounded[i]]
            self._exact = exact

    def start_values(self) -> dict[str, Any]:
        """Every parameter at its start, or else in the middle of its range."""
        return self.values(self.decode(np.full(self.dimension, 0.5) if self.start is None else self.start))

    def decode(self, x: Vector) -> bytes:
        """The key of a point of the cube."""
        if self._exact and (key := self._exact.get(x.tobytes())):
            return key
        scaled: Vector = x * self._width
        scaled += self._origin
        if not (self._curved or self._pinned) and sys.byteorder == "little":
            return scaled.tobytes()
        numbers, unit = scaled.tolist(), x.tolist()
        for i, zoom in self._zooms.items():
            numbers[i] = zoom.value(unit[i])
        for i, axis in self._curved:
            numbers[i] = _number(axis, unit[i], numbers[i])
        for i, u, number in self._pinned:
            if unit[i] == u:
                numbers[i] = number
        return self._layout.pack(*numbers)

    def encode(self, key: bytes) -> Vector:
        """A point of the cube that decodes to exactly this key."""
        x = self.locate(key)
        if self.decode(x) != key:
            self._exact.setdefault(x.tobytes(), key)
        x.setflags(write=False)
        return x

    def snap(self, x: Vector) -> Vector:
        """The same point with each discrete coordinate at the middle of its level."""
        if not self._discrete:
            return np.array(x)
        return np.where(np.array(self.levels) > 0, self.locate(self.decode(np.asarray(x))), x)

    def values(self, key: bytes) -> dict[str, Any]:
        """Every parameter's value, constants included."""
        numbers: Sequence[Any] = self._layout.unpack(key)
        if self._discrete:
            numbers = list(numbers)
            for i, axis in self._discrete:
                if isinstance(axis, Choice):
                    numbers[i] = axis.choices[int(numbers[i])]
                elif axis.integer:
                    numbers[i] = int(numbers[i])
        values = dict(zip(self.names, numbers))  # noqa: B905 (the lengths are equal, and this is a hot path)
        if self.constants:
            values |= self.constants
            return {name: values[name] for name in self._order}
        return values

    def relaxed(self, x: Vector) -> dict[str, Any]:
        """The values at a point of the cube, with integers and steps unrounded."""
        values = self.values(self.decode(x))
        for i, axis in self._discrete:
            if isinstance(axis, Range):
                scaled = float(x[i] * self._width[i] + self._origin[i])
                zoomed = self._zooms[i].value(float(x[i])) if i in self._zooms else scaled
                values[self.names[i]] = math.exp(scaled) if axis.log else zoomed
        return values

    def key(self, values: Mapping[str, Any]) -> bytes:
        """The key of the given values. Raises a ValueError that names the parameter at fault."""
        if self._ranges and len(values) == self.dimension:  # The usual case, for each of a million results.
            with contextlib.suppress(KeyError):
                inside = [
                    v + 0.0
                    for n, low, high in self._ranges
                    if type(v := values[n]) is float and low <= v <= high
                ]
                if len(inside) == self.dimension:
                    return self._layout.pack(*inside)
        for name, value in values.items():
            if name not in self._order:
                raise ValueError(f"{name}: no such parameter; {suggest(name, self.names)}")
            if name in self.constants and value != self.constants[name]:
                raise ValueError(f"{name}: it is the constant {self.constants[name]!r}; leave it out")
        numbers = []
        for name, axis in self.free.items():
            if name not in values:
                raise ValueError(f"{name}: no value; give one for each of {', '.join(self.names)}")
            try:
                numbers.append((axis.index if isinstance(axis, Choice) else axis.admit)(values[name]))
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None
        return self._layout.pack(*numbers)

    def slopes(self, key: bytes) -> list[float]:
        """How fast each value changes with its coordinate: the chain rule's factor for a gradient."""
        numbers = self._layout.unpack(key)
        triples = zip(self._axes, self._width.tolist(), numbers, strict=True)
        slopes = [width * (number if _logarithmic(axis) else 1) for axis, width, number in triples]
        for i, zoom in self._zooms.items():
            slopes[i] = zoom.slope(numbers[i])
        return slopes

    def locate(self, key: bytes) -> Vector:
        """As `encode`, but it may decode to a key that differs by rounding."""
        pairs = zip(self._axes, self._layout.unpack(key), strict=True)
        scaled = np.array([math.log(number) if _logarithmic(axis) else number for axis, number in pairs])
        x: Vector = ((scaled - self._origin) / self._width).clip(0, 1)
        for i, zoom in self._zooms.items():
            x[i] = zoom.position(scaled[i])
        return x


def _logarithmic(axis: Range | Choice) -> bool:
    return isinstance(axis, Range) and axis.log


def _ends(axis: Range | Choice) -> tuple[float, float]:
    """What 0 and 1 stand for, unless the axis has a zoom.

    A discrete axis reaches half a step further, to give its ends a full share.
    """
    if isinstance(axis, Choice):
        return -0.5, axis.levels - 0.5
    if axis.zoom:
        return 0.0, 1.0
    low, high = axis.low + 0.0, axis.high
    if axis.levels:
        low, high = low - axis.spacing / 2, axis.level(axis.levels - 1) + axis.spacing / 2
    return (math.log(max(low, axis.low / 2)), math.log(high)) if axis.log else (low, high)


def _number(axis: Range | Choice, u: float, scaled: float) -> float:
    if isinstance(axis, Choice):
        return min(int(u * axis.levels), axis.levels - 1)
    number = math.exp(scaled) if axis.log else scaled
    if spacing := axis.spacing:
        return axis.level(min(max(math.floor((number - axis.low) / spacing + 0.5), 0), axis.levels - 1))
    return axis.low + 0.0 if u == 0 else axis.high + 0.0 if u == 1 else min(max(number, axis.low), axis.high)
