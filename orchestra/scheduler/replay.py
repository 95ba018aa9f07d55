"""A run's logged requests, used to verify its replay."""

from __future__ import annotations

import json
from array import array
from collections import deque
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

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

    A run has one epoch unless its path diverged, its options changed, results were imported or the
    campaign was edited.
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
    edit: int = 0
    """The latest edit that made the runs begin afresh."""

    @classmethod
    def load(cls, text: str) -> Self:
        return cls(**json.loads(text))

    def dump(self) -> str:
        return as_json(vars(self))


def choose_history(cache: Cache, ids: NDArray[np.int64]) -> list[int]:
    """The evaluations that a new epoch is shown: the best, if there are too many for all."""
    return cache.best_of(ids, min(MAX_HISTORY, cache.most_observations))


class LoggedRequests:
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
        """The evaluation that this request was charged for, if any. Add 1 to `done` to pass it."""
        if self.done == self.length or self._tickets[self.done] != self._first_ticket + ticket:
            return None
        return self._ids[self.done]

    def event(self, step: int) -> Event | None:
        """The event at this step, if any. Take it from `events` to pass it."""
        return self.events[0] if self.events and self.events[0][0] == step else None

    def remaining(self) -> list[int]:
        """The evaluations that have not been asked for again."""
        return self._ids[self.done :].tolist()
