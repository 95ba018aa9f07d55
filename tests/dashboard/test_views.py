import re
from pathlib import Path

import numpy as np
import pytest

import orchestra
from orchestra.log.opening import editing
from orchestra.scheduler.edits.update import CampaignUpdate
from orchestra_tui.app import Dashboard
from orchestra_tui.dialogs import KEYS
from tests import scenarios
from tests.dashboard.driving import watching

BRAILLE = "[\u2801-\u28ff]"


def plate(x, y):
    if y > 1.5:
        raise ValueError(f"[/bold]\x1b[2J buckled at {y:.3f}")
    return {"value": x + y * y, "heat": y + 2}


async def probing(search):
    found = [await search.observe(np.array(x)) for x in ((0.0, 0.5), (0.5, 0.5))]
    search.report(minima=found)


@pytest.fixture
async def results(tmp_path):
    runs = [probing, {"optimizer": "random", "repeat": 3}]
    campaign = scenarios.campaign(plate, 122, runs, objective={"constraints": ["heat <= 3"]})
    return await orchestra.run(campaign, log=tmp_path / "a.db")


async def test_the_overview_shows_the_state_each_run_and_the_records_on_either_axis_and_scale(results):
    async with watching(results.log) as user:
        await user.sees("FINISHED", r"Best value -2 ", "122/122", BRAILLE, "random ×3", "median, quartiles")
        for run in results.runs:
            await user.sees(
                rf"{run.name} +finished +{run.best.value:.7g} ✓ +{run.evaluations} +{run.failures} "
            )
        await user.presses("x", "value against time")
        await user.presses("l", "distance from the best against time, log scale")
        await user.presses("d question_mark", "try a point of your own")
        assert not user.app.current_theme.dark


async def test_a_run_shows_a_parameter_at_its_bound_margins_a_scatter_and_its_minima(results):
    async with watching(results.log) as user:
        await user.sees("Runs")
        await user.presses(
            "enter", r"x +-2 +◀ at lower bound", r"heat <= 3 +1 to spare", r"minima \(2\)", "◆"
        )
        await user.presses("right", "value against y")
        await user.presses("right_square_bracket", "● random · finished · 40 evaluations", "× failed")
        await user.presses("escape", "Runs")
        await user.presses("down enter", "● random-2")


async def test_evaluations_are_paged_and_can_be_ordered_by_any_column(results):
    by_y = max(results.evaluations(), key=lambda one: one.parameters["y"])
    async with watching(results.log) as user:
        await user.presses("4", r"1–16 of 122", r"Id ▼.*\n│ +122 ")
        await user.presses("pagedown", r"17–32 of 122", r"Id ▼.*\n│ +106 ")
        await user.presses("end", r"107–122 of 122", r"│ +1  probing")
        await user.presses("right right right o", "best first", rf"value ▲.*\n│ +{results.best.id} ")
        await user.presses("right right o o", rf"y ▼.*\n│ +{by_y.id} ")
        await user.presses("enter", f"Evaluation {by_y.id} ", "buckled")


async def test_failures_are_grouped_and_their_text_is_shown_literally(results):
    failed = [one.id for one in results.evaluations() if one.status == "failed"]
    async with watching(results.log, (120, 40)) as user:
        await user.presses(
            "5", rf"{len(failed)} .*ValueError: \[/bold\] buckled at …", f"Evaluation {failed[-1]} "
        )
        await user.sees("Traceback")
        await user.presses("right", f"Evaluation {failed[-2]} ")
        assert "\x1b" not in user.screen


async def test_150_runs_are_listed_best_first_and_the_last_can_be_reached(tmp_path):
    campaign = scenarios.campaign(evaluations=450, runs=[{"optimizer": "random", "repeat": 150}])
    results = await orchestra.run(campaign, log=tmp_path / "a.db")
    worst = max(results.runs, key=lambda run: run.best.value)
    async with watching(results.log) as user:
        await user.sees(r"Runs \(150\) best first", rf"Trend.*\n│ ● {results.best.run} ", "random ×150")
        await user.presses("end", rf"● {worst.name} .*\n╰", f"run {worst.name}")


@pytest.mark.parametrize("function", [None, lambda x, y: 1 / 0, lambda x, y: 0.0, lambda x, y: 8e307 * x])
@pytest.mark.filterwarnings("error::RuntimeWarning")
async def test_every_view_copes_with_no_data_only_failures_or_odd_values_at_any_size(tmp_path, function):
    log = tmp_path / "a.db"
    if function is None:
        with editing(log, CampaignUpdate(scenarios.campaign(), log)):
            pass
    else:
        await orchestra.run(scenarios.campaign(function, 21), log=log)
    captions = ("Runs", "Best point", "Simulations", "─ Evaluations", "Causes", "Starts, edits")
    async with watching(log) as user:
        for key, caption in enumerate(captions, 1):
            await user.presses(f"{key}", caption)
            await user.presses("l down right")
        for key in "12":
            await user.presses(key)
            for size in ((12, 9), (200, 50)):
                await user.pilot.resize_terminal(*size)
        await user.sees(r"╭.{60,}╮╭.{100,}╮")


async def test_a_log_that_vanishes_is_reported_and_its_successor_is_shown(results):
    async with watching(results.log) as user:
        await user.presses("5", "buckled")
        results.log.unlink()
        await user.sees("no such log")
        await orchestra.run(scenarios.campaign(evaluations=7), log=results.log)
        await user.sees("7/7", "Nothing has failed")


def test_every_key_is_listed_on_screen_and_in_the_manual():
    listed = re.split("[, ]+", " ".join(key for keys in KEYS.values() for key in keys))
    manual = (Path(__file__).parents[2] / "docs" / "dashboard.md").read_text()
    for key in (binding.key for binding in Dashboard.BINDINGS if binding.key.isalpha()):
        assert key in listed and f"`{key}`" in manual
