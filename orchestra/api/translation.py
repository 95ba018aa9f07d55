"""SciPy's ways of giving bounds and constraints, as the tables of a campaign."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from orchestra.errors import InputError


def parameters_of(bounds: Any, x0: Any) -> dict[str, Any]:
    """The parameters x0, x1, …, from pairs, from tables as in a campaign file, or from SciPy's Bounds."""
    try:
        if hasattr(bounds, "lb"):
            ends = np.broadcast_arrays(bounds.lb, bounds.ub, *([] if x0 is None else [x0]))
            bounds = zip(ends[0], ends[1], strict=True)
        tables = [_table(entry) for entry in bounds]
    except (TypeError, ValueError):
        raise InputError(
            f"bounds: {bounds!r:.80} does not fit; give a (low, high) pair per variable"
        ) from None
    starts = [None] * len(tables) if x0 is None else np.ravel(np.array(x0, dtype=object)).tolist()
    if len(starts) != len(tables):
        raise InputError(f"x0: it has {len(starts)} values and bounds has {len(tables)}; make them agree")
    parameters = {}
    for index, (table, start) in enumerate(zip(tables, starts, strict=True)):
        fixed = table.keys() == {"low", "high"} and table["low"] == table["high"]
        parameters[f"x{index}"] = (
            table["low"] if fixed else table | ({} if start is None else {"start": start})
        )
    return parameters


def _table(entry: Any) -> dict[str, Any]:
    if isinstance(entry, Mapping):
        return dict(entry)
    low, high = entry
    return {"low": low, "high": high}


def constraints_of(given: Any, probe: Any) -> tuple[list[str], tuple[Callable[[Any], Any], ...]]:
    """The constraints as text over the outputs c0, c1, …, and the functions that give those outputs.

    Each function is called once, at `probe`, to learn how many components it has.
    """
    texts, functions, outputs = [], [], 0
    for number, constraint in enumerate(given if isinstance(given, list | tuple) else [given]):
        if isinstance(constraint, str):
            texts.append(constraint)
            continue
        function, low, high = _bounded_function(constraint, f"constraints[{number}]")
        try:
            lows, highs, _ = np.broadcast_arrays(low, high, np.ravel(function(probe.copy())))
        except Exception as error:
            remedy = "it must work at x0 (or mid-range), and match its limits in size"
            raise InputError(f"constraints[{number}]: {type(error).__name__}: {error}; {remedy}") from error
        functions.append(function)
        for least, most in zip(lows.tolist(), highs.tolist(), strict=True):
            sides = [("==", least)] if least == most else [(">=", least), ("<=", most)]
            texts += [f"c{outputs} {relation} {limit!r}" for relation, limit in sides if np.isfinite(limit)]
            outputs += 1
    return texts, tuple(functions)


def _bounded_function(constraint: Any, place: str) -> tuple[Callable[[Any], Any], Any, Any]:
    if callable(constraint):
        return constraint, 0, np.inf
    if isinstance(constraint, Mapping) and constraint.get("type") in ("ineq", "eq") and "fun" in constraint:
        function, arguments = constraint["fun"], constraint.get("args", ())
        return lambda x: function(x, *arguments), 0, np.inf if constraint["type"] == "ineq" else 0
    if hasattr(constraint, "lb") and hasattr(constraint, "fun"):
        return constraint.fun, constraint.lb, constraint.ub
    if hasattr(constraint, "lb") and hasattr(constraint, "A"):
        return lambda x: constraint.A @ x, constraint.lb, constraint.ub
    forms = 'a function that must be at least 0, {"type": "ineq", "fun": …} or a NonlinearConstraint'
    raise InputError(f"{place}: {constraint!r:.80} does not fit; give {forms}")
