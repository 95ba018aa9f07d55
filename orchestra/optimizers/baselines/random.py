"""Uniform random search."""

from orchestra.optimizers.registry import Options, optimizer
from orchestra.optimizers.search import Search


@optimizer("random", several_objectives=True)
async def random_search(search: Search, options: Options) -> None:
    """Uniform random points: a baseline, and a way to survey the space."""
    while True:
        for x in search.rng.random((64, search.dimension)):
            while search.pending > search.workers:  # One more, ready for the next free worker.
                await search.next_result()
            search.submit(x)
