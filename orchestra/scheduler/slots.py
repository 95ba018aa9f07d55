"""The work that goes on off the scheduler's own coroutine: evaluations, and optimizers' computations."""

import asyncio
import contextlib
import queue
import threading
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

from orchestra.errors import OrchestraError
from orchestra.evaluators.base import Evaluator, Job, Outcome
from orchestra.scheduler.blas import carry_out
from orchestra.scheduler.ledger import PendingEvaluation
from orchestra.scheduler.run import Run


class Tasks:
    """A task for each evaluation under way. Outcomes gather in `arrived`."""

    def __init__(self, evaluator: Evaluator, wake: Callable[[], None]) -> None:
        self.tasks: dict[int, asyncio.Task[Outcome]] = {}
        self.arrived: deque[tuple[PendingEvaluation, Outcome]] = deque()
        self.trouble: BaseException | None = None
        """What went wrong that was not a simulation's fault."""
        self._evaluator = evaluator
        self._wake = wake
        self._ended_by: dict[int, str] = {}

    def start(self, evaluation: PendingEvaluation, *, recovering: bool) -> None:
        evaluate = self._evaluator.recover if recovering else self._evaluator.evaluate
        task = self.tasks[evaluation.id] = asyncio.create_task(
            evaluate(Job(evaluation.id, evaluation.parameters))
        )
        task.add_done_callback(partial(self._done, evaluation))

    def end(self, id: int, user: str) -> None:
        """End one evaluation, which then counts as a failure."""
        if id in self.tasks and id not in self._ended_by:
            self._ended_by[id] = user
            self.tasks[id].cancel()

    def _done(self, evaluation: PendingEvaluation, task: asyncio.Task[Outcome]) -> None:
        del self.tasks[evaluation.id]
        user = self._ended_by.pop(evaluation.id, None)
        if task.cancelled():
            if user is not None:
                self.arrived.append(
                    (evaluation, Outcome("failed", {}, time.time() - evaluation.started, f"ended by {user}"))
                )
        elif (error := task.exception()) is None:
            self.arrived.append((evaluation, task.result()))
        elif self.trouble is None:
            remedy = "see to that, then run the same command again"
            self.trouble = OrchestraError(f"{error}; {remedy}") if isinstance(error, OSError) else error
        self._wake()

    async def cancel_all(self) -> None:
        """End the evaluations under way. They stay `running` in the log, for the next start to recover."""
        for id, task in self.tasks.items():
            if id not in self._ended_by:
                task.cancel()
        while self.tasks:
            await asyncio.wait(self.tasks.values())


class ComputePool:
    """Threads for `search.compute`. They are daemons, so that a long fit never holds up an exit."""

    _MOST_THREADS = 4

    def __init__(self) -> None:
        self.busy: set[Run] = set()
        self._loop = asyncio.get_running_loop()
        self._requests: queue.SimpleQueue[Run | None] = queue.SimpleQueue()
        self._threads = 0

    def start(self, run: Run) -> None:
        self.busy.add(run)
        self._requests.put(run)
        if self._threads < min(len(self.busy), self._MOST_THREADS):
            self._threads += 1
            threading.Thread(target=self._serve, name="orchestra-compute", daemon=True).start()

    def _serve(self) -> None:
        while (run := self._requests.get()) and run.computation:
            reply = carry_out(run.computation)
            with contextlib.suppress(RuntimeError):  # The campaign has ended and its loop is closed.
                self._loop.call_soon_threadsafe(self._done, run, reply)

    def _done(self, run: Run, reply: tuple[Any, BaseException | None]) -> None:
        self.busy.discard(run)
        run.computed(*reply)

    def close(self) -> None:
        for _ in range(self._threads):
            self._requests.put(None)
