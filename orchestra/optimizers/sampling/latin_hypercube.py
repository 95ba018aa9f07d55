"""A Latin hypercube, from SciPy."""

from itertools import count, islice

import numpy as np
from pydantic import Field

from orchestra.optimizers.registry import Options, optimizer
from orchestra.optimizers.rules.sweeping import spread_within
from orchestra.optimizers.sampling._streams import MOST_POINTS, evaluate_each
from orchestra.optimizers.search import Search

USUAL_POINTS = 10
"""Per parameter, where there is no budget."""


class HypercubeOptions(Options):
    points: int | None = Field(
        None, ge=1, le=MOST_POINTS, description="how many; by default the run's budget"
    )


@optimizer("latin-hypercube", HypercubeOptions, several_objectives=True)
async def latin_hypercube(search: Search, options: HypercubeOptions) -> str:
    """A sweep with one point in each slice of each range. A larger budget adds another such sweep."""
    from scipy.stats import qmc

    async def sweep(size: int, rng: np.random.Generator) -> None:
        engine, size = qmc.LatinHypercube(search.dimension, rng=rng), min(size, MOST_POINTS)
        # Further hypercubes make up for points that break a rule.
        points = (search.problem.ranges.even(x) for _ in count() for x in engine.random(size))
        await evaluate_each(search, islice(spread_within(search.problem, points, rng), size))

    if options.points or search.budget is None:
        await sweep(options.points or USUAL_POINTS * search.dimension, search.rng)
        return "the sweep is complete"
    # After an edit, the rest of the budget must go to other points than the first part did.
    rng = np.random.default_rng([int(search.rng.integers(2**62)), len(search.history)])
    while True:
        await sweep(max((search.budget or 0) - search.spent, 1), rng)
