"""Under noise, names the best point by its estimated mean, and checks it with an evaluation."""

import math

import numpy as np

from orchestra.optimizers.auto.archive import Archive
from orchestra.optimizers.auto.members.base import Member, Proposal
from orchestra.optimizers.auto.members.evolution import ranking
from orchestra.optimizers.numerics.cma_update import Gaussian
from orchestra.optimizers.numerics.gaussian_process import Kriging
from orchestra.optimizers.numerics.lattice import Lattice
from orchestra.optimizers.search import Estimate, Observation, Vector

_ROWS = 300


class Referee(Member):
    """Regresses on the points around `gaussian`, the distribution of the evolution under way."""

    name = "referee"

    def __init__(
        self, archive: Archive, lattice: Lattice, rng: np.random.Generator, gaussian: Gaussian
    ) -> None:
        self.archive, self.lattice, self.rng, self.gaussian = archive, lattice, rng, gaussian
        self.estimate: Estimate | None = None
        self._source: Gaussian | None = None
        self._model = Kriging(rng, noisy=True, weighs_inputs=not lattice.smooth.all())
        self._busy = False
        self._seen = 0

    def _features(self, gaussian: Gaussian, points: Vector) -> Vector:
        if self.lattice.smooth.all():
            z: Vector = (points - gaussian.mean) @ gaussian.inverse
            return z
        return self.lattice.features(points) - self.lattice.features(self.lattice.snap(gaussian.mean[None]))

    def ask(self) -> Proposal | None:
        archive, gaussian = self.archive, self.gaussian
        if self._busy or archive.count == self._seen:
            return None
        self._seen = archive.count
        usable = np.flatnonzero(archive.costs < math.inf)
        features = self._features(gaussian, archive.points[usable])
        squares = (features * features).sum(1)
        near = np.argsort(squares)[:_ROWS]
        if len(near) < 5:
            return None
        near = near[squares[near] <= 9 * squares[near[min(len(near) - 1, 20 + 3 * len(gaussian.mean))]]]
        if not self._model.fit(features[near], archive.outputs[usable[near]]):
            return None
        candidates = archive.points[usable[near[:60]]]
        for length in (0.6, 0.4, 0.25, 0.15, 0):
            means, errors = self._model.predict(self._features(gaussian, candidates))
            # Judging each point by a bad case keeps the choice among the data, and inside the constraints.
            order = ranking(means + errors)
            if length:
                steps = length * (gaussian.sample(self.rng, 40) - gaussian.mean)
                centre = candidates[order[:4]].mean(0) if self.lattice.smooth.all() else candidates[order[0]]
                candidates = self.lattice.snap(np.vstack([candidates[order[:4]], centre, centre + steps]))
        best = order[0]
        self._busy = True
        feasible = bool((means[best, 1:] <= 0).all())
        return Proposal(candidates[best], (gaussian, means[best, 0], errors[best, 0], feasible))

    def tell(self, note: tuple[Gaussian, float, float, bool], observation: Observation) -> None:
        gaussian, mean, error, feasible = note
        self._busy = False
        if not observation.ok:
            return
        model = self._model
        weight = error**2 / (error**2 + model.noise**2)
        mean += weight * (model.warp(np.array([observation.value]))[0] - mean)
        value, error = model.unwarp(mean, error * math.sqrt(1 - weight))
        samples = int((self.archive.points == observation.x).all(1).sum())
        estimate = Estimate(observation.x, value, error, samples, feasible)
        # A later estimate of the same search supersedes an earlier one, which may have been lucky.
        old = self.estimate
        if old is None or _standing(estimate) < _standing(old) or (gaussian is self._source and feasible):
            self.estimate, self._source = estimate, gaussian


def _standing(estimate: Estimate) -> tuple[bool, float]:
    return not estimate.feasible, estimate.value + (estimate.standard_error or 0)
