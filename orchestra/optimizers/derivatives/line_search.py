"""The line search of all the methods, with the slides' two Armijo-Goldstein conditions:

    1. f(x + λp) ≤ f(x) + αλ∇f(x)ᵀp     the decrease is sufficient
    2. ∇f(x + λp)ᵀp ≥ β∇f(x)ᵀp          the step is long enough

Departures: the path bends along the bounds. Unless the evaluator supplies gradients, the slope in 2 is
that of the parabola through f(x), ∇f(x)ᵀp and f(x + λp), which saves a gradient per trial.
"""

from __future__ import annotations

import math

import numpy as np

from orchestra.optimizers.derivatives.walk import Walk
from orchestra.optimizers.search import Vector

ALPHA = 1e-4
TRIALS = 30


def within_bounds(x: Vector) -> Vector:
    """Clip, and put what is a rounding error away from a bound on it."""
    return np.where(x < 1e-14, 0.0, np.where(x > 1 - 1e-14, 1.0, x))


async def line_search(walk: Walk, p: Vector, beta: float = 0.9) -> bool:
    """Move the walk along p, trying λ = 1 first. Says whether a step was found.

    With β below ½ the step must not overshoot either, so that it ends near the minimum along the line.
    """
    x, f, g = walk.here.x, walk.merit(walk.here), walk.g
    p = np.where(walk.free & ((x > 0) | (p > 0)) & ((x < 1) | (p < 0)), p, 0)
    size = float(np.abs(p).max())
    if not (1e-100 < size < 1e100 and g @ p < 0):
        return False
    moving = np.abs(p) > 1e-100
    bends = np.where(p > 0, 1 - x, -x)[moving] / p[moving]
    first_bend, longest = float(bends.min()), min(float(bends.max()), 1 / size)
    shortest = walk.resolution / size

    best, best_f = walk.here, f
    too_short, too_long = 0.0, math.inf
    lam = min(max(1.0, 2 * shortest), longest)
    for _ in range(TRIALS):
        step = within_bounds(x + lam * p) - x
        predicted = float(g @ step)
        trial = await walk.search.observe(within_bounds(x + step)) if predicted < 0 else walk.here
        trial_f = walk.merit(trial) if predicted < 0 else math.inf
        if trial_f == f and too_long == math.inf and lam < longest:
            lam = min(4 * lam, longest)  # Too short to change a printed digit.
            continue
        # The slope at the trial as a share of the first: 1 on a straight line, 0 at the minimum.
        slope = 2 * (trial_f - f) / predicted - 1 if trial_f < math.inf else -1.0
        sufficient = trial_f <= f + ALPHA * predicted and trial_f < best_f
        if sufficient:
            best, best_f = trial, trial_f
            if walk.differences.suffices(trial):
                slope = float(np.dot(trial.gradient, step)) / predicted
        if sufficient and slope > beta and lam < longest:
            too_short = lam
        elif sufficient and (beta >= 0.5 or slope >= -beta):
            break
        else:
            too_long = lam
        if best_f < f and (not sufficient or too_long < 1.5 * too_short):
            break
        if too_long <= min(shortest, first_bend):
            break

        vertex = lam / (1 - slope) if slope < 1 else math.inf
        if too_long == math.inf:
            lam = min(vertex, 4 * lam, longest)
        else:
            width = too_long - too_short
            lam = min(max(vertex, too_short + 0.1 * width), too_short + (0.9 if sufficient else 0.5) * width)
            if lam < first_bend < too_long and not too_short:
                lam = first_bend  # Reach the bound, rather than creep towards it.
    if best_f >= f:
        return False
    await walk.move_to(best)
    return True
