"""The best point in a box, as the surrogate's models see it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from orchestra.optimizers.auto import tuning
from orchestra.optimizers.numerics.output_models import Posterior
from orchestra.optimizers.search import Vector


def excess(values: Vector, equalities: NDArray[np.bool_]) -> Vector:
    """By how much each row, which is a constraint, is missed in each column."""
    return np.where(equalities[:, None], abs(values), np.maximum(values, 0))


class Walls(NamedTuple):
    """A step u must keep normals·u ≤ room."""

    normals: Vector
    room: Vector

    def joined(self, other: "Walls") -> "Walls":
        return Walls(np.vstack([self.normals, other.normals]), np.append(self.room, other.room))


def wall_between(successes: Vector, failures: Vector) -> Walls | None:
    """The plane with the widest margin between them, or None if their convex hulls meet."""
    from scipy.optimize import nnls

    points = np.vstack([-successes, failures])
    failed = np.arange(len(points)) >= len(successes)
    weight = tuning.HULL_WEIGHT * np.abs(points).max()
    sums = np.append(np.zeros(points.shape[1]), [weight, weight])
    try:
        normal = nnls(np.vstack([points.T, weight * failed, weight * ~failed]), sums)[0] @ points
    except RuntimeError:  # It has not converged.
        return None
    normal /= np.linalg.norm(normal) + 1e-300
    near, far = (successes @ normal).max(), (failures @ normal).min()
    return Walls(normal[None], np.array([near + tuning.WALL_PLACE * (far - near)])) if far > near else None


@dataclass
class StepProblem:
    """The models' point is centre + radius·u, with u from `low` to `high`. Model 0 is the objective's."""

    models: Posterior
    centre: Vector
    radius: float
    low: Vector
    high: Vector
    walls: Walls
    rules: Callable[[Vector], Walls]
    """The constraints that need no model, linearized at a step."""
    equalities: NDArray[np.bool_]
    prices: Vector
    """These two have an entry for each constraint."""

    def best(self, candidates: Vector, errors: Vector) -> tuple[Vector, Vector]:
        """The step, and the constraints' multipliers. Each model has so many standard errors added."""
        sizes = self.radius * np.linalg.norm(self.models.bounds(self.centre)[1], axis=1) + 1e-12
        means, deviations = self.models.predict(self.centre + self.radius * candidates)
        values = means + errors[:, None] * deviations
        if len(sizes) == 1:
            sizes += values.std()
        values /= sizes[:, None]
        merits = values[0] + self.prices @ excess(values[1:], self.equalities)
        walls = self.walls.joined(self.rules(0 * self.low))
        beyond = np.maximum(candidates @ walls.normals.T - walls.room, 0).sum(1)
        return self._descend(candidates[(merits + tuning.ELASTIC_PRICE * beyond).argmin()], errors, sizes)

    def _descend(self, start: Vector, errors: Vector, sizes: Vector) -> tuple[Vector, Vector]:
        """By SLSQP. Equalities, and limits that the start misses, are elastic: each has a priced slack."""
        from scipy.optimize import minimize

        n, last = len(start), dict[bytes, tuple[Vector, Vector, Walls]]()

        def at(v: Vector) -> tuple[Vector, Vector, Walls]:
            if (key := v[:n].tobytes()) not in last:
                values, slopes = self.models.bounds(self.centre + self.radius * v[:n], errors)
                last.clear()
                walls = self.walls.joined(self.rules(v[:n]))
                last[key] = values / sizes, slopes * (self.radius / sizes[:, None]), walls
            return last[key]

        first, equalities = at(start)[0], np.flatnonzero(self.equalities) + 1
        rows = np.concatenate([np.arange(1, len(sizes)), equalities])
        signs = np.concatenate([np.ones(len(sizes) - 1), -np.ones(len(equalities))])
        margins = np.where(self.equalities[rows - 1], 0, tuning.LEAST_MARGIN)
        elastic = np.flatnonzero((first[1:] > 0) | self.equalities) + 1
        slacks, prices = (rows[:, None] == elastic) * 1.0, np.full(len(elastic), tuning.ELASTIC_PRICE)
        unyielding = np.zeros((len(at(start)[2].room), len(elastic)))

        def room(v: Vector) -> Vector:
            values, _, walls = at(v)
            return np.append(
                slacks @ v[n:] - signs * values[rows] - margins, walls.room - walls.normals @ v[:n]
            )

        def room_slopes(v: Vector) -> Vector:
            _, slopes, walls = at(v)
            return np.block([[-signs[:, None] * slopes[rows], slacks], [-walls.normals, unyielding]])

        found = minimize(
            lambda v: at(v)[0][0] - first[0] + prices @ v[n:],
            np.append(start, abs(first[elastic])),
            jac=lambda v: np.append(at(v)[1][0], prices),
            method="SLSQP",
            bounds=[*zip(self.low, self.high, strict=True), *[(0, None)] * len(elastic)],
            constraints=[{"type": "ineq", "fun": room, "jac": room_slopes}]
            * bool(len(rows) + len(unyielding)),
            options={"maxiter": tuning.STEP_ITERATIONS, "ftol": tuning.STEP_TOLERANCE},
        )
        multipliers = np.zeros(len(sizes))
        np.add.at(multipliers, rows, signs * np.nan_to_num(found.multipliers[: len(rows)]))
        step = np.where(np.isfinite(found.x[:n]), found.x[:n], start).clip(self.low, self.high)
        return step, np.minimum(abs(multipliers[1:]), tuning.ELASTIC_PRICE)
