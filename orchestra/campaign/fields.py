"""The base model, the kinds of value that several tables share, and the limits on a campaign's size."""

import math
import numbers
import re
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from orchestra.wording import suggest

MAX_FILE_BYTES = 1 << 20
MAX_PARAMETERS = 2000
MAX_OUTPUTS = 2000
MAX_CHOICES = 10_000
MAX_RUNS = 10_000
MAX_WORKERS = 10_000
MAX_INTEGER = 2**53
"""Larger whole numbers have no exact float."""

Scalar = bool | int | float | str


class Misplaced(ValueError):
    """A fault that a table's validator found in one of its keys."""

    def __init__(self, place: str, message: str) -> None:
        super().__init__(message)
        self.place = place


class Model(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, Mapping):
            for key in data:
                if key not in cls.model_fields:
                    raise Misplaced(str(key), f"unknown key; {suggest(str(key), cls.model_fields)}")
        return data


_UNIT_SECONDS = {"ms": 1e-3, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_DURATION_PART = re.compile(r"(\d+(?:\.\d*)?|\.\d+)\s*(ms|min|s|m|h|d)\s*")


def parse_duration(given: Any) -> float:
    """Seconds, from a number or from text such as "90s", "1h30m" or "2d"."""
    seconds = math.nan
    if isinstance(given, numbers.Real) and not isinstance(given, bool):
        seconds = float(given)
    elif isinstance(given, str) and len(given) < 100:
        text = given.strip().lower()
        if re.fullmatch(r"\d+(\.\d*)?", text):
            seconds = float(text)
        elif not _DURATION_PART.sub("", text):
            seconds = sum(float(size) * _UNIT_SECONDS[unit] for size, unit in _DURATION_PART.findall(text))
    if not 0 < seconds < 1e12:
        raise ValueError(f'{given!r} is not a duration; give seconds above 0, or text such as "1h30m"')
    return seconds


def _number(given: Any) -> Any:
    if isinstance(given, bool) or not isinstance(given, numbers.Real):
        hint = "write it without quotes" if isinstance(given, str) else "write one such as 2.5"
        raise ValueError(f"{given!r} is not a number; {hint}")
    size = given.item() if isinstance(given, np.generic) else given
    if size <= -1e300 or not size < 1e300:
        raise ValueError(f"{given!r} is out of range; give a finite number")
    return given


def scalar(given: Any) -> Scalar:
    """A value that a parameter may take."""
    value = given.item() if isinstance(given, np.generic) else given
    if isinstance(value, str | bool):
        return value
    if not isinstance(value, int | float):
        raise ValueError(f"{given!r} is not a number, text, true or false; give one of those")
    _number(value)
    return value


def _name(given: str) -> str:
    if not given.isidentifier() or len(given) > 200:
        raise ValueError(f"{given!r} cannot be a name; use letters, digits and _, and start with a letter")
    return given


def listed(given: Any) -> Any:
    """Let a list of one be written as its only item."""
    return [given] if isinstance(given, str | int) else given


Duration = Annotated[float, BeforeValidator(parse_duration)]
Number = Annotated[float, BeforeValidator(_number)]
Whole = Annotated[int, BeforeValidator(_number), Field(ge=0, lt=2**63)]
Count = Annotated[int, BeforeValidator(_number), Field(ge=1, le=MAX_INTEGER)]
Name = Annotated[str, AfterValidator(_name)]
Texts = Annotated[tuple[str, ...], BeforeValidator(listed)]
