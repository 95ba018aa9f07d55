"""The campaign's one loop: settle what has ended, step the runs, launch what they ask for.

Everything that touches the books happens in this one coroutine, in that order, so the log always holds a
state that the campaign really passed through.
"""

import asyncio
import contextlib
import json
import time
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from orchestra.campaign.goals.base import Score
from orchestra.campaign.model import IMPORTED, SUGGESTED, Campaign
from orchestra.errors import OrchestraError
from orchestra.evaluators import make_evaluator
from orchestra.evaluators.base import Outcome
from orchestra.log.location import work_directory
from orchestra.log.schema import Derived, Simulation
from orchestra.log.stored import Stored
from orchestra.log.writer import Writer
from orchestra.scheduler.accounts import CHECK, PendingEvaluation
from orchestra.scheduler.actions import Actions
from orchestra.scheduler.budget import Budget
from orchestra.scheduler.dispatcher import Dispatcher
from orchestra.scheduler.edits.scoring import Scoring
from orchestra.scheduler.edits.update import CampaignUpdate
from orchestra.scheduler.edits.versions import Earlier
from orchestra.scheduler.edits.watch import Watch
from orchestra.scheduler.ending import Ending, Progress, ending_of
from orchestra.scheduler.ledger import CHEAP_SECONDS, Ledger
from orchestra.scheduler.outage import Outage
from orchestra.scheduler.plan import plan, problem_of
from orchestra.scheduler.recovery import take_over
from orchestra.scheduler.replay import Event
from orchestra.scheduler.reruns import Reruns
from orchestra.scheduler.run import Run, Surroundings
from orchestra.scheduler.settling import Evaluated, Settling
from orchestra.scheduler.steering import Steering, logger
from orchestra.scheduler.tasks import Tasks
from orchestra.wording import count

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
        earlier: Earlier | None = None,
        on_progress: Callable[[Progress], None] | None = None,
        on_evaluation: Callable[[Evaluated], None] | None = None,
        records_only: bool = False,
        retries_only: bool = False,
        typed: str | None = None,
        evaluated: Sequence[tuple[bytes, Outcome]] = (),
    ) -> None:
        """`command` resumes the campaign. `typed` is the one that a message may ask the user to repeat.

        `evaluated` holds the keys and outcomes of evaluations that were made for it beforehand.
        """
        self.writer = Writer(campaign, log)
        self._campaign, self._log, self._command = campaign, log, command
        self._on_progress, self._on_evaluation = on_progress, on_evaluation
        self._records_only, self._retries_only = records_only, retries_only
        self._evaluated = evaluated
        self._planned = plan(campaign)
        self._update = CampaignUpdate(campaign, log, earlier, typed, self._while_opening)
        self._watch = Watch(campaign, self._update)
        self._evaluator = make_evaluator(campaign, log and work_directory(log))
        self._loop: asyncio.AbstractEventLoop | None = None
        self._alarm = asyncio.Event()
        self._tasks = Tasks(self._evaluator, self._alarm.set)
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
            stored = await self.writer.open(self._update)
            self._assemble(stored)
            try:
                await self._load(stored)
                limit = self._budget.exhausted()
                if limit and stored.state == "finished" and not (self._ledger.pending or self._reruns.busy):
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

    def _while_opening(self, activity: str) -> None:
        if self._leaving:
            raise KeyboardInterrupt  # The log stays as it was.
        if self._on_progress:
            self._on_progress(Progress(0, None, 0, 0.0, None, False, activity, "opening"))

    def _assemble(self, stored: Stored) -> None:
        campaign, writer, update = self._campaign, self.writer, self._update
        problem = problem_of(campaign)
        stored.controls.ask(campaign)
        self._controls = stored.controls
        ledger = self._ledger = Ledger(campaign, writer, stored, records_only=self._records_only)
        ledger.use(update.model.id, update.edition.id)
        patience = campaign.evaluator.outage_wait if self._log else 0
        steering = self._steering = Steering(writer, stored, ledger, self._on_progress)
        self._evaluator.notify = steering.notify
        outage = self._outage = Outage(stored.outage, ledger.cache, patience, steering.notify)
        outage.untried = update.untried
        ledger.before_commit = partial(outage.save, writer)
        reruns = self._reruns = Reruns(ledger, writer)
        settling = self._settling = Settling(
            ledger,
            writer,
            outage,
            stored.counts,
            judge=self._judge,
            notify=steering.notify,
            on_evaluation=self._on_evaluation,
        )
        common = Surroundings(
            campaign, problem, stored.seed, ledger, writer, steering.notify, self._wake, update.last_restart
        )
        runs = self._runs = [Run(index, planned, common) for index, planned in enumerate(self._planned)]
        listed = {SUGGESTED, IMPORTED, *(run.name for run in runs)}
        for account in ledger.accounts.values():
            if account.name not in listed and account.stored.state == "active":
                ledger.amend(account, state="retired")
        budget = self._budget = Budget(campaign, ledger, writer, stored.controls, runs, stored.ranking)
        self._dispatcher = Dispatcher(
            *(runs, self._awake, ledger, budget, writer, self._evaluator),
            settling=settling,
            outage=outage,
            reruns=reruns,
            seed=stored.seed,
            noisy=problem.noisy,
        )
        self._actions = Actions(
            campaign,
            ledger,
            writer,
            self._dispatcher.first,
            self._tasks,
            reruns,
            outage,
            notify=steering.notify,
            leave=self.leave,
        )

    async def _load(self, stored: Stored) -> None:
        space, ledger, steering = self._campaign.space, self._ledger, self._steering
        self.writer.start(self._command)
        for notice in self._update.notices:
            logger.warning(notice)
        steering.show("starting", self._budget.workers)
        await self._ledger.commit(sync=False)
        await ledger.load(
            lambda loaded: steering.report(f"reading the log: {loaded:,} evaluations", "loading")
        )
        if space.start is not None:
            self._dispatcher.first.append((space.decode(space.start), None))
        self._reruns.resume(nothing_worked=not ledger.cache.latest_successes(1))
        for action in (*stored.waiting, *steering.take_actions(starting=True)):
            await self._actions.obey(action)
        self._reruns.holding = self._reruns.busy or self._retries_only
        self._budget.review()

    async def _prepare(self) -> None:
        await self._staff()
        self._unrecovered.extend(
            take_over(
                self._campaign, self._update, self._ledger, self._dispatcher, self._evaluator, self.writer
            )
        )
        for key, outcome in self._evaluated:
            self._settling.settle(self._ledger.charge(self._runs[0].account, key, None), outcome)
            await self._ledger.commit(sync=True)
        await self._begin_runs()
        if self._controls.paused:
            self._steering.notify("the campaign is paused; `orchestra resume` lets it go on")

    def _judge(self, simulation: Simulation) -> tuple[Derived, Score | None]:
        update = self._update
        return self.writer.read(
            lambda db: Scoring(db, self._campaign, update.models, update.model).judge(simulation)
        )

    async def _begin_runs(self) -> None:
        if self._retries_only:
            return
        events: defaultdict[str, defaultdict[int, list[Event]]] = defaultdict(lambda: defaultdict(list))
        async for chunk in self.writer.events():
            for name, epoch, step, ticket, news in chunk:
                events[name][epoch].append((step, ticket, news and json.loads(news)))
        for run in self._runs:
            if run.account.stored.state == "active":
                run.begin(events[run.name])
        self._dispatcher.replaying = [run for run in self._runs if run.script]
        self._to_replay = sum(run.script.length for run in self._runs if run.script)

    async def _wind_up(self, ending: Ending) -> None:
        self._leaving = ending
        try:
            await self._tasks.cancel_all()
            await self._settle()
            for run in self._runs:
                run.publish()
            self._ledger.clock.set_going(False)
            if self._ledger.fronts:
                self._ledger.fronts.measure(final=True)
            if self._reruns.ended:
                self.writer.revised()
            self._steering.show_ending(ending, self._budget.workers)
            await self._ledger.commit(sync=True)
            self._steering.report(None, "ended")
        finally:
            self._dispatcher.computations.close()
            for run in self._runs:
                run.close()

    # The loop.

    async def _proceed(self) -> Ending:
        dispatcher, tasks = self._dispatcher, self._tasks
        next_tick = next_clock = 0.0
        while True:
            await self._settle()
            if tasks.trouble:
                raise tasks.trouble
            if self._leaving and self._hurry:
                return self._leaving
            if self._leaving:
                tasks.cancel(CHECK)
            if (now := time.monotonic()) >= next_tick:
                await self._tick()
                if self.writer.dirty or now >= next_clock:
                    next_clock = now + _CLOCK_SECONDS
                    await self._ledger.commit(sync=self.writer.dirty)
                await self.writer.merge_if_quiet()
                next_tick = time.monotonic() + TICK_SECONDS
            if self._outage.recovered or self._reruns.ended:
                await self._follow_reruns()
            self._look_for_edits()
            while self._unrecovered and len(tasks.running) < self._budget.workers and not self._leaving:
                tasks.start(self._unrecovered.popleft(), recovering=True)
            await self._launch(dispatcher.work(next_tick, self._held))
            if dispatcher.must_sync:
                dispatcher.must_sync = False
                await self._ledger.commit(sync=True)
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
            self._tasks.start(evaluation, recovering=False)

    async def _rest(self, seconds: float) -> None:
        assert self._loop
        if self._awake or self._tasks.arrived or self._tasks.trouble or self._hurry or seconds <= 0:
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
        return bool(self._controls.paused or self._leaving or self._tasks.trouble)

    def _ending(self) -> Ending | None:
        if self._tasks.running or self._tasks.arrived or self._tasks.trouble:
            return None
        if self._leaving:
            return self._leaving
        # Runs get to digest their last results, which may change what they report.
        if self._unrecovered or self._awake or self._dispatcher.computations.busy:
            return None
        if self._outage.gave_up:
            return Ending("failed", self._outage.gave_up)
        limit = self._budget.exhausted()
        over = limit or self._retries_only or not (self._dispatcher.first or self._budget.wanted())
        if not over or self._reruns.busy or self._outage.wants_last_check():
            return None
        if self._retries_only and not limit:
            return Ending("stopped", "the failed evaluations have been run again")
        self._look_for_edits()
        if doubt := self._campaign.goal.doubt(self._ledger.cache.scores()):
            self._steering.notify(doubt)
        return ending_of(self._campaign, self._log, self._ledger, self._runs, limit)

    async def _settle(self) -> None:
        """Log the outcomes that have arrived. No run is stepped before this returns."""
        settled, again, sync = [], [], False
        if self._tasks.arrived:
            self._look_for_edits()
        while self._tasks.arrived:
            evaluation, outcome = self._tasks.arrived.popleft()
            if outcome is not None:
                settled.append((evaluation.id, *self._settling.settle(evaluation, outcome)))
                sync = sync or evaluation.logged or outcome.seconds > CHEAP_SECONDS
            elif evaluation.key:
                self._ledger.relaunch(evaluation)
                again.append(evaluation)
            else:
                self._settling.drop(evaluation)
                self._budget.review()
                settled.append((evaluation.id, False, False))
                sync = True
        if again and not self._leaving:
            await self._launch(again)
        if sync:
            await self._launch(self._dispatcher.refill(self._held))
            await self._ledger.commit(sync=True)
        for id, failed, record in settled:
            self._evaluator.release(id, failed=failed, record=record)
        if (fronts := self._ledger.fronts) and fronts.left:
            left, fronts.left = fronts.left, []
            for id in (id for id in left if id > 0 and id not in fronts):
                self._evaluator.release(id, failed=False, record=False)

    def _look_for_edits(self) -> None:
        if self._watch.look(self._evaluator, self._ledger, self.writer, self._steering.notify):
            self._outage.check_now()
            self._reruns.repaired = not self._ledger.cache.latest_successes(1)

    async def _follow_reruns(self) -> None:
        """Queue the failures of an outage that has ended. Once all have been run again, tell the runs."""
        reruns, outage = self._reruns, self._outage
        if ids := outage.recovered:
            await reruns.make_up_for(ids)
            outage.recovered, reruns.holding = [], reruns.holding or reruns.busy
        if not reruns.ended or reruns.queue or reruns.running or self._dispatcher.computations.busy:
            return
        if reruns.on_trial:
            reruns.on_trial = False
            if reruns.succeeded and await self._reruns.retry():
                self._steering.notify("the model works now; running its other failures again, without charge")
                return
        self.writer.revised()
        if reruns.succeeded or any(
            not run.active and run.account.stored.state == "active" for run in self._runs
        ):
            await self._ledger.commit(sync=False)
            await self._ledger.reload_tickets()
            await self._begin_runs()
            self._budget.review()
        reruns.ended = reruns.succeeded = False
        reruns.holding = self._retries_only

    # What is done every tick.

    async def _tick(self) -> None:
        ledger = self._ledger
        if actions := self._steering.take_actions():
            for action in actions:
                await self._actions.obey(action)
            self._budget.review()
        if self._reruns.repaired:
            self._reruns.repaired = False
            await self._reruns.retry()
        for run in self._runs:
            run.publish()
        for id in self._tasks.running:
            if (host := self._evaluator.host(id)) and host != ledger.pending[id].host:
                ledger.pending[id].host = host
                self.writer.placed(ledger.pending[id].simulation, host)
        idle = self._controls.paused or self._dispatcher.replaying or self._outage.down
        ledger.clock.set_going(bool(self._tasks.running.keys() - {CHECK}) or not idle)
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

    def _activity(self) -> str | None:
        if replaying := self._dispatcher.replaying:
            left = sum(run.script.length - run.script.done for run in replaying if run.script)
            return f"replaying: {self._to_replay - left:,} of {self._to_replay:,}"
        if self._leaving:
            return "stopping; waiting for the simulations under way"
        if self._controls.paused:
            return "paused"
        if self._outage.down:
            return self._outage.activity
        if waiting := len(self._reruns.queue) + len(self._reruns.running):
            return f"running {count(waiting, 'failed evaluation')} again"
        return "waiting for the cluster's workers" if self._evaluator.capacity == 0 else None
