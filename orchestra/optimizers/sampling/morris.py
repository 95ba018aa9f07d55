"""Morris, "Factorial sampling plans for preliminary computational experiments" (1991).

A trajectory moves each parameter once, by two thirds of its range, on a grid of four levels. An *effect* is
the change of an output over one move, scaled to the whole range. μ* is the mean size of a parameter's effects
(Campolongo, Cariboni and Saltelli, 2007). An effect with a failed end is left out, and counted.

An integer or a stepped parameter moves between its nearest values, and a choice between any two.
"""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
from pydantic import Field

from orchestra.optimizers.registry import Options, optimizer
from orchestra.optimizers.rules.sweeping import allowed, needs_the_whole_box
from orchestra.optimizers.sampling._sensitivity import FEWEST_BLOCKS, Analysis, interval
from orchestra.optimizers.sampling._streams import evaluate_each
from orchestra.optimizers.search import Problem, Search, Vector

USUAL_TRAJECTORIES = 20
MOST_TRAJECTORIES = 1000


class MorrisOptions(Options):
    trajectories: int | None = Field(
        None,
        ge=FEWEST_BLOCKS,
        le=100_000,
        description="each takes one evaluation more than there are parameters;"
        f" by default as the budget allows, or {USUAL_TRAJECTORIES} if there is none",
    )


def blocks(problem: Problem, options: MorrisOptions, rng: np.random.Generator) -> Iterator[Vector]:
    n = problem.dimension
    for _ in range(options.trajectories or MOST_TRAJECTORIES):
        levels, order = rng.integers(4, size=n), rng.permutation(n)
        moved = np.arange(n + 1)[:, None] > order
        ends = np.array([levels, (levels + 2) % 4]) / 3
        for i, count in enumerate(problem.levels):
            if problem.categorical[i]:
                ends[:, i] = rng.choice(count, 2, replace=False) / (count - 1)
            elif count:
                ends[:, i] = np.rint(ends[:, i] * (count - 1)) / (count - 1)
        yield np.where(moved, ends[1], ends[0])


def place(problem: Problem, shares: Vector) -> Vector:
    """The same point that a grid of four levels has."""
    return problem.ranges.rounded(problem.ranges.even(shares))


def indices(points: Vector, values: Vector, categorical: Sequence[bool] = ()) -> list[dict[str, Any]]:
    moves, changes, rows = np.diff(points, axis=1), np.diff(values, axis=1), []
    for i in range(points.shape[2]):
        own = moves[:, :, i] != 0
        steps = moves[:, :, i][own]
        effects = changes[own] / (np.sign(steps) if categorical and categorical[i] else steps)
        known = effects[~np.isnan(effects)]
        row: dict[str, Any] = dict.fromkeys(("mu_star", "mu_star_interval", "mu", "sigma"))
        if len(known) >= FEWEST_BLOCKS:
            (ends,) = interval(np.mean, abs(known))
            row = {
                "mu_star": abs(known).mean(),
                "mu_star_interval": ends,
                "mu": known.mean(),
                "sigma": known.std(ddof=1),
            }
        rows.append(row | {"samples": len(known), "failed": len(effects) - len(known)})
    return rows


def _size(problem: Problem, options: MorrisOptions) -> tuple[int, str]:
    each, number = problem.dimension + 1, options.trajectories
    if number is None:
        return (
            FEWEST_BLOCKS * each,
            f"trajectories of {each} points each, and at least {FEWEST_BLOCKS} of them",
        )
    return number * each, f"{number:,} trajectories of {each} points each"


@optimizer(
    "morris",
    MorrisOptions,
    refuses=needs_the_whole_box,
    size=_size,
    analysis=Analysis(blocks, place, indices),
    several_objectives=True,
)
async def morris(search: Search, options: MorrisOptions) -> str:
    """Screening: how much each parameter moves each output, from few simulations."""
    most = USUAL_TRAJECTORIES if search.budget is None and not options.trajectories else None
    points = (x for block in islice(blocks(search.problem, options, search.rng), most) for x in block)
    await evaluate_each(search, allowed(search.problem, (place(search.problem, x) for x in points)))
    return "every trajectory is complete"
