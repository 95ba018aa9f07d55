"""What every method promises. A new one is enrolled here by being in the registry."""

import asyncio
import json
import math
import os
import subprocess
import sys

import numpy as np
import pytest

import orchestra
from orchestra.campaign.goals.sweep import SAMPLERS
from orchestra.optimizers.registry import methods
from orchestra.scheduler.plan import plan
from tests.scenarios import PLANE, Counted, Crash, campaign, notices, paths

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
# `points` needs a file, and is tested with the other sweeps.
METHODS = [name for name in methods() if name != "points"]
every_method = pytest.mark.parametrize("method", METHODS)
every_search = pytest.mark.parametrize("method", [name for name in METHODS if name not in SAMPLERS])

LINE = {"x": {"low": -2, "high": 2}}
MIXED = {
    "x": {"low": 1e-3, "high": 2, "log": True},
    "y": {"low": -3, "high": 4, "integer": True},
    "kind": {"choices": ["a", "b", "c"]},
    "sheet": {"low": 0.1, "high": 0.7, "step": 0.2},
}


def landscape(x, y=0.1, kind="a", sheet=0):
    value = (x - 0.3) ** 2 + 30 * (y - x * x) ** 2 + math.sin(5 * x) + "abc".index(kind) + sheet
    return {"value": value, "left": math.tanh(9 * (x - 0.3)) + x**3 / 9 + sheet, "right": y**3 - x}


def posed(method, function=landscape, parameters=PLANE, constraints=(), **settings):
    """The problem as one to minimize or, for a method that will not, as equations. Else, the refusal."""
    equations = ["left == 0", "right == 0"][: len(parameters)]
    for goal in ({"minimize": "value"}, {"solve": equations, "tolerance": 1e-13}):
        objective = goal | {"constraints": constraints}
        attempt = campaign(function, runs=[method], parameters=parameters, objective=objective, **settings)
        try:
            plan(attempt)
        except orchestra.InputError as error:
            refusal = error
        else:
            return attempt
    return refusal


def usable(method, function=landscape, **settings):
    """A problem that the method takes. Every method takes one of two unknowns, or of one."""
    attempts = (posed(method, function, parameters, **settings) for parameters in (PLANE, LINE))
    return next(attempt for attempt in attempts if isinstance(attempt, orchestra.Campaign))


async def completed(attempt, log=None):
    results = await orchestra.run(attempt, log=log)
    assert [run.message for run in results.runs if run.state == "failed"] == []
    assert 0 < len(results) <= attempt.budget.evaluations
    return results


@every_method
def test_a_method_explains_itself_and_each_option(method):
    entry = methods()[method]
    assert entry.summary
    assert all(field.description for field in entry.options.model_fields.values())
    with pytest.raises(orchestra.InputError, match=r"runs\[1\].options.bogus: unknown key"):
        plan(campaign(runs=[{"optimizer": method, "options": {"bogus": 1}}]))


@every_method
async def test_it_stays_within_the_bounds_and_the_budget_when_the_optimum_is_outside(method):
    def slope(x, y=0):
        return {"value": x - 2 * y, "left": x + 5, "right": y - 7}

    function = Counted(slope)
    results = await completed(usable(method, function, evaluations=83))
    assert len(function.calls) == len(results)
    assert all(-2 <= value <= 2 for call in function.calls for value in call.values())
    assert len(results) == 83 or results.runs[0].state == "finished"


@every_search
async def test_it_works_in_one_dimension_or_says_so(method):
    function = Counted(landscape)
    attempt = posed(method, function, {"x": LINE["x"] | {"start": 1.9}}, evaluations=80)
    if isinstance(attempt, orchestra.InputError):
        assert "cannot take this problem" in str(attempt)
        return
    results = await completed(attempt)
    assert function.calls[0] == {"x": 1.9}
    assert results.best.value < next(results.evaluations()).value


@every_method
async def test_it_survives_a_flat_objective(method):
    results = await completed(usable(method, lambda **_: {"value": 1, "left": 1, "right": 1}, evaluations=80))
    assert results.best.value == 1


@every_method
@pytest.mark.parametrize("where", ["scattered", "around the start"])
async def test_it_survives_failing_evaluations(method, where):
    def flaky(x, y=0.1):
        fails = x > 0.8 if where == "around the start" else int(999_983 * (x + 3 * y)) % 4 == 0
        return {"value": math.nan} if fails else landscape(x, y)

    attempt = usable(method, flaky, evaluations=80)
    attempt = attempt.replace(parameters=attempt.parameters | {"x": LINE["x"] | {"start": 1.8}})
    results = await completed(attempt)
    assert math.isfinite(results.best.value)


@every_method
@pytest.mark.parametrize("feature", ["mixed", "constrained", "noisy"])
async def test_it_takes_a_harder_problem_or_refuses_it_before_any_evaluation(method, feature):
    function = Counted(landscape)
    settings = {
        "mixed": {"parameters": MIXED},
        "constrained": {"constraints": ["x + y >= 0.5", "right <= 3"]},
        "noisy": {"evaluator": {"noisy": True}},
    }[feature]
    attempt = posed(method, function, evaluations=70, **settings)
    if isinstance(attempt, orchestra.InputError):
        assert "cannot take this problem" in str(attempt)
        assert function.calls == []
        return
    await completed(attempt)
    if feature == "mixed":
        assert all(type(call["y"]) is int and -3 <= call["y"] <= 4 for call in function.calls)
        assert {call["sheet"] for call in function.calls} <= {0.1, 0.3, 0.5, 0.7}
    if feature != "noisy":
        assert len({tuple(call.values()) for call in function.calls}) == len(function.calls)


def points_of(method):
    function = Counted(landscape)
    asyncio.run(completed(usable(method, function, evaluations=60, seed=0)))
    return function.calls


def test_one_seed_gives_the_same_points_in_a_fresh_interpreter_and_leaves_numpys_state_alone():
    program = f"import json, {__name__} as t; print(json.dumps({{m: t.points_of(m) for m in t.METHODS}}))"
    fresh = subprocess.Popen(
        [sys.executable, "-c", program],
        stdout=subprocess.PIPE,
        cwd=os.path.dirname(os.path.dirname(os.path.dirname(__file__))),
        env=os.environ | {"PYTHONHASHSEED": "123"},
    )
    before = np.random.get_state()[1].copy(), np.random.get_state()[2]
    here = {method: points_of(method) for method in METHODS}
    there = json.loads(fresh.communicate()[0])
    assert [method for method in here if here[method] != there[method]] == []
    assert (np.random.get_state()[1] == before[0]).all()
    assert np.random.get_state()[2] == before[1]


@every_method
async def test_it_resumes_exactly(method, tmp_path):
    whole = Counted(landscape)
    await completed(usable(method, whole, evaluations=70), tmp_path / "whole.db")
    broken = Counted(landscape, crash_at=2 * len(whole.calls) // 3)
    attempt = usable(method, broken, evaluations=70)
    with pytest.raises(Crash):
        await orchestra.run(attempt, log=tmp_path / "broken.db")
    await completed(attempt, tmp_path / "broken.db")
    assert broken.calls == whole.calls
    assert paths(tmp_path / "broken.db") == paths(tmp_path / "whole.db")
    assert notices(tmp_path / "broken.db") == notices(tmp_path / "whole.db")


@every_method
async def test_it_replays_results_that_came_out_of_order_when_budget_and_workers_change(method, tmp_path):
    calls, delays = [], np.random.default_rng(0)

    async def uneven(**parameters):
        calls.append(tuple(parameters.values()))
        await asyncio.sleep(delays.choice([0, 0, 0.002]))
        return landscape(**parameters)

    for evaluations, workers in [(25, 4), (45, 2), (60, 5)]:
        await completed(usable(method, uneven, evaluations=evaluations, workers=workers), tmp_path / "a.db")
    assert len(notices(tmp_path / "a.db")) == bool(methods()[method].size)
    assert len(set(calls)) == len(calls)


@every_method
async def test_after_an_edit_it_repeats_no_simulation_and_resumes_exactly(method, tmp_path):
    function, log = Counted(landscape), tmp_path / "a.db"
    wide = usable(method, function, evaluations=8)
    await completed(wide.replace(parameters=wide.parameters | {"x": {"low": -2, "high": -0.5}}), log)
    before = len(function.calls)
    for evaluations in (16, 24):
        await completed(wide.replace(budget={"evaluations": evaluations}), log)
    assert not any("diverged" in notice for notice in notices(log))
    assert len({tuple(call.values()) for call in function.calls}) == len(function.calls) > before


def decay(x):
    t = np.linspace(0, 2, 12)
    return x[0] * np.exp(-x[1] * t) - 2 * np.exp(-t) + 0.02 * np.sin(40 * t)


@every_search
def test_it_gives_a_fits_standard_errors_or_refuses_the_fit(method):
    def fit():
        return orchestra.least_squares(decay, [(0.5, 4), (0.2, 3)], method, 40, 1, x0=[1.5, 1.4])

    if isinstance(refusal := posed(method), orchestra.InputError) or refusal.goal.equations:
        with pytest.raises(orchestra.InputError, match="cannot take this problem"):
            fit()
        return
    result, t = fit(), np.linspace(0, 2, 12)
    assert result.nfev <= 40
    assert result.fun == pytest.approx(np.sum(decay(result.x) ** 2))
    assert result.fun < np.sum(decay([1.5, 1.4]) ** 2)
    jacobian = np.exp(-result.x[1] * t)[:, None] * np.column_stack([np.ones(12), -result.x[0] * t])
    exact = np.sqrt(result.fun / 10 * np.linalg.inv(jacobian.T @ jacobian).diagonal())
    assert result.standard_errors == pytest.approx(exact, rel=0.05)
