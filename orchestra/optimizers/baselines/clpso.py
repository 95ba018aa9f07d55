"""The Comprehensive Learning Particle Swarm Optimizer of Liang, Qin, Suganthan and Baskar (2006).

Each coordinate of a particle is drawn to the personal best of an exemplar: its own, or with probability
Pc the winner of a tournament. `acceleration` is c and `refresh` is the refreshing gap m. The inertia w
falls from 0.9 to 0.4 over the budget. The swarm's size is that of Brunato and Battiti, "CoRSO" (2016).

Departures: the whole swarm moves at once, so that it is evaluated side by side; and a particle stops at
a bound instead of flying on unevaluated, so that an optimum on a face can be reached.
"""

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from orchestra.optimizers.baselines._population import Population
from orchestra.optimizers.registry import Options, optimizer
from orchestra.optimizers.search import Search, Vector

_TOP_SPEED = 0.2
_HORIZON = 5000
"""Evaluations per parameter over which the inertia falls, when the budget is not a number of evaluations."""


class SwarmOptions(Options):
    population: int | None = Field(
        None, ge=3, le=100_000, description="particles; by default 10, or 40 above ten parameters"
    )
    acceleration: float = Field(1.49445, gt=0, le=4, description="pull toward the exemplars")
    refresh: int = Field(7, ge=1, description="moves without improvement before a particle changes exemplars")
    restarts: bool = Field(True, description="draw a new swarm when this one has converged")


def learning_probabilities(size: int) -> Vector:
    """Pc, from 0.05 for the first particle to 0.5 for the last."""
    return np.asarray(0.05 + 0.45 * np.expm1(np.linspace(0, 10, size)) / np.expm1(10))


def choose_exemplars(
    rng: np.random.Generator, particles: NDArray[np.intp], costs: Vector, pc: Vector, dimension: int
) -> NDArray[np.intp]:
    """For each of `particles` and each coordinate, whose best it follows. At least one is another's."""
    size, own = len(costs), particles[:, None]
    draws = rng.random((3, len(particles), dimension))
    a, b = (own + 1 + (draws[:2] * (size - 1)).astype(np.intp)) % size
    learns = draws[2] <= np.maximum(pc[own], draws[2].min(axis=1, keepdims=True))
    return np.where(learns, np.where(costs[a] < costs[b], a, b), own)


async def fly(search: Search, bests: Population, options: SwarmOptions) -> None:
    """Move one swarm until it has converged."""
    rng, x = search.rng, bests.points.copy()
    size, dimension = x.shape
    pc, coordinates = learning_probabilities(size), np.arange(dimension)
    velocity = rng.uniform(-_TOP_SPEED, _TOP_SPEED, x.shape)
    exemplars = choose_exemplars(rng, np.arange(size), bests.costs, pc, dimension)
    failures = np.zeros(size, dtype=np.int64)
    while not bests.exhausted(restarts=options.restarts):
        inertia = 0.9 - 0.5 * min(search.spent / (search.budget or _HORIZON * dimension), 1)
        pull = options.acceleration * rng.random(x.shape) * (bests.points[exemplars, coordinates] - x)
        velocity = (inertia * velocity + pull).clip(-_TOP_SPEED, _TOP_SPEED)
        x = (x + velocity).clip(0, 1)
        failures += ~await bests.select(search, x)
        if len(stale := (failures >= options.refresh).nonzero()[0]):
            exemplars[stale] = choose_exemplars(rng, stale, bests.costs, pc, dimension)
            failures[stale] = 0


@optimizer("clpso", SwarmOptions)
async def clpso(search: Search, options: SwarmOptions) -> str:
    """Comprehensive learning particle swarm: each coordinate follows a different particle's best."""
    size = options.population or (10 if search.dimension <= 10 else 40)
    await fly(search, await Population.draw(search, size, first=True), options)
    while options.restarts:
        await fly(search, await Population.draw(search, size, first=False), options)
    return "converged"
