"""The attributes and methods of the user's own objects, classes and modules, found without running them."""

import argparse
import contextlib
import dataclasses
import enum
import functools
from collections import deque
from collections.abc import Callable, Mapping
from types import FunctionType, MemberDescriptorType, ModuleType, SimpleNamespace
from typing import Any

from orchestra.campaign.fingerprint.code import parameters_of
from orchestra.campaign.fingerprint.uses import CALL, WHOLE, Step, Use
from orchestra.campaign.fingerprint.values import content_of, is_instance, is_users_file, is_users_module


class _Absent:
    """The value of a variable, attribute or item that does not exist."""


ABSENT = _Absent()


def is_users_object(value: Any) -> bool:
    kind = type(value)
    if issubclass(kind, ModuleType):
        file = vars(value).get("__file__")
        return is_users_file(file) if file else is_users_module(value.__name__)
    if issubclass(kind, type):
        return _is_users_class(value)
    return kind in (SimpleNamespace, argparse.Namespace) or (
        _is_users_class(kind) and not issubclass(kind, enum.Enum)
    )


def _is_users_class(kind: type) -> bool:
    functions = (each for each in vars(kind).values() if isinstance(each, FunctionType))
    files = (each.__code__.co_filename for each in functions)
    return is_users_module(str(kind.__module__)) or any(is_users_file(f) and f != "<string>" for f in files)


def wrapped_by(value: Any) -> Any:
    """The function inside a cache, a compiler's wrapper or the like; None if there is none."""
    return getattr(value, "__dict__", {}).get("__wrapped__") if callable(value) else None


def _classes(value: Any) -> tuple[type, ...]:
    return value.__mro__ if isinstance(value, type) else type(value).__mro__


def _functions_in(member: Any) -> list[Any]:
    if isinstance(member, property):
        return [each for each in (member.fget, member.fset) if each]
    if isinstance(member, staticmethod | classmethod):
        return [member.__func__]
    if isinstance(member, functools.cached_property):
        return [member.func]
    if isinstance(member, functools.partialmethod):
        return [functools.partial(member.func, ABSENT, *member.args, **member.keywords)]
    if isinstance(member, FunctionType):
        return [member]
    return [] if (wrapped := wrapped_by(member)) is None else [wrapped]


def definitions(value: Any, name: str) -> list[Any]:
    """The functions behind a method or property, with those that it overrides."""
    members = [vars(kind)[name] for kind in _classes(value) if name in vars(kind) and _is_users_class(kind)]
    cached = any(isinstance(member, functools.cached_property) for member in members)
    if not isinstance(value, type) and name in getattr(value, "__dict__", ()) and not cached:
        return []
    return [function for member in members for function in _functions_in(member)]


def methods_of(value: Any) -> dict[str, list[Any]]:
    """The methods that the user wrote. An object exists already, so its `__init__` is left out."""
    names = {name for kind in _classes(value) if _is_users_class(kind) for name in vars(kind)}
    names -= {"__annotate_func__"} if isinstance(value, type) else {"__annotate_func__", "__init__"}
    found = {name: [each for each in definitions(value, name) if not _generated(each)] for name in names}
    return {name: functions for name, functions in found.items() if functions}


def _generated(function: Any) -> bool:
    """Whether a data class or a named tuple made it. Such code differs between Python versions."""
    if not isinstance(function, FunctionType):
        return False
    code, module = function.__code__, str(function.__globals__.get("__name__"))
    made = code.co_qualname.startswith("__create_fn__") or module.startswith("namedtuple_")
    return made or not (is_users_file(code.co_filename) or wrapped_by(function))


def attributes_of(value: Any) -> dict[str, Any]:
    """The data of an object and of its classes."""
    found: dict[str, Any] = {}
    for kind in filter(_is_users_class, reversed(_classes(value))):
        for name, member in vars(kind).items():
            if isinstance(member, MemberDescriptorType) or name in getattr(kind, "_fields", ()):
                with contextlib.suppress(AttributeError):
                    found[name] = None if isinstance(value, type) else getattr(value, name)
            elif name != "_abc_impl" and not _functions_in(member):
                found[name] = member
    if not isinstance(value, type):
        own = getattr(value, "__dict__", {})
        return found | {name: each for name, each in own.items() if not definitions(value, name)}
    if dataclasses.is_dataclass(value):
        made = {field.name: field.default_factory for field in dataclasses.fields(value)}
        found |= {name: factory for name, factory in made.items() if factory is not dataclasses.MISSING}
    return found


def inherited_content(value: Any) -> Any:
    """What an object holds because its class extends a container, a number or an array."""
    kinds: tuple[Any, ...] = (dict, list, tuple, set, frozenset, deque, float, int, bytes)
    for kind in kinds:
        if isinstance(value, kind):
            return kind(value)
    if isinstance(value, str):
        return "".join(value)
    data = is_instance(value, "numpy", "ndarray") or is_instance(value, "pandas", "DataFrame", "Series")
    return content_of(value) if data else None


def use_with_methods(
    value: Any, given: Use, uses_of: Callable[[FunctionType], Mapping[str, Use]]
) -> tuple[Use, dict[str, list[Any]]]:
    """The use of an object, with what its methods do to `self`, and the methods that this use calls."""
    use, methods = Use(), dict[str, list[Any]]()
    use.merge(given)
    attributes = attributes_of(value)
    use.whole |= isinstance(value, type) and CALL in use.parts
    done: set[Step] = set()
    while steps := use.parts.keys() - done:
        done |= steps
        for step in steps:
            kind, name = step
            if kind != ".":
                use.whole = True
            elif functions := definitions(value, name):
                methods[name] = functions
                # It may call the library's method that it overrides.
                use.whole |= any(name in vars(each) and not _is_users_class(each) for each in _classes(value))
                if not any(isinstance(vars(each).get(name), staticmethod) for each in _classes(value)):
                    for function in functions:
                        use.merge(_use_of_self(function, uses_of))
    for (kind, name), part in use.parts.items():
        # A library's method, `__getattr__` or `__dict__` may read anything.
        known = (
            name in methods or (name in attributes and not name.startswith("__")) if kind == "." else False
        )
        use.whole |= not (known or part.assigned or part.updated)
    return use, methods


def _use_of_self(function: Any, uses_of: Callable[[FunctionType], Mapping[str, Use]]) -> Use:
    if not (isinstance(function, FunctionType) and is_users_file(function.__code__.co_filename)):
        return WHOLE
    if not function.__code__.co_argcount:
        return WHOLE
    return uses_of(function).get(parameters_of(function.__code__)[0], Use())


def sort_key(value: Any) -> str:
    """Orders the members of a set in the same way in every process, whatever their hashes and addresses."""
    if value is None or isinstance(value, str | bytes | int | float | enum.Enum):
        return repr(value)
    if isinstance(value, tuple):
        return repr([sort_key(each) for each in value])
    if isinstance(value, frozenset):
        return repr(sorted(map(sort_key, value)))
    if not is_users_object(value) or isinstance(value, type):
        return "" if "0x" in (text := getattr(value, "__qualname__", None) or repr(value)) else text
    plain = [(k, v) for k, v in attributes_of(value).items() if isinstance(v, str | int | float)]
    return repr(sorted((name, repr(each)) for name, each in plain if not name.startswith("__")))
