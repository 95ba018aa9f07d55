"""Derivatives of a simulator's outputs by finite differences, with a step that suits their noise.

An output printed to six digits does not change over the textbook step of 1e-8. So the noise is measured
along a short line, in the manner of Moré and Wild's ECnoise, and the step balances it against curvature.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable

import numpy as np

from orchestra.optimizers.search import Observation, Search, Vector

SPANS = (3e-4, 1e-2, 0.2)
"""Lengths of the line along which noise is measured. The next is tried while an output shows no trend."""
OFFSETS = np.array([0, 0.13, 0.31, 0.52, 0.66, 0.87, 1])
"""Uneven, so that the rounding errors of a straight line do not line up."""
LARGEST_STEP = 0.05


def outputs(seen: Observation) -> Vector:
    """The residuals if there are any, else the objective; then the constraints."""
    return np.clip((*(seen.residuals or (seen.value,)), *seen.constraints), -1e60, 1e60)


def continuous(search: Search) -> list[int]:
    return [i for i, levels in enumerate(search.problem.levels) if not levels]


def moved(x: Vector, *moves: tuple[int, float]) -> Vector:
    point = x.copy()
    for i, step in moves:
        point[i] += step
    return point.clip(0, 1)


async def first_success(search: Search, x: Vector) -> Observation:
    """Evaluate x, or if that fails, points ever further from it until one does not."""
    seen = await search.observe(x)
    reach = 0.1
    while not seen.ok:
        points = [x + reach * (search.random_point() - x) for _ in range(search.workers)]
        seen = min(await search.observe_all(points), key=lambda trial: trial.cost)
        reach = min(1, 3 * reach)
    return seen


def relative_noise(t: Vector, values: Vector) -> float | None:
    """Noise as a share of the slope and curvature along a line, or None if no trend stands out from it."""
    rise = float(np.ptp(values))
    if len(t) < 5 or len(set(values.tolist())) < 4:
        return None
    powers = np.vander(t / t.max(), 4 if len(t) > 5 else 3, increasing=True)
    centred = values - values[0]
    coefficients = np.linalg.lstsq(powers, centred, rcond=None)[0]
    noise = float(np.linalg.norm(centred - powers @ coefficients)) / (len(t) - powers.shape[1]) ** 0.5
    noise = max(noise, 1e-16 * float(np.abs(values).max()))
    if rise < 20 * noise:
        return None
    curvature = max(2 * abs(coefficients[2]) - 30 * noise, 0) / t.max() ** 2
    return float(noise / max(curvature, 4 * rise / t.max()))


class Differences:
    """Derivatives with respect to the continuous coordinates. Those of discrete ones are zero."""

    def __init__(self, search: Search, step: float | None = None) -> None:
        self.search = search
        self.fixed_step = step
        self.noise = 1e-7
        """That of the noisiest output: see `relative_noise`."""
        self.central = False
        self.coordinates = continuous(search)
        self._calibrated_at: Vector | None = None

    @property
    def step(self) -> float:
        balanced = max(self.noise ** (1 / 3), 1e-6) if self.central else max(2 * self.noise**0.5, 1e-8)
        return self.fixed_step or min(balanced, LARGEST_STEP)

    def suffices(self, here: Observation) -> bool:
        """Whether the evaluator's gradient is all that is needed."""
        return not here.constraints and _supplied(here)

    async def calibrate(self, here: Observation) -> None:
        self._calibrated_at = here.x
        if self.fixed_step or self.suffices(here):
            return
        direction = np.zeros(len(here.x))
        direction[self.coordinates] = self.search.rng.uniform(0.3, 1, len(self.coordinates))
        direction *= np.where(here.x > 0.5, -1, 1) / np.linalg.norm(direction)
        found: dict[int, float] = {}
        for span in SPANS:
            line = [here, *await self.search.observe_all(here.x + span * t * direction for t in OFFSETS[1:])]
            t = span * OFFSETS[[seen.ok for seen in line]]
            for row, values in enumerate(np.array([outputs(seen) for seen in line if seen.ok]).T):
                if row not in found and (noise := relative_noise(t, values)) is not None:
                    found[row] = noise
            if len(found) == len(outputs(here)):
                break
        self.noise = max(found.values(), default=1e-3)

    async def refine(self, here: Observation) -> bool:
        """After a failed step, look for better differences. Says whether they changed."""
        if self.suffices(here):
            return False
        was_central, step = self.central, self.step
        if self._calibrated_at is None or np.abs(here.x - self._calibrated_at).max() > step:
            await self.calibrate(here)
        self.central = True
        return not was_central or not 1 / 3 < self.step / step < 3

    async def jacobian(self, here: Observation) -> Vector:
        """Shape (outputs, dimension)."""
        if self._calibrated_at is None:
            await self.calibrate(here)
        if self.suffices(here):
            jacobian = np.zeros((1, len(here.x)))
        else:
            jacobian = await difference(self.search, here, self.coordinates, self.step, self.central)
        if _supplied(here):
            jacobian[0, self.coordinates] = np.clip(here.gradient, -1e60, 1e60)[self.coordinates]
        return jacobian

    async def hessian(self, here: Observation, weights: Vector) -> Vector:
        """Of weights·outputs. Entries that need a failed point are zero."""
        x = here.x
        hessian = np.zeros((len(x), len(x)))
        if self.suffices(here):
            steps = {i: _inward(x[i], self.fixed_step or 1e-5) for i in self.coordinates}
            around = await self.search.observe_all(moved(x, move) for move in steps.items())
            for (i, h), seen in zip(steps.items(), around, strict=True):
                if _supplied(seen):
                    change = np.clip(seen.gradient, -1e60, 1e60) - np.clip(here.gradient, -1e60, 1e60)
                    hessian[i, self.coordinates] = weights[0] * change[self.coordinates] / h
            return (hessian + hessian.T) / 2

        h = min(max(4 * self.noise ** (1 / 3), 1e-5, self.fixed_step or 0), 2 * LARGEST_STEP)
        sides = {i: _two_offsets(x[i], h) for i in self.coordinates}
        pairs = list(itertools.combinations(self.coordinates, 2))
        stencil: list[tuple[tuple[int, float], ...]] = [((i, a),) for i in sides for a in sides[i]]
        stencil += [((i, sides[i][0]), (j, sides[j][0])) for i, j in pairs]
        around = await self.search.observe_all(moved(x, *moves) for moves in stencil)
        rise = {
            moves: weights @ (outputs(seen) - outputs(here)) if seen.ok else np.nan
            for moves, seen in zip(stencil, around, strict=True)
        }
        for i, (a, b) in sides.items():
            hessian[i, i] = 2 * (rise[(i, a),] / a - rise[(i, b),] / b) / (a - b)
        for i, j in pairs:
            u, v = (i, sides[i][0]), (j, sides[j][0])
            hessian[i, j] = hessian[j, i] = (rise[u, v] - rise[u,] - rise[v,]) / (u[1] * v[1])
        return np.nan_to_num(hessian)


def _supplied(seen: Observation) -> bool:
    return seen.ok and bool(seen.gradient) and not seen.residuals and bool(np.isfinite(seen.gradient).all())


def _inward(x: float, h: float) -> float:
    return h if x + h <= 1 else -h


def _two_offsets(x: float, h: float) -> tuple[float, float]:
    """One step each way, or beside a bound one and two steps away from it."""
    return (-h, -2 * h) if x + h > 1 else (h, 2 * h) if x - h < 0 else (h, -h)


async def difference(
    search: Search, here: Observation, coordinates: Iterable[int], h: float, central: bool = False
) -> Vector:
    """The Jacobian of `outputs`, with all points sent out together. Failed ones are replaced, twice."""
    x, base = here.x, outputs(here)
    jacobian = np.zeros((len(base), len(x)))
    offsets = {i: _two_offsets(x[i], h) for i in coordinates}
    for attempt in range(3):
        moves = [
            (i, a)
            for i, (first, second) in offsets.items()
            for a in ((first, second) if central else (first,), (0.7 * second,), (0.4 * first,))[attempt]
        ]
        slopes: dict[int, list[tuple[float, Vector]]] = {}
        for (i, _), seen in zip(moves, await search.observe_all(moved(x, m) for m in moves), strict=True):
            if seen.ok and (a := seen.x[i] - x[i]):
                slopes.setdefault(i, []).append((a, (outputs(seen) - base) / a))
        for i, ((a, slope), *others) in slopes.items():
            jacobian[:, i] = slope
            for b, other in others:  # The slope at x of the parabola through the three points.
                jacobian[:, i] = (slope * b - other * a) / (b - a)
            del offsets[i]
    return jacobian
