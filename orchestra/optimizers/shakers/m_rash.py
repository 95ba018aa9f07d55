"""M-RASH: a model of where local searches end up chooses where the next one starts.

Brunato, Battiti and Pasupuleti, "A Memory-Based RASH Optimizer" (2006), Fig. 5. `initial` is n, `kernel`
is K and `model` is g.

Departures:

- The model is fitted to the ranks of the outcomes. That keeps one huge value from flattening the rest, and
  gives infeasible and failed outcomes a place.
- The search of the model is short, and half of it begins at the best starts so far. A local linear model
  has its true minimum far out along a slope, where no data support it.
- Proposals take turns with K and with a narrower kernel, which resolves the cluster around the best starts.
- A proposal that has been tried already is moved at random; otherwise the model would repeat it for ever.
- The model forgets old, poor outcomes, so that its cost does not grow with the campaign.
"""

import itertools
from collections.abc import Callable

import numpy as np
from pydantic import Field

from orchestra.optimizers.registry import optimizer
from orchestra.optimizers.search import Search, Vector
from orchestra.optimizers.shakers.rash import AffineShaker, ShakeOptions
from orchestra.optimizers.shakers.regression import LocalRegression

_INITIAL_EVALUATIONS = 50
_MEMORY = 300
_SEARCHERS, _STEPS, _MODEL_BOX = 8, 6, 0.04
_NARROWING = (1.0, 0.3)


class MemoryOptions(ShakeOptions):
    # Smaller than RASH's: the model has something to learn only if a search ends near where it began.
    box: float = Field(0.01, gt=0, le=1, description="half-width of the first box, as a share of each range")
    initial: int = Field(
        2, ge=1, le=_MEMORY, description="short local searches from random points that seed the model"
    )
    kernel: float | None = Field(
        None, ge=1e-6, description="squared width of the model's kernel; by default parameters² / 1000"
    )
    exploration: float = Field(
        0, ge=0, le=100, description="standard deviations subtracted from the predicted mean"
    )


class Memory:
    """Samples of L_f, Equation (3): where local searches started, and the cost at which each ended."""

    def __init__(self, dimension: int) -> None:
        self.starts = np.empty((0, dimension))
        self.costs = np.empty(0)

    def add(self, start: Vector, cost: float) -> None:
        self.starts, self.costs = np.vstack([self.starts, start]), np.append(self.costs, cost)
        if len(self.costs) > _MEMORY:
            worst = self.costs[: _MEMORY // 2].argmax()
            self.starts, self.costs = np.delete(self.starts, worst, axis=0), np.delete(self.costs, worst)

    def scores(self) -> Vector:
        """The ranks of the costs, equal for equal costs, with mean 0 and variance 1."""
        ordered = np.sort(self.costs)
        ranks = ordered.searchsorted(self.costs, "left") + ordered.searchsorted(self.costs, "right")
        return np.asarray((ranks - ranks.mean()) / (ranks.std() or 1))

    def has_tried(self, x: Vector, box: float) -> bool:
        """Whether two searches have started within a tenth of the first box; one may have been unlucky."""
        return bool(np.count_nonzero(np.abs(self.starts - x).max(axis=1) < box / 10) >= 2)


def shake_model(model: Callable[[Vector], Vector], x: Vector, draws: Vector, options: ShakeOptions) -> Vector:
    """Repeated RASH on a model, from every row of x in step, since one query costs as much as many."""
    count, dimension = x.shape
    boxes = np.tile(_MODEL_BOX * np.eye(dimension), (count, 1, 1))
    values = model(x)
    for draw in draws:
        delta = (draw[:, None, :] @ boxes)[:, 0]
        points = np.concatenate([x, x + delta, x - delta]).clip(0, 1)
        found = np.concatenate([values, model(points[count:])])
        shot = found.reshape(3, count).argmin(axis=0)
        chosen = shot * count + np.arange(count)
        x, values = points[chosen], found[chosen]
        rho = np.where(shot, options.expansion, options.compression)
        scaled = delta * ((rho - 1) / ((delta * delta).sum(axis=1) + 1e-300))[:, None]
        boxes += (boxes @ delta[:, :, None]) * scaled[:, None, :]
    return np.asarray(x[values.argmin()])


def propose(memory: Memory, width: float, seed: int, options: MemoryOptions) -> Vector:
    """Line 7: a promising start."""
    rng = np.random.default_rng(seed)
    model = LocalRegression(memory.starts, memory.scores(), width)

    def lower_bound(queries: Vector) -> Vector:
        mean, variance = model.predict(queries)
        return mean - options.exploration * np.sqrt(np.maximum(variance, 0))

    origins = rng.random((_SEARCHERS, memory.starts.shape[1]))
    best = memory.costs.argsort(kind="stable")[: _SEARCHERS // 2]
    origins[: len(best)] = memory.starts[best]
    draws = rng.uniform(-1, 1, (_STEPS, *origins.shape))
    x = shake_model(lower_bound if options.exploration else model.mean, origins, draws, options)
    if memory.has_tried(x, options.box):
        reach = options.box ** rng.random()  # From the first box to the whole cube, evenly in the logarithm.
        x = rng.uniform(np.maximum(x - reach, 0), np.minimum(x + reach, 1))
    return x


@optimizer("m-rash", MemoryOptions)
async def m_rash(search: Search, options: MemoryOptions) -> None:
    """RASH, restarted where a model of its earlier local searches expects the best outcome."""
    shaker, memory = AffineShaker(search, options), Memory(search.dimension)
    kernel = options.kernel or search.dimension**2 / 1000
    for narrowing in itertools.cycle(_NARROWING):
        if (x := shaker.starts.take()) is not None:
            outcome = await shaker.descend(x)
        elif len(memory.costs) < options.initial or memory.costs.min() == np.inf:
            x = search.random_point()
            outcome = await shaker.descend(x, _INITIAL_EVALUATIONS)
        else:
            seed = int(search.rng.integers(2**63))
            x = await search.compute(propose, memory, kernel * narrowing, seed, options)
            outcome = await shaker.descend(x)
        memory.add(x, outcome.cost)
