"""`Results`: a campaign's log, for Python."""

import sqlite3
import weakref
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import TypeVar

from orchestra.log import reader
from orchestra.log.connections import read
from orchestra.log.opening import stored_campaign
from orchestra.log.reader import Evaluation
from orchestra.results.summary import summarize

T = TypeVar("T")


class Results:
    """A campaign's outcome. The attributes are as of the moment of loading; the methods read the log."""

    def __init__(self, source: Path | sqlite3.Connection) -> None:
        self._source = source.absolute() if isinstance(source, Path) else source
        self.log = self._source if isinstance(self._source, Path) else None
        """The log's path; None if it lives in memory."""
        if isinstance(source, sqlite3.Connection):
            weakref.finalize(self, source.close)
        self._campaign = self._read(stored_campaign)
        summary = self._read(lambda db: summarize(db, self._campaign, self.log))
        self.state = summary.state
        self.reason = summary.reason
        self.best = summary.best
        self.runs = summary.runs
        self.seed = summary.seed
        self._count = summary.evaluations

    def _read(self, query: Callable[[sqlite3.Connection], T]) -> T:
        return read(self._source, query) if isinstance(self._source, Path) else query(self._source)

    def __len__(self) -> int:
        """How many evaluations were charged."""
        return self._count

    def __repr__(self) -> str:
        return f"<Results: {self.state}, {self._count} evaluations, best {self.best and self.best.value}>"

    def evaluations(self) -> Iterator[Evaluation]:
        """Every charged evaluation, in the order of launch, read a page at a time."""
        after = 0
        while page := self._read(partial(_page, after)):
            yield from page
            after = page[-1].id

    def records(self) -> list[tuple[int, float]]:
        """(evaluations so far, value) at each improvement of the campaign's best feasible value."""
        sign = self._campaign.objective.sign
        improvements: list[tuple[int, float]] = []
        for record in self._read(reader.records):
            if not record.violation and (
                not improvements or sign * record.value < sign * improvements[-1][1]
            ):
                improvements.append((record.evaluations, record.value))
        return improvements


def _page(after: int, db: sqlite3.Connection) -> list[Evaluation]:
    return list(reader.evaluations(db, after, 5000))
