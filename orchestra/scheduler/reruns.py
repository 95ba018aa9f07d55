"""Failed evaluations that are run again, without charge."""

from collections.abc import Iterable

from orchestra.log import reader
from orchestra.log.reader import Failed
from orchestra.log.writer import Writer
from orchestra.scheduler.accounts import PendingEvaluation
from orchestra.scheduler.ledger import Ledger


class Reruns:
    def __init__(self, ledger: Ledger, writer: Writer) -> None:
        self.queue: dict[int, Failed] = {}
        self.running: set[int] = set()
        self.holding = False
        """Whether new points wait until the runs have learnt the new results."""
        self.ended = False
        """Whether some have ended, and the runs and the viewers have yet to learn of it."""
        self.succeeded = False
        self.on_trial = False
        """Whether one failure is run again to see if a model that never worked has been repaired."""
        self.repaired = False
        """Whether a model that never worked has just been edited."""
        self._ledger, self._writer = ledger, writer

    @property
    def busy(self) -> bool:
        return bool(self.queue or self.running or self.ended)

    def resume(self, *, nothing_worked: bool) -> None:
        """Take up what the last runner left."""
        for evaluation in self._ledger.pending.values():
            if evaluation.rerun:
                self._follow(evaluation)
        self._add(self._writer.read(lambda db: reader.failed(db, reader.waiting_for_retry(db))))
        if nothing_worked and self._ledger.failures and not self.busy:
            self.on_trial = bool(self._add(self._writer.read(reader.failed)[:1]))

    def _add(self, failures: Iterable[Failed]) -> int:
        new = {each.id: each for each in failures if each.id not in self._ledger.pending}
        self._writer.queue_retries(new.keys() - self.queue.keys())
        self.queue |= new
        self._ledger.rerun |= new.keys()
        return len(new)

    async def retry(self, ids: list[int] | None = None, matching: str | None = None) -> int:
        """Queue the failures among these ids that hold this text. Returns how many there are."""
        await self._ledger.commit(sync=False)
        return self._add(self._writer.read(lambda db: reader.failed(db, ids, matching)))

    async def make_up_for(self, ids: list[int]) -> None:
        """Queue an outage's failures. Those that do not count today wait in the log until they do."""
        cache = self._ledger.cache
        self._writer.queue_retries(id for id in ids if id < cache.next_id and not cache.key(id))
        await self.retry(ids)

    def take(self) -> PendingEvaluation:
        return self._follow(self._ledger.reopen(self.queue.pop(next(iter(self.queue)))))

    def _follow(self, evaluation: PendingEvaluation) -> PendingEvaluation:
        self.running.add(evaluation.id)
        evaluation.waiting.append(self._has_ended)
        return evaluation

    def _has_ended(self, id: int) -> None:
        self.running.remove(id)
        self.ended = True
        self.succeeded = self.succeeded or id in self._ledger.revised
