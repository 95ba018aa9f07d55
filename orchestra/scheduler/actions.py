"""Carrying out what the user has asked of a running campaign, beyond the limits that `Controls` holds."""

import math
from collections import deque
from collections.abc import Callable

from orchestra.campaign.model import Campaign
from orchestra.log.controls import Action
from orchestra.log.writer import Writer
from orchestra.scheduler.accounts import CHECK
from orchestra.scheduler.ending import Ending
from orchestra.scheduler.ledger import Ledger
from orchestra.scheduler.outage import Outage
from orchestra.scheduler.reruns import Reruns
from orchestra.scheduler.tasks import Tasks


class Actions:
    def __init__(
        self,
        campaign: Campaign,
        ledger: Ledger,
        writer: Writer,
        first: deque[tuple[bytes, str | None]],
        tasks: Tasks,
        reruns: Reruns,
        outage: Outage,
        *,
        notify: Callable[[str], None],
        leave: Callable[..., None],
    ) -> None:
        """`first` is the dispatcher's queue of points that go before the runs' own."""
        self._campaign, self._ledger, self._writer, self._first = campaign, ledger, writer, first
        self._tasks, self._reruns, self._outage = tasks, reruns, outage
        self._notify, self._leave = notify, leave

    async def obey(self, action: Action) -> None:
        details = action.details
        if action.kind == "suggest":
            await self._suggest(action)
        elif action.kind == "retry":
            self._writer.carried_out(
                action.token, await self._reruns.retry(details.get("evaluations"), details.get("matching"))
            )
            self._outage.check_now()
        elif action.kind == "resume":
            self._outage.check_now()
        elif action.kind == "end" and details["evaluation"] != CHECK:
            for launch in self._ledger.under_way():
                if launch.id == details["evaluation"]:
                    self._tasks.end(launch, action.user)
        elif action.kind == "stop" and action.run is None:
            self._leave(Ending("stopped", f"asked by {action.user}"), now=bool(details.get("now")))
        elif action.kind == "stop" and details.get("now"):
            for evaluation in self._ledger.under_way():
                if evaluation.account.name == action.run:
                    self._tasks.end(evaluation, action.user)

    async def _suggest(self, action: Action) -> None:
        """A point that has failed is run again."""
        space, cache = self._campaign.space, self._ledger.cache
        try:
            # The campaign may have been edited since the suggestion was stored.
            key = space.key(
                space.start_values() | {n: v for n, v in action.details.items() if n in space.free}
            )
            if broken := self._campaign.rules.broken(space.values(key)):
                raise ValueError(f"it breaks {broken}")
        except ValueError as error:
            self._notify(f"a suggested point no longer fits, and is dropped: {str(error).partition('; ')[0]}")
            self._writer.carried_out(action.token, 0)
            return
        known = cache.ids.get(key)
        failed = known and cache.cost(known) == math.inf and known not in self._ledger.pending
        if known and failed and known < 0:
            del cache.ids[key]  # An imported failure was never charged, so this is a new evaluation.
        elif known and failed and not self._campaign.evaluator.noisy:
            await self._reruns.retry([known])
            self._writer.carried_out(action.token, known)
            return
        self._first.append((key, action.token))
