"""The objective and the constraints as the separate functions that blocking solvers expect."""

from __future__ import annotations

from collections import deque

import numpy as np

from orchestra.optimizers.bridged.blocking import Wait
from orchestra.optimizers.derivatives.differences import outputs
from orchestra.optimizers.search import Observation, Search, Vector

MARGIN = 1e-9
"""Constraints are tightened by this much, since solvers near a boundary from either side."""
MEMORY = 1000


class Callbacks:
    """Evaluates each point once, however many functions ask about it."""

    def __init__(self, search: Search, wait: Wait, first: Observation) -> None:
        self.search, self.wait = search, wait
        self.best = first
        self._known: dict[bytes, tuple[Observation, Vector]] = {}
        self._recent: deque[Vector] = deque(maxlen=2 * search.dimension + 1)
        self.add(first)

    def add(self, seen: Observation) -> None:
        """A failure is given the worst of the recent outputs: a huge number would wreck a solver's model."""
        if seen.ok:
            split = len(seen.residuals) or 1
            head, constraints = np.split(outputs(seen), [split])
            numbers = np.array([head @ head / 2 if seen.residuals else head[0], *(constraints + MARGIN)])
            self._recent.append(numbers)
            self.best = min(self.best, seen, key=lambda observation: observation.cost)
        else:
            numbers = np.max(self._recent, axis=0)
            numbers[0] += 0.1 * (np.ptp(self._recent, axis=0)[0] or abs(numbers[0]) or 1)
        if len(self._known) >= MEMORY:
            del self._known[next(iter(self._known))]
        self._known[seen.x.tobytes()] = seen, numbers

    def _lookup(self, x: Vector) -> tuple[Observation, Vector]:
        if not np.isfinite(x).all():
            raise FloatingPointError("the solver's point is not finite")
        x = x.clip(0, 1)
        if x.tobytes() not in self._known:
            self.add(self.wait(self.search.observe, x))
        return self._known[x.tobytes()]

    def observe(self, x: Vector) -> Observation:
        return self._lookup(x)[0]

    def objective(self, x: Vector) -> float:
        return float(self._lookup(x)[1][0])

    def constraints(self, x: Vector) -> Vector:
        """Each is met when at most 0."""
        return self._lookup(x)[1][1:].copy()
