import asyncio
import os
import re

import numpy as np
import pytest
from scipy import optimize

import orchestra
from orchestra.api.translation import constraints_of
from tests.scenarios import campaign
from tests.support import evaluations

BOX = [(-2, 2), (-2, 2)]


def sphere(x):
    return np.sum((x - 0.5) ** 2)


def test_it_returns_scipys_result_calls_in_this_process_and_writes_no_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    calls = []
    result = orchestra.minimize(lambda x: calls.append(x) or sphere(x), BOX, budget=150, seed=1, x0=[1, -1])
    assert isinstance(result, optimize.OptimizeResult)
    assert result.success
    assert result.x == pytest.approx([0.5, 0.5], abs=1e-4)
    assert result.fun == sphere(result.x) == result.records[-1][1]
    assert (result.nfev, calls[0].tolist(), result.records[0]) == (len(calls), [1, -1], (1, 2.5))
    assert "nfev: 150" in repr(result)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    "constraint",
    [
        lambda x: 0.5 - x.sum(),
        {"type": "ineq", "fun": lambda x, most: most - x.sum(), "args": (0.5,)},
        [optimize.NonlinearConstraint(lambda x: [x.sum(), x[0]], [-np.inf, -1], [0.5, 1])],
        optimize.LinearConstraint([[1, 1]], ub=0.5),
        ["x0 + x1 <= 0.5"],
        {"type": "eq", "fun": lambda x: x.sum() - 0.5},
    ],
)
def test_constraints_take_scipys_forms(constraint):
    result = orchestra.minimize(
        sphere, optimize.Bounds([-2, -2], [2, 2]), budget=120, seed=1, constraints=constraint
    )
    assert result.success
    assert result.x == pytest.approx([0.25, 0.25], abs=5e-3)


def test_whole_limits_are_logged_as_earlier_releases_wrote_them():
    limits = [lambda x: 1, optimize.NonlinearConstraint(sphere, 0.5, 2)]
    assert constraints_of(limits, campaign().space, True, default_tolerance=True)[0] == [
        "c0 >= 0",
        "c1 >= 0.5",
        "c1 <= 2",
    ]


def test_bounds_may_be_tables_or_fixed():
    bounds = [{"low": 0, "high": 9, "integer": True}, (3, 3), {"choices": ["a", "bb"]}]
    result = orchestra.minimize(lambda x: abs(x[0] - x[1]) + len(x[2]), bounds, "random", seed=0)
    assert (result.x.tolist(), result.fun, result.nfev) == ([3, 3, "a"], 1, 20)


def test_a_supplied_gradient_saves_evaluations():
    def spent(f, **settings):
        return orchestra.minimize(f, BOX, "quasi-newton", 900, 1, x0=[-1.2, 1], target=1e-6, **settings).nfev

    both = spent(lambda x: (optimize.rosen(x), optimize.rosen_der(x)), jac=True)
    assert both == spent(optimize.rosen, jac=optimize.rosen_der) < spent(optimize.rosen) / 1.5


def test_args_reach_the_function_and_its_gradient():
    def f(x, centre, floor=0):
        return np.sum((x - centre) ** 2) + floor

    result = orchestra.minimize(f, BOX, "quasi-newton", 30, 1, args=(1, 5), jac=lambda x, c, _: 2 * (x - c))
    assert (result.x, result.fun) == (pytest.approx([1, 1]), pytest.approx(5))
    result = orchestra.minimize(f, BOX, "quasi-newton", 60, 1, args=np.array([1, -1]), jac="2-point")
    assert result.x == pytest.approx([1, -1], abs=1e-4)


def test_the_tolerance_says_when_an_equality_is_met():
    def feasible(**settings):
        equality = {"type": "eq", "fun": lambda x: x[0] - 0.99}
        return orchestra.minimize(
            sphere, BOX, "random", 1, x0=[1, 1], constraints=equality, **settings
        ).feasible

    assert (feasible(), feasible(tolerance=0.005), feasible(tolerance=0.02)) == (False, False, True)


def test_with_a_log_it_resumes(tmp_path):
    calls = []

    def f(x):
        calls.append(x)
        return sphere(x)

    for budget in (30, 30, 80):
        result = orchestra.minimize(f, BOX, "rash", budget, 3, log=tmp_path / "a.db")
    assert len(calls) == result.nfev == 80
    assert result.fun == orchestra.minimize(sphere, BOX, "rash", 80, 3).fun
    with pytest.raises(orchestra.InputError, match="different problem"):
        orchestra.minimize(sphere, BOX, "rash", 90, 3, log=tmp_path / "a.db")


def test_a_closure_reaches_worker_processes():
    here = os.getpid()
    result = orchestra.minimize(lambda x: float(os.getpid() == here), BOX, "random", 6, workers=2)
    assert (result.nfev, result.records) == (6, [(1, 0)])


async def test_it_works_inside_a_running_loop():
    async def awaited(x):
        await asyncio.sleep(0)
        return sphere(x)

    results = [orchestra.minimize(f, BOX, "rash", 40, 0) for f in (sphere, awaited)]
    assert results[0].fun == results[1].fun < 1


def test_no_success_and_no_feasible_point_are_not_called_success():
    failing = orchestra.minimize(lambda x: np.nan, BOX, "random")
    assert (failing.success, failing.nfev, failing.fun) == (False, 20, np.inf)
    infeasible = orchestra.minimize(sphere, BOX, "random", 30, constraints=lambda x: -1)
    assert not infeasible.success
    assert "no feasible point" in infeasible.message


def test_the_progress_bar_ends_full(capsys):
    orchestra.minimize(sphere, BOX, "random", 30, progress=True)
    assert re.search(r"\[#{20}\] 30/30 .* best \S+ *\n$", capsys.readouterr().err)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"bounds": (0, 1)}, "give a (low, high) pair per variable"),
        ({"bounds": [(0, 1), (3, 2)]}, "x1: low (3) is above high (2)"),
        ({"bounds": [(0, np.inf)]}, "give a finite number"),
        ({"bounds": [(0, None)]}, "None is not a number"),
        ({"x0": [1]}, "x0: it has 1 values and bounds has 2"),
        ({"x0": [1, 7]}, "7 is outside the range"),
        ({"budget": 0}, "0 does not fit"),
        ({"optimizer": "Nelder-Mead"}, "did you mean 'scipy:nelder-mead'?"),
        ({"optimizer": sphere}, "write `async def search(search)`"),
        ({"constraints": [3]}, "constraints[0]: 3 does not fit"),
        ({"args": (1,)}, "f: it is called with (x, args[0]): too many"),
        ({"jac": "exact"}, "jac: 'exact' does not fit"),
        ({"jac": lambda x, y: x}, "jac: it is called with (x): missing a required argument: 'y'"),
        ({"callback": 3}, "callback: 3 is not a function"),
        ({"callback": lambda x, convergence: None}, "callback: it is called with (x): missing"),
        ({"tolerance": 0}, "tolerance: 0 does not fit"),
        ({"constraints": lambda x: x[0] > 1}, "both True and False would pass"),
        ({"constraints": lambda x: str(x[0])}, "which is text"),
        ({"constraints": lambda x: None}, "returns nothing"),
        ({"constraints": lambda x: {"a": 1}}, "return a number or an array"),
        ({"constraints": {"type": "eq", "fun": lambda x, a: a, "args": 3}}, "write (3,)"),
        ({"constraints": optimize.NonlinearConstraint(sphere, np.nan, 1)}, "nothing lies between nan and 1"),
        ({"constraints": optimize.NonlinearConstraint(abs, [0] * 3, 1)}, "it returned 2 values"),
    ],
)
def test_bad_arguments_are_named(settings, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        orchestra.minimize(sphere, **{"bounds": BOX} | settings)


async def test_cancelling_a_campaign_leaves_it_resumable(tmp_path):
    hang, hung = True, asyncio.Event()

    async def function(x, y):
        if hang:
            hung.set()
            await asyncio.Event().wait()
        return x

    task = asyncio.create_task(orchestra.run(campaign(function), log=tmp_path / "a.db"))
    await hung.wait()
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task
    assert orchestra.load(tmp_path / "a.db").state == "interrupted"
    hang = False
    await orchestra.run(campaign(function), log=tmp_path / "a.db")
    assert evaluations(tmp_path / "a.db", "status = 'ok'") == evaluations(tmp_path / "a.db") == 50
