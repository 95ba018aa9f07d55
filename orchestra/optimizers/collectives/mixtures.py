"""Gaussian mixtures, fitted to weighted points.

Arrays may carry leading axes, so that all the fits of one cross-validation are done at once.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from orchestra.optimizers.search import Vector

EM_STARTS = 3
EM_STEPS = 20
EM_TOLERANCE = 1e-2
"""EM ends when no fit gains more than this in mean log-likelihood."""
TINY = 1e-300


def log_sum_exp(terms: Vector, axis: int = -1) -> Vector:
    top = terms.max(axis, keepdims=True)
    total: Vector = np.log(np.exp(terms - top).sum(axis)) + top.squeeze(axis)
    return total


def normalized(log_weights: Vector) -> Vector:
    """Weights that sum to 1 along the last axis."""
    weights = np.exp(log_weights - log_weights.max(-1, keepdims=True))
    shares: Vector = weights / weights.sum(-1, keepdims=True)
    return shares


@dataclass(frozen=True)
class Mixture:
    phi: Vector
    """Shape (..., J)."""
    mu: Vector
    """Shape (..., J, d)."""
    sigma: Vector
    """Shape (..., J, d, d)."""

    @cached_property
    def _factor(self) -> Vector:
        return np.linalg.cholesky(self.sigma).astype(np.float64, copy=False)

    @cached_property
    def _whitener(self) -> Vector:
        return np.linalg.inv(self._factor).astype(np.float64, copy=False)

    def log_joint(self, x: Vector) -> Vector:
        """ln φ_j q_j(x) for points of shape (n, d); the result has shape (..., J, n)."""
        z = self._whitener @ (x.T - self.mu[..., None])
        log_volume = np.log(np.diagonal(self._factor, axis1=-2, axis2=-1)).sum(-1)
        constant = np.log(self.phi + TINY) - log_volume - x.shape[1] / 2 * math.log(2 * math.pi)
        joint: Vector = constant[..., None] - np.einsum("...in,...in->...n", z, z) / 2
        return joint

    def log_density(self, x: Vector) -> Vector:
        joint = self.log_joint(x)
        return joint[..., 0, :] if joint.shape[-2] == 1 else log_sum_exp(joint, -2)

    def sample(self, count: int, rng: np.random.Generator) -> Vector:
        """Points of shape (count, d) from a mixture without leading axes."""
        chosen = rng.choice(len(self.phi), count, p=self.phi)
        points = rng.standard_normal((count, self.mu.shape[1]))
        for j, (mu, factor) in enumerate(zip(self.mu, self._factor, strict=True)):
            points[chosen == j] = mu + points[chosen == j] @ factor.T
        return points

    def widened(self, factor: float) -> Mixture:
        return Mixture(self.phi, self.mu, self.sigma * factor)

    @property
    def spread(self) -> Vector:
        """The components' mean covariance."""
        spread: Vector = np.einsum("j,jab->ab", self.phi, self.sigma)
        return spread


def blend(shares: Vector, mixtures: list[Mixture]) -> Mixture:
    """A mixture of mixtures, as one."""
    return Mixture(
        np.concatenate([share * mixture.phi for share, mixture in zip(shares, mixtures, strict=True)]),
        np.concatenate([mixture.mu for mixture in mixtures]),
        np.concatenate([mixture.sigma for mixture in mixtures]),
    )


@dataclass(frozen=True)
class Prior:
    """What keeps a covariance from collapsing onto a few heavy points."""

    sigma: Vector
    points: float
    """How many points `sigma` counts for."""
    floor: Vector
    """Added to the diagonal."""


def m_step(x: Vector, wr: Vector, prior: Prior) -> Mixture:
    """Equations (8) and (9), for points (n, d) and products w·r of shape (..., J, n)."""
    wr = wr + TINY
    mass = wr.sum(-1)
    share = wr / mass[..., None]
    mu = share @ x
    offset = x.T - mu[..., None]
    scatter = (offset * share[..., None, :]) @ offset.swapaxes(-1, -2)
    points = (1 / (share * share).sum(-1))[..., None, None]
    sigma = (points * scatter + prior.points * prior.sigma) / (points + prior.points)
    # The relative term keeps a needle-shaped matrix positive definite in floating point.
    sigma = sigma + np.eye(x.shape[1]) * (prior.floor + 1e-12 * sigma)
    return Mixture(mass / mass.sum(-1, keepdims=True), mu, sigma)


def fit(x: Vector, r: Vector, components: int, prior: Prior, rng: np.random.Generator) -> Mixture:
    """Minimize (7) for each row of r, which has shape (fits, n) and sums to 1 along its rows."""
    single = m_step(x, r[:, None, :], prior)
    if components == 1:
        return single
    # Each start centres its components on points drawn by weight, without replacement (Gumbel's trick).
    keys = np.log(r + TINY) + rng.gumbel(size=(EM_STARTS, *r.shape))
    centres = np.argsort(-keys)[..., np.arange(components) % len(x)]
    sigma = np.broadcast_to(single.sigma / components, (*centres.shape, *prior.sigma.shape))
    q = Mixture(np.full(centres.shape, 1 / components), x[centres], sigma)
    likelihood = np.full(centres.shape[:2], -np.inf)
    for _ in range(EM_STEPS):
        joint = q.log_joint(x)
        top = joint.max(-2)
        w = np.exp(joint - top[..., None, :])
        total = w.sum(-2)
        before, likelihood = likelihood, ((np.log(total) + top) * r).sum(-1)
        q = m_step(x, w * (r / total)[..., None, :], prior)
        if (likelihood.max(0) - before.max(0)).max() < EM_TOLERANCE:
            break
    best = likelihood.argmax(0), np.arange(len(r))
    return Mixture(q.phi[best], q.mu[best], q.sigma[best])
