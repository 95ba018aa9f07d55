"""CoRSO: a reactive tabu search over a tree of districts, which starts the Inertial Shaker where it pays.

Brunato and Battiti, "CoRSO (Collaborative Reactive Search Optimization)" (2016), Section 4. `separation`
is ε. The tree is in `_districts` and the prohibitions are in `_tabu`.

Departures, besides those of the Inertial Shaker:

- Two minima differ when their distance exceeds ε; the paper prints the opposite.
- The chance of another local search has a floor, since Equation (1) starves long runs of restarts.
- A local search ends as soon as it has closed in on a known minimum.
- A minimum splits whichever district it lands in, not only the one where its search began.
- A district that ties with its neighbours is locally optimal, or plateaus would never be searched.
- Start values and suggested points get a local search at once, which is not confined to their district.
"""

import numpy as np
from pydantic import Field

from orchestra.optimizers.registry import optimizer
from orchestra.optimizers.search import Observation, Search, Vector
from orchestra.optimizers.shakers._districts import District, Tree
from orchestra.optimizers.shakers._minima import Minima
from orchestra.optimizers.shakers._tabu import Prohibitions
from orchestra.optimizers.shakers.inertial_shaker import InertialShaker, InertiaOptions

_BORDER = 0.5
_LEAST_CHANCE = 0.05


class CorsoOptions(InertiaOptions):
    separation: float = Field(
        1e-3, gt=0, lt=1, description="distance beyond which two minima differ, as a share of each range"
    )
    local_search: bool = Field(
        True, description="if false, only sample and split: coarse, and only for two or three parameters"
    )


def restart_probability(r: int, outcomes: int) -> float:
    """1 − E(Ω | r, W), Equation (1): the share of a district whose outcome may still be unseen."""
    if r <= outcomes + 1:
        return 1.0
    return max(1 - (r - outcomes - 1) * (r + outcomes) / (r * (r - 1)), _LEAST_CHANCE)


class Corso:
    """One searcher. Those of a portfolio share their `minima`."""

    def __init__(self, search: Search, options: CorsoOptions, minima: Minima) -> None:
        self.search = search
        self.options = options
        self.minima = minima
        self.tree = Tree(options.separation)
        self.prohibitions = Prohibitions(search.dimension)
        self._shaker = InertialShaker(search, options)

    async def run(self) -> None:
        search, tree, prohibitions = self.search, self.tree, self.prohibitions
        current = None
        while True:
            while (x := self._shaker.starts.take()) is not None:
                await self._explore(x, None)
                current = await self._enter(x)
            if current is None:
                current = await self._enter(search.random_point())
            if flips := prohibitions.visit(current):
                current = await self._escape(current, flips)
            moves = prohibitions.admissible(current.cell)
            neighbours = [tree.leaf_for(current.cell.flipped(move), search.rng) for move in moves]
            await self._sample(neighbours)
            costs = np.array([neighbour.cost for neighbour in neighbours])
            if current.cost <= costs.min() and self._worth_exploring(current):
                await self._explore(current.cell.random_point(search.rng), current)
                if current.cell in tree.split:
                    current = await self._enter(current.cell.random_point(search.rng))
                    continue
            ties = np.flatnonzero(costs == costs.min())
            best = ties[search.rng.integers(len(ties))]
            prohibitions.use(moves[best])
            # A minimum that was found outside the current district may have split the neighbour.
            current = tree.leaf_for(neighbours[best].cell, search.rng)

    async def _sample(self, districts: list[District]) -> None:
        """Section 4.1: evaluate a new random point in each district, side by side."""
        points = [district.cell.random_point(self.search.rng) for district in districts]
        for district, observation in zip(districts, await self.search.observe_all(points), strict=True):
            district.cost = min(district.cost, observation.cost)

    async def _enter(self, x: Vector) -> District:
        district = self.tree.leaf_at(x)
        await self._sample([district])
        return district

    async def _escape(self, district: District, flips: int) -> District:
        """Leave a cycle by random moves, which are then prohibited like any others."""
        rng = self.search.rng
        for _ in range(flips):
            moves = district.cell.moves()
            move = moves[rng.integers(len(moves))]
            self.prohibitions.use(move)
            district = self.tree.leaf_for(district.cell.flipped(move), rng)
        await self._sample([district])
        return district

    def _worth_exploring(self, district: District) -> bool:
        """Section 4.2, for a district that is locally optimal."""
        if district.cost == np.inf:
            return False
        district.times_optimal += 1
        outcomes = (district.minimum is not None) + district.leaks
        chance = restart_probability(district.times_optimal, outcomes)
        return not self.options.local_search or self.search.rng.random() < chance

    async def _explore(self, x: Vector, home: District | None) -> None:
        """Run a local search from x, confined to the border around `home`, and keep its minimum."""
        if not self.options.local_search:
            # Section 4.4.1.
            observation = await self.search.observe(self.search.problem.snap(x))
            if observation.ok and self.tree.add_minimum(observation.x):
                self.minima.add_landmark(observation)
            return

        def stop(here: Observation, size: float) -> bool:
            # No point is further than the border from a district of the first level.
            if home and home.cell.depth > 1 and home.cell.distance(here.x) > _BORDER:
                return True
            twin = self.minima.match(here) if size < self.options.separation else None
            return twin is not None and twin.cost <= here.cost

        best, converged, blur = await self._shaker.descend(x, stop)
        if minimum := self.minima.add(best, blur) if converged else self.minima.match(best):
            self.tree.add_minimum(minimum.x)
        if home and (minimum is None or home.cell.distance(minimum.x) > 0):
            home.leaks = True


@optimizer("corso", CorsoOptions)
async def corso(search: Search, options: CorsoOptions) -> None:
    """Tabu search over districts, with local searches in promising ones. Lists every minimum it finds."""
    await Corso(search, options, Minima(search, options.separation)).run()
