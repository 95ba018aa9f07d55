"""Integer and choice coordinates: snapping, describing and varying many points at once."""

import numpy as np

from orchestra.optimizers.search import Problem, Vector

_CELLS = 1024
_COARSE = 100
"""A coordinate with more levels is modelled as continuous; the portfolio snaps it when it submits."""
_INDICATORS = 32
"""A choice gets at most this many inputs of a model. Further levels share them."""


class Lattice:
    def __init__(self, problem: Problem) -> None:
        self.levels = levels = np.array(problem.levels)
        self.categorical = np.array(problem.categorical)
        self.grain = np.where(levels > 0, 1 / np.maximum(levels, 1), 0)
        """The width of a level; 0 on continuous coordinates."""
        self.smooth = ~self.categorical & ((levels == 0) | (levels > _COARSE))
        self._coarse = np.flatnonzero(~self.smooth)
        # Levels on a log scale are uneven, and only `snap` knows where they lie.
        cells = (np.arange(_CELLS if len(self._coarse) else 0) + 0.5) / _CELLS
        self._table = np.array([problem.snap(np.full(len(levels), cell)) for cell in cells])

    def snap(self, points: Vector) -> Vector:
        points = points.clip(0, 1)
        if len(self._coarse):
            cells = np.minimum((points[:, self._coarse] * _CELLS).astype(int), _CELLS - 1)
            points[:, self._coarse] = self._table[cells, self._coarse]
        return points

    def features(self, points: Vector) -> Vector:
        """Inputs for a model: ordered coordinates as they are, and an indicator for each choice."""
        columns = [points[:, ~self.categorical]]
        for i in np.flatnonzero(self.categorical):
            chosen = (points[:, i, None] * self.levels[i]).astype(int) % _INDICATORS
            columns.append(0.35 * (chosen == np.arange(min(self.levels[i], _INDICATORS))))
        return np.hstack(columns)

    def vary(self, rng: np.random.Generator, points: Vector, lengths: Vector) -> Vector:
        """Move some coordinates of each row by about its length. A discrete one moves at least a level."""
        count, n = points.shape
        moved = rng.random((count, n)) < rng.random((count, 1)) ** 2 * np.where(self.smooth, 2, 0.7)
        moved[np.arange(count), rng.integers(n, size=count)] = True
        steps = rng.standard_normal((count, n)) * lengths[:, None]
        steps = np.copysign(np.maximum(np.abs(steps), self.grain), steps)
        varied = np.where(self.categorical, rng.random((count, n)), points + steps)
        return self.snap(np.where(moved, varied, points))
