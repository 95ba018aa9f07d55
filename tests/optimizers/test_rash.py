"""RASH, and what all the shakers promise beyond the contract."""

import math

import numpy as np
import pytest

import orchestra
from orchestra.optimizers.shakers.rash import reshape
from tests.optimizers.shaking import MIXED, NEEDLE, bowl, bowl_with_needle, mixed, trace

SHAKERS = ["rash", "m-rash", "inertial-shaker", "corso", "p-corso"]


def test_reshaping_scales_the_box_along_the_step_and_nowhere_else():
    box = np.random.default_rng(0).normal(size=(3, 3))
    delta, across = np.array([1.0, 2, 2]), np.array([2.0, -1, 0])
    reshaped = box.copy()
    reshape(reshaped, delta, 1.2)
    assert reshaped @ delta == pytest.approx(1.2 * box @ delta)
    assert reshaped @ across == pytest.approx(box @ across)


def test_a_failed_shot_is_mirrored():
    start = np.full(3, 0.3)
    points = trace("rash", bowl, 3, 21, search={"start": start}).points
    assert points[1::2] + points[2::2] == pytest.approx(np.tile(2 * start, (10, 1)))


def test_the_box_turns_into_a_narrow_oblique_valley():
    def valley(x):
        return 1e4 * (x[0] - x[1]) ** 2 + (x[0] + x[1] - 1.2) ** 2

    assert trace("rash", valley, 2, 800, restarts=False).values.min() < 1e-8


def test_searches_behind_the_record_are_abandoned_unless_that_is_turned_off():
    def restarts(**options):
        return np.count_nonzero(np.diff(trace("rash", bowl, 2, 2500, **options).values) > 0.03)

    assert restarts() > 2 * restarts(abandon=0)


@pytest.mark.parametrize("method", ["rash", "inertial-shaker"])
def test_without_restarts_one_search_converges_even_if_the_start_fails(method):
    start = {"start": np.full(2, 0.95)}
    run = trace(method, lambda x: math.nan if x[0] > 0.9 else bowl(x), 2, 3000, search=start, restarts=False)
    assert run.message == "converged"
    assert np.nanmin(run.values) < 1e-14


@pytest.mark.parametrize("method", ["rash", "inertial-shaker"])
def test_an_optimum_in_a_corner_is_reached_exactly(method):
    assert trace(method, lambda x: x[0] - x[1] + x[2], 3, 300).values.min() == -1


@pytest.mark.parametrize("method", SHAKERS)
def test_a_better_suggestion_is_refined_at_once(method):
    run = trace(method, bowl_with_needle, 2, 700, suggestions={300: np.add(NEEDLE, 0.002)})
    assert run.values[:300].min() >= 0
    assert run.values.min() < -1 + 1e-5


@pytest.mark.parametrize("method", SHAKERS)
def test_integers_on_a_log_scale_and_choices_are_solved_exactly(method):
    result = orchestra.minimize(mixed, MIXED, method, 2000, 1, target=1e-8)
    assert list(result.x[1:]) == [137, 7, "f"]
    assert result.fun <= 1e-8


@pytest.mark.parametrize("method", SHAKERS)
def test_a_search_among_integers_restarts_rather_than_spin_on_known_points(method):
    bounds = [{"low": 0, "high": 9, "integer": True}] * 3
    result = orchestra.minimize(lambda x: math.dist(x, (3, 8, 0)), bounds, method, 150, 0)
    assert (result.fun, result.nfev) == (0, 150)
