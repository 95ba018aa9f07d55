"""The Reactive Affine Shaker.

Brunato, Battiti and Pasupuleti, "A Memory-Based RASH Optimizer" (2006), Figs. 1 and 2. The rows of `box`
are the paper's vectors b_j, `delta` is Δ, and `expansion` and `compression` are its two values of ρ.

Departures:

- Trial points are clipped to the bounds, so that an optimum on a face can be reached.
- The box does not expand after a step that was longer than a side of the cube.
- A local search ends at once if its first point fails.
- A local search that is behind the record ends once its steps are short; its last digits are of no use.
- The box soon becomes too small to change an integer or a choice, so their neighbours are tried now and
  then, and before a local search ends.
"""

import math
from collections.abc import Iterator

import numpy as np
from pydantic import Field

from orchestra.optimizers.numerics.lattice import Lattice
from orchestra.optimizers.registry import Options, optimizer
from orchestra.optimizers.search import Observation, Search, Vector
from orchestra.optimizers.shakers._starts import Starts

_ROUNDING = 1e-15


class ShakeOptions(Options):
    box: float = Field(0.1, gt=0, le=1, description="half-width of the first box, as a share of each range")
    expansion: float = Field(1.2, gt=1, le=10, description="stretch along a step that improved")
    compression: float = Field(0.8, gt=0, lt=1, description="shrink along a step that failed both ways")
    patience: int = Field(100, ge=1, description="steps without improvement that end a local search")
    abandon: float = Field(
        1e-4, ge=0, le=1, description="size of box at which a local search ends if it is behind the record"
    )


class RashOptions(ShakeOptions):
    restarts: bool = Field(True, description="start again from a random point when a local search ends")


def reshape(box: Vector, delta: Vector, rho: float) -> None:
    """Scale the box, in place, by ρ along Δ: b_j ← (I + (ρ − 1) ΔΔᵀ/‖Δ‖²) b_j."""
    box += box.dot(delta)[:, None] * (delta * ((rho - 1) / delta.dot(delta)))


def _directions(search: Search) -> Iterator[Vector]:
    while True:
        yield from search.rng.uniform(-1, 1, (64, search.dimension))


class AffineShaker:
    """Runs one local search after another, and keeps the record among them."""

    def __init__(self, search: Search, options: ShakeOptions) -> None:
        self.search = search
        self.options = options
        self.starts = Starts(search)
        self.record = math.inf
        self._lattice = Lattice(search.problem)
        self._directions = _directions(search)

    async def descend(self, x: Vector, limit: float = math.inf) -> Observation:
        """Fig. 1: the best point of a local search from x that makes about `limit` evaluations at most."""
        search, options, lattice = self.search, self.options, self._lattice
        last = search.spent + limit
        zeros, ones = np.zeros(search.dimension), np.ones(search.dimension)
        box = options.box * np.eye(search.dimension)
        here = await search.observe(search.problem.snap(x))
        steps = failures = 0
        interval = 10 * len(lattice.discrete)
        while here.ok and search.spent < last:
            steps += 1
            delta = next(self._directions).dot(box)
            length = math.hypot(*delta.tolist())
            if length > _ROUNDING:
                for trial in (here.x + delta, here.x - delta):
                    trial = np.minimum(np.maximum(trial, zeros), ones)
                    if interval:
                        trial = search.problem.snap(trial)
                    if trial.tobytes() != here.x.tobytes():
                        there = await search.observe(trial)
                        if there.cost < here.cost:
                            here, failures = there, -1
                            break
                failures += 1
                # Along a bound, clipped steps can succeed for ever; the box must not outgrow the cube.
                if failures or length < 1:
                    reshape(box, delta, options.compression if failures else options.expansion)
            ended = failures >= options.patience or length <= _ROUNDING
            if not ended and steps % 4 == 0:
                if self.starts.beat(here.cost):
                    break
                ended = self._too_small(box, here)
            if interval and (ended or steps % interval == 0):
                there = await lattice.best_neighbour(search, here)
                if there is not here:
                    here, failures, ended = there, 0, False
                    box = options.box * np.eye(search.dimension)
            if ended:
                break
        self.record = min(self.record, here.cost)
        return here

    def _too_small(self, box: Vector, here: Observation) -> bool:
        if not self._lattice.continuous:
            return bool(np.all(np.abs(box).sum(axis=0) * self.search.problem.levels < 1))
        # Measured as the root mean square of the box's vectors, like the option `box`.
        return here.cost >= self.record and bool(np.vdot(box, box) < len(box) * self.options.abandon**2)


@optimizer("rash", RashOptions)
async def repeated_rash(search: Search, options: RashOptions) -> str:
    """Repeated RASH: a local random search whose box stretches along good steps."""
    shaker = AffineShaker(search, options)
    while options.restarts or shaker.record == math.inf or shaker.starts.beat(math.inf):
        await shaker.descend(shaker.starts.take_or_draw())
    return "converged"
