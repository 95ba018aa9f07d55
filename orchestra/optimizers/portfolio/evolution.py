"""CMA-ES that evaluates only as much of each generation as its surrogate needs."""

import math
from collections import deque
from typing import Any

import numpy as np

from orchestra.optimizers.portfolio.archive import Archive
from orchestra.optimizers.portfolio.gaussian import Gaussian
from orchestra.optimizers.portfolio.kriging import Kriging
from orchestra.optimizers.portfolio.member import Member, Proposal
from orchestra.optimizers.search import Observation, Vector


def _order(outputs: Vector) -> Any:
    """Feasible rows by value, then the others by violation; failed rows are NaN, and come last."""
    return np.lexsort((outputs[:, 0], np.maximum(outputs[:, 1:], 0).sum(1)))


class Evolution(Member):
    name = "evolution"

    def __init__(self, archive: Archive, rng: np.random.Generator, gaussian: Gaussian) -> None:
        self.archive, self.rng, self.gaussian = archive, rng, gaussian
        self.model = Kriging(rng)
        self.doubt = 0.3
        """How badly the model has lately ranked generations, from 0 to 1."""
        self.leaders: deque[float] = deque(maxlen=10 + 30 * len(gaussian.mean) // gaussian.population)
        self._modelled = False
        self._results: list[Observation] = []
        self._draw(self._fit(8))

    def _fit(self, trials: int) -> bool:
        archive, gaussian = self.archive, self.gaussian
        n = len(gaussian.mean)
        usable = np.flatnonzero(archive.costs < math.inf)
        z = (archive.points[usable] - gaussian.mean) @ gaussian.inverse
        squares = (z * z).sum(1)
        near = np.argsort(squares)[: min(20 + 10 * n, 200)]
        near = near[squares[near] < (4 * (math.sqrt(n) + 1.5)) ** 2]
        return len(near) >= 2 * n + 2 and self.model.fit(z[near], archive.outputs[usable[near]], trials)

    def _predict(self, points: Vector) -> tuple[Vector, Vector]:
        return self.model.predict((points - self.gaussian.mean) @ self.gaussian.inverse)

    def _draw(self, modelled: bool, frame=None) -> None:
        gaussian = self.gaussian
        self._points = gaussian.sample(self.rng, gaussian.population).clip(0, 1)
        self._modelled = modelled
        self._needed = gaussian.population
        order = np.arange(gaussian.population)
        if modelled:
            mean, inverse = frame or (gaussian.mean, gaussian.inverse)
            self._expected, deviations = self.model.predict((self._points - mean) @ inverse)
            order = _order(self._expected - 1 * deviations)
            share = min(1, max(0.05, (self.doubt - 0.05) * 2))
            self._needed = math.ceil(share * gaussian.population)
        self._queue = deque(order.tolist())
        self._results = []
        self._rows: list[int] = []

    def ask(self) -> Proposal | None:
        if self.finished:
            return None
        if not self._queue:
            return Proposal(self.gaussian.sample(self.rng, 1)[0].clip(0, 1), (-1, -1))
        row = self._queue.popleft()
        return Proposal(self._points[row], (self.gaussian.generation, row))

    def tell(self, note: Any, observation: Observation) -> None:
        if self.best is None or observation.cost < self.best.cost:
            self.best = observation
        generation, row = note
        self._results.append(observation)
        self._rows.append(row if generation == self.gaussian.generation else -1)
        if len(self._results) >= self._needed and not self.finished:
            self._advance()

    def _advance(self) -> None:
        gaussian, results = self.gaussian, self._results
        size = gaussian.population
        frame = (gaussian.mean, gaussian.inverse)
        modelled = self._fit(1)
        points = self._points.copy()
        spare = [row for row in range(size) if row not in self._rows]
        rows = [row if row >= 0 else spare.pop() for row in self._rows]
        for row, own, result in zip(rows, self._rows, results):
            if own < 0:
                points[row] = result.x
        if modelled:
            outputs = self._predict(points)[0]
            for row, result in zip(rows, results):
                outputs[row] = (result.value, *result.constraints) if result.ok else math.nan
            outputs[rows, 0] = self.model.warp(outputs[rows, 0])
            order = _order(outputs)
            if self._modelled:
                before, after = np.argsort(_order(self._expected)), np.argsort(order)
                error = np.abs(before - after)[order[: size // 2]].mean() / (size / 2)
                self.doubt += 0.3 * (error - self.doubt)
        elif len(results) < size:
            self._needed, self._modelled = size, False
            return
        else:
            order = np.array(rows)[np.argsort([result.cost for result in results], kind="stable")]
        gaussian.update(points[order])
        self.leaders.append(min(result.cost for result in results))
        leaders = self.leaders
        flat = len(leaders) >= 8 and max(leaders) - min(leaders) <= 1e-12 * abs(min(leaders))
        self.finished = flat or gaussian.axes[-1] < 1e-12 or gaussian.axes[0] < 1e-15
        self._draw(modelled, frame)
