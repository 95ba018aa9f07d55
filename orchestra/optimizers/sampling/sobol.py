"""A scrambled Sobol sequence, from SciPy."""

from itertools import islice

from pydantic import Field

from orchestra.optimizers.registry import Options, optimizer
from orchestra.optimizers.sampling._streams import evaluate_each, sobol_sequence
from orchestra.optimizers.search import Search


class SequenceOptions(Options):
    points: int | None = Field(None, ge=1, le=2**30, description="how many; by default as the budget allows")


@optimizer("sobol", SequenceOptions, several_objectives=True)
async def sobol(search: Search, options: SequenceOptions) -> str:
    """A sweep that fills the space evenly at any budget. A larger budget extends it."""
    points = islice(sobol_sequence(search.dimension, search.rng), options.points)
    await evaluate_each(search, map(search.problem.ranges.even, points))
    return "the sweep is complete"
