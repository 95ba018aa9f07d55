"""The Fit view, and curves in the other views."""

import re

import numpy as np
import pytest

import orchestra
from tests import curves, scenarios
from tests.dashboard.driving import watching

BRAILLE = "[\u2801-\u28ff]"
HOSTILE = re.escape(curves.HOSTILE)


async def test_the_best_fit_a_runs_best_and_a_failure_are_drawn_with_their_errors(tmp_path):
    results = await orchestra.run(curves.fit(tmp_path), log=tmp_path / "a.db")
    rms, error = results.fit.rms, results.fit.standard_errors["a"]
    async with watching(results.log) as user:
        await user.presses("7", f"Best fit · evaluation {results.best.id} ", "volts against time, log scale")
        await user.sees(rf"v +{rms['v']:.4g}", rf"{HOSTILE} +{rms[curves.HOSTILE]:.4g}", f"± {error:.2g}")
        await user.sees(rf"(?s){BRAILLE}.*residuals.*{BRAILLE}", "1 gap", "2 warnings")
        await user.presses("right l", "amps against time ─", "series 2 of 2")
        await user.presses("left_square_bracket", "Best of far", "a +5 ")
        assert "±" not in user.screen
        await user.presses("5", "Evaluation 5 ")
        await user.presses("f", "evaluation 5 · failed", BRAILLE, "No residuals: the simulated ramp ends")
        await user.presses("escape", "Best fit")
        await user.presses("4", "1–5 of 5")
        await user.presses("end f", "Selected · evaluation 1 ")
        await user.presses("2", "● measurer")
        await user.presses("f", "Best of measurer")
        await user.pilot.resize_terminal(12, 9)
        await user.pilot.resize_terminal(160, 48)
        await user.sees("95% interval", f"{results.fit.intervals['a'][0]:.5g} to")


async def test_the_view_follows_a_better_fit_and_goes_when_the_goal_is_no_fit(tmp_path):
    log, runs = tmp_path / "a.db", ["random"]
    first = await orchestra.run(curves.fit(tmp_path, runs, 1), log=log)
    async with watching(log) as user:
        await user.presses("7", "7 Fit")
        later = await orchestra.run(curves.fit(tmp_path, runs, 30), log=log)
        assert first.best is None or later.best.id != first.best.id
        await user.sees(f"Best fit · evaluation {later.best.id} ", f"{later.fit.rms['v']:.4g}")
        await orchestra.run(curves.fit(tmp_path, runs, 30).replace(objective={"minimize": "max(v)"}), log=log)
        await user.sees(r"Best max\(v\)", r"Runs \(1\)")
        await user.presses("7 f", r"Runs \(1\)")
        assert "7 Fit" not in user.screen


@pytest.mark.parametrize(
    ("residuals", "shown"),
    [
        (lambda x, y: {"r": np.array([x, y, 1e150])}, "residuals"),
        (lambda x, y: {"r": np.zeros(1)}, "residuals"),
        (lambda x, y: {"r": np.full(9, np.nan)}, "No result yet"),
    ],
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
async def test_bare_residuals_and_odd_ones_are_drawn(tmp_path, residuals, shown):
    campaign = scenarios.campaign(residuals, 2, objective={"fit": [{"y": "r"}]})
    await orchestra.run(campaign, log=tmp_path / "a.db")
    async with watching(tmp_path / "a.db") as user:
        await user.presses("7", "r against point number", shown)
        await user.presses("l 4", "1–2 of 2")
        await user.presses("f", "Selected")


async def test_a_constraint_on_a_curve_has_its_margin_and_a_narrow_peak_is_drawn(tmp_path):
    results = await orchestra.run(curves.masked(), log=tmp_path / "a.db")
    best, last = results.best.parameters["y"], list(results.evaluations())[-1].parameters["y"]
    async with watching(results.log, (120, 40)) as user:
        await user.presses(
            "2", rf"v <= 1 +{best:.5g} +{1 - best:.3g} to spare", "curve of 5,000 points, -3 to"
        )
        await user.sees(rf"v against t.*\n│[^│┤]*[│┤] +{BRAILLE}{{1,2}} ")
        await user.presses("4", "5,000 pts")
        await user.presses("enter", rf"v <= 1 +{last:.5g} ")


async def test_curves_are_ordered_by_their_length(tmp_path):
    campaign = scenarios.campaign(lambda x, y: {"value": y, "v": np.full(int(400 * (x + 3)), y)}, 12)
    results = await orchestra.run(campaign, log=tmp_path / "a.db")
    async with watching(results.log, (100, 24)) as user:
        await user.presses("4", "pts")
        await user.presses("right " * 6 + "o", "v ▲", "1–12 of 12")
        lengths = sorted(int(400 * (one.parameters["x"] + 3)) for one in results.evaluations())
        assert list(map(int, re.findall(r"(\d+) pts", user.screen.replace(",", "")))) == lengths
