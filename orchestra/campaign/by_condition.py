"""Values that differ by condition, and how the functions of an expression treat them."""

from collections.abc import Callable
from typing import Any

import numpy as np

REDUCERS = ("min", "max", "mean", "sum", "rms")
"""With one argument, each makes a number of a curve, or of the conditions' numbers."""


class ByCondition(dict[str, Any]):
    """A number or a curve for each condition, by the condition's name."""


def applied(function: Callable[..., Any], reduces: bool, arguments: list[Any]) -> Any:
    """The function under each condition. One that `reduces` joins their numbers instead."""
    first = next(each for each in arguments if type(each) is ByCondition)
    if reduces and not any(map(np.ndim, first.values())):
        return function(np.array(list(first.values())))
    return ByCondition(
        (name, function(*(each[name] if type(each) is ByCondition else each for each in arguments)))
        for name in first
    )
