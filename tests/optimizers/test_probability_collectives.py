"""Probability Collectives: its estimators against known answers, and what it reports."""

import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import multivariate_normal

import orchestra
from orchestra.optimizers.collectives import probability_collectives as collectives
from orchestra.optimizers.collectives.learning import CollectivesOptions
from orchestra.optimizers.collectives.mixtures import Mixture, Prior, fit, normalized
from orchestra.optimizers.collectives.samples import Batch, Samples, SamplingDistribution, draw
from orchestra.optimizers.search import Observation, Problem, Search

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
NO_PRIOR = Prior(np.eye(2), 0, np.full(2, 1e-12))


def gaussian(mean, deviation):
    return Mixture(np.ones(1), np.array([mean], float), np.eye(len(mean))[None] * deviation**2)


def batch_of(source, points, function):
    return Batch(source, [Observation(x, function(x), function(x)) for x in points], 0)


def minimize(function, bounds, budget, options=None, **more):
    return orchestra.minimize(
        function, bounds, optimizer="probability-collectives", options=options, budget=budget, seed=1, **more
    )


def test_a_mixtures_density_is_scipys():
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(2, 3, 3))
    q = Mixture(np.array([0.3, 0.7]), rng.normal(size=(2, 3)), factors @ factors.swapaxes(1, 2))
    x = q.sample(10, rng)
    expected = sum(q.phi[j] * multivariate_normal(q.mu[j], q.sigma[j]).pdf(x) for j in range(2))
    assert np.exp(q.log_density(x)) == pytest.approx(expected)


def test_em_recovers_two_weighted_modes_from_uniform_points():
    rng = np.random.default_rng(0)
    x = rng.random((4000, 2))
    truth = Mixture(
        np.array([0.25, 0.75]), np.array([[0.2, 0.3], [0.7, 0.7]]), np.stack([np.eye(2) * 0.005] * 2)
    )
    q = fit(x, normalized(truth.log_density(x))[None], 2, NO_PRIOR, rng)
    order = np.argsort(q.phi[0])
    assert q.phi[0, order] == pytest.approx(truth.phi, abs=0.05)
    assert q.mu[0, order] == pytest.approx(truth.mu, abs=0.02)
    assert q.sigma[0, order] == pytest.approx(truth.sigma, abs=0.001)


@pytest.mark.parametrize("weighting", ["uniform", "variance", "sample-variance"])
def test_samples_from_different_distributions_give_the_boltzmann_distribution(weighting):
    def bowl(x):
        return float(np.square(x - 0.5).sum())

    rng = np.random.default_rng(0)
    drawn = [(SamplingDistribution(), rng.random((3000, 2))), draw(gaussian([0.4, 0.7], 0.2), 3000, rng)]
    samples = Samples([batch_of(source, points, bowl) for source, points in drawn])
    target, beta = gaussian([0.5, 0.5], 0.1), 50
    log_v = samples.log_v(weighting, target, beta, rng)
    r = normalized(samples.log_base(log_v) + samples.log_boltzmann(beta))
    q = fit(samples.x, r[None], 1, NO_PRIOR, rng)
    assert q.mu[0] == pytest.approx(target.mu, abs=0.01)
    assert q.sigma[0] == pytest.approx(target.sigma, abs=0.001)
    estimate = samples.estimate(target, log_v)
    assert abs(estimate.value - 0.02) < 4 * estimate.standard_error < 0.003


def test_a_density_cut_off_at_the_bounds_still_integrates_to_one_even_in_many_dimensions():
    rng = np.random.default_rng(0)
    source, _ = draw(gaussian([0.05, 0.9], 0.2), 10, rng)
    assert np.exp(source.log_density(rng.random((20_000, 2)))).mean() == pytest.approx(1, abs=0.12)
    _, points = draw(gaussian([0.5] * 60, 0.3), 100, rng)
    assert points.shape == (100, 60)
    assert 0 < points.min() < points.max() < 1


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"components": 1, "weights": "uniform"},
        {"components": 1, "weights": "sample-variance"},
        {"components": 1, "validation": "indicator"},
        {"model_choice": "stacking"},
    ],
    ids=str,
)
def test_under_noise_it_reports_a_distribution_at_the_minimum_in_the_users_units(options):
    rng = np.random.default_rng(0)

    def noisy(x):
        return 5 + (x[0] - 30) ** 2 / 100 + (x[1] + 1) ** 2 + rng.uniform(-0.5, 0.5)

    result = minimize(noisy, [(0, 100), (-4, 4)], 300, options, noisy=True)
    distribution = result.reports["distribution"]
    assert sum(component["weight"] for component in distribution) == pytest.approx(1)
    x, y = distribution[0]["mean"]["parameters"].values()
    assert (x - 30) ** 2 / 100 + (y + 1) ** 2 < 0.2
    luckiest = result.records[-1][1]
    assert luckiest < 4.7
    assert result.fun == pytest.approx(5, abs=0.3)


def test_a_mixture_keeps_both_of_two_equal_minima():
    result = minimize(
        lambda x: (x[0] ** 2 - 1) ** 2 + x[1] ** 2,
        [(-2, 2)] * 2,
        500,
        {"components": 2, "batch": 100},
    )
    means = [
        next(iter(component["mean"]["parameters"].values())) for component in result.reports["distribution"]
    ]
    assert sorted(means) == pytest.approx([-1, 1], abs=0.2)


def test_it_reaches_a_constrained_minimum_past_failures_and_huge_values():
    def simulator(x):
        return math.nan if x[0] > 1 else 1e30 if x[1] > 1.5 else x[0] + x[1]

    disc = {"type": "ineq", "fun": lambda x: 2 - x @ x}
    assert minimize(
        simulator, [(-2, 2)] * 2, 500, {"components": 1}, constraints=[disc]
    ).fun == pytest.approx(-2, abs=0.02)
    assert minimize(simulator, [(-2, 2)] * 2, 500, {"components": 1}).fun == pytest.approx(-4, abs=0.05)


def test_a_restart_does_not_replace_the_reported_answer_with_a_vague_one():
    grid = [{"low": 0, "high": 200, "integer": True}] * 2
    result = minimize(lambda x: abs(x[0] - 60) + abs(x[1] - 7), grid, 400, {"trace": True, "components": 1})
    widths = [step["distribution"][0]["covariance"][0][0] for step in result.reports["trace"]]
    assert max(np.array(widths[1:]) / widths[:-1]) > 100
    assert list(result.reports["distribution"][0]["mean"]["parameters"].values()) == [60, 7]


def test_the_memory_is_bounded(monkeypatch):
    monkeypatch.setattr(collectives, "MEMORY", 4)
    collective = collectives.Collective(Search(Problem(2), np.random.default_rng(0)), CollectivesOptions())
    for _ in range(12):
        collective.update(batch_of(*collective.sample(), lambda x: float(np.square(x - 0.3).sum())))
    assert len(collective.batches) == 4
    assert collective.q.mu[0] == pytest.approx([0.3, 0.3], abs=0.02)


@pytest.mark.slow
def test_the_experiment_runs_in_its_quick_mode(tmp_path):
    command = [sys.executable, "-m", "experiments.probability_collectives", "--quick", "--processes", "1"]
    done = subprocess.run(
        [*command, "--output", tmp_path],
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 0, done.stderr
    assert "| mixtures, stacking |" in done.stdout
    assert (tmp_path / "probability-collectives-quick.png").stat().st_size > 10_000
