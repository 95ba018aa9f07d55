"""Curves as they are drawn, and in the report, `status` and `check`."""

import json
import re

import numpy as np
import pytest

import orchestra
from orchestra.cli.check import check
from orchestra.cli.status import describe
from orchestra.results.plots.curves import Marks, described, distinct, dotted, spans_decades, thinned
from orchestra.results.plots.fit import overlay
from orchestra.results.report.page import page
from tests import curves
from tests.results.test_report import Page
from tests.study import Study


@pytest.mark.parametrize("x", [np.linspace(0, 1, 100_000), np.random.default_rng(0).random(100_000)])
def test_thinning_keeps_peaks_one_point_wide_and_the_ends(x):
    y = np.full(len(x), 0.5)
    y[[777, 778, 60_001]], y[80_000:90_000] = (1, 0, 0.9), np.nan
    line = thinned(Marks(x, y), 100)
    assert len(line.x) <= 1300 and np.isnan(line.y).any()
    assert {(x[i], y[i]) for i in (0, 777, 778, 60_001, -1)} <= set(zip(*line, strict=True))
    assert {0, 0.9, 1} <= set(distinct(Marks(x, y), 100, 50).y)


def test_a_line_is_joined_up_but_not_across_a_break():
    x, _ = dotted(Marks(np.array([0, 0.3, 0.5, 0.7, 1]), np.array([0, 0, np.nan, 1, 1])), 100, 10)
    assert set(np.rint(100 * x)) == {*range(31), *range(70, 101)}


def test_the_axis_is_logarithmic_only_where_that_spreads_the_points():
    assert spans_decades(np.geomspace(10, 1e4, 20))
    assert not any(
        map(spans_decades, (np.linspace(0.001, 10, 999), np.geomspace(1, 20), np.arange(500.0) ** 3))
    )


def test_a_curve_is_described_by_its_length_and_range():
    assert described(np.r_[np.arange(1999.0), np.nan]) == "curve of 2,000 points, 0 to 1998, 1 not finite"
    assert described([1.5, 2]) == "curve of 2 points: 1.5, 2"
    assert described("text") == "text"


def test_an_overlay_puts_each_mark_where_its_axes_say(tmp_path):
    plot = overlay(curves.fit(tmp_path).goal.series[0], curves.decay(2, 1), log=True)

    def read(axis, places):
        return axis.low + places * (axis.high - axis.low)

    assert plot.x.low * (plot.x.high / plot.x.low) ** plot.measured.x == pytest.approx(curves.TIMES)
    assert read(plot.y, plot.measured.y) == pytest.approx(curves.DATA[0])
    errors = 2 * np.exp(-curves.TIMES) - curves.DATA[0]
    assert read(plot.residual, plot.residuals.y) == pytest.approx(errors, abs=1e-5)
    assert np.nanmin(read(plot.y, plot.simulated.y)) == pytest.approx(2 * np.exp(-4))


async def test_the_report_draws_each_series_and_gives_errors_correlations_and_warnings(tmp_path):
    results = await orchestra.run(curves.fit(tmp_path), log=tmp_path / "a.db")
    report, fit = Page(page(results.log)), results.fit
    assert not any("nan" in found.get("d", "") for _, found in report.tags)
    drawn = [found["d"].count("M") for _, found in report.tags if found.get("class") == "dots measured"]
    assert drawn == [24] * 4
    expected = [curves.HOSTILE, "1 gap skipped", f"{fit.rms['v']:.4g}", f"{fit.standard_errors['k']:.2g}"]
    for text in (*expected, f"{fit.correlations['a']['k']:+.3f}", fit.warnings[0], "time, log scale"):
        assert text in report.text["fit"]


async def test_a_constraint_on_a_curve_has_its_true_share_and_margin(tmp_path):
    results = await orchestra.run(curves.masked(), log=tmp_path / "a.db")
    share = np.mean([one.parameters["y"] <= 1 for one in results.evaluations()])
    report, peak = Page(page(results.log)), results.best.parameters["y"]
    assert 0 < share < 1 and f"{100 * share:.0f}%" in report.text["constraints"]
    assert any(found.get("aria-label") == "v against t" for _, found in report.tags)
    status = describe(results.log, as_json=False)
    assert f"{1 - peak:.3g} to spare" in status and f"curve of 5,000 points, -3 to {peak:.6g}" in status
    assert json.loads(describe(results.log, as_json=True))["best"]["outputs"] == results.best.outputs


async def test_the_report_gives_the_current_goal_and_each_edit_when_no_result_counts(tmp_path):
    study = Study(tmp_path, budget={"evaluations": 2})
    await study.run()
    await study.run(parameters={"x": {"low": 5, "high": 6}}, objective={"constraints": ["stress <= 7"]})
    report = Page(page(study.log))
    assert "goal is now: minimize mass, with stress <= 7" in report.text[None]
    assert "No result counts since the edit" in report.text["best"]
    assert "edited parameters.x.low: was -2, is now 5" in report.text["journal"]


def starting_at(folder, a):
    parameters = {"a": {"low": 2, "high": 7, "start": a}, "k": {"low": 0, "high": 1, "start": 0.5}}
    return curves.fit(folder).replace(parameters=parameters)


def test_check_draws_each_series_in_plain_characters_but_not_in_json(tmp_path, capfd):
    rms = np.sqrt(np.mean((4 * np.exp(-0.5 * curves.TIMES) - curves.DATA[0]) ** 2))
    assert check(starting_at(tmp_path, 4), as_json=False) == 0
    printed = capfd.readouterr().out
    assert printed.isascii() and "t = curve of 4,001 points, 0 to 4" in printed
    assert f"RMS error {rms:.4g}, 24 points, 1 gap skipped" in printed
    plot = "".join(re.findall(r" \|(.*)", printed.partition(f"Fit of {curves.HOSTILE}")[0]))
    assert (plot.count("o") + plot.count("*"), plot.count("x")) == (24, 24)
    assert check(starting_at(tmp_path, 4), as_json=True) == 0
    content = json.loads(capfd.readouterr().out)
    assert content["fit"]["rms"]["v"] == pytest.approx(rms) and len(content["outputs"]["v"]) == 4001


def test_check_draws_a_curve_that_ends_early(tmp_path, capfd):
    assert check(starting_at(tmp_path, 7), as_json=False) == 1
    printed = capfd.readouterr().out
    assert "Failed: the simulated v ends at x = 1, before 4" in printed and re.search(r"\|.*\.{20}", printed)
