"""Filling the ledger from the log."""

import json
import time
from array import array
from collections.abc import Callable

from orchestra.campaign.goals.base import Goal
from orchestra.log.schema import Simulation
from orchestra.log.stored import Stored
from orchestra.log.writer import Writer
from orchestra.scheduler.accounts import Account, PendingEvaluation
from orchestra.scheduler.ledger import Ledger
from orchestra.wording import is_queued

_WORTH_TELLING = 10_000


async def load(
    ledger: Ledger, goal: Goal, writer: Writer, stored: Stored, on_progress: Callable[[int], None]
) -> None:
    """Read every stored result into the cache."""
    cache, loaded = ledger.cache, 0
    async for chunk in writer.points(with_outputs=not goal.plain):
        for id, run, status, value, outputs, ticket, key, reruns in chunk:
            account = ledger.accounts[run]
            if key and status == "unscored":
                ledger.incomplete[key], key = id, b""
            cache.enter(id, key)
            account.past_ids.append(id)
            account.past_tickets.append(-1 if ticket is None else ticket)
            if status == "ok":
                if outputs is None:
                    score = goal.of_value(value)
                else:
                    score = ledger.score_stored(key, json.loads(outputs), has_curves='"curve"' in outputs)
                cache.settle(id, score)
                if goal.is_fit:
                    cache.shed()
                ledger.has_succeeded = True
                if score.cost < ledger.best and goal.has_value:
                    ledger.best, ledger.best_id = score.cost, id
            if reruns:
                ledger.rerun.add(id)
                ledger.revised.update([id] * (status == "ok"))
            loaded += 1
        if loaded >= _WORTH_TELLING:
            on_progress(loaded)
    for name, id in stored.records.items():
        ledger.accounts[name].best = cache.cost(id)
    for simulation, run, ticket, reruns in stored.running:
        _resume(ledger, simulation, ledger.accounts[run], ticket, rerun=bool(reruns))


def _resume(
    ledger: Ledger, simulation: Simulation, account: Account, ticket: int | None, *, rerun: bool
) -> None:
    assert simulation.evaluation and simulation.started is not None
    id, parameters = simulation.evaluation, json.loads(simulation.parameters)
    started = time.time() if is_queued(simulation.host) else simulation.started
    launch = started, simulation.id, (simulation.model, ledger.version[1])
    ledger.pending[id] = PendingEvaluation(
        id,
        ledger.cache.key(id),
        parameters,
        account,
        ticket,
        *launch,
        logged=True,
        worker=simulation.worker,
        rerun=rerun,
    )
    account.charged += 1
    ledger.charged += 1


async def reload_tickets(ledger: Ledger, writer: Writer) -> None:
    """So that the runs can be replayed again. All must have been committed."""
    for account in ledger.accounts.values():
        account.past_ids, account.past_tickets = array("q"), array("q")
    async for chunk in writer.tickets():
        for id, run, ticket in chunk:
            ledger.accounts[run].past_ids.append(id)
            ledger.accounts[run].past_tickets.append(-1 if ticket is None else ticket)
