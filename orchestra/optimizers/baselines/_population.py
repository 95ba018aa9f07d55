"""What the population methods share: the first generation, suggestions, and knowing when to start again."""

import numpy as np
from numpy.typing import NDArray

from orchestra.optimizers.search import Search, Vector

_STALL = 3000
"""Evaluations without any member improving, after which a population counts as stuck."""


class Population:
    """The best point that each member has found, one per row, and its cost."""

    def __init__(self, points: Vector, costs: Vector) -> None:
        self.points = points
        self.costs = costs
        self._fruitless = 0

    @classmethod
    async def draw(cls, search: Search, size: int, *, first: bool) -> "Population":
        """Random members. In the `first` population, the start and the best of the history replace some."""
        known = sorted((o for o in search.history if o.ok), key=lambda o: o.cost) if first else []
        known = known[: size // 2]  # The other half stays random, since a history is often one tight cluster.
        fresh = search.rng.random((size - len(known), search.dimension))
        if first and search.start is not None and not any(np.array_equal(o.x, search.start) for o in known):
            fresh[0] = search.start
        costs = await search.evaluate_all(fresh)
        return cls(np.vstack([fresh, *(o.x for o in known)]), np.append(costs, [o.cost for o in known]))

    async def select(self, search: Search, trials: Vector) -> NDArray[np.bool_]:
        """Evaluate a trial per member, side by side, and keep those no worse. Returns which were better."""
        costs = await search.evaluate_all(trials)
        better, kept = costs < self.costs, costs <= self.costs
        np.copyto(self.points, trials, where=kept[:, None])
        np.copyto(self.costs, costs, where=kept)
        self._fruitless = 0 if better.any() else self._fruitless + len(costs)
        for suggestion in search.take_suggestions():
            worst = self.costs.argmax()
            if suggestion.cost < self.costs[worst]:
                self.points[worst], self.costs[worst] = suggestion.x, suggestion.cost
        return better

    def exhausted(self, *, restarts: bool) -> bool:
        """Whether all members are equally good or, if a new population could follow, long stuck."""
        if self._fruitless and self.costs.max() == self.costs.min() < np.inf:
            return True
        return restarts and self._fruitless >= _STALL
