"""What makes a Python function this function and no other, as short digests by readable label."""

import functools
import hashlib
import inspect
from collections.abc import Callable
from types import CodeType
from typing import Any


def fingerprint(function: Callable[..., Any]) -> dict[str, str]:
    """Digests of the function's code and of the arguments that are bound to it."""
    parts = {}
    while isinstance(function, functools.partial):
        for name, value in [*enumerate(function.args, 1), *function.keywords.items()]:
            parts[f"argument {name}"] = repr(value)
        function = function.func
    function = getattr(function, "function", function)
    code = getattr(function if inspect.isroutine(function) else type(function).__call__, "__code__", None)
    parts["code"] = _text(code) if code else getattr(function, "__name__", type(function).__name__)
    return {label: hashlib.sha256(text.encode()).hexdigest()[:12] for label, text in parts.items()}


def _text(code: CodeType) -> str:
    constants = [_text(each) if isinstance(each, CodeType) else repr(each) for each in code.co_consts]
    return repr((code.co_code, code.co_names, constants))
