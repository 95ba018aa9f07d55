"""The books: what each run was charged and what it found, kept in step with the log."""

from __future__ import annotations

import json
import math
import time
from array import array
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from orchestra.campaign.expressions import ExpressionError
from orchestra.campaign.goals.base import Score
from orchestra.campaign.model import IMPORTED, Campaign
from orchestra.evaluators.base import Outcome
from orchestra.log.schema import as_json, as_text
from orchestra.log.writer import Row, Stored, StoredRun, Writer
from orchestra.scheduler.cache import Cache

CHEAP_SECONDS = 0.01
"""A result that took longer, or that started a process, is on disk before any optimizer sees it."""
_WORTH_TELLING = 10_000


class Clock:
    """The campaign's time, summed over resumes. It stands still during a pause."""

    def __init__(self, elapsed: float) -> None:
        self._banked = elapsed
        self._since: float | None = None

    def read(self) -> float:
        return self._banked + (0 if self._since is None else time.monotonic() - self._since)

    def set_going(self, going: bool) -> None:
        if going != (self._since is not None):
            self._banked = self.read()
            self._since = time.monotonic() if going else None


class Account:
    """A run's line in the books. Suggestions, imports and retired runs have one too."""

    def __init__(self, stored: StoredRun) -> None:
        self.stored = stored
        self.name = stored.name
        self.charged = self.ended = stored.evaluations
        self.failures = stored.failures
        self.seconds = stored.seconds
        self.record = stored.record
        self.best = math.inf
        # What it was charged for before this start: ids, and their tickets (-1 for none).
        self.past_ids = array("q")
        self.past_tickets = array("q")


@dataclass(slots=True)
class PendingEvaluation:
    """An evaluation that has been charged and has not ended."""

    id: int
    key: bytes
    parameters: dict[str, Any]
    account: Account
    ticket: int | None
    started: float
    directory: str | None = None
    host: str | None = None
    logged: bool = False
    """Whether the log shows it as running."""
    waiting: list[Callable[[int], None]] = field(default_factory=list)
    """Each is called with the id when it ends."""


class Ledger:
    def __init__(self, campaign: Campaign, writer: Writer, stored: Stored, *, records_only: bool) -> None:
        self.cache = Cache(campaign)
        self.clock = Clock(stored.elapsed)
        self.accounts = {name: Account(run) for name, run in stored.runs.items()}
        self.pending: dict[int, PendingEvaluation] = {}
        charged = [account for account in self.accounts.values() if account.name != IMPORTED]
        self.charged = self.ended = sum(account.ended for account in charged)
        self.failures = sum(account.failures for account in charged)
        self.seconds = sum(account.seconds for account in charged)
        self.best = math.inf
        self.best_id: int | None = None
        self.last_failure: tuple[PendingEvaluation, Outcome] | None = None
        self._space, self._goal = campaign.space, campaign.goal
        self._writer = writer
        self._stored = stored
        self._records = stored.record_count
        self._records_only = records_only
        self._changed: dict[str, Account] = {}

    async def load(self, on_progress: Callable[[int], None]) -> None:
        """Read every stored result into the cache."""
        cache, plain, loaded = self.cache, self._goal.plain, 0
        async for chunk in self._writer.points(with_outputs=not plain):
            for id, run, status, value, outputs, ticket, key, started in chunk:
                account = self.accounts[run]
                cache.enter(id, key)
                account.past_ids.append(id)
                account.past_tickets.append(-1 if ticket is None else ticket)
                if status == "running":
                    self.pending[id] = PendingEvaluation(
                        id, key, self._space.values(key), account, ticket, started, logged=True
                    )
                    account.charged += 1
                    self.charged += 1
                elif status == "ok":
                    score = (
                        self._goal.of_value(value)
                        if plain
                        else self._goal.score(self._space.values(key), json.loads(outputs))
                    )
                    cache.settle(id, score)
                    if score.cost < self.best:
                        self.best, self.best_id = score.cost, id
                loaded += 1
            if loaded >= _WORTH_TELLING:
                on_progress(loaded)
        for name, id in self._stored.records.items():
            self.accounts[name].best = cache.cost(id)

    def account(self, name: str, optimizer: str) -> Account:
        if name not in self.accounts:
            self.accounts[name] = Account(StoredRun(name, optimizer, "{}"))
            self.amend(self.accounts[name])
        return self.accounts[name]

    def amend(self, account: Account, **columns: Any) -> None:
        columns |= {"evaluations": account.ended, "failures": account.failures, "seconds": account.seconds}
        account.stored = account.stored._replace(**columns, record=account.record)
        self._writer.run(account.stored)

    def charge(self, account: Account, key: bytes, ticket: int | None) -> PendingEvaluation:
        """Reserve one evaluation of the budget."""
        id = self.cache.next_id
        self.cache.enter(id, key)
        account.charged += 1
        self.charged += 1
        evaluation = self.pending[id] = PendingEvaluation(
            id, key, self._space.values(key), account, ticket, time.time()
        )
        return evaluation

    def log_launch(self, evaluation: PendingEvaluation) -> None:
        evaluation.logged = True
        self._log(evaluation, Outcome("ok", {}, 0), "running", None)

    def settle(self, evaluation: PendingEvaluation, outcome: Outcome) -> tuple[bool, bool]:
        """Enter an outcome, and tell those who wait. Returns whether it failed and if it is a record."""
        id, account, score, cost = evaluation.id, evaluation.account, None, math.inf
        if outcome.status == "ok":
            try:
                score = self._goal.score(evaluation.parameters, outcome.outputs)
                self.cache.settle(id, score)
                cost = score.cost
            except ExpressionError as error:
                outcome = outcome._replace(status="failed", error=str(error))
        del self.pending[id]
        self._changed[account.name] = account
        account.ended += 1
        account.seconds += outcome.seconds
        self.ended += 1
        self.seconds += outcome.seconds
        is_record = cost < account.best
        if score is None:
            account.failures += 1
            self.failures += 1
            self.last_failure = evaluation, outcome
        if is_record or evaluation.logged or not self._records_only:
            self._log(evaluation, outcome, outcome.status, score)
        if is_record:
            self.credit(account, id, cost)
        for tell in evaluation.waiting:
            tell(id)
        return score is None, is_record

    def credit(self, account: Account, id: int, cost: float) -> None:
        """Make an evaluation a run's record."""
        self._records += 1
        account.best, account.record = cost, self._records
        self._changed[account.name] = account
        if cost < self.best:
            self.best, self.best_id = cost, id
        value, _, _, violation, *_ = self.cache.score(id)
        counts = self.ended, account.ended, self.clock.read()
        self._writer.record(self._records, account.name, id, value, violation, *counts)

    def _log(self, evaluation: PendingEvaluation, outcome: Outcome, status: str, score: Score | None) -> None:
        id, run, host = evaluation.id, evaluation.account.name, outcome.host or evaluation.host
        parameters, outputs = as_json(evaluation.parameters), as_json(outcome.outputs)
        if score and not (score.violation or evaluation.directory or host):
            times = outcome.seconds, evaluation.started
            self._writer.plain_success(
                id, run, score.value, parameters, outputs, *times, evaluation.ticket, evaluation.key
            )
            return
        running = status == "running"
        row = Row(
            id=id,
            run=run,
            status=status,
            value=score.value if score else None,
            feasible=None if running else score is not None and not score.violation,
            violation=score.violation if score else None,
            parameters=parameters,
            outputs=outputs,
            seconds=None if running else outcome.seconds,
            error=as_text(outcome.error),
            stderr=as_text(outcome.stderr),
            started=evaluation.started,
            directory=evaluation.directory,
            host=host,
            ticket=evaluation.ticket,
            point=evaluation.key,
        )
        self._writer.evaluation(row)

    async def commit(self, *, sync: bool) -> None:
        """Write what has gathered, with the totals that belong to it."""
        for account in self._changed.values():
            self._writer.run_counts(
                account.name, account.ended, account.failures, account.seconds, account.record
            )
        self._changed.clear()
        self._writer.clock(self.clock.read())
        await self._writer.commit(sync=sync)
