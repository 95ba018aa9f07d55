"""CMA-ES from the `cma` package, restarted with a doubled population (IPOP)."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
from pydantic import Field

from orchestra.optimizers.bridged.ask_tell import run_ask_tell
from orchestra.optimizers.member import Member, Proposal
from orchestra.optimizers.numerics.history import first_step
from orchestra.optimizers.registry import Options, optimizer
from orchestra.optimizers.search import Observation, Search, Vector

MOST_DOUBLINGS = 6


class CmaOptions(Options):
    step: float = Field(0.2, gt=0, le=1, description="first standard deviation, as a share of each range")
    population: int | None = Field(
        None,
        ge=4,
        description="points per generation; by default 4 + 3 ln(parameters), or the workers if more",
    )
    restarts: bool = Field(True, description="start again, with twice the population, when a search ends")


def fitness(generation: list[Observation]) -> list[float]:
    """Moderate numbers in the order of the costs. Values stay values, for CMA-ES's stopping rules."""
    worst = max((seen.cost for seen in generation if seen.feasible), default=None)
    if worst is None:
        return [min(seen.violation, 1e100) for seen in generation]
    others = sorted(seen.cost for seen in generation if not seen.feasible)
    return [
        seen.cost if seen.feasible else worst + (1 + abs(worst)) * (1 + others.index(seen.cost))
        for seen in generation
    ]


class Strategy(Member):
    name = "cma-es"

    def __init__(self, search: Search, x: Vector, step: float, population: int) -> None:
        import cma

        self.dimension = search.dimension
        # pycma does not support one dimension, so a second one is added that nothing depends on.
        levels = [*search.problem.levels, 0][: max(2, search.dimension)]
        settings = {
            "bounds": [0, 1],
            "popsize": population,
            # Its own rules for integers, and for the step in 300 dimensions, use numpy's global state.
            "minstd": [0.2 / n if n else 0 for n in levels],
            "AdaptSigma": cma.sigma_adaptation.CMAAdaptSigmaCSA,
            "randn": lambda *shape: search.rng.standard_normal(shape),
            "seed": math.nan,
            "tolfun": 0,  # An absolute tolerance would stop at once on an objective in picofarads.
            "tolfunhist": 0,
            "tolfunrel": 1e-13,
            "tolflatfitness": 3,
            "verbose": -10,
            "verb_log": 0,
            "verb_disp": 0,
        }
        self.strategy = cma.CMAEvolutionStrategy([*x, 0.5][: len(levels)], step, settings)
        self.points: list[Vector] = []
        self.results: list[Observation] = []
        self._asked = 0
        self.patience = 30 + 100 * search.dimension // population
        self.record, self.quiet = math.inf, 0

    def ask(self) -> Proposal | None:
        if len(self.results) == len(self.points) and not self.finished:
            self._next_generation()
        if self._asked == len(self.points):
            return None
        self._asked += 1
        return Proposal(self.points[self._asked - 1][: self.dimension].clip(0, 1))

    def _next_generation(self) -> None:
        if self.results:
            self.strategy.tell(self.points, fitness(self.results))
            best = min(seen.cost for seen in self.results)
            self.record, self.quiet = (best, 0) if best < self.record else (self.record, self.quiet + 1)
            if self.record == math.inf or self.quiet > self.patience or self.strategy.stop():
                self.finished = True
                return
        self.points, self.results, self._asked = self.strategy.ask(), [], 0

    def tell(self, note: None, observation: Observation) -> None:
        self.results.append(observation)


@optimizer("cma-es", CmaOptions)
async def cma_es(search: Search, options: CmaOptions) -> str:
    """CMA-ES (pycma): a robust evolution strategy for rugged problems and larger budgets."""
    population = options.population or max(4 + int(3 * np.log(max(2, search.dimension))), search.workers)
    x, doublings = search.first_point(), 0
    step = options.step if "step" in options.model_fields_set else first_step(search, options.step)
    while True:
        create = partial(Strategy, search, x, step, population << doublings)
        await run_ask_tell(search, create, generational=True)
        if not options.restarts:
            return "converged"
        x, step, doublings = search.random_point(), options.step, min(doublings + 1, MOST_DOUBLINGS)
