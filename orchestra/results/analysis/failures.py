"""Failures, grouped by cause."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple

from orchestra.log import scans
from orchestra.log.connections import read

_MOST_CAUSES = 200
_EXAMPLES = 50
# What differs from one failure to the next. A small whole number, such as an exit status, is a cause.
_PARTICULARS = re.compile(
    r"0x[0-9a-fA-F]+|(?<=/)\d+(?=/)|(?<![\w.])-?(?:\d+\.\d+(?:[eE][-+]?\d+)?|\d+[eE][-+]?\d+|\d{4,})"
)


class Cause(NamedTuple):
    pattern: str
    """The message without its particulars; it identifies the cause."""
    text: str
    failures: int
    runs: tuple[str, ...]
    """Those that met it, the worst hit first."""
    examples: tuple[int, ...]
    """The ids of the latest evaluations, newest first."""


@dataclass
class _Group:
    text: str
    runs: Counter[str] = field(default_factory=Counter)
    ids: list[int] = field(default_factory=list)


class Tally:
    def __init__(
        self, rows: Iterable[tuple[int, str, str | None]] = (), examples: int | None = _EXAMPLES
    ) -> None:
        self._examples = examples
        self._groups: dict[str, _Group] = {}
        self.add(rows)

    def add(self, rows: Iterable[tuple[int, str, str | None]]) -> None:
        """Count rows of (id, run, error)."""
        for id, run, error in rows:
            text = (error or "no cause was given").partition("\n")[0][:300]
            pattern = _PARTICULARS.sub("…", text)
            if pattern not in self._groups and len(self._groups) >= _MOST_CAUSES:
                text = pattern = "other causes"
            group = self._groups.get(pattern) or self._groups.setdefault(pattern, _Group(text))
            if group.text != text:
                group.text = pattern
            group.runs[run] += 1
            group.ids.append(id)
        for group in self._groups.values():
            group.ids = sorted(group.ids, reverse=True)[: self._examples]

    def causes(self) -> list[Cause]:
        """The commonest first."""
        found = [
            Cause(
                pattern, g.text, g.runs.total(), tuple(run for run, _ in g.runs.most_common()), tuple(g.ids)
            )
            for pattern, g in self._groups.items()
        ]
        return sorted(found, key=lambda cause: -cause.failures)


def all_causes(log: Path, examples: int | None = _EXAMPLES) -> list[Cause]:
    """It goes through the whole log."""
    tally, mark = Tally(examples=examples), scans.Bookmark()
    while not mark.done:
        rows, mark = read(log, partial(scans.failures, mark=mark))
        tally.add(rows)
    return tally.causes()


def failures_of(log: Path, pattern: str) -> list[int]:
    """The ids of all failures with one cause."""
    return sorted(id for cause in all_causes(log, None) if cause.pattern == pattern for id in cause.examples)
