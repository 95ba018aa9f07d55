"""One smooth number to minimize, made from the outputs: an augmented Lagrangian.

    merit = f + Σ (max(0, λ + ρc)² − λ²) / 2ρ

f is the objective, or half the sum of the squared residuals, and each constraint is met when c ≤ 0.
"""

from __future__ import annotations

import math

import numpy as np

from orchestra.optimizers.derivatives.differences import outputs
from orchestra.optimizers.search import Observation, Problem, Vector


class Merit:
    def __init__(self, problem: Problem) -> None:
        self.squares = problem.equations > 0
        self.split = problem.equations or 1
        """How many outputs come before the constraints."""
        self.multipliers = np.zeros(problem.constraints)
        self.rho = np.ones(problem.constraints)
        self._stiffness = 10.0
        self._force = 0.0
        self._distance = math.inf

    def __call__(self, seen: Observation) -> float:
        if not seen.ok:
            return math.inf
        head, c = np.split(outputs(seen), [self.split])
        penalty = ((self._pull(c) ** 2 - self.multipliers**2) / (2 * self.rho)).sum()
        return float((head @ head / 2 if self.squares else head[0]) + penalty)

    def _pull(self, c: Vector) -> Vector:
        return np.clip(self.multipliers + self.rho * c, 0, 1e80)

    def weights(self, seen: Observation) -> Vector:
        """The merit's derivatives with respect to the outputs."""
        head, c = np.split(outputs(seen), [self.split])
        return np.concatenate([head if self.squares else [1.0], self._pull(c)])

    def known_curvature(self, seen: Observation, jacobian: Vector) -> Vector:
        """The part of the merit's Hessian that needs first derivatives only: JᵀDJ."""
        active = self.weights(seen)[self.split :] > 0
        diagonal = np.concatenate([np.full(self.split, float(self.squares)), self.rho * active])
        return np.asarray(jacobian.T @ (diagonal[:, None] * jacobian))

    def rescale(self, seen: Observation, jacobian: Vector) -> None:
        """Set ρ so that each penalty outweighs the objective at the same distance beyond its boundary."""
        split = self.split
        force = np.linalg.norm(self.weights(seen)[:split] @ jacobian[:split])
        resisted = np.linalg.norm(self.multipliers @ jacobian[split:])
        self._force = max(float(force), float(resisted), 0.3 * self._force) or 1.0
        self.rho = np.clip(self._stiffness * self._force / self._slopes(seen, jacobian) ** 2, 1e-80, 1e80)

    def update(self, seen: Observation, jacobian: Vector) -> float:
        """The method of multipliers' outer step. Returns how far the point is from where it should rest."""
        c = outputs(seen)[self.split :]
        gaps = np.maximum(c, -self.multipliers / self.rho) / self._slopes(seen, jacobian)
        distance = float(np.abs(gaps).max())
        self.multipliers = self._pull(c)
        if distance > max(0.5 * self._distance, 1e-6):
            self._stiffness = min(2 * self._stiffness, 1e4)
        self._distance = distance
        self.rescale(seen, jacobian)
        return distance

    def _slopes(self, seen: Observation, jacobian: Vector) -> Vector:
        """Per constraint, its gradient's length; where that vanishes, the constraint's own size."""
        slopes = np.maximum(
            np.linalg.norm(jacobian[self.split :], axis=1), np.abs(outputs(seen)[self.split :])
        )
        return np.where(slopes > 1e-60, slopes, 1.0)
