"""The campaign's one loop: settle what has ended, step the runs, launch what they ask for.

Everything that touches the books happens in this one coroutine, in that order, so the log always holds a
state that the campaign really passed through.
"""

import asyncio
import contextlib
import json
import time
from collections import defaultdict

from orchestra.errors import InputError, OrchestraError
from orchestra.log.stored import Stored
from orchestra.log.studies import STUDY
from orchestra.scheduler import loading
from orchestra.scheduler.accounts import CHECK, PendingEvaluation
from orchestra.scheduler.assembly import Assembly
from orchestra.scheduler.ending import Ending, ending_of
from orchestra.scheduler.ledger import CHEAP_SECONDS
from orchestra.scheduler.placing import note_places
from orchestra.scheduler.plan import first_values
from orchestra.scheduler.recovery import take_over
from orchestra.scheduler.replay import Event
from orchestra.scheduler.steering import logger
from orchestra.wording import count

TICK_SECONDS = 0.07
"""Cheap results are committed, and steering is read, this often."""
STUDY_ENDED = "the tolerance study has ended"
_CLOCK_SECONDS = 1.0


class Loop(Assembly):
    _is_loaded = False
    has_worked = False
    """Whether it did more than find the campaign finished."""

    async def conduct(self) -> Ending:
        stored, order = self._stored, self._order
        try:
            await self._load(stored)
            limit = self._budget.exhausted()
            busy = self._ledger.pending or self._reruns.busy or self._samples.has_leftovers or order.study
            if limit and stored.state == "finished" and not busy:
                ending = ending_of(self._campaign, order.log, self._ledger, self._runs, limit)
            else:
                self.has_worked = True
                await self._prepare()
                ending = await self._proceed()
        except BaseException as error:
            self.writer.patient = False
            ending = Ending("failed", str(error))
            if isinstance(error, asyncio.CancelledError | KeyboardInterrupt):
                ending = Ending("interrupted", None)
            elif isinstance(error, InputError) and order.study and stored.state == "finished":
                ending = Ending("finished", stored.reason)
            with contextlib.suppress(OrchestraError):
                await self._wind_up(ending)
            raise
        await self._wind_up(ending)
        return ending

    # Starting and ending.

    async def _load(self, stored: Stored) -> None:
        space, ledger, steering = self._campaign.space, self._ledger, self._steering
        self.writer.start(self._order.command)
        for notice in self._update.notices:
            logger.warning(notice)
        steering.show("starting", self._budget.workers)
        await self._ledger.commit(sync=False)
        await loading.load(
            ledger,
            self._campaign.goal,
            self.writer,
            stored,
            lambda loaded: steering.report(f"reading the log: {loaded:,} evaluations", "loading"),
        )
        self._is_loaded = True
        if space.start is not None and not all(run.planned.samples for run in self._runs):
            values, moved = first_values(self._campaign, self._order.problem)
            self._dispatcher.first.append((key := space.key(values), None))
            if moved and key not in ledger.cache.ids:
                steering.notify(moved)
        self._reruns.resume(nothing_worked=not ledger.cache.latest_successes(1))
        for action in (*stored.waiting, *steering.take_actions(starting=True)):
            await self._actions.obey(action)
        self._reruns.holding = self._reruns.busy or self._retries_only
        self._budget.review()

    async def _prepare(self) -> None:
        ledger, update, study = self._ledger, self._update, self._order.study
        await self._staff()
        if study:
            await self._samples.take_up(study, self._stored.seed, update.edition.id)
        self._samples.take_over()
        self._unrecovered.extend(
            take_over(self._campaign, update, ledger, self._dispatcher, self._designs, self.writer)
        )
        self._keeping.release_leftovers()
        for key, outcome in self._order.evaluated:
            self._settling.settle(self._ledger.charge(self._runs[0].account, key, None), outcome)
            await self._ledger.commit(sync=True)
        restart = (update.last_restart and update.last_restart.restart) or 0
        if any(run.is_edited for run in self._runs) and not self._retries_only:
            self._awaited = {id for id in ledger.divided if id <= restart}
        await self._begin_runs()
        if self._controls.paused:
            self._steering.notify("the campaign is paused; `orchestra resume` continues it")

    async def _begin_runs(self) -> None:
        if self._retries_only or self._awaited:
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
        self._leaving.ending = ending
        try:
            await self._tasks.cancel_all()
            await self._settle()
            for run in self._runs:
                run.publish()
            if self._analyses and self._is_loaded:
                await self._ledger.commit(sync=False)
                for analysis in self._analyses:
                    analysis.report()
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
            if self._leaving.ending and self._leaving.hurry:
                return self._leaving.ending
            if self._leaving.ending:
                tasks.cancel(CHECK)
            if (now := time.monotonic()) >= next_tick:
                await self._tick()
                if self.writer.dirty or now >= next_clock:
                    next_clock = now + _CLOCK_SECONDS
                    await self._ledger.commit(sync=self.writer.dirty)
                await self.writer.merge_if_quiet()
                next_tick = time.monotonic() + TICK_SECONDS
            if self._awaited and self._awaited.isdisjoint(self._ledger.pending):
                self._awaited = set()
                await self._begin_runs()
            if self._outage.down or self._outage.recovered:
                self._samples.doubt(-id for id in (*self._outage.suspects, *self._outage.recovered))
            if self._outage.recovered or self._reruns.ended:
                await self._follow_reruns()
            self._look_for_edits()
            while (
                self._unrecovered and len(tasks.running) < self._budget.workers and not self._leaving.ending
            ):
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
        if (
            self._awake
            or self._tasks.arrived
            or self._designs.ended
            or self._tasks.trouble
            or self._leaving.hurry
            or seconds <= 0
        ):
            await asyncio.sleep(0)
            return
        self._leaving.alarm.clear()
        timer = asyncio.get_running_loop().call_later(seconds, self._leaving.alarm.set)
        await self._leaving.alarm.wait()
        timer.cancel()

    def _held(self) -> bool:
        return bool(
            self._controls.paused or self._leaving.ending or self._tasks.trouble or self._lacks_disk()
        )

    def _lacks_disk(self) -> bool:
        ledger = self._ledger
        return self._disk.is_short(len(ledger.pending) - len(ledger.divided) + len(ledger.parts))

    def _ending(self) -> Ending | None:
        if self._tasks.running or self._tasks.arrived or self._tasks.trouble:
            return None
        if self._leaving.ending:
            return self._leaving.ending
        # Runs get to digest their last results, which may change what they report.
        if self._unrecovered or self._awake or self._dispatcher.computations.busy:
            return None
        if self._outage.gave_up:
            return Ending("failed", self._outage.gave_up)
        if self._designs.queue or self._designs.ended or self._samples.queue or self._awaited:
            return None
        limit = self._budget.exhausted()
        over = limit or self._retries_only or not (self._dispatcher.first or self._budget.wanted())
        if not over or self._reruns.busy or self._outage.wants_last_check():
            return None
        if self._order.study and not (limit and self._ledger.has_succeeded):
            was_finished = self._stored.state == "finished" and not any(run.active for run in self._runs)
            return Ending("finished", self._stored.reason) if was_finished else Ending("stopped", STUDY_ENDED)
        if self._retries_only and not limit:
            return Ending("stopped", "the failed evaluations have been run again")
        self._look_for_edits()
        if doubt := self._campaign.goal.doubt(self._ledger.cache.scores(), self._campaign.rules.limits):
            self._steering.notify(doubt)
        return ending_of(self._campaign, self._order.log, self._ledger, self._runs, limit)

    async def _settle(self) -> None:
        """Log the outcomes that have arrived. No run is stepped before this returns."""
        again, sync, keeping = [], bool(self._designs.ended), self._keeping
        if self._tasks.arrived:
            self._look_for_edits()
        while self._tasks.arrived:
            evaluation, outcome = self._tasks.arrived.popleft()
            if evaluation.name is not None:
                self._designs.settle(evaluation, outcome)
                sync = True
            elif outcome is not None:
                keeping.note(evaluation.id, *self._settling.settle(evaluation, outcome))
                sync = sync or evaluation.logged or outcome.seconds > CHEAP_SECONDS
            elif evaluation.key:
                self._ledger.relaunch(evaluation)
                again.append(evaluation)
            else:
                self._settling.drop(evaluation)
                self._budget.review()
                keeping.note(evaluation.id, False, False)
                sync = True
        self._settling.settle_designs()
        if again and not self._leaving.ending:
            await self._launch(again)
        if sync:
            await self._launch(self._dispatcher.refill(self._held))
            await self._ledger.commit(sync=True)
        keeping.release()

    def _look_for_edits(self) -> None:
        if self._watch.look(self._evaluator, self._ledger, self.writer, self._steering.notify):
            self._outage.check_now()
            self._reruns.repaired = not self._ledger.cache.latest_successes(1)

    async def _follow_reruns(self) -> None:
        """Queue the failures of an outage that has ended. Once all have been run again, tell the runs."""
        reruns, outage = self._reruns, self._outage
        if ids := outage.recovered:
            await reruns.make_up_for([id for id in ids if id > 0])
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
            await loading.reload_tickets(self._ledger, self.writer)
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
        for analysis in self._analyses:
            if analysis.is_due():
                await ledger.commit(sync=False)
                analysis.report()
        self._queued = note_places(self._tasks, self._evaluator, ledger, self.writer)
        is_exempt = self._leaving.ending or self._order.study or self._reruns.busy or self._awaited
        if self._queued and not is_exempt and (limit := self._budget.cut_short()):
            ending = ending_of(self._campaign, self._order.log, ledger, self._runs, limit)
            self._leaving.ending = ending if ledger.has_succeeded else Ending("stopped", limit)
        if self._leaving.ending:  # A job may be queued for days, and has nothing to lose.
            for job in self._queued:
                self._tasks.cancel(job)
        self._disk.measure()
        self._lacks_disk()
        idle = (
            self._controls.paused or self._dispatcher.replaying or self._outage.down or self._disk.is_holding
        )
        ledger.clock.set_going(
            not self._order.study and (bool(self._tasks.running.keys() - {CHECK}) or not idle)
        )
        if self._wanted_workers() != self._budget.workers:
            await self._staff()
        activity = self._activity()
        self._steering.show(activity, self._budget.workers)
        self._steering.report(activity, "working")
        if (notifier := self._order.notifier).is_due(activity):
            await ledger.commit(sync=False)
            notifier.send()
        while notifier.complaints:
            self._steering.notify(notifier.complaints.popleft())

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
        if self._leaving.ending:
            return "stopping; waiting for the simulations under way"
        if self._controls.paused:
            return "paused"
        if self._outage.down:
            return self._outage.activity
        if trouble := self._evaluator.trouble:
            return f"waiting for the queue to answer; {trouble}"
        if self._disk.is_holding and not self._tasks.running:
            return "waiting for disk space"
        if self._queued and len(self._queued) == len(self._tasks.running):
            return f"waiting in the queue with {count(len(self._queued), 'job')}"
        if samples := self._order.study and self._samples:
            failed = f", {samples.failures:,} failed" * bool(samples.failures)
            return f"{STUDY}: {samples.done:,} of {count(samples.wanted, 'sample')}{failed}"
        if waiting := len(self._reruns.queue) + len(self._reruns.running):
            return f"running {count(waiting, 'failed evaluation')} again"
        return "waiting for the cluster's workers" if self._evaluator.capacity == 0 else None
