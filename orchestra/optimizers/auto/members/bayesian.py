"""Bayesian optimization around the best points, for constraints, failures, integers and choices.

It maximizes expected improvement times the probability of being feasible (Gardner et al., 2014) and of not
failing, over random candidates in a region that shrinks while they set no record (Eriksson et al., 2019).
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import erfcx, log_ndtr

from orchestra.optimizers.auto import tuning
from orchestra.optimizers.auto.archive import Archive
from orchestra.optimizers.member import Member, Proposal
from orchestra.optimizers.numerics.gaussian_process import GaussianProcess, squared_distances
from orchestra.optimizers.numerics.lattice import Lattice
from orchestra.optimizers.search import Observation, Vector

_Z_RANGE = (-1e4, 1e8)
"""Beyond it, the formula for the tail is lost to rounding."""


def log_improvement(gap: Vector, deviation: Vector) -> Vector:
    """log E[max(gap + deviation·N(0, 1), 0)], accurate far into the tail (Ament et al., 2023)."""
    z = (gap / deviation).clip(*_Z_RANGE)
    a = np.abs(z)
    tail = (
        np.log1p(-a * erfcx(a / math.sqrt(2)) * math.sqrt(math.pi / 2)) - (a * a + math.log(2 * math.pi)) / 2
    )
    logs: Vector = np.log(deviation) + np.where(
        z > 0, np.log(a + np.exp(np.nan_to_num(tail, nan=-math.inf))), tail
    )
    return logs


class Bayesian(Member):
    name = "Bayesian"

    def __init__(self, archive: Archive, lattice: Lattice, rng: np.random.Generator) -> None:
        self.archive, self.lattice, self.rng = archive, lattice, rng
        self.length = tuning.BAYESIAN_LENGTHS[1]
        problem = archive.problem
        count = min(problem.constraints, tuning.CONSTRAINT_MODELS)
        self._groups = [np.array([0])] + [
            np.arange(1 + k, 1 + problem.constraints, count) for k in range(count)
        ]
        self._models = [GaussianProcess(rng, noisy=problem.noisy, weighs_inputs=True) for _ in self._groups]
        self._failures = GaussianProcess(rng, noisy=True, weighs_inputs=True)
        self._pending: dict[int, Vector] = {}
        self._asked = 0

    def ask(self) -> Proposal | None:
        if len(self._pending) >= tuning.BAYESIAN_IN_FLIGHT:
            return None
        rng, lattice = self.rng, self.lattice
        parents = self._fit()
        if parents is None:
            x = rng.random(len(lattice.levels))
        else:
            count = tuning.CANDIDATES
            starts = parents[np.minimum(rng.geometric(tuning.PARENT_CHANCE, count), len(parents)) - 1]
            candidates = self._varied(starts, self.length)
            merits = self._merits(candidates)
            for shrink in tuning.REFINEMENTS:
                starts = candidates[np.argsort(-merits)[np.arange(count // 2) % tuning.REFINED]]
                more = self._varied(starts, shrink * self.length)
                candidates, merits = np.vstack([candidates, more]), np.append(merits, self._merits(more))
            x = candidates[merits.argmax()]
        self._asked += 1
        self._pending[self._asked] = x
        return Proposal(x, (self._asked, self.archive.best_cost))

    def _varied(self, starts: Vector, length: float) -> Vector:
        shares = tuning.SHORTEST_CANDIDATE ** -self.rng.uniform(-1, 0, len(starts))
        return self.lattice.vary(self.rng, starts, length * shares)

    def _rows(self) -> NDArray[np.intp]:
        """The points nearest the best, best first, with clusters too fine for this region thinned out."""
        archive = self.archive
        rows = np.argsort(archive.costs, kind="stable")
        if not archive.problem.noisy:
            levels = self.lattice.grain / tuning.CELLS_PER_LEVEL
            width = np.where(self.lattice.smooth, self.length / tuning.CELLS_PER_LENGTH, levels)
            cells = np.floor(archive.points[rows] / width) @ np.sqrt(np.arange(len(width)) + math.pi)
            rows = rows[np.sort(np.unique(cells, return_index=True)[1])]
        features = self.lattice.features(archive.points[rows])
        return rows[np.sort(np.argsort(((features - features[0]) ** 2).sum(1))[: tuning.BAYESIAN_ROWS])]

    def _fit(self) -> Vector | None:
        """Fit the models. Returns the points to start from, best first, or None if there are too few."""
        archive = self.archive
        if archive.best is None:
            return None
        rows = self._rows()
        ok = archive.costs[rows] < math.inf
        if ok.sum() < tuning.LEAST_ROWS:
            return None
        self._known = features = self.lattice.features(archive.points[rows])
        outputs = archive.outputs[rows[ok]]
        outputs[:, 1:] = np.arcsinh(outputs[:, 1:] / (np.median(np.abs(outputs[:, 1:]), axis=0) + 1e-100))
        self._fitted = [
            (model, group)
            for model, group in zip(self._models, self._groups, strict=True)
            if (outputs[:, group].max() > 0 if group[0] else archive.feasible)
            and model.fit(features[ok], outputs[:, group])
        ]
        self._may_fail = not ok.all() and self._failures.fit(features, np.where(ok, 0.0, 1.0)[:, None])
        parents, self._record = archive.points[rows[ok]], outputs[:1, 0]
        if self._fitted and self._fitted[0][0] is self._models[0]:
            self._record = self._models[0].warp(self._record)
            if archive.problem.noisy:
                means = self._models[0].predict(features[ok])[0][:, 0]
                order = np.lexsort((means, np.maximum(outputs[:, 1:], 0).sum(1)))
                parents, self._record = parents[order], means[order[:1]]
        return parents

    def _merits(self, candidates: Vector) -> Vector:
        features = self.lattice.features(candidates)
        merits = np.zeros(len(candidates))
        for model, group in self._fitted:
            means, deviations = model.predict(features)
            if group[0] == 0:
                merits += log_improvement(self._record - means[:, 0], deviations[:, 0])
            else:
                means[:, 0] -= model.warp(np.zeros(1))
                merits += log_ndtr(-means / deviations).sum(1)
        if self._may_fail:
            risk = self._failures.predict(features)[0][:, 0] / self._failures.warp(np.ones(1))
            merits += 2 * np.log((1 - risk).clip(tuning.LEAST_SUCCESS, 1))
        nearest = squared_distances(features, self._known).min(1) + 1e-14
        if self._pending:
            pending = self.lattice.features(np.array(list(self._pending.values())))
            apart = squared_distances(features, pending).min(1)
            merits += np.where(apart < 1e-12, -1e9, 2 * np.log(np.minimum(1, apart / nearest) + 1e-12))
        if not self.archive.problem.noisy:
            merits[nearest < 1e-12] = -math.inf
        return np.nan_to_num(merits, nan=-math.inf)

    def tell(self, note: tuple[int, float], observation: Observation) -> None:
        number, record = note
        del self._pending[number]
        if not observation.cost < record:
            least, _, renewed = tuning.BAYESIAN_LENGTHS
            self.length *= tuning.BAYESIAN_SHRINK
            if self.length < least:
                self.length = renewed
