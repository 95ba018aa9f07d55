"""What `least_squares` tells its caller."""

import numpy as np
import pytest

from orchestra import least_squares
from orchestra.errors import InputError, OrchestraError
from orchestra.optimizers.search import Estimate

T = np.linspace(0, 5, 40)
NOISE = np.random.default_rng(0).normal(0, 0.02, 40)
BOUNDS = [(-3, 3), (-3, 3)]


def line(p, y):
    return p[0] + p[1] * T - y


@pytest.mark.parametrize(
    ("y", "warned"),
    [
        (np.sin(3 * T), True),
        (1 + T / 3 + NOISE, False),
        (1 + T / 3 + 1e-9 * np.sin(T), False),
        (0 * T, False),
    ],
)
def test_a_wrong_model_is_warned_of_but_not_noise_or_an_exact_fit(y, warned):
    result = least_squares(line, BOUNDS, budget=30, seed=1, args=(y,))
    assert np.isfinite(result.standard_errors).all()
    assert any("the residuals form a pattern" in each for each in result.warnings) == warned


def test_a_noisy_fit_has_the_mean_residuals_of_its_point():
    rng, calls = np.random.default_rng(1), []

    def noisy(p):
        calls.append((list(p), line(p, T) + rng.normal(0, 0.01, 40)))
        return calls[-1][1]

    async def repeater(search):
        seen = [await search.observe([x, 0.5]) for x in (0.5, 0.5, 0.25, 0.5)]
        point = Estimate(x=seen[0].x, value=seen[0].value, standard_error=0.1, samples=3, feasible=True)
        search.report(recommendation=point)

    result = least_squares(noisy, BOUNDS, repeater, budget=4, seed=1, noisy=True)
    there = [residuals for x, residuals in calls if x == list(result.x)]
    assert len(there) == 3
    assert result.residuals == pytest.approx(np.mean(there, axis=0))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"loss": "huber"}, "^loss: .*; add loss_scale"),
        ({"loss": "arctan"}, "^loss: 'arctan' is not a loss"),
        ({"loss_scale": 1}, "^loss_scale: it needs a robust loss"),
        ({"loss": "huber", "loss_scale": 0}, "^loss_scale: .*above 0"),
    ],
)
def test_a_wrong_loss_is_named_as_an_argument(keys, message):
    with pytest.raises(InputError, match=message):
        least_squares(line, BOUNDS, args=(T,), **keys)


def test_too_few_points_get_advice_that_needs_no_sigma():
    result = least_squares(lambda p: p - 1, BOUNDS, budget=20, seed=1)
    assert any("more points or fewer parameters" in each for each in result.warnings)


@pytest.mark.parametrize("form", [np.array, list])
def test_complex_residuals_are_called_complex(form):
    try:
        message = least_squares(lambda p: form(line(p, T) * (1 + 1j)), BOUNDS, budget=20, seed=1).message
    except OrchestraError as error:
        message = str(error)
    assert "complex residuals" in message


def test_the_standard_errors_of_a_long_rounded_curve_are_those_of_the_exact_jacobian():
    t = np.linspace(0, 5, 6000)
    y = 2 * np.exp(-0.7 * t) + np.random.default_rng(1).normal(0, 0.02, len(t))
    result = least_squares(
        lambda p: (p[0] * np.exp(-p[1] * t)).round(5) - y, [(0.1, 9)] * 2, budget=30, seed=1
    )
    (a, k), variance = result.x, result.fun / (len(t) - 2)
    jacobian = np.array([np.exp(-k * t), -a * t * np.exp(-k * t)])
    exact = np.sqrt(variance * np.linalg.inv(jacobian @ jacobian.T).diagonal())
    assert result.standard_errors == pytest.approx(exact, rel=0.02)
