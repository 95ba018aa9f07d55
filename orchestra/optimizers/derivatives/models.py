"""The quadratic model m(s) = gᵀs + ½sᵀHs: its minimum, and secant updates of H. Pure functions."""

from __future__ import annotations

import numpy as np

from orchestra.optimizers.search import Vector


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


def trust_region_step(g: Vector, h: Vector, radius: float) -> Vector:
    """Minimize the model over ‖s‖ ≤ radius: s(μ) = −(H + μI)⁻¹g, equation (18.14)."""
    from scipy.linalg import eigh
    from scipy.optimize import brentq

    scale = max(float(np.abs(h).max()), float(np.abs(g).max()) / radius)
    if scale < 1e-200:
        return np.zeros_like(g)
    curvatures, axes = eigh(h / scale)
    slopes = axes.T @ g / scale
    shifted = curvatures - min(curvatures[0], 0)

    def excess(log_mu: float) -> float:
        return float(np.linalg.norm(slopes / (shifted + np.exp(log_mu)))) - radius

    least, most = -40.0, float(np.log(2 * len(g)))
    log_mu = brentq(excess, least, most, xtol=1e-10) if excess(least) > 0 else least
    s = -slopes / (shifted + np.exp(log_mu))
    if log_mu == least and curvatures[0] < -1e-10:  # The hard case: g has no part along the way down.
        s[0] = np.copysign(np.sqrt(max(radius**2 - s[1:] @ s[1:], 0)), s[0])
    step: Vector = axes @ s
    return step


def broyden(h: Vector, s: Vector, y: Vector) -> Vector:
    """The nearest matrix with Hs = y. It need not be symmetric, or square."""
    updated: Vector = h + np.outer(y - h @ s, s / (s @ s))
    return updated


def powell(h: Vector, s: Vector, y: Vector) -> Vector:
    """The nearest symmetric matrix with Hs = y."""
    r, u = y - h @ s, s / (s @ s)
    updated: Vector = h + np.outer(r, u) + np.outer(u, r) - (r @ s) * np.outer(u, u)
    return updated


def bfgs(h: Vector, s: Vector, y: Vector) -> Vector:
    """A positive definite matrix with Hs = y. If sᵀy ≤ 0 there is none, and y is moved towards Hs."""
    hs = h @ s
    if (shs := s @ hs) <= 0:
        return h
    if s @ y < 1e-8 * shs:
        y = hs + (y - hs) * (0.8 * shs / (shs - s @ y))
    updated: Vector = h + np.outer(y, y / (y @ s)) - np.outer(hs, hs / shs)
    return updated
