"""A Gaussian process that is cheap to refit: each fit takes one step with its hyperparameters.

Rasmussen and Williams, "Gaussian Processes for Machine Learning" (2006), Algorithm 2.1 and Eq. 5.9. The
kernel adds a quadratic trend, a Matérn 5/2 term and noise. The first output is warped by a logarithm whose
offset is a hyperparameter too, so that a few huge values do not hide the differences among the good ones.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri, dpotrs, dtrtrs
from scipy.special import ndtr

from orchestra.optimizers.search import Vector

# θ holds logarithms: of the length scale, the variances of noise and trend, and the warp's offset.
_LENGTH, _NOISE, _TREND, _WARP = range(4)
_FIRST = np.array([0.5, -6.0, 0.0, 2.0])
_LOWEST = np.array([-2.5, -16.0, -6.0, -4.0])
_HIGHEST = np.array([2.5, 3.0, 12.0, 6.0])
_STRIDE = np.array([0.5, 2.5, 2.5, 1.5])


class _Fit(NamedTuple):
    misfit: float
    theta: Vector
    factor: Vector
    warped: Vector


def squared_distances(a: Vector, b: Vector) -> Vector:
    """Between two sets of rows."""
    squares: Vector = np.abs((a * a).sum(1)[:, None] + (b * b).sum(1) - 2 * a @ b.T)
    return squares


def _geometry(a: Vector, b: Vector) -> tuple[Vector, Vector]:
    """√5 times the distances between two sets of rows, and 1 plus their inner products."""
    inner = a @ b.T
    squares = (a * a).sum(1)[:, None] + (b * b).sum(1) - 2 * inner
    return np.sqrt(5 * np.abs(squares)), inner + 1


def _kernel(distances: Vector, inner: Vector, theta: Vector) -> Vector:
    r = distances * math.exp(-theta[_LENGTH])
    kernel: Vector = (1 + r * (1 + r / 3)) * np.exp(-r) + math.exp(theta[_TREND]) * inner * inner
    return kernel


class GaussianProcess:
    """Models every output with the kernel that suits the first."""

    def __init__(self, rng: np.random.Generator, *, noisy: bool = False, weighs_inputs: bool = False) -> None:
        self._rng, self._weighs_inputs = rng, weighs_inputs
        self._theta = _FIRST.copy()
        self._theta[_NOISE] += 4 * noisy
        self._relevance: Vector = np.zeros(1)
        """The logarithm of each input's weight in distances."""
        self._turn = 0
        self._signs = np.ones(len(_FIRST))
        self._fits = 0

    def fit(self, points: Vector, outputs: Vector) -> bool:
        """Returns False, and must not be asked to predict, if there is nothing to learn from these rows."""
        self._centre = points.mean(0)
        points = points - self._centre
        self._scale = np.exp(self._relevance)
        self._scale /= math.sqrt(((points * self._scale) ** 2).sum() / len(points))
        self._least = outputs[:, 0].min()
        excess = outputs[:, 0] - self._least
        self._spread = np.sort(excess)[len(excess) // 2] or excess.max()
        if not (self._scale[0] < math.inf and self._spread > 1e-200):
            return False
        self._points = points * self._scale
        geometry = _geometry(self._points, self._points)
        fit = self._tune(geometry, np.minimum(excess / self._spread, 1e100))
        if fit is None:
            self._theta = _FIRST.copy()
            return False
        self._theta, self._factor = fit.theta, fit.factor
        targets = outputs.copy()
        targets[:, 0] = fit.warped
        self._means = targets.mean(0)
        targets -= self._means
        self._weights = dpotrs(fit.factor, targets, lower=1)[0]
        self._variances = np.abs((self._weights * targets).mean(0))
        if self._weighs_inputs:
            self._weigh_inputs(*geometry)
        return True

    def _tune(self, geometry: tuple[Vector, Vector], excess: Vector) -> _Fit | None:
        """Try changing one hyperparameter, or several in turn if the model is new."""
        best = self._try(self._theta, geometry, excess)
        self._fits += 1
        for _ in range(max(1, 10 - 2 * self._fits)):
            self._turn = k = (self._turn + 1) % len(_FIRST)
            theta = (self._theta if best is None else best.theta).copy()
            theta[k] += self._signs[k] * _STRIDE[k] * self._rng.uniform(0.3, 1.3)
            theta[k] = min(max(theta[k], _LOWEST[k]), _HIGHEST[k])
            other = self._try(theta, geometry, excess)
            if other is not None and (best is None or other.misfit < best.misfit):
                best = other
            else:
                self._signs[k] *= -1
        return best

    @staticmethod
    def _try(theta: Vector, geometry: tuple[Vector, Vector], excess: Vector) -> _Fit | None:
        n = len(excess)
        kernel = _kernel(*geometry, theta)
        kernel.flat[:: n + 1] += math.exp(theta[_NOISE]) + 1e-13 * math.exp(theta[_TREND])
        factor, failed = dpotrf(kernel.T, lower=1, overwrite_a=1)
        if failed:
            return None
        warped = np.log1p(excess * math.exp(-theta[_WARP]))
        total = warped.sum()
        z = dtrtrs(factor, warped - total / n, lower=1)[0]
        # The negative log likelihood, with the variance profiled out, plus the warp's Jacobian.
        misfit = n / 2 * math.log(z @ z + 1e-300) + np.log(factor.diagonal()).sum()
        return _Fit(misfit + total + n * theta[_WARP], theta, factor, warped)

    def _weigh_inputs(self, distances: Vector, inner: Vector) -> None:
        """A gradient step on the inputs' weights, for the next fit."""
        x, alpha, theta = self._points, self._weights[:, 0], self._theta
        w = dpotri(self._factor, lower=1)[0]
        w += np.tril(w, -1).T - np.outer(alpha, alpha / (self._variances[0] + 1e-300))
        r = distances * math.exp(-theta[_LENGTH])
        matern = w * (1 + r) * np.exp(-r) * (5 / 3 * math.exp(-2 * theta[_LENGTH]))
        trend = w * inner * (2 * math.exp(theta[_TREND]))
        slopes = (x * ((matern + trend) @ x)).sum(0) - matern.sum(0) @ (x * x)
        shares = (x * x).mean(0)
        slopes += 1.5 * self._relevance - shares * slopes.sum()
        if np.isfinite(slopes).all():
            self._relevance = (self._relevance - 0.15 * np.tanh(slopes / 3)).clip(-3, 3)

    def predict(self, points: Vector) -> tuple[Vector, Vector]:
        """Means and their standard errors, a row per point. The first output is warped."""
        points = (points - self._centre) * self._scale
        cross = _kernel(*_geometry(points, self._points), self._theta)
        v = dtrtrs(self._factor, cross.T, lower=1)[0]
        prior = 1 + math.exp(self._theta[_TREND]) * (1 + (points * points).sum(1)) ** 2
        share = np.maximum(prior - (v * v).sum(0), 1e-16)
        return cross @ self._weights + self._means, np.sqrt(share[:, None] * self._variances) + 1e-100

    @property
    def noise(self) -> float:
        """The standard deviation of one warped sample."""
        return math.sqrt(math.exp(self._theta[_NOISE]) * self._variances[0])

    def warp(self, values: Vector) -> Vector:
        """Values of the first output on the scale of `predict`, which is linear below the least fitted."""
        excess = (values - self._least) / self._spread * math.exp(-self._theta[_WARP])
        warped: Vector = np.log1p(np.maximum(excess, 0)) + np.minimum(excess, 0)
        return warped

    def value_of(self, warped: Vector) -> Vector:
        """The first output at these warped values."""
        unit = self._spread * math.exp(self._theta[_WARP])
        return np.asarray(self._least + unit * np.expm1(np.minimum(warped, 200)))

    def shortfall(self, means: Vector, deviations: Vector, levels: Vector) -> Vector:
        """E[max(level − first output, 0)] for a column of predictions and a row of levels."""
        unit = self._spread * math.exp(self._theta[_WARP])
        ratios = np.maximum((levels - self._least) / unit + 1, 1e-300)
        means, deviations = np.minimum(means, 200), deviations.clip(1e-12, 5)
        z = (np.log(ratios) - means) / deviations
        # The output is log-normal, so this is the price of a put option.
        puts = ratios * ndtr(z) - np.exp(means + deviations**2 / 2) * ndtr(z - deviations)
        return np.asarray(unit * puts)

    def unwarp(self, mean: float, error: float) -> tuple[float, float]:
        """The expected value and its standard error, given those of the warped output."""
        unit = self._spread * math.exp(self._theta[_WARP])
        mean = min(mean + self.noise**2 / 2, 200)  # The mean of a log-normal lies above its median.
        excess = math.expm1(mean) if mean > 0 else mean
        return float(self._least + unit * excess), float(unit * math.exp(max(mean, 0)) * error)
