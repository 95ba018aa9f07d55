"""Keeping a Jacobian at the best fit: from the results at hand if they suffice, or else by differences."""

import contextlib
import math
from collections.abc import Generator
from dataclasses import replace
from typing import Any

import numpy as np

from orchestra.optimizers.fitting import tuning
from orchestra.optimizers.fitting.differences import LINE_POINTS, Measurement, sensitivities
from orchestra.optimizers.fitting.neighbourhood import Neighbourhood, first_scales
from orchestra.optimizers.fitting.sample import Sample, residuals_of
from orchestra.optimizers.numerics.lattice import Lattice
from orchestra.optimizers.search import Jacobian, Observation, Problem, Vector

_REFITS = 4
"""Each fit of the model takes one step towards the likeliest scales."""
_FEW_RESIDUALS = 1000
"""All but the last fit only learn those scales, for which about so many residuals suffice."""


def _thinned(seen: Observation, stride: int) -> Observation:
    """Sums of neighbouring residuals, so that none is passed over. A smooth curve keeps its length."""
    residuals = residuals_of(seen)
    sums: Any = np.add.reduceat(residuals, np.arange(0, len(residuals), stride)) / math.sqrt(stride)
    return seen._replace(residuals=sums)


class JacobianSource:
    """The Jacobian with respect to continuous coordinates and fine grids, and the ways to obtain one."""

    def __init__(self, problem: Problem, sample: Sample, rng: np.random.Generator) -> None:
        self.problem, self.sample, self.rng = problem, sample, rng
        self.lattice = Lattice(problem)
        fine = ~self.lattice.categorical & (self.lattice.levels >= tuning.FINE_LEVELS)
        self.free = fine | (self.lattice.levels == 0)
        self.least_cost = int(self.free.sum()) + LINE_POINTS
        """The evaluations that forward differences take."""
        self.usual_cost = 2 * int(self.free.sum()) + LINE_POINTS
        self.jacobian: Jacobian | None = None
        self._reach = np.zeros(problem.dimension)
        self._batches: Generator[list[Vector], list[Observation], None] | None = None

    def at(self, point: Observation) -> Jacobian | None:
        """The Jacobian, if the point is within its steps or within half a standard error of it."""
        if self.jacobian is None:
            return None
        known, offset = self.jacobian, point.x - self.jacobian.at.x
        change = np.nan_to_num(known.matrix) @ offset
        variance = known.at.value / max(len(change) - self.free.sum(), 1)
        alike = change @ change <= variance / 4 and np.abs(offset * first_scales(point.x)).max() < 0.02
        if offset[~self.free].any() or not (alike or (np.abs(offset) <= self._reach).all()):
            return None
        return replace(known, at=point)

    def _model(self, centre: Observation) -> Neighbourhood | None:
        near = None
        with np.errstate(all="ignore"), contextlib.suppress(ArithmeticError, ValueError):
            sample, thin = self.sample, centre
            if (stride := len(centre.residuals) // _FEW_RESIDUALS) > 1:
                thin, *others = (_thinned(seen, stride) for seen in (centre, *self.sample.observations))
                sample = Sample(len(centre.x), others)
            for pair in [(sample, thin)] * (_REFITS - 1) + [(self.sample, centre)]:
                near = Neighbourhood(*pair, self.free, near, noisy=self.problem.noisy)
        return near if near and near.regression.freedom >= 0 else None

    def infer(self, centre: Observation, accuracy: float) -> Neighbourhood | None:
        """Take the model's Jacobian if it has this accuracy. Returns the model, if there is one."""
        near = self._model(centre)
        if near and near.regression.freedom > near.regression.scales.size:
            slopes, errors = near.jacobian()
            errors = tuning.DISTRUST * errors
            if (errors * sensitivities(slopes)).max() <= accuracy:
                matrix = np.full((len(slopes), len(self.free)), np.nan)
                all_errors = np.full(len(self.free), np.nan)
                matrix[:, self.free], all_errors[self.free] = slopes, errors
                normals = np.full((len(centre.constraints), len(self.free)), np.nan)
                if centre.constraints:
                    normals[:, self.free] = near.limits.jacobian
                self.jacobian, self._reach = Jacobian(centre, matrix, all_errors, normals), 1e-9 * self.free
        return near

    def _large_change(self, centre: Observation) -> float:
        """A length that noise does not reach: a tenth of the change at far points, or twice the residuals."""
        far = [seen for seen in self.sample.observations[:20] if np.abs(seen.x - centre.x).max() > 0.02]
        changes = [np.linalg.norm(residuals_of(seen) - residuals_of(centre)) for seen in far]
        return 0.1 * float(np.median(changes)) if changes else 2 * math.sqrt(centre.value)

    def begin(self, centre: Observation, allowance: int, thorough: bool) -> list[Vector]:
        """The first points of a measurement; none if it needs none, or cannot be made with so few."""
        near = self.infer(centre, tuning.ACCURACY if allowance >= self.least_cost else tuning.LEAST_ACCURACY)
        if self.at(centre) or allowance < self.least_cost:
            return []
        scales, noise = first_scales(centre.x[self.free]), 0.0
        if near:
            scales, noise = np.maximum(scales / 3, near.regression.scales), near.regression.noise
            closest = np.linalg.norm(near.regression.offsets * scales, axis=1).min()
            if closest > tuning.SHORT_STEP and not self.problem.noisy:
                noise = 0.0  # Between far points, curvature passes for noise.
        step = max(noise**0.25, tuning.NOISY_LINE_STEP if self.problem.noisy else tuning.LINE_STEP)
        large = math.inf if self.problem.noisy else self._large_change(centre)
        self._measurement = Measurement(centre, np.flatnonzero(self.free).tolist(), allowance, self.lattice)
        guess = near.jacobian()[0] if near else None
        steps = np.minimum(min(step, 0.03) / scales, 0.1)
        self._batches = self._measurement.batches(steps, guess, large, thorough, self.rng)
        return self.go_on(None)

    def go_on(self, results: list[Observation] | None) -> list[Vector]:
        """Take in the results of the last points, in order, and give the next; none once it has finished."""
        assert self._batches
        points: list[Vector] = []
        # Outputs may be so large that their products overflow.
        with np.errstate(all="ignore"), contextlib.suppress(StopIteration, ArithmeticError, ValueError):
            points = next(self._batches) if results is None else self._batches.send(results)
        if self._measurement.jacobian:
            self.jacobian, self._reach = self._measurement.jacobian, 1.01 * self._measurement.steps
        return points
