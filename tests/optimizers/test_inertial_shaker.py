import math

import numpy as np
import pytest

import orchestra
from orchestra.optimizers.shakers._sliding import feasible_direction
from orchestra.optimizers.shakers.inertial_shaker import Trend
from tests.optimizers.shaking import bowl, trace


def test_a_sweep_shoots_both_ways_along_each_coordinate_once():
    start = np.full(4, 0.3)
    steps = trace("inertial-shaker", bowl, 4, 9, search={"start": start}).points[1:] - start
    assert sorted(np.flatnonzero(step).item() for step in steps[::2]) == [0, 1, 2, 3]
    assert steps[1::2] == pytest.approx(-steps[::2])
    assert np.abs(steps).max() <= 0.25


def test_the_trend_is_the_papers_weighted_average_of_the_last_d_displacements():
    trend = Trend(2)
    trend.follow(np.array([100.0, 100.0]))
    trend.follow(np.array([1.0, 0.0]))
    new, old = math.exp(-1), math.exp(-2)
    assert trend.follow(np.array([0.0, 1.0])) == pytest.approx(0.99 * np.array([old, new]) / (new + old))


def test_the_trend_carries_the_search_along_an_oblique_valley(monkeypatch):
    def valley(x):
        return 1e4 * (x[0] - x[1]) ** 2 + (x[0] + x[1] - 1.2) ** 2

    assert trace("inertial-shaker", valley, 2, 2000, restarts=False).values.min() < 1e-6
    monkeypatch.setattr(Trend, "follow", lambda self, displacement: 0 * displacement)
    assert trace("inertial-shaker", valley, 2, 2000, restarts=False).values.min() > 1e-4


def test_a_plateau_ends_the_search_in_a_few_sweeps():
    run = trace("inertial-shaker", lambda x: 1, 5, 1000, restarts=False)
    assert run.message == "converged"
    assert len(run.values) <= 31


def test_it_slides_along_a_curved_constraint_to_the_optimum():
    ball = {"type": "ineq", "fun": lambda x: 1 - x @ x}
    result = orchestra.minimize(
        lambda x: x @ (1, 2, 1),
        [(-2, 2)] * 3,
        "inertial-shaker",
        2000,
        0,
        constraints=ball,
        options={"restarts": False},
    )
    assert result.feasible
    assert result.fun == pytest.approx(-math.sqrt(6), abs=1e-8)


def test_a_feasible_direction_lowers_every_slope_and_keeps_to_the_cube():
    slopes = np.array([[-1.0, -2, 5], [3, 1, 0]])
    direction = feasible_direction(np.array([0.5, 0.5, 0]), slopes, 0.01)
    assert (slopes @ direction < 0).all()
    assert direction[2] > -1e-12


def test_there_is_no_feasible_direction_at_a_constrained_optimum():
    assert feasible_direction(np.full(2, 0.5), np.array([[1.0, 2], [-3, -6]]), 0.01) is None
