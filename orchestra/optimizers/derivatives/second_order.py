"""Methods that minimize a quadratic model: Newton, trust region and quasi-Newton.

Battiti and Brunato, "The LION Way" 2.0, slides on local steps. `h` is the Hessian H or its secant
approximation, and `radius` is δ.

Departures: the model covers the coordinates that no bound holds. Secant updates learn only the curvature
that first derivatives do not already give (see `Merit.known_curvature`).
"""

from __future__ import annotations

from typing import Literal

import numpy as np
from pydantic import Field

from orchestra.optimizers.derivatives.line_search import line_search, within_bounds
from orchestra.optimizers.derivatives.walk import DescentOptions, Walk, needs_a_continuous_parameter, repeat
from orchestra.optimizers.numerics import quadratic, secant
from orchestra.optimizers.registry import optimizer
from orchestra.optimizers.search import Search, Vector

UPDATES = {"bfgs": secant.bfgs, "powell": secant.powell, "broyden": secant.broyden}


class QuasiNewtonOptions(DescentOptions):
    update: Literal["bfgs", "powell", "broyden"] = Field(
        "bfgs", description="the secant update of the Hessian"
    )


def newton_step(g: Vector, h: Vector) -> Vector:
    """Solve (H + μI)s = −g by Cholesky, with μ raised from 0 until the matrix is positive definite."""
    from scipy.linalg import LinAlgError, cho_factor, cho_solve

    scale = max(float(np.abs(h).max(initial=0)), 1e-8 * float(np.abs(g).max(initial=0)))
    if scale < 1e-200:
        return np.zeros_like(g)
    mu = 0.0
    while True:
        try:
            # A barely sufficient μ leaves the matrix near singular and the step huge, hence twice that.
            cho_factor(h / scale + (mu - 1e-14) * np.eye(len(g)))
            s: Vector = cho_solve(cho_factor(h / scale + 2 * mu * np.eye(len(g))), -g / scale)
            return s
        except LinAlgError:
            mu = max(4 * mu, 1e-8)


def newton_direction(walk: Walk, h: Vector) -> Vector:
    free = walk.free
    p, g, h = np.zeros(len(free)), walk.g[free], h[np.ix_(free, free)]
    if not np.allclose(h, h.T, rtol=1e-9, atol=0):  # Broyden's matrix serves, if it leads downhill.
        p[free] = np.linalg.lstsq(h, -g, rcond=None)[0]
        if g @ p[free] < -1e-3 * np.linalg.norm(g) * np.linalg.norm(p):
            return p
    p[free] = newton_step(g, (h + h.T) / 2)
    return p


def trust_region_step(walk: Walk, h: Vector, radius: float) -> Vector:
    """Equation (18.14), within the bounds."""
    x, free = walk.here.x[walk.free], walk.free
    s = np.zeros(len(free))
    if free.any():
        g, h, basis = radius * walk.g[free], radius**2 * h[np.ix_(free, free)], radius * np.eye(len(x))
        s[free] = radius * quadratic.boxed_step(g, h, basis, -x, 1 - x, exact=True)
    return s


@optimizer("newton", DescentOptions, refuses=needs_a_continuous_parameter, view="slopes")
async def newton(search: Search, options: DescentOptions) -> str:
    """Newton's method with a modified Cholesky factorization; each step measures the Hessian."""

    async def descend(walk: Walk) -> None:
        while walk.downhill.any():
            if not await line_search(walk, newton_direction(walk, await walk.hessian())):
                return

    return await repeat(search, options, descend)


@optimizer("trust-region", DescentOptions, refuses=needs_a_continuous_parameter, view="slopes")
async def trust_region(search: Search, options: DescentOptions) -> str:
    """Newton's model, trusted within a radius that follows how well it predicts."""

    async def descend(walk: Walk) -> None:
        radius, h = walk.first_step, await walk.hessian()
        while radius > walk.resolution:
            s = trust_region_step(walk, h, radius)
            predicted, length = float(walk.g @ s + s @ h @ s / 2), float(np.linalg.norm(s))
            if predicted >= 0 or length < 1e-15:
                return
            trial = await search.observe(within_bounds(walk.here.x + s))
            ratio = (walk.merit(trial) - walk.merit(walk.here)) / predicted
            if ratio < 0.25:
                radius = length / 4
            elif ratio > 0.75:
                radius = min(max(radius, 2 * length), 1.0)
            if ratio > 1e-4:
                await walk.move_to(trial)
                h = await walk.hessian()

    return await repeat(search, options, descend)


@optimizer("quasi-newton", QuasiNewtonOptions, refuses=needs_a_continuous_parameter, view="slopes")
async def quasi_newton(search: Search, options: QuasiNewtonOptions) -> str:
    """Newton's method with a Hessian learned from the gradients: BFGS, Powell or Broyden."""

    async def descend(walk: Walk) -> None:
        identity = np.eye(search.dimension)
        h = identity * np.linalg.norm(walk.downhill) / walk.first_step
        guessed = True
        while await line_search(walk, newton_direction(walk, h + walk.known_curvature())):
            s, y = walk.s, walk.y_unknown
            if guessed and s @ y > 0:
                h, guessed = identity * (s @ y) / (s @ s), False
            h = UPDATES[options.update](h, s, y)

    return await repeat(search, options, descend)
