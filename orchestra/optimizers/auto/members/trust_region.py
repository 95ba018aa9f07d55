"""A trust region that models the objective and each constraint, and takes the shape of their curvature.

It follows the derivative-free trust-region scheme of Conn, Scheinberg and Vicente (2009): step to the
models' optimum, and after a bad step improve the sample before shrinking the radius. Departures:

- The models are fitted to the archive's nearest points, whoever proposed them.
- The region is an ellipsoid that drifts towards the Hessian's shape, for ill-conditioned problems.
- Steps aim inside each constraint by the model's recent error, so that most of them are feasible.
- Points of a history are thinned to the radius, since they crowd around an earlier optimum.
- Spare workers improve the sample while a step is under way.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from orchestra.cost import INFEASIBLE
from orchestra.optimizers.auto import tuning
from orchestra.optimizers.auto.archive import Archive, outputs_of
from orchestra.optimizers.auto.members.base import LocalSearch, stretch_of
from orchestra.optimizers.member import Proposal
from orchestra.optimizers.numerics import quadratic
from orchestra.optimizers.numerics.lattice import Lattice
from orchestra.optimizers.search import Observation, Vector


class _Step(NamedTuple):
    before: Vector
    expected: Vector
    length: float
    poor: bool
    """Whether the sample left some slope uncertain."""


class TrustRegion(LocalSearch):
    """x = centre + radius · basis · u on the `free` coordinates, with ‖u‖ ≤ 1."""

    name = "trust region"

    def __init__(
        self,
        archive: Archive,
        lattice: Lattice,
        rng: np.random.Generator,
        centre: Observation,
        radius: float,
        free: NDArray[np.bool_],
    ) -> None:
        n = int(free.sum())
        super().__init__(centre, radius, n)
        self.archive = archive
        self.free, self._fixed = np.flatnonzero(free), np.flatnonzero(~free)
        constraints = archive.problem.constraints
        self._grain = lattice.grain[self.free]
        stretch = np.maximum(1, self._grain / radius)
        self.basis, self._inverse = np.diag(stretch), np.diag(1 / stretch)
        self._constrained = constraints > 0 or archive.problem.pieces > 0
        self._hessians = np.zeros((1 + constraints, n, n))
        # Per constraint: where compression sets in, a violation's price, the model's error and its slope.
        self._scales, self._prices = np.ones(constraints), np.zeros(constraints)
        self._errors, self._slopes = np.zeros(constraints), np.ones(constraints)
        self._fitted = self._stepping = False
        self._null_steps = 0
        self._repairs = 0
        """Sample points to add after a bad step."""
        self._sample_moves: list[Vector] = []
        """Moves u that would improve the sample, the most useful last."""
        self._design = deque([] if self._surrounded() else self._stencil(rng))
        self._unanswered = len(self._design)
        self.stencil = [centre]
        """The first centre, then the points that differ from it in one coordinate."""

    def _surrounded(self) -> bool:
        """Whether the archive already has enough points around the centre for a first model."""
        rows, u, squares = self._neighbours()
        if self.archive.earlier:
            fitted = squares[self._nearest(rows, u, squares)]
            return bool(np.count_nonzero(fitted < tuning.HISTORY_REACH) > self.n)
        least, most = tuning.SURROUNDING
        return bool(np.count_nonzero((squares > least) & (squares < most)) > 2 * self.n)

    def _neighbours(self) -> tuple[NDArray[np.intp], Vector, Vector]:
        """The archive's usable rows, their coordinates u, and the squares of their lengths."""
        offsets, usable = self.archive.points - self.centre.x, self.archive.costs < math.inf
        if len(self._fixed):
            usable &= ~offsets[:, self._fixed].any(1)
            offsets = offsets[:, self.free]
        u = offsets @ (self._inverse.T / self.radius)
        squares = np.einsum("ij,ij->i", u, u)
        rows = np.flatnonzero(usable & (squares > 1e-12) & (squares < 1e12))
        return rows, u[rows], squares[rows]

    def _nearest(self, rows: NDArray[np.intp], u: Vector, squares: Vector) -> NDArray[np.intp]:
        """Which neighbours to fit to. Those from the history must keep apart, or one cluster would be all."""
        count = tuning.quadratic_rows(self.n)
        order = np.argsort(squares)
        if not self.archive.earlier:
            return order[:count]
        u, squares, new = u[order], squares[order], rows[order] >= self.archive.earlier
        least = np.where(new, -1, tuning.APART**2 * np.maximum(squares, 1))
        usable = squares > least
        chosen: list[int] = []
        while len(chosen) < count and usable.any():
            chosen.append(i := int(usable.argmax()))
            usable &= squares + squares[i] - 2 * (u @ u[i]) > least
            usable[i] = False
        return order[chosen]

    def predicted_optimum(self) -> Vector | None:
        """Where the first step would go, or None if the archive has too few points nearby for a model."""
        if self._design:
            return None
        return self._point(self._solve(self._fit()[0], self._level(outputs_of(self.centre)))[0])

    def _stencil(self, rng: np.random.Generator) -> list[Vector]:
        """A move along each coordinate, and one back for curvature unless constraints will set the course."""
        points = []
        moves = np.maximum(self.radius * rng.uniform(*tuning.STENCIL_MOVES, self.n), self._grain)
        moves *= rng.choice([-1, 1], self.n)
        for side in (1,) if self._constrained else (1, -1):
            for i, move in zip(self.free, side * moves, strict=True):
                x = self.centre.x.copy()
                x[i] += move if 0 <= x[i] + move <= 1 else -move * tuning.TURNED_MOVES[side < 0]
                points.append(x.clip(0, 1))
        return points

    @property
    def surveyed(self) -> bool:
        """Whether the whole stencil has been evaluated."""
        return not self._unanswered

    @property
    def coarsest(self) -> float:
        """The widest level among the free coordinates; 0 if all are continuous."""
        return float(self._grain.max())

    def follow(self, better: Observation) -> bool:
        offset = better.x - self.centre.x
        u = self._inverse @ offset[self.free] / self.radius
        if offset[self._fixed].any() or u @ u > tuning.FOLLOWED:
            return False
        self._consider(better)
        self.inherit(better.cost)
        return True

    def rise(self, offset: Vector) -> float:
        u = self._inverse @ offset[self.free]
        return float(u @ self._hessians[0] @ u / 2)

    def ask(self) -> Proposal | None:
        if self.finished:
            return None
        if self._design:
            return Proposal(self._design.popleft(), "stencil")
        if self._unanswered > self.n * tuning.AWAITED_SHARE:
            return None
        if self._stepping:
            if not self._sample_moves:
                return None
            self._repairs -= 1
            return self._explore()
        models, poor = self._fit()
        if self._repairs > 0 and poor:
            self._repairs -= 1
            return self._explore()
        self._repairs = 0
        before = self._level(outputs_of(self.centre))
        step, lagrange = self._solve(models, before)
        expected = before + self._changes(models, step)
        length = math.sqrt(step @ step)
        rounding = 1e-15 * abs(before[0]) if self.centre.feasible else 0
        if length < tuning.NULL_STEP or not self._gain(before, expected) > rounding:
            self._null_steps += 1 if poor else self.n
            self.finished = self._null_steps > tuning.NULL_STEPS(self.n)
            self.radius *= tuning.NULL_SHRINK[poor]
            return self._explore()
        x = self._point(step)
        self._reshape(models, lagrange)
        self._stepping = True
        return Proposal(x, _Step(before, expected, length, poor))

    def _point(self, u: Vector) -> Vector:
        x = self.centre.x.copy()
        x[self.free] += self.radius * self.basis @ u
        return np.minimum(np.maximum(x, 0), 1)

    def _explore(self) -> Proposal:
        """A point in the direction whose slope is least known, on the side that the bounds cut less."""
        u = self._sample_moves.pop()
        sides = self._point(u), self._point(-u)
        lengths = [np.abs(x - self.centre.x).sum() for x in sides]
        return Proposal(sides[int(lengths[1] > tuning.OTHER_SIDE * lengths[0])], "sample")

    def _level(self, outputs: Vector) -> Vector:
        """The outputs with each constraint compressed far from its limit, where cliffs would mislead."""
        if len(self._scales):
            outputs = outputs.copy()
            outputs[..., 1:] = self._scales * np.arcsinh(outputs[..., 1:] / self._scales)
        return outputs

    def _fit(self) -> tuple[quadratic.Models, bool]:
        """The models, and whether the sample leaves some slope uncertain."""
        archive, centre, n = self.archive, self.centre, self.n
        rows, u, squares = self._neighbours()
        near = self._nearest(rows, u, squares)
        rows, u = rows[near], u[near]
        if not len(rows):
            raise np.linalg.LinAlgError("every point near the centre has failed")
        outputs = archive.outputs[rows]
        if not self._fitted:
            self._fitted = True
            self._scales = 2 * np.median(np.abs(outputs[:, 1:]), axis=0) + 1e-100
            if archive.earlier:
                # A history lies along its limits, so its distance from them would compress far too much.
                lengths = np.linalg.norm(archive.points[rows] - centre.x, axis=1)[:, None]
                slopes = np.median(np.abs(outputs - outputs_of(centre))[:, 1:] / lengths, axis=0)
                self._scales = np.maximum(self._scales, slopes)
        changes = self._level(outputs) - self._level(outputs_of(centre))
        # Curvature that the points do not confirm fades, since too much of it would never be corrected.
        remembered = self._hessians * self.radius**2 * math.exp(-1 / n)
        models, covariance = quadratic.fit(u, changes, remembered)
        self._hessians = models.hessians / self.radius**2
        self._also_fit(rows, u)
        variances, directions = np.linalg.eigh(covariance)
        downhill = np.where(models.gradients[0] @ directions > 0, -1, 1)
        uncertain = int(np.count_nonzero(variances > tuning.UNCERTAIN_SLOPE))
        self._sample_moves = list(
            (directions * downhill * tuning.SAMPLE_MOVES[self._constrained]).T[-max(1, uncertain) :]
        )
        return models, uncertain > 0

    def _solve(self, models: quadratic.Models, before: Vector) -> tuple[Vector, Vector]:
        x, basis = self.centre.x[self.free], self.radius * self.basis
        if not self._constrained:
            return quadratic.boxed_step(models.gradients[0], models.hessians[0], basis, -x, 1 - x), before[1:]
        slopes = np.sqrt((models.gradients**2).sum(1)) + 1e-150
        margins = (
            np.minimum(self._errors, tuning.WIDEST_MARGIN * slopes[1:]) + tuning.LEAST_MARGIN * slopes[1:]
        )
        levels = before[1:] + margins
        levels = np.where(before[1:] <= 0, np.minimum(levels, 0), levels)
        step, lagrange = self._constrained_step(models, levels, basis, -x, 1 - x)
        self._slopes = slopes[1:]
        floor = tuning.PRICE_FLOOR * slopes[0] / slopes[1:]
        self._prices = np.maximum(np.maximum(2 * lagrange, floor), self._prices / 2)
        # The merit must prefer the step, even if that pays for feasibility with a worse objective.
        after = before + self._changes(models, step)
        relief = self._penalty(before) - self._penalty(after)
        if relief > 0:
            self._prices *= max(1, 2 * (after[0] - before[0]) / relief)
        return step, lagrange

    # What a region for a worst case does in its own way.

    def _also_fit(self, rows: NDArray[np.intp], u: Vector) -> None:
        return

    def _constrained_step(
        self, models: quadratic.Models, levels: Vector, *box: Vector
    ) -> tuple[Vector, Vector]:
        return quadratic.constrained_step(models, levels, *box)[:2]

    def _changes(self, models: quadratic.Models, step: Vector) -> Vector:
        return models.changes(step)

    def _turn(self, change: Vector) -> None:
        """The coordinates u change."""
        self._hessians = change.T @ self._hessians @ change

    def _penalty(self, outputs: Vector) -> float:
        """Violations that a step could not undo cost more and more."""
        excess = np.maximum(outputs[1:], 0)
        return float(self._prices @ (excess * (1 + tuning.PRICE_GROWTH * excess / self._slopes)))

    def _gain(self, before: Vector, after: Vector) -> float:
        """The fall in merit: the objective plus a price on each violation."""
        if len(before) == 1:
            return float(before[0] - after[0])
        if self.record >= INFEASIBLE:
            return float(np.maximum(before[1:], 0).sum() - np.maximum(after[1:], 0).sum())
        return float(before[0] - after[0]) + self._penalty(before) - self._penalty(after)

    def _reshape(self, models: quadratic.Models, lagrange: Vector) -> None:
        """Stretch the region a little where the Lagrangian is flat, and shrink it where it is curved."""
        hessian = models.hessians[0] + np.einsum("k,kij->ij", lagrange, models.hessians[1:])
        vectors, stretch = stretch_of(hessian, models.gradients[0], tuning.RESHAPE[self._constrained])
        change = vectors * stretch
        basis, inverse = self.basis @ change, (vectors / stretch).T @ self._inverse
        if (basis * basis).sum() * (inverse * inverse).sum() < 1e12:
            self.basis, self._inverse = basis, inverse
            self._turn(change)
            self._sample_moves = list(np.array(self._sample_moves) @ vectors)

    def tell(self, note: str | _Step, observation: Observation) -> None:
        self.spacing = self.radius
        if isinstance(note, _Step):
            self._stepping = False
            self._resize(note, self._level(outputs_of(observation)) if observation.ok else None)
        elif note == "stencil":
            self._unanswered -= 1
            self.stencil.append(observation)
        self._count(observation)
        self._consider(observation)
        reach = self.radius * np.sqrt((self.basis**2).sum(1))
        if self.radius < 1e-13 or (self._fitted and (reach < tuning.FINEST_REACH * self._grain).any()):
            self.finished = True

    def _consider(self, observation: Observation) -> None:
        """Make it the centre if its merit is better."""
        if observation.ok and self._fitted and self._constrained:
            before, after = self._level(outputs_of(self.centre)), self._level(outputs_of(observation))
            better = self._gain(before, after) > 0
        else:
            better = observation.cost < self.centre.cost
        if better:
            if self.centre.value - observation.value > 1e-13 * abs(observation.value):
                self._null_steps = 0
            self.centre = observation

    def _resize(self, step: _Step, after: Vector | None) -> None:
        """Shrink more slowly in more dimensions, where the sample takes longer to renew."""
        n = self.n
        if after is None:
            self._repairs += 1
            self.radius *= tuning.FAILURE_SHRINK
            return
        self._errors = (self._errors + np.abs(after - step.expected)[1:]) / 2
        ratio = self._gain(step.before, after) / max(self._gain(step.before, step.expected), 1e-300)
        self.misses += ratio < tuning.EXACT_RATIO
        if ratio > tuning.POOR_RATIO:
            reach = step.length * (tuning.GROWTH if ratio > tuning.GOOD_RATIO else 1)
            self.radius = min(1, self.radius * max(math.exp(-tuning.GOOD_SHRINK / n), reach))
        else:
            self._repairs += tuning.REPAIRS[self._constrained]
            shrink = math.exp(-tuning.BAD_SHRINK[step.poor] / max(n, tuning.SHRINK_DIMENSIONS))
            least, lengths = tuning.BAD_SHORT_SHRINK
            self.radius *= min(shrink, max(least, lengths * step.length))
