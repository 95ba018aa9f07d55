"""Integer and choice coordinates: their levels, the moves between levels, and inputs for models."""

import itertools
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from orchestra.optimizers.search import Observation, Problem, Search, Vector

_CELLS = 1024
_COARSE = 100
"""A coordinate with more levels is modelled as continuous; the portfolio snaps it when it submits."""
_INDICATORS = 32
"""A choice gets at most this many inputs of a model. Further levels share them."""


class Lattice:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.levels = levels = np.array(problem.levels)
        self.categorical = np.array(problem.categorical)
        self.grain = np.where(levels > 0, 1 / np.maximum(levels, 1), 0)
        """The width of a level; 0 on continuous coordinates."""
        self.smooth = ~self.categorical & ((levels == 0) | (levels > _COARSE))
        self._coarse = np.flatnonzero(~self.smooth)
        self.discrete = [i for i, count in enumerate(problem.levels) if count]
        self.continuous = [i for i, count in enumerate(problem.levels) if not count]

    @cached_property
    def _table(self) -> Vector:
        """Levels on a log scale are uneven, and only the problem's `snap` knows where they lie."""
        cells = (np.arange(_CELLS) + 0.5) / _CELLS
        return np.array([self._problem.snap(np.full(len(self.levels), cell)) for cell in cells])

    def snap(self, points: Vector) -> Vector:
        """The problem's `snap` for many rows at once, on the coordinates that are not smooth."""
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

    def step(self, x: Vector, i: int, length: float) -> float:
        """Coordinate i of the snapped point x after a step of `length`, or of one level if that is more."""
        moved = x.copy()
        # On a log scale some levels are far narrower than 1/levels, so begin with a short reach.
        reach = max(abs(length), 0.03 / self._problem.levels[i])
        while True:
            moved[i] = min(x[i] + reach, 1) if length > 0 else max(x[i] - reach, 0)
            if (level := float(self._problem.snap(moved)[i])) != x[i] or reach >= 1:
                return level
            reach *= 1.5

    def other_choices(self, x: Vector, i: int) -> list[float]:
        levels = self._problem.levels[i]
        current = min(int(x[i] * levels), levels - 1)
        return [(level + 0.5) / levels for level in range(levels) if level != current]

    def neighbours(self, x: Vector) -> list[Vector]:
        """The points that differ from the snapped point x in one integer, by one level, or in one choice."""
        points = []
        for i in self.discrete:
            ordered = not self.categorical[i]
            for level in (
                [self.step(x, i, tiny) for tiny in (-1e-99, 1e-99)] if ordered else self.other_choices(x, i)
            ):
                if level != x[i]:
                    points.append(x.copy())
                    points[-1][i] = level
        return points

    def axis(self, i: int) -> list[float]:
        """Every level of a discrete coordinate."""
        x = self._problem.snap(np.zeros(len(self.levels)))
        levels = [float(x[i])]
        while (level := self.step(x, i, 1e-99)) != x[i]:
            levels.append(level)
            x[i] = level
        return levels

    def points(self) -> Iterator[Vector]:
        """Every point of a space that has no continuous coordinate."""
        return map(np.array, itertools.product(*map(self.axis, self.discrete)))

    def untried(
        self, rng: np.random.Generator, near: Vector | None, tried: Callable[[bytes], bool]
    ) -> Vector:
        """A new point, close to `near` if possible. Gives a tried one if it finds none."""
        n = len(self.levels)
        for attempt in range(1, 2000):
            x = rng.random(n)
            if near is not None:
                x = np.where(rng.random(n) < (1 + attempt / 4) / n, x, near)
            x = self._problem.snap(x)
            if not tried(x.tobytes()):
                break
        return x

    async def best_neighbour(self, search: Search, here: Observation) -> Observation:
        """Evaluate the neighbours side by side. Returns `here` itself unless one is better."""
        neighbours = await search.observe_all(self.neighbours(here.x))
        return min([here, *neighbours], key=lambda observation: observation.cost)
