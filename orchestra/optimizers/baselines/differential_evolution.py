"""Differential evolution with binomial crossover, after Price, Storn and Lampinen.

`population` is NP, `mutation` is F and `crossover` is CR. Their defaults are those of the comparison in
Brunato and Battiti, "CoRSO" (2016). A generation is evaluated side by side.

A coordinate that leaves its range is drawn again between its parent's value and the bound that it crossed.
"""

from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from orchestra.optimizers.baselines._population import Population
from orchestra.optimizers.registry import Options, optimizer
from orchestra.optimizers.search import Search, Vector


class EvolutionOptions(Options):
    population: int | None = Field(
        None, ge=4, le=100_000, description="members; by default ten per parameter and at least 40"
    )
    mutation: float = Field(0.8, gt=0, le=2, description="weight of the difference between two members")
    crossover: float = Field(0.9, ge=0, le=1, description="chance that a coordinate comes from the mutant")
    base: Literal["best", "random"] = Field("best", description="the member that differences are added to")
    restarts: bool = Field(True, description="draw a new population when this one has converged")


def partners(rng: np.random.Generator, size: int) -> NDArray[np.int64]:
    """Three rows of indices. In column i they differ from each other and from i."""
    a, b, c = (rng.random((3, size)) * [[size - 1], [size - 2], [size - 3]]).astype(np.int64)
    b += b >= a
    c += c >= np.minimum(a, b)
    c += c >= np.maximum(a, b)
    return np.asarray((np.arange(1, size + 1) + np.array([a, b, c])) % size)


def breed(rng: np.random.Generator, population: Population, options: EvolutionOptions) -> Vector:
    """One trial point per member."""
    x = population.points
    size, dimension = x.shape
    r0, r1, r2 = partners(rng, size)
    base = x[population.costs.argmin()] if options.base == "best" else x[r0]
    mutants = base + options.mutation * (x[r1] - x[r2])
    crossed = rng.random(x.shape) < options.crossover
    crossed[np.arange(size), rng.integers(dimension, size=size)] = True
    trials = np.where(crossed, mutants, x)
    bounded = trials.clip(0, 1)
    return np.where(bounded == trials, trials, x + rng.random(x.shape) * (bounded - x))


@optimizer("differential-evolution", EvolutionOptions)
async def differential_evolution(search: Search, options: EvolutionOptions) -> str:
    """Differential evolution: a population that steps by the differences between its members."""
    size = options.population or max(10 * search.dimension, 40)
    population = await Population.draw(search, size, first=True)
    while True:
        while not population.exhausted(restarts=options.restarts):
            await population.select(search, breed(search.rng, population, options))
        if not options.restarts:
            return "converged"
        population = await Population.draw(search, size, first=False)
