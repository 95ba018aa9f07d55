"""Running any optimizer so that only points which keep to the rules are simulated.

A point that breaks a rule is repaired, and the optimizer is told the outputs there, with the rules as they
stand at its own point. So it learns where the limits are, and the simulation is not wasted.
"""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np

from orchestra.cost import rank
from orchestra.optimizers.driving import Optimizer, Stepper
from orchestra.optimizers.search import Estimate, Observation, Search, Vector

View = Literal["ranks", "models", "slopes"]
"""What a method does with results, which decides what it is told.

- One that *ranks* them could never hit an equality, so those count as met.
- One that *models* each constraint sees them all, and the cost of the repaired point.
- One that takes *slopes* needs outputs without a kink at a limit. Where a finite difference reaches beyond
  one, they are extrapolated from two points inside.
"""

_DOUBLINGS, _RECENT = 8, 20
_LONGEST_DIFFERENCE = 0.1


class _Request(NamedTuple):
    x: Vector
    tickets: list[int]
    """Ours: of the point that stands for it, and perhaps of one twice as far."""


async def within_rules(optimizer: Optimizer, view: View, search: Search) -> Any:
    guard = _Guard(optimizer, view, search)
    try:
        return await guard.run()
    finally:
        guard.stepper.close()


class _Guard:
    def __init__(self, optimizer: Optimizer, view: View, search: Search) -> None:
        assert search.problem.rules
        self.search, self.rules, self.view = search, search.problem.rules, view
        start = None if search.start is None else self.rules.repair(search.start)
        limits: dict[str, Any] = {"budget": search.budget, "workers": search.workers}
        self.inner = Search(search.problem, search.rng, start=start, history=search.history, **limits)
        self.stepper = Stepper(optimizer, self.inner)
        self._requests: dict[int, _Request] = {}
        """By the optimizer's ticket."""
        self._askers: dict[int, int] = {}
        self._results: dict[int, Observation] = {}
        self._answers: dict[int, Observation] = {}
        self._recent: deque[Vector] = deque(maxlen=_RECENT + 2 * search.dimension)
        """A point that differs from one of these in one coordinate is taken for a finite difference."""

    async def run(self) -> Any:
        search, stepper = self.search, self.stepper
        while True:
            await stepper.step_within(search, self._answers)
            search.report(**self._repaired(stepper.take_reports()))
            if stepper.request is None:
                return stepper.returned
            for ticket, x in stepper.take_submitted():
                self._requests[ticket] = request = _Request(x, list(map(search.submit, self._points(x))))
                self._askers |= dict.fromkeys(request.tickets, ticket)
            result = await search.next_result()
            self.inner.budget, self.inner.workers = search.budget, search.workers
            for suggestion in search.take_suggestions():
                stepper.suggest(suggestion)
            self._results[result.ticket], ticket = result, self._askers.pop(result.ticket)
            if all(own in self._results for own in self._requests[ticket].tickets):
                x, tickets = self._requests.pop(ticket)
                self._answers[ticket] = self._told(x, *map(self._results.pop, tickets))._replace(
                    ticket=ticket
                )

    def _repaired(self, finding: Any) -> Any:
        """A report names points that were simulated."""
        if isinstance(finding, Observation):
            return finding._replace(x=self.rules.repair(finding.x))
        if isinstance(finding, Estimate):
            return replace(finding, x=self.rules.repair(finding.x))
        if isinstance(finding, Mapping):
            return {key: self._repaired(item) for key, item in finding.items()}
        return list(map(self._repaired, finding)) if isinstance(finding, list | tuple) else finding

    def _points(self, x: Vector) -> list[Vector]:
        """The one to simulate in its place, or two on a line to extrapolate from."""
        rules = self.rules
        repaired = rules.repair(x)
        if self.view != "slopes" or self.search.problem.noisy:
            return [repaired]
        moves = abs(np.array(self._recent or [x]) - x)
        step = moves[np.count_nonzero(moves, axis=1) == 1].sum(1).min(initial=math.inf)
        self._recent.append(x)
        if repaired is x or step > _LONGEST_DIFFERENCE:
            return [repaired]
        level = rules.repair_some(x, rules.two_sided)
        if level is None or rules.allows(level) or math.dist(level, repaired) > 2 * step:
            return [repaired]
        inward = (rules.centre - level) * rules.continuous
        move = inward * math.dist(level, repaired) / (np.linalg.norm(inward) + 1e-300)
        for _ in range(_DOUBLINGS * bool(move.any())):
            move = 2 * move
            if (near := self._inside(level + move)) is not None:
                return [repaired] if (far := self._inside(level + 2 * move)) is None else [near, far]
        return [repaired]

    def _inside(self, x: Vector) -> Any:
        """The point on the equalities next to x, or None if that breaks another rule or a bound."""
        found = self.rules.repair_some(x, self.rules.two_sided) if 0 <= x.min() <= x.max() <= 1 else None
        return found if found is not None and self.rules.allows(found) else None

    def _told(self, x: Vector, seen: Observation, far: Observation | None = None) -> Observation:
        if not seen.ok or np.array_equal(x, seen.x):
            return seen._replace(x=x)
        rules, value = self.rules, seen.value
        constraints, residuals = np.array(seen.constraints), seen.residuals
        if far and far.ok:
            value += (seen.value - far.value) * (not self.search.problem.equations)
            constraints += np.subtract(seen.constraints, far.constraints)
            residuals = tuple((2 * np.array(residuals) - far.residuals).tolist())
        own = rules.excess(x)
        if not np.isfinite(own).all():
            own = np.ones(len(own))
        told = ~rules.two_sided | (self.view != "ranks")
        constraints[rules.places[told]] = own[told]
        cost = seen.cost if self.view == "models" else rank(value, float(np.maximum(constraints, 0).sum()))
        changed: dict[str, Any] = {"constraints": tuple(constraints.tolist()), "residuals": residuals}
        return seen._replace(x=x, cost=cost, value=value, **changed)
