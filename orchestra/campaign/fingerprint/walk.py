"""The walk from a function to everything that it reads."""

import contextlib
import dataclasses
import functools
import numbers
import os
from collections import OrderedDict, defaultdict, deque
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from pathlib import PurePath
from types import BuiltinFunctionType, FunctionType, MethodType, MethodWrapperType, ModuleType
from typing import Any

from orchestra.campaign.fingerprint import objects, values
from orchestra.campaign.fingerprint.code import Code, module_digest, parameters_of, read_code
from orchestra.campaign.fingerprint.objects import ABSENT
from orchestra.campaign.fingerprint.uses import ANY_ITEM, CALLED, WHOLE, Use
from orchestra.campaign.fingerprint.values import digest, is_users_file, public_name

_DEEPEST = 30
"""Data that is nested deeper is put off until later, so that Python's stack is enough."""
_GROWING = {"append", "appendleft", "extend", "insert", "add"}
_SHRINKING = {"pop", "popleft", "remove", "discard"}
_OF_A_CACHE = {"__contains__", "__len__", "get", "setdefault", "clear", "pop", "popitem", "move_to_end"}
_STATE = "state"

Place = tuple[int, Any]
"""An object's id, and the name or key of a part of it. With None, all of the object."""


def digests_of(function: Callable[..., Any]) -> dict[str, str]:
    """State may be read before the code that changes it is found. Then the walk is made again."""
    known = _Known()
    while True:
        walk = _Walk(known)
        found = walk.labelled(function)
        if not walk.visited & known.state.keys():
            return found


class _Known:
    """What one walk passes on to the next. It holds each object whose id it uses."""

    def __init__(self) -> None:
        self.state: dict[Place, Any] = {}
        self.contents: dict[int, tuple[Any, Any]] = {}
        self.codes: dict[int, tuple[Any, Code]] = {}


class _Walk:
    def __init__(self, known: _Known) -> None:
        self.visited: set[Place] = set()
        self._known = known
        self._seen: dict[tuple[int, Hashable, bool], tuple[str, Any]] = {}
        self._later: deque[tuple[str, Callable[[], str], bool]] = deque()
        self._depth = 0
        self._runs = True
        """Whether the code in hand is known to be called. If not, what it assigns is not state."""
        self._home: dict[str, Any] | None = None
        """The globals of the first function of the user's."""
        self._folder = ""

    def labelled(self, function: Callable[..., Any]) -> dict[str, str]:
        """A function that joins several others names them in `fingerprint_parts`, its main one first."""
        joined = getattr(type(function), "fingerprint_parts", None)
        (_, main, arguments), *others = joined(function) if joined else [("", function, ())]
        found = self._callable(main, [ABSENT, *arguments] if joined else [], {})
        for label, other, arguments in others:
            found[label] = _joined(self._callable(other, [ABSENT, *arguments], {}))
        shared: defaultdict[str, set[str]] = defaultdict(set)
        while self._later:
            label, work, self._runs = self._later.popleft()
            shared[label].add(work())
        found |= {label: digest(*sorted(texts)) for label, texts in shared.items() if texts != {_STATE}}
        return {label: digest(text)[:12] for label, text in found.items() if text != _STATE}

    # Functions.

    def _callable(self, function: Any, given: Sequence[Any], keywords: Mapping[str, Any]) -> dict[str, str]:
        """The parts of a call. ABSENT among the `given` arguments holds the place of the caller's own."""
        if isinstance(function, functools.partial):
            return self._callable(function.func, [*function.args, *given], {**function.keywords, **keywords})
        if isinstance(function, MethodType) and objects.is_users_object(function.__self__):
            use = Use(parts={(".", function.__name__): CALLED})
            if function.__func__ in objects.definitions(function.__self__, function.__name__):
                return self._method(function.__self__, use, function.__name__, given, keywords)
        if isinstance(function, MethodType):
            return self._callable(function.__func__, [function.__self__, *given], keywords)
        if isinstance(function, FunctionType):
            return self._function(function, given, keywords)
        if objects.is_users_object(function) and not isinstance(function, type):
            return self._method(function, CALLED, "__call__", given, keywords)
        if (wrapped := objects.wrapped_by(function)) is not None:
            return self._callable(wrapped, given, keywords)
        return {"code": self._value(function, WHOLE), **self._arguments((), {}, given, keywords)}

    def _method(
        self, owner: Any, use: Use, name: str, given: Sequence[Any], keywords: Mapping[str, Any]
    ) -> dict[str, str]:
        found = self._object(owner, use)
        method = next(iter(objects.definitions(owner, name)), None)
        names, uses = (), {}
        if isinstance(method, FunctionType):
            names, uses = parameters_of(method.__code__)[1:], self._code(method).uses  # type: ignore[assignment]
        code = found.pop(f"method {name}", type(owner).__name__)
        return {"code": code, **found, **self._arguments(names, uses, given, keywords)}

    def _code(self, function: FunctionType) -> Code:
        code = function.__code__
        if id(code) not in self._known.codes:
            users = is_users_file(code.co_filename)
            name = f"{function.__globals__.get('__name__', '').partition('.')[0]} {code.co_qualname}"
            self._known.codes[id(code)] = code, read_code(function) if users else Code(name, {}, [], [])
        return self._known.codes[id(code)][1]

    def _function(
        self, function: FunctionType, given: Sequence[Any], keywords: Mapping[str, Any]
    ) -> dict[str, str]:
        code, names = self._code(function), parameters_of(function.__code__)
        found = {"code": code.digest}
        if users := is_users_file(function.__code__.co_filename):
            self._globals(function.__globals__, code)
        if users or function.__closure__:
            positional = names[: function.__code__.co_argcount]
            defaults = dict(zip(reversed(positional), reversed(function.__defaults__ or ()), strict=False))
            defaults |= function.__kwdefaults__ or {}
            free = {name: value for name, value in defaults.items() if name not in positional[: len(given)]}
            keywords = {**free, **keywords}
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
            if name != "__class__":
                with contextlib.suppress(ValueError):  # The variable has no value yet.
                    use = code.uses.get(name, WHOLE)
                    found[f"closure {name}"] = self._part(cell, name, cell.cell_contents, use)
        return found | self._arguments(names[: function.__code__.co_argcount], code.uses, given, keywords)

    def _arguments(
        self, names: Sequence[str], uses: Mapping[str, Use], given: Sequence[Any], keywords: Mapping[str, Any]
    ) -> dict[str, str]:
        bound = {names[i] if i < len(names) else str(i + 1): value for i, value in enumerate(given)}
        return {
            f"argument {name}": self._value(value, use) if _matters(use := uses.get(name, WHOLE)) else _STATE
            for name, value in sorted({**bound, **keywords}.items())
            if value is not ABSENT
        }

    def _globals(self, namespace: dict[str, Any], code: Code) -> None:
        """Each has a label of its own, however deep the helper function that reads it."""
        if self._home is None:
            self._home = namespace
            self._folder = (
                os.path.dirname(os.path.abspath(file)) if (file := namespace.get("__file__")) else ""
            )
        prefix = "" if namespace is self._home else f"{namespace.get('__name__')}."
        for name in code.globals:
            if name in namespace and not name.startswith(("__", "@")):
                work = functools.partial(
                    self._part, namespace, name, namespace[name], code.uses.get(name, WHOLE)
                )
                self._later.append((f"global {prefix}{name}", work, self._runs))
        for name in code.imports:
            if text := module_digest(name):
                self._later.append((f"module {name}", functools.partial(str, text), False))

    # Values.

    def _is_state(self, owner: Any, key: Any, changes: bool) -> bool:
        place = (id(owner), key)
        if changes and self._runs:
            self._known.state[place] = owner
        if place in self._known.state:
            return True
        self.visited.add(place)
        return False

    def _part(self, owner: Any, key: Any, value: Any, use: Use) -> str:
        """A variable, attribute or item. `n += 1` makes it state, but `data -= mean` does not."""
        counts = use.updated and (value is None or value is ABSENT or isinstance(value, numbers.Number))
        if self._is_state(owner, key, (use.assigned or counts) and not use.given) or not _matters(use):
            return _STATE
        return self._value(value, WHOLE if use.updated else use)

    def _value(self, value: Any, use: Use = WHOLE) -> str:
        kind = type(value)
        if value is None or kind in (float, bool, complex):
            return repr(value)
        if kind is int:
            return hex(value)
        if kind is str or issubclass(kind, PurePath):
            return self._text(str(value))
        key = (id(value), None if use is WHOLE else use.key(), self._runs)
        if key in self._seen:
            return self._seen[key][0]
        if self._depth >= _DEEPEST:
            number = str(len(self._seen))
            self._later.append(("nested data", lambda: number + self._value(value, use), self._runs))
            return number
        self._seen[key] = f"cycle {self._depth}", value
        self._depth += 1
        try:
            text = self._compound(value, use)
        except Exception:  # An object may raise anything when it is looked at.
            text = kind.__name__
        self._depth -= 1
        self._seen[key] = text, value
        return text

    def _text(self, text: str) -> str:
        """A path counts from the function's folder, so that a project can be moved."""
        if len(self._folder) > 1 and f"{text}/".startswith(f"{self._folder}/"):
            text = f".{text.removeprefix(self._folder)}"
        return repr(text) if len(text) < 100 else digest(text)

    def _compound(self, value: Any, use: Use) -> str:
        if objects.is_users_object(value):
            return _joined(self._object(value, use))
        if isinstance(value, list | tuple | deque | dict | set | frozenset):
            return self._container(value, use)
        if isinstance(value, bytes | bytearray):
            return values.bytes_digest(value)
        if isinstance(value, ModuleType):
            return value.__name__
        if isinstance(value, type):
            return public_name(value)
        if isinstance(value, BuiltinFunctionType | MethodWrapperType):
            return self._built_in(value)
        if isinstance(value, FunctionType):
            return _joined(self._function(value, (), {}) | self._attributes(value, use, vars(value)))
        if isinstance(value, functools.partial | MethodType) or objects.wrapped_by(value) is not None:
            return _joined(self._callable(value, (), {}))
        if values.is_instance(value, "numpy", "float64", "int64", "bool_", "str_"):
            return self._value(value.item())
        if values.is_instance(value, "numpy", "ndarray") and self._is_state(
            value, None, _is_filled(value, use)
        ):
            return _STATE
        if id(value) not in self._known.contents:
            self._known.contents[id(value)] = value, values.content_of(value)
        return digest(type(value).__name__, self._value(self._known.contents[id(value)][1]))

    def _built_in(self, function: Any) -> str:
        """It may be a method, as in `record = calls.append`."""
        owner = function.__self__
        if owner is None or isinstance(owner, ModuleType):
            return public_name(function)
        return digest(function.__name__, self._value(owner, Use(parts={(".", function.__name__): CALLED})))

    def _container(self, value: Any, use: Use) -> str:
        if not isinstance(value, tuple | frozenset) and self._is_state(value, None, _is_filled(value, use)):
            return _STATE
        if isinstance(value, set | frozenset):
            return digest("set", *sorted(map(self._value, sorted(value, key=objects.sort_key))))
        used = _constant_items(value, use)
        picked = not (use.whole or len(used) < len(use.parts))
        if isinstance(value, dict):
            keys = list(used if picked else value)
            if not isinstance(value, OrderedDict):
                keys.sort(key=objects.sort_key)
            rows = [
                (self._value(key), self._item(value, key, value.get(key, ABSENT), used, picked))
                for key in keys
            ]
            for key in used.keys() - value.keys():
                self._part(value, key, ABSENT, used[key])
            default = [self._value(value.default_factory)] if isinstance(value, defaultdict) else []
            return digest("dict", *default, *(f"{key}:{text}" for key, text in rows if text != _STATE))
        items = list(value)
        if not (picked or used) and (flat := values.flat_digest(items)):
            return flat
        indices: Iterable[int] = sorted(used) if picked else range(len(items))
        kind = "tuple" if isinstance(value, tuple) else "list"
        return digest(kind, *(self._item(value, index, items[index], used, picked) for index in indices))

    def _item(self, owner: Any, key: Any, item: Any, used: Mapping[Any, Use], picked: bool) -> str:
        if key in used:
            return self._part(owner, key, item, used[key] if picked else _and_whole(used[key]))
        return _STATE if self._is_state(owner, key, False) else self._value(item)

    # The user's own objects, classes and modules.

    def _object(self, value: Any, given: Use) -> dict[str, str]:
        """Only the attributes and methods that are used count, unless the object is passed on as a whole."""
        use, methods = objects.use_with_methods(value, given, lambda method: self._code(method).uses)
        found = {f"method {name}": self._methods(functions) for name, functions in sorted(methods.items())}
        attributes = objects.attributes_of(value)
        found |= self._attributes(value, use, attributes, skip=methods)
        if use.whole:
            runs, self._runs = self._runs, False
            try:
                for name, functions in sorted(objects.methods_of(value).items()):
                    found.setdefault(f"method {name}", self._methods(functions))
            finally:
                self._runs = runs
            found["content"] = self._value(objects.inherited_content(value))
        return found

    def _methods(self, functions: list[Any]) -> str:
        return digest(*(self._value(function, CALLED) for function in functions))

    def _attributes(
        self, owner: Any, use: Use, attributes: Mapping[str, Any], skip: Iterable[str] = ()
    ) -> dict[str, str]:
        used = {name: part for (kind, name), part in use.parts.items() if kind == "." and name not in skip}
        if use.whole and not isinstance(owner, FunctionType):
            used = {name: _and_whole(used[name]) if name in used else WHOLE for name in (*attributes, *used)}
        holder = vars(owner) if isinstance(owner, ModuleType) else owner
        return {
            f"attribute {name}": self._part(holder, name, attributes.get(name, ABSENT), used[name])
            for name in sorted(used)
            if not name.startswith("__")
        }


def _joined(parts: Mapping[str, str]) -> str:
    return digest(*(f"{label}={text}" for label, text in sorted(parts.items()) if text != _STATE))


def _matters(use: Use) -> bool:
    return use.read or bool(use.parts)


def _and_whole(use: Use) -> Use:
    return dataclasses.replace(use, whole=True)


def _constant_items(container: Any, use: Use) -> dict[Any, Use]:
    found: defaultdict[Any, Use] = defaultdict(Use)
    for (kind, key), part in use.parts.items():
        exists = isinstance(container, dict) or (isinstance(key, int) and key < len(container))
        if kind != "." and key is not ... and exists:
            found[key].merge(part)
    return dict(found)


def _is_filled(container: Any, use: Use) -> bool:
    """Whether the function collects results in it, or uses it as a cache.

    A table of settings in which the function only replaces some entries is neither.
    """
    methods = {name for kind, name in use.parts if kind == "."}
    if isinstance(container, list | deque | set) and methods & _GROWING:
        return not (use.whole and methods & _SHRINKING)
    item = use.parts.get(ANY_ITEM, Use())
    if not (item.assigned or item.updated or "setdefault" in methods):
        return False
    if use.whole or len(use.parts) > len(methods) + (ANY_ITEM in use.parts) or methods - _OF_A_CACHE:
        return False
    asks_first = isinstance(container, dict) and bool(methods & {"__contains__", "get", "setdefault"})
    return asks_first or not (item.whole or item.parts)
