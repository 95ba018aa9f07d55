"""Local quadratic models of the outputs, and the steps that they suggest."""

import math

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from orchestra.optimizers.search import Vector


def fit(u: Vector, changes: Vector, hessians: Vector, noise: float = 0.0) -> tuple[Vector, Vector, Vector]:
    """Fit gᵀu + ½uᵀHu to each column of `changes`, moving H as little as possible from `hessians`."""
    m, n = u.shape
    inner = u @ u.T
    squares = inner.diagonal()
    slope = 1e3
    kernel = inner * (slope + inner * (0.5 + 1e-3 * inner))
    kernel.flat[:: m + 1] += 1e-4 * squares**3 + 1e-11 * kernel.diagonal() + noise
    scale = 1 / np.sqrt(kernel.diagonal())
    factor, failed = dpotrf(kernel * scale * scale[:, None], lower=1)
    if failed:
        raise np.linalg.LinAlgError
    residuals = changes - 0.5 * ((u @ hessians) * u).sum(2).T
    solved = scale[:, None] * dpotrs(factor, scale[:, None] * np.hstack([residuals, u]), lower=1)[0]
    weights = solved[:, :-n].T
    covariance = slope * (np.eye(n) - slope * u.T @ solved[:, -n:])
    return slope * weights @ u, hessians + (u.T * weights[:, None, :]) @ u, covariance


def ball_step(g: Vector, hessian: Vector, radius: float = 1.0) -> Vector:
    """Minimize gᵀu + ½uᵀHu subject to ‖u‖ ≤ radius (Moré and Sorensen, 1983)."""
    values, vectors = np.linalg.eigh(hessian)
    a = g @ vectors
    size = math.sqrt(a @ a)
    if not size > 0:
        return np.zeros_like(g)
    a, values = a / size, values / size
    shift = max(0.0, (np.abs(a) / radius - values).max()) + 1e-14 * (1 + abs(values[0]))
    for _ in range(20):
        shifted = values + shift
        step = a / shifted
        length = math.sqrt(step @ step)
        if length < 1.01 * radius:
            break
        shift += (length / radius - 1) * length**2 / (step @ (step / shifted))
    result: Vector = vectors @ step * -min(1, radius / length)
    return result


def boxed_step(g: Vector, hessian: Vector, basis: Vector, low: Vector, high: Vector) -> Vector:
    """Like `ball_step`, with low ≤ basis·u ≤ high: walk to the first bound in the way, hold it, go on."""
    u = np.zeros_like(g)
    target = ball_step(g, hessian)
    held = np.zeros(len(g), dtype=bool)
    for _ in range(min(len(g), 12)):
        here, move = basis @ u, basis @ (target - u)
        room = np.where(move > 0, high - here, low - here) / move
        room[held | (move == 0)] = math.inf
        first = max(room.min(), 0)
        if first >= 1:
            return target
        u = u + first * (target - u)
        held |= room <= first + 1e-9
        free = np.linalg.qr(basis[held].T, mode="complete")[0][:, held.sum() :]
        fixed = u - free @ (u @ free)
        if held.all() or fixed @ fixed > 0.999:
            break
        radius = math.sqrt(1 - fixed @ fixed)
        target = fixed + free @ ball_step((g + hessian @ fixed) @ free, free.T @ hessian @ free, radius)
    return u
