"""Telling the evaluator which simulations' files are worth keeping, once their outcomes are in the log."""

import math
from collections.abc import Iterable
from functools import partial

from orchestra.cost import INFEASIBLE
from orchestra.evaluators.base import Evaluator, JobId
from orchestra.log import parts
from orchestra.log.schema import Simulation
from orchestra.log.writer import Writer
from orchestra.scheduler.designs import job_of
from orchestra.scheduler.ledger import Ledger


class Keeping:
    def __init__(self, ledger: Ledger, writer: Writer, evaluator: Evaluator) -> None:
        self._ledger, self._writer, self._evaluator = ledger, writer, evaluator
        self._ended: list[tuple[JobId, bool, bool]] = []

    def note(self, job: JobId, failed: bool, record: bool) -> None:
        self._ended.append((job, failed, record))

    def note_design(self, simulations: Iterable[Simulation], record: bool) -> None:
        latest = {job_of(row): row for row in sorted(simulations, key=lambda row: row.id)}
        self._ended += [(job, row.status not in ("ok", "lost"), record) for job, row in latest.items()]

    def release(self) -> None:
        """Call it after a commit. What has left every front is released once more, as no record."""
        if (fronts := self._ledger.fronts) and fronts.left:
            left, fronts.left = fronts.left, []
            for id in left if self._evaluator.call is None else ():
                if id > 0 and id not in fronts:
                    self.note_design(self._simulations(id), record=False)
        ended, self._ended = self._ended, []
        for job, failed, record in ended:
            self._evaluator.release(job, failed=failed, record=record)

    def _simulations(self, evaluation: int) -> list[Simulation]:
        return self._writer.read(partial(parts.of_evaluation, id=evaluation))

    def release_leftovers(self) -> None:
        """Those that the last runner had logged, but not released."""
        ledger, cache = self._ledger, self._ledger.cache
        for job in set(self._evaluator.leftovers()) - ledger.parts.keys():
            number = str(job).partition(".")[0]
            if (id := int(number) if number.isdecimal() else -1) in ledger.pending:
                continue
            cost = cache.cost(id) if 0 < id < cache.next_id else math.nan
            record = any(account.best == cost < math.inf for account in ledger.accounts.values())
            if ledger.fronts and cost < INFEASIBLE:
                record = id in ledger.fronts
            self._evaluator.release(job, failed=cost == math.inf, record=record)
