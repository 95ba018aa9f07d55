"""`orchestra optimizers`: the methods and their options, straight from the registry."""

import json
import textwrap
from typing import Literal, get_args, get_origin

from orchestra.errors import InputError
from orchestra.optimizers.registry import Method, methods
from orchestra.wording import suggest


def catalogue(name: str | None) -> str:
    known = methods()
    if name is None:
        return "\n\n".join(_entry(method) for method in known.values())
    if name not in known:
        raise InputError(f"there is no optimizer {name!r}; {suggest(name, known)}")
    return _entry(known[name])


def _entry(method: Method) -> str:
    lines = [method.name, _wrap(method.summary, "  ", "  ")]
    for key, field in method.options.model_fields.items():
        default = field.get_default(call_default_factory=True)
        setting = key if default is None else f"{key} = {json.dumps(default)}"
        text = field.description or ""
        if get_origin(field.annotation) is Literal:
            text += f" ({' | '.join(map(str, get_args(field.annotation)))})"
        lines.append(_wrap(text, f"    {setting:<26}  ", " " * 32))
    return "\n".join(lines)


def _wrap(text: str, first: str, rest: str) -> str:
    return textwrap.fill(text, 100, initial_indent=first, subsequent_indent=rest) or first.rstrip()
