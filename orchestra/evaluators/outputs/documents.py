"""A value from JSON: a whole file, a document among other lines, or one document a line."""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from orchestra.evaluators.base import Failure
from orchestra.evaluators.outputs.picks import Pick
from orchestra.formats.errors import FormatError
from orchestra.formats.numbers import FAILED
from orchestra.formats.text import Window
from orchestra.wording import suggest

MAX_DOCUMENT = 1 << 23
_START = re.compile(r"^[ \t]*([\[{])", re.MULTILINE)
_NEXT = re.compile(r"[ \t,]*(\{)")
_LOG_TAG = re.compile(r"\[(?!NaN|Infinity|nan|inf\b|null|true|false|None)[A-Za-z]")
_MEANT_AS_JSON = re.compile(
    r"""[\[\s]*\{\s*(?:["']|\Z)|\s*\[(?:[-+0-9.eE,\s]*(?:nan|inf|None)\b[-\w+.,\s]*\]\s*?$|[-+0-9.eE,\s]*\Z)""",
    re.MULTILINE,
)
_STEP = re.compile(r"\[(-?[0-9]+)\]|\.?([^.\[]+)")
_FAILED = re.compile(rf"{FAILED}|error", re.IGNORECASE)


class _Twice(NamedTuple):
    """The values of a key that an object has twice."""

    first: Any
    second: Any


class _Absent(Failure):
    """A document lacks the path. It may well be about something else."""


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(found := dict(pairs)) < len(pairs):
        found = {}
        for key, value in pairs:
            found[key] = value if found.get(key, value) == value else _Twice(found[key], value)
    return found


_DECODER = json.JSONDecoder(parse_int=float, object_pairs_hook=_object)


def _documents(
    windows: Iterable[Window], tick: Callable[[Window], object]
) -> Iterator[tuple[Any, Window, int]]:
    consumed = 0
    for window in windows:
        text, position = window.text, window.begin + consumed
        start = _START.search(text, position)
        while start and start.start() < window.end:
            tick(window)
            position, adjoining = start.end(), None
            if not _LOG_TAG.match(text, start.start(1)):
                try:
                    document, position = _DECODER.raw_decode(text, start.start(1))
                except (ValueError, RecursionError) as error:
                    if _MEANT_AS_JSON.match(text, start.start(1)):
                        size = "" if window.last else ", or larger than the limit of 8 MB"
                        raise Failure(f"not valid JSON{size}: {error}") from None
                else:
                    yield document, window, start.start(1)
                    adjoining = _NEXT.match(text, position) if isinstance(document, dict) else None
            start = adjoining or _START.search(text, position)
        consumed = max(position - window.end, 0)


def follow(value: Any, path: str) -> Any:
    depth, path = 0, re.sub(r"^\$(?=[.\[])", "", path)
    while path:
        if isinstance(value, dict) and path.removeprefix(".") in value:
            key, path = path.removeprefix("."), ""
        elif step := _STEP.match(path):
            key, path = step[1] or step[2], path[step.end() :]
        else:
            raise _Absent(f"cannot follow {path!r}; write a path such as results.modes[0].hz")
        if isinstance(value, dict) and key in value:
            value = value[key]
        elif (
            isinstance(value, list)
            and re.fullmatch("-?[0-9]{1,9}", key)
            and -len(value) <= int(key) < len(value)
        ):
            value = value[int(key)]
        elif isinstance(value, dict) and value:
            kind = Failure if _reports_failure(value) else _Absent
            raise kind(f"the JSON has no {key!r}; {suggest(key, value)}")
        else:
            raise (Failure if depth else _Absent)(f"the JSON has no {key!r}; found {value!r:.60}")
        if isinstance(value, _Twice):
            raise Failure(f"the JSON has {key!r} twice: as {value.first!r:.60} and as {value.second!r:.60}")
        depth += 1
    return value


def _reports_failure(document: dict[str, Any]) -> bool:
    return (
        bool(document.get("error"))
        or any(document.get(key) is False for key in ("converged", "success", "ok"))
        or any(_FAILED.fullmatch(str(document.get(key))) for key in ("status", "state", "result"))
    )


def pick_values(
    path: str, windows: Iterable[Window], rule: str | Pick, tick: Callable[[Window], object]
) -> Pick:
    """`pick` ranges over the documents that have the path, and over the items of a list found there.

    A document that has only a part of the path, or reports a failure instead, counts as a missing value.
    """
    pick, absent = Pick(rule) if isinstance(rule, str) else rule, None
    counted, offset, line = None, 0, 0
    for document, window, position in _documents(windows, tick):
        try:
            value = follow(document, path)
        except _Absent as failure:
            absent = failure if isinstance(document, dict) else absent or failure
        except Failure as failure:
            pick.add(FormatError(str(failure)), window, position)
        else:
            if pick.points:
                if window is not counted:
                    counted, offset, line = window, 0, window.line or 1
                offset, line = position, line + window.text.count("\n", offset, position)
                pick.points.note_row(line)
            items = value if isinstance(value, list) and value else [value]
            for item in () if pick.add_list(items, window, position) else items:
                number = repr(float(item)) if isinstance(item, bool | float) else item
                pick.add(number if isinstance(number, str) else json.dumps(number)[:100], window, position)
        if pick.done:
            break
    if absent and not pick.count:
        raise absent
    return pick
