"""SciPy's ways of giving bounds, gradients and constraints, as the tables of a campaign."""

import contextlib
import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from functools import cache, partial
from typing import Any

import numpy as np

from orchestra.api.callables import Constraint, as_array, components_of, product
from orchestra.campaign.goals.limits import LARGE, ROUNDING, SMALL
from orchestra.campaign.parameters import Range
from orchestra.campaign.space import Space
from orchestra.errors import InputError
from orchestra.evaluators.python.calling import is_async
from orchestra.evaluators.python.returns import Mistake, check_form, check_returns, shown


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


def check_call(place: str, function: Any, *names: str, **keywords: Any) -> None:
    """Refuse what cannot be called with these arguments, before anything is simulated."""
    call = f"({', '.join([*names, *keywords])})"
    if not callable(function):
        raise InputError(f"{place}: {function!r:.80} is not a function; give one that takes {call}")
    if place != "f" and is_async(function):
        raise InputError(f"{place}: only `f` may be `async`; use `asyncio.run` inside a plain function")
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):
        return  # Some compiled functions do not tell.
    try:
        signature.bind(*names, **keywords)
    except TypeError as error:
        remedy = "make it accept these arguments" + (
            "" if place == "callback" else ", or pass other values with `args`"
        )
        raise InputError(f"{place}: it is called with {call}: {error}; {remedy}") from None


def argument_names(arguments: tuple[Any, ...]) -> list[str]:
    return ["x", *(f"args[{index}]" for index in range(len(arguments)))]


def gradient_of(jac: Any, arguments: tuple[Any, ...]) -> Callable[..., Any] | bool:
    """SciPy's names for finite differences mean no gradient: a method that needs one estimates it."""
    if callable(jac):
        check_call("jac", jac, *argument_names(arguments))
        return jac  # type: ignore[no-any-return]
    if jac is None or (isinstance(jac, str) and jac in ("2-point", "3-point", "cs")):
        return False
    if isinstance(jac, int | np.bool_):
        return bool(jac)
    raise InputError(
        f"jac: {jac!r:.80} does not fit; give a function, or True if `f` returns the gradient too"
    )


def constraints_of(
    given: Any, space: Space, numeric: bool, *, default_tolerance: bool
) -> tuple[list[str], tuple[Constraint, ...]]:
    """The constraints as text over the outputs c0, c1, …, and the functions that give those outputs.

    Each function is called at the start values, to learn how many components it has.
    """
    probe = as_array(space.start_values().values(), numeric)
    has_steps = any(
        isinstance(axis, Range) and axis.step and not axis.integer for axis in space.free.values()
    )
    texts, functions, outputs = [], [], 0
    several = isinstance(given, list | tuple | np.ndarray)
    for number, constraint in enumerate(given if several else [given] if given else []):
        if isinstance(constraint, str):
            texts.append(constraint)
            continue
        place = f"constraints[{number}]"
        function, arguments, low, high = _bounded_function(constraint, place)
        check_call(place, function, *argument_names(arguments))
        if function is product:
            _check_columns(place, arguments[0], space)
        try:
            result = function(probe.copy(), *arguments)
        except Exception as error:
            remedy = "it must work at x0 (or mid-range)"
            raise InputError(f"{place}: {type(error).__name__}: {error}; {remedy}") from error
        limits = _limits(place, function, result, low, high)
        flat = components_of(result)
        size = len(flat)
        if flat == [None]:
            size, place = len(limits), f"{place}, which had no value at x0 (or mid-range) to show its size,"
        settings = constraint if isinstance(constraint, Mapping) else getattr(constraint, "__dict__", {})
        kept = function is product or bool(np.any(settings.get("keep_feasible", False)))
        functions.append(Constraint(place, function, arguments, size, kept))
        sizes = cache(partial(_sizes, functions[-1], flat, space, numeric))
        for index, (least, most) in enumerate(limits):
            index *= size > 1
            name = f"c{outputs + index}"
            # A limit of 0 does not tell how large the terms are, so the function's values must.
            if least == most == 0 and default_tolerance and not SMALL <= abs(flat[index] or 0) <= LARGE:
                unit = sizes()[index] if sizes()[index] <= SMALL else max(sizes()[index] / LARGE, 1)
                name += f" / {unit:g}" * (unit not in (0, 1))
            elif has_steps and (least, most) in ((0, np.inf), (-np.inf, 0)) and sizes()[index]:
                name += f" {'+' if least == 0 else '-'} {4 * ROUNDING * sizes()[index]:.2g}"
            sides = [("==", least)] if least == most else [(">=", least), ("<=", most)]
            texts += [f"{name} {relation} {limit!r}" for relation, limit in sides if np.isfinite(limit)]
        outputs += size
    return texts, tuple(functions)


def _check_columns(place: str, matrix: Any, space: Space) -> None:
    used = np.ravel(abs(matrix).sum(axis=0))
    for weight, name in zip(used, space.start_values(), strict=False):
        if weight and any(isinstance(each, str) for each in getattr(space.free.get(name), "choices", ())):
            raise InputError(f"{place}: {name} has text among its choices; make its coefficient 0")


def _sizes(constraint: Constraint, at_start: list[Any], space: Space, numeric: bool) -> list[float]:
    """For each component, the power of ten above its values at the start and at a few other points."""
    found = [at_start]
    logarithmic = any(isinstance(axis, Range) and axis.log for axis in space.free.values())
    for offset in (0.21, 0.77, *[0.0] * logarithmic):
        stagger = 0.1 if offset else 0.01
        values = space.values(space.decode((offset + stagger * np.arange(space.dimension)) % 1))
        with contextlib.suppress(Exception):  # It need not work everywhere.
            x = as_array(values.values(), numeric)
            flat = components_of(constraint.function(x, *constraint.arguments))
            found += [flat] * (len(flat) == len(at_start))
    sizes = []
    for column in zip(*found, strict=True):
        numbers = [abs(n) if type(n) in (int, float) else 0 for n in column]
        # Over decades, a large value says nothing of the terms at the root. The start may be the root.
        size = min(filter(None, numbers[1:]), default=0) if logarithmic else max(numbers)
        sizes.append(10.0 ** min(math.ceil(math.log10(size)), 300) if size else 0.0)
    return sizes


def _limits(place: str, function: Any, result: Any, low: Any, high: Any) -> list[tuple[float, float]]:
    """The lower and upper limit of each component, given what the function returned at the probe."""
    flat = components_of(result)
    try:
        check_returns(result, function)
        check_form(flat, len(flat), f"it returned {shown(result)}")
        lows, highs, _ = np.broadcast_arrays(_limit(low), _limit(high), np.empty(len(flat)))
    except Mistake as mistake:
        raise InputError(f"{place}: {mistake}") from None
    except (TypeError, ValueError):
        cause = f"it returned {len(flat)} values, and its limits are {shown(low)} and {shown(high)}"
        raise InputError(f"{place}: {cause}; give one number as a limit, or one for each value") from None
    if any(isinstance(each, dict) for each in flat):
        raise InputError(f"{place}: it returned {shown(result)}; return a number or an array")
    if not np.all((lows <= highs) & (lows < np.inf) & (highs > -np.inf)):
        remedy = "give a lower limit that is at most the upper one, with infinity for no limit"
        raise InputError(f"{place}: nothing lies between {shown(low)} and {shown(high)}; {remedy}")
    if flat and all(type(each) is bool for each in flat) and np.all((lows <= 0) & (highs >= 1)):
        remedy = "return a number that is at least 0 where it is met, such as `x[0] - 1` for `x[0] >= 1`"
        raise InputError(
            f"{place}: it returned {shown(result)}, and both True and False would pass; {remedy}"
        )
    return list(zip(lows.tolist(), highs.tolist(), strict=True))


def _limit(given: Any) -> Any:
    """A missing limit becomes NaN. Integers stay integers, because the log holds the limits as text."""
    array: Any = np.ma.ravel(np.ma.asarray(given))
    whole = array.dtype.kind in "iu" and not np.ma.is_masked(array)
    return array.data if whole else array.astype(float).filled(np.nan)


def _bounded_function(constraint: Any, place: str) -> tuple[Callable[..., Any], tuple[Any, ...], Any, Any]:
    """The function, its further arguments, and its lower and upper limits."""
    if callable(constraint):
        return constraint, (), 0, np.inf
    if isinstance(constraint, Mapping) and "fun" in constraint:
        kind, arguments = str(constraint.get("type")).lower(), constraint.get("args", ())
        if not isinstance(arguments, Iterable):
            raise InputError(
                f"{place}: its args, {arguments!r:.80}, are not a tuple; write ({arguments!r:.80},)"
            )
        if kind in ("ineq", "eq"):
            return constraint["fun"], tuple(arguments), 0, np.inf if kind == "ineq" else 0
    if hasattr(constraint, "lb") and hasattr(constraint, "fun"):
        return constraint.fun, (), constraint.lb, constraint.ub
    if hasattr(constraint, "lb") and hasattr(constraint, "A"):
        return product, (constraint.A,), constraint.lb, constraint.ub
    forms = 'a function that must be at least 0, {"type": "ineq", "fun": …} or a NonlinearConstraint'
    raise InputError(f"{place}: {constraint!r:.80} does not fit; give {forms}")
