"""The numerical parts of `auto`, each against an independent answer."""

import math
from collections import Counter

import numpy as np
import pytest
from scipy import integrate, stats

from orchestra.optimizers.auto import allocation
from orchestra.optimizers.auto.archive import Archive
from orchestra.optimizers.auto.members.base import Survey
from orchestra.optimizers.auto.members.bayesian import log_improvement
from orchestra.optimizers.numerics import quadratic
from orchestra.optimizers.numerics.gaussian_process import GaussianProcess
from orchestra.optimizers.search import Observation, Problem


def test_the_archive_stays_bounded_and_keeps_the_best_and_the_latest():
    archive = Archive(Problem(2))
    for value in range(10 * archive.capacity):
        archive.add(Observation(np.zeros(2), value, value))
    assert len(archive.costs) <= archive.capacity
    assert {0, 1, 10 * archive.capacity - 1} <= set(archive.costs)
    assert (archive.outputs[:, 0] == archive.costs).all()


def test_a_model_fitted_to_enough_points_recovers_a_quadratic():
    rng = np.random.default_rng(0)
    u, gradient, hessian = rng.uniform(-0.5, 0.5, (40, 3)), np.array([1, -2, 3]), np.diag([1.0, 4, 9]) + 1
    changes = u @ gradient + np.sum(u @ hessian * u, axis=1) / 2
    models, covariance = quadratic.fit(u, changes[:, None], np.zeros((1, 3, 3)))
    assert models.gradients[0] == pytest.approx(gradient, abs=1e-3)
    assert models.hessians[0] == pytest.approx(hessian, abs=1e-2)
    assert np.abs(covariance).max() < 1e-3


@pytest.mark.parametrize("seed", range(10))
def test_no_sampled_point_of_the_ball_beats_the_step_even_with_negative_curvature(seed):
    rng = np.random.default_rng(seed)
    g, root = rng.standard_normal(3), rng.standard_normal((3, 3))
    hessian, points = root + root.T, rng.uniform(-1, 1, (5000, 3))
    points = np.vstack([quadratic.ball_step(g, hessian), points[np.linalg.norm(points, axis=1) <= 1]])
    values = points @ g + np.sum(points @ hessian * points, axis=1) / 2
    assert np.linalg.norm(points[0]) <= 1 + 1e-12
    assert values[0] <= values.min() + 1e-3


def test_a_step_slides_along_a_bound():
    step = quadratic.boxed_step(np.ones(2), np.zeros((2, 2)), np.eye(2), np.array([-0.6, -9]), np.ones(2))
    assert step == pytest.approx([-0.6, -0.8])


def test_a_constrained_step_lands_on_the_constraint_and_gives_its_multiplier():
    # Minimize (u₀ − 1)² + (u₁ − 1)² subject to u₀ + u₁ ≤ ½.
    models = quadratic.Models(np.array([[-2.0, -2], [1, 1]]), np.array([2 * np.eye(2), np.zeros((2, 2))]))
    step, multipliers, _ = quadratic.constrained_step(
        models, np.array([-0.5]), np.eye(2), -np.ones(2), np.ones(2)
    )
    assert step == pytest.approx([0.25, 0.25], abs=1e-4)
    assert multipliers == pytest.approx([1.5], abs=1e-3)


@pytest.mark.parametrize("gap", [-20, -3, 0, 0.5, 40])
def test_the_log_of_the_expected_improvement_matches_its_integral(gap):
    integral = integrate.quad(lambda y: y * stats.norm.pdf(y, gap, 2), 0, 60, epsabs=0, points=[1, 40])[0]
    assert log_improvement(np.array([gap]), np.array([2.0]))[0] == pytest.approx(math.log(integral))


def test_a_gaussian_process_learns_the_level_of_noise_and_which_input_matters():
    rng = np.random.default_rng(0)
    points, fresh = rng.random((80, 6)), rng.random((50, 6))
    values = np.sin(9 * points[:, :1]) + 0.1 * rng.standard_normal((80, 1))
    errors = []
    for weighs_inputs in (False, True):
        model = GaussianProcess(rng, weighs_inputs=weighs_inputs)
        assert all(model.fit(points, values) for _ in range(60))
        expected = [model.unwarp(mean, 0)[0] for mean in model.predict(fresh)[0][:, 0]]
        errors.append(np.std(expected - np.sin(9 * fresh[:, 0])))
    assert errors[1] < min(0.12, errors[0] / 2)
    assert model.unwarp(model.warp(np.zeros(1))[0], model.noise)[1] == pytest.approx(0.1, rel=0.4)


def test_roles_take_turns_by_weight_and_one_that_gains_gets_more():
    def shares(gainer):
        three = [allocation.Role(Survey(np.zeros((1, 1))), weight) for weight in (6, 3, 1)]
        counts = Counter()
        for _ in range(1000):
            turns = allocation.queue(three, memory=10, boost=4)
            role, step = turns[0]
            allocation.charge(role, step, turns)
            role.credit(float(three.index(role) == gainer), memory=10)
            counts[three.index(role)] += 1
        return [counts[i] / 1000 for i in range(3)]

    assert shares(None) == pytest.approx([0.6, 0.3, 0.1], abs=0.02)
    assert shares(2) == pytest.approx([6 / 14, 3 / 14, 5 / 14], abs=0.02)
