"""What the log says that a run's coroutine did, to hold its second life against."""

from __future__ import annotations

import heapq
import json
from array import array
from collections import deque
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np

from orchestra.log.schema import as_json
from orchestra.scheduler.cache import Cache

MAX_HISTORY = 10_000

Event = tuple[int, int | None, dict[str, Any] | None]
"""The step, the ticket delivered then if it was not the oldest, and any news."""


class Divergence(Exception):
    """The coroutine did not do what the log says it did."""


@dataclass(frozen=True)
class Epoch:
    """All that a coroutine was given when it was started afresh.

    A run has one epoch unless its path diverged, its options changed or results were imported.
    """

    number: int
    first_ticket: int
    """The log's tickets go on rising from one epoch to the next; the coroutine's begin at 0."""
    charged: int
    """What the run had spent by then."""
    imports: int
    history: list[int]
    budget: int | None
    workers: int

    @classmethod
    def load(cls, text: str) -> Self:
        return cls(**json.loads(text))

    def dump(self) -> str:
        return as_json(asdict(self))


def choose_history(cache: Cache, ids: list[int]) -> list[int]:
    """The evaluations that a new epoch is shown: the best, if there are too many for all."""
    return sorted(heapq.nsmallest(MAX_HISTORY, ids, key=cache.cost))


class Script:
    """One epoch's charged requests and events, consumed as the coroutine repeats them.

    Requests that the cache answered are not in it: the cache answers them again.
    """

    def __init__(self, tickets: array[int], ids: array[int], epoch: Epoch, events: list[Event]) -> None:
        """`tickets` and `ids` are those of all the run's evaluations."""
        logged, numbers = np.asarray(tickets), np.asarray(ids)
        if np.any(logged[1:] < logged[:-1]):  # Sorting copies, and a long log is nearly always in order.
            order = np.argsort(logged)
            logged, numbers = logged[order], numbers[order]
        first = int(np.searchsorted(logged, epoch.first_ticket))
        self._tickets, self._ids = logged[first:].data, numbers[first:].data
        self._first_ticket = epoch.first_ticket
        self.done = 0
        self.length = len(logged) - first
        self.events = deque(events)

    @property
    def exhausted(self) -> bool:
        return self.done == self.length and not self.events

    def evaluation(self, ticket: int) -> int | None:
        """The evaluation that this request was charged for, if any."""
        if self.done == self.length or self._tickets[self.done] != self._first_ticket + ticket:
            return None
        self.done += 1
        return self._ids[self.done - 1]

    def event(self, step: int) -> tuple[int | None, dict[str, Any] | None]:
        return self.events.popleft()[1:] if self.events and self.events[0][0] == step else (None, None)
