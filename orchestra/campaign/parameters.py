"""The `[parameters]` table: ranges, choices and constants."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from orchestra.campaign.fields import MAX_CHOICES, MAX_INTEGER, Model, Number, Scalar, scalar
from orchestra.campaign.zoom import Zoom, zoom_for

Value = Annotated[Scalar, PlainValidator(scalar), PlainSerializer(lambda value: value)]


class Range(Model):
    low: Number
    high: Number
    log: bool = False
    integer: bool = False
    step: Annotated[Number, Field(gt=0)] | None = None
    start: Number | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        low, high = self.low, self.high
        if low > high:
            raise ValueError(f"low ({low:.15g}) is above high ({high:.15g}); swap them")
        if low == high:
            raise ValueError(f"low and high are both {low:.15g}; write a constant as a bare number")
        if self.log and low <= 0:
            raise ValueError(f"low ({low:.15g}) must be above 0 on a log scale; raise it or remove log")
        if self.integer:
            for key in ("low", "high", "step", "start"):
                number = getattr(self, key)
                if number is not None and (number % 1 or abs(number) > MAX_INTEGER):
                    raise ValueError(f"{key} ({number:.15g}) is not an integer; round it or remove integer")
        if self.spacing and (high - low) / self.spacing > MAX_INTEGER:
            raise ValueError(f"step ({self.spacing:.15g}) is too fine for the range; remove it")
        if self.levels == 1:
            raise ValueError(f"step ({self.step:.15g}) is wider than the range; give a smaller one")
        if self.start is not None:
            try:
                self.admit(self.start)
            except ValueError as error:
                raise ValueError(f"start: {error}") from None
        return self

    @property
    def spacing(self) -> float:
        """The distance between neighbouring values; 0 if the range is continuous."""
        return self.step or float(self.integer)

    @property
    def levels(self) -> int:
        return math.floor((self.high - self.low) / self.spacing + 1e-9) + 1 if self.spacing else 0

    @property
    def zoom(self) -> Zoom | None:
        """Set if the range is too wide around its start for a linear scale."""
        return None if self.log else zoom_for(self.low, self.high, self.start, self.spacing)

    def level(self, index: int) -> float:
        if self.integer:
            return int(self.low) + index * int(self.spacing)
        # Rounding makes 0.1 + 2·0.1 the 0.3 that the user had in mind.
        digits = 14 - math.floor(math.log10(max(abs(self.low), abs(self.high))))
        return min(max(round(self.low + index * self.spacing, digits) + 0.0, self.low), self.high)

    def admit(self, given: Any) -> float:
        """The value as the evaluator would get it, or a ValueError saying why it is not in the range."""
        if isinstance(given, bool) or not isinstance(given, int | float):
            raise ValueError(f"{given!r} is not a number; give one from {self.low:.15g} to {self.high:.15g}")
        if not self.low <= given <= self.high:
            raise ValueError(f"{given:.15g} is outside the range; use {self.low:.15g} to {self.high:.15g}")
        if not self.spacing:
            return float(given) + 0.0
        nearest = self.level(min(round((given - self.low) / self.spacing), self.levels - 1))
        if abs(nearest - given) > 1e-6 * self.spacing:
            raise ValueError(f"{given:.15g} lies between steps; the nearest is {nearest:.15g}")
        return nearest

    def position(self, value: float) -> float:
        """Where a value lies, from 0 at `low` to 1 at `high`, on the range's own scale."""
        if zoom := self.zoom:
            return zoom.position(value)
        scale = math.log if self.log else float
        return (scale(value) - scale(self.low)) / (scale(self.high) - scale(self.low))


class Choice(Model):
    choices: tuple[Value, ...] = Field(min_length=1, max_length=MAX_CHOICES)
    start: Value | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len({_identity(choice) for choice in self.choices}) < len(self.choices):
            raise ValueError("a choice is listed twice; remove one")
        if self.start is not None:
            try:
                self.index(self.start)
            except ValueError as error:
                raise ValueError(f"start: {error}") from None
        return self

    @property
    def levels(self) -> int:
        return len(self.choices)

    def index(self, given: Any) -> int:
        for index, choice in enumerate(self.choices):
            if _identity(choice) == _identity(given):
                return index
        raise ValueError(f"{given!r} is not a choice; use one of {', '.join(map(repr, self.choices[:30]))}")

    def admit(self, given: Any) -> Scalar:
        return self.choices[self.index(given)]


def _identity(choice: Any) -> tuple[bool, Any]:
    """1 and 1.0 are one choice, but true is another."""
    return isinstance(choice, bool), choice


def _parameter(given: Any) -> Range | Choice | Scalar:
    if isinstance(given, Range | Choice):
        return given
    if isinstance(given, Mapping):
        is_choice = any(str(key).startswith("choi") for key in given)
        return (Choice if is_choice else Range).model_validate(given)
    if isinstance(given, list | tuple):
        raise ValueError("a bare list is ambiguous; write { low = …, high = … } or { choices = […] }")
    return scalar(given)


def _plain(parameter: Range | Choice | Scalar) -> Any:
    return parameter.model_dump(exclude_defaults=True) if isinstance(parameter, Model) else parameter


Parameter = Annotated[Range | Choice | Scalar, PlainValidator(_parameter), PlainSerializer(_plain)]
