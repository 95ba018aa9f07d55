"""The campaign's one loop: settle what has ended, step the runs, launch what they ask for.

Everything that touches the books happens in this one coroutine, in that order, so the log always holds a
state that the campaign really passed through.
"""

import asyncio
import contextlib
import json
import math
import time
from collections import defaultdict, deque
from collections.abc import Callable
from pathlib import Path

from orchestra.campaign.model import IMPORTED, SUGGESTED, Campaign
from orchestra.errors import OrchestraError
from orchestra.evaluators import make_evaluator
from orchestra.log.controls import Action
from orchestra.log.location import work_directory
from orchestra.log.writer import Stored, Writer
from orchestra.scheduler.budget import Budget
from orchestra.scheduler.dispatcher import Dispatcher
from orchestra.scheduler.ending import Ending, Progress, ending_of
from orchestra.scheduler.ledger import CHEAP_SECONDS, Ledger, PendingEvaluation
from orchestra.scheduler.plan import plan, problem_of
from orchestra.scheduler.replay import Event
from orchestra.scheduler.run import Run, Surroundings
from orchestra.scheduler.slots import Tasks
from orchestra.scheduler.steering import Steering

TICK_SECONDS = 0.07
"""Cheap results are committed, and steering is read, this often."""
_CLOCK_SECONDS = 1.0


class Scheduler:
    """Making one checks the campaign, and raises InputError, without touching its log."""

    def __init__(
        self,
        campaign: Campaign,
        log: Path | None,
        *,
        command: str | None = None,
        on_progress: Callable[[Progress], None] | None = None,
        records_only: bool = False,
    ) -> None:
        self.writer = Writer(campaign, log)
        self._campaign, self._log, self._command = campaign, log, command
        self._on_progress, self._records_only = on_progress, records_only
        self._planned = plan(campaign)
        self._evaluator = make_evaluator(campaign, log and work_directory(log))
        self._loop: asyncio.AbstractEventLoop | None = None
        self._alarm = asyncio.Event()
        self._slots = Tasks(self._evaluator, self._alarm.set)
        self._awake: dict[Run, None] = {}
        """The runs that can be stepped, in the order in which they woke."""
        self._unrecovered: deque[PendingEvaluation] = deque()
        self._leaving: Ending | None = None
        self._hurry = False

    @property
    def calling(self) -> bool:
        """Whether an inline function has the thread, so that only an exception can interrupt it."""
        return hasattr(self, "_dispatcher") and self._dispatcher.calling

    def leave(self, ending: Ending, *, now: bool, abandon: bool = False) -> None:
        """Launch nothing more. Simulations under way finish, or are ended `now`, or are abandoned alive.

        Safe in a signal handler and from another thread.
        """
        self._leaving, self._hurry = ending, self._hurry or now
        self.writer.patient = not self._hurry
        if abandon:
            self._evaluator.abandon()
        if self._loop:
            with contextlib.suppress(RuntimeError):
                self._loop.call_soon_threadsafe(self._alarm.set)

    async def conduct(self) -> Ending:
        """Start or resume the campaign, and see it to an end."""
        self._loop = asyncio.get_running_loop()
        async with contextlib.AsyncExitStack() as stack:
            stack.push_async_callback(self.writer.close)
            stack.push_async_callback(self._evaluator.close)
            stored = await self.writer.open()
            self._assemble(stored)
            try:
                await self._load(stored)
                limit = self._budget.exhausted()
                if limit and stored.state == "finished" and not self._ledger.pending:
                    ending = ending_of(self._campaign, self._log, self._ledger, self._runs, limit)
                else:
                    await self._prepare()
                    ending = await self._proceed()
            except BaseException as error:
                self.writer.patient = False
                interrupted = isinstance(error, asyncio.CancelledError | KeyboardInterrupt)
                with contextlib.suppress(OrchestraError):
                    await self._wind_up(
                        Ending("interrupted", None) if interrupted else Ending("failed", str(error))
                    )
                raise
            await self._wind_up(ending)
        return ending

    # Starting and ending.

    def _assemble(self, stored: Stored) -> None:
        campaign, writer, problem = self._campaign, self.writer, problem_of(self._campaign)
        stored.controls.ask(campaign)
        self._controls = stored.controls
        ledger = self._ledger = Ledger(campaign, writer, stored, records_only=self._records_only)
        steering = self._steering = Steering(writer, stored, ledger, self._on_progress)
        common = Surroundings(campaign, problem, stored.seed, ledger, writer, steering.notify, self._wake)
        runs = self._runs = [Run(index, planned, common) for index, planned in enumerate(self._planned)]
        listed = {SUGGESTED, IMPORTED, *(run.name for run in runs)}
        for account in ledger.accounts.values():
            if account.name not in listed and account.stored.state == "active":
                ledger.amend(account, state="retired")
        budget = self._budget = Budget(campaign, ledger, writer, stored.controls, runs, stored.ranking)
        self._dispatcher = Dispatcher(
            runs, self._awake, ledger, budget, writer, self._evaluator, noisy=problem.noisy
        )

    async def _load(self, stored: Stored) -> None:
        space, ledger, steering = self._campaign.space, self._ledger, self._steering
        self.writer.start(self._command)
        for notice in self.writer.notices:
            steering.notify(notice)
        steering.show("starting", self._budget.workers)
        await ledger.commit(sync=False)
        await ledger.load(
            lambda loaded: steering.report(f"reading the log: {loaded:,} evaluations", "loading")
        )
        if space.start is not None:
            self._dispatcher.first.append((space.decode(space.start), None))
        self._dispatcher.first.extend((space.key(point), token) for token, point in stored.suggestions)
        for action in steering.take_actions(starting=True):
            self._obey(action)
        self._budget.review()

    async def _prepare(self) -> None:
        await self._staff()
        self._take_over()
        await self._begin_runs()
        if self._controls.paused:
            self._steering.notify("the campaign is paused; `orchestra resume` lets it go on")

    def _take_over(self) -> None:
        """Queue what the last runner left running, and tidy up what it had logged but not released."""
        ledger = self._ledger
        for evaluation in ledger.pending.values():
            self._unrecovered.append(evaluation)
            evaluation.directory = self._evaluator.directory(evaluation.id)
            if evaluation.account.name == SUGGESTED:
                evaluation.waiting.append(self._dispatcher.spread)
        for id in set(self._evaluator.leftovers()) - ledger.pending.keys():
            cost = ledger.cache.cost(id) if 0 < id < ledger.cache.next_id else math.nan
            record = any(account.best == cost < math.inf for account in ledger.accounts.values())
            self._evaluator.release(id, failed=cost == math.inf, record=record)

    async def _begin_runs(self) -> None:
        events: defaultdict[str, defaultdict[int, list[Event]]] = defaultdict(lambda: defaultdict(list))
        async for chunk in self.writer.events():
            for name, epoch, step, ticket, news in chunk:
                events[name][epoch].append((step, ticket, news and json.loads(news)))
        for run in self._runs:
            if run.active:
                run.begin(events[run.name])
        self._dispatcher.replaying = [run for run in self._runs if run.script]
        self._to_replay = sum(run.script.length for run in self._runs if run.script)

    async def _wind_up(self, ending: Ending) -> None:
        self._leaving = ending
        try:
            await self._slots.cancel_all()
            await self._settle()
            for run in self._runs:
                run.publish()
            self._ledger.clock.set_going(False)
            self._steering.show_ending(ending, self._budget.workers)
            await self._ledger.commit(sync=True)
            self._steering.report(None, "ended")
        finally:
            self._dispatcher.computations.close()
            for run in self._runs:
                run.close()

    # The loop.

    async def _proceed(self) -> Ending:
        dispatcher, slots, ledger = self._dispatcher, self._slots, self._ledger
        next_tick = next_clock = 0.0
        while True:
            await self._settle()
            if slots.trouble:
                raise slots.trouble
            if self._leaving and self._hurry:
                return self._leaving
            if (now := time.monotonic()) >= next_tick:
                await self._tick()
                if self.writer.dirty or now >= next_clock:
                    next_clock = now + _CLOCK_SECONDS
                    await ledger.commit(sync=self.writer.dirty)
                next_tick = time.monotonic() + TICK_SECONDS
            while self._unrecovered and len(slots.tasks) < self._budget.workers and not self._leaving:
                slots.start(self._unrecovered.popleft(), recovering=True)
            await self._launch(dispatcher.work(next_tick, self._held))
            if dispatcher.must_sync:
                dispatcher.must_sync = False
                await ledger.commit(sync=True)
            if self._budget.decide_race():
                self._budget.review()
            elif ending := self._ending():
                return ending
            else:
                await self._rest(next_tick - time.monotonic())

    async def _launch(self, pending: list[PendingEvaluation]) -> None:
        # A launch that a power cut erases has lost its process too, so it needs no sync.
        if any(evaluation.logged for evaluation in pending):
            await self._ledger.commit(sync=False)
        for evaluation in pending:
            self._slots.start(evaluation, recovering=False)

    async def _rest(self, seconds: float) -> None:
        assert self._loop
        if self._awake or self._slots.arrived or self._slots.trouble or self._hurry or seconds <= 0:
            await asyncio.sleep(0)
            return
        self._alarm.clear()
        timer = self._loop.call_later(seconds, self._alarm.set)
        await self._alarm.wait()
        timer.cancel()

    def _wake(self, run: Run) -> None:
        self._awake[run] = None
        self._alarm.set()

    def _held(self) -> bool:
        return bool(self._controls.paused or self._leaving or self._slots.trouble)

    def _ending(self) -> Ending | None:
        if self._slots.tasks or self._slots.arrived or self._slots.trouble:
            return None
        if self._leaving:
            return self._leaving
        # Runs get to digest their last results, which may change what they report.
        if self._unrecovered or self._awake or self._dispatcher.computations.busy:
            return None
        limit = self._budget.exhausted()
        if limit or not (self._dispatcher.first or self._budget.wanted()):
            return ending_of(self._campaign, self._log, self._ledger, self._runs, limit)
        return None

    async def _settle(self) -> None:
        """Log the outcomes that have arrived. No run is stepped before this returns."""
        settled, sync = [], False
        while self._slots.arrived:
            evaluation, outcome = self._slots.arrived.popleft()
            settled.append((evaluation.id, *self._ledger.settle(evaluation, outcome)))
            sync = sync or evaluation.logged or outcome.seconds > CHEAP_SECONDS
        if sync:
            await self._launch(self._dispatcher.refill(self._held))
            await self._ledger.commit(sync=True)
        for id, failed, record in settled:
            self._evaluator.release(id, failed=failed, record=record)

    # What is done every tick.

    async def _tick(self) -> None:
        ledger = self._ledger
        if actions := self._steering.take_actions():
            for action in actions:
                self._obey(action)
            self._budget.review()
        for run in self._runs:
            run.publish()
        for id in self._slots.tasks:
            if (host := self._evaluator.host(id)) and host != ledger.pending[id].host:
                ledger.pending[id].host = host
                self.writer.placed(id, host)
        ledger.clock.set_going(
            bool(self._slots.tasks) or not (self._controls.paused or self._dispatcher.replaying)
        )
        if self._wanted_workers() != self._budget.workers:
            await self._staff()
        activity = self._activity()
        self._steering.show(activity, self._budget.workers)
        self._steering.report(activity, "working")

    def _wanted_workers(self) -> int:
        return 1 if self._evaluator.call else self._controls.limit("workers") or self._evaluator.capacity or 1

    async def _staff(self) -> None:
        workers = self._wanted_workers()
        await self._evaluator.open(workers)
        self._budget.workers = workers
        self._budget.review()

    def _obey(self, action: Action) -> None:
        if action.kind == "suggest":
            self._dispatcher.first.append((self._campaign.space.key(action.details), action.token))
        elif action.kind == "end":
            self._slots.end(action.details["evaluation"], action.user)
        elif action.kind == "stop" and action.run is None:
            self.leave(Ending("stopped", f"asked by {action.user}"), now=bool(action.details.get("now")))
        elif action.kind == "stop" and action.details.get("now"):
            for evaluation in self._ledger.pending.values():
                if evaluation.account.name == action.run:
                    self._slots.end(evaluation.id, action.user)

    def _activity(self) -> str | None:
        if replaying := self._dispatcher.replaying:
            left = sum(run.script.length - run.script.done for run in replaying if run.script)
            return f"replaying: {self._to_replay - left:,} of {self._to_replay:,}"
        if self._leaving:
            return "stopping; waiting for the simulations under way"
        if self._controls.paused:
            return "paused"
        return "waiting for the cluster's workers" if self._evaluator.capacity == 0 else None
