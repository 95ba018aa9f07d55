"""Secant updates: a matrix H learns from a step s and the change y of the gradient over it."""

from __future__ import annotations

import numpy as np

from orchestra.optimizers.search import Vector


def broyden(h: Vector, s: Vector, y: Vector) -> Vector:
    """The nearest matrix with Hs = y. It need not be symmetric, or square."""
    updated: Vector = h + np.outer(y - h @ s, s / (s @ s))
    return updated


def powell(h: Vector, s: Vector, y: Vector) -> Vector:
    """The nearest symmetric matrix with Hs = y."""
    r, u = y - h @ s, s / (s @ s)
    updated: Vector = h + np.outer(r, u) + np.outer(u, r) - (r @ s) * np.outer(u, u)
    return updated


def bfgs(h: Vector, s: Vector, y: Vector, least: float = 1e-8) -> Vector:
    """A positive definite matrix with Hs = y. If sᵀy < least·sᵀHs, y is first moved towards Hs.

    Nocedal and Wright, "Numerical Optimization" (2006), Procedure 18.2, in which `least` is 0.2.
    """
    hs = h @ s
    if (shs := s @ hs) <= 0:
        return h
    if s @ y < least * shs:
        theta = 0.8 * shs / (shs - s @ y)
        y = theta * y + (1 - theta) * hs
    updated: Vector = h + (np.outer(y, y / (s @ y)) - np.outer(hs, hs / shs))
    return updated
