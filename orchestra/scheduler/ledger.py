"""The books: what each run was charged and what it found, kept in step with the log."""

from __future__ import annotations

import json
import math
import os
import time
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from orchestra.campaign.expressions import ExpressionError
from orchestra.campaign.goals.base import Score
from orchestra.campaign.model import IMPORTED, Campaign
from orchestra.campaign.secrets import Redactor
from orchestra.evaluators.base import JobId, Outcome
from orchestra.log import curves, parts, reader
from orchestra.log.reader import Failed
from orchestra.log.schema import EXCLUDED, Derived, Simulation, StoredRun, as_json, as_text, scored
from orchestra.log.stored import Stored
from orchestra.log.writer import Writer
from orchestra.scheduler.accounts import CHECK, Account, PendingEvaluation
from orchestra.scheduler.cache import Cache
from orchestra.scheduler.clock import Clock
from orchestra.scheduler.fronts import Fronts
from orchestra.scheduler.stall import Stall

CHEAP_SECONDS = 0.01
"""A result that took longer, or that started a process, is on disk before any optimizer sees it."""


class Ledger:
    def __init__(self, campaign: Campaign, writer: Writer, stored: Stored, *, records_only: bool) -> None:
        self.cache = Cache(campaign, None if records_only else self._residuals)
        self.clock = Clock(stored.elapsed)
        self.accounts = {name: Account(run) for name, run in stored.runs.items()}
        self.pending: dict[int, PendingEvaluation] = {}
        self.divided: set[int] = set()
        """Those of them that have several simulations."""
        self.parts: dict[JobId, PendingEvaluation] = {}
        """The simulations under way of these, and of samples."""
        self.incomplete: dict[bytes, int] = {}
        """By key, the evaluations that would count if they had a result under every condition."""
        charged = [account for account in self.accounts.values() if account.name != IMPORTED]
        self.charged = self.ended = sum(account.ended for account in charged)
        self.failures = sum(account.failures for account in charged)
        self.seconds = sum(account.seconds for account in charged)
        self.best = math.inf
        self.best_id: int | None = None
        self.has_succeeded = False
        objectives, period = len(campaign.goal.objectives), campaign.budget.stall
        self.fronts = Fronts(writer, objectives) if objectives else None
        self.stall = writer.read(lambda db: Stall(db, period, self.fronts)) if period else None
        self.last_failure: tuple[PendingEvaluation, Outcome] | None = None
        self.rerun: set[int] = set()
        """The evaluations that were, or are to be, run again."""
        self.revised: set[int] = set()
        """Those of them that have succeeded."""
        self.before_commit: Callable[[], None] = lambda: None
        self.redact = Redactor(campaign.evaluator.env, os.environ)
        self._space, self._goal = campaign.space, campaign.goal
        self._writer = writer
        self._records, self._simulations = stored.last_record, stored.last_simulation
        self.version = 0, 0
        """The model and the edition."""
        self._records_only = records_only
        self._changed: dict[str, Account] = {}

    def use(self, model: int, edition: int) -> None:
        """What simulations are launched with from now on."""
        self.version = model, edition
        self._writer.use(model, edition)

    def under_way(self) -> list[PendingEvaluation]:
        """The simulations, each of which has a worker."""
        return [*(each for id, each in self.pending.items() if id not in self.divided), *self.parts.values()]

    @property
    def next_simulation(self) -> int:
        return self._simulations + 1

    def score_stored(self, key: bytes, outputs: dict[str, Any], *, has_curves: bool = True) -> Score:
        if has_curves:
            outputs = self._writer.read(partial(curves.loaded, outputs=outputs, names=self._goal.names))
        return self._goal.score(self._space.values(key), outputs)

    def _residuals(self, id: int) -> Sequence[float]:
        stored = self._writer.read(partial(reader.evaluation, id=id))
        assert stored
        return self.score_stored(self.cache.key(id), stored.outputs).residuals

    def account(self, name: str, optimizer: str) -> Account:
        if name not in self.accounts:
            self.accounts[name] = Account(StoredRun(name, optimizer, "{}"))
            self.amend(self.accounts[name])
        return self.accounts[name]

    def amend(self, account: Account, **columns: Any) -> None:
        columns |= {"evaluations": account.ended, "failures": account.failures, "seconds": account.seconds}
        account.stored = account.stored._replace(**columns, record=account.record)
        self._writer.run(account.stored)

    # Launching.

    def charge(self, account: Account, key: bytes, ticket: int | None) -> PendingEvaluation:
        """Reserve one evaluation of the budget."""
        id = self.cache.next_id
        self.cache.enter(id, key)
        account.charged += 1
        self.charged += 1
        return self._open(id, key, account, ticket)

    def _open(self, id: int, key: bytes, account: Account, ticket: int | None) -> PendingEvaluation:
        first = self._simulations + 1
        if id == CHECK or not self._goal.conditions:  # Otherwise each part takes a number.
            self._simulations = first
        evaluation = self.pending[id] = PendingEvaluation(
            id, key, self._space.values(key), account, ticket, time.time(), first, self.version
        )
        return evaluation

    def open_part(
        self, whole: PendingEvaluation, condition: str, values: dict[str, Any]
    ) -> PendingEvaluation:
        self._simulations += 1
        launch = time.time(), self._simulations, self.version
        return PendingEvaluation(
            whole.id,
            whole.key,
            values,
            whole.account,
            None,
            *launch,
            condition=condition,
            sample=whole.sample,
        )

    def log_design(self, whole: PendingEvaluation, first: int) -> None:
        """With the launch of its first simulation."""
        if not whole.sample:
            whole.simulation = first
            self._log_score(
                whole, Derived("running", point=whole.key, parameters=as_json(whole.parameters), outputs="{}")
            )
            self._writer.write([(parts.REPRESENT, (first, whole.id))])
            whole.logged = True

    def complete(self, key: bytes) -> PendingEvaluation:
        """Take up an evaluation that lacks a condition. It has been charged already."""
        stored = self._writer.read(partial(reader.charge_of, id=self.incomplete.pop(key)))
        account = self.accounts[stored.run]
        self._count(account, -1, -stored.seconds, failed=False)
        self.amend(
            account, excluded=as_json(Counter(json.loads(account.stored.excluded)) - Counter(["unscored"]))
        )
        self.cache.restore(stored.id, key)
        evaluation = self._open(stored.id, key, account, None)
        evaluation.logged = True
        self._writer.write(parts.reopening([stored.id]))
        self._writer.revised()
        return evaluation

    def reopen(self, failure: Failed) -> PendingEvaluation:
        """Give a failed evaluation another simulation, which takes the failed one's place in the totals."""
        account = self.accounts[failure.run]
        self._count(account, -1, -failure.seconds, failed=True)
        evaluation = self._open(failure.id, self.cache.key(failure.id), account, None)
        evaluation.rerun = True
        self.rerun.add(failure.id)
        self._writer.rerun(failure.id, evaluation.simulation)
        if account.stored.state == "finished" and account.stored.epoch:  # The failure may have ended it.
            self.amend(account, state="active", message=None)
        return evaluation

    def open_check(self, known: int) -> PendingEvaluation:
        """A simulation at the point of an earlier success. It takes a worker, and is charged to nobody."""
        evaluation = self._open(CHECK, self.cache.key(known), Account(StoredRun("", "", "")), None)
        evaluation.repeats = known
        return evaluation

    def log_launch(self, evaluation: PendingEvaluation) -> None:
        self._writer.simulation(self.simulation(evaluation, None))
        self._log_score(evaluation, Derived("running", point=evaluation.key))
        evaluation.logged = True

    def relabel(self, evaluation: PendingEvaluation, model: int) -> None:
        evaluation.version = model, evaluation.version[1]
        if evaluation.logged:
            self._writer.simulation(self.simulation(evaluation, None))

    def relaunch(self, evaluation: PendingEvaluation) -> None:
        """Its simulation, from before an edit, was lost. The next is today's model's."""
        evaluation.parameters, evaluation.launched_by = self._space.values(evaluation.key), None
        evaluation.version, evaluation.started = self.version, time.time()
        self.log_launch(evaluation)

    def refund(self, evaluation: PendingEvaluation) -> None:
        """Its simulation was lost, and its result would not count."""
        del self.pending[evaluation.id]
        evaluation.account.charged -= 1
        self.charged -= 1
        self._writer.refund(evaluation.id, evaluation.simulation)
        for tell in evaluation.waiting:
            tell(evaluation.id)

    def revert(self, evaluation: PendingEvaluation, failure: Simulation, derived: Derived) -> None:
        """A rerun was lost, and its result would not count. The failure returns, and still waits."""
        del self.pending[evaluation.id]
        excluded = derived.status in EXCLUDED
        self._count(evaluation.account, 1, failure.seconds or 0.0, failed=not excluded)
        if excluded:
            self._exclude(evaluation, derived.status)
        else:
            self.cache.restore(evaluation.id, derived.point)
        self._writer.revert(evaluation.id, evaluation.simulation, failure.id)
        self._writer.score(evaluation.id, derived)
        for tell in evaluation.waiting:
            tell(evaluation.id)

    # Ending.

    def settle(self, evaluation: PendingEvaluation, outcome: Outcome) -> tuple[Score | None, bool]:
        """Enter an outcome, and tell those who wait. Returns its score, and whether it is a record."""
        score, error = None, None
        if outcome.status == "ok":
            try:
                score = self._goal.score(evaluation.parameters, outcome.outputs)
            except ExpressionError as cause:
                error = as_text(self.redact(str(cause)))
        if score and score.residuals and (fault := self.miscounted(score)):
            score, outcome = None, outcome._replace(status="failed", error=fault)
        if score is None:
            status = "timeout" if outcome.status == "timeout" else "failed"
            return None, self.enter(
                evaluation, outcome, None, Derived(status, point=evaluation.key, error=error)
            )
        if (
            evaluation.logged
            or evaluation.directory
            or evaluation.ticket is None
            or outcome.host
            or score.cost < evaluation.account.best
            or self.fronts
        ):
            derived = scored(self._goal, score, evaluation.key)
            return score, self.enter(evaluation, outcome, score, derived)
        self._enter_plain(evaluation, outcome, score)
        return score, False

    def miscounted(self, score: Score) -> str | None:
        """A sum over fewer residuals would pass for a better fit."""
        if (usual := self.cache.residuals) in (0, len(score.residuals)):
            return None
        return f"it gave {len(score.residuals):,} residuals, and the others {usual:,}"

    def _enter_plain(self, evaluation: PendingEvaluation, outcome: Outcome, score: Score) -> None:
        """The commonest case of `enter`. For a cheap function, each call here is a share of the time."""
        id, account, simulation, seconds = (
            evaluation.id,
            evaluation.account,
            evaluation.simulation,
            outcome.seconds,
        )
        del self.pending[id]
        self._changed[account.name] = account
        account.ended += 1
        account.seconds += seconds
        self.ended += 1
        self.seconds += seconds
        self.cache.settle(id, score)
        if not self._records_only:
            facts = (
                as_json(evaluation.parameters),
                self.as_logged(outcome.outputs),
                seconds,
                evaluation.started,
            )
            derived = score.value, score.violation, score.cost, evaluation.key
            self._writer.plain_success(
                (simulation, id, *facts), (id, account.name, evaluation.ticket, simulation, *derived)
            )
        for tell in evaluation.waiting:
            tell(id)

    def enter(
        self, evaluation: PendingEvaluation, outcome: Outcome, score: Score | None, derived: Derived
    ) -> bool:
        """Returns whether it is a record."""
        id, account = evaluation.id, evaluation.account
        del self.pending[id]
        self._count(account, 1, outcome.seconds, failed=score is None and derived.status not in EXCLUDED)
        if score:
            self.cache.settle(id, score)
            self.revised.update([id] * evaluation.rerun)
            self.has_succeeded = True
        elif derived.status in EXCLUDED:
            self._exclude(evaluation, derived.status)
        else:
            self.last_failure = evaluation, outcome._replace(error=derived.error or outcome.error)
        is_record = score is not None and self.credit(account, id)
        if id in self.divided:
            self.divided.remove(id)
            self._writer.score(id, derived)
            self._writer.write([(parts.REPRESENT, (evaluation.simulation, id))])
        elif is_record or evaluation.logged or not self._records_only:
            self._writer.simulation(self.simulation(evaluation, outcome))
            self._log_score(evaluation, derived)
        for tell in evaluation.waiting:
            tell(id)
        return is_record

    def _exclude(self, evaluation: PendingEvaluation, status: str) -> None:
        self.cache.exclude(evaluation.id)
        before = Counter(json.loads(evaluation.account.stored.excluded))
        self.amend(evaluation.account, excluded=as_json(before + Counter([status])))

    def close_check(self, evaluation: PendingEvaluation, outcome: Outcome) -> None:
        del self.pending[CHECK]
        self._writer.simulation(
            self.simulation(evaluation, outcome)._replace(evaluation=None, directory=None)
        )

    def _count(self, account: Account, number: int, seconds: float, *, failed: bool) -> None:
        self._changed[account.name] = account
        account.ended += number
        account.seconds += seconds
        self.ended += number
        self.seconds += seconds
        if failed:
            account.failures += number
            self.failures += number

    def credit(self, account: Account, id: int) -> bool:
        """Returns whether a success is the run's new record, or joins its front."""
        score = self.cache.score(id)
        counts = self.ended, account.ended, self.clock.read()
        gained = bool(
            self.fronts
            and not score.violation
            and self.fronts.offer(account.name, id, score.objectives, counts)
        )
        # Of those that tie in the first objective, the best must be one that is on the front.
        if self._goal.has_value and (score.cost < account.best or (gained and score.cost == account.best)):
            self._records += 1
            account.best, account.record = score.cost, self._records
            self._changed[account.name] = account
            if score.cost < self.best:
                self.best, self.best_id = score.cost, id
            if self.stall:
                self.stall.note(self.ended, score.cost)
            self._writer.record(
                self._records, account.name, id, score.value, score.violation, *counts, score.cost
            )
            return True
        return gained

    # Writing.

    def as_logged(self, outputs: dict[str, Any]) -> str:
        if self.redact.has_secrets and (len(outputs) > 1 or type(outputs.get("value")) is not float):
            outputs = self.redact.within(outputs)
        return as_json(outputs, self._writer.curve)

    def simulation(self, evaluation: PendingEvaluation, outcome: Outcome | None) -> Simulation:
        """Its row, while it runs or once it has ended."""
        if outcome is None:
            return evaluation.row("running", "{}")
        status = "incomplete" if outcome.status == "failed" and outcome.completed else outcome.status
        error, stderr = as_text(self.redact(outcome.error)), as_text(self.redact(outcome.stderr))
        return evaluation.row(
            status, self.as_logged(outcome.outputs), outcome.seconds, error, stderr, outcome.host
        )

    def _log_score(self, evaluation: PendingEvaluation, derived: Derived) -> None:
        if evaluation.logged or evaluation.rerun:
            self._writer.score(evaluation.id, derived)
        else:
            self._writer.charge(
                evaluation.id, evaluation.account.name, evaluation.ticket, evaluation.simulation, derived
            )

    async def commit(self, *, sync: bool) -> None:
        """Write what has gathered, with the totals that belong to it."""
        for account in self._changed.values():
            self._writer.run_counts(
                account.name, account.ended, account.failures, account.seconds, account.record
            )
        self._changed.clear()
        self.before_commit()
        if self.fronts:
            self.fronts.measure()
        self._writer.clock(self.clock.read())
        await self._writer.commit(sync=sync)
        self.cache.shed()
