"""Derivative-free Gauss-Newton: a trust region on a model of each residual of a fit.

The scheme is that of Cartis and Roberts, "A derivative-free Gauss-Newton method" (2019). Departures:

- The model is a regression on the nearest results, whoever proposed them, and has curvature.
- The region is an ellipsoid with the scale that the model has learnt for each coordinate.
- The sample is improved only after a bad step or before the end, and never closer than the noise allows.
- Steps keep to models of the constraints, and aim inside each by the model's recent error.
- Spare workers sample around the step under way, so that the next model is accurate there.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import qr

from orchestra.optimizers.auto.members.base import LocalSearch
from orchestra.optimizers.auto.tuning import EXACT_RATIO, OTHER_SIDE, WIDEST_MARGIN
from orchestra.optimizers.fitting import tuning
from orchestra.optimizers.fitting.neighbourhood import Neighbourhood, first_scales
from orchestra.optimizers.fitting.sample import Sample, residuals_of
from orchestra.optimizers.fitting.step import Region, constrained_step, free_step
from orchestra.optimizers.member import Proposal
from orchestra.optimizers.numerics.lattice import Lattice
from orchestra.optimizers.search import Estimate, Observation, Problem, Vector


class _Probe(NamedTuple):
    """A move of one coordinate, for the first model."""

    coordinate: int
    move: float
    attempt: int = 0
    origin: Observation | None = None
    slopes: Vector | None = None
    """Those that a longer move showed, which this one checks."""


class _Step(NamedTuple):
    origin: Observation
    gain: float
    """The fall in merit that the model expects."""
    length: float
    residuals: Vector
    constraints: Vector


class GaussNewton(LocalSearch):
    """Moves the `free` coordinates. The caller adds every result to `sample` before it tells it."""

    name = "Gauss-Newton"

    def __init__(
        self,
        problem: Problem,
        sample: Sample,
        lattice: Lattice,
        rng: np.random.Generator,
        centre: Observation,
        free: NDArray[np.bool_],
        careful: bool = False,
    ) -> None:
        """A `careful` search begins with shorter steps, and checks more of its first moves."""
        super().__init__(centre, tuning.CAREFUL_RADIUS if careful else tuning.FIRST_RADIUS, int(free.sum()))
        self._careful = careful
        self.problem, self.sample, self.rng, self.free = problem, sample, rng, free
        self.near: Neighbourhood | None = None
        self.converged = False
        """No step is left that the model could tell from the centre. It may still take a few."""
        self.destination: tuple[Vector, float] | None = None
        """The last step's point and gain, if it was to the model's own minimum and went as expected."""
        self.estimate: Estimate | None = None
        """Under noise: the centre, with the mean value of the latest steps, which only noise tells apart."""
        self._grain = lattice.grain[free]
        self._widths = np.ones(self.n)
        """The region's half-axes at radius 1."""
        self._resolution = tuning.FIRST_STEP
        """The radius at which the sample is judged and improved."""
        self._bad_steps = self._repairs = self._blurred_steps = self._unanswered = self._redraws = 0
        self._blind_tries = tuning.BLIND_TRIES * self.n
        """Points left for directions whose probes have all failed."""
        self._stepping = False
        self._spare: list[Vector] = []
        self._errors: deque[float] = deque(maxlen=tuning.ERROR_MEMORY)
        """How far the latest steps' residuals were from the model's. Noise cannot be more than that."""
        self._prices, self._margins = np.zeros(problem.constraints), np.zeros(problem.constraints)
        self._settled: deque[Observation] = deque(maxlen=tuning.SETTLED_STEPS[1])
        self._scales = first_scales(centre.x[free])
        self._probes = deque(self._first_probes())

    def _first_probes(self) -> list[_Probe]:
        """Moves of those coordinates that earlier results nearby do not cover."""
        x, scales = self.centre.x[self.free], self._scales
        u = (
            self.sample.around(self.centre.x, self.free, scales)[1][: tuning.REUSED_POINTS * (self.n + 2)]
            * scales
        )
        lengths = np.linalg.norm(u, axis=1)
        near = (lengths > tuning.LEAST_REUSE) & (
            lengths < (tuning.CAREFUL_REUSE if self._careful else tuning.REUSE)
        )
        _, values, directions = np.linalg.svd(np.vstack([u[near] / lengths[near, None], 0 * x]))
        missing = directions[np.count_nonzero(values > tuning.COVERED) :]
        order = qr(missing, pivoting=True, mode="r")[1][: len(missing)] if len(missing) else []
        first = tuning.NOISY_FIRST_STEP if self.problem.noisy else tuning.FIRST_STEP
        moves = np.maximum(first / scales, self._grain) * np.where(x < 0.5, 1, -1)
        return [_Probe(i, moves[i]) for i in sorted(order)]

    def rise(self, offset: Vector) -> float:
        near = self.near
        return float(np.square(near.unit * near.model.jacobian @ offset[self.free]).sum()) if near else 0.0

    @property
    def noise(self) -> float:
        """The standard deviation that rounding or noise gives the sum of squares at the centre."""
        if len(self._settled) >= tuning.SETTLED_STEPS[0]:
            return float(np.std([seen.value for seen in self._settled], ddof=1))
        noise = self.near.noise * self.near.unit if self.near else 0.0
        return 2 * noise * math.sqrt((self.centre.value + noise**2) / len(self.centre.residuals))

    def _settle(self, observation: Observation) -> None:
        """Under noise, go where the model says. Comparing two samples would keep the luckier one."""
        self.centre, self._repairs = observation, 1
        self._settled.append(observation)
        values = [seen.value for seen in self._settled]
        error = self.noise / math.sqrt(len(values))
        if observation.feasible or self.estimate is None:
            self.estimate = Estimate(observation.x, float(np.mean(values)), error, 1, observation.feasible)

    def ask(self) -> Proposal | None:
        if self.finished:
            return None
        if self._probes:
            probe = self._probes.popleft()._replace(origin=self.centre)
            self._unanswered += 1
            return Proposal(self._point(probe.move * np.eye(self.n)[probe.coordinate]), probe)
        if self._stepping:
            return Proposal(self._spare.pop()) if self._spare else None
        if self._unanswered:
            return None
        near = self._fit()
        self._repairs = max(self._repairs, near.regression.blind and self._blind_tries > 0)
        self._blind_tries -= near.regression.blind
        if self._repairs > 0 and (repair := self._explore(near)) is not None:
            self._repairs -= 1
            return Proposal(repair)
        self._repairs = 0
        if self.converged and not self.problem.noisy:
            return self._redraw(near)
        return self._step(near) or self._check_the_end(near)

    def _fit(self) -> Neighbourhood:
        most_noise = tuning.NOISE_MARGIN * min(self._errors, default=0)
        if self.problem.noisy:
            most_noise = tuning.NOISE_MARGIN * max(self._errors, default=0)
        near = Neighbourhood(
            self.sample, self.centre, self.free, self.near, most_noise, self.problem.noisy, self._scales
        )
        logs = np.log(near.regression.scales)
        self._widths = np.exp(tuning.SHAPE * (logs.mean() - logs) - np.log(near.first_scales).mean())
        self.near = near
        return near

    def _point(self, offset: Vector) -> Vector:
        x = self.centre.x.copy()
        x[self.free] += offset
        return self.problem.snap(x.clip(0, 1)) if self._grain.any() else x.clip(0, 1)

    def _merit(self, value: float, constraints: Vector | tuple[float, ...]) -> float:
        return value + float(self._prices @ np.maximum(constraints, 0)) if len(constraints) else value

    def _solve(self, near: Neighbourhood, origin: Vector, moving: NDArray[np.bool_]) -> Vector:
        """The best offset that differs from `origin` in the moving coordinates only."""
        if not moving.any():
            return origin
        x = self.centre.x[self.free]
        region = Region(origin, np.diag(self.radius * self._widths)[:, moving], -x, 1 - x)
        if not self.problem.constraints:
            return region.offset(free_step(near.model, near.residuals, region))
        slopes = np.linalg.norm(near.limits.jacobian @ region.basis, axis=1) + 1e-150
        before = np.array(self.centre.constraints)
        levels = before + np.minimum(self._margins, WIDEST_MARGIN * slopes) + tuning.LEAST_MARGIN * slopes
        levels = np.where(before <= 0, np.minimum(levels, 0), levels)
        v, multipliers = constrained_step(near.model, near.residuals, near.limits, levels, region)
        self._prices = np.maximum(2 * near.unit**2 * multipliers, self._prices / 2)
        # The merit must prefer a step that pays for feasibility with a worse fit.
        s = region.offset(v)
        relief = np.maximum(before, 0).sum() - np.maximum(before + near.limits.changes(s), 0).sum()
        if relief > tuning.LEAST_RELIEF * self.centre.violation > 0:
            price = (2 * abs(near.fall(s)) + 1e-9 * near.unit**2) / relief
            self._prices = np.where(before > 0, np.maximum(self._prices, price), self._prices)
        return s

    def _expected(self, near: Neighbourhood, s: Vector) -> tuple[float, Vector]:
        """The fall in merit at an offset, and the constraints there."""
        before = np.array(self.centre.constraints)
        after = before + near.limits.changes(s) if len(before) else before
        return near.fall(s) + self._merit(0, before) - self._merit(0, after), after

    def _step(self, near: Neighbourhood) -> Proposal | None:
        """The model's best point, or None if that is no better than the centre."""
        s = self._solve(near, np.zeros(self.n), np.ones(self.n, bool))
        if (discrete := self._grain > 0).any():
            levels = (self._point(s) - self.centre.x)[self.free] * discrete
            steps = [self._solve(near, origin, ~discrete) for origin in (0 * s, levels)]
            s = max(steps, key=lambda s: self._expected(near, s)[0])
        gain, constraints = self._expected(near, s)
        blurred = np.linalg.norm(near.model.changes(s)) < tuning.BLUR * near.noise
        self._blurred_steps = self._blurred_steps + 1 if blurred else 0
        self.converged |= self._blurred_steps > tuning.BLURRED_STEPS
        least = tuning.TOLERANCE * self.centre.value * self.centre.feasible
        if not gain > least or np.abs(s).max() < 1e-15:
            return None
        x, self._stepping = self._point(s), True
        length = float(np.linalg.norm(s / self._widths))
        self._spare = self._around_the_step(near, s, length)
        return Proposal(x, _Step(self.centre, gain, length, near.prediction(s), constraints))

    def _around_the_step(self, near: Neighbourhood, s: Vector, length: float) -> list[Vector]:
        """For spare workers, the most useful last: the step's neighbours, then a shorter and a longer one."""
        reach = max(tuning.SPARE_STEP * length, self._finest(near))
        directions = np.linalg.svd(near.regression.slope_root * self._widths[:, None])[0].T
        moves = reach * self._widths * directions * (self._grain == 0)
        offsets = [2 * s, s / 2, *(s + move for move in moves[::-1] if move.any())]
        return [self._point(offset) for offset in offsets]

    def _finest(self, near: Neighbourhood) -> float:
        """The radius below which noise would harm the slopes more than curvature does."""
        unit = math.exp(np.log(self._widths * near.regression.scales).mean())
        return float(
            min(max(tuning.FINEST, near.regression.noise**tuning.NOISE_POWER) / unit, tuning.COARSEST)
        )

    def _explore(self, near: Neighbourhood) -> Vector | None:
        """A point in the direction whose slope is least known, unless it would add little."""
        regression, x = near.regression, self.centre.x[self.free]
        widths = self._widths * max(self._resolution, self._finest(near))
        moving = widths > self._grain
        if not moving.any():
            return None
        vectors, deviations, _ = np.linalg.svd((regression.slope_root * widths[:, None])[moving])
        s = np.zeros(self.n)
        s[moving] = widths[moving] * vectors[:, 0]
        if deviations[0] ** 2 < tuning.POOR * regression.variance(s):
            return None
        if self._expected(near, s)[0] < self._expected(near, -s)[0]:
            s = -s
        if self.sample.failures:  # The same point must not be tried again after it has failed.
            s *= self.rng.choice([-1, 1]) * self.rng.uniform(0.5, 1)
        reach = [abs(((x + side).clip(0, 1) - x) @ (s / widths**2)) for side in (s, -s)]
        return self._point(-s if reach[1] > OTHER_SIDE * reach[0] else s)

    def _check_the_end(self, near: Neighbourhood) -> Proposal | None:
        """There is no step. Make sure of the slopes, ever closer to the centre, before believing that."""
        self.radius = max(self.radius, self._finest(near))
        self._bad_steps += 1
        while self._bad_steps < tuning.PATIENCE * (self.n + 2):
            if (x := self._explore(near)) is not None:
                return Proposal(x)
            if self._resolution <= self._finest(near):
                break
            self._resolution /= tuning.REFINEMENT
        self.converged = True
        self.finished = self.problem.noisy
        return None if self.finished else self._redraw(near)

    def _redraw(self, near: Neighbourhood) -> Proposal | None:
        """Rounded outputs make the minimum a rough floor. Try a few points on it, and then finish."""
        self._redraws += 1
        smooth = self.noise <= tuning.TOLERANCE * self.centre.value
        move = self._widths * self.rng.standard_normal(self.n) * (self._grain == 0)
        effect = float(np.linalg.norm(near.model.jacobian @ move))
        if smooth or not effect or self._redraws > tuning.REDRAWS * (self.n + 1):
            self.finished = True
            return None
        change = tuning.REDRAW_STEP * near.noise * tuning.REDRAW_RANGE ** -self.rng.random()
        return Proposal(self._point(move * min(change / effect, self._finest(near))))

    def tell(self, note: _Probe | _Step | None, observation: Observation) -> None:
        self._count(observation)
        self.spacing = self.radius
        if isinstance(note, _Probe):
            self._unanswered -= 1
            self._probe_again(note, observation)
        elif note is not None:
            self._stepping = False
            self._judge(note, observation)
        self._consider(observation)

    def _probe_again(self, probe: _Probe, observation: Observation) -> None:
        """Another move, if this one failed, was lost in the rounding, or was far too long."""
        assert probe.origin is not None
        slopes = None
        if not observation.ok:
            factor = -self.rng.uniform(*tuning.FAILED_PROBE) * (
                tuning.SHORT_PROBE if probe.attempt % 2 else 1
            )
        elif observation.value == probe.origin.value:
            factor = tuning.LONGER_PROBE if abs(probe.move) < tuning.COARSEST and probe.slopes is None else 0
        else:
            change = residuals_of(observation) - residuals_of(probe.origin)
            slopes, size = change / probe.move, float(change @ change)
            large = (
                size
                > (tuning.CAREFUL_CHANGE if self._careful else tuning.LARGE_CHANGE) * probe.origin.value
                > 0
            )
            if probe.slopes is not None:
                bent = np.linalg.norm(slopes - probe.slopes) > tuning.BENT * np.linalg.norm(slopes)
                self._scales[probe.coordinate] *= tuning.BENT_SCALE if bent else 1
                large = bool(large and bent)
            factor = tuning.CHECKING_PROBE if large and not self.problem.noisy else 0
        move, grain = factor * probe.move, self._grain[probe.coordinate]
        if not 0 <= self.centre.x[self.free][probe.coordinate] + move <= 1:
            move = -move / 2
        if factor and probe.attempt < tuning.PROBE_RETRIES and abs(move) > grain / 2:
            self._probes.append(_Probe(probe.coordinate, move, probe.attempt + 1, None, slopes))

    def _consider(self, observation: Observation) -> None:
        """Make it the centre if its merit is better."""
        centre = self.centre
        if observation.ok and self._prices.any():
            merit = self._merit(observation.value, observation.constraints)
            better = merit < self._merit(centre.value, centre.constraints)
        else:
            better = observation.cost < centre.cost
        if better and not self._settled:
            self.centre = observation

    def follow(self, better: Observation) -> bool:
        offset = better.x - self.centre.x
        if (
            offset[~self.free].any()
            or np.linalg.norm(offset[self.free] / self._widths) > tuning.FOLLOWED * self.radius
        ):
            return False
        self._consider(better)
        self.inherit(better.cost)
        return True

    def _judge(self, step: _Step, observation: Observation) -> None:
        """Resize the region by how much of the expected gain the step made."""
        origin, ratio = step.origin, -1.0
        if observation.ok:
            merit = self._merit(observation.value, observation.constraints)
            ratio = (self._merit(origin.value, origin.constraints) - merit) / step.gain
            misses = np.abs(observation.constraints - step.constraints)
            self._margins = (self._margins / 2 + misses) / (1 + 1 / 2)
            short = self.problem.noisy or step.length < tuning.SHORT_STEP
            if short and observation.value != origin.value:
                error = float(np.linalg.norm(residuals_of(observation) - step.residuals))
                # A step that is small beside the rounding changes few outputs, and shows only part of it.
                clear = 2 * error < np.linalg.norm(step.residuals - residuals_of(origin))
                self._errors.append(error if clear or self.problem.noisy else tuning.HIDDEN_NOISE * error)
        self.misses += ratio < EXACT_RATIO
        inside = step.length < tuning.INSIDE * self.radius and abs(ratio - 1) < 0.5
        self.destination = (observation.x, step.gain) if inside else None
        if self.problem.noisy and observation.ok and self._blurred_steps:
            self._settle(observation)
            return
        if self._settled and ratio > tuning.BAD_RATIO:
            self._settled.clear()
            self.estimate = None
        if ratio > tuning.GOOD_RATIO:
            self.radius = min(
                max(tuning.KEEP * self.radius, tuning.GROW * step.length), tuning.LARGEST_RADIUS
            )
        elif ratio > tuning.BAD_RATIO:
            self.radius = max(tuning.KEEP * self.radius, step.length)
        else:
            self.radius = min(
                tuning.SHRINK * self.radius, max(step.length, tuning.LEAST_SHRINK * self.radius)
            )
        self._resolution = tuning.SAMPLE_STEP * min(
            self.radius, max(step.length, tuning.LEAST_SAMPLE_STEP * self.radius)
        )
        self._bad_steps = 0 if ratio > tuning.BAD_RATIO else self._bad_steps + 1
        if observation.ok:
            self._repairs = max(self._bad_steps - tuning.FREE_MISSES, 0)
