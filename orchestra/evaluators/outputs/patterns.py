"""Regular expressions over a simulator's text, each with a limit on its time."""

import difflib
import re
from collections.abc import Callable, Iterable
from functools import lru_cache

import regex

from orchestra.evaluators.base import Failure
from orchestra.evaluators.outputs.picks import Found, Pick
from orchestra.formats.numbers import last_number, surrounding_number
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


def pick_matches(pattern: str, windows: Iterable[Window], rule: str, allowance: Allowance) -> Pick:
    pick, consumed = Pick(rule), 0
    for window in windows:
        end = window.end + window.last
        match = None
        for candidate in compiled(pattern).finditer(
            window.text, window.begin + consumed, timeout=allowance(window)
        ):
            if candidate.start() >= end:
                break
            match = candidate
            if rule != "last":
                pick.add(_captured(match, window), window, match.start())
                if pick.done:
                    return pick
        if match and rule == "last":
            pick.add(_captured(match, window), window, max(match.start(match.lastindex or 0), 0))
        if match and not window.last and match.end() - match.start() >= OVERLAP:
            raise Failure("in a file this large, a match may span a million characters; narrow the regex")
        consumed = max(match.end() - end, 0) if match else 0
    return pick


def _captured(match: regex.Match[str], window: Window) -> Found:
    """The first group that took part in the match, or else all of it."""
    group = 1 if match.re.groups else 0
    while (text := match[group]) is None and group < match.re.groups:
        group += 1
    start, end = match.span(group)
    if text and (whole := surrounding_number(window.text, start, end, start > match.start())):
        return Failure(f"the regex captured only {text[:80]!r} of {whole[:80]!r}; capture with (\\S+)")
    return text or ""


def pick_last_number(windows: Iterable[Window]) -> Pick:
    pick = Pick("last")
    for window in windows:
        end = window.end
        while end > window.begin:
            start = max(window.text.rfind("\n", window.begin, end) + 1, window.begin)
            if (word := last_number(window.text[start:end])) is not None:
                pick.add(word, window, window.text.rfind(word, start, end))
                break
            end = start - 1
    return pick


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
