"""Choosing the results near a centre, and fitting the model of the residuals to them."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from orchestra.optimizers.fitting import tuning
from orchestra.optimizers.fitting.model import Metric, Model, Regression, compress
from orchestra.optimizers.fitting.sample import Sample, residuals_of
from orchestra.optimizers.search import Observation, Vector


def first_scales(x: Vector) -> Vector:
    """A value near a bound, as 3 is in a range from 0 to 1000, suggests that its own scale is small."""
    gaps = np.minimum(x, 1 - x)
    scales: Vector = np.where(gaps > 1e-9, np.maximum(1, 1 / (tuning.NEAR_BOUND * gaps + 1e-9)), 1)
    return scales


def _apart(u: Vector, most: int, gap: float) -> NDArray[np.intp]:
    """At most `most` rows, in order. Those that crowd the origin or an earlier row are left out first."""
    u = u[: 8 * most]
    if len(u) <= most:
        return np.arange(len(u))
    squares = np.einsum("ij,ij->i", u, u)
    least = np.maximum(gap**2, tuning.CROWDED**2 * squares)
    usable, taken = squares > least, np.zeros(len(u), bool)
    for _ in range(most):
        if not usable[row := usable.argmax()]:
            break
        taken[row] = True
        usable &= squares + squares[row] - 2 * (u @ u[row]) > least
        usable[row] = False
    return np.sort(np.argsort(~taken, kind="stable")[:most])


class Neighbourhood:
    """Models of the residuals and the constraints around a centre. The first is in multiples of `unit`."""

    first_scales: Vector
    regression: Regression
    model: Model
    unit: float

    def __init__(
        self,
        sample: Sample,
        centre: Observation,
        free: NDArray[np.bool_],
        earlier: Neighbourhood | None = None,
        most_noise: float = math.inf,
        noisy: bool = False,
        scales: Vector | None = None,
    ) -> None:
        """Goes on from what `earlier` has learnt. `most_noise` limits the length of a result's noise.

        `scales` are what is known of the coordinates' scales before any model.
        """
        self.centre = centre
        if scales is None:
            scales = earlier.first_scales if earlier else first_scales(centre.x[free])
        self.first_scales = scales
        offsets, outputs = self._choose(sample, free, earlier, noisy)
        self._changes = outputs[1:]
        compressed = compress(outputs) / self.unit
        self.residuals: Vector = compressed[0]
        """Those at the centre, in the model's own basis."""
        changes = compressed[1:]
        metric, expected = self._metric(offsets, changes, earlier)
        regression = Regression(offsets, metric, 0)
        if noise := regression.likeliest_noise(changes, most_noise / self.unit):
            regression = Regression(offsets, metric, noise)
        self.regression = regression.with_likelier_scales(changes, expected)
        self.model = Model(self.regression, changes)
        if noisy:
            self.residuals = self.residuals + self.model.correction
        self.amplitude = self.regression.amplitude(changes)
        self.noise = math.sqrt(self.regression.noise * self.amplitude) if noise else 0.0
        """The length of the noise in one result's residuals, in multiples of `unit`."""

    def _choose(
        self, sample: Sample, free: NDArray[np.bool_], earlier: Neighbourhood | None, noisy: bool
    ) -> tuple[Vector, Vector]:
        """The neighbours' offsets; and the centre's residuals, followed by their change at each neighbour."""
        scales = earlier.regression.scales if earlier else self.first_scales
        rows, offsets = sample.around(self.centre.x, free, scales)
        if not len(rows):
            raise np.linalg.LinAlgError("there is no result near the centre")
        n = len(scales)
        most = int(min(tuning.POINTS * (n + 2) * (3 if noisy else 1), 2 * n + tuning.MOST_POINTS))
        gap = tuning.NOISE_GAP * earlier.regression.noise**0.25 if earlier else 0
        chosen = _apart(offsets * scales, most, gap)
        self._neighbours = [sample.observations[row] for row in rows[chosen]]
        offsets = offsets[chosen]
        outputs = np.array([residuals_of(seen) for seen in (self.centre, *self._neighbours)])
        outputs[1:] -= outputs[0]
        sizes = np.sqrt(np.einsum("ij,ij->i", outputs, outputs))
        self.unit = float(sizes[0] + sizes[1:].min()) or float(sizes.max()) or 1.0
        if earlier is None:
            return offsets, outputs
        # A result that has blown up, as an exponential may, would spoil the model of all the others.
        slopes = earlier.unit * np.linalg.norm(earlier.model.jacobian, axis=0)
        tame = sizes[1:] <= tuning.OUTLIER * (sizes[0] + np.abs(offsets) @ slopes)
        tame[0] = True
        self._neighbours = [seen for seen, kept in zip(self._neighbours, tame, strict=True) if kept]
        return (offsets, outputs) if tame.all() else (offsets[tame], outputs[np.append(True, tame)])

    def _metric(
        self, offsets: Vector, changes: Vector, earlier: Neighbourhood | None
    ) -> tuple[Metric, Vector]:
        """The metric to begin with, and the logarithms that the slopes alone suggest for it."""
        if earlier:
            jacobian = earlier.model.jacobian
        else:
            plain = Metric(np.log(np.append(self.first_scales, 1)), np.zeros((0, len(self.first_scales))))
            jacobian = Model(Regression(offsets, plain, 0), changes).jacobian
        jacobian = jacobian / self.first_scales
        columns = np.linalg.norm(jacobian, axis=0)
        columns += 1e-4 * columns.max() + 1e-150
        scales = self.first_scales * np.exp(tuning.SLOPE_POWER * (np.log(columns) - np.log(columns).mean()))
        expected = np.log(tuning.SCALE * np.append(scales, tuning.STIFF))
        stiff = np.linalg.qr(jacobian / columns, mode="r") * scales
        return Metric(earlier.regression.metric.logs if earlier else expected, stiff), expected

    @cached_property
    def limits(self) -> Model:
        """The model of the constraints."""
        levels = np.clip([seen.constraints for seen in (self.centre, *self._neighbours)], -1e50, 1e50)
        return Model(self.regression, levels[1:] - levels[0])

    def fall(self, s: Vector) -> float:
        """How much lower the model's sum of squares is at an offset, in the fit's own units."""
        change = self.model.changes(s)
        return -float(change @ (2 * self.residuals + change)) * self.unit**2

    def prediction(self, s: Vector) -> Vector:
        """The residuals at an offset, as they would be observed."""
        weights = Model(self.regression, np.eye(len(self._changes))).changes(s)
        prediction: Vector = residuals_of(self.centre) + weights @ self._changes
        return prediction

    def jacobian(self) -> tuple[Vector, Vector]:
        """That of the residuals as they were observed, and the expected length of each column's error."""
        errors = np.linalg.norm(self.regression.slope_root, axis=1) * math.sqrt(self.amplitude) * self.unit
        return (self.regression.slope_weights @ self._changes).T, errors
