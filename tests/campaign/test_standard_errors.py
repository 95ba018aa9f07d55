"""Standard errors and their warnings with grids, constraints, logarithmic scales and early endings."""

import numpy as np
import pytest

import orchestra

T = np.linspace(1, 2, 30)
COLUMNS = np.column_stack([T, np.ones(30)])
DATA = 2 * T + 1 + np.random.default_rng(0).normal(0, 0.05, 30)
SLOPE, OFFSET = np.linalg.lstsq(COLUMNS, DATA)[0]


def line(p):
    return COLUMNS @ p - DATA


def fit(bounds=((0, 5), (0, 5)), residuals=line, **settings):
    return orchestra.least_squares(residuals, list(bounds), **{"budget": 30, "seed": 1} | settings)


def exact_errors(columns, data):
    squares = np.linalg.lstsq(columns, data)[1][0]
    return np.sqrt(np.linalg.inv(columns.T @ columns).diagonal() * squares / (30 - columns.shape[1]))


def warned(result, text):
    return any(text in warning for warning in result.warnings)


@pytest.mark.parametrize("offset", [(0, 5), {"low": 0.1, "high": 5, "step": 0.002, "log": True}])
def test_a_fine_grid_counts_like_a_continuous_parameter(offset):
    result = fit([{"low": 0, "high": 5, "step": 0.001}, offset])
    assert result.standard_errors == pytest.approx(exact_errors(COLUMNS, DATA), rel=0.02)
    assert not result.warnings


def test_errors_with_an_integer_held_fixed_say_so():
    result = fit([{"low": 0, "high": 5, "integer": True}, (0, 5)])
    assert result.standard_errors[1] == pytest.approx(exact_errors(COLUMNS[:, 1:], DATA - 2 * T)[0], rel=0.02)
    assert warned(result, "hold only with x0 fixed")


def test_a_step_that_is_wider_than_the_error_gets_a_warning():
    result = fit([{"low": 0, "high": 1000, "step": 0.5}, (0, 5)])
    assert warned(result, "the step of x0") and not warned(result, "a better fit")


def test_an_equality_gives_the_errors_of_the_model_with_one_parameter_less():
    result = fit(constraints="x0 + 2 * x1 == 4")
    error = exact_errors((1 - 2 * T)[:, None], DATA - 4 * T)[0]
    assert result.standard_errors == pytest.approx([2 * error, error], rel=0.01)
    assert not result.warnings


def test_an_equality_determines_what_the_data_alone_cannot():
    result = fit(residuals=lambda p: line([p[0] + p[1], 1]), constraints="x0 == x1")
    assert result.standard_errors == pytest.approx([exact_errors(2 * T[:, None], DATA - 1)[0]] * 2, rel=0.01)
    assert not result.warnings


@pytest.mark.parametrize(("room", "named"), [(-0.01, True), (0.01, True), (1, False)])
def test_an_inequality_is_named_if_its_limit_is_near(room, named):
    assert warned(fit(constraints=f"x0 <= {SLOPE + room}"), "the constraint x0 <=") == named


@pytest.mark.parametrize(("offset", "warns"), [(0.03, True), (1, False)])
def test_a_log_scale_does_not_hide_that_the_data_allows_zero(offset, warns):
    bounds = [(0, 5), {"low": 1e-3, "high": 5, "log": True}]
    result = fit(bounds, lambda p: line(p) + OFFSET - offset, budget=40)
    assert warned(result, "no lower limit for x1") == warns


def test_missing_errors_come_with_their_cause():
    assert warned(fit(budget=2), "raise the budget")
    early = fit(target=1e9)
    assert warned(early, "remove `target`") and not warned(early, "budget")
    summed = fit(residuals=lambda p: [line(p) @ line(p)], budget=2)
    assert warned(summed, "1 residual cannot determine 2 parameters") and not warned(summed, "budget")
    edge = fit(residuals=lambda p: line(p) * (1 if p[0] < 1.5 else np.nan), x0=[1, 1])
    assert warned(edge, "more budget will not help")
