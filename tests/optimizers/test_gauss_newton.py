"""`auto` on fits."""

import asyncio

import numpy as np
import pytest
from scipy.optimize import minimize

import orchestra
from tests.optimizers.fits import BEST, DATA, LEAST, START, T, curve, decay, observe, rounded, run
from tests.scenarios import notices

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_it_converges_within_five_gradients_in_any_unit(unit):
    assert run(lambda x: unit * decay(x), 20).best.value / unit**2 == pytest.approx(LEAST, rel=1e-6)


def test_it_copes_with_three_printed_digits():
    best = run(lambda x: rounded(curve(x), 3) - DATA, 20).best
    assert np.sum(decay(best.x) ** 2) < 1.03 * LEAST


@pytest.mark.parametrize("origin", [0, 0.5])
def test_a_range_may_be_far_wider_than_its_parameters_scale(origin):
    def wide(x):
        with np.errstate(all="ignore"):
            return decay([x[0], 1000 * (x[1] - origin), x[2]]).clip(-1e100, 1e100)

    assert run(wide, 60, [0.2, origin + 7e-4, 0.6]).best.value == pytest.approx(LEAST, rel=1e-4)


def test_it_solves_for_more_parameters_than_residuals():
    assert run(lambda x: [x @ x - 1, x[0] * x[4] - 0.1], 25, np.full(5, 0.2)).best.value < 1e-14


def test_it_finds_a_minimum_on_a_bound():
    def shifted(x):
        return decay(x + np.array([0, 0, 0.5]))

    least = minimize(lambda x: np.sum(shifted(x) ** 2), BEST, bounds=[(0, 1)] * 3, tol=1e-14).fun
    best = run(shifted, 25).best
    assert best.x[2] == pytest.approx(0, abs=1e-12)
    assert best.value == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize("start", [[0.2, 0.3, 0.1], [0.9, 0.7, 0.8]], ids=["feasible", "infeasible"])
def test_it_finds_the_best_fit_on_a_curved_constraint(start, unit):
    disc = {"type": "ineq", "fun": lambda x: 0.4 - x @ x}
    least = minimize(lambda x: np.sum(decay(x) ** 2), BEST, constraints=disc, tol=1e-12).fun
    best = run(lambda x: unit * decay(x), 35, start, limits=lambda x: [x @ x / 0.4 - 1]).best
    assert best.feasible
    assert best.value / unit**2 == pytest.approx(least, rel=1e-4)


def test_it_finds_the_right_integer_and_choice():
    shapes = {"sine": np.sin, "root": np.sqrt, "bend": np.tanh}

    def model(a, rate, n, shape):
        return {"r": a * shapes[shape](rate * T) + 0.1 * T ** (n / 4) - 2 * np.tanh(1.3 * T) - 0.1 * T**1.75}

    parameters = {
        "a": {"low": 0.1, "high": 5, "start": 1},
        "rate": {"low": 0.1, "high": 5, "start": 1},
        "n": {"low": 1, "high": 12, "integer": True, "start": 2},
        "shape": {"choices": list(shapes), "start": "root"},
    }
    campaign = orchestra.Campaign(
        seed=1,
        parameters=parameters,
        evaluator={"function": model, "isolation": "inline"},
        objective={"fit": [{"y": "r"}]},
        budget={"evaluations": 120},
    )
    best = asyncio.run(orchestra.run(campaign, log=None)).best
    assert list(best.parameters.values()) == [pytest.approx(2), pytest.approx(1.3), 7, "bend"]


@pytest.mark.parametrize(
    "fails", [lambda x: int(1e9 * x.sum()) % 4 == 1, lambda x: x[0] > 0.605, lambda x: x[1] > 0.65]
)
def test_it_works_around_failures(fails):
    result = run(lambda x: decay(x) * (np.nan if fails(x) else 1), 60)
    assert not all(seen.ok for seen in result.seen)
    assert result.best.value == pytest.approx(LEAST, rel=1e-4)


def test_restarts_leave_a_local_minimum():
    def wave(x):
        return (0.5 + x[0]) * np.sin(12 * x[1] * T) - np.sin(8 * T)

    result = run(wave, 150, [0.5, 0.15])
    assert min(seen.value for seen in result.seen[:10]) > 1
    assert result.best.value < 1e-12


def test_under_noise_it_recommends_a_point_near_the_true_minimum():
    rng = np.random.default_rng(1)
    result = run(lambda x: decay(x) + 0.02 * rng.standard_normal(len(T)), 100, problem={"noisy": True})
    estimate = result.reports["recommendation"]
    assert np.sum(decay(estimate.x) ** 2) < 1.1 * LEAST
    assert estimate.value == pytest.approx(LEAST + len(T) * 0.02**2, rel=0.25)
    assert np.array_equal(result.reports["jacobian"].at.x, estimate.x)


def test_several_workers_are_all_busy_and_save_time():
    result = run(decay, 100, workers=4, planned={"budget": None})
    assert min(result.busy) == 4
    assert min(seen.value for seen in result.seen[:44]) == pytest.approx(LEAST, rel=1e-6)


def test_a_history_takes_the_place_of_the_first_model():
    history = [observe(decay, seen.x) for seen in run(lambda x: decay(x) + 0.02 * T, 20).seen]
    start = min(history, key=lambda seen: seen.cost).x
    assert run(decay, 4, start, history=history).best.value == pytest.approx(LEAST, rel=1e-3)


def test_it_goes_on_from_a_suggestion_in_a_better_basin():
    def wave(x):
        return (0.5 + x[0]) * np.sin(12 * x[1] * T) - np.sin(8 * T)

    assert run(wave, 22, [0.5, 0.15], suggestion=np.array([0.4, 0.68])).best.value < 1e-8


def test_a_fit_resumes_exactly_when_its_budget_is_raised(tmp_path):
    calls = []

    def residuals(x):
        calls.append(tuple(x))
        return rounded(curve(x), 5) - DATA

    parameters = {name: {"low": 0, "high": 1, "start": x} for name, x in zip("abc", START, strict=True)}
    for budget in (10, 41, 70):
        campaign = orchestra.Campaign(
            seed=1,
            parameters=parameters,
            evaluator={"function": lambda a, b, c: {"r": residuals([a, b, c])}, "isolation": "inline"},
            objective={"fit": [{"y": "r"}]},
            budget={"evaluations": budget},
        )
        results = asyncio.run(orchestra.run(campaign, log=tmp_path / "a.db"))
    assert notices(tmp_path / "a.db") == []
    assert len(set(calls)) == len(calls) == 70
    assert all(results.fit.standard_errors.values())


async def test_a_fit_replays_results_that_came_out_of_order_when_budget_and_workers_change(tmp_path):
    calls, delays = [], np.random.default_rng(0)

    async def uneven(a, b, c):
        calls.append((a, b, c))
        await asyncio.sleep(delays.choice([0, 0, 0.002]))
        return {"r": rounded(curve([a, b, c]), 5) - DATA}

    for evaluations, workers in [(25, 4), (45, 2), (70, 5)]:
        campaign = orchestra.Campaign(
            seed=1,
            parameters={name: {"low": 0, "high": 1} for name in "abc"},
            evaluator={"function": uneven, "isolation": "inline"},
            objective={"fit": [{"y": "r"}]},
            budget={"evaluations": evaluations},
            workers=workers,
        )
        results = await orchestra.run(campaign, log=tmp_path / "a.db")
    assert notices(tmp_path / "a.db") == []
    assert len(set(calls)) == len(calls) == 70
    assert all(results.fit.standard_errors.values())
