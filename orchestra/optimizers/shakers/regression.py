"""Bayesian locally weighted regression.

Brunato, Battiti and Pasupuleti, "A Memory-Based RASH Optimizer" (2006), Equations (1) and (2). `width` is K.
The paper's formula for the covariance lacks the inverse that its text describes.
"""

import numpy as np

from orchestra.optimizers.search import Vector

_PRIOR_VARIANCE = 20.0**2
_SHAPE, _SCALE = 0.8, 0.001
"""k and θ, of the Gamma prior on the precision of the noise."""


class LocalRegression:
    """A linear model, fitted anew around each query point to samples y at the rows of x.

    The prior suits x in the unit cube and y of mean 0 and variance 1. Queries are the rows of a matrix.
    """

    def __init__(self, x: Vector, y: Vector, width: float) -> None:
        inputs = self._inputs(x)
        count, self._size = inputs.shape
        # Every sum in the equations is the squared weights times one of these columns.
        products = (inputs[:, :, None] * inputs[:, None, :]).reshape(count, -1)
        self._terms = np.column_stack([products, inputs * y[:, None], y * y, np.ones(count)])
        self._prior = np.eye(self._size) / _PRIOR_VARIANCE
        self._sharpness = 2 / width
        centred = inputs[:, :-1]
        self._exponents = self._sharpness * np.vstack([2 * centred.T, -(centred**2).sum(axis=1)])

    def mean(self, queries: Vector) -> Vector:
        q = self._inputs(queries)
        precision, moments, _ = self._sums(q)
        beta = np.linalg.solve(precision, moments[:, :, None])[:, :, 0]  # (1)
        return np.asarray((q * beta).sum(axis=1))

    def predict(self, queries: Vector) -> tuple[Vector, Vector]:
        """The mean, and the variance of that mean."""
        q = self._inputs(queries)
        precision, moments, rest = self._sums(q)
        solved = np.linalg.solve(precision, np.stack([moments, q], axis=2))
        beta, spread = solved[:, :, 0], solved[:, :, 1]
        residual = np.maximum(rest[:, 0] - (beta * moments).sum(axis=1), 0)
        noise = (2 * _SCALE + residual) / (2 * _SHAPE + rest[:, 1])
        return (q * beta).sum(axis=1), (q * spread).sum(axis=1) * noise  # (2)

    @staticmethod
    def _inputs(x: Vector) -> Vector:
        """With a constant 1 appended, and centred so that the prior favours no corner of the cube."""
        inputs = np.ones((len(x), x.shape[1] + 1))
        inputs[:, :-1] = x - 0.5
        return inputs

    def _sums(self, q: Vector) -> tuple[Vector, Vector, Vector]:
        """Per query: Σ⁻¹ + XᵀW²X, then XᵀW²y, then yᵀW²y beside the sum of w²."""
        size = self._size
        exponents = q.dot(self._exponents)
        exponents -= self._sharpness * ((q * q).sum(axis=1, keepdims=True) - 1)
        # Weights below e⁻⁶⁰ change nothing, and subnormal numbers are slow.
        sums = np.exp(np.maximum(exponents, -60, out=exponents), out=exponents).dot(self._terms)
        precision = sums[:, : size * size].reshape(-1, size, size) + self._prior
        return precision, sums[:, size * size : -2], sums[:, -2:]
