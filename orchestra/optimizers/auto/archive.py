"""The history that the members share, bounded so that choosing points does not slow down."""

import math
from collections.abc import Sequence

import numpy as np

from orchestra.optimizers.auto import tuning
from orchestra.optimizers.numerics.history import representatives
from orchestra.optimizers.search import Observation, Problem, Vector

_LARGEST = 1e100
"""Outputs are clipped here, so that models can square them."""


def outputs_of(observation: Observation) -> Vector:
    """The objective, then each constraint."""
    outputs = np.array((observation.value, *observation.constraints))
    clipped: Vector = np.maximum(np.minimum(outputs, _LARGEST), -_LARGEST)
    return clipped


class Archive:
    """Rows of points, outputs and costs, oldest first. When full, it keeps the best and the latest."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.capacity = tuning.CAPACITY(problem.dimension)
        self.best: Observation | None = None
        self.count = 0
        """Observations ever added, not counting the history."""
        self.earlier = 0
        """How many of the first rows come from the history."""
        self._size = 0
        self._points = np.empty((self.capacity, problem.dimension))
        self._outputs = np.empty((self.capacity, 1 + problem.constraints))
        self._pieces = np.empty((self.capacity, problem.pieces))
        self._costs = np.empty(self.capacity)
        self._spacings = np.empty(self.capacity)

    @property
    def points(self) -> Vector:
        return self._points[: self._size]

    @property
    def outputs(self) -> Vector:
        """NaN where the evaluation failed."""
        return self._outputs[: self._size]

    @property
    def pieces(self) -> Vector:
        """Those of a worst-case objective. They mean nothing where the evaluation failed."""
        return self._pieces[: self._size]

    @property
    def costs(self) -> Vector:
        return self._costs[: self._size]

    @property
    def spacings(self) -> Vector:
        """How close together the member that proposed each point was placing its points."""
        return self._spacings[: self._size]

    @property
    def best_cost(self) -> float:
        return math.inf if self.best is None else self.best.cost

    @property
    def feasible(self) -> bool:
        """Whether any point has been feasible."""
        return self.best is not None and self.best.feasible

    def add(self, observation: Observation, spacing: float = 1.0) -> None:
        if self._size == self.capacity:
            self._thin()
        row = self._size
        self._points[row] = observation.x
        self._outputs[row] = outputs_of(observation) if observation.ok else math.nan
        self._costs[row] = observation.cost
        if observation.pieces:
            self._pieces[row] = np.clip(observation.pieces, -_LARGEST, _LARGEST)
        self._spacings[row] = spacing
        self._size += 1
        self.count += 1
        if observation.cost < self.best_cost:
            self.best = observation

    def recall(self, history: Sequence[Observation]) -> None:
        """Begin with earlier results, or with a choice of them that leaves room for new ones."""
        room = int(self.capacity * tuning.HISTORY_SHARE)
        if self.problem.noisy and len(history) > room:
            # Here close points are worth having, and keeping the best would keep the luckiest.
            best = min(history, key=lambda observation: observation.cost)
            history = [best, *(history[i] for i in np.linspace(0, len(history) - 1, room - 1).astype(int))]
        for observation in representatives(history, room):
            self.add(observation)
        self.earlier, self.count = self._size, 0
        if not self.problem.noisy:
            # The spacing that a point was placed with is not logged. Its nearest predecessor shows it.
            for row in range(1, self.earlier):
                self._spacings[row] = np.linalg.norm(self.points[:row] - self.points[row], axis=1).min()

    def observation(self, row: int) -> Observation:
        """A row as an observation, without any gradient."""
        value, *constraints = self.outputs[row].tolist()
        found = Observation(self.points[row].copy(), float(self.costs[row]), value, tuple(constraints))
        return found._replace(pieces=tuple(self.pieces[row].tolist()))

    def _thin(self) -> None:
        keep = np.arange(self._size) >= self._size // 2
        keep[np.argsort(self._costs, kind="stable")[: int(self._size * tuning.BEST_SHARE)]] = True
        self._size, self.earlier = int(keep.sum()), int(keep[: self.earlier].sum())
        for column in (self._points, self._outputs, self._pieces, self._costs, self._spacings):
            column[: self._size] = column[keep]
