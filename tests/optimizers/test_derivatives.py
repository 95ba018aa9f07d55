"""The derivative-based methods, against SciPy's minima and under a simulator's faults."""

import math
import zlib

import numpy as np
import pytest
from scipy import optimize

import orchestra
from orchestra.optimizers.derivatives.differences import Differences
from orchestra.optimizers.derivatives.first_order import one_step_direction
from orchestra.optimizers.derivatives.line_search import ALPHA, line_search
from orchestra.optimizers.derivatives.walk import DescentOptions, Walk
from orchestra.optimizers.driving import Stepper, drive
from orchestra.optimizers.numerics import quadratic, secant
from orchestra.optimizers.search import Observation, Problem, Search

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
VARIANTS = [
    ("gradient-descent", {}),
    ("conjugate-gradient", {}),
    ("conjugate-gradient", {"formula": "fletcher-reeves"}),
    ("one-step-secant", {}),
    ("newton", {}),
    ("trust-region", {}),
    ("quasi-newton", {}),
    ("quasi-newton", {"update": "powell"}),
    ("quasi-newton", {"update": "broyden"}),
]
every_variant = pytest.mark.parametrize("variant", VARIANTS, ids=str)
BOX, START = [(-2, 2)] * 3, [-1.2, 1.0, 0.8]


def minimize(variant, f, bounds=BOX, x0=START, **more):
    name, options = variant
    options = {"restarts": False} | options
    return orchestra.minimize(f, bounds, optimizer=name, options=options, x0=x0, seed=1, budget=2000, **more)


def bowl(x):
    return math.exp(x[0] - 0.3) - x[0] + 2 * (x[1] - x[0] / 2) ** 2 + (x[2] + x[1] / 3 - 1) ** 2 + x[2] ** 4


@every_variant
@pytest.mark.parametrize("bounds", [BOX, [(-2, -0.5), (-2, 2), (0.7, 3)]], ids=["inside", "on bounds"])
def test_it_ends_at_scipys_minimum(variant, bounds):
    result = minimize(variant, bowl, bounds)
    reference = optimize.minimize(bowl, START, bounds=bounds, method="SLSQP", tol=1e-15)
    assert result.x == pytest.approx(reference.x, abs=1e-5)
    assert result.nfev < 600


@pytest.mark.parametrize("variant", VARIANTS[1:], ids=str)
def test_it_follows_rosenbrocks_valley_and_a_supplied_gradient_saves_evaluations(variant):
    plain = minimize(variant, optimize.rosen, target=1e-9)
    helped = minimize(variant, optimize.rosen, target=1e-9, jac=optimize.rosen_der)
    assert max(plain.fun, helped.fun) <= 1e-9
    assert helped.nfev < 0.75 * plain.nfev


@every_variant
def test_it_copes_with_six_digits_and_a_fifth_of_the_points_failing(variant):
    def simulator(x):
        return math.nan if zlib.crc32(x.tobytes()) % 5 == 0 else float(f"{bowl(x):.6g}")

    assert minimize(variant, simulator).fun == pytest.approx(optimize.minimize(bowl, START).fun, abs=1e-4)


def test_the_textbook_difference_step_would_not_cope_with_six_digits():
    result = minimize(("quasi-newton", {"difference_step": 1e-9}), lambda x: float(f"{bowl(x):.6g}"))
    assert result.fun > 0.9 * bowl(START)


@every_variant
@pytest.mark.parametrize("kind", ["ineq", "eq"])
def test_it_meets_a_printed_constraint_on_an_exact_objective(variant, kind):
    def inside(x):
        return 2 - float(f"{x @ x:.7g}")

    result = minimize(variant, np.sum, constraints=[{"type": kind, "fun": inside}])
    assert result.success
    assert result.fun == pytest.approx(-math.sqrt(6), abs=1e-3)


@every_variant
def test_it_searches_integers_and_choices_level_by_level(variant):
    bounds = [(-2, 2), {"low": 1, "high": 300, "integer": True, "log": True}, {"choices": [5, 0, 9, 3]}]
    result = minimize(variant, lambda x: (x[0] - 1) ** 2 + (x[1] - 40) ** 2 + x[2], bounds, [0, 35, 3])
    assert list(result.x) == pytest.approx([1, 40, 0], abs=1e-5)


def test_a_problem_with_no_continuous_parameter_is_refused():
    with pytest.raises(orchestra.InputError, match="need a continuous parameter"):
        orchestra.minimize(sum, [{"low": 0, "high": 5, "integer": True}], optimizer="newton")


def test_restarts_leave_a_local_minimum():
    def two_wells(x):
        return (x[0] ** 2 - 1) ** 2 + 0.3 * x[0]

    assert minimize(("quasi-newton", {}), two_wells, [(-2, 2)], [1.1]).x[0] > 0
    assert minimize(("quasi-newton", {"restarts": True}), two_wells, [(-2, 2)], [1.1], target=-0.3).x[0] < 0


@pytest.mark.parametrize("name", ["newton", "trust-region"])
def test_an_indefinite_hessian_does_not_draw_it_to_the_saddle(name):
    result = minimize((name, {}), lambda x: x[0] ** 2 + (x[1] ** 2 - 1) ** 2, BOX[:2], [1, 0.01])
    assert result.fun < 1e-12


def test_the_points_of_one_gradient_go_out_together():
    search = Search(Problem(5), np.random.default_rng(0))
    here = Observation(np.full(5, 0.5), 1, 1)
    stepper = Stepper(lambda search: Differences(search, 1e-3).jacobian(here), search)
    stepper.step()
    assert len(stepper.take_submitted()) == 5
    stepper.close()


@pytest.mark.parametrize("length", [1e-6, 1e-3, 0.5])
def test_a_step_meets_both_armijo_goldstein_conditions_whatever_the_first_trial(length):
    def f(x):
        return optimize.rosen(4 * x - 2)

    def gradient(x):
        return 4 * optimize.rosen_der(4 * x - 2)

    start = np.array([0.3, 0.6])
    ends = []

    async def one_step(search):
        walk = Walk(search, await search.observe(start), DescentOptions())
        await walk.differentiate()
        assert await line_search(walk, walk.downhill * length / np.linalg.norm(walk.downhill))
        ends.append(walk.here.x)

    search = Search(Problem(2, gradient=True), np.random.default_rng(0))
    drive(one_step, search, lambda x: Observation(x, f(x), f(x), gradient=tuple(gradient(x))), 100)
    step = ends[0] - start
    assert f(ends[0]) <= f(start) + ALPHA * gradient(start) @ step
    assert gradient(ends[0]) @ step >= 0.9 * gradient(start) @ step


def test_the_updates_meet_the_secant_equation_and_keep_their_promises():
    g, s, y = np.random.default_rng(0).normal(size=(3, 4))
    y *= np.sign(s @ y)
    broyden, powell, bfgs = (
        update(np.eye(4), s, y) for update in (secant.broyden, secant.powell, secant.bfgs)
    )
    assert np.allclose([broyden @ s, powell @ s, bfgs @ s], y)
    assert np.allclose(powell, powell.T)
    assert np.linalg.eigvalsh(bfgs).min() > 0
    assert np.linalg.eigvalsh(secant.bfgs(np.eye(4), s, -y)).min() > 0
    assert np.allclose(one_step_direction(g, s, y), -np.linalg.solve(bfgs, g))


@pytest.mark.parametrize("g", [[1.0, -2.0], [0.0, 1.0], [0.0, 0.0]])
@pytest.mark.parametrize("curvatures", [[9.0, 30.0], [-1.0, 4.0], [0.0, 0.0]])
def test_no_point_of_the_trust_region_beats_its_step(g, curvatures):
    g, h = np.array(g), np.diag(curvatures)
    s = quadratic.ball_step(g, h, 0.5, exact=True)
    others = np.random.default_rng(0).uniform(-0.5, 0.5, (5000, 2))
    others = others[np.linalg.norm(others, axis=1) <= 0.5]
    assert np.linalg.norm(s) <= 0.5 + 1e-9
    assert g @ s + s @ h @ s / 2 <= (others @ g + others**2 @ curvatures / 2).min()
