"""Constraints that the parameters alone decide are never simulated."""

import json
import math

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import orchestra
from orchestra.campaign.goals.sweep import SAMPLERS
from orchestra.optimizers.registry import methods
from orchestra.scheduler.plan import plan, problem_of
from tests.optimizers.test_contract import completed, landscape, usable
from tests.scenarios import Counted, Crash, bowl, campaign, notices, paths, write_campaign
from tests.support import evaluations
from tests.support import orchestra as command

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
FRACTIONS = {name: {"low": 0, "high": 1} for name in "abc"}
WHOLE = {"low": 0, "high": 20, "integer": True}


def recorded(function):
    def record(x):
        record.points.append(x.copy())
        return function(x)

    record.points = []
    return record


def mixture(a, b, c):
    return (a - 0.6) ** 2 + (b - 0.5) ** 2 + (c + 0.3) ** 2


def ruled(function, *constraints, **settings):
    return campaign(function, objective={"minimize": "value", "constraints": constraints}, **settings)


@pytest.mark.parametrize("method", sorted(methods().keys() - {"points", "morris", "sobol-indices"}))
async def test_no_method_simulates_a_point_that_breaks_one(method):
    function = Counted(landscape)
    results = await completed(usable(method, function, constraints=["x**3 + x <= -0.5"], evaluations=25))
    assert len(function.calls) == len(results)
    assert all(call["x"] ** 3 + call["x"] <= -0.5 + 1e-15 for call in function.calls)


@pytest.mark.parametrize(
    "method", ["auto", "cma-es", "cobyqa", "rash", "quasi-newton", "scipy:slsqp", "scipy:nelder-mead"]
)
@pytest.mark.parametrize(
    ("rule", "wish", "least"),
    [("<=", [0.1, 0.2, 0.1], 0), ("<=", [0.5, 0.7, 0.4], 0.12), ("==", [0.6, 0.5, -0.3], 0.095)],
)
def test_the_optimum_is_found_inside_on_the_limit_and_on_an_equality(method, rule, wish, least):
    function, goal = recorded(lambda x: ((x - wish) ** 2).sum()), least + 3e-3
    limit = f"x0 + x1 + x2 {rule} 1"
    result = orchestra.minimize(function, [(0, 1)] * 3, method, 400, 2, constraints=limit, target=goal)
    assert least - 1e-12 <= result.fun <= goal
    assert result.nfev <= (25 if method == "auto" else 400)
    misses = np.sum(function.points, axis=1) - 1
    assert (abs(misses) if rule == "==" else misses).max() < 1e-11


@pytest.mark.parametrize(
    "constraint",
    [
        LinearConstraint([[1] * 6], -np.inf, 1),
        NonlinearConstraint(np.sum, -np.inf, 1, keep_feasible=True),
        "x0 + x1 + x2 + x3 + x4 + x5 <= 1",
    ],
)
def test_a_mixture_that_fails_outside_is_solved_without_start_values(constraint):
    function = recorded(lambda x: ((x - 0.1) ** 2).sum() if x.sum() <= 1 + 1e-12 else math.nan)
    result = orchestra.minimize(function, [(0, 1)] * 6, budget=50, seed=1, constraints=constraint)
    assert result.fun < 1e-3
    assert np.sum(function.points, axis=1).max() <= 1 + 1e-12


def test_a_constraint_function_is_part_of_the_simulation_unless_it_must_be_kept():
    limit = recorded(lambda x: 1 - x.sum())
    result = orchestra.minimize(lambda x: -x.prod(), [(0, 1)] * 2, budget=20, seed=1, constraints=limit)
    assert len(limit.points) == result.nfev + 1


@pytest.mark.parametrize("method", ["auto", "random"])
def test_whole_numbers_meet_an_equality_and_the_run_ends_when_all_are_known(method):
    function, bounds = recorded(lambda x: abs(x[0] - 5)), [WHOLE | {"high": 7}] * 2
    result = orchestra.minimize(function, bounds, method, 100, 1, constraints="2 * x0 + 3 * x1 == 17")
    assert sorted(map(tuple, function.points)) == [(1, 5), (4, 3), (7, 1)]
    assert (result.x.tolist(), result.nfev) == ([4, 3], 3)


def test_fractions_add_up_with_steps_integers_and_choices_among_them():
    bounds = [(0, 1), {"low": 0, "high": 1, "step": 0.125}, WHOLE, {"choices": [0.1, 0.3, 0.9]}]
    weights, wish = np.array([1, 1, 0.05, 1]), np.array([0.2, 0.25, 5, 0.3])
    function = recorded(lambda x: (((x - wish) * weights) ** 2).sum())
    result = orchestra.minimize(
        function, bounds, budget=80, seed=1, constraints="x0 + x1 + x2 / 20 + x3 == 1"
    )
    assert abs(np.array(function.points, float) @ weights - 1).max() < 1e-11
    assert result.fun < 1e-3


@pytest.mark.parametrize(
    ("constraints", "parameters"),
    [
        (["a + b + c >= 3.5"], FRACTIONS),
        (["a >= 2 * b + 0.5", "b >= a"], FRACTIONS),
        (["2 * a + 4 * b == 7"], dict.fromkeys("abc", WHOLE)),
    ],
)
async def test_rules_that_nothing_meets_are_reported_before_any_simulation(constraints, parameters, tmp_path):
    function = Counted(mixture)
    with pytest.raises(
        orchestra.InputError, match=r"objective.constraints: no point was found.*widen a range"
    ):
        await orchestra.run(ruled(function, *constraints, parameters=parameters), log=tmp_path / "a.db")
    assert not function.calls


@pytest.mark.parametrize(
    "constraints",
    [
        ["(a - 0.9)**2 + (b - 0.1)**2 + c**2 <= 1e-8"],
        ["a <= b", "b <= a", "c == a * b"],
        ["a + b == 1", "2 * a + 2 * b == 2"],
        ["log(a - 0.8) >= -2"],
        ["floor(10 * a) == 7"],
        ["a + b + c >= 3"],
        ["a * 1e9 + b * 1e9 == 1.3e9", "c * 1e-9 < 2e-10"],
    ],
)
def test_narrow_redundant_and_stepped_rules_are_met_from_anywhere(constraints):
    rules = problem_of(ruled(mixture, *constraints, parameters=FRACTIONS)).rules
    assert all(rules.allows(rules.repair(x)) for x in np.random.default_rng(1).random((20, 3)))


async def test_start_values_that_break_one_get_a_notice_and_the_nearest_point(tmp_path):
    function, parameters = Counted(mixture), {name: FRACTIONS[name] | {"start": 0.5} for name in "abc"}
    attempt = ruled(function, "a + b <= 0.8", parameters=parameters, evaluations=5, runs=["auto"])
    await orchestra.run(attempt, log=tmp_path / "a.db")
    await orchestra.run(attempt, log=tmp_path / "a.db")
    assert function.calls[0] == pytest.approx({"a": 0.4, "b": 0.4, "c": 0.5})
    assert notices(tmp_path / "a.db") == [
        'the start values break "a + b <= 0.8", so the first point has a = 0.4, b = 0.4'
    ]


async def test_formulas_of_parameters_and_the_conditions_values_need_no_simulation():
    function = Counted(lambda x, y, load: bowl(x, y))
    attempt = campaign(
        function,
        runs=["auto"],
        evaluations=20,
        conditions={"light": {"load": 1}, "heavy": {"load": 2}},
        outputs={"area": "x + 2", "stress": "load / area"},
        objective={"minimize": "max(value)", "constraints": ["stress <= 0.8"]},
    )
    results = await orchestra.run(attempt)
    assert min(call["x"] for call in function.calls) >= 0.5 - 1e-12
    assert results.best.parameters["x"] == pytest.approx(0.5)


async def test_an_output_named_like_a_constant_is_no_rule():
    function = Counted(lambda x, y: {"value": bowl(x, y), "e": y})
    assert (await orchestra.run(ruled(function, "x + e <= 0"))).best.feasible


async def test_a_grid_leaves_out_what_breaks_one_and_says_how_many(tmp_path):
    function = Counted(mixture)
    attempt = ruled(function, "a + b + c == 1", parameters=FRACTIONS, runs=["grid"], evaluations=None)
    await orchestra.run(attempt, log=tmp_path / "a.db")
    assert [sum(call.values()) for call in function.calls] == [1] * 15
    assert "110 points outside the constraints will not be simulated" in notices(tmp_path / "a.db")[0]
    with pytest.raises(orchestra.InputError, match="every point breaks a constraint"):
        plan(ruled(function, "a + b + c == 0.9", parameters=FRACTIONS, runs=["grid"]))


@pytest.mark.parametrize("method", ["sobol", "latin-hypercube", "random"])
@pytest.mark.parametrize(("rule", "mean"), [("<=", 1 / 4), ("==", 1 / 3)])
async def test_a_sweep_has_its_full_size_and_fills_the_region(method, rule, mean):
    function = Counted(mixture)
    await orchestra.run(
        ruled(function, f"a + b + c {rule} 1", parameters=FRACTIONS, runs=[method], evaluations=200)
    )
    points = np.array([list(call.values()) for call in function.calls])
    assert len(points) == 200
    assert points.mean(0) == pytest.approx([mean] * 3, abs=0.04)
    assert (points.min(0) < 0.03).all() and (points.max(0) > 0.7).all() and points.min() > 0


@pytest.mark.parametrize("method", sorted(SAMPLERS & {"morris", "sobol-indices"}))
def test_sensitivity_is_refused_if_points_would_be_missing(method):
    with pytest.raises(orchestra.InputError, match="narrow the ranges"):
        plan(ruled(bowl, "x + y <= 3.9", runs=[method]))
    assert plan(ruled(bowl, "x + y <= 4", runs=[method]))


@pytest.mark.parametrize("method", ["auto", "scipy:slsqp", "cma-es"])
async def test_a_run_resumes_exactly(method, tmp_path):
    def attempt(function):
        return ruled(function, "x + y >= 0.2", runs=[method], evaluations=30)

    await orchestra.run(attempt(Counted()), log=tmp_path / "whole.db")
    function = Counted(crash_at=17)
    with pytest.raises(Crash):
        await orchestra.run(attempt(function), log=tmp_path / "parts.db")
    await orchestra.run(attempt(function), log=tmp_path / "parts.db")
    assert paths(tmp_path / "parts.db") == paths(tmp_path / "whole.db")
    assert not notices(tmp_path / "parts.db")


@pytest.mark.parametrize("method", ["auto", "scipy:slsqp"])
@pytest.mark.parametrize("rule", ["==", "<="])
def test_a_fit_has_the_standard_errors_that_it_has_with_a_simulated_constraint(method, rule):
    rng = np.random.default_rng(1)
    spectra = rng.random((30, 3))
    data = spectra @ [0.25, 0.35, 0.5] + 0.01 * rng.standard_normal(30)
    function = recorded(lambda x: spectra @ x - data)
    simulated = {"type": "eq" if rule == "==" else "ineq", "fun": lambda x: 1 - x.sum()}
    wanted = orchestra.least_squares(function, [(0, 1)] * 3, "auto", 120, 1, constraints=simulated)
    function.points.clear()
    found = orchestra.least_squares(
        function, [(0, 1)] * 3, method, 120, 1, constraints=f"x0 + x1 + x2 {rule} 1"
    )
    assert np.sum(function.points, axis=1).max() < 1 + 1e-11
    assert found.x == pytest.approx(wanted.x, abs=1e-4)
    assert found.standard_errors == pytest.approx(wanted.standard_errors, rel=0.02)


def test_a_front_keeps_to_them_from_the_first_point():
    function = recorded(lambda x: [x[0], 1 - x[0] + x[1] ** 2])
    result = orchestra.pareto(function, [(0, 1)] * 3, budget=30, seed=1, constraints="x0 + x1 + x2 == 1")
    assert abs(np.sum(function.points, axis=1) - 1).max() < 1e-11
    assert np.ptp(result.fun[:, 0]) > 0.9


def test_the_commands_check_a_point_inside_and_refuse_a_suggestion_outside(tmp_path):
    file = write_campaign(tmp_path, '[objective]\nconstraints = ["x + y <= 1"]\n', evaluations=3)
    report = json.loads(command("check", file, "--json").stdout)
    assert report["parameters"] == pytest.approx({"x": 0.5, "y": 0.5})
    assert 'the start values break "x + y <= 1"' in report["warnings"][0]
    assert command("run", file).returncode == 0
    refused = command("suggest", file, "x=2", "y=0")
    assert (refused.returncode, evaluations(file.with_suffix(".db"))) == (2, 3)
    assert 'breaks "x + y <= 1"' in refused.stderr


async def test_a_formula_under_one_condition_is_a_rule():
    function = Counted(lambda x, y, load: bowl(x, y))
    settings = {"conditions": {"cold": {"load": 1}, "hot": {"load": 2}}, "outputs": {"z": "load * x"}}
    objective = {"minimize": "max(value)", "constraints": ["hot.z <= -0.7"]}
    await orchestra.run(campaign(function, 10, objective=objective, **settings))
    assert max(call["x"] for call in function.calls) <= -0.35


@pytest.mark.parametrize(
    ("rule", "low", "high", "size"),
    [
        ("x1 == x0 + 5", 2_400_000_000, 2_400_000_100, 2),
        ("x0 + x1 + x2 == 6e9", 0, 4_000_000_000, 3),
        ("x0 * x1 == 10403", 12, 200, 2),
        ("127 * x0 + 311 * x1 + 523 * x2 == 20000", 0, 100, 3),
    ],
)
def test_whole_numbers_meet_an_equality_exactly_however_large_or_rare(rule, low, high, size):
    function, bounds = recorded(lambda x: x[0]), [WHOLE | {"low": low, "high": high}] * size
    orchestra.minimize(function, bounds, budget=4, seed=1, constraints=rule)
    assert len(function.points) >= 2
    assert all(eval(rule, {f"x{i}": int(v) for i, v in enumerate(x)}) for x in function.points)


def test_a_rule_may_count_the_ingredients():
    function = recorded(lambda x: ((x - [0.6, 0.1, 0.3]) ** 2).sum())
    rules = ["x0 + x1 + x2 == 1", "(x0 > 0) + (x1 > 0) + (x2 > 0) <= 2"]
    result = orchestra.minimize(function, [(0, 1)] * 3, budget=60, seed=1, constraints=rules)
    assert np.count_nonzero(function.points, axis=1).max() == 2
    assert result.x == pytest.approx([0.65, 0, 0.35], abs=0.03)


def test_a_dict_may_ask_to_be_kept_and_a_matrix_may_skip_a_text_choice():
    bounds, kept = [(0, 1), (0, 1), {"choices": ["a", "b"]}], {"keep_feasible": True, "type": "ineq"}
    for limit in (kept | {"fun": lambda x: 0.5 - x[0] - x[1]}, LinearConstraint([1, 1, 0], -np.inf, 0.5)):
        function = recorded(lambda x: -x[0] - x[1])
        orchestra.minimize(function, bounds, budget=10, seed=1, constraints=limit)
        assert max(x[0] + x[1] for x in function.points) <= 0.5
    with pytest.raises(orchestra.InputError, match="x2 has text among its choices"):
        orchestra.minimize(function, bounds, constraints=LinearConstraint([1, 1, 1], 0, 1))
