"""A trust region for an objective that is the worst over the conditions.

The worst case has a kink wherever another condition takes over, and the optimum usually lies on one. Each
condition's own value is smooth, so each gets a model, and a step minimizes the largest of the models
(Madsen, "An algorithm for minimax solution of overdetermined systems of non-linear equations", 1975).
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from orchestra.optimizers.auto.members.trust_region import TrustRegion
from orchestra.optimizers.numerics import quadratic
from orchestra.optimizers.search import Vector


class WorstCaseRegion(TrustRegion):
    _pieces: quadratic.Pieces

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._bends = np.zeros((self.archive.problem.pieces, self.n, self.n))

    def _also_fit(self, rows: NDArray[np.intp], u: Vector) -> None:
        here = np.clip(self.centre.pieces, -1e100, 1e100)
        remembered = self._bends * self.radius**2 * math.exp(-1 / self.n)
        models = quadratic.fit(u, self.archive.pieces[rows] - here, remembered)[0]
        self._bends, self._pieces = (
            models.hessians / self.radius**2,
            quadratic.Pieces(models, here.max() - here),
        )

    def _solve(self, models: quadratic.Models, before: Vector) -> tuple[Vector, Vector]:
        self._stand_for(models, (self._pieces.gaps == 0).astype(float))
        return super()._solve(models, before)

    def _constrained_step(
        self, models: quadratic.Models, levels: Vector, *box: Vector
    ) -> tuple[Vector, Vector]:
        basis, low, high = box
        step, lagrange, weights = quadratic.constrained_step(
            models, levels, basis, low, high, pieces=self._pieces
        )
        if weights.any():
            self._stand_for(models, weights)
        return step, lagrange

    def _stand_for(self, models: quadratic.Models, weights: Vector) -> None:
        """The model of the kinked objective gives way to a mean of the pieces' own."""
        for whole, parts in zip(models, self._pieces.models, strict=True):
            whole[0] = np.tensordot(weights / weights.sum(), parts, 1)

    def _changes(self, models: quadratic.Models, step: Vector) -> Vector:
        changes = models.changes(step)
        changes[0] = self._pieces.change(step)
        return changes

    def _turn(self, change: Vector) -> None:
        super()._turn(change)
        self._bends = change.T @ self._bends @ change
