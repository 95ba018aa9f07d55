"""Other libraries' solvers: they solve, run side by side, and leave nothing behind."""

import math
import subprocess
import sys
import threading
import warnings
from functools import partial

import numpy as np
import pytest
from scipy import optimize

import orchestra
from orchestra.optimizers.bridged.blocking import run_blocking
from orchestra.optimizers.bridged.optuna import OptunaOptions, Study
from orchestra.optimizers.bridged.quiet import quietly
from orchestra.optimizers.driving import drive
from orchestra.optimizers.registry import methods
from orchestra.optimizers.search import Problem, Search

LOCAL = [name for name in methods() if name.startswith("scipy:") and name != "scipy:cobyqa"] + ["cobyqa"]
BOX, START = [(-2, 2), (-2, 0.5)], [-1.2, -1.0]


def bowl(x):
    return math.exp(x[0] - 0.3) - x[0] + 2 * (x[1] - x[0] / 2 - 1) ** 2


def solver_threads():
    return [thread for thread in threading.enumerate() if thread.name == "orchestra-solver"]


@pytest.mark.parametrize("method", [*LOCAL, "cma-es"])
def test_it_finds_a_minimum_on_a_bound_from_seven_digits_and_leaves_no_trace(
    method, tmp_path, monkeypatch, capfd
):
    monkeypatch.chdir(tmp_path)
    target = optimize.minimize(bowl, START, bounds=BOX).fun + 1e-4
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = orchestra.minimize(
            lambda x: float(f"{bowl(x):.7g}"),
            BOX,
            x0=START,
            optimizer=method,
            budget=300,
            seed=1,
            target=target,
        )
    assert result.fun <= target
    assert (solver_threads(), list(tmp_path.iterdir()), caught, tuple(capfd.readouterr())) == (
        [],
        [],
        [],
        ("", ""),
    )


@pytest.mark.parametrize(
    "method", ["cobyqa", "scipy:cobyla", "scipy:slsqp", "scipy:trust-constr", "scipy:l-bfgs-b", "cma-es"]
)
def test_it_reaches_a_constrained_minimum_past_failing_points(method):
    result = orchestra.minimize(
        lambda x: math.nan if x[0] < -1.1 else x[0] + x[1],
        [(-2, 2)] * 2,
        x0=[0.5, 0.1],
        constraints=[{"type": "ineq", "fun": lambda x: 2 - x @ x}],
        optimizer=method,
        budget=500,
        seed=1,
        target=-1.999,
    )
    assert result.success
    assert result.fun <= -1.999


@pytest.mark.parametrize("method", ["cobyqa", "scipy:slsqp", "cma-es"])
def test_the_objectives_unit_does_not_matter(method):
    result = orchestra.minimize(
        lambda x: 1e-30 * np.square(x - 0.3).sum(), BOX, optimizer=method, budget=400, seed=1, target=1e-36
    )
    assert result.fun <= 1e-36


@pytest.mark.parametrize("method", ["cobyqa", "scipy:cobyla", "scipy:slsqp", "scipy:tnc"])
async def test_interleaved_runs_each_take_the_path_that_they_take_alone(method):
    async def paths(repeat):
        campaign = orchestra.Campaign(
            seed=1,
            parameters={"x": {"low": -2, "high": 2}, "y": {"low": -2, "high": 2}},
            evaluator={"function": lambda x, y: optimize.rosen([x, y]), "isolation": "inline", "noisy": True},
            budget={"evaluations": 100},
            runs=[{"optimizer": method, "name": name, "evaluations": 25} for name in "ab"[:repeat]],
        )
        return [(row.run, row.parameters) for row in (await orchestra.run(campaign)).evaluations()]

    together, alone = await paths(2), await paths(1)
    assert {run for run, _ in together[:10]} == {"a", "b"}
    assert [row for row in together if row[0] == "a"] == alone


def test_closing_ends_even_a_solver_that_swallows_exceptions_and_its_errors_reach_the_coroutine():
    def stubborn(search, wait):
        while True:
            try:
                wait(search.evaluate, [0.5])
            except Exception:
                continue

    search = Search(Problem(1), np.random.default_rng(0))
    drive(lambda search: run_blocking(search, partial(stubborn, search)), search, sum, 3)
    assert (search.spent, solver_threads()) == (3, [])
    with pytest.raises(ZeroDivisionError):
        drive(lambda search: run_blocking(search, lambda wait: 1 / 0), search, sum, 3)
    assert solver_threads() == []


def test_listing_imports_no_solver_and_a_coroutine_that_nobody_closes_does_not_hang_the_exit():
    program = """
import sys, numpy
from orchestra.optimizers.bridged.blocking import run_blocking
from orchestra.optimizers.registry import methods
from orchestra.optimizers.search import Problem, Search
methods()
print([name for name in ("cma", "cobyqa", "optuna") if name in sys.modules])
search = Search(Problem(1), numpy.random.default_rng(0))
abandoned = run_blocking(search, lambda wait: wait(search.evaluate, [0.5]))
request = abandoned.send(None)
request.function(*request.arguments)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stdout, done.stderr) == (0, "[]\n", "")


def test_only_the_solvers_own_warnings_are_silenced():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with quietly():
            warnings.warn("solver", stacklevel=1)
            other = threading.Thread(target=warnings.warn, args=["other thread"])
            other.start()
            other.join()
        warnings.warn("afterwards", stacklevel=1)
    assert [str(warning.message) for warning in caught] == ["other thread", "afterwards"]


def test_optuna_sees_integers_and_choices_as_such():
    from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

    def snap(x):
        return np.array([x[0], *((np.floor(x[1:] * [5, 3]) + 0.5) / [5, 3])])

    problem = Problem(3, (0, 5, 3), (False, False, True), snap=snap)
    study = Study(Search(problem, np.random.default_rng(0)), OptunaOptions())
    expected = [FloatDistribution(0, 1), IntDistribution(0, 4), CategoricalDistribution([0, 1, 2])]
    assert list(study.space.values()) == expected


def test_optuna_learns_to_avoid_infeasible_and_failing_points_in_silence(capfd):
    seen = []

    def f(x):
        seen.append(x[0])
        return math.nan if x[0] > 0.8 else x[0]

    limit = {"type": "ineq", "fun": lambda x: x[0] - 0.5}
    result = orchestra.minimize(f, [(0, 1)], constraints=[limit], optimizer="optuna", budget=50, seed=1)
    assert 0.5 <= result.fun < 0.52
    assert 0.45 < np.median(seen[25:]) < 0.65
    assert tuple(capfd.readouterr()) == ("", "")


@pytest.mark.parametrize(
    "options",
    [
        {"sampler": "random"},
        {"sampler": "QMCSampler"},
        {"sampler": "NSGAIISampler", "sampler_options": {"population_size": 4}},
        {"sampler": "optuna.samplers:TPESampler", "sampler_options": {"n_startup_trials": 3}},
    ],
    ids=str,
)
def test_any_sampler_runs_and_repeats_itself(options, capfd):
    first, second = (
        orchestra.minimize(bowl, BOX, optimizer="optuna", options=options, budget=12, seed=0) for _ in "ab"
    )
    assert (first.nfev, first.records) == (12, second.records)
    assert tuple(capfd.readouterr()) == ("", "")


def test_a_sampler_that_has_tried_every_point_ends_the_run():
    bounds = [{"low": 0, "high": 3, "integer": True}, {"choices": [4, 1, 2]}]
    result = orchestra.minimize(sum, bounds, optimizer="optuna", options={"sampler": "BruteForceSampler"})
    assert (result.nfev, result.fun) == (12, 1)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"sampler": "TPSampler"}, "did you mean"),
        ({"sampler_options": {"bogus": 1}}, "unexpected keyword argument 'bogus'"),
        ({"sampler": "nowhere:Sampler"}, "No module named 'nowhere'"),
    ],
)
def test_a_wrong_sampler_is_refused_before_any_evaluation(options, said):
    with pytest.raises(orchestra.InputError, match=said):
        orchestra.minimize(pytest.fail, BOX, optimizer="optuna", options=options)


def test_without_optuna_the_refusal_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "optuna", None)
    with pytest.raises(orchestra.InputError, match="pip install optuna"):
        orchestra.minimize(bowl, BOX, optimizer="optuna")
