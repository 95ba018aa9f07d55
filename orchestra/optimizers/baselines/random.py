"""Uniform random search."""

from orchestra.optimizers.registry import Options, optimizer
from orchestra.optimizers.search import Search


@optimizer("random")
async def random_search(search: Search, options: Options) -> None:
    """Uniform random points: a baseline, and a way to survey the space."""
    while True:
        while search.pending < search.workers:
            search.submit(search.random_point())
        await search.next_result()
