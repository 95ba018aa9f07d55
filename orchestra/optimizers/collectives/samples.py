"""All the samples so far, each with the density that it was drawn from."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from orchestra.optimizers.collectives.mixtures import TINY, Mixture, log_sum_exp, normalized
from orchestra.optimizers.search import Estimate, Observation, Vector

Weighting = Literal["variance", "sample-variance", "uniform"]

WIDENING = 1.5
TRIALS = 1000
"""Draws that measure how much of a distribution lies inside the cube."""
LEAST_ACCEPTANCE = 0.05
LEAST_SAMPLES = 10
"""The fewest samples behind an estimate."""
PROBES = 100
"""Draws from q that predict the variance of each batch's estimate."""


@dataclass(frozen=True)
class SamplingDistribution:
    """A sampling distribution h: a mixture cut off at the cube's faces, or else uniform."""

    mixture: Mixture | None = None
    acceptance: float = 1.0

    def log_density(self, x: Vector) -> Vector:
        if self.mixture is None:
            return np.zeros(len(x))
        return self.mixture.log_density(x) - math.log(self.acceptance)


def _inside(points: Vector) -> Vector:
    kept: Vector = points[(np.abs(points - 0.5) <= 0.5).all(1)]
    return kept


def draw(q: Mixture, count: int, rng: np.random.Generator) -> tuple[SamplingDistribution, Vector]:
    """Sample a widened q inside the cube. In many dimensions it is narrowed until enough of it is inside."""
    h = q.widened(WIDENING)
    for _ in range(100):
        points = _inside(h.sample(TRIALS, rng))
        if len(points) >= LEAST_ACCEPTANCE * TRIALS:
            source = SamplingDistribution(h, len(points) / TRIALS)
            while len(points) < count:
                points = np.concatenate([points, _inside(h.sample(TRIALS, rng))])
            return source, points[:count]
        h = h.widened(0.7)
    return SamplingDistribution(h), h.sample(count, rng).clip(0, 1)  # The mean itself lies on many faces.


class Batch:
    def __init__(
        self, source: SamplingDistribution, observations: list[Observation], constraints: int
    ) -> None:
        self.source = source
        self.x = np.array([seen.x for seen in observations])
        self.log_h = source.log_density(self.x)
        self.cost = np.array([seen.cost for seen in observations])
        self.outputs = np.full((len(observations), 1 + constraints), np.nan)
        for row, seen in zip(self.outputs, observations, strict=True):
            if seen.ok:
                row[:] = np.clip((seen.value, *seen.constraints), -1e100, 1e100)


class Samples:
    """The batches side by side. At least one of their evaluations must have succeeded."""

    def __init__(self, batches: list[Batch]) -> None:
        self.batches = batches
        self.x = np.concatenate([batch.x for batch in batches])
        self.log_h = np.concatenate([batch.log_h for batch in batches])
        self.outputs = np.concatenate([batch.outputs for batch in batches])
        self.ok = ~np.isnan(self.outputs[:, 0])
        self.g = self._costs()

    def _costs(self) -> Vector:
        """G: the objective, or with constraints the rank. A failure counts as the worst of its batch."""
        if self.outputs.shape[1] > 1:
            cost = np.concatenate([batch.cost for batch in self.batches])
            return np.searchsorted(np.sort(cost), cost).astype(np.float64)
        values = self.outputs[:, 0].reshape(len(self.batches), -1)
        worst = np.fmax.reduce(values, axis=1, keepdims=True)
        worst[np.isnan(worst)] = np.nanmax(worst)
        return np.where(np.isnan(values), worst, values).ravel()

    def log_v(self, weighting: Weighting, q: Mixture | None, beta: float, rng: np.random.Generator) -> Vector:
        """ln v_k of equation (6), up to a constant."""
        if weighting == "uniform" or q is None:
            return np.zeros(len(self.batches))
        if weighting == "variance":
            # The second moment of batch k's importance weights, if the target is near q, is E_q[q/h_k].
            probes = q.sample(PROBES, rng)
            log_h = np.array([batch.source.log_density(probes) for batch in self.batches])
            return -log_sum_exp(q.log_density(probes) - log_h)
        terms = normalized(self.log_boltzmann(beta) - self.log_h) * q.log_density(self.x)
        variance = terms.reshape(len(self.batches), -1).var(1)
        # A batch with no point near the target has a sample variance of zero, and nothing to say.
        log_v: Vector = -np.log(variance + variance.mean() * 1e-3 + TINY)
        return log_v

    def log_boltzmann(self, beta: float) -> Vector:
        """ln p^β of equation (3), up to a constant. Failed points have none of its mass."""
        return np.where(self.ok, -beta * (self.g - self.g.min()), -1e300)

    def log_base(self, log_v: Vector) -> Vector:
        """ln(v_k / (m_k h_k(x))) per sample. Batches are of one size, so m_k drops out."""
        return np.repeat(log_v, len(self.batches[0].x)) - self.log_h

    def estimate(self, q: Mixture, log_v: Vector) -> Estimate:
        """The mean of q, with the objective expected under q by equation (10).

        The largest weights are cut down to one size, or a q drawn to a lucky sample would echo its luck.
        """
        log_weights = (q.log_density(self.x) + self.log_base(log_v))[self.ok]
        weights = normalized(np.minimum(log_weights, np.sort(log_weights)[-LEAST_SAMPLES:][0]))
        outputs = self.outputs[self.ok]
        means = weights @ outputs
        effective = 1 / float(weights @ weights)
        error = None
        if effective >= 2:
            scatter = float(np.linalg.norm(weights * (outputs[:, 0] - means[0])))
            error = scatter * math.sqrt(effective / (effective - 1))
        centre = (q.phi @ q.mu).clip(0, 1)
        return Estimate(centre, float(means[0]), error, round(effective), bool((means[1:] <= 0).all()))
