"""What the derivative-based methods share: the current point, its gradient, and what to do when stuck.

A method is a `Descent`: it takes steps until one fails. `repeat` then tries finer differences, new
multipliers and neighbouring levels of the discrete coordinates, and at last a new start.
"""

from __future__ import annotations

import math
from collections.abc import Awaitable, Callable

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from orchestra.optimizers.derivatives.differences import Differences, first_success, outputs
from orchestra.optimizers.derivatives.merit import Merit
from orchestra.optimizers.numerics.lattice import Lattice
from orchestra.optimizers.registry import Options
from orchestra.optimizers.search import Observation, Problem, Search, Vector

SHORTEST_STEP = 1e-11
CRAWL = 1e-6
"""A move shorter than this is no reason to keep a local search alive."""
IDLE_UPDATES = 6
"""Updates of the multipliers that may pass without a longer move before the walk ends."""


class DescentOptions(Options):
    step: float = Field(0.1, gt=0, le=1, description="length of the first step, as a share of each range")
    difference_step: float | None = Field(
        None,
        ge=1e-12,
        le=0.25,
        description="for finite differences, as a share of each range; by default it suits the noise",
    )
    restarts: bool = Field(True, description="start again from a random point when a local search ends")


def needs_a_continuous_parameter(problem: Problem, options: Options) -> str | None:
    if all(problem.levels):
        return "derivatives need a continuous parameter, and all are integers, steps or choices; use auto"
    return None


class Walk:
    """One local search. Discrete coordinates stay as they are during a descent."""

    def __init__(self, search: Search, here: Observation, options: DescentOptions) -> None:
        self.search = search
        self.here = here
        self.first_step = options.step
        self.differences = Differences(search, options.difference_step)
        self.merit = Merit(search.problem)
        self.jacobian = np.zeros((len(outputs(here)), search.dimension))
        self.s = np.zeros(search.dimension)
        """The last step."""
        self.y = np.zeros(search.dimension)
        """The change of the merit's gradient over it."""
        self.y_unknown = np.zeros(search.dimension)
        """The part of y that `known_curvature` does not explain."""
        self._steps = 0
        self._continuous = np.array(search.problem.levels) == 0
        self._stage = (0, math.inf)
        self._idle_updates = 0
        self._visited: set[bytes] = set()

    @property
    def g(self) -> Vector:
        """The merit's gradient."""
        return self.merit.weights(self.here) @ self.jacobian

    @property
    def free(self) -> NDArray[np.bool_]:
        """The continuous coordinates, less those that the gradient presses against a bound."""
        x, g = self.here.x, self.g
        return np.asarray(self._continuous & ~((x <= 0) & (g > 0)) & ~((x >= 1) & (g < 0)))

    @property
    def downhill(self) -> Vector:
        """The direction of steepest descent within the bounds."""
        return -self.g * self.free

    @property
    def resolution(self) -> float:
        """The shortest step that the gradient is accurate enough to guide."""
        if self.differences.suffices(self.here):
            return SHORTEST_STEP
        return max(SHORTEST_STEP, self.differences.step * (1e-3 if self.differences.central else 0.1))

    def known_curvature(self) -> Vector:
        return self.merit.known_curvature(self.here, self.jacobian)

    async def hessian(self) -> Vector:
        """The merit's, by finite differences."""
        return (
            await self.differences.hessian(self.here, self.merit.weights(self.here)) + self.known_curvature()
        )

    async def differentiate(self) -> None:
        self.jacobian = await self.differences.jacobian(self.here)

    async def move_to(self, there: Observation, ends_stage: bool = False) -> None:
        x, g, jacobian = self.here.x, self.g, self.jacobian
        self.here = there
        await self.differentiate()
        self.s, self.y = there.x - x, self.g - g
        self.y_unknown = self.merit.weights(there) @ (self.jacobian - jacobian)
        self._steps += 1
        if np.abs(self.s).max() > CRAWL:
            self._idle_updates = 0
        began, slope = self._stage
        flattened = np.linalg.norm(self.downhill) < 0.1 * slope
        if there.constraints and (
            ends_stage or flattened or self._steps - began >= max(4, self.search.dimension)
        ):
            await self._next_stage()

    async def _next_stage(self) -> float:
        await self.restore(self.here, self.jacobian)
        distance = self.merit.update(self.here, self.jacobian)
        self._stage = self._steps, float(np.linalg.norm(self.downhill))
        return distance

    async def restore(self, seen: Observation, jacobian: Vector) -> Observation:
        """Evaluate a feasible point nearby, since the walk itself nears a boundary from the outside."""
        normals = jacobian[self.merit.split :]
        for overshoot in (0.1, 0.3, 1.0):
            if seen.feasible or not seen.ok:
                break
            c = np.array(seen.constraints)
            x, near, free = seen.x, c > 0, self._continuous.copy()
            for _ in range(3):  # Each pass takes in the constraints and bounds that the last one crossed.
                wanted = -c - overshoot * c.max() - 1e-14
                x = seen.x + np.linalg.lstsq(normals[near] * free, wanted[near], rcond=None)[0] * free
                near |= c + normals @ (x - seen.x) > 0
                free &= ~((x < 0) & (seen.x <= 0) | (x > 1) & (seen.x >= 1))
            if not 0 < np.abs(x - seen.x).max() < 0.25:
                break
            seen = await self.search.observe(x.clip(0, 1))
        return seen

    async def recover(self) -> bool:
        """After a failed step, change something that may let the descent go on. Says whether anything did."""
        if await self.differences.refine(self.here):
            await self.differentiate()
            return True
        if self.here.constraints and self._idle_updates < IDLE_UPDATES:
            self._idle_updates += 1
            return await self._next_stage() > self.resolution
        return False

    async def change_level(self) -> bool:
        """Move to the best neighbour in one discrete coordinate, if it is better and new."""
        problem = self.search.problem

        def levels(x: Vector) -> bytes:
            return bytes(problem.snap(x)[~self._continuous].tobytes())

        self._visited.add(levels(self.here.x))
        neighbours = Lattice(problem).neighbours(problem.snap(self.here.x))
        points = [x for x in neighbours if levels(x) not in self._visited]
        best = min(await self.search.observe_all(points), key=self.merit, default=self.here)
        if self.merit(best) >= self.merit(self.here):
            return False
        self.here, self._idle_updates = best, 0
        await self.differentiate()
        return True


Descent = Callable[[Walk], Awaitable[None]]


async def local_search(search: Search, x: Vector, options: DescentOptions, descend: Descent) -> Observation:
    walk = Walk(search, await first_success(search, search.problem.snap(x)), options)
    await walk.differentiate()
    walk.merit.rescale(walk.here, walk.jacobian)
    while True:
        x = walk.here.x
        await descend(walk)
        # A descent that got somewhere starts afresh, since what it had learned may have gone stale.
        progressed = np.abs(walk.here.x - x).max() > CRAWL
        if not (await walk.change_level() or await walk.recover() or progressed):
            return walk.here


async def repeat(search: Search, options: DescentOptions, descend: Descent) -> str:
    await local_search(search, search.first_point(), options, descend)
    while options.restarts:
        await local_search(search, search.random_point(), options, descend)
    return "converged"
