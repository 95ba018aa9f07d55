"""Under noise, names the best point by its estimated mean, and checks it with an evaluation."""

import math
from collections import deque

import numpy as np

from orchestra.optimizers.auto import tuning
from orchestra.optimizers.auto.archive import Archive
from orchestra.optimizers.auto.members.evolution import ranking
from orchestra.optimizers.member import Member, Proposal
from orchestra.optimizers.numerics.cma_update import SearchDistribution
from orchestra.optimizers.numerics.gaussian_process import GaussianProcess
from orchestra.optimizers.numerics.lattice import Lattice
from orchestra.optimizers.search import Estimate, Observation, Vector


class NoiseEstimator(Member):
    """Regresses on the points around `distribution`, the distribution of the evolution under way."""

    name = "noise estimate"

    def __init__(
        self, archive: Archive, lattice: Lattice, rng: np.random.Generator, distribution: SearchDistribution
    ) -> None:
        self.archive, self.lattice, self.rng, self.distribution = archive, lattice, rng, distribution
        self.estimate: Estimate | None = None
        self._source: SearchDistribution | None = None
        self._model = GaussianProcess(rng, noisy=True, weighs_inputs=not lattice.smooth.all())
        self._surprises: deque[float] = deque(maxlen=tuning.CHECKS_KEPT)
        """Result minus prediction, in predicted standard deviations, during the evolution `_checked`."""
        self._checked: SearchDistribution | None = None
        self._busy = False
        self._seen = -1

    def _features(self, distribution: SearchDistribution, points: Vector) -> Vector:
        if self.lattice.smooth.all():
            z: Vector = (points - distribution.mean) @ distribution.inverse
            return z
        return self.lattice.features(points) - self.lattice.features(
            self.lattice.snap(distribution.mean[None])
        )

    def ask(self) -> Proposal | None:
        archive, distribution = self.archive, self.distribution
        if self._busy or archive.count == self._seen:
            return None
        self._seen = archive.count
        usable = np.flatnonzero(archive.costs < math.inf)
        features = self._features(distribution, archive.points[usable])
        squares = (features * features).sum(1)
        near = np.argsort(squares)[: tuning.ESTIMATE_ROWS]
        if len(near) < tuning.LEAST_ROWS:
            return None
        core = squares[near[min(len(near) - 1, tuning.ESTIMATE_CORE(len(distribution.mean)))]]
        near = near[squares[near] <= tuning.ESTIMATE_REACH**2 * core]
        if not self._model.fit(features[near], archive.outputs[usable[near]]):
            return None
        candidates = archive.points[usable[near[: tuning.ESTIMATE_STARTS]]]
        for length in (*tuning.ESTIMATE_LENGTHS, 0):
            means, errors = self._model.predict(self._features(distribution, candidates))
            # Judging each point by a bad case keeps the choice among the data, and inside the constraints.
            order = ranking(means + errors)
            if length:
                steps = length * (
                    distribution.sample(self.rng, tuning.ESTIMATE_CANDIDATES) - distribution.mean
                )
                parents = candidates[order[: tuning.ESTIMATE_PARENTS]]
                centre = parents.mean(0) if self.lattice.smooth.all() else parents[0]
                candidates = self.lattice.snap(np.vstack([parents, centre, centre + steps]))
        best = order[0]
        self._busy = True
        feasible = bool((means[best, 1:] <= 0).all())
        return Proposal(candidates[best], (distribution, means[best, 0], errors[best, 0], feasible))

    def tell(self, note: tuple[SearchDistribution, float, float, bool], observation: Observation) -> None:
        distribution, mean, error, feasible = note
        self._busy = False
        if not observation.ok:
            return
        if distribution is not self._checked:
            self._checked = distribution
            self._surprises.clear()
        value, error = self._model.unwarp(mean, error)
        noise = self._model.unwarp(mean, self._model.noise)[1]
        spread = math.hypot(noise, error) + 1e-300
        surprise = (observation.value - value) / spread
        self._surprises.append(min(max(surprise, -tuning.LARGEST_SURPRISE), tuning.LARGEST_SURPRISE))
        bias, doubt = self._bias(tuning.BIAS_IN_ERRORS * error / spread)
        value, error = value + bias * spread, math.hypot(error, doubt * spread)
        samples = int((self.archive.points == observation.x).all(1).sum())
        estimate = Estimate(observation.x, value, error, samples, feasible)
        # A later estimate of the same search supersedes an earlier one, which may have been lucky.
        old = self.estimate
        if old is None or _standing(estimate) < _standing(old) or (distribution is self._source and feasible):
            self.estimate, self._source = estimate, distribution

    def _bias(self, expected: float) -> tuple[float, float]:
        """By how much the latest predictions were off, and the standard error of that.

        The point that looks best is likely to look better than it is, and a model smooths over a sharp
        minimum. The evaluation that checks a prediction shares neither fault.
        """
        count, mean = len(self._surprises), float(np.mean(self._surprises))
        variance = (1 + count * float(np.var(self._surprises))) / count**2
        prior = max(expected**2, mean**2 - variance)
        trust = prior / (prior + variance)
        return trust * mean, math.sqrt(trust * variance)


def _standing(estimate: Estimate) -> tuple[bool, float]:
    return not estimate.feasible, estimate.value + (estimate.standard_error or 0)
