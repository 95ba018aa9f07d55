"""Moving points onto the equality constraints, by local quadratic models. No random point would meet one."""

import numpy as np

from orchestra.optimizers.auto import front_tuning as tuning
from orchestra.optimizers.auto.front_archive import FrontArchive, Rows
from orchestra.optimizers.numerics import quadratic
from orchestra.optimizers.numerics.lattice import Lattice
from orchestra.optimizers.search import Vector


def pairs_of(archive: FrontArchive) -> Rows:
    """The first of each two constraints that hold a quantity between two close limits."""
    limits = archive.constraints[archive.succeeded]
    sums, sizes = abs(limits[:, :-1] + limits[:, 1:]).max(axis=0), abs(limits[:, :-1]).max(axis=0)
    pairs: list[int] = []
    for first in np.flatnonzero(sums < tuning.NARROW_BAND * sizes).tolist():
        if first - 1 not in pairs:
            pairs.append(first)
    return np.array(pairs, np.intp)


class Equalities:
    def __init__(self, archive: FrontArchive, lattice: Lattice, pairs: Rows, near: Vector) -> None:
        rows, n = archive.succeeded, len(near)
        squares = ((archive.points[rows] - near) ** 2).sum(axis=1)
        centre = rows[squares.argmin()]
        apart = ((archive.points[rows] - archive.points[centre]) ** 2).sum(axis=1)
        order = np.argsort(apart, kind="stable")
        others = rows[order[apart[order] > 1e-20][: min(n * (n + 3), tuning.EQUALITY_ROWS(n))]]
        values = (archive.constraints[:, pairs] - archive.constraints[:, pairs + 1]) / 2
        self._centre, self._level, self._free = archive.points[centre], values[centre], lattice.levels == 0
        offsets = archive.points[others] - self._centre
        self._radius = float(np.linalg.norm(offsets, axis=1).max())
        flat = np.zeros((len(pairs), n, n))
        self._models = quadratic.fit(offsets / self._radius, values[others] - self._level, flat)[0]

    def _at(self, points: Vector) -> tuple[Vector, Vector]:
        """Each equality's value and slopes at each point, relative to the length of its slopes."""
        u = (points - self._centre) / self._radius
        bends = np.einsum("kij,pj->pki", self._models.hessians, u)
        values = self._level + np.einsum("pki,pi->pk", self._models.gradients + bends / 2, u)
        slopes = (self._models.gradients + bends) / self._radius
        sizes = np.linalg.norm(slopes, axis=2) + 1e-150
        return values / sizes, slopes / sizes[:, :, None]

    def projected(self, points: Vector) -> Vector:
        """Only continuous coordinates move, and after the first step only those that are not at a bound."""
        for step in range(tuning.NEWTON_STEPS):
            values, slopes = self._at(points)
            slopes *= (self._free & ((step == 0) | ((points > 0) & (points < 1))))[:, None, :]
            normal = slopes @ slopes.transpose(0, 2, 1) + 1e-12 * np.eye(values.shape[1])
            weights = np.linalg.solve(normal, values[:, :, None])
            points = (points - (slopes * weights).sum(axis=1)).clip(0, 1)
        return points

    def misses(self, points: Vector) -> Vector:
        return np.asarray(((self._at(points)[0] / tuning.FAR_FROM_EQUALITY) ** 2).sum(axis=1))
