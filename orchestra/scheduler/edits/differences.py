"""What differs between two forms of a campaign, as sentences."""

import difflib
import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

from orchestra.formats.decoding import decode

_SHOWN_LINES = 8
_NUMBER = re.compile(r"(?<![\w.])((?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?)(?![\d.])", re.ASCII)


def differences(place: str, before: Any, after: Any) -> Iterator[str]:
    """For two stored definitions, or parts of them."""
    if isinstance(before, dict) and after is None and "." not in place:
        after = {}
    if isinstance(after, dict) and before is None and "." not in place:
        before = {}
    if isinstance(before, dict) and isinstance(after, dict):
        for key in dict.fromkeys([*before, *after]):
            yield from differences(f"{place}.{key}".lstrip("."), before.get(key), after.get(key))
    elif place.endswith(".fit") and before and after and len(before) == len(after):
        for number, pair in enumerate(zip(before, after, strict=True), 1):
            yield from differences(f"{place}[{number}]", *pair)
    elif place.endswith("constraints") and set(before or ()) != set(after or ()):
        gone = [text for text in before or () if text not in (after or ())]
        new = [text for text in after or () if text not in (before or ())]
        yield from differences(
            f"{place}\0", *(part[0] if len(part) == 1 else part or None for part in (gone, new))
        )
    elif before != after or isinstance(before, bool) != isinstance(after, bool):
        if before is None or after is None:
            change = f"added {_shown(after)}" if before is None else f"removed {_shown(before)}"
        else:
            change = f"was {_shown(before)}, is now {_shown(after)}"
        yield f"{place.rstrip(chr(0))}: {change}"


def _shown(value: Any) -> str:
    """About as a campaign file spells it."""
    if isinstance(value, dict):
        text = "{ " + ", ".join(f"{key} = {_shown(item)}" for key, item in value.items()) + " }"
    elif isinstance(value, list):
        text = f"[{', '.join(map(_shown, value))}]"
    elif isinstance(value, str):
        text = f"'{value}'" if "\\" in value or '"' in value else f'"{value}"'
    else:
        text = f"{value:.15g}" if isinstance(value, float) else json.dumps(value)
    return text if len(text) <= 160 else f"{text[:159]}…"


def edited(before: Mapping[str, str], after: Mapping[str, str]) -> list[str]:
    """The files whose digests differ. One that only one side knows of says nothing."""
    return [name for name, digest in after.items() if before.get(name, digest) != digest]


def content_change(name: str) -> str:
    return f"{name}: {'files were added or removed' if name.endswith('/') else 'its content has changed'}"


def changed_lines(before: bytes, after: bytes) -> list[str]:
    """The first lines that were removed, with -, and added, with +."""
    old, new = decode(before).splitlines(), decode(after).splitlines()
    same = next((i for i, pair in enumerate(zip(old, new, strict=False)) if pair[0] != pair[1]), 0)
    # Comparing is quadratic at worst, and only the first differences are shown.
    lines = list(difflib.unified_diff(old[same : same + 500], new[same : same + 500], n=0, lineterm=""))[2:]
    shown = [f"{line[0]} {line[1:120]}" for line in lines if line[0] in "+-"]
    return shown[:_SHOWN_LINES] + ["…"] * (len(shown) > _SHOWN_LINES)


def same_input(before: Mapping[str, str], after: Mapping[str, str]) -> bool:
    """Whether two previews differ only in how numbers are spelt, as 4.7e3 and 4700.0 do."""
    if before.keys() != after.keys():
        return False
    for label, text in before.items():
        if text != after[label]:
            old, new = text.splitlines(), after[label].splitlines()
            if len(old) != len(new) or any(
                a != b and _read(a) != _read(b) for a, b in zip(old, new, strict=True)
            ):
                return False
    return True


def _read(line: str) -> list[str | float]:
    pieces = _NUMBER.split(line)
    return [_value(piece) if i % 2 else piece for i, piece in enumerate(pieces)]


def _value(number: str) -> str | float:
    if number.isdigit() and (len(number) > 15 or (number[0] == "0" and len(number) > 1)):
        return number  # An identifier, such as NACA 0012, or too long for a float.
    return float(number.lower().replace("d", "e"))
