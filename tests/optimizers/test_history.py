"""What every method promises when it is given a history, and when few unknown points are left."""

import contextlib
import math

import numpy as np
import pytest

from orchestra.campaign.goals.sweep import SAMPLERS
from orchestra.cost import rank
from orchestra.optimizers.driving import drive
from orchestra.optimizers.numerics.history import representatives
from orchestra.optimizers.numerics.lattice import Lattice
from orchestra.optimizers.registry import methods
from orchestra.optimizers.search import Observation, Problem, Search
from tests.scenarios import campaign

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

PROBLEMS = Problem(4), Problem(4, equations=4, tolerance=1e-12), Problem(1, equations=1, tolerance=1e-12)
OLD, NEW = np.array([0.8, 0.25, 0.7, 0.15]), np.array([0.83, 0.22, 0.72, 0.17])
METHODS = sorted(methods().keys() - SAMPLERS | {"random"})
"""The other samplers need a campaign's ranges."""


def takes(name, problem):
    return methods()[name].refusal(problem, methods()[name].options()) is None


class Spent(BaseException):
    pass


def run(name, problem, function, history, new, seed=1):
    """The observations that were not known, until there are `new` of them; and all requests."""
    method, known, made, requests = methods()[name], {seen.x.tobytes() for seen in history}, [], []

    def counted(x):
        requests.append(x)
        if (key := problem.snap(x).tobytes()) not in known:
            if len(made) == new:
                raise Spent
            known.add(key)
            made.append(function(x))
        return function(x)

    start = min(history, key=lambda seen: seen.cost).x if history else None
    search = Search(problem, np.random.default_rng(seed), start=start, history=history, budget=new)
    with contextlib.suppress(Spent):
        drive(lambda search: method.body(search, method.options()), search, counted, 5000)
    return made, requests


def after_the_edit(problem):
    def observe(x):
        if x[0] < 0.1:
            return Observation(x, math.inf, math.nan)
        residuals = np.tanh(6 * (x - NEW[: len(x)])) + (x - NEW[: len(x)]).sum() / 3
        value = np.abs(residuals).max() if problem.equations else residuals @ residuals
        return Observation(x, rank(value, 0), value, (), tuple(residuals)[: problem.equations])

    return observe


def converging(function, dimension, count):
    """A search that began everywhere and ended on the old optimum."""
    rng = np.random.default_rng(0)
    shares = np.geomspace(1, 1e-7, count)[:, None]
    return [function(x) for x in OLD[:dimension] * (1 - shares) + shares * rng.random((count, dimension))]


@pytest.mark.parametrize("name", [name for name in METHODS if name != "random"])
def test_it_goes_on_from_the_best_of_the_history_and_ends_clearly_better_than_without(name):
    problem = next(problem for problem in PROBLEMS if takes(name, problem))
    function = after_the_edit(problem)
    history = converging(function, problem.dimension, 80)
    best = min(history, key=lambda seen: seen.cost)
    # Few enough that a fresh start has not caught up. TPE samples widely, and its lead is soon gone.
    few = 3 if problem.dimension == 1 else 12 if name in ("auto", "optuna") or problem.equations else 40
    warm, fresh = (
        [run(name, problem, function, earlier, few, seed)[0] for seed in (1, 2, 3)]
        for earlier in (history, [])
    )

    def typical(runs, measure):
        return np.median([min(map(measure, made)) for made in runs])

    # Only new points count here, so a method cannot pass by asking for the best point and then leaving it.
    assert typical(warm, lambda seen: np.abs(seen.x - best.x).max()) < 0.1
    assert typical(warm, lambda seen: seen.cost) < typical(fresh, lambda seen: seen.cost) / 2


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("kind", ["only failures", "one point many times", "long"])
def test_it_takes_an_awkward_history(name, kind):
    problem = next(problem for problem in PROBLEMS if takes(name, problem))
    function, n = after_the_edit(problem), problem.dimension
    if kind == "long":
        history = converging(function, n, 1200)
    else:
        history = [function(np.full(n, 0.05 if kind == "only failures" else 0.6))] * 30
    made, _ = run(name, problem, function, history, 12)
    assert any(seen.ok for seen in made)


@pytest.mark.parametrize("name", ["bisection", "secant", "hybrid-root", "newton-root"])
def test_a_root_finder_stays_inside_a_bracket_that_the_history_holds(name):
    function = after_the_edit(PROBLEMS[2])
    history = [function(np.array([x])) for x in (0.05, 0.3, 0.81, 0.84, 1.0)]
    made, _ = run(name, PROBLEMS[2], function, history, 60)
    assert all(0.81 < seen.x[0] < 0.84 for seen in made)
    assert made[-1].value <= 1e-12


def test_the_representatives_of_a_history_hold_its_best_and_its_extent_but_not_its_cluster():
    function, rng = after_the_edit(PROBLEMS[0]), np.random.default_rng(1)
    spread = [function(x) for x in rng.random((40, 4))]
    history = [*spread, *(function(x) for x in NEW + 1e-6 * rng.random((3000, 4)))]
    chosen = representatives(history, 50)
    assert len({id(seen) for seen in chosen}) == 50
    assert min(seen.cost for seen in chosen) == min(seen.cost for seen in history)
    assert all(a is b for a, b in zip(chosen, spread, strict=False))


SPACE = campaign(
    parameters={"a": {"low": 1, "high": 6, "integer": True, "log": True}, "b": {"choices": list("wxyz")}}
).space
GRID = Problem(2, SPACE.levels, SPACE.categorical, snap=SPACE.snap)


def on_the_grid(x):
    value = float(np.square(GRID.snap(x) - 0.4).sum())
    return Observation(x, value, value)


def test_the_lattice_lists_every_point_once():
    values = [tuple(SPACE.values(SPACE.decode(x)).values()) for x in Lattice(GRID).points()]
    assert values == [(a, b) for a in range(1, 7) for b in "wxyz"]


@pytest.mark.parametrize("name", [name for name in METHODS if takes(name, GRID)])
@pytest.mark.parametrize("unknown", [0, 2])
def test_it_ends_soon_when_all_points_or_nearly_all_are_known(name, unknown):
    history = sorted(map(on_the_grid, Lattice(GRID).points()), key=lambda seen: seen.cost)[: 24 - unknown]
    made, requests = run(name, GRID, on_the_grid, history, 100)
    assert len(made) == unknown
    assert len(requests) < (350 if unknown else 2)


def test_optuna_covers_a_grid_without_spending_most_of_its_trials_on_known_points():
    made, requests = run("optuna", GRID, on_the_grid, [], 100)
    assert len(made) == 24
    assert len(requests) < 70
