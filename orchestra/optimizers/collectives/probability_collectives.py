"""Probability Collectives with immediate sampling.

"Parametric Learning for Blackbox Optimization", Algorithm 1. `q` is the fitted distribution q_θ, a
`SamplingDistribution` is an h_k, `beta` is the inverse temperature β and `log_v` holds ln v_k.

Departures:
- β never falls. h is q widened, which bounds the importance weights, and half of it is moved ahead along
  q's last move, without which q shrinks to a point part of the way down a curved valley.
- Each covariance is shrunk towards the last, which is the shape regularization that the paper says it lacks.
- By default v_k is inverse to a predicted variance. The sample variance of a batch that missed the target
  is near zero, which gives most weight to the batches that know least.
- With a history, the first h is a Gaussian around its best point, and is not uniform.
- With constraints G is a point's rank, since feasible and infeasible costs share no scale.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from orchestra.optimizers.collectives.learning import CollectivesOptions, first_beta, learn
from orchestra.optimizers.collectives.mixtures import Mixture, Prior, blend
from orchestra.optimizers.collectives.samples import Batch, Samples, SamplingDistribution, draw
from orchestra.optimizers.numerics.history import first_step
from orchestra.optimizers.registry import optimizer
from orchestra.optimizers.search import Estimate, Search, Vector

MEMORY = 100
"""Batches kept. Beyond it the one of least weight is dropped, so that the cost per batch stays flat."""
PATIENCE = 30
"""Batches without a better point that end a search on a problem without noise."""
SHRINKAGE = 0.5
"""How many points the last covariance counts for in the next."""
LEAD = 2.0
"""Half of a batch is drawn ahead of q, by this many times the last move of its mean."""
FLOOR = 1e-16
UNIFORM = 12**-0.5
"""The standard deviation of the uniform distribution."""


class Collective:
    """One search's samples and what has been learned from them."""

    def __init__(self, search: Search, options: CollectivesOptions) -> None:
        self.options = options
        self.rng = search.rng
        self.size = options.batch or min(max(20, 10 * search.dimension), 200)
        # A discrete coordinate keeps a deviation of a fifth of a level, so that its neighbours are tried.
        self.floor = np.array([max((0.2 / n) ** 2, FLOOR) if n else FLOOR for n in search.problem.levels])
        self.batches: list[Batch] = []
        self.q: Mixture | None = None
        self.move = np.zeros(search.dimension)
        self.beta = 0.0
        self._succeeded = False

    def begin_near(self, x: Vector, step: float) -> None:
        self.q = Mixture(np.ones(1), x[None], np.diag(np.maximum(step**2, 4.1 * self.floor))[None])

    def sample(self) -> tuple[SamplingDistribution, Vector]:
        if self.q is None:
            return SamplingDistribution(), self.rng.random((self.size, len(self.floor)))
        ahead = Mixture(self.q.phi, (self.q.mu + LEAD * self.move).clip(0, 1), self.q.sigma)
        return draw(blend(np.full(2, 0.5), [self.q, ahead]), self.size, self.rng)

    def update(self, batch: Batch) -> tuple[Estimate, list[dict[str, Any]]] | None:
        """Fit q again. Returns the heaviest component's estimate and all components, once there is a q."""
        self.batches.append(batch)
        if not self._succeeded:
            del self.batches[:-MEMORY]
            if not np.isfinite(batch.cost).any():
                return None
            self._succeeded = True
        samples = Samples(self.batches)
        self.beta = self.beta or first_beta(samples.g)
        log_v = samples.log_v(self.options.weights, self.q, self.beta, self.rng)
        last = np.eye(len(self.floor)) / 12 if self.q is None else self.q.spread
        prior = Prior(last, SHRINKAGE, self.floor)
        q, self.beta = learn(samples, log_v, self.beta, prior, self.options, self.rng)
        if self.q is not None:
            self.move = q.phi @ q.mu - self.q.phi @ self.q.mu
        self.q = q

        order = np.argsort(-q.phi, kind="stable")
        means = [samples.estimate(Mixture(np.ones(1), q.mu[[j]], q.sigma[[j]]), log_v) for j in order]
        components = [
            {"weight": float(q.phi[j]), "mean": mean, "covariance": q.sigma[j]}
            for j, mean in zip(order, means, strict=True)
        ]
        if len(self.batches) > MEMORY:
            best = int(samples.g.argmin()) // self.size
            del self.batches[min((k for k in range(MEMORY) if k != best), key=lambda k: log_v[k])]
        return means[0], components

    @property
    def collapsed(self) -> bool:
        return self.q is not None and bool((np.diag(self.q.spread) < 4 * self.floor).all())


def _standing(estimate: Estimate) -> tuple[bool, float]:
    return not estimate.feasible, estimate.value


@optimizer("probability-collectives", CollectivesOptions)
async def probability_collectives(search: Search, options: CollectivesOptions) -> str:
    """Probability Collectives: fits a distribution to all samples so far; suits noisy outputs."""
    problem = search.problem
    start = search.start
    to_beat = (True, math.inf)
    trace: list[dict[str, Any]] = []
    while True:
        collective = Collective(search, options)
        if start is not None and (step := first_step(search, UNIFORM)) < UNIFORM:
            collective.begin_near(start, step)
        standing, record, quiet = to_beat, math.inf, 0
        while not collective.collapsed and (quiet < PATIENCE or problem.noisy):
            source, points = await search.compute(collective.sample)
            if start is not None:
                points[0], start = start, None
            batch = Batch(source, await search.observe_all(points), problem.constraints)
            record, quiet = (batch.cost.min(), 0) if batch.cost.min() < record else (record, quiet + 1)
            if (learned := await search.compute(collective.update, batch)) is None:
                continue
            estimate, components = learned
            # After a restart, the earlier answer stands until the new search expects to do better.
            if _standing(estimate) < to_beat or standing < to_beat:
                standing = _standing(estimate)
                search.report(distribution=components)
                if problem.noisy:
                    search.recommend(estimate)
            if options.trace:
                trace.append({"evaluations": search.spent, "distribution": components})
                search.report(trace=list(trace))
        if not options.restarts:
            return "converged"
        to_beat = min(to_beat, standing)
