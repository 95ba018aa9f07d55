"""A Gaussian process for each output, with its own warp and length scales, and with slopes for a solver.

Rasmussen and Williams, "Gaussian Processes for Machine Learning" (2006), Chapters 2, 4 and 5. The kernel adds
a rational quadratic term, a linear and a quadratic trend, noise, and more noise on doubtful rows. Each fit
takes a few steps of Rprop (Riedmiller and Braun, 1993) from the last one's hyperparameters. Arrays have the
output as their first axis, so that all are fitted at once.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dpotrf, dtrtri

from orchestra.optimizers.numerics.warps import Warps, warps
from orchestra.optimizers.search import Vector


class _Logarithm(NamedTuple):
    """Of a hyperparameter."""

    first: float
    spread: float
    """Of its normal prior around `first`."""
    lowest: float
    highest: float
    stride: float


_WEIGHT = _Logarithm(-1.2, 1, -5, 3.5, 1)
"""An input's inverse length scale. The spread holds between the inputs, and for their mean."""
_VARIANCES = (
    _Logarithm(0, 3, -8, 8, 2),  # The linear trend.
    _Logarithm(-2, 3, -10, 8, 2),  # The quadratic trend.
    _Logarithm(-12, 6, -25, 1, 4),  # Noise.
    _Logarithm(-8, 4, -30, 3, 4),  # Noise per unit of doubt.
)
_FIRST_STEPS, _STEPS = 8, 3
_STEPS_PER_WARP = 4
_STRIDES = (0.04, 0.3, 0.6)
"""The least, the first and the longest."""
_SLOWER, _FASTER = 0.5, 1.3


def _radial(squares: Vector) -> tuple[Vector, Vector]:
    """The rational quadratic kernel with α = 2, and its derivative by the squared distance."""
    q = 1 / (1 + abs(squares) / 4)
    return q * q, -0.5 * q * q * q


def _inverse_root(kernel: Vector) -> Vector:
    factor, failed = dpotrf(kernel.T, lower=1)
    if failed:
        factor, failed = dpotrf(kernel.T + 1e-7 * np.diag(kernel.diagonal()), lower=1)
    if failed:
        raise np.linalg.LinAlgError("the points do not determine a model")
    return np.asarray(dtrtri(factor, lower=1, overwrite_c=1)[0])


def _likeliest(options: Warps, root: Vector) -> Vector:
    """The warped outputs, then the level that matters, with a mean of 0 and a variance of 1."""
    centred = options.values - options.values[:, :-1].mean(1)[:, None]
    squares = ((centred[:, :-1] @ root.T) ** 2).sum(1)
    best: Vector = centred[np.argmin(len(root) / 2 * np.log(squares + 1e-300) - options.log_slopes)]
    return best / float(best[:-1].std())


class Posterior:
    """The fitted models. Their values are warped, and 0 stands for a limit or for the least objective."""

    def __init__(self, points: Vector, theta: Vector, doubts: Vector) -> None:
        count, n = points.shape
        self.points, self._doubts, self._weights = points, doubts, np.exp(theta[:, :n])
        self._linear, self._quadratic, self._noise, self._doubt = np.exp(theta[:, n:]).T
        self._scaled = points * self._weights[:, None]
        self._norms = (self._scaled**2).sum(2)
        self._inner, self._plain = self._scaled @ self._scaled.transpose(0, 2, 1), points @ points.T + 1
        kernel, self._decay = _radial(self._norms[:, :, None] + self._norms[:, None] - 2 * self._inner)
        kernel += self._linear[:, None, None] * self._plain + self._quadratic[:, None, None] * self._inner**2
        diagonal = kernel.reshape(len(theta), -1)[:, :: count + 1]
        diagonal += 1e-13 * diagonal + self._noise[:, None] + self._doubt[:, None] * doubts
        self.roots = np.array([_inverse_root(each) for each in kernel])

    def condition(self, warped: Vector) -> None:
        self._levels = warped[:, -1]
        self.values: Vector = warped[:, :-1] - warped[:, -1:]
        """At the fitted points."""
        whitened = self.roots @ warped[:, :-1, None]
        self._variances = (whitened**2).mean((1, 2))
        self._alphas = (self.roots.transpose(0, 2, 1) @ whitened)[:, :, 0]

    def misfit_slopes(self) -> Vector:
        """Of the negative log likelihood, with the overall variance profiled out."""
        alphas, u = self._alphas / np.sqrt(self._variances)[:, None], self._scaled
        w = self.roots.transpose(0, 2, 1) @ self.roots - alphas[:, :, None] * alphas[:, None]
        radial, trend = w * self._decay, self._quadratic[:, None, None] * w * self._inner
        weights = 2 * ((radial.sum(2)[:, :, None] * u + (trend - radial) @ u) * u).sum(1)
        diagonal = w.diagonal(axis1=1, axis2=2)
        variances = [
            self._linear * (w.reshape(len(w), -1) @ self._plain.ravel()),
            (trend * self._inner).sum((1, 2)),
            self._noise * diagonal.sum(1),
            self._doubt * (diagonal * self._doubts).sum(1),
        ]
        return np.hstack([weights, np.transpose(variances) / 2])

    def predict(self, points: Vector) -> tuple[Vector, Vector]:
        """Means and standard errors, with a column for each point."""
        scaled = points * self._weights[:, None]
        inner, own = self._scaled @ scaled.transpose(0, 2, 1), (scaled**2).sum(2)
        cross = _radial(self._norms[:, :, None] + own[:, None] - 2 * inner)[0]
        cross += self._linear[:, None, None] * (self.points @ points.T + 1)
        cross += self._quadratic[:, None, None] * inner**2
        prior = 1 + self._linear[:, None] * (1 + (points**2).sum(1)) + self._quadratic[:, None] * own**2
        share = np.maximum(prior - ((self.roots @ cross) ** 2).sum(1), 1e-14)
        means = (self._alphas[:, :, None] * cross).sum(1) - self._levels[:, None]
        return means, np.sqrt(share * self._variances[:, None])

    def bounds(self, point: Vector, errors: Vector | None = None) -> tuple[Vector, Vector]:
        """Each output's mean plus so many standard errors, and the slopes of that."""
        v = point * self._weights
        inner, own = (self._scaled @ v[:, :, None])[:, :, 0], (v * v).sum(1)
        cross, decay = _radial(self._norms + own[:, None] - 2 * inner)
        trend = self._quadratic[:, None] * inner
        cross += self._linear[:, None] * (self.points @ point + 1) + trend * inner
        alphas, shares = self._alphas, np.zeros(len(v))
        values = (alphas * cross).sum(1) - self._levels
        if errors is not None:
            whitened = self.roots @ cross[:, :, None]
            prior = 1 + self._linear * (1 + point @ point) + self._quadratic * own**2
            deviations = np.sqrt((abs(prior - (whitened**2).sum((1, 2))) + 1e-13 * prior) * self._variances)
            values += errors * deviations
            shares = errors * self._variances / deviations
            alphas = alphas - shares[:, None] * (whitened.transpose(0, 2, 1) @ self.roots)[:, 0]
        outward = ((alphas * decay).sum(1) + shares * self._quadratic * own)[:, None] * v
        curved = outward + ((alphas * (trend - decay))[:, None] @ self._scaled)[:, 0]
        straight = alphas @ self.points + shares[:, None] * point
        return values, 2 * self._weights * curved + self._linear[:, None] * straight


class OutputModels:
    """Keeps each output's hyperparameters from fit to fit. Output 0 is the objective."""

    def __init__(self, outputs: int, dimension: int) -> None:
        self._priors = np.array([*[_WEIGHT] * dimension, *_VARIANCES]).T
        self._theta = np.tile(self._priors[0], (outputs, 1))
        self._strides, self._signs = np.full_like(self._theta, _STRIDES[1]), np.zeros_like(self._theta)

    def fit(self, points: Vector, outputs: Vector, which: NDArray[np.intp], doubts: Vector) -> Posterior:
        """Model these columns of `outputs`, none of which may be constant. `doubts` has a row for each."""
        n, (first, spread, lowest, highest, stride) = points.shape[1], self._priors
        theta, strides, signs = self._theta[which], self._strides[which], self._signs[which]
        options = [warps(outputs[:, k], constraint=k > 0) for k in which]
        steps = _STEPS if signs.any(1).all() else _FIRST_STEPS
        for step in range(steps + 1):
            posterior = Posterior(points, theta, doubts)
            if step == steps or not step % _STEPS_PER_WARP:
                warped = np.array(list(map(_likeliest, options, posterior.roots)))
            posterior.condition(warped)
            if step == steps:
                break
            offsets = theta - first
            offsets[:, :n] -= offsets[:, :n].mean(1)[:, None] * (1 - 1 / n)
            before, signs = signs, np.sign(np.nan_to_num(posterior.misfit_slopes()) + offsets / spread**2)
            strides = (strides * np.where(signs * before < 0, _SLOWER, _FASTER)).clip(*_STRIDES[::2])
            theta = (theta - signs * strides * stride).clip(lowest, highest)
        self._theta[which], self._strides[which], self._signs[which] = theta, strides, signs
        return posterior
