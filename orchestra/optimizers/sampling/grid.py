"""Every combination of some values of each parameter."""

import itertools
import math
from collections.abc import Iterator
from typing import Annotated

import numpy as np
from pydantic import Field

from orchestra.optimizers.numerics.lattice import Lattice
from orchestra.optimizers.registry import Options, optimizer
from orchestra.optimizers.rules.sweeping import allowed, size_within
from orchestra.optimizers.sampling._streams import MOST_POINTS, evaluate_each
from orchestra.optimizers.search import Problem, Search, Vector
from orchestra.wording import count, suggest

USUAL_LEVELS = 5

Levels = Annotated[int, Field(ge=1, strict=True)]


class GridOptions(Options):
    levels: Levels | dict[str, Levels] = Field(
        USUAL_LEVELS,
        description="values of each range, from end to end, or a table of such numbers by parameter;"
        " 1 holds it at its start; every choice is taken",
    )


def _counts(problem: Problem, options: GridOptions) -> list[int]:
    counts = []
    for name, levels, categorical in zip(
        problem.ranges.names, problem.levels, problem.categorical, strict=True
    ):
        wanted = (
            options.levels.get(name, USUAL_LEVELS) if isinstance(options.levels, dict) else options.levels
        )
        is_held = wanted == 1 and isinstance(options.levels, dict)
        counts.append(1 if is_held else levels if categorical else min(wanted, levels or wanted))
    return counts


def _axes(problem: Problem, options: GridOptions) -> list[list[float]]:
    """The coordinates that each parameter takes. On a log scale, whole numbers may fall together."""
    ranges, axes = problem.ranges, []
    for i, (wanted, levels) in enumerate(zip(_counts(problem, options), problem.levels, strict=True)):
        if wanted == 1:
            axes.append([float(ranges.start[i])])
        elif wanted == levels:
            axes.append(Lattice(problem).axis(i))
        else:
            axes.append(ranges.steps(i, wanted))
    return axes


def _refuses(problem: Problem, options: GridOptions) -> str | None:
    names = problem.ranges.names
    for name in options.levels.keys() - set(names) if isinstance(options.levels, dict) else ():
        return f"levels has {name!r}, which is no free parameter; {suggest(name, names)}"
    if (size := math.prod(_counts(problem, options))) > MOST_POINTS:
        shown = f"{size:,}" if size < 10**15 else f"about 1e{round(math.log10(size))}"
        return f'it would have {shown} points, and the limit is {MOST_POINTS:,}; lower levels, or use "sobol"'
    return None


def _size(problem: Problem, options: GridOptions) -> tuple[int, str]:
    counts = [len(axis) for axis in _axes(problem, options)]
    factors = f" ({' × '.join(str(n) for n in counts if n > 1)})" * (sum(n > 1 for n in counts) > 1)
    phrase = f"a grid of {count(math.prod(counts), 'point')}{factors}"
    return size_within(problem, _points(problem, options), math.prod(counts), phrase)


def _points(problem: Problem, options: GridOptions) -> Iterator[Vector]:
    return (problem.ranges.rounded(np.array(x)) for x in itertools.product(*_axes(problem, options)))


@optimizer("grid", GridOptions, refuses=_refuses, size=_size, several_objectives=True)
async def grid(search: Search, options: GridOptions) -> str:
    """A sweep over every combination of evenly spaced values."""
    await evaluate_each(search, allowed(search.problem, _points(search.problem, options)))
    return "the grid is complete"
