"""The Reactive Affine Shaker.

Brunato, Battiti and Pasupuleti, "A Memory-Based RASH Optimizer" (2006), Figs. 1 and 2. The rows of `box`
are the paper's vectors b_j, `delta` is Δ, and `expansion` and `compression` are its two values of ρ.

Departure: trial points are clipped to the bounds, so that an optimum on a face can be reached.
"""

import numpy as np
from pydantic import Field

from orchestra.optimizers.registry import Options, optimizer
from orchestra.optimizers.search import Search, Vector


class RashOptions(Options):
    box: float = Field(0.1, gt=0, le=1, description="half-width of the first box, as a share of each range")
    expansion: float = Field(1.2, gt=1, description="stretch along a step that improved")
    compression: float = Field(0.8, gt=0, lt=1, description="shrink along a step that failed both ways")
    patience: int = Field(100, ge=1, description="steps without improvement that end a local search")
    restarts: bool = Field(True, description="start again from a random point when a local search ends")


def reshape(box: Vector, delta: Vector, rho: float) -> Vector:
    """Scale the box by ρ along Δ: b_j ← (I + (ρ − 1) ΔΔᵀ/‖Δ‖²) b_j."""
    return box + np.outer(box @ delta, delta * ((rho - 1) / (delta @ delta)))


async def local_search(search: Search, x: Vector, options: RashOptions) -> tuple[Vector, float]:
    """Fig. 1: descend from x, and return the last point and its cost."""
    box = options.box * np.eye(search.dimension)
    cost = await search.evaluate(x)
    failures = 0
    while failures < options.patience:
        delta = search.rng.uniform(-1, 1, search.dimension) @ box
        if delta @ delta < 1e-30:
            break
        for trial in (x + delta, x - delta):
            trial = trial.clip(0, 1)
            if (trial_cost := await search.evaluate(trial)) < cost:
                x, cost, failures = trial, trial_cost, 0
                box = reshape(box, delta, options.expansion)
                break
        else:
            failures += 1
            box = reshape(box, delta, options.compression)
    return x, cost


@optimizer("rash", RashOptions)
async def repeated_rash(search: Search, options: RashOptions) -> str:
    """Repeated RASH: a local random search whose box stretches along good steps."""
    await local_search(search, search.first_point(), options)
    while options.restarts:
        await local_search(search, search.random_point(), options)
    return "converged"
