"""A value from JSON: a whole file, a document among other lines, or one document a line."""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from orchestra.evaluators.base import Failure
from orchestra.evaluators.outputs.picks import Pick
from orchestra.formats.text import Window
from orchestra.wording import suggest

MAX_DOCUMENT = 1 << 23
_START = re.compile(r"^[ \t]*([\[{])", re.MULTILINE)
_MEANT_AS_JSON = re.compile(r'[\[\s]*\{\s*["\']')
_STEP = re.compile(r"\[(-?[0-9]+)\]|\.?([^.\[]+)")
_DECODER = json.JSONDecoder(parse_int=float)


def _documents(
    windows: Iterable[Window], tick: Callable[[Window], object]
) -> Iterator[tuple[Any, Window, int]]:
    consumed = 0
    for window in windows:
        position = window.begin + consumed
        while (start := _START.search(window.text, position)) and start.start() < window.end:
            tick(window)
            position = start.end()
            if window.text[position - 1] == "[" and re.match(
                r"[A-Za-z]", window.text[position : position + 1]
            ):
                continue  # A log's `[INFO]`.
            try:
                document, position = _DECODER.raw_decode(window.text, start.start(1))
            except (ValueError, RecursionError) as error:
                if _MEANT_AS_JSON.match(window.text, start.start()):
                    size = "" if window.last else ", or larger than the limit of 8 MB"
                    raise Failure(f"not valid JSON{size}: {error}") from None
            else:
                yield document, window, start.start(1)
        consumed = max(position - window.end, 0)


def _follow(value: Any, path: str) -> Any:
    while path:
        if isinstance(value, dict) and path.removeprefix(".") in value:
            return value[path.removeprefix(".")]
        if (step := _STEP.match(path)) is None:
            raise Failure(f"cannot follow {path!r}; write a path such as results.modes[0].hz")
        key, path = step[1] or step[2], path[step.end() :]
        if isinstance(value, dict) and key in value:
            value = value[key]
        elif (
            isinstance(value, list)
            and re.fullmatch("-?[0-9]{1,9}", key)
            and -len(value) <= int(key) < len(value)
        ):
            value = value[int(key)]
        else:
            remedy = suggest(key, value) if isinstance(value, dict) and value else f"found {value!r:.60}"
            raise Failure(f"the JSON has no {key!r}; {remedy}")
    return value


def pick_values(path: str, windows: Iterable[Window], rule: str, tick: Callable[[Window], object]) -> Pick:
    """`pick` ranges over the documents that have the path, and over the items of a list found there."""
    pick, missing = Pick(rule), None
    for document, window, position in _documents(windows, tick):
        try:
            value = _follow(document, re.sub(r"^\$(?=[.\[])", "", path))
        except Failure as failure:
            missing = failure if isinstance(document, dict) else missing or failure
            continue
        for item in value if isinstance(value, list) and value else [value]:
            number = repr(float(item)) if isinstance(item, bool | float) else item
            pick.add(number if isinstance(number, str) else json.dumps(number)[:100], window, position)
        if pick.done:
            break
    if missing and not pick.count:
        raise missing
    return pick
