"""Which file a name such as `post/*/u.xy` stands for."""

import fnmatch
import os
import re
from collections.abc import Callable, Iterator
from decimal import Decimal
from typing import Any

from orchestra.evaluators.base import Failure
from orchestra.evaluators.launchers.local.children import STDERR, STDOUT

_DECIMAL = re.compile(r"((?:^-)?[0-9]+(?:\.[0-9]+)?(?:e[-+][0-9]{1,3}(?![0-9]))?)")
_INTEGER = re.compile(r"([0-9]+)")


def choose(directory: str, pattern: str) -> str:
    """The last match in natural order. A name that exists, or has no wildcard, stands for itself."""
    if not re.search(r"[*?]|\[.+\]", pattern) or os.path.lexists(f"{directory}/{pattern}"):
        return pattern
    root = os.path.realpath(directory)
    parts = os.path.normpath(pattern).split("/")
    if parts[0] in ("", ".."):
        raise Failure("a wildcard cannot look outside the evaluation's directory; name a file within it")
    names = {name for name in _matches(root, "", parts) if name not in (STDOUT, STDERR)}
    if not names:
        raise Failure(f"the simulator wrote no such file; {_nearest(root, parts)}")
    last, by_counters = max(names, key=_order(_DECIMAL)), max(names, key=_order(_INTEGER))
    # `run1.10` may follow `run1.9` or come before it. A name that is all number, or has `0.`, is a time.
    if last != by_counters and not any(re.search(r"(?<![0-9])0\.[0-9]|[0-9]e[-+][0-9]", n) for n in names):
        differing = next(a for a, b in zip(last.split("/"), by_counters.split("/"), strict=False) if a != b)
        if not _DECIMAL.fullmatch(differing):
            readings = f"{last!r} if the numbers are decimals, and {by_counters!r} if they are counters"
            raise Failure(f"the last match is {readings}; narrow the wildcard")
    return last


def _order(number: re.Pattern[str]) -> Callable[[str], Any]:
    def key(name: str) -> Any:
        pieces = (enumerate(number.split(part)) for part in name.split("/"))
        return [[Decimal(piece) if i % 2 else piece for i, piece in part] for part in pieces], name

    return key


def _entries(root: str, folder: str) -> list[os.DirEntry[str]]:
    """What a folder holds, without the links that lead out of the evaluation's directory."""
    try:
        with os.scandir(f"{root}/{folder}") as entries:
            return [e for e in entries if not e.is_symlink() or os.path.realpath(e).startswith(f"{root}/")]
    except OSError:
        return []


def _matches(root: str, folder: str, parts: list[str]) -> Iterator[str]:
    part, rest = parts[0], parts[1:]
    if part == "**":
        yield from _matches(root, folder, rest or ["*"])
    for entry in _entries(root, folder):
        name = folder + entry.name
        if entry.name.startswith(".") and not part.startswith("."):
            continue
        if part == "**":
            if entry.is_dir(follow_symlinks=False):
                yield from _matches(root, f"{name}/", parts)
        elif entry.name == part or fnmatch.fnmatchcase(entry.name, part):
            if rest:
                yield from _matches(root, f"{name}/", rest)
            elif os.path.isfile(entry):
                yield name


def _nearest(root: str, parts: list[str]) -> str:
    """What the deepest folder on the way holds."""
    folder = ""
    for part in parts[:-1]:
        below = [
            e.name for e in _entries(root, folder) if fnmatch.fnmatchcase(e.name, part) and os.path.isdir(e)
        ]
        if not below:
            break
        folder += max(below, key=_order(_DECIMAL)) + "/"
    names = sorted(entry.name for entry in _entries(root, folder) if entry.name not in (STDOUT, STDERR))
    return f"{folder or 'the directory'} holds {', '.join(names[:20]) or 'nothing of its own'}"
