"""A local model of many outputs at once, which learns each coordinate's scale and the outputs' noise.

Each output is its Taylor series about a centre, with random coefficients:

    y(centre + s) − y(centre) = g·s + terms of order 2, 3 and 4 in u + remainder + noise,   u = scales · s

The slopes g are unrestricted. With n points the model is therefore the linear interpolation of Cartis and
Roberts ("A derivative-free Gauss-Newton method", 2019). Further points add curvature, far ones count for
less, and no set of points is degenerate. All outputs share one kernel, so a prediction is a weighted sum
of the observed outputs, and their number hardly matters. The scales and the noise are chosen by restricted
maximum likelihood (Patterson and Thompson, 1971).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from orchestra.optimizers.fitting import tuning
from orchestra.optimizers.search import Vector

_FLAT = 1e-6
"""The inverse of the slopes' prior deviation. It only keeps directions without any point finite."""
_NOISE_LEVELS = np.append(0, np.logspace(-32, 4, 73))
_EXACT_WORK = 2e7
"""Rows² × columns up to which outputs are compressed by QR, and not by their faster Gram matrix."""


def compress(rows: Vector) -> Vector:
    """Rows with the same inner products as these, and no more columns than rows."""
    k, m = rows.shape
    if m <= k:
        return rows
    if k * k * m <= _EXACT_WORK:
        return np.asarray(np.linalg.qr(rows.T, mode="r")).T
    gram = rows @ rows.T
    sizes = np.sqrt(gram.diagonal())[:, None] + 1e-150
    values, vectors = np.linalg.eigh(gram / sizes / sizes.T)
    return np.asarray(sizes * vectors * np.sqrt(np.maximum(values, 0)))


def _kernel(t: Vector) -> Vector:
    """The covariance of the curved terms at two points whose inner product is t."""
    return t * t * (1 + t * (tuning.CUBIC + t * tuning.QUARTIC))


def _kernel_slope(t: Vector) -> Vector:
    return t * (2 + t * (3 * tuning.CUBIC + 4 * t * tuning.QUARTIC))


def _kernel_bend(t: Vector) -> Vector:
    return 2 + t * (6 * tuning.CUBIC + 12 * t * tuning.QUARTIC)


class Metric(NamedTuple):
    """How far an offset s is for the curvature: the length of u = (scales·s, weight·stiff·s)."""

    logs: Vector
    """The logarithm of each coordinate's scale, then that of the weight."""
    stiff: Vector
    """A square root of JᵀJ, of length 1. Outputs tend to bend in the directions in which they change."""

    @property
    def matrix(self) -> Vector:
        return np.vstack([np.diag(np.exp(self.logs[:-1])), math.exp(self.logs[-1]) * self.stiff])


class Regression:
    """The weights that turn changes of the outputs at `offsets` into a model. It holds no outputs.

    Variances, `noise` among them, are in units of `amplitude`.
    """

    def __init__(self, offsets: Vector, metric: Metric, noise: float) -> None:
        self.offsets, self.metric, self.noise = offsets, metric, noise
        k, n = offsets.shape
        self.matrix = metric.matrix
        self.scales: Vector = np.sqrt(np.square(self.matrix).sum(0))
        scales = self.scales
        self.u = u = offsets @ self.matrix.T
        self._inner = u @ u.T
        kernel = _kernel(self._inner) + noise  # The centre's noise is in every change.
        own = tuning.NUGGET * kernel.diagonal() + tuning.REMAINDER * self._inner.diagonal() ** 5
        kernel.flat[:: k + 1] += own + noise
        sizes = np.sqrt(kernel.diagonal())
        factor, failed = dpotrf(kernel / sizes / sizes[:, None], lower=1)
        if failed or not math.isfinite(factor[-1, -1]):
            raise np.linalg.LinAlgError("the points do not determine a model")
        whiten = dtrtri(factor, lower=1)[0] / sizes
        q, r = np.linalg.qr(np.vstack([whiten @ (offsets * scales), _FLAT * np.eye(n)]))
        self.slope_root: Vector = dtrtri(r)[0] * scales[:, None]
        """Times its transpose, the covariance of the slopes."""
        explained = q[:k].T @ whiten
        self.slope_weights: Vector = self.slope_root @ explained
        self._unexplained: Vector = whiten - q[:k] @ explained
        self.blind = bool(np.abs(r.diagonal()).min() < 1e3 * _FLAT)
        """Whether there is a direction in which no point lies."""
        self.freedom: int = k - n
        diagonals = np.concatenate([sizes, factor.diagonal(), np.abs(r.diagonal()) / scales])
        self._log_determinant = 2 * float(np.log(diagonals).sum())

    def variance(self, s: Vector) -> float:
        """That of what slopes do not explain of the change at one offset."""
        return float(_kernel(np.square(self.matrix @ s).sum()) + 2 * self.noise)

    def misfit(self, changes: Vector) -> float:
        """The weighted sum of squares of what no slopes explain."""
        return float(np.square(self._unexplained @ changes).sum()) + 1e-300

    def amplitude(self, changes: Vector) -> float:
        """The unit of variance, summed over the outputs. Infinite until there are points to spare."""
        return self.misfit(changes) / self.freedom if self.freedom > 0 else math.inf

    def deviance(self, changes: Vector) -> float:
        """Minus twice the logarithm of the likelihood, per output."""
        return self.freedom * math.log(self.misfit(changes)) + self._log_determinant

    def curved_weights(self, changes: Vector) -> Vector:
        weights: Vector = self._unexplained.T @ (self._unexplained @ changes)
        return weights

    def likeliest_noise(self, changes: Vector, most: float) -> float:
        """Of a regression without noise: the level that explains the changes best, up to a length `most`."""
        if self.freedom < 2:
            return 0.0
        shared = self._unexplained.sum(1, keepdims=True)
        vectors, values, _ = np.linalg.svd(np.hstack([self._unexplained, shared]), full_matrices=False)
        squares = np.square(vectors[:, : self.freedom].T @ self._unexplained @ changes).sum(1) + 1e-300
        growth = 1 + _NOISE_LEVELS[:, None] * values[: self.freedom] ** 2
        misfits = (squares / growth).sum(1)
        deviances = self.freedom * np.log(misfits) + np.log(growth).sum(1)
        deviances[1:] += tuning.NOISE_EVIDENCE
        deviances[_NOISE_LEVELS * misfits / self.freedom > most**2] = math.inf
        return float(_NOISE_LEVELS[deviances.argmin()])

    def with_likelier_scales(self, changes: Vector, expected: Vector) -> "Regression":
        """One step of Fisher scoring on the metric's logarithms, whose prior is centred on `expected`."""
        u, n, logs = self.u, len(self.scales), self.metric.logs
        if self.freedom < 1:
            return Regression(self.offsets, self.metric._replace(logs=expected), self.noise)
        rates = 2 * _kernel_slope(self._inner)
        rates.flat[:: len(u) + 1] += 10 * tuning.REMAINDER * self._inner.diagonal() ** 4
        parts = np.concatenate([u.T[:n, :, None] * u.T[:n, None, :], (u[:, n:] @ u[:, n:].T)[None]])
        derivatives = (self._unexplained @ (parts * rates) @ self._unexplained.T).reshape(n + 1, -1)
        left = self._unexplained @ changes / math.sqrt(self.amplitude(changes))
        traces = derivatives[:, :: len(u) + 1].sum(1)
        weight = min(tuning.OUTPUTS, changes.shape[1]) / 2
        gradient = weight * (traces - derivatives @ (left @ left.T).ravel())
        information = weight * (derivatives @ derivatives.T - np.outer(traces, traces) / self.freedom)
        covariance = tuning.SPREAD**2 * np.eye(n + 1) + tuning.COMMON**2
        covariance[:n, :n] += tuning.STIFF_SPREAD**2
        prior = np.linalg.inv(covariance)
        step = -np.linalg.solve(information + prior, gradient + prior @ (logs - expected))
        step /= max(1, np.abs(step).max())
        for share in (1, 0.3):
            before, after = logs - expected, logs + share * step - expected
            noise = self.noise * math.exp(4 * share * step.mean())
            other = Regression(self.offsets, self.metric._replace(logs=expected + after), noise)
            gain = weight * (self.deviance(changes) - other.deviance(changes))
            if gain > (after @ prior @ after - before @ prior @ before) / 2:
                return other
        return self


class Model:
    """The changes of some outputs as functions of the offset s from the centre."""

    def __init__(self, regression: Regression, changes: Vector) -> None:
        self._points = regression.u @ regression.matrix
        self._curved = regression.curved_weights(changes)
        self.jacobian: Vector = (regression.slope_weights @ changes).T
        """At the centre, with a row per output."""
        self.correction: Vector = regression.noise * self._curved.sum(0)
        """What to add to the centre's outputs to take the noise out of them."""

    def changes(self, s: Vector) -> Vector:
        changes: Vector = self.jacobian @ s + _kernel(self._points @ s) @ self._curved
        return changes

    def slopes(self, s: Vector) -> Vector:
        slopes: Vector = self.jacobian + (self._curved.T * _kernel_slope(self._points @ s)) @ self._points
        return slopes

    def hessian(self, s: Vector, weights: Vector) -> Vector:
        """That of the outputs' weighted sum."""
        bends = _kernel_bend(self._points @ s) * (self._curved @ weights)
        hessian: Vector = (self._points.T * bends) @ self._points
        return hessian
