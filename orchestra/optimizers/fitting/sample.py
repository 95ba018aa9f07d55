"""The results of a fit with their residuals, bounded so that choosing points does not slow down."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from orchestra.optimizers.search import Observation, Vector

_CAPACITY = 1000


def residuals_of(observation: Observation) -> Vector:
    return np.asarray(observation.residuals, float)


class Sample:
    """Successes, oldest first. When full, it keeps the best and the latest."""

    def __init__(self, dimension: int, history: Iterable[Observation] = ()) -> None:
        self.observations: list[Observation] = []
        self.best: Observation | None = None
        self.failures = 0
        self._points = np.empty((_CAPACITY, dimension))
        for observation in history:
            self.add(observation)

    def add(self, observation: Observation) -> None:
        if not (observation.ok and math.isfinite(observation.value)):
            self.failures += 1
            return
        if len(self.observations) == _CAPACITY:
            costs = [seen.cost for seen in self.observations]
            keep = np.arange(_CAPACITY) >= _CAPACITY // 2
            keep[np.argsort(costs, kind="stable")[: _CAPACITY // 4]] = True
            self._points[: keep.sum()] = self._points[keep]
            self.observations = [self.observations[row] for row in np.flatnonzero(keep)]
        self._points[len(self.observations)] = observation.x
        self.observations.append(observation)
        if self.best is None or observation.cost < self.best.cost:
            self.best = observation

    def around(
        self, centre: Vector, free: NDArray[np.bool_], scales: Vector
    ) -> tuple[NDArray[np.intp], Vector]:
        """The rows that differ from the centre in free coordinates only, nearest first, and their offsets."""
        offsets = self._points[: len(self.observations)] - centre
        rows = np.flatnonzero(~offsets[:, ~free].any(1) & offsets.any(1))
        offsets = offsets[rows][:, free]
        order = np.argsort(np.square(offsets * scales).sum(1), kind="stable")
        return rows[order], offsets[order]

    def nearest(self, x: Vector) -> Observation:
        """The latest of the results that are closest to a point."""
        distances = np.square(self._points[: len(self.observations)] - x).sum(1)
        return self.observations[-1 - int(distances[::-1].argmin())]
