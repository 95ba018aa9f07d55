"""The work that goes on off the scheduler's own coroutine: evaluations, and optimizers' computations."""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Coroutine
from functools import partial
from typing import Any

from orchestra.errors import OrchestraError
from orchestra.evaluators.base import Evaluator, JobId, Outcome
from orchestra.scheduler.accounts import PendingEvaluation
from orchestra.scheduler.blas import carry_out
from orchestra.scheduler.run import Run
from orchestra.threads import Threads


class Tasks:
    """A task for each evaluation under way. Outcomes gather in `arrived`."""

    def __init__(self, evaluator: Evaluator, wake: Callable[[], None]) -> None:
        self.running: dict[JobId, asyncio.Task[Outcome | None]] = {}
        self.arrived: deque[tuple[PendingEvaluation, Outcome | None]] = deque()
        """None if a simulation from before an edit was lost."""
        self.trouble: BaseException | None = None
        """What went wrong that was not a simulation's fault."""
        self._evaluator = evaluator
        self._wake = wake

    def start(self, evaluation: PendingEvaluation, *, recovering: bool) -> None:
        work: Coroutine[Any, Any, Outcome | None]
        if evaluation.launched_by:
            work = self._evaluator.collect(evaluation.job(), evaluation.launched_by)
        else:
            work = (self._evaluator.recover if recovering else self._evaluator.evaluate)(evaluation.job())
        task = self.running[evaluation.job_id] = asyncio.create_task(work)
        task.add_done_callback(partial(self._done, evaluation))

    def end(self, evaluation: PendingEvaluation, user: str) -> None:
        """End one evaluation, which then counts as a failure."""
        if evaluation.job_id in self.running and evaluation.ended_by is None:
            evaluation.ended_by = user
            self.running[evaluation.job_id].cancel()

    def cancel(self, id: JobId) -> None:
        """End one evaluation with no outcome. It stays `running` in the log, to be recovered."""
        if id in self.running and not self.running[id].cancelling():
            self.running[id].cancel()

    def _done(self, evaluation: PendingEvaluation, task: asyncio.Task[Outcome | None]) -> None:
        del self.running[evaluation.job_id]
        if task.cancelled():
            if user := evaluation.ended_by:
                self.arrived.append(
                    (evaluation, Outcome("failed", {}, time.time() - evaluation.started, f"ended by {user}"))
                )
        elif (error := task.exception()) is None:
            self.arrived.append((evaluation, task.result()))
        elif self.trouble is None:
            remedy = "fix this error, then run the same command again"
            self.trouble = OrchestraError(f"{error}; {remedy}") if isinstance(error, OSError) else error
        self._wake()

    async def cancel_all(self) -> None:
        for id in self.running:
            self.cancel(id)
        while self.running:
            await asyncio.wait(self.running.values())


class ComputePool:
    """Runs what optimizers give to `search.compute` beside the event loop, a few at a time."""

    _MOST_THREADS = 4

    def __init__(self) -> None:
        self.busy: dict[Run, asyncio.Task[None]] = {}
        self._threads = Threads()
        self._turns = asyncio.Semaphore(self._MOST_THREADS)

    def start(self, run: Run) -> None:
        self.busy[run] = asyncio.create_task(self._compute(run))

    async def _compute(self, run: Run) -> None:
        assert run.computation
        async with self._turns:
            reply = await self._threads.run(partial(carry_out, run.computation))
        del self.busy[run]
        run.computed(*reply)

    def close(self) -> None:
        for task in self.busy.values():
            task.cancel()
        self._threads.close()
