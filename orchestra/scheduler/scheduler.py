"""The campaign's one loop: settle what has ended, step the runs, launch what they ask for.

Everything that touches the books happens in this one coroutine, in that order, so the log always holds a
state that the campaign really passed through.
"""

import asyncio
import contextlib
import json
import logging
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
from orchestra.scheduler.ledger import Account, Flight, Ledger
from orchestra.scheduler.plan import plan, problem_of
from orchestra.scheduler.replay import Event
from orchestra.scheduler.run import Run, Surroundings
from orchestra.scheduler.slots import Slots, Thinkers
from orchestra.scheduler.verdict import Ending, Progress, verdict

logger = logging.getLogger("orchestra")

TICK_SECONDS = 0.07
"""Cheap results are committed, and steering is read, this often."""
CHEAP_SECONDS = 0.01
"""A result that took longer, or that started a process, is on disk before any optimizer sees it."""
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
        self.calling = False
        """Whether an inline function has the thread, so that only an exception can interrupt it."""
        self._campaign, self._log, self._command = campaign, log, command
        self._on_progress = on_progress or (lambda progress: None)
        self._records_only = records_only
        self._planned = plan(campaign)
        self._evaluator = make_evaluator(campaign, log and work_directory(log))
        self._loop: asyncio.AbstractEventLoop | None = None
        self._alarm = asyncio.Event()
        self._awake: dict[Run, None] = {}
        self._replaying: list[Run] = []
        self._unrecovered: deque[Flight] = deque()
        self._first: deque[tuple[bytes, str | None]] = deque()
        """Keys that go before the runs' own: the start values, and suggestions with their tokens."""
        self._leaving: Ending | None = None
        self._hurry = False
        self._unsynced = False
        self._workers = 0
        self._shown: tuple[str | None, int] | None = None

    def leave(self, ending: Ending, *, now: bool, abandon: bool = False) -> None:
        """Launch nothing more. Simulations under way finish, or are ended `now`, or are abandoned alive.

        Safe in a signal handler and from another thread.
        """
        self._leaving, self._hurry = ending, self._hurry or now
        if abandon:
            self._evaluator.abandon()
        if self._loop:
            with contextlib.suppress(RuntimeError):
                self._loop.call_soon_threadsafe(self._alarm.set)

    async def conduct(self) -> Ending:
        """Start or resume the campaign, and see it to an end."""
        self._loop = asyncio.get_running_loop()
        self._slots, self._thinkers = Slots(self._evaluator, self._alarm.set), Thinkers()
        self._runs: list[Run] = []
        async with contextlib.AsyncExitStack() as stack:
            stack.push_async_callback(self.writer.close)
            stack.push_async_callback(self._evaluator.close)
            stack.callback(self._thinkers.close)
            stored = await self.writer.open()
            self._controls, self._tokens = stored.controls, stored.tokens
            self._controls.ask(self._campaign)
            self._ledger = Ledger(self._campaign, self.writer, stored, records_only=self._records_only)
            try:
                await self._prepare(stored)
                ending = await self._proceed()
            except BaseException as error:
                interrupted = isinstance(error, asyncio.CancelledError | KeyboardInterrupt)
                with contextlib.suppress(OrchestraError):
                    await self._wind_up(
                        Ending("interrupted", "interrupted") if interrupted else Ending("failed", str(error))
                    )
                raise
            await self._wind_up(ending)
        return ending

    # Starting and ending.

    async def _prepare(self, stored: Stored) -> None:
        campaign, ledger, writer = self._campaign, self._ledger, self.writer
        self._workers = self._controls.limit("workers") or 1
        writer.start(self._command)
        for notice in writer.notices:
            self._notify(notice)
        self._show("starting")
        await ledger.commit(sync=False)
        await ledger.load(lambda loaded: self._report(f"reading the log: {loaded:,} of {ledger.ended:,}"))
        self._unrecovered.extend(ledger.flights.values())

        common = Surroundings(
            campaign, problem_of(campaign), stored.seed, ledger, writer, self._notify, self._wake
        )
        self._runs = [Run(index, planned, common) for index, planned in enumerate(self._planned)]
        listed = {SUGGESTED, IMPORTED, *(run.name for run in self._runs)}
        for account in ledger.accounts.values():
            if account.name not in listed and account.stored.state == "active":
                ledger.amend(account, state="retired")
        self._budget = Budget(campaign, ledger, writer, self._controls, self._runs, stored.ranking)
        if campaign.space.start is not None:
            self._first.append((campaign.space.decode(campaign.space.start), None))
        self._first.extend((campaign.space.key(point), token) for token, point in stored.suggestions)
        for action in writer.take_actions():
            # A stop that was meant for a runner now dead is no reason to stop this one.
            if action.run or action.kind != "stop":
                self._obey(action)
        self._budget.review(self._workers)
        if stored.state == "finished" and not ledger.flights and self._budget.exhausted():
            return
        await self._staff()
        self._release_leftovers()
        await self._begin_runs()
        if self._controls.paused:
            self._notify("the campaign is paused; `orchestra resume` lets it go on")

    def _release_leftovers(self) -> None:
        """Tidy up after a runner that was killed between logging an outcome and releasing its files."""
        ledger = self._ledger
        for id in set(self._evaluator.leftovers()) - ledger.flights.keys():
            logged = 0 < id < ledger.cache.next_id
            cost = ledger.cache.cost(id) if logged else math.nan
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
        self._replaying = [run for run in self._runs if run.script]
        self._to_replay = sum(run.script.length for run in self._replaying if run.script)
        for flight in self._unrecovered:
            flight.directory = self._evaluator.directory(flight.id)
            if flight.account.name == SUGGESTED:
                flight.waiting.append(self._spread)

    async def _wind_up(self, ending: Ending) -> None:
        try:
            await self._slots.cancel_all()
            await self._settle()
            for run in self._runs:
                run.publish()
            self._ledger.clock.set_going(False)
            self.writer.status(*ending, self._workers, self._controls)
            await self._ledger.commit(sync=True)
            self._report(None, last=True)
        finally:
            for run in self._runs:
                run.close()

    # The loop.

    async def _proceed(self) -> Ending:
        next_tick = next_clock = 0.0
        while True:
            self._alarm.clear()
            await self._settle()
            if self._slots.trouble:
                raise self._slots.trouble
            if self._leaving and self._hurry:
                return self._leaving
            if (now := time.monotonic()) >= next_tick:
                await self._tick()
                if self.writer.dirty or now >= next_clock:
                    next_clock = now + _CLOCK_SECONDS
                    await self._ledger.commit(sync=self.writer.dirty)
                next_tick = time.monotonic() + TICK_SECONDS
            launches = self._work(next_tick)
            if self._unsynced:
                self._unsynced = False
                await self._ledger.commit(sync=True)
            if any(flight.logged for flight in launches):
                # A launch that a power cut erases has lost its process too, so it needs no sync.
                await self._ledger.commit(sync=False)
            for flight in launches:
                self._slots.start(flight, recovering=False)
            if self._budget.referee():
                self._budget.review(self._workers)
            elif ending := self._ending():
                return ending
            elif self._awake or self._slots.arrived or time.monotonic() >= next_tick:
                await asyncio.sleep(0)
            else:
                assert self._loop
                timer = self._loop.call_later(next_tick - time.monotonic(), self._alarm.set)
                await self._alarm.wait()
                timer.cancel()

    def _ending(self) -> Ending | None:
        if self._slots.tasks or self._slots.arrived:
            return None
        if self._leaving:
            return self._leaving
        # Runs get to digest their last results, which may change what they report.
        if self._unrecovered or self._awake or self._thinkers.busy:
            return None
        limit = self._budget.exhausted()
        if limit or not (self._first or self._budget.wanted()):
            return verdict(self._campaign, self._log, self._ledger, self._runs, limit)
        return None

    async def _settle(self) -> None:
        """Log the outcomes that have arrived. No run is stepped before this returns."""
        settled, sync = [], False
        while self._slots.arrived:
            flight, outcome = self._slots.arrived.popleft()
            settled.append((flight.id, *self._ledger.settle(flight, outcome)))
            sync = sync or flight.logged or outcome.seconds > CHEAP_SECONDS
        if sync:
            await self._ledger.commit(sync=True)
        for id, failed, record in settled:
            self._evaluator.release(id, failed=failed, record=record)

    def _work(self, deadline: float) -> list[Flight]:
        """Step runs and fill free slots, until there is nothing to do or something to commit."""
        launches: list[Flight] = []
        slots, budget, awake, call = self._slots, self._budget, self._awake, self._evaluator.call
        while self._unrecovered and len(slots.tasks) < self._workers and not self._leaving:
            slots.start(self._unrecovered.popleft(), recovering=True)
        while time.monotonic() < deadline or not awake:
            while awake:
                self._step(next(iter(awake)), deadline)
                if time.monotonic() >= deadline:
                    break
            if self._replaying:
                self._replaying = [run for run in self._replaying if run.script]
            # With one worker nothing depends on timing, so long as no run is passed over while it thinks.
            undecided = self._workers == 1 and (awake or self._thinkers.busy)
            full = len(self._ledger.flights) >= self._workers
            if full or undecided or self._replaying or self._leaving or self._controls.paused:
                break
            if budget.exhausted():
                break
            flight = self._charge()
            if flight is None:
                if not awake:
                    break
            elif call is None:
                flight.directory = self._evaluator.directory(flight.id)
                if self._evaluator.logs_launch:
                    self._ledger.log_launch(flight)
                launches.append(flight)
            else:
                self.calling = True
                try:
                    outcome = call(flight.parameters)
                finally:
                    self.calling = False
                self._ledger.settle(flight, outcome)
                if outcome.seconds > CHEAP_SECONDS:
                    self._unsynced = True
                    break
                if time.monotonic() >= deadline:
                    break
        return launches

    def _step(self, run: Run, deadline: float) -> None:
        del self._awake[run]
        was_active = run.active
        run.advance(deadline, compute_here=self._evaluator.call is not None)
        if was_active and not run.active:
            self._budget.review(self._workers)
        elif run.computation and run not in self._thinkers.busy:
            self._thinkers.start(run)
        self._budget.offer(run)

    def _charge(self) -> Flight | None:
        """Take the next point that needs an evaluation, and reserve the budget for it."""
        while self._first:
            if flight := self._charge_first(*self._first.popleft()):
                return flight
        while run := self._budget.next_run():
            ticket, key = run.queue.popleft()
            if run.answer_if_known(ticket, key):
                self._budget.offer(run)
                if self._awake:
                    return None  # The run is stepped first, so that it does not lose its turn.
                continue
            flight = self._ledger.charge(run.account, key, run.charge_for(ticket))
            run.await_evaluation(ticket, flight.id)
            self._budget.offer(run)
            return flight
        return None

    def _charge_first(self, key: bytes, token: str | None) -> Flight | None:
        ledger = self._ledger
        known = ledger.cache.ids.get(key)
        if known is not None and not (token and self._campaign.evaluator.noisy):
            if token:
                self.writer.suggestion_taken(token, known)
            return None
        account: Account = next((run for run in self._runs if run.quota), self._runs[0]).account
        flight = ledger.charge(ledger.account(SUGGESTED, "user") if token else account, key, None)
        if token:
            self.writer.suggestion_taken(token, flight.id)
            flight.waiting.append(self._spread)
        self._budget.review(self._workers)
        return flight

    def _spread(self, id: int) -> None:
        for run in self._runs:
            run.suggest(id)

    def _wake(self, run: Run) -> None:
        self._awake[run] = None
        self._alarm.set()

    # Steering, and telling the user.

    async def _tick(self) -> None:
        ledger = self._ledger
        if actions := self.writer.take_actions():
            for action in actions:
                self._obey(action)
            self._budget.review(self._workers)
        for run in self._runs:
            run.publish()
        for id in self._slots.tasks:
            if (
                (host := self._evaluator.host(id))
                and id in ledger.flights
                and host != ledger.flights[id].host
            ):
                ledger.flights[id].host = host
                self.writer.placed(id, host)
        activity = self._activity()
        ledger.clock.set_going(bool(self._slots.tasks) or not (self._controls.paused or self._replaying))
        if self._wanted_workers() != self._workers:
            await self._staff()
        self._show(activity)
        self._report(activity)

    def _wanted_workers(self) -> int:
        if self._evaluator.call:
            return 1
        return self._controls.limit("workers") or self._evaluator.capacity or 1

    async def _staff(self) -> None:
        await self._evaluator.open(self._wanted_workers())
        self._workers = self._wanted_workers()
        self._budget.review(self._workers)

    def _obey(self, action: Action) -> None:
        if action.token in self._tokens:
            return
        self._tokens.add(action.token)
        self.writer.action(action)
        self._controls.apply(action)
        self._shown = None
        if action.kind == "suggest":
            self._first.append((self._campaign.space.key(action.details), action.token))
        elif action.kind == "end":
            self._slots.end(action.details["evaluation"], action.user)
        elif action.kind == "stop" and action.run is None:
            self.leave(Ending("stopped", f"stopped by {action.user}"), now=bool(action.details.get("now")))
        elif action.kind == "stop" and action.details.get("now"):
            for flight in self._ledger.flights.values():
                if flight.account.name == action.run:
                    self._slots.end(flight.id, action.user)

    def _activity(self) -> str | None:
        if self._replaying:
            left = sum(run.script.length - run.script.done for run in self._replaying if run.script)
            return f"replaying: {self._to_replay - left:,} of {self._to_replay:,}"
        if self._leaving:
            return f"{self._leaving.reason}; waiting for the simulations under way"
        if self._controls.paused:
            return "paused"
        return "waiting for the cluster's workers" if self._evaluator.capacity == 0 else None

    def _show(self, activity: str | None) -> None:
        if self._shown != (activity, self._workers):
            self._shown = activity, self._workers
            self.writer.status("running", activity, self._workers, self._controls)

    def _report(self, activity: str | None, *, last: bool = False) -> None:
        ledger = self._ledger
        best, violation = (
            (None, math.inf) if ledger.best_id is None else ledger.cache.standing(ledger.best_id)
        )
        counts = ledger.ended, self._controls.limit("evaluations"), len(self._slots.tasks), ledger.failures
        self._on_progress(Progress(*counts, ledger.clock.read(), best, not violation, activity, last))

    def _notify(self, text: str) -> None:
        self.writer.notice(text)
        logger.warning(text)
