"""A Gaussian process that is cheap to refit: each fit tries one change to its hyperparameters.

Rasmussen and Williams, "Gaussian Processes for Machine Learning" (2006), Algorithm 2.1. The kernel adds a
quadratic trend, a Matérn 5/2 term and noise. The objective is warped by a logarithm whose offset is a
hyperparameter too, so that a few huge values do not hide the differences among the good ones.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs, dtrtrs

from orchestra.optimizers.search import Vector

# Logarithms of: the length scale, the noise's variance, the trend's variance and the warp's offset.
_FIRST = np.array([0.5, -6.0, 0.0, 2.0])
_LOWEST = np.array([-2.5, -16.0, -6.0, -4.0])
_HIGHEST = np.array([2.5, 3.0, 12.0, 6.0])
_STRIDE = np.array([0.5, 2.5, 2.5, 1.5])


class _Fit(NamedTuple):
    misfit: float
    theta: Vector
    factor: Vector
    targets: Vector
    variance: float


def _geometry(a: Vector, b: Vector) -> tuple[Vector, Vector]:
    """√5 times the distances between two sets of rows, and the quadratic kernel."""
    inner = a @ b.T
    squares = (a * a).sum(1)[:, None] + (b * b).sum(1) - 2 * inner
    inner += 1
    return np.sqrt(5 * np.abs(squares)), inner * inner


def _kernel(distances: Vector, trend: Vector, theta: Vector) -> Vector:
    r = distances * math.exp(-theta[0])
    kernel: Vector = (1 + r * (1 + r / 3)) * np.exp(-r) + math.exp(theta[2]) * trend
    return kernel


class Kriging:
    """Models every output with the kernel that suits the first, the objective."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self.theta = _FIRST.copy()
        self._turn = 0
        self._signs = np.ones(len(_FIRST))

    def fit(self, points: Vector, outputs: Vector, trials: int = 1) -> bool:
        """Returns False if there is nothing to learn from these rows."""
        self._centre = points.mean(0)
        points = points - self._centre
        self._scale = math.sqrt((points * points).sum() / len(points))
        self._least = outputs[:, 0].min()
        excess = outputs[:, 0] - self._least
        self._spread = np.sort(excess)[len(excess) // 2] or excess.max()
        if not (self._scale > 0 and self._spread > 1e-200):
            return False
        self._points = points / self._scale
        excess = np.minimum(excess / self._spread, 1e100)
        geometry = _geometry(self._points, self._points)
        best = self._try(self.theta, geometry, excess)
        for _ in range(trials):
            self._turn = k = (self._turn + 1) % len(_FIRST)
            theta = self.theta.copy()
            theta[k] += self._signs[k] * _STRIDE[k] * self.rng.uniform(0.3, 1.3)
            theta[k] = min(max(theta[k], _LOWEST[k]), _HIGHEST[k])
            other = self._try(theta, geometry, excess)
            if other is not None and (best is None or other.misfit < best.misfit):
                best, self.theta = other, theta
            else:
                self._signs[k] *= -1
        if best is None:
            self.theta = _FIRST.copy()
            return False
        self._fit = best
        self._means = outputs.mean(0)
        targets = outputs - self._means
        targets[:, 0] = best.targets
        self._means[0] = self._warp(excess, best.theta).mean()
        self._weights = dpotrs(best.factor, targets, lower=1)[0]
        self._variances = np.abs((self._weights * targets).mean(0))
        return True

    @staticmethod
    def _warp(excess: Vector, theta: Vector) -> Vector:
        return np.log1p(excess * math.exp(-theta[3]))

    def _try(self, theta: Vector, geometry: tuple[Vector, Vector], excess: Vector) -> _Fit | None:
        n = len(excess)
        kernel = _kernel(*geometry, theta)
        kernel.flat[:: n + 1] += math.exp(theta[1]) + 1e-13 * math.exp(theta[2])
        factor, failed = dpotrf(kernel.T, lower=1, overwrite_a=1, clean=0)
        if failed:
            return None
        warped = self._warp(excess, theta)
        total = warped.sum()
        targets = warped - total / n
        z = dtrtrs(factor, targets, lower=1)[0]
        variance = z @ z / n + 1e-300
        # The negative log likelihood, with the variance profiled out and the warp's Jacobian.
        misfit = n / 2 * math.log(variance) + np.log(factor.diagonal()).sum() + total + n * theta[3]
        return _Fit(misfit, theta, factor, targets, variance)

    def predict(self, points: Vector) -> tuple[Vector, Vector]:
        """Means and standard deviations, a row per point. The objective is warped, with 0 at its least."""
        points = (points - self._centre) / self._scale
        theta = self._fit.theta
        cross = _kernel(*_geometry(points, self._points), theta)
        v = dtrtrs(self._fit.factor, cross.T, lower=1)[0]
        prior = 1 + math.exp(theta[2]) * (1 + (points * points).sum(1)) ** 2
        share = np.maximum(prior - (v * v).sum(0), 1e-16)
        return cross @ self._weights + self._means, np.sqrt(share[:, None] * self._variances) + 1e-300

    def warp(self, values: Vector) -> Vector:
        """Values of the objective on the scale of `predict`; linear below the least value fitted."""
        excess = (values - self._least) / self._spread * math.exp(-self._fit.theta[3])
        warped: Vector = np.log1p(np.maximum(excess, 0)) + np.minimum(excess, 0)
        return warped
