"""A campaign's stored definition as a campaign file again."""

import json
import re
from collections.abc import Mapping
from typing import Any

_SECRET = re.compile("secret|token|passw|credential|(?:^|_)key(?:$|_)", re.IGNORECASE)


def campaign_file(definition: Mapping[str, Any], seed: int, workers: int, budget: Mapping[str, Any]) -> str:
    """With the seed and the limits that were in force. A report is handed on, so secrets are left out."""
    tables = {"seed": seed, **definition, "workers": workers}
    tables["budget"] = tables.get("budget", {}) | {key: v for key, v in budget.items() if v is not None}
    if env := tables["evaluator"].get("env"):
        shown = {name: "(withheld)" if _SECRET.search(name) else value for name, value in env.items()}
        tables["evaluator"] = tables["evaluator"] | {"env": shown}
    lines = _pairs({key: value for key, value in tables.items() if not isinstance(value, dict | list)})
    for key, value in tables.items():
        if isinstance(value, dict) and value:
            lines += ["", f"[{key}]", *_pairs(value)]
        for table in value if isinstance(value, list) else ():
            lines += ["", f"[[{key}]]", *_pairs(table)]
    return "\n".join(lines) + "\n"


def _pairs(table: Mapping[str, Any]) -> list[str]:
    return [
        f"{key if re.fullmatch(r'[A-Za-z0-9_-]+', key) else _value(key)} = {_value(value)}"
        for key, value in table.items()
        if value is not None
    ]


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(_pairs(value))} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, str) and "\\" in value and "'" not in value and value.isprintable():
        return f"'{value}'"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
