"""The sampling distribution of CMA-ES and its update.

Hansen, "The CMA Evolution Strategy: A Tutorial" (2016), Fig. 6 and Table 1, with negative weights.
Departure: steps are shortened to a plausible length before the update, because points may have been
clipped to the bounds, rounded, or drawn from an earlier distribution.
"""

import math

import numpy as np

from orchestra.optimizers.search import Vector


class SearchDistribution:
    """N(mean, σ²C). `root` is σC^½ and `inverse` is its inverse."""

    def __init__(self, mean: Vector, sigma: float, population: int, shape: Vector | None = None) -> None:
        n = len(mean)
        self.mean, self.sigma, self.population = mean.copy(), sigma, population
        self.C = np.eye(n) if shape is None else shape.copy()
        self.generation = 0
        self.least_sigma = 0.0
        """A floor for σ in the next update."""
        self._p_sigma, self._p_c = np.zeros(n), np.zeros(n)
        w = math.log((population + 1) / 2) - np.log(np.arange(1, population + 1))
        self._mu = mu = population // 2
        self._mu_eff = mu_eff = w[:mu].sum() ** 2 / (w[:mu] ** 2).sum()
        self._c_sigma = (mu_eff + 2) / (n + mu_eff + 5)
        self._d_sigma = 1 + 2 * max(0, math.sqrt((mu_eff - 1) / (n + 1)) - 1) + self._c_sigma
        self._c_c = (4 + mu_eff / n) / (n + 4 + 2 * mu_eff / n)
        self._c_1 = c_1 = 2 / ((n + 1.3) ** 2 + mu_eff)
        self._c_mu = c_mu = min(1 - c_1, 2 * (mu_eff - 1.75 + 1 / mu_eff) / ((n + 2) ** 2 + mu_eff))
        negative_mu_eff = w[mu:].sum() ** 2 / (w[mu:] ** 2).sum()
        negative = min(1 + c_1 / c_mu, 1 + 2 * negative_mu_eff / (mu_eff + 2), (1 - c_1 - c_mu) / (n * c_mu))
        self._w = np.concatenate([w[:mu] / w[:mu].sum(), negative * w[mu:] / -w[mu:].sum()])
        self._chi = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n))
        self._decompose()

    def _decompose(self) -> None:
        values, vectors = np.linalg.eigh(self.C)
        self.axes = self.sigma * np.sqrt(np.maximum(values, 1e-14 * values[-1]))
        self.root = (vectors * self.axes) @ vectors.T
        self.inverse = (vectors / self.axes) @ vectors.T

    def sample(self, rng: np.random.Generator, count: int) -> Vector:
        points: Vector = self.mean + rng.standard_normal((count, len(self.mean))) @ self.root
        return points

    def update(self, ranked: Vector, spreads: Vector) -> None:
        """Learn from `population` points, best first, keeping each coordinate at least this spread."""
        n, mu, w = len(self.mean), self._mu, self._w
        c_sigma, c_c, c_1, c_mu = self._c_sigma, self._c_c, self._c_1, self._c_mu
        z = (ranked - self.mean) @ self.inverse
        lengths = np.sqrt((z * z).sum(1)) + 1e-12
        shorten = np.minimum(1, (math.sqrt(n) + 2 * n / (n + 2)) / lengths)
        y = (ranked - self.mean) * (shorten / self.sigma)[:, None]
        y_w, z_w = w[:mu] @ y[:mu], (w * shorten)[:mu] @ z[:mu]
        self.generation += 1
        self.mean = self.mean + self.sigma * y_w
        self._p_sigma = (1 - c_sigma) * self._p_sigma + math.sqrt(
            c_sigma * (2 - c_sigma) * self._mu_eff
        ) * z_w
        path = math.sqrt(self._p_sigma @ self._p_sigma) / self._chi
        h_sigma = path / math.sqrt(1 - (1 - c_sigma) ** (2 * self.generation)) < 1.4 + 2 / (n + 1)
        self._p_c = (1 - c_c) * self._p_c + h_sigma * math.sqrt(c_c * (2 - c_c) * self._mu_eff) * y_w
        rescaled = np.where(w < 0, w * n / (lengths * shorten) ** 2, w)
        kept = 1 + c_1 * (not h_sigma) * c_c * (2 - c_c) - c_1 - c_mu * w.sum()
        self.C = kept * self.C + c_1 * np.outer(self._p_c, self._p_c) + c_mu * (y.T * rescaled) @ y
        self.sigma *= math.exp(min(1, c_sigma / self._d_sigma * (path - 1)))
        self.sigma = min(max(self.sigma, self.least_sigma), 0.5 / math.sqrt(self.C.diagonal().max()))
        self.least_sigma = 0.0
        self.C.flat[:: n + 1] = np.maximum(self.C.diagonal(), (spreads / self.sigma) ** 2)
        self._decompose()
