"""A parameter's value from a cell of a table, or from an item of JSON."""

import contextlib
import json
import math
import unicodedata
from collections.abc import Callable
from typing import Any

from orchestra.campaign.fields import Scalar
from orchestra.campaign.parameters import Choice, Range
from orchestra.formats.guarding import unguarded

_TRUTHS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}

Reader = Callable[[str], float]
"""Reads a text as a number, with its column's decimal mark."""


def folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).strip().casefold()


def is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def number_in(cell: Any, read: Reader, *, in_table: bool) -> float:
    if isinstance(cell, str):
        return read(cell)
    if isinstance(cell, bool) and in_table:
        readings = f"{str(cell).upper()} may mean {cell:d}, or that there is no result"
        raise ValueError(f"{readings}; write a number, or NaN if the simulation failed")
    if isinstance(cell, int | float):
        return float(cell) if abs(cell) < 1e308 else math.nan
    raise ValueError(f"{cell!r:.60} is not a number; write it in digits")


def value_of(parameter: Range | Choice | Scalar, cell: Any, read: Reader, *, in_table: bool = True) -> Any:
    """It may lie outside the range, or be none of the choices. Raises ValueError."""
    if not isinstance(parameter, Range):
        choices = parameter.choices if isinstance(parameter, Choice) else (parameter,)
        return _choice(cell, choices, read, in_table=in_table)
    if is_blank(cell):
        raise ValueError("no value; fill it in, or remove the row")
    if math.isnan(value := number_in(cell, read, in_table=in_table)):
        raise ValueError(f"{cell!r} is not a finite number; correct or remove the row")
    return value


def _choice(given: Any, choices: tuple[Any, ...], read: Reader, *, in_table: bool) -> Any:
    """The choice that a cell stands for, or else the cell."""
    cell = given
    if in_table and not isinstance(cell, str) and cell not in choices:
        cell = str(cell)  # A workbook holds the choice "2" as a number.
    if not isinstance(cell, str):
        return cell
    texts = [choice for choice in choices if isinstance(choice, str)]
    for text in (unguarded(cell) if in_table else cell, cell):
        if text in texts:
            if in_table and any(json.dumps(choice) == text for choice in choices):
                raise ValueError(f"{text!r} may be either of two choices; import JSON Lines or the log")
            return text
    loose = folded(unguarded(cell))
    if len(alike := [text for text in texts if folded(text) == loose]) == 1:
        return alike[0]
    with contextlib.suppress(ValueError):
        if any(type(choice) in (int, float) for choice in choices):
            return number_in(given, read, in_table=in_table)
    return _TRUTHS.get(loose, cell) if any(isinstance(choice, bool) for choice in choices) else cell
