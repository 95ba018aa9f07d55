"""Uniform random search."""

from itertools import count

from orchestra.optimizers.registry import Options, optimizer
from orchestra.optimizers.rules.sweeping import spread_within
from orchestra.optimizers.sampling._streams import evaluate_each
from orchestra.optimizers.search import Search


@optimizer("random", several_objectives=True)
async def random_search(search: Search, options: Options) -> None:
    """Uniform random points: a baseline, and a way to survey the space."""
    points = (x for _ in count() for x in search.rng.random((64, search.dimension)))
    await evaluate_each(search, spread_within(search.problem, points, search.rng))
