"""One run: an optimizer's coroutine, answered from the log, from the cache and from new evaluations."""

from __future__ import annotations

import hashlib
import json
import math
import time
import traceback
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from orchestra.campaign.goals.sweep import SAMPLERS
from orchestra.campaign.model import IMPORTED, SUGGESTED, Campaign
from orchestra.log.editions import Edition
from orchestra.log.schema import as_json, as_text
from orchestra.log.writer import Writer
from orchestra.optimizers.driving import Stepper
from orchestra.optimizers.search import ANY, Computation, Problem, Search
from orchestra.scheduler.accounts import PendingEvaluation
from orchestra.scheduler.blas import carry_out
from orchestra.scheduler.ledger import Ledger
from orchestra.scheduler.plan import PlannedRun
from orchestra.scheduler.replay import Divergence, Epoch, Event, LoggedRequests, choose_history
from orchestra.scheduler.reports import translate_all

MAX_REPEATS = 5000
"""A run ends after proposing this many known points in a row."""


@dataclass(frozen=True)
class Surroundings:
    """What the runs of a campaign have in common."""

    campaign: Campaign
    problem: Problem
    seed: int
    ledger: Ledger
    writer: Writer
    notify: Callable[[str], None]
    wake: Callable[[Run], None]
    """Asks for a run to be advanced."""
    edit: Edition | None
    """The latest edit that made the runs begin afresh."""


class Run:
    def __init__(self, index: int, planned: PlannedRun, surroundings: Surroundings) -> None:
        self.index = index
        self.planned = planned
        self.name = planned.name
        self.account = surroundings.ledger.account(planned.name, planned.label)
        self.queue: deque[tuple[int, bytes]] = deque()
        """The tickets and keys of the points that wait for a worker."""
        self.script: LoggedRequests | None = None
        """Set for as long as the run is being replayed."""
        self.computation: Computation | None = None
        """What the coroutine waits for, if it is not an observation. Answer with `computed`."""
        self.quota: float = 0
        self._all = surroundings
        self._ledger, self._cache = surroundings.ledger, surroundings.ledger.cache
        self._decode = surroundings.campaign.space.decode
        self._known = {} if surroundings.problem.noisy else self._cache.ids
        self._stepper: Stepper | None = None
        self._answers: dict[int, int] = {}
        self._reply: tuple[Any, BaseException | None] = None, None
        self._repeats, self._most_repeats = 0, MAX_REPEATS
        self._budget: int | None = None
        self._workers = 1
        self._suggestions: list[int] = []
        self._has_news = False
        self._edit = surroundings.edit.id if surroundings.edit else 0
        self._reconcile()

    def _reconcile(self) -> None:
        """Bring the stored run in line with the file."""
        stored, planned = self.account.stored, self.planned
        self._changed = (stored.optimizer, stored.options) != (planned.label, planned.options)
        # A failed run gets another chance: its code may have been repaired.
        if self._changed or stored.state in ("failed", "retired"):
            self._ledger.amend(self.account, state="active", message=None)
        self.active = self.account.stored.state == "active"

    # What the scheduler tells a run. The coroutine hears of it with its next observation.

    def inform(self, budget: int | None, workers: int) -> None:
        self._budget, self._workers, self._has_news = budget, workers, True

    def suggest(self, id: int) -> None:
        if self._cache.key(id):
            self._suggestions.append(id)
            self._has_news = True

    # Starting and ending.

    def begin(self, events: dict[int, list[Event]]) -> None:
        """Start the coroutine, for replay if the log has its earlier requests. `events` is by epoch."""
        account = self.account
        epoch = Epoch.load(account.stored.epoch) if account.stored.epoch else None
        self.active = True
        if epoch is None or self._changed or (epoch.imports, epoch.edit) != (self._cache.imports, self._edit):
            if epoch and self._changed and not self.planned.samples:
                self._all.notify(
                    f"run {self.name} has a new optimizer or options; it goes on from its best point"
                )
            if planned := (epoch is None or self._changed) and self.planned.size:
                short = self._budget is not None and self._budget < planned[0]
                warning = f". Its share of the budget, {self._budget:,}, is too small" if short else ""
                self._all.notify(f"run {self.name}: {planned[1]}{warning}")
            self._changed = False
            self._begin_afresh()
            return
        script = LoggedRequests(account.past_tickets, account.past_ids, epoch, events.get(epoch.number, []))
        self._start(epoch, None if script.exhausted else script)
        heard = {id for _, _, news in script.events if news for id in news["suggestions"]} | set(
            epoch.history
        )
        self._suggestions = [id for id in self._ended(SUGGESTED) if id not in heard]

    @property
    def is_edited(self) -> bool:
        """Whether it has yet to begin under today's question."""
        return not self.account.stored.epoch or Epoch.load(self.account.stored.epoch).edit != self._edit

    def _has_ended(self, id: int) -> bool:
        evaluation = self._ledger.pending.get(id)
        return evaluation is None or evaluation.rerun

    def _ended(self, name: str) -> list[int]:
        account = self._ledger.accounts.get(name)
        return (
            [id for id in account.past_ids if self._has_ended(id) and self._cache.key(id)] if account else []
        )

    def _begin_afresh(self) -> None:
        """It is shown its own results, the user's, the sweeps', and all from before the last edit."""
        account, planned, cache = self.account, self.planned, self._cache
        shared = min((self._all.edit and self._all.edit.restart) or 0, cache.next_id - 1)
        earlier = cache.counting(shared)
        if under_way := [id for id in self._ledger.pending if not self._has_ended(id)]:
            earlier = earlier[~np.isin(earlier, under_way)]
        sweeps = [name for name, other in self._ledger.accounts.items() if other.stored.optimizer in SAMPLERS]
        own = [
            id
            for name in dict.fromkeys([IMPORTED, SUGGESTED, self.name, *sweeps])
            for id in self._ended(name)
            if not 0 < id <= shared
        ]
        for id, evaluation in self._ledger.pending.items():
            ours = 0 < id <= shared or evaluation.account is account
            if (
                ours
                and evaluation.ticket is not None
                and not evaluation.rerun
                and evaluation.account.name != SUGGESTED
            ):
                evaluation.waiting.append(self.suggest)
        epoch = Epoch(
            number=Epoch.load(account.stored.epoch).number + 1 if account.stored.epoch else 0,
            first_ticket=max(account.past_tickets, default=-1) + 1,
            charged=account.charged,
            imports=self._cache.imports,
            history=choose_history(cache, np.append(earlier, np.array(own, np.int64))),
            budget=self._budget and max(self._budget - account.charged, 1),
            workers=self._workers,
            edit=self._edit,
        )
        self._ledger.amend(account, optimizer=planned.label, options=planned.options, epoch=epoch.dump())
        self._suggestions = []
        self._start(epoch, None)

    def generator(self, epoch: int) -> np.random.Generator:
        """The name, not the position, picks the stream: adding a run changes no other."""
        stream = int.from_bytes(hashlib.sha256(self.name.encode()).digest()[:8])
        return np.random.default_rng([self._all.seed, stream, epoch])

    def _start(self, epoch: Epoch, script: LoggedRequests | None) -> None:
        self.close()
        history = self._cache.history(epoch.history)
        best = min(history, key=lambda observation: observation.cost, default=None)
        search = Search(
            self._all.problem,
            self.generator(
                0 if self.planned.samples else epoch.number
            ),  # A sweep keeps its points through an edit.
            start=best.x if best and best.ok else self._all.campaign.space.start,
            history=history,
            budget=epoch.budget,
            workers=epoch.workers,
        )
        if self.planned.samples:
            self._most_repeats = MAX_REPEATS + len(self._cache.ids)
            if self._all.problem.noisy:  # It need not repeat what it had done before this epoch.
                own = zip(self.account.past_ids, self.account.past_tickets, strict=True)
                self._known = {self._cache.key(id): id for id, ticket in own if ticket < epoch.first_ticket}
        self._epoch, self.script = replace(epoch, history=[]), script  # A long history takes memory.
        self._stepper = Stepper(self.planned.optimizer, search)
        self._answers, self._reply, self._repeats = {}, (None, None), 0
        self.computation = None
        self._has_news = True
        self._all.wake(self)

    def close(self) -> None:
        self.queue.clear()
        stepper, self._stepper, self.script = self._stepper, None, None
        if stepper:
            try:
                stepper.close()
            except Exception as error:
                self._all.notify(f"run {self.name} did not close cleanly: {_describe(error)}")

    def _end(self, state: str, message: str | None) -> None:
        self.publish()
        self.close()
        self.active = False
        self._ledger.amend(self.account, state=state, message=as_text(message))

    def publish(self) -> None:
        """Log what the method has reported since last time."""
        if self._stepper and not (self.script or self.computation) and (new := self._stepper.take_reports()):
            try:
                reports = as_json(
                    json.loads(self.account.stored.reports) | translate_all(new, self._all.campaign)
                )
            except (ValueError, TypeError, RecursionError) as error:
                reports = as_json({"error": f"the report cannot be stored: {error}"})
            self._ledger.amend(self.account, reports=reports)

    # Stepping.

    def computed(self, result: Any, error: BaseException | None) -> None:
        self._reply, self.computation = (result, error), None
        self._all.wake(self)

    def advance(self, deadline: float, compute_here: bool) -> None:
        """Step the coroutine until it must wait. At the deadline it asks to be woken again."""
        try:
            self._advance(deadline, compute_here)
        except Divergence:
            if self._ledger.revised:
                cause = "has new results for points that had failed"
            else:
                cause = "diverged from its log, as it may with another numpy, processor or release"
            self._all.notify(
                f"run {self.name} {cause}; every evaluation is kept and charged,"
                " and it goes on from its best point"
            )
            self._begin_afresh()
        except (Exception, SystemExit) as error:
            message = _describe(error)
            self._end("failed", message)
            self._all.notify(f"run {self.name} failed: {message}; its evaluations are kept")

    def _advance(self, deadline: float, compute_here: bool) -> None:
        stepper = self._stepper
        if stepper is None or self.computation:
            return
        while True:
            request = stepper.request
            if type(request) is int:
                if not self._deliver(stepper, request):
                    return
            else:
                reply, self._reply = self._reply, (None, None)
                stepper.step(*reply)
            for ticket, x in stepper.take_submitted():
                self._place(stepper, ticket, self._decode(x))
            if self.script and self.script.exhausted:
                self.script = None
            request = stepper.request
            if request is None or (self._repeats >= self._most_repeats and not self.script):
                if self.script:
                    self._leave_script(stepper)
                returned = stepper.returned if isinstance(stepper.returned, str) else None
                self._end("finished", returned if request is None else "it proposes only known points")
                return
            if type(request) is Computation:
                if not (compute_here or self.script):
                    self.computation = request
                    return
                self._reply = carry_out(request)
            elif not (self._answers or self.script):
                return
            if time.monotonic() > deadline:
                self._all.wake(self)
                return

    def _leave_script(self, stepper: Stepper) -> None:
        """The coroutine has taken another path than the logged one. Raises Divergence unless it can go on.

        It can if little is left of the log but an outage's failures: it is then where it would have been.
        """
        assert self.script
        ledger, left = self._ledger, self.script.remaining()
        if not ledger.revised or sum(id not in ledger.rerun for id in left) > 2 * (self._workers - 1):
            raise Divergence
        self._all.writer.rewind(self.name, self._epoch.number, stepper.search.spent, left)
        unheard = [id for _, _, news in self.script.events if news for id in news["suggestions"]]
        self.script = None
        for id in (*unheard, *left):
            if self._has_ended(id):
                self.suggest(id)
            else:
                ledger.pending[id].waiting.append(self.suggest)

    def _place(self, stepper: Stepper, ticket: int, key: bytes) -> None:
        if self.script and (id := self.script.evaluation(ticket)) is not None:
            if self._cache.key(id) == key:
                self.script.done += 1
                self._repeats = 0
                self._await(ticket, id)
                return
            self._leave_script(stepper)
        if not self.answer_if_known(ticket, key):
            self.queue.append((ticket, key))

    def answer_if_known(self, ticket: int, key: bytes) -> bool:
        id = self._known.get(key)
        if id is None:
            return False
        self._repeats += 1
        self._await(ticket, id)
        return True

    def charge_for(self, ticket: int, key: bytes) -> PendingEvaluation:
        """Have a request evaluated at this run's expense."""
        self._repeats = 0
        if key in self._ledger.incomplete and not self._all.problem.noisy:
            evaluation = self._ledger.complete(key)
            self._await(ticket, evaluation.id)
            return evaluation
        evaluation = self._ledger.charge(self.account, key, self._epoch.first_ticket + ticket)
        evaluation.waiting.append(partial(self._answer, self._answers, ticket))
        return evaluation

    def _await(self, ticket: int, id: int) -> None:
        if (evaluation := self._ledger.pending.get(id)) and not evaluation.rerun:
            evaluation.waiting.append(partial(self._share, self._answers, ticket))
        else:
            self._share(self._answers, ticket, id)

    def _answer(self, answers: dict[int, int], ticket: int, id: int) -> None:
        # `answers` is the dictionary of the epoch that asked, so a later one never gets the reply.
        answers[ticket] = id
        self._all.wake(self)

    def _share(self, answers: dict[int, int], ticket: int, id: int) -> None:
        """A result that another has paid for may be this run's record too."""
        if not self.script and self._cache.cost(id) < (
            math.inf if self._ledger.fronts else self.account.best
        ):
            self._ledger.credit(self.account, id)
        self._answer(answers, ticket, id)

    def _deliver(self, stepper: Stepper, request: int) -> bool:
        """Give the coroutine what it waits for, if that is ready."""
        search, answers = stepper.search, self._answers
        ticket = oldest = next(iter(stepper.pending)) if request == ANY else request
        news = None
        if self.script:
            if event := self.script.event(search.spent):
                _, logged, news = event
                ticket = ticket if logged is None else logged
            # Whatever the log shows after this step was done knowing this observation.
            if ticket not in answers or (ticket != oldest and request != ANY):
                self._leave_script(stepper)
                return self._deliver(stepper, request)
            if event:
                self.script.events.popleft()
        else:
            if ticket not in answers:
                # One worker finishes points in order. Holding cache hits to that order too makes the
                # run the same whatever the cache happened to hold.
                if request != ANY or not answers or self._workers == 1:
                    return False
                ticket = next(iter(answers))
            if self._has_news:
                news = self._take_news(search)
            if news or ticket != oldest:
                order = None if ticket == oldest else ticket
                self._all.writer.event(self.name, self._epoch.number, search.spent, order, news)
        if news:
            search.budget, search.workers = news["budget"], news["workers"]
            for id in news["suggestions"]:
                stepper.suggest(self._cache.recall(id))
        stepper.deliver(self._cache.observation(answers.pop(ticket), stepper.pending[ticket], ticket))
        return True

    def _take_news(self, search: Search) -> dict[str, Any] | None:
        suggestions, self._suggestions, self._has_news = self._suggestions, [], False
        budget = self._budget and max(self._budget - self._epoch.charged, 1)
        if not suggestions and (budget, self._workers) == (search.budget, search.workers):
            return None
        return {"budget": budget, "workers": self._workers, "suggestions": suggestions}


def _describe(error: BaseException) -> str:
    """An exception and the last line of the optimizer's own that it passed through."""
    frames = traceback.extract_tb(error.__traceback__)
    ours = {Search.submit.__code__.co_filename, Stepper.step.__code__.co_filename, __file__}
    frame = next((frame for frame in reversed(frames) if frame.filename not in ours), frames[-1])
    return f"{type(error).__name__}: {error} ({Path(frame.filename).name}, line {frame.lineno})"
