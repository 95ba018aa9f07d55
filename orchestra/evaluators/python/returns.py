"""From what a user's function returns to plain JSON values. A missing value never becomes a number.

Worker processes import this module: it needs only the standard library.
"""

import dis
import functools
import math
import numbers
import reprlib
from collections.abc import Callable, Iterator, Mapping
from itertools import pairwise
from types import CodeType
from typing import Any, NamedTuple

from orchestra.evaluators.base import Failure
from orchestra.formats.sizes import MAX_POINTS
from orchestra.wording import count, suggest

_DEEPEST = 40
_LONGEST_TEXT = 1000
"""Of an object that is stored as text."""


class Mistake(Failure):
    """The result has a form that is wrong at any point, so that more simulations would be wasted."""


class Wanted(NamedTuple):
    """The items that the campaign reads from a function's result."""

    names: tuple[str, ...] = ()
    single: tuple[str, ...] = ()
    """Those that must be one number."""


def outputs_of(result: Any, wanted: Wanted, function: Callable[..., Any]) -> dict[str, Any]:
    """The outputs by name. What is missing or not finite is None, and what JSON lacks is text."""
    items = items_of(result, function)
    outputs = {_text(name): _item(name, item, wanted) for name, item in items.items()}
    for name in wanted.names:
        if name not in outputs:
            _check_absent(name, outputs, function)
        elif type(value := outputs[name]) is not float:
            flat = flattened(value)
            if len(flat) == 1:
                outputs[name] = flat[0]
            if len(flat) == 1 or name in wanted.single:
                check_form(flat, 1, f"the function returned {name} = {shown(items.get(name))}")
            else:
                _check_curve(name, items.get(name), value, flat)
    return outputs


def _item(name: Any, item: Any, wanted: Wanted) -> Any:
    """An array that is too large is not converted, which could fill the memory."""
    if type(item) is float:
        return plain(item)
    try:
        size = len(item) if isinstance(item, list | tuple) else math.prod(map(int, item.shape))
    except Exception:
        size = 0
    if size <= MAX_POINTS:
        return plain(item)
    if name in wanted.names:
        raise Failure(f"{name}: it has {size:,} points, and the limit is {MAX_POINTS:,}; return fewer")
    return f"(left out: {size:,} points, over the limit of {MAX_POINTS:,})"


def _check_curve(name: str, item: Any, value: Any, flat: list[Any]) -> None:
    """Raises Mistake for numbers in several dimensions, and for complex ones and text."""
    if flat is not value and any(isinstance(each, int | float) for each in flat):
        remedy = "return each of its columns under a name of its own, or flatten it with `.ravel()`"
        cause = f"the function returned {name} with more than one dimension, but a curve has one"
        raise Mistake(f"{cause}; {remedy}")
    if str in set(map(type, flat)):
        if any(isinstance(each, str) and "j" in each and _number_in(each) for each in flat):
            raise Mistake(f"the function returned {name} as complex numbers; return its `.real` or `abs()`")
        check_form(flat, len(flat), f"the function returned {name} = {shown(item)}")


def items_of(result: Any, function: Callable[..., Any]) -> Mapping[Any, Any]:
    """A mapping or a named tuple has items. Anything else must be one finite number, the item `value`."""
    if isinstance(result, Mapping):
        return result
    if isinstance(result, tuple) and hasattr(result, "_asdict"):
        return dict(result._asdict())
    check_returns(result, function)
    flat = flattened(plain(result))
    if len(flat) == 1 and isinstance(flat[0], int | float):
        return {"value": float(flat[0])}
    if isinstance(result, float):
        raise Failure(f"value is {float(result)}, which is not finite")
    check_form(flat, 1, f"the function returned {shown(result)}")
    if len(flat) == 1 and flat[0] is not None and not _may_mark_failure(result):
        raise Mistake(f"the function returned {shown(result)}; return a number, or a dict of outputs")
    raise Failure(f"the function returned {shown(result)}, which is not a finite number")


def check_returns(result: Any, function: Callable[..., Any]) -> None:
    """None is a missing value, unless the function can return nothing else."""
    if result is None and _never_returns(function):
        raise Mistake("the function returns nothing; end it with `return` and the value")


def check_form(flat: list[Any], size: int, found: str) -> None:
    """Raises Mistake for numbers in a wrong form. Missing values pass: they say that a simulation failed."""
    if len(flat) != size and any(isinstance(each, int | float) for each in flat) and flat[0] is not None:
        expected = "one number" if size == 1 else f"{size} numbers"
        raise Mistake(f"{found}, which has {count(len(flat), 'value')}; return {expected}")
    for each in flat:
        if isinstance(each, str) and (number := _number_in(each)) is not None and not number.imag:
            if "j" in each:
                raise Mistake(f"{found}, which is complex; return its `.real` or its `abs()`")
            raise Mistake(f"{found}, which is text; convert it with `float()`")


def _number_in(text: str) -> complex | None:
    try:
        number = complex(text.removeprefix("b'").removesuffix("'").removesuffix("\\n"))
    except ValueError:
        return None
    return number if math.isfinite(number.real) else None


def _may_mark_failure(result: Any) -> bool:
    """Text, an exception and a complex root are ways to say that there is no answer at this point."""
    return isinstance(result, str | bytes | complex | BaseException | list | tuple) or hasattr(
        result, "dtype"
    )


def _check_absent(name: str, outputs: dict[str, Any], function: Callable[..., Any]) -> None:
    """A result may be incomplete because the simulation failed. Otherwise the name is wrong."""
    values = outputs.values()
    says_failure = "error" in outputs or any(value is None or value is False for value in values)
    has_numbers = any(type(value) in (int, float, list) for value in values)
    if has_numbers and not says_failure and name not in _words(_code_of(function)):
        raise Mistake(
            f"the function returned no {name!r}, which the campaign needs; {suggest(name, outputs)}"
        )


def plain(value: Any, parents: tuple[int, ...] = ()) -> Any:
    """Any object as a JSON value. This never raises."""
    kind = type(value)
    if kind is float:
        return value if value - value == 0 else None
    if value is None or kind is bool or (kind is int and abs(value) < 1e308):
        return value
    if len(parents) > _DEEPEST or id(value) in parents:
        return "..."
    try:
        return _converted(value, (*parents, id(value)))
    except Exception:
        return _text(value, _LONGEST_TEXT)


def _converted(value: Any, parents: tuple[int, ...]) -> Any:
    if isinstance(value, float):
        return plain(float(value))
    if isinstance(value, str):
        return _text(value)
    if isinstance(value, Mapping):
        return {_text(name): plain(item, parents) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [item if type(item) is float and item - item == 0 else plain(item, parents) for item in value]
    if type(value).__name__ in ("NAType", "NaTType", "MaskedConstant"):
        return None
    if getattr(getattr(value, "dtype", None), "kind", None) in ("m", "M"):  # Times would become integers.
        if getattr(value, "ndim", 0):
            return [plain(item, parents) for item in value]
        return None if value != value else str(value)
    if isinstance(value, numbers.Integral):
        return int(value) if abs(int(value)) < 1e308 else None
    if isinstance(value, numbers.Real):
        return plain(float(value))
    if isinstance(value, numbers.Complex):
        return str(complex(value)) if value == value else None
    if hasattr(value, "tolist"):  # Unlike `item` and `float`, this respects a mask.
        inner = value.tolist()
        if type(inner) is not type(value):
            return plain(inner, parents)
    elif hasattr(value, "__array__") and (getattr(value, "size", None) == 1 or hasattr(value, "ndim")):
        return plain(value.__array__(), parents)
    return plain(float(value)) if hasattr(value, "__float__") else _text(value, _LONGEST_TEXT)


def flattened(value: Any) -> list[Any]:
    """The entries of a plain value, however deep its lists."""
    if type(value) is list and list not in set(map(type, value)):
        return value
    return [entry for item in value for entry in flattened(item)] if type(value) is list else [value]


def _text(value: Any, longest: int | None = None) -> str:
    try:
        return str(value)[:longest].encode(errors="backslashreplace").decode()
    except Exception:
        return f"<{type(value).__name__}>"


def shown(value: Any) -> str:
    return " ".join(reprlib.repr(value).split())


def _code_of(function: Any) -> CodeType | None:
    while inner := function.func if isinstance(function, functools.partial) else _inner(function):
        function = inner
    code = getattr(function, "__code__", None) or getattr(type(function).__call__, "__code__", None)
    return code if isinstance(code, CodeType) else None


def _inner(function: Any) -> Any:
    return getattr(function, "__dict__", {}).get("__wrapped__")


def _never_returns(function: Callable[..., Any]) -> bool:
    """Whether each way out of the function gives the constant None."""
    if (code := _code_of(function)) is None:
        return False
    steps = list(dis.get_instructions(code))
    for before, step in pairwise(steps):
        if step.opname == "RETURN_CONST" and step.argval is not None:
            return False
        is_none = before.opname == "LOAD_CONST" and before.argval is None and not step.is_jump_target
        if step.opname == "RETURN_VALUE" and not is_none:
            return False
    return True


def _words(constant: Any) -> Iterator[Any]:
    """The constants of some code. Keys of dictionaries and keywords of calls are among them."""
    if isinstance(constant, CodeType | tuple):
        for each in constant.co_consts if isinstance(constant, CodeType) else constant:
            yield from _words(each)
    elif isinstance(constant, str):
        yield constant
