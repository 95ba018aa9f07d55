"""A trust region whose models are Gaussian processes, one for the objective and one for each constraint.

They stay accurate over a far larger region than quadratics do, so it follows a curved valley of limits in
long steps. Each step costs milliseconds, so it leads only while simulations are few.

- The centre is the result with the least merit: the objective plus a price on each violation.
- A step goes to the models' optimum in a box. After a step that missed a limit it keeps a standard error away
  from each. If the optimum is a known point, it goes where the models may be most wrong in its favour.
- Without constraints, the box drifts towards the shape of the curvature.
- If a plane parts the recent failures from the successes, it stays on this side.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from orchestra.cost import INFEASIBLE
from orchestra.optimizers.auto import tuning
from orchestra.optimizers.auto.archive import Archive
from orchestra.optimizers.auto.members.base import stencil_of, stretch_of
from orchestra.optimizers.auto.members.surrogate_step import StepProblem, Walls, excess, wall_between
from orchestra.optimizers.member import Member, Proposal
from orchestra.optimizers.numerics import quadratic
from orchestra.optimizers.numerics.gaussian_process import squared_distances
from orchestra.optimizers.numerics.output_models import OutputModels, Posterior
from orchestra.optimizers.search import Observation, Vector


class _Fit(NamedTuple):
    rows: NDArray[np.intp]
    """Of the archive."""
    which: NDArray[np.intp]
    """The outputs that are modelled."""
    models: Posterior
    scale: float
    """The length, in the box's own axes, that is 1 to the models."""
    best: int
    """Which of the rows has the least merit."""


class Surrogate(Member):
    """x = centre + radius · u · basis, with each coordinate of u from −1 to 1."""

    name = "surrogate"

    def __init__(self, archive: Archive, rng: np.random.Generator, centre: Observation) -> None:
        self.archive, self.rng, problem = archive, rng, archive.problem
        self.n = n = problem.dimension
        self._constrained = problem.constraints > 0
        self.centre, self.radius = centre.x, tuning.FIRST_BOX[self._constrained]
        self.stencil = [centre]
        """The first centre, then the points that differ from it in one coordinate."""
        self._design = deque(stencil_of(rng, centre.x, self.radius, rng.permutation(n)))
        self._unanswered = n
        self._equalities = np.isin(np.arange(-1, problem.constraints), problem.equalities)
        self._models, self._prices = OutputModels(1 + problem.constraints, n), np.ones(len(self._equalities))
        self._basis, self._hessian = np.eye(n), np.zeros((1, n, n))
        self._inverse: Vector = np.eye(n)
        self._ruled = problem.rules.places + 1 if problem.rules else np.zeros(0, np.intp)
        """The outputs that need no model."""
        self._rule_sizes = np.ones(len(self._ruled))
        self._record = centre.cost
        self._pending: dict[int, Vector] = {}
        self._asked = self._stepping = self._short_steps = 0
        self._last: Observation | None = None
        """The result of the latest step, until it has been judged."""
        self._disappointed = self._overstepped = False

    @property
    def surveyed(self) -> bool:
        """Whether the whole stencil has been evaluated."""
        return not self._unanswered

    def ask(self) -> Proposal | None:
        self._asked += 1
        if self._design:
            x = self._design.popleft()
        elif self._unanswered > self.n // 2 or len(self._pending) >= tuning.SURROGATE_IN_FLIGHT(self.n):
            return None
        else:
            x = self._next_point()
        self._pending[self._asked] = x = self._allowed(x)
        return Proposal(x, self._asked)

    def tell(self, note: int, observation: Observation) -> None:
        del self._pending[note]
        if note <= self.n:
            self._unanswered -= 1
            self.stencil.append(observation)
        elif note == self._stepping:
            self._last, self._stepping = observation, 0

    def _next_point(self) -> Vector:
        """A step, or while one is under way a bold point for a spare worker."""
        if self.archive.best and self.archive.best.cost < self._record:
            self._record = self.archive.best.cost
            if self._last is None or self._last.cost > self._record:
                self.centre, self._last = self.archive.best.x, None
        if (fit := self._fit()) is None:
            self.radius = min(self.radius * tuning.SURROGATE_GROWTH, tuning.SURROGATE_RADII[1])
            return self._remote_point()
        self._move(fit)
        x = None if self._stepping else self._step(fit)
        if x is None:
            x = self._solve(fit, np.where(self._equalities[fit.which], 0, -tuning.BOLD_ERRORS))
        if self._short_steps == 0 and self._gap(x) < tuning.LEAST_GAPS[1]:
            self.radius *= 1 if self._stepping else tuning.SURROGATE_EXHAUSTED
            x = self._remote_point()
        if not self._stepping:
            self._stepping = self._asked
            if not self._constrained and len(fit.rows) > 2 * self.n:
                self._reshape(fit)
        return x

    def _step(self, fit: _Fit) -> Vector | None:
        """None if the models' optimum is as good as known. A short step may still make it feasible."""
        equalities = self._equalities[fit.which]
        errors = np.where(equalities, 0.0, tuning.CAUTIOUS_ERRORS * self._overstepped)
        errors[0] = -tuning.HOPEFUL_ERRORS[self._constrained][self._disappointed]
        x = self._solve(fit, errors)
        gap, short, self._short_steps = self._gap(x), self._short_steps + 1, 0
        if gap > tuning.LEAST_GAPS[0]:
            return x
        feasible = self.archive.costs[fit.rows[fit.best]] < INFEASIBLE
        if feasible or short > tuning.SHORT_STEPS[bool(equalities.any())] or gap < 1e-12:
            return None
        self._short_steps = short
        return x

    def _allowed(self, x: Vector) -> Vector:
        problem = self.archive.problem
        return problem.snap(problem.rules.repair(x) if problem.rules else x)

    def _rules_at(self, step: Vector) -> Walls:
        if not (rules := self.archive.problem.rules):
            return Walls(np.zeros((0, self.n)), np.zeros(0))
        misses, slopes = rules.linearized(self._points(step))
        normals = self.radius * slopes / self._rule_sizes[:, None]
        return Walls(
            normals, normals @ step - misses / self._rule_sizes + tuning.LEAST_MARGIN * rules.two_sided
        )

    def _steps(self, points: Vector) -> Vector:
        return (points - self.centre) @ self._inverse / self.radius

    def _points(self, steps: Vector) -> Vector:
        return (self.centre + self.radius * steps @ self._basis).clip(0, 1)

    def _known(self) -> Vector:
        return np.vstack([self.archive.points, *self._pending.values()])

    def _gap(self, x: Vector) -> float:
        """To the nearest point that is known or under way, in radii."""
        return float(abs((self._known() - self._allowed(x)) @ self._inverse).max(1).min()) / self.radius

    def _remote_point(self) -> Vector:
        points = self._points(self.rng.uniform(-1, 1, (tuning.REMOTE_CANDIDATES, self.n)))
        return np.asarray(points[squared_distances(points, self._known()).min(1).argmax()])

    def _fit(self) -> _Fit | None:
        """None while the results nearby are too few, or all alike."""
        archive, n = self.archive, self.n
        rows = np.flatnonzero(archive.costs < math.inf)
        offsets = (archive.points[rows] - self.centre) @ self._inverse
        lengths = np.linalg.norm(offsets, axis=1)
        near = np.argsort(lengths, kind="stable")[: tuning.SURROGATE_ROWS(n)]
        close = lengths[near] < tuning.SURROGATE_REACH * self.radius * math.sqrt(n)
        near = near[close | (np.arange(len(near)) < 2 * n + 2)]
        outputs, firsts = archive.outputs[rows[near]], np.flatnonzero(self._equalities)
        outputs[:, firsts] = (outputs[:, firsts] - outputs[:, firsts + 1]) / 2
        scale, which = math.sqrt((lengths[near] ** 2).mean()), self._critical(outputs)
        if len(near) <= 2 or not scale or not np.ptp(outputs[:, which], axis=0).any():
            return None
        if not np.ptp(outputs[:, 0]):  # Only the limits matter, so the nearest feasible point will do.
            outputs[:, 0] = lengths[near] ** 2
        changes = abs(outputs[:, which] - outputs[0, which])
        doubts = (
            np.log1p(changes / (np.median(changes, axis=0) + 1e-9 * changes.max(0))).T ** tuning.DOUBT_POWER
        )
        models = self._models.fit(offsets[near] / scale, outputs, which, doubts)
        values = models.values / (np.linalg.norm(models.bounds(np.zeros(n))[1], axis=1)[:, None] + 1e-12)
        merits = values[0] + self._prices[which[1:]] @ excess(values[1:], self._equalities[which[1:]])
        others = np.delete(outputs, np.concatenate([which, firsts + 1, self._ruled]), axis=1)
        merits[(others > np.maximum(others[0], 0)).any(1)] = math.inf
        return _Fit(rows[near], which, models, scale, int(merits.argmin()))

    def _critical(self, outputs: Vector) -> NDArray[np.intp]:
        """The objective, the equalities, and the other constraints that come nearest to their limits."""
        nearest = outputs[: 2 * self.n + 2]
        urgency = (nearest.max(0) + outputs[0]) / 2 / (np.ptp(nearest, axis=0) + 1e-300)
        urgency[self._equalities] = math.inf
        urgency[np.roll(self._equalities, 1) | (np.ptp(outputs, axis=0) == 0)] = -math.inf
        urgency[self._ruled], urgency[0] = -math.inf, math.inf
        count = min(int((urgency > -tuning.IGNORED_ROOM).sum()), tuning.SURROGATE_MODELS(self.n))
        return np.sort(np.argsort(-urgency, kind="stable")[:count])

    def _move(self, fit: _Fit) -> None:
        """Centre the box on the best merit, and size it by whether the last step found that."""
        best, last, self._last = self.archive.points[fit.rows[fit.best]].copy(), self._last, None
        least, largest = tuning.SURROGATE_RADII
        if last is not None:
            length = float(abs(self._steps(last.x)).max())
            self._disappointed = not (fit.best and (best == last.x).all())
            has_feasible = bool(self.archive.best and self.archive.best.feasible)
            one_sided = ~(self._equalities | np.roll(self._equalities, 1))[1:]
            left = has_feasible and last.ok and bool((np.array(last.constraints)[one_sided] > 0).any())
            limits = fit.which[1:][~self._equalities[fit.which[1:]]] - 1
            self._overstepped = last.ok and bool((np.array(last.constraints)[limits] > 0).any())
            if self._disappointed:
                self.radius *= tuning.SURROGATE_SHRINK
            elif length > tuning.FULL_STEP and not left:
                self.radius = min(self.radius * tuning.SURROGATE_GROWTH, largest)
            elif not left:
                self.radius *= min(1, max(tuning.SHORT_SHRINK[0], tuning.SHORT_SHRINK[1] * length))
        self.centre, self.spacing, self.finished = best, self.radius, self.radius < least

    def _walls(self, fit: _Fit) -> Walls:
        """The faces of the cube, and a plane between the successes and the recent failures."""
        archive, faces = self.archive, np.vstack([-self._basis.T, self._basis.T])
        reach = abs(faces).sum(1)
        room = np.append(self.centre, 1 - self.centre) / self.radius / reach
        cutting = (room < 1) & (not self._constrained)
        walls = Walls((faces / reach[:, None])[cutting], room[cutting])
        recent = slice(-tuning.FAILURES_HEEDED(self.n), None)
        failures = self._steps(archive.points[recent][archive.costs[recent] == math.inf])
        wall = None
        if len(failures) >= tuning.LEAST_FAILURES:
            wall = wall_between(self._steps(archive.points[fit.rows]), failures)
        if wall is None and archive.costs[-1] == math.inf:
            wall = wall_between(0 * failures[-1:], failures[-1:])
        return walls.joined(wall) if wall else walls

    def _solve(self, fit: _Fit, errors: Vector) -> Vector:
        rng, limits, ones = self.rng, fit.which[1:], np.ones(self.n)
        low: Vector = -ones
        high: Vector = ones
        if self._constrained:
            low, high = (self._steps(corner).clip(-1, 1) for corner in (0 * ones, ones))
        if rules := self.archive.problem.rules:
            self._rule_sizes = self.radius * np.linalg.norm(rules.linearized(self.centre)[1], axis=1) + 1e-150
        lengths = tuning.SHORTEST_CANDIDATE ** rng.random((tuning.STEP_CANDIDATES, 1))
        lengths[0] /= 2 * self.n
        steps = (lengths * rng.standard_normal((len(lengths), self.n))).clip(low, high)
        box = fit.models.points[fit.best], self.radius / fit.scale, low, high, self._walls(fit)
        problem = StepProblem(
            fit.models, *box, self._rules_at, self._equalities[limits], self._prices[limits]
        )
        step, multipliers = problem.best(self._steps(self._points(steps)).clip(low, high), errors)
        if not self._stepping:
            wanted = np.maximum(2 * multipliers, tuning.LEAST_PRICE)
            self._prices[limits] = np.maximum(wanted, self._prices[limits] / 2)
        return self._points(step)

    def _reshape(self, fit: _Fit) -> None:
        """Stretch the box a little where a quadratic through the nearest results is flat."""
        steps, values = self._steps(self.archive.points[fit.rows]), self.archive.outputs[fit.rows, :1]
        squares = (steps * steps).sum(1)
        near = np.argsort(squares)[1 : 1 + tuning.quadratic_rows(self.n)]
        near = near[squares[near] > 1e-12]
        if not len(near):
            return
        remembered = self._basis @ self._hessian @ self._basis.T * self.radius**2 * math.exp(-1 / self.n)
        models = quadratic.fit(steps[near], values[near] - values[fit.best], remembered)[0]
        self._hessian = self._inverse @ models.hessians @ self._inverse.T / self.radius**2
        vectors, stretch = stretch_of(models.hessians[0], models.gradients[0], tuning.SURROGATE_RESHAPE)
        self._basis = (vectors * stretch) @ vectors.T @ self._basis
        self._inverse = np.asarray(np.linalg.inv(self._basis))
