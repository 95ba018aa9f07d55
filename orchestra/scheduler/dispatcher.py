"""Stepping the runs, and choosing what each free worker evaluates next."""

import hashlib
import itertools
import time
from collections import deque
from collections.abc import Callable

from orchestra.campaign.model import SUGGESTED
from orchestra.evaluators.base import Evaluator
from orchestra.log.writer import Writer
from orchestra.scheduler.accounts import CHECK, PendingEvaluation
from orchestra.scheduler.budget import Budget
from orchestra.scheduler.designs import Designs
from orchestra.scheduler.ledger import CHEAP_SECONDS, Ledger
from orchestra.scheduler.outage import Outage
from orchestra.scheduler.reruns import Reruns
from orchestra.scheduler.run import Run
from orchestra.scheduler.samples import Samples
from orchestra.scheduler.settling import Settling
from orchestra.scheduler.tasks import ComputePool

_SAMPLES_AT_ONCE = 200
"""So many that need no simulation are scored between two turns of the loop."""
_SEEDS = 2**31 - 1
"""A prime, and the most that a Fortran or C integer holds."""


class Dispatcher:
    def __init__(
        self,
        runs: list[Run],
        awake: dict[Run, None],
        ledger: Ledger,
        budget: Budget,
        writer: Writer,
        evaluator: Evaluator,
        *,
        settling: Settling,
        outage: Outage,
        reruns: Reruns,
        designs: Designs,
        samples: Samples,
        seed: int,
        noisy: bool,
        has_conditions: bool,
    ) -> None:
        self.computations = ComputePool()
        self.first: deque[tuple[bytes, str | None]] = deque()
        """Keys that go before the runs' own: the start values, and suggestions with their tokens."""
        self.replaying: list[Run] = []
        self.calling = False
        """Whether an inline function has the thread, so that only an exception can interrupt it."""
        self.must_sync = False
        """Whether a result is waiting to be synced before the runs may be stepped again."""
        self._runs, self._awake = runs, awake
        self._ledger, self._budget, self._writer = ledger, budget, writer
        self._evaluator, self._noisy = evaluator, noisy
        self._settling, self._outage, self._reruns = settling, outage, reruns
        self._designs, self._samples, self._has_conditions = designs, samples, has_conditions
        self._seed = int.from_bytes(hashlib.sha256(str(seed).encode()).digest()[:16])

    def work(self, deadline: float, held: Callable[[], bool]) -> list[PendingEvaluation]:
        """Step runs and charge evaluations until nothing is left to do, or something must be committed.

        An inline function is called here. Other evaluations are returned, to be launched once logged.
        """
        launches: list[PendingEvaluation] = []
        ledger, budget, awake, call = self._ledger, self._budget, self._awake, self._evaluator.call
        outage, reruns, settle = self._outage, self._reruns, self._settling.settle
        designs, samples = self._designs, self._samples
        while True:
            while awake and time.monotonic() < deadline:
                self._step(next(iter(awake)), deadline)
            if self.replaying:
                self.replaying = [run for run in self.replaying if run.script]
            # With one worker nothing depends on timing, so long as no run is passed over while it computes.
            undecided = budget.workers == 1 and (awake or self.computations.busy)
            busy = len(ledger.pending) - len(ledger.divided) + len(ledger.parts)
            if busy >= budget.workers or undecided or self.replaying or designs.ended or held():
                return launches
            uncharged = outage.alert or reruns.queue or designs.queue or samples.queue
            evaluation = self._uncharged() if uncharged else None
            if evaluation is None:
                if outage.down or outage.recovered or reruns.holding or budget.exhausted():
                    return launches
                evaluation = self._charge()
                if evaluation and self._has_conditions:
                    evaluation = self._divided(evaluation)
            if evaluation is None:
                if not awake or time.monotonic() >= deadline:
                    return launches
            elif call is None:
                launches.append(self._readied(evaluation))
            else:
                if evaluation.name is not None:
                    designs.launched(evaluation)
                elif evaluation.rerun:
                    ledger.log_launch(evaluation)
                self.calling = True
                try:
                    outcome = call(evaluation.parameters)
                finally:
                    self.calling = False
                settle(evaluation, outcome)
                self.must_sync = outcome.seconds > CHEAP_SECONDS
                if self.must_sync or time.monotonic() >= deadline:
                    return launches

    def refill(self, held: Callable[[], bool]) -> list[PendingEvaluation]:
        """Charge points that are queued already, without stepping any run.

        This lets a worker go on while its last result is being synced. It is done only if no run would
        lose its turn for want of having been stepped.
        """
        launches: list[PendingEvaluation] = []
        budget, outage = self._budget, self._outage
        if self.first or self.replaying or self.computations.busy or self._evaluator.call:
            return launches
        if self._has_conditions or self._ledger.parts or self._designs.queue:
            return launches
        if outage.alert or outage.recovered or self._reruns.queue or self._reruns.holding:
            return launches
        while len(self._ledger.pending) < budget.workers and all(run.queue for run in self._awake):
            if held() or budget.exhausted() or (evaluation := self._charge()) is None:
                break
            launches.append(self._readied(evaluation))
        return launches

    def _uncharged(self) -> PendingEvaluation | None:
        """An outage check, a simulation that a design waits for, a failure that is run again, or a sample."""
        designs = self._designs
        if self._outage.alert and (known := self._outage.due()):
            check = self._ledger.open_check(known)
            if self._has_conditions:
                check.parameters = designs.values(check.parameters, designs.last_failed)
            return check
        if self._outage.down:
            return None
        if self._reruns.queue and not designs.queue:
            rerun = self._reruns.take()
            return self._divided(rerun) if self._has_conditions else rerun
        while self._samples.queue and not designs.queue and len(designs.ended) < _SAMPLES_AT_ONCE:
            self._samples.begin_next()
        return designs.next_part() if designs.queue else None

    def _divided(self, evaluation: PendingEvaluation) -> PendingEvaluation | None:
        """The first of its simulations."""
        self._designs.begin(evaluation, is_new=not (evaluation.rerun or evaluation.logged))
        return self._designs.next_part() if self._designs.queue else None

    def place(self, evaluation: PendingEvaluation) -> None:
        """Give a simulation its directory, its worker's number and its seed."""
        evaluation.directory = self._evaluator.directory(evaluation.job_id)
        if evaluation.worker is None:
            taken = {other.worker for other in self._ledger.under_way()}
            evaluation.worker = next(number for number in itertools.count() if number not in taken)
        factor, offset = divmod(self._seed, _SEEDS)
        id = evaluation.repeats or evaluation.id
        evaluation.seed = 1 + ((factor % (_SEEDS - 1) + 1) * id + offset) % _SEEDS

    def _readied(self, evaluation: PendingEvaluation) -> PendingEvaluation:
        self.place(evaluation)
        if evaluation.name is not None:
            self._designs.launched(evaluation)
        elif (self._evaluator.logs_launch or evaluation.rerun) and evaluation.id != CHECK:
            self._ledger.log_launch(evaluation)
        return evaluation

    def _step(self, run: Run, deadline: float) -> None:
        del self._awake[run]
        was_active = run.active
        run.advance(deadline, self._evaluator.call is not None)
        if was_active and not run.active:
            self._budget.review()
        elif run.computation and run not in self.computations.busy:
            self.computations.start(run)
        self._budget.offer(run)

    def _charge(self) -> PendingEvaluation | None:
        """Take the next point that needs an evaluation, and reserve the budget for it."""
        while self.first:
            if evaluation := self._charge_first(*self.first.popleft()):
                return evaluation
        while run := self._budget.next_run():
            ticket, key = run.queue.popleft()
            if not run.answer_if_known(ticket, key):
                evaluation = run.charge_for(ticket, key)
                self._budget.offer(run)
                return evaluation
            self._budget.offer(run)
            if self._awake:
                break  # The run is stepped first, so that it does not lose its turn.
        return None

    def _charge_first(self, key: bytes, token: str | None) -> PendingEvaluation | None:
        ledger = self._ledger
        known = ledger.cache.ids.get(key)
        if known is not None and not (token and self._noisy):
            if token:
                self._writer.carried_out(token, known)
            return None
        if key in ledger.incomplete and not self._noisy:
            if not token:
                return None
            evaluation = ledger.complete(key)
            self._writer.carried_out(token, evaluation.id)
            evaluation.waiting.append(self.spread)
        elif token:
            evaluation = ledger.charge(ledger.account(SUGGESTED, "user"), key, None)
            self._writer.carried_out(token, evaluation.id)
            evaluation.waiting.append(self.spread)
        else:
            evaluation = ledger.charge(
                min(self._runs, key=lambda run: (not run.quota, run.planned.samples)).account, key, None
            )
        self._budget.review()
        return evaluation

    def spread(self, id: int) -> None:
        """Tell every run of a suggestion's result."""
        for run in self._runs:
            run.suggest(id)
