"""Steps 4 and 5 of the paper's Algorithm 1: choose β and the model on held-out samples, then fit q."""

from __future__ import annotations

from typing import Literal

import numpy as np
from pydantic import Field

from orchestra.optimizers.collectives.mixtures import Mixture, Prior, blend, fit, log_sum_exp, normalized
from orchestra.optimizers.collectives.samples import Samples, Weighting
from orchestra.optimizers.registry import Options
from orchestra.optimizers.search import Vector

FOLDS = 4
GROWTH = (1.0, 1.4, 2.0)
"""The candidates for β, as multiples of the last."""


class CollectivesOptions(Options):
    batch: int | None = Field(
        None, ge=8, description="points per batch; by default 10 per parameter, from 20 to 200"
    )
    weights: Weighting = Field(
        "variance", description="of each batch: inverse to its predicted or its sample variance, or uniform"
    )
    validation: Literal["cost", "indicator"] = Field(
        "cost", description="held-out measure that sets β: expected cost, or the mass on the best points"
    )
    percentile: float = Field(10, gt=0, lt=100, description="share of the points that the indicator counts")
    components: int | None = Field(
        None,
        ge=1,
        le=10,
        description="the most Gaussians in a mixture; by default 3, or 1 above 10 parameters",
    )
    model_choice: Literal["cross-validation", "stacking"] = Field(
        "cross-validation", description="pick one of those mixtures, or blend them"
    )
    restarts: bool = Field(True, description="start again when the distribution has shrunk to a point")
    trace: bool = Field(False, description="also report the distribution after every earlier batch")


def first_beta(g: Vector) -> float:
    """1/std(G), unless a few huge costs make up that deviation. Zero while all costs are equal."""
    deviation = float(g.std())
    bulk = float(np.median(g) - g.min())
    scale = min(deviation, 10 * bulk) if bulk > 0 else deviation
    return 1 / scale if scale > 1e-100 and g.max() > g.min() else 0.0


def _fit(x: Vector, log_r: Vector, components: int, prior: Prior, rng: np.random.Generator) -> Mixture:
    """Fit to the points that carry weight, since most carry none after a few batches."""
    r = normalized(log_r)
    heavy = r.max(0) > 1e-2 / len(x)
    return fit(x[heavy], normalized(log_r[:, heavy]), components, prior, rng)


def learn(
    samples: Samples,
    log_v: Vector,
    beta: float,
    prior: Prior,
    options: CollectivesOptions,
    rng: np.random.Generator,
) -> tuple[Mixture, float]:
    """The next q and β."""
    x, g = samples.x, samples.g - samples.g.min()
    components = options.components or (3 if x.shape[1] <= 10 else 1)
    log_base = samples.log_base(log_v)
    betas = np.minimum(beta * np.array(GROWTH), 1e100)
    log_r = np.array([log_base + samples.log_boltzmann(candidate) for candidate in betas])  # (7)
    fold = np.arange(len(x)) % FOLDS
    held_in = np.where(fold == np.arange(FOLDS)[:, None, None], -np.inf, log_r).reshape(-1, len(x))

    # ln(v q / (m h)) of each sample under the q that was fitted without it: (model, β, sample).
    log_held_out = np.empty((components, len(betas), len(x)))
    for model in range(components):
        q = _fit(x, held_in, model + 1, prior, rng)
        for k in range(FOLDS):
            rows = slice(k * len(betas), (k + 1) * len(betas))
            without = Mixture(q.phi[rows], q.mu[rows], q.sigma[rows])
            log_held_out[model, :, k::FOLDS] = without.log_density(x[k::FOLDS]) + log_base[k::FOLDS]

    expected_cost = normalized(log_held_out) @ g  # (10)
    if options.validation == "cost":
        loss = expected_cost
    else:
        loss = -log_sum_exp(log_held_out[..., g <= np.percentile(g, options.percentile)])  # (11)
    best, chosen = divmod(int(loss.argmin()), len(betas))

    shares = np.eye(components)[best]
    if options.model_choice == "stacking":
        shares = normalized(-betas[chosen] * expected_cost[:, chosen])  # T = 1/β
    models = np.flatnonzero(shares > 1e-6)
    fits = [_fit(x, log_r[chosen, None], int(model) + 1, prior, rng) for model in models]
    mixtures = [Mixture(q.phi[0], q.mu[0], q.sigma[0]) for q in fits]
    return blend(shares[models] / shares[models].sum(), mixtures), float(betas[chosen])
