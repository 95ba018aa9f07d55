"""CMA-ES that evaluates only as much of each generation as its surrogate needs.

After Bajer, Pitra, Repický and Holeňa, "Gaussian Process Surrogate Models for the CMA Evolution Strategy"
(2019): evaluate the most promising points, refit, and let the model rank the rest. The worse it ranked
before, the more are evaluated. Departures:

- A generation ends once enough results have come in, from whichever generation.
- Discrete coordinates keep a spread of a fraction of a level, so that they never freeze.
- Under noise the model ranks every point, and the distribution stays wide enough to see a signal.
"""

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray

from orchestra.cost import INFEASIBLE
from orchestra.optimizers.auto import tuning
from orchestra.optimizers.auto.archive import Archive, outputs_of
from orchestra.optimizers.member import Member, Proposal
from orchestra.optimizers.numerics.cma_update import SearchDistribution
from orchestra.optimizers.numerics.gaussian_process import GaussianProcess
from orchestra.optimizers.numerics.lattice import Lattice
from orchestra.optimizers.search import Observation, Vector


def ranking(outputs: Vector) -> NDArray[np.intp]:
    """Feasible rows by value, then the others by violation. Failed rows are NaN, and come last."""
    return np.lexsort((outputs[:, 0], np.maximum(outputs[:, 1:], 0).sum(1)))


class Evolution(Member):
    name = "evolution"

    def __init__(
        self,
        archive: Archive,
        lattice: Lattice,
        rng: np.random.Generator,
        distribution: SearchDistribution,
        modelled: bool = True,
    ) -> None:
        self.archive, self.lattice, self.rng, self.distribution = archive, lattice, rng, distribution
        self._modelled = modelled
        self._noisy = archive.problem.noisy
        self._model = GaussianProcess(rng, noisy=self._noisy)
        self._rank_error = tuning.RANK_ERROR
        """How badly the model has lately ranked generations, from 0 to about 1."""
        more = tuning.GENERATION_EVALUATIONS * len(distribution.mean) // distribution.population
        self._generation_bests: deque[float] = deque(maxlen=tuning.GENERATIONS + more)
        self._pending = 0
        self._draw(self._fit())

    def _fit(self) -> bool:
        if not self._modelled:
            return False
        archive, n = self.archive, len(self.distribution.mean)
        self._frame = self.distribution.mean, self.distribution.inverse
        self.spacing = math.exp(np.log(self.distribution.axes).mean())
        coarse = archive.spacings > tuning.FINEST_SPACING * self.spacing
        usable = np.flatnonzero((archive.costs < math.inf) & coarse)
        z = self._whiten(archive.points[usable])
        squares = np.einsum("ij,ij->i", z, z)
        near = np.argsort(squares)[: tuning.EVOLUTION_ROWS[self._noisy](n)]
        factor, extra = tuning.EVOLUTION_REACH
        near = near[squares[near] < (factor * (math.sqrt(n) + extra)) ** 2]
        enough = len(near) >= tuning.LEAST_EVOLUTION_ROWS(n)
        return enough and self._model.fit(z[near], archive.outputs[usable[near]])

    def _whiten(self, points: Vector) -> Vector:
        mean, inverse = self._frame
        z: Vector = (points - mean) @ inverse
        return z

    def _draw(self, modelled: bool) -> None:
        size = self.distribution.population
        self._points = self.distribution.sample(self.rng, size).clip(0, 1)
        self._results: list[tuple[int | None, Observation]] = []
        self._expected: Vector | None = None
        self._needed, order = size, np.arange(size)
        if modelled:
            self._expected, errors = self._model.predict(self._whiten(self.lattice.snap(self._points)))
            order = ranking(self._expected - tuning.EVOLUTION_HOPE * errors)
            factor, harmless = tuning.EVALUATED_SHARE
            share = max(tuning.LEAST_EVALUATED[self._noisy], factor * (self._rank_error - harmless))
            self._needed = min(size, max(math.ceil(share * size), self._pending // 2))
        self._queue = deque(order.tolist())

    def ask(self) -> Proposal | None:
        if self.finished:
            return None
        self._pending += 1
        if not self._queue:
            return Proposal(self.distribution.sample(self.rng, 1)[0].clip(0, 1), (-1, None))
        row = self._queue.popleft()
        return Proposal(self._points[row], (self.distribution.generation, row))

    def tell(self, note: tuple[int, int | None], observation: Observation) -> None:
        generation, row = note
        self._pending -= 1
        self._results.append((row if generation == self.distribution.generation else None, observation))
        if len(self._results) < self._needed or self.finished:
            return
        modelled = self._fit()
        if not modelled and len(self._results) < self.distribution.population:
            self._needed = self.distribution.population
            return
        self.distribution.update(self._ranked(modelled), tuning.LEAST_LEVEL_SPREAD * self.lattice.grain)
        self._check_convergence()
        self._draw(modelled)

    def _ranked(self, modelled: bool) -> Vector:
        """The generation, best first. Latecomers replace unevaluated points when the model is weak."""
        points, size = self._points.copy(), len(self._points)
        results = {row: result for row, result in self._results if row is not None}
        if not modelled or self._rank_error > tuning.RANK_ERROR:
            spare = [row for row in range(size) if row not in results]
            for row, late in zip(spare, (r for row, r in self._results if row is None), strict=False):
                results[row], points[row] = late, late.x
        rows = list(results)
        if not modelled:
            return points[sorted(rows, key=lambda row: results[row].cost)]
        outputs = self._model.predict(self._whiten(self.lattice.snap(points)))[0]
        signal = outputs[:, 0].std()
        for row, result in results.items():
            if not result.ok:
                outputs[row] = math.nan
            elif not self._noisy:
                outputs[row] = outputs_of(result)
        if not self._noisy:
            outputs[rows, 0] = self._model.warp(outputs[rows, 0])
        elif signal < tuning.LEAST_SIGNAL * self._model.noise:
            self.distribution.least_sigma = tuning.NOISE_WIDENING * self.distribution.sigma
        order = ranking(outputs)
        if self._expected is not None:
            shifts = np.abs(np.argsort(ranking(self._expected)) - np.argsort(order))
            error = shifts[order[: size // 2]].mean() / (size / 2)
            self._rank_error += tuning.RANK_MEMORY * (error - self._rank_error)
        return points[order]

    def _check_convergence(self) -> None:
        """Finish on converging, or on settling well above the record."""
        bests, axes = self._generation_bests, self.distribution.axes
        bests.append(min(result.cost for _, result in self._results))
        best, worst = min(bests), max(bests)
        self.finished = bool(axes[-1] < 1e-12 or axes[0] < 1e-15)
        comparable = worst < INFEASIBLE or (best >= INFEASIBLE and axes[-1] < tuning.INFEASIBLE_AXIS)
        if len(bests) >= tuning.GENERATIONS and comparable:
            settled = axes[0] < tuning.SETTLED_AXIS and not self._noisy
            behind = (best - self.archive.best_cost) * tuning.SETTLED_SHARE if settled else 0
            self.finished |= worst - best <= max(1e-12 * abs(best), behind)
