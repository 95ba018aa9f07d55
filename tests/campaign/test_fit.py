"""The goal of a fit, its statistics, and its curves in the log."""

import json
import math

import numpy as np
import pytest

import orchestra as api
from orchestra.campaign.expressions import ExpressionError
from orchestra.campaign.goals import losses
from orchestra.campaign.goals.uncertainty import uncertainty
from orchestra.optimizers.search import Jacobian
from orchestra.scheduler import cache
from tests import scenarios
from tests.support import orchestra, query

TIMES = np.linspace(0.25, 4, 16)
DATA = 3 * np.exp(-0.7 * TIMES) + np.random.default_rng(0).normal(0, 0.02, 16)
SERIES = {
    "data": "measured.csv",
    "x": {"simulated": "t", "measured": "time"},
    "y": {"simulated": "v", "measured": "volts"},
}
RANGES = {"a": {"low": 0, "high": 10, "start": 1}, "k": {"low": 0.01, "high": 10, "log": True, "start": 2}}


def decay(a, k):
    t = np.linspace(0, 4, 1601)
    return {"t": t, "v": a * np.exp(-k * t)}


@pytest.fixture
def fit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = "".join(f"{t},{v},0.0{1 + i % 3}\n" for i, (t, v) in enumerate(zip(TIMES, DATA, strict=True)))
    (tmp_path / "measured.csv").write_text("time,volts,error\n" + rows)

    def make(function=decay, evaluations=20, runs=("random",), parameters=RANGES, **series):
        table = {key: value for key, value in (SERIES | series).items() if value is not None}
        return scenarios.campaign(
            function, evaluations, runs, parameters=parameters, objective={"fit": [table]}
        )

    return make


def errors_at(a, k):
    return a * np.exp(-k * TIMES) - DATA


@pytest.mark.parametrize(
    ("series", "residuals"),
    [
        ({}, errors_at(1, 2)),
        ({"sigma": 0.5}, errors_at(1, 2) / 0.5),
        ({"sigma": "error"}, errors_at(1, 2) / (0.01 * (1 + np.arange(16) % 3))),
        ({"y": {"simulated": "log(v)", "measured": "log(volts)"}}, -2 * TIMES - np.log(DATA)),
        ({"x": {"simulated": "1000 * t", "measured": "time * 1e3"}}, errors_at(1, 2)),
    ],
)
def test_the_value_is_the_sum_of_the_squared_weighted_residuals(fit, series, residuals):
    score = fit(**series).goal.score({}, decay(1, 2))
    assert score.residuals == pytest.approx(residuals)
    assert score.value == pytest.approx(residuals @ residuals)


def test_without_x_rows_are_matched_in_order_and_a_gap_keeps_its_place(fit, tmp_path):
    (tmp_path / "measured.csv").write_text("time,volts\n1,10\n2,\n3,30\n")
    goal = fit(x=None).goal
    assert list(goal.score({}, {"v": [11, None, 33]}).residuals) == [1, 3]
    with pytest.raises(ExpressionError, match="has 2 points, but the data has 3 rows"):
        goal.score({}, {"v": [11, 33]})


@pytest.mark.parametrize(
    ("harm", "reason"),
    [
        (lambda t, v: (t[:-1], v[:-1]), "the simulated v ends at x = 3.9975, before 4"),
        (lambda t, v: (np.r_[t, t], np.r_[v, v]), "is not monotonic in x: 0 follows 4"),
        (lambda t, v: (t, np.where(t == 2, np.nan, v)), "is not finite at x = 2"),
        (lambda t, v: (t, np.where(t < 0.2, np.nan, v)), None),
    ],
)
async def test_a_curve_that_does_not_cover_the_data_fails_with_the_reason(fit, harm, reason):
    results = await api.run(fit(lambda a, k: dict(zip("tv", harm(*decay(a, k).values()), strict=True)), 1))
    (only,) = results.evaluations()
    assert only.error is None if reason is None else reason in only.error


STEPS = np.linspace(0, 3e-3, 3001)[1:]


@pytest.mark.parametrize(
    ("t", "measured", "reason"),
    [
        (np.r_[1e-8, 1.084e-8, 1.252e-8, STEPS], 0, None),  # As ngspice begins with `uic`.
        (STEPS, 3.0001e-3, None),
        (STEPS[::-1], 3.0001e-3, None),
        (STEPS, 0, "starts at x = 1e-06, after 0; simulate that far, remove the measurements"),
        (STEPS, 3.001e-3, "ends at x = 0.003, before 0.003001; simulate"),
        (STEPS[99::100], 3.01e-3, "ends at"),
        (np.logspace(0, 7, 71), 0.9, "starts at"),
        (np.logspace(1, 6, 51), 0, "starts at"),
    ],
)
def test_a_measurement_that_the_curve_all_but_reaches_is_taken_at_its_end(fit, tmp_path, t, measured, reason):
    (tmp_path / "measured.csv").write_text(f"time,volts\n{measured},0\n")
    goal, curve = fit().goal, {"t": t, "v": t}
    if reason:
        with pytest.raises(ExpressionError, match=reason):
            goal.score({}, curve)
    else:
        assert list(goal.score({}, curve).residuals) == [t[abs(t - measured).argmin()]]


@pytest.mark.parametrize(
    ("loss", "rho"),
    [
        ("huber", lambda z: np.where(z <= 1, z * z, 2 * z - 1)),
        ("soft_l1", lambda z: 2 * (np.sqrt(1 + z * z) - 1)),
        ("cauchy", lambda z: np.log(1 + z * z)),
    ],
)
def test_a_robust_loss_and_its_derivatives(loss, rho):
    r, scale, h = np.array([-40, -3.1, -0.2, 0.01, 1.2, 7]), 2.0, 1e-4

    def total(r):
        return scale**2 * rho(abs(r) / scale)

    roots = losses.root(loss, scale, r)
    assert roots == pytest.approx(np.sign(r) * np.sqrt(total(r)))
    pull, stiffness, slope = losses.influence(loss, scale, roots)
    assert pull == pytest.approx((total(r + h) - total(r - h)) / (4 * h))
    assert stiffness == pytest.approx((total(r + h) - 2 * total(r) + total(r - h)) / (2 * h * h), abs=1e-4)
    assert slope == pytest.approx(
        (losses.root(loss, scale, r + h) - losses.root(loss, scale, r - h)) / (2 * h)
    )


async def test_curves_are_stored_apart_and_a_shared_axis_once(fit, tmp_path):
    results = await api.run(fit(), log="a.db")
    assert query(tmp_path / "a.db", "SELECT max(length(outputs)) < 200 FROM evaluations") == [(1,)]
    assert query(tmp_path / "a.db", "SELECT count(*) FROM curves WHERE length(data) = 8 * 1601") == [(21,)]
    assert results.best.outputs["v"] == decay(**results.best.parameters)["v"].tolist()
    assert results.fit.rms["v"] == pytest.approx(math.sqrt(results.best.value / 16))


async def test_editing_the_data_scores_the_log_again_and_viewers_need_no_data_file(fit, tmp_path):
    function = scenarios.Counted(decay)
    await api.run(fit(function), log="a.db")
    (tmp_path / "measured.csv").write_text("time,volts\n1,0.5\n2,\n")
    await api.run(fit(function), log="a.db")
    (tmp_path / "measured.csv").unlink()
    status = json.loads(orchestra("status", "a.db", "--json").stdout)
    best = min((point["a"] * math.exp(-point["k"]) - 0.5) ** 2 for point in function.calls)
    assert (status["best"]["value"], len(function.calls)) == (pytest.approx(best), 20)
    assert status["fit"]["series"][0]["gaps"] == 1
    assert "measured.csv: its data has changed" in status["notices"][0]


async def test_a_resumed_run_gets_residuals_that_are_no_longer_in_memory(fit, monkeypatch):
    monkeypatch.setattr(cache, "_RESIDUALS_HELD", 1)
    seen = []

    async def looker(search):
        seen.clear()
        while True:
            seen.append(list((await search.observe(search.random_point())).residuals))

    await api.run(fit(evaluations=50, runs=[looker]), log="a.db")
    first = list(seen)
    # The start and the standard errors take some of the budget. Only 20 results keep their residuals.
    assert len(first) > 30
    await api.run(fit(evaluations=60, runs=[looker]), log="a.db")
    assert len(seen) > len(first) and seen[: len(first)] == first
    assert {len(each) for each in seen} == {16}


def statistics(campaign, point, roots, columns, errors=None):
    space = campaign.space
    key = space.key(point)
    jacobian = np.array(columns).T * space.slopes(key)
    errors = np.zeros(len(columns)) if errors is None else np.array(errors) * space.slopes(key)
    with np.errstate(all="ignore"):
        return uncertainty(campaign.goal, space, space.encode(key), roots, jacobian, errors)


def test_standard_errors_are_those_of_scipys_curve_fit_in_any_unit_and_scale(fit):
    from scipy.optimize import curve_fit

    (a, k), covariance = curve_fit(lambda t, a, k: a * np.exp(-k * t), TIMES, DATA)
    columns = np.array([np.exp(-k * TIMES), -a * TIMES * np.exp(-k * TIMES)])
    for unit in (1e-9, 1, 1e9):
        found = statistics(fit(), {"a": a, "k": k}, unit * errors_at(a, k), unit * columns)
        assert list(found["standard_errors"].values()) == pytest.approx(
            np.sqrt(covariance.diagonal()), rel=1e-4
        )
        assert found["correlations"]["a"]["k"] == pytest.approx(
            covariance[0, 1] / np.sqrt(covariance.diagonal().prod()), rel=1e-4
        )
        assert found["intervals"]["a"][1] - a == pytest.approx(
            2.1448 * found["standard_errors"]["a"], rel=1e-4
        )
        assert found["warnings"] == []
    away = statistics(fit(), {"a": 2.5, "k": k}, errors_at(2.5, k), columns)
    assert "a better fit lies more than a standard error away" in away["warnings"][0]


def test_parameters_that_the_data_cannot_determine_get_a_warning_and_no_number(fit):
    campaign = fit(parameters={name: {"low": 0, "high": 2} for name in "abcd"}, function=lambda a, b, c, d: 0)
    rng, ones = np.random.default_rng(1), np.ones(16)
    noise = rng.normal(0, 0.01, 16)
    noise -= np.polyval(np.polyfit(TIMES, noise, 1), TIMES)
    rounding = rng.normal(0, 1e-4, (2, 16))
    columns = [TIMES, TIMES + rounding[0], ones, rounding[1]]
    found = statistics(campaign, dict.fromkeys("abcd", 1), noise, columns, [4e-4] * 4)
    assert [math.isnan(error) for error in found["standard_errors"].values()] == [True, True, False, True]
    line = np.array([TIMES, ones]).T
    assert found["standard_errors"]["c"] ** 2 == pytest.approx(
        noise @ noise / 14 * np.linalg.inv(line.T @ line)[1, 1], rel=1e-3
    )
    assert found["warnings"][0].startswith("the data cannot determine a, b and d")


async def test_status_shows_errors_only_for_the_point_where_they_were_measured_and_warns_of_a_bound(fit):
    async def measurer(search, then):
        here = await search.observe([0.2, 0.55])
        steps = [await search.observe(here.x - 1e-6 * np.eye(2)[i]) for i in range(2)]
        matrix = np.array([(np.array(here.residuals) - step.residuals) / 1e-6 for step in steps]).T
        search.report(jacobian=Jacobian(here, matrix, np.zeros(2)))
        await search.observe(then)

    ranges = {"a": {"low": 2, "high": 7}, "k": {"low": 0.15, "high": 1.15}}
    runs = [{"optimizer": measurer, "options": {"then": [0, 0]}}]
    near = await api.run(fit(evaluations=4, runs=runs, parameters=ranges), log="a.db")
    assert 0.01 < near.fit.standard_errors["a"] < 0.05
    assert "95% interval" in orchestra("status", "a.db").stdout
    results = await api.run(fit(evaluations=1, parameters=ranges | {"a": {"low": 1, "high": 2, "start": 2}}))
    assert results.fit.standard_errors == {"a": None, "k": None}
    assert "a is at its upper bound" in results.fit.warnings[0]
    assert "form a pattern" in results.fit.warnings[1]


def test_least_squares_never_takes_fewer_residuals_for_a_better_fit():
    result = api.least_squares(
        lambda x: [x[0] - 0.8, 1, 1][: 3 if x[0] > 0.3 else 1], [(0, 1)], "random", 30, 1, x0=[1]
    )
    assert result.x[0] > 0.3
    assert result.fun == pytest.approx(result.residuals @ result.residuals) == pytest.approx(2, abs=0.05)
