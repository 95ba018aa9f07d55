"""Turning pydantic's findings into messages that give the place, the value and the remedy."""

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from orchestra.campaign.fields import Misplaced
from orchestra.wording import suggest

_EXPECTED = {
    "dict_type": "a table",
    "model_type": "a table",
    "tuple_type": "a list",
    "string_type": "text in quotes",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
    "int_from_float": "a whole number",
}


def explain(error: ValidationError, within: str = "", model: type[BaseModel] | None = None) -> list[str]:
    """One line per fault. `within` is the place of the validated table, and `model` its class."""
    lines: dict[str, str] = {}
    for details in error.errors():
        place = _place(details, within)
        if details["type"] == "too_short" and details["input"]:
            continue  # The list is short only because its entries were refused.
        lines.setdefault(place, f"{place}: {_cause(details, model)}" if place else _cause(details, model))
    return list(lines.values())[:10]


def _place(details: ErrorDetails, within: str) -> str:
    place = within
    for part in details["loc"]:
        if isinstance(part, int):
            place += f"[{part + 1}]"
        elif "[" not in part:  # Pydantic's own labels, such as "[key]" and "tuple[str, ...]".
            place += f".{part}"
    if isinstance(cause := details.get("ctx", {}).get("error"), Misplaced):
        place += f".{cause.place}"
    return place.lstrip(".")[:300]


def _cause(details: ErrorDetails, model: type[BaseModel] | None) -> str:
    kind, context, given = details["type"], details.get("ctx", {}), f"{details['input']!r:.80}"
    if kind == "value_error":
        return str(context["error"])
    if kind == "missing":
        return "missing; add it"
    if kind == "extra_forbidden":
        return f"unknown key; {suggest(str(details['loc'][-1]), model.model_fields if model else ())}"
    if kind == "too_long":
        return f"too many entries; the limit is {context['max_length']:,}"
    if kind == "too_short":
        return "empty; give at least one entry"
    if kind in _EXPECTED:
        return f"{given} does not fit; give {_EXPECTED[kind]}"
    return f"{given} does not fit; {details['msg'].replace('Input should', 'it should', 1)}"
