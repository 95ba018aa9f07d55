"""The Jacobian that a fit reports for its standard errors."""

import numpy as np
import pytest

import orchestra
from tests.optimizers.fits import BEST, DATA, T, curve, decay, deviations, rounded, run, slopes

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


async def stay(search):
    """Leaves the measurement with no points but its own."""
    await search.evaluate(search.start)
    return "stayed"


async def populations(search):
    while True:
        await search.evaluate_all(search.rng.random((25, search.dimension)))


def assert_accurate(jacobian, exact):
    assert deviations(jacobian.matrix) == pytest.approx(deviations(exact), rel=0.05)
    assert (np.linalg.norm(jacobian.matrix - exact, axis=0) < 3 * jacobian.errors).all()


@pytest.mark.parametrize("digits", [3, 4, 6, 17])
@pytest.mark.parametrize("unit", [1e-9, 1e9])
@pytest.mark.parametrize("method", [{}, {"optimizer": stay, "start": BEST}], ids=["auto", "own"])
def test_it_is_accurate_and_knows_its_error(method, unit, digits):
    jacobian = run(lambda x: unit * (rounded(curve(x), digits) - DATA), 40, **method).reports["jacobian"]
    assert jacobian.at.x == pytest.approx(BEST, abs=0.01)
    assert_accurate(jacobian, unit * slopes(jacobian.at.x))


def test_it_follows_an_optimizer_that_returns_and_costs_one_point_for_each_parameter_and_three_more():
    result = run(decay, 100, BEST, stay, planned={"budget": None})
    assert (len(result.seen), result.returned) == (7, "stayed")
    assert_accurate(result.reports["jacobian"], slopes(BEST))


def test_auto_measures_once_it_has_converged_even_without_a_budget():
    assert_accurate(run(decay, 35, planned={"budget": None}).reports["jacobian"], slopes(BEST))


@pytest.mark.parametrize("workers", [1, 4])
def test_it_takes_the_end_of_the_budget_from_the_middle_of_a_generation(workers):
    result = run(decay, 40, optimizer=populations, workers=workers)
    assert np.array_equal(result.reports["jacobian"].at.x, result.best.x)
    assert deviations(result.reports["jacobian"].matrix) == pytest.approx(
        deviations(slopes(result.best.x)), 0.05
    )


def test_a_small_budget_is_left_to_the_search_and_scattered_points_give_no_jacobian():
    result = run(decay, 25, optimizer=populations)
    assert [seen.x.tolist() for seen in result.seen[1:]] == np.random.default_rng(0).random((24, 3)).tolist()
    assert "jacobian" not in result.reports


def test_a_small_budget_has_a_jacobian_from_its_own_points_if_they_suffice():
    assert_accurate(run(decay, 20).reports["jacobian"], slopes(BEST))


@pytest.mark.parametrize("width", [1e-2, 1e3, 1e6])
def test_steps_suit_a_range_that_is_far_wider_or_narrower_than_the_parameters_scale(width):
    widths = np.array([1, width, 1])

    def residuals(x):
        with np.errstate(all="ignore"):
            return rounded(curve(BEST + widths * (x - 0.5)), 5).clip(-1e100, 1e100) - DATA

    assert_accurate(run(residuals, 100, [0.5] * 3, stay).reports["jacobian"], slopes(BEST) * widths)


def test_differences_are_one_sided_at_a_bound_and_beside_failures():
    def residuals(x):
        return (rounded(curve(x), 4) - DATA) * (np.nan if x[1] > 0.3 else 1)

    jacobian = run(residuals, 100, [1, 0.3, 0], stay).reports["jacobian"]
    assert deviations(jacobian.matrix) == pytest.approx(deviations(slopes([1, 0.3, 0])), rel=0.05)


def test_strongly_correlated_parameters_get_their_standard_errors():
    line = np.column_stack([np.ones(len(T)), 1000 + T])
    result = orchestra.least_squares(
        lambda x: rounded(line @ x, 6) - DATA, [(-2000, 2000), (-2, 2)], budget=40, seed=1, x0=[1, 0.001]
    )
    assert result.standard_errors == pytest.approx(np.sqrt(result.fun / 28) * deviations(line), rel=0.05)


@pytest.mark.parametrize("digits", [4, 17])
def test_parameters_without_an_effect_of_their_own_are_told_from_the_others(digits):
    def residuals(x):
        return rounded(curve([x[0] * x[1], x[2], 0.4]), digits) - DATA

    result = orchestra.least_squares(residuals, [(0.1, 1)] * 4, budget=60, seed=1)
    assert np.isnan(result.standard_errors).tolist() == [True, True, False, True]


@pytest.mark.parametrize("budget", [40, 100])
def test_outputs_too_coarse_for_a_slope_never_pass_for_an_exact_one(budget):
    result = run(lambda x: np.round(curve(x), 1) - DATA, budget, BEST, stay)
    jacobian = result.reports["jacobian"]
    assert (np.linalg.norm(jacobian.matrix - slopes(BEST), axis=0) < 3 * jacobian.errors).all()


def test_raising_a_small_budget_brings_standard_errors_though_the_best_point_stays(tmp_path):
    def fit(budget):
        log = tmp_path / "a.db"
        return orchestra.least_squares(decay, [(0, 1)] * 3, "random", budget, 1, x0=BEST, log=log)

    assert np.isnan(fit(8).standard_errors).all()
    result = fit(45)
    assert result.standard_errors == pytest.approx(np.sqrt(result.fun / 27) * deviations(slopes(BEST)), 0.05)
