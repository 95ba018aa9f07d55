"""Stepping an optimizer's coroutine by hand: for the scheduler, for portfolios and for cheap models."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Coroutine
from typing import Any

from orchestra.cost import rank
from orchestra.optimizers.member import Member, Proposal
from orchestra.optimizers.search import ANY, Computation, Observation, Search, Vector

Optimizer = Callable[[Search], Coroutine[Any, Any, Any]]


class Stepper:
    """One coroutine and the driver's side of its `Search`.

    After each step `request` says what the coroutine waits for: a ticket, `ANY`, a `Computation`, or
    None once it has returned.
    """

    def __init__(self, optimizer: Optimizer, search: Search) -> None:
        self.search = search
        self.pending = search._pending
        """The points submitted and not yet delivered, by ticket, oldest first."""
        self.returned: Any = None
        self.request: int | Computation | None = Computation(_nothing, ())
        self._coroutine = optimizer(search)

    def step(self, reply: Any = None, error: BaseException | None = None) -> None:
        """Answer the request and run to the next one. The optimizer's exceptions pass through."""
        self.request = None
        try:
            request = self._coroutine.send(reply) if error is None else self._coroutine.throw(error)
        except StopIteration as end:
            self.returned = end.value
            return
        if type(request) is int or type(request) is Computation:
            self.request = request
        elif request is None:  # asyncio.sleep(0) does no harm.
            self.request = Computation(_nothing, ())
        else:
            problem = "an optimizer may await only the methods of `search`"
            self.step(error=TypeError(f"{problem}; use search.evaluate_all() or search.compute()"))

    def compute_here(self) -> int | None:
        """Carry out computations in this thread until the coroutine waits for an observation, or returns."""
        while isinstance(request := self.request, Computation):
            try:
                reply = request.function(*request.arguments)
            except Exception as error:
                self.step(error=error)
            else:
                self.step(reply)
        return request

    async def step_within(self, search: Search, answers: dict[int, Observation]) -> None:
        """As part of another coroutine: step until it waits for a result that is not here yet, or returns."""
        while (request := self.request) is not None:
            if isinstance(request, Computation) and request.function is _nothing:
                self.step()
            elif isinstance(request, Computation):
                try:
                    reply = await search.compute(request.function, *request.arguments)
                except Exception as error:
                    self.step(error=error)
                else:
                    self.step(reply)
            elif (ticket := next(iter(answers), ANY) if request == ANY else request) in answers:
                self.deliver(answers.pop(ticket))
            else:
                break

    def deliver(self, observation: Observation) -> None:
        del self.pending[observation.ticket]
        self.search.spent += 1
        self.step(observation)

    def take_submitted(self) -> list[tuple[int, Vector]]:
        taken, self.search._submitted = self.search._submitted, []
        return taken

    def take_reports(self) -> dict[str, Any]:
        taken, self.search._reports = self.search._reports, {}
        return taken

    def suggest(self, observation: Observation) -> None:
        self.search._suggestions.append(observation)

    def close(self) -> None:
        self.request = None
        self._coroutine.close()


def _nothing() -> None:
    """Stands for a request that needs no answer."""


class CoroutineMember(Member):
    """An optimizer's coroutine as a member of a portfolio, which must `close` it in a `finally`."""

    name = "coroutine"

    def __init__(self, optimizer: Optimizer, search: Search) -> None:
        self.stepper = Stepper(optimizer, search)
        self._submitted: deque[tuple[int, Vector]] = deque()
        self._answers: dict[int, Observation] = {}

    def ask(self) -> Proposal | None:
        stepper = self.stepper
        while (request := stepper.compute_here()) is not None:
            ticket = next(iter(self._answers), ANY) if request == ANY else request
            if ticket not in self._answers:
                break
            stepper.deliver(self._answers.pop(ticket))
        self.finished = request is None
        self._submitted.extend(stepper.take_submitted())
        if not self._submitted:
            return None
        ticket, x = self._submitted.popleft()
        return Proposal(x, ticket)

    def tell(self, note: int, observation: Observation) -> None:
        self._answers[note] = observation._replace(ticket=note)

    def close(self) -> None:
        self.stepper.close()


def drive(
    optimizer: Optimizer, search: Search, function: Callable[[Vector], float | Observation], limit: int
) -> Observation | None:
    """Run an optimizer here and now on a cheap function, such as a model, for at most `limit` calls.

    Returns the best observation, if any was made.
    """
    stepper = Stepper(optimizer, search)
    best = None
    try:
        while (request := stepper.compute_here()) is not None and search.spent < limit:
            stepper.take_submitted()
            ticket = next(iter(stepper.pending)) if request == ANY else request
            x = stepper.pending[ticket]
            answer = function(x)
            if isinstance(answer, Observation):
                observation = answer._replace(x=x, ticket=ticket)
            else:
                value = float(answer) if math.isfinite(answer) else math.nan
                observation = Observation(x, rank(value, 0), value, (), (), (), ticket)
            if best is None or observation.cost < best.cost:
                best = observation
            stepper.deliver(observation)
    finally:
        stepper.close()
    return best
