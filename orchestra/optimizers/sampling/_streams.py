"""What the sampling methods share."""

from collections.abc import Iterable, Iterator

import numpy as np

from orchestra.optimizers.search import Search, Vector

MOST_POINTS = 1_000_000
"""Of a grid or a file. No campaign of simulations comes near it, so more is a slip."""
_BLOCK = 64


async def evaluate_each(search: Search, points: Iterable[Vector]) -> None:
    """Keep the workers busy, and return when all have ended."""
    for x in points:
        while search.pending > search.workers:  # One more, ready for the next free worker.
            await search.next_result()
        search.submit(x)
    while search.pending:
        await search.next_result()


def sobol_sequence(dimension: int, rng: np.random.Generator) -> Iterator[Vector]:
    from scipy.stats import qmc

    engine = qmc.Sobol(dimension, rng=rng)
    while True:
        yield from engine.random(_BLOCK)
