"""Ending a campaign that gains nothing worth having any more."""

import bisect
import sqlite3

from orchestra.cost import INFEASIBLE, WORTH_HAVING, negligible_gain
from orchestra.log import editions, reader
from orchestra.scheduler.fronts import Fronts

_CHECKS = 100
"""A front is measured no more often than this within one period."""


class Stall:
    def __init__(self, db: sqlite3.Connection, period: int, fronts: Fronts | None) -> None:
        self.period, self._fronts = period, fronts
        self._ended: list[int] = []
        self._costs: list[float] = []
        """The campaign's best cost, from when so many evaluations had ended."""
        self._first: float | None = None
        self._checked: tuple[int, bool] = -1, False
        for record in sorted(reader.records(db), key=lambda record: record.evaluations):
            self.note(record.evaluations, record.cost)
        (edition,) = editions.editions(db, 1)
        charged = sum(run.evaluations for run in reader.runs(db) if run.optimizer != "import")
        self._edited = max(charged - reader.launched_since(db, edition.time), 0)

    def note(self, ended: int, cost: float) -> None:
        if not self._costs or cost < self._costs[-1]:
            self._ended.append(ended)
            self._costs.append(cost)
            if self._first is None and cost < INFEASIBLE:
                self._first = cost

    def reached(self, ended: int) -> bool:
        """Whether the latest evaluations, all since the last edit, have together gained too little."""
        if self._checked[0] != ended:
            self._checked = ended, ended - self.period >= self._edited and self._is_flat(ended)
        return self._checked[1]

    def _is_flat(self, ended: int) -> bool:
        since = ended - self.period
        if not (place := bisect.bisect(self._ended, since)):
            return False
        then, now = self._costs[place - 1], self._costs[-1]
        if self._fronts and self._first is not None:
            pause = max(self.period // _CHECKS, 1)
            size, objectives = self._fronts.hypervolumes.points(self._fronts.hypervolumes.front(None)).shape
            if objectives > 3:  # Measuring such a front is slow.
                pause = max(pause, 1 << (size // 16).bit_length())
            due = self._checked[1] or not ended % pause
            return due and (self._fronts.hypervolumes.growth(since) or 0.0) <= WORTH_HAVING
        return then - now <= negligible_gain(now, self._first)
