"""Newton's and Broyden's methods with backtracking, for any number of equations and unknowns.

Battiti and Brunato, "The LION Way" 2.0, slides on local steps: Fig. 18.4, and Broyden's update.

Departures: the step solves the linear model in the least-squares sense within the bounds. So with spare
unknowns it is the shortest step, and with spare equations it is Gauss-Newton's. Discrete parameters
keep their values during one attempt.
"""

from __future__ import annotations

import math

import numpy as np

from orchestra.optimizers.derivatives.differences import continuous, difference, outputs
from orchestra.optimizers.numerics.secant import broyden
from orchestra.optimizers.search import Observation, Search, Vector
from orchestra.wording import count

DIFFERENCE_STEPS = (1e-3, 1e-6, 3e-2)
"""The first suits outputs of six digits. The others are tried when a new Jacobian leads nowhere."""
ALPHA = 1e-4
MARGIN = 1e-4
"""A violated constraint becomes one more equation, which aims this far inside its limit."""


def misfits(seen: Observation) -> Vector:
    f, split = outputs(seen), len(seen.residuals)
    f[split:] = np.maximum(f[split:] + MARGIN, 0)
    return f


def model_step(jacobian: Vector, f: Vector, x: Vector) -> Vector:
    """The shortest s that minimizes ‖f + Js‖ with x + s in the unit cube."""
    from scipy.optimize import lsq_linear

    s = np.linalg.lstsq(jacobian, -f, rcond=1e-12)[0].astype(np.float64)
    if (np.abs(x + s - 0.5) <= 0.5).all():
        return s
    scale = np.abs(jacobian).max()
    matrix = np.vstack([jacobian / scale, 1e-6 * np.eye(len(x))])
    target = np.concatenate([-f / scale, np.zeros(len(x))])
    bounded: Vector = lsq_linear(matrix, target, bounds=(-x, 1 - x), method="bvls", tol=1e-14).x
    return bounded


async def _jacobian(search: Search, here: Observation, h: float) -> Vector:
    """Unknowns that seem to change nothing get longer steps: the outputs may have few digits."""
    jacobian = await difference(search, here, continuous(search), h)
    while (idle := [i for i in continuous(search) if not jacobian[:, i].any()]) and (h := 10 * h) <= 0.1:
        jacobian += await difference(search, here, idle, h)
    return jacobian


async def _backtrack(
    search: Search, here: Observation, jacobian: Vector, scales: Vector, trials: int
) -> Observation | None:
    """Step towards the model's root, and back from it until the scaled residuals have shrunk enough."""
    f, free = misfits(here) * scales, continuous(search)
    model = jacobian[:, free] * scales[:, None]
    model[len(here.residuals) :] *= f[len(here.residuals) :, None] > 0
    s = np.zeros(search.dimension)
    s[free] = model_step(model, f, here.x[free])
    before, slope, lam = float(f @ f), float(2 * f @ (model @ s[free])), 1.0
    for _ in range(trials):
        if slope > -1e-9 * before or lam * np.abs(s).max() < 1e-16:
            break
        trial = await search.observe((here.x + lam * s).clip(0, 1))
        after = float(np.square(misfits(trial) * scales).sum()) if trial.ok else math.inf
        if after < before + ALPHA * lam * slope or _solved(search, trial):
            return trial
        vertex = -slope * lam**2 / (2 * (after - before - slope * lam)) if trial.ok else lam
        lam = min(max(vertex, 0.1 * lam), 0.5 * lam)
    return None


def _solved(search: Search, seen: Observation) -> bool:
    return seen.feasible and seen.value <= search.problem.tolerance


def _scales(search: Search, jacobian: Vector) -> Vector:
    """Equations in different units count alike. With spare equations, the user's weighting stands."""
    lengths = np.linalg.norm(jacobian, axis=1)
    if search.problem.equations > len(continuous(search)):
        return np.ones(len(lengths))
    return 1 / np.where(lengths > 1e-60, lengths, 1.0)


async def _attempt(search: Search, here: Observation, secant: bool) -> Observation:
    """Iterate until solved or stuck. Returns the best point."""
    steps = list(DIFFERENCE_STEPS)
    best = here
    jacobian, fresh = await _jacobian(search, here, steps[0]), True
    scales = _scales(search, jacobian)
    norms: list[float] = []
    while True:
        there = await _backtrack(search, here, jacobian, scales, trials=8 if fresh else 2)
        if there is None:
            if fresh:
                del steps[0]
            if not steps:
                return best
            jacobian, fresh = await _jacobian(search, here, steps[0]), True
            continue
        best = min(best, there, key=lambda seen: seen.cost)
        norms.append(float(np.linalg.norm(misfits(there) * scales)))
        if _solved(search, there) or (len(norms) > 8 and norms[-1] > 0.97 * norms[-9]):
            return best
        s = there.x - here.x
        if secant and (len(norms) < 3 or norms[-1] < 0.9 * norms[-3]):
            jacobian, fresh = broyden(jacobian, s, outputs(there) - outputs(here)), False
        else:
            jacobian, fresh = await _jacobian(search, there, steps[0]), True
        here = there


async def solve_system(search: Search, starts: int, secant: bool) -> str:
    ends: list[Observation] = []
    for draw in range(20 * starts):
        here = await search.observe(search.random_point() if draw else search.first_point())
        if not here.ok:
            continue
        best = here if _solved(search, here) else await _attempt(search, here, secant)
        if _solved(search, best):
            return "solved"
        ends.append(best)
        if len(ends) == starts:
            break
    if not ends:
        return f"all {20 * starts} evaluations failed"
    closest = min(ends, key=lambda seen: seen.cost)
    why = f"the largest residual came down to {max(map(abs, closest.residuals), default=closest.value):.3g}"
    return (
        f"no root in range from {count(len(ends), 'starting point')}: "
        f"{why if closest.feasible else 'the constraints were never met'}; "
        "widen the ranges, or raise `tolerance` or the option `starts`"
    )
