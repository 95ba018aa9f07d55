"""Sobol's indices, by the design and estimators of Saltelli et al., "Variance based sensitivity analysis of
model output" (2010), Table 2, (b) and (f).

A block is a point A, a point B, and A with each parameter in turn taken from B. SciPy's `sobol_indices` has
the same estimators, but takes only a power of two of blocks, which a budget or a failure rarely leaves. A
block with a failure is left out for the parameters that it concerns, and counted.
"""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
from pydantic import Field

from orchestra.optimizers.registry import Options, optimizer
from orchestra.optimizers.rules.sweeping import allowed, needs_the_whole_box
from orchestra.optimizers.sampling._sensitivity import FEWEST_BLOCKS, Analysis, interval
from orchestra.optimizers.sampling._streams import evaluate_each, sobol_sequence
from orchestra.optimizers.search import Problem, Search, Vector

USUAL_SAMPLES = 256
MOST_SAMPLES = 65_536
_ROUNDING = 1e-14


class IndicesOptions(Options):
    samples: int | None = Field(
        None,
        ge=FEWEST_BLOCKS,
        le=MOST_SAMPLES,
        description="each takes two evaluations more than there are parameters;"
        f" by default as the budget allows, or {USUAL_SAMPLES} if there is none",
    )


def blocks(problem: Problem, options: IndicesOptions, rng: np.random.Generator) -> Iterator[Vector]:
    n = problem.dimension
    for pair in islice(sobol_sequence(2 * n, rng), options.samples or MOST_SAMPLES):
        a, b = pair[:n], pair[n:]
        yield np.vstack([a, b, np.where(np.eye(n, dtype=bool), b, a)])


def _first_and_total(a: Vector, b: Vector, mixed: Vector, axis: int = -1) -> Vector:
    both = np.concatenate([a, b], axis)
    first = ((b - both.mean(axis, keepdims=True)) * (mixed - a)).mean(axis)
    return np.asarray(np.stack([first, ((a - mixed) ** 2).mean(axis) / 2]) / both.var(axis))


def indices(points: Vector, values: Vector, categorical: Sequence[bool] = ()) -> list[dict[str, Any]]:
    values, rows = values / (np.nanmax(abs(values), initial=0) or 1), []
    for i in range(points.shape[2]):
        columns = values[:, [0, 1, 2 + i]]
        known = columns[~np.isnan(columns).any(axis=1)]
        row: dict[str, Any] = dict.fromkeys(("first", "first_interval", "total", "total_interval"))
        if len(known) >= FEWEST_BLOCKS and np.ptp(known[:, :2]) > _ROUNDING:
            (first, total), ends = _first_and_total(*known.T), interval(_first_and_total, *known.T)
            row = {"first": first, "first_interval": ends[0], "total": total, "total_interval": ends[1]}
        rows.append(row | {"samples": len(known), "failed": len(columns) - len(known)})
    return rows


def _size(problem: Problem, options: IndicesOptions) -> tuple[int, str]:
    each, number = problem.dimension + 2, options.samples
    if number is None:
        return FEWEST_BLOCKS * each, f"samples of {each} points each, and at least {FEWEST_BLOCKS} of them"
    return number * each, f"{number:,} samples of {each} points each"


@optimizer(
    "sobol-indices",
    IndicesOptions,
    refuses=needs_the_whole_box,
    size=_size,
    analysis=Analysis(blocks, lambda problem, shares: problem.ranges.even(shares), indices),
    several_objectives=True,
)
async def sobol_indices(search: Search, options: IndicesOptions) -> str:
    """The share of each output's variance that each parameter causes, alone and with others."""
    most = USUAL_SAMPLES if search.budget is None and not options.samples else None
    points = (x for block in islice(blocks(search.problem, options, search.rng), most) for x in block)
    await evaluate_each(search, allowed(search.problem, map(search.problem.ranges.even, points)))
    return "every sample is complete"
