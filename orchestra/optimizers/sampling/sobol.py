"""A scrambled Sobol sequence, from SciPy."""

from itertools import islice

from pydantic import Field

from orchestra.optimizers.registry import Options, optimizer
from orchestra.optimizers.rules.sweeping import spread_within
from orchestra.optimizers.sampling._streams import evaluate_each, sobol_sequence
from orchestra.optimizers.search import Search


class SequenceOptions(Options):
    points: int | None = Field(None, ge=1, le=2**30, description="how many; by default as the budget allows")


@optimizer("sobol", SequenceOptions, several_objectives=True)
async def sobol(search: Search, options: SequenceOptions) -> str:
    """A sweep that fills the space evenly at any budget. A larger budget extends it."""
    points = map(search.problem.ranges.even, sobol_sequence(search.dimension, search.rng))
    await evaluate_each(search, islice(spread_within(search.problem, points, search.rng), options.points))
    return "the sweep is complete"
