"""Regular expressions over a simulator's text, each with a limit on its time."""

import difflib
import re
from collections.abc import Callable, Iterable
from functools import lru_cache

import regex

from orchestra.evaluators.base import Failure
from orchestra.evaluators.outputs.captures import captured, group_of
from orchestra.evaluators.outputs.passed_over import PassedOver
from orchestra.evaluators.outputs.picks import Pick
from orchestra.formats.errors import FormatError
from orchestra.formats.text import OVERLAP, Window

Allowance = Callable[[Window], float]
"""Seconds of processor time that a pattern may spend on a window."""


@lru_cache(maxsize=4096)
def compiled(pattern: str) -> regex.Pattern[str]:
    # Line ends have become \n by the time a pattern sees them.
    return regex.compile(
        pattern.replace(r"\r\n", r"\n") if r"\\r" not in pattern else pattern, regex.MULTILINE
    )


def search(pattern: str, windows: Iterable[Window], allowance: Allowance) -> str | None:
    """The first line that matches."""
    for window in windows:
        match = compiled(pattern).search(window.text, window.begin, timeout=allowance(window))
        if match and (window.last or match.start() < window.end):
            return window.quote(match.start())
    return None


def pick_matches(pattern: str, windows: Iterable[Window], pick: Pick, allowance: Allowance) -> None:
    passed_over, consumed = PassedOver(compiled(pattern)), 0
    only = None if pick.combines or pick.expected else pick.rule
    for window in windows:
        text, begin, end, seconds = window.text, window.begin, window.end + window.last, allowance(window)
        match, before = None, pick.count
        for candidate in compiled(pattern).finditer(text, begin + consumed, timeout=seconds):
            if candidate.start() >= end:
                break
            match = candidate
            if not only:
                pick.add(captured(match, text, pick.suffixes, seconds), window, _position(match))
            if only == "first" or pick.done:
                break
        consumed = max(match.end() - end, 0) if match else 0
        if match:
            if not window.last and match.end() - match.start() >= OVERLAP:
                raise Failure("in a file this large, a match may span a million characters; narrow the regex")
            passed_over.learn(match, text, seconds)
            if only == "last":
                pick.add(captured(match, text, pick.suffixes, seconds), window, _position(match))
                begin = max(text.rfind("\n", 0, match.start()) + 1, begin)
            elif only == "first":
                end = _position(match) + 1
        elif only == "last" and not pick.count:
            continue  # There is no earlier value that could be taken instead.
        matched = 1 if match and only else pick.count - before
        start = passed_over.find(text, begin, end, matched, allowance(window), only == "last")
        if start is not None:
            cause = f"the regex passes over {window.quote(start)!r}, whose value it cannot match"
            pick.add(
                FormatError(f"{cause}; capture with \\s*(\\S+), or make it more specific"), window, start
            )
        if match and only == "first":
            pick.add(captured(match, text, pick.suffixes, seconds), window, _position(match))
        if pick.done:
            return


def _position(match: regex.Match[str]) -> int:
    return max(match.start(group_of(match)), match.start())


def nearest_lines(wanted: str, windows: Iterable[Window]) -> list[str]:
    """The lines that most resemble a pattern's literal words, or else the last ones."""
    words = re.findall(r"[^\W\d]\w*", re.sub(r"\\.|\[[^\]]*\]|\(\?P?<\w+>|\(\?\w+", " ", wanted).lower())
    scored: list[tuple[float, int, Window]] = []
    likeness: dict[str, list[float]] = {}
    for window in windows:
        for line in re.finditer(r".*\S.*", window.text):
            tokens = re.findall(r"[^\W\d]\w*", line[0][:300].lower())
            for token in set(tokens) - likeness.keys():
                likeness[token] = [difflib.SequenceMatcher(None, word, token).ratio() for word in words]
            score = sum(
                max(column) ** 3 for column in zip(*(likeness[token] for token in tokens), strict=True)
            )
            scored.append((score if score > 0.2 else 0, line.start(), window))
    best = sorted(scored, key=lambda entry: entry[:2])[-3:]
    best = [entry for entry in best if entry[0]] or best
    return [window.quote(position) for _, position, window in sorted(best, key=lambda entry: entry[1])]
