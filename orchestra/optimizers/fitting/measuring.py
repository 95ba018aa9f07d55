"""Running any optimizer on a fit, and measuring the Jacobian at its best point for the standard errors.

The measurement takes the end of the budget, or follows when the optimizer returns or reports
`converged=True`. The optimizer is given the measured points as suggestions.
"""

import math
from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np

from orchestra.optimizers.driving import Optimizer, Stepper
from orchestra.optimizers.fitting import tuning
from orchestra.optimizers.fitting.jacobian import JacobianSource
from orchestra.optimizers.fitting.sample import Sample
from orchestra.optimizers.search import Estimate, Observation, Search, Vector

_REPEATS = 200
"""An optimizer that proposes so many known points in a row has converged."""


async def with_jacobian(optimizer: Optimizer, search: Search, *, as_sum: bool = False) -> Any:
    """With `as_sum` the optimizer sees no fit and no residuals, only their sum of squares."""
    run = _MeasuredRun(optimizer, search, as_sum)
    try:
        return await run.run()
    finally:
        run.stepper.close()


class _MeasuredRun:
    """The optimizer has a `Search` of its own, and its points wait here while the budget is reserved."""

    def __init__(self, optimizer: Optimizer, search: Search, as_sum: bool) -> None:
        self.search, self.problem, self._as_sum = search, search.problem, as_sum
        self.sample = Sample(search.dimension, search.history)
        self.source = JacobianSource(self.problem, self.sample, search.rng.spawn(1)[0])
        history = [self._shown(seen, -1) for seen in search.history]
        self.inner = Search(
            replace(self.problem, fit=not as_sum), search.rng, start=search.start, history=history
        )
        self._pass_on_limits()
        self.stepper = Stepper(optimizer, self.inner)
        self._known = {self._key(seen.x) for seen in search.history}
        self._charged = self._repeats = self._measured = 0
        self._waiting: deque[tuple[int, Vector]] = deque()
        self._tickets: dict[int, int] = {}
        """The optimizer's ticket for each of ours."""
        self._answers: dict[int, Observation] = {}
        self._batch: dict[int, Observation | None] = {}
        """The points of the measurement under way, by ticket."""
        self._converged = False
        self._recommended: Observation | None = None
        self._reported: Observation | None = None
        self._tried: tuple[Observation | None, int | None] = None, None
        """Where the last measurement was tried, and with what budget."""
        self._closed_budget: int | None = None
        """The budget whose end has been used for a measurement."""

    def _shown(self, seen: Observation, ticket: int) -> Observation:
        """A result as the optimizer gets it."""
        return seen._replace(ticket=ticket, residuals=() if self._as_sum else seen.residuals)

    def _key(self, x: Vector) -> bytes:
        return self.problem.snap(x).tobytes()

    @property
    def _reserve(self) -> int:
        enough = (self.search.budget or 0) >= tuning.LEAST_BUDGET * (self.problem.dimension + 1)
        # A point beyond a rule's limit takes two simulations.
        simulations = 2 if self.problem.rules and not self.problem.rules.two_sided.all() else 1
        return simulations * self.source.usual_cost if enough and self.source.free.any() else 0

    @property
    def _left(self) -> float:
        return math.inf if self.search.budget is None else self.search.budget - self._charged

    @property
    def _best(self) -> Observation | None:
        return self._recommended or self.sample.best

    def _pass_on_limits(self) -> None:
        budget = self.search.budget
        self.inner.budget, self.inner.workers = budget and budget - self._reserve, self.search.workers

    def _submit(self, x: Vector) -> int:
        new = self.problem.noisy or self._key(x) not in self._known
        self._known.add(self._key(x))
        self._charged += new * (1 if self.problem.rules is None else self.problem.rules.simulations(x))
        self._repeats = 0 if new else self._repeats + 1
        return self.search.submit(x)

    async def run(self) -> Any:
        await self._step_optimizer()
        self._count_the_start()
        while True:
            await self._step_optimizer()
            await self._measure_if_due()
            while self._waiting and not self._reserved():
                ticket, x = self._waiting.popleft()
                self._tickets[self._submit(x)] = ticket
            if self.search.pending:
                await self._receive(await self.search.next_result())
            elif self.stepper.request is None:
                return self.stepper.returned

    def _count_the_start(self) -> None:
        """A campaign charges for its start values, which may be best, even if no run asks for them."""
        start = self.search.start
        if start is None or self._key(start) in {*self._known, *(self._key(x) for _, x in self._waiting)}:
            return
        if self.problem.noisy:
            self._charged += 1
        else:
            self._submit(start)

    async def _step_optimizer(self) -> None:
        """Until it waits for a result that is not here yet, or returns."""
        stepper = self.stepper
        await stepper.step_within(self.search, self._answers)
        self._waiting.extend(stepper.take_submitted())
        if stepper.request is None:
            self._waiting.clear()
        reports = stepper.take_reports()
        self._converged = reports.pop("converged", False) is True or self._repeats >= _REPEATS
        if isinstance(estimate := reports.get("recommendation"), Estimate):
            if (
                self._closed_budget is not None
                and self._closed_budget == self.search.budget
                and self._left >= 0
            ):
                del reports["recommendation"]  # The standard errors are those of the last one.
            elif self.sample.observations:
                self._recommended = self.sample.nearest(estimate.x)
        self.search.report(**reports)

    def _unmeasured(self) -> bool:
        """Whether there is a best point that has no Jacobian, and has not been tried. Reports a new one."""
        best = self._best
        if best is None or best is self._reported or not self.source.free.any():
            return False
        if jacobian := self.source.at(best):
            self._reported = best
            self.search.report(jacobian=jacobian)
            return False
        return best is not self._tried[0] or self.search.budget != self._tried[1]

    def _reserved(self) -> bool:
        """Whether what is left of the budget is for a measurement."""
        if self._batch:
            return self._left <= self.source.usual_cost
        at_end = self.source.least_cost <= self._left <= self._reserve
        # The first results, or a whole generation, are likely to bring a new best point.
        awaited = self.search.pending > (self.search.workers if self._best else 0)
        return at_end and self._closed_budget != self.search.budget and (awaited or self._unmeasured())

    async def _measure_if_due(self) -> None:
        if self._batch or not self._unmeasured():
            return
        idle, last = not self.search.pending, self._reserved()
        returned = self.stepper.request is None
        # A best point that keeps moving must not have most of the budget spent on it.
        converged = self._converged and self._measured <= tuning.MEASURED_SHARE * self._charged
        if last and idle:
            self._closed_budget = self.search.budget
        elif last or not (converged or (returned and idle) or self._left <= 0):
            return
        best = self._best
        self._tried = best, self.search.budget
        assert best
        allowance = int(min(self._left, tuning.MOST_COST * self.source.usual_cost))
        self._send(await self.search.compute(self.source.begin, best, allowance, last))

    def _send(self, points: list[Vector]) -> None:
        self._measured += len(points)
        self._batch = dict.fromkeys(map(self._submit, points))
        self._reported = None
        self._unmeasured()

    async def _receive(self, result: Observation) -> None:
        self._pass_on_limits()
        for suggestion in self.search.take_suggestions():
            self._known.add(self._key(suggestion.x))
            self.sample.add(suggestion)
            self.stepper.suggest(self._shown(suggestion, -1))
        self.sample.add(result._replace(x=np.asarray(self.problem.snap(result.x))))
        if result.ticket in self._tickets:
            ticket = self._tickets.pop(result.ticket)
            self._answers[ticket] = self._shown(result, ticket)
        if result.ticket not in self._batch:
            return
        self.stepper.suggest(self._shown(result, -1))
        self._batch[result.ticket] = result
        if len(results := [seen for seen in self._batch.values() if seen]) == len(self._batch):
            self._send(await self.search.compute(self.source.go_on, results))
