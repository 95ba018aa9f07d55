"""The Inertial Shaker.

Brunato and Battiti, "CoRSO" (2016), Figs. 6 and 7. `box` is β, `compression` is ρ_comp and its reciprocal
ρ_exp, `amplification` is f_ampl and `depth` is h_decay.

Departures:

- The current value is kept, not evaluated again, and only a strict improvement counts. With ties
  accepted, a search on a plateau would never end.
- Each sweep takes the coordinates in a new order, and shots are clipped to the bounds.
- A wide box can hop between basins and is worth shrinking slowly, but a narrow one only converges. So below
  a tenth of the range `fine_compression` applies.
- A displacement includes the trend step that followed it, which lets speed build up along a valley.
- The search ends when the box is small as well as the step. A short step alone is often just an unlucky
  one, and would pass a point in a valley off as a minimum.
- A shot on an integer moves by at least one level, and one on a choice picks any other.
- A sweep that a constraint blocked is followed by a step along it; see `_sliding`.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from pydantic import Field

from orchestra.optimizers.numerics.lattice import Lattice
from orchestra.optimizers.registry import Options, optimizer
from orchestra.optimizers.search import Observation, Search, Vector
from orchestra.optimizers.shakers._sliding import Slider
from orchestra.optimizers.shakers._starts import Starts

_WIDE = 0.1
_PLATEAU = 3
"""Sweeps in a row in which every shot ties, after which the search ends."""


class InertiaOptions(Options):
    box: float = Field(0.25, gt=0, le=1, description="half-width of the first box, as a share of each range")
    compression: float = Field(
        0.965, gt=0, lt=1, description="shrink of a side after two failed shots, above a tenth of the range"
    )
    fine_compression: float = Field(0.5, gt=0, lt=1, description="the same, below a tenth of the range")
    precision: float = Field(
        1e-8, ge=1e-15, lt=1, description="step that ends a local search, as a share of each range"
    )


class InertialShakerOptions(InertiaOptions):
    restarts: bool = Field(True, description="start again from a random point when a local search ends")


class LocalResult(NamedTuple):
    best: Observation
    converged: bool
    """False if the search was cut short, or never left a plateau."""
    blur: float
    """How far off the point may be: the last size of the box or, on a plateau, the last that led anywhere."""


class Trend:
    """`find_trend`: an amplified average of the last d displacements, the latest weighing most."""

    def __init__(self, dimension: int) -> None:
        self.amplification = 0.99
        self.depth = 1.0
        self._displacements = np.zeros((dimension, dimension))
        self._ages = np.arange(dimension, dtype=np.float64)
        self._count = 0

    def follow(self, displacement: Vector) -> Vector:
        """Remember a sweep's displacement, and return the step to try next."""
        self._displacements[1:] = self._displacements[:-1]
        self._displacements[0] = displacement
        self._count += 1
        weights = np.exp(self._ages[: self._count] * (-1 / self.depth**2))
        step: Vector = weights.dot(self._displacements[: self._count])
        return step * (self.amplification / sum(weights.tolist()))

    def succeeded(self, step: Vector) -> None:
        self._displacements[0] += step
        self.amplification *= 1.2
        self.depth = min(self.depth * 1.1, 1000)

    def failed(self) -> None:
        self.amplification /= 1.2
        self.depth = max(self.depth / 1.1, 0.3)


def _sweeps(search: Search) -> Iterator[tuple[list[int], list[float]]]:
    """For each sweep, the order of the coordinates and a number in (−1, 1) for each."""
    shape = (32, search.dimension)
    while True:
        orders = search.rng.random(shape).argsort(axis=1)
        yield from zip(orders.tolist(), search.rng.uniform(-1, 1, shape).tolist(), strict=True)


class InertialShaker:
    def __init__(self, search: Search, options: InertiaOptions) -> None:
        self.search = search
        self.options = options
        self.starts = Starts(search)
        self._lattice = Lattice(search.problem)
        self._sweeps = _sweeps(search)

    async def descend(
        self, x: Vector, stop: Callable[[Observation, float], bool] | None = None
    ) -> LocalResult:
        """Fig. 6. After each sweep `stop` is given the current point and the size of the box."""
        search, options, lattice = self.search, self.options, self._lattice
        here = first = await search.observe(search.problem.snap(x))
        if not here.ok:
            return LocalResult(here, False, options.box)
        box = [options.box] * search.dimension
        trend = Trend(search.dimension)
        slider = Slider(search, options.box) if search.problem.constraints else None
        ties, fruitful = 0, options.box
        while True:
            before = here
            here, level = await self._double_shots(here, box, slider)
            if here is not before:
                here = await self._follow_trend(before, here, trend)
            size = self._size(box)
            if slider and (there := await slider.slide(here, size)) is not here:
                # Shots that keep hitting the constraint must not end a search that is still sliding.
                least = math.dist(here.x, there.x) / 10
                here, box = there, [max(side, least) for side in box]
            if self.starts.beat(here.cost) or (stop and stop(here, size)):
                return LocalResult(here, False, size)
            ties = ties + 1 if level else 0
            fruitful = fruitful if here is before else size
            step = math.dist(before.x.tolist(), here.x.tolist()) / math.sqrt(search.dimension)
            if ties >= _PLATEAU or max(size, step) < options.precision:
                if (there := await lattice.best_neighbour(search, here)) is here:
                    return LocalResult(
                        here, not (level and here is first), fruitful if level and size else size
                    )
                here, box, ties = there, [options.box] * search.dimension, 0

    async def _double_shots(
        self, here: Observation, box: list[float], slider: Slider | None
    ) -> tuple[Observation, bool]:
        """Fig. 7, which adapts `box` in place. Also says whether every shot tied."""
        search, options = self.search, self.options
        levels = search.problem.levels
        x = here.x.copy()
        level = True
        for i, draw in zip(*next(self._sweeps), strict=True):
            before, origin, r = here, x.item(i), draw * box[i]
            shots = []
            for target in self._discrete_shots(x, i, r) if levels[i] else (origin + r, origin - r):
                x[i] = target = 0.0 if target < 0 else 1.0 if target > 1 else target
                if target != origin:
                    shots.append(there := await search.observe(x))
                    level = level and there.cost == here.cost
                    if there.cost < here.cost:
                        here = there
                        break
            rho = options.compression if box[i] > _WIDE else options.fine_compression
            if here is before:
                x[i] = origin
                box[i] *= rho
            else:
                box[i] = min(box[i] / rho, 1.0)
            if levels[i]:
                box[i] = max(box[i], 0.5 / levels[i])
            elif slider:
                slider.measure(i, before, shots)
        return here, level

    def _discrete_shots(self, x: Vector, i: int, r: float) -> list[float]:
        if self.search.problem.categorical[i]:
            return list(self.search.rng.permutation(self._lattice.other_choices(x, i))[:2])
        return [self._lattice.step(x, i, r), self._lattice.step(x, i, -r)]

    async def _follow_trend(self, before: Observation, here: Observation, trend: Trend) -> Observation:
        """Lines 7 to 12 of Fig. 6."""
        trial = np.minimum(np.maximum(here.x + trend.follow(here.x - before.x), 0.0), 1.0)
        if self._lattice.discrete:
            trial = np.where(self.search.problem.categorical, here.x, self.search.problem.snap(trial))
        if trial.tobytes() == here.x.tobytes():
            return here
        if (there := await self.search.observe(trial)).cost < here.cost:
            trend.succeeded(trial - here.x)
            return there
        trend.failed()
        return here

    def _size(self, box: list[float]) -> float:
        """The root mean square of the box's sides, less those that cannot skip a level."""
        if self._lattice.discrete:
            problem = self.search.problem
            sides = zip(box, problem.levels, problem.categorical, strict=True)
            box = [0 if choice or (levels and side * levels <= 1) else side for side, levels, choice in sides]
        return math.hypot(*box) / math.sqrt(len(box))


@optimizer("inertial-shaker", InertialShakerOptions)
async def inertial_shaker(search: Search, options: InertialShakerOptions) -> str:
    """A local random search along each parameter in turn, with steps along the recent trend."""
    shaker = InertialShaker(search, options)
    found = False
    while options.restarts or not found or shaker.starts.beat(math.inf):
        found |= (await shaker.descend(shaker.starts.take_or_draw())).best.ok
    return "converged"
