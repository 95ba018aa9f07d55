"""Names for the long-lived workers of a supervisor."""

import itertools

from orchestra.evaluators.launchers.local.children import Order
from orchestra.evaluators.launchers.local.client import Ended, SupervisorClient


class WorkerPool:
    """Each slot stands for one worker process, which the supervisor starts when the slot is first asked."""

    def __init__(self, supervisor: SupervisorClient, prefix: str) -> None:
        self._supervisor, self._prefix = supervisor, prefix
        self._numbers = itertools.count()
        self._idle: list[str] = []
        self._outdated = 0
        """Workers with a lower number were started before the last `renew`."""

    def take(self) -> tuple[str, bool]:
        """A slot, and whether it is new."""
        return (self._idle.pop(), False) if self._idle else (f"{self._prefix}-{next(self._numbers)}", True)

    async def ask(self, slot: str, new: bool, order: Order) -> Ended:
        """Ends as `vacant` if the worker died while idle. Give the slot back if it is to be asked again."""
        order |= {"slot": slot, "mark": slot, "new": new}
        if order["state_file"]:
            order["header"]["mark"] = slot
        return await self._supervisor.run(order)

    def give_back(self, slot: str) -> None:
        if int(slot.rpartition("-")[2]) < self._outdated:
            self._supervisor.retire(slot)
        else:
            self._idle.append(slot)

    def renew(self) -> None:
        """Let every worker go: the idle ones now, and the busy ones when they are given back."""
        self._outdated = next(self._numbers)
        self.shrink(0)

    def shrink(self, size: int) -> None:
        """Let idle workers beyond this many go."""
        while len(self._idle) > size:
            self._supervisor.retire(self._idle.pop(0))
