"""With several objectives: which members run, and what weight each has."""

import numpy as np

from orchestra.optimizers.auto import front_tuning as tuning
from orchestra.optimizers.auto.allocation import Role
from orchestra.optimizers.auto.front_archive import FrontArchive
from orchestra.optimizers.auto.members.base import Survey
from orchestra.optimizers.auto.members.hypervolume_gain import (
    ExtremeSteps,
    GapSteps,
    UnderWay,
    WideSteps,
)
from orchestra.optimizers.auto.tuning import URGENT
from orchestra.optimizers.numerics.lattice import Lattice
from orchestra.optimizers.search import Vector


class FrontPlan:
    """`without` names the members that an ablation leaves out."""

    estimate = None
    converged = False

    def __init__(
        self, archive: FrontArchive, rng: np.random.Generator, start: Vector | None, without: frozenset[str]
    ) -> None:
        self.archive, self.rng = archive, rng
        self.lattice = Lattice(archive.problem)
        self._under_way: UnderWay = {}
        self._wide, self._gaps, self._ends = Role(), Role(), Role()
        kinds = ((self._wide, WideSteps), (self._gaps, GapSteps), (self._ends, ExtremeSteps))
        self._kinds = [(role, kind) for role, kind in kinds if kind.name not in without]
        self.roles = [Role(Survey(self._first_points(start)), URGENT), *(role for role, _ in self._kinds)]

    def _first_points(self, start: Vector | None) -> Vector:
        """A Latin hypercube. A history with one objective is often one cluster, so it gets half as many."""
        n, (each, more) = self.archive.problem.dimension, tuning.FIRST_POINTS
        count = min(int(each * n) + more, tuning.MOST_FIRST_POINTS) // (2 if self.archive.count else 1)
        cells = self.rng.permuted(np.tile(np.arange(count), (n, 1)), axis=1).T
        points = (cells + self.rng.random((count, n))) / count
        if self.archive.count:
            return np.asarray(points)
        return np.vstack([np.full(n, 0.5) if start is None else start, points])

    def revise(self, workers: int) -> None:
        for role, kind in self._kinds:
            if role.member is None or role.member.finished:
                role.member = kind(self.archive, self.lattice, self.rng, self._under_way)
        age = self.archive.count / tuning.WIDE_FADE
        self._wide.weight = 1 / (1 + age**2) + tuning.LEAST_WIDE
        self._gaps.weight = min(1.0, tuning.FIRST_GAPS + 2 * age)
        self._ends.weight = tuning.EXTREMES / (1 + age / tuning.EXTREMES_FADE)
