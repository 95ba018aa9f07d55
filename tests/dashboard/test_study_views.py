"""Fronts, sweeps, sensitivity and yields in the dashboard, and the same logs in the other viewers."""

import csv
import json
import re

import orchestra
from orchestra.cli.status import describe
from orchestra.results.report.page import page
from orchestra.scheduler.samples import StudyRequest
from orchestra.scheduler.scheduler import Scheduler
from tests.dashboard.driving import watching
from tests.scenarios import campaign
from tests.support import orchestra as command

THREE = {"minimize": ["mass", "2 * cost"], "maximize": "stiffness", "constraints": ["cost <= 9"]}
SWEEPS = [
    {"optimizer": "grid", "options": {"levels": 4}},
    {"optimizer": "morris", "options": {"trajectories": 8}},
]


def beam(x, y, load=1):
    if x > 1.9 and y > 1.9:
        raise ValueError("<b>it buckles</b>")
    return {"mass": x + 2, "stiffness": (x + 2) ** 0.5 + y / load, "cost": (y + 2) ** 2}


async def test_the_front_can_be_walked_and_all_viewers_show_the_same_designs(tmp_path):
    results = await orchestra.run(campaign(beam, 60, objective=THREE), log=tmp_path / "a.db")
    front, size = results.front, len(results.front)
    async with watching(results.log) as user:
        await user.sees(f"Front {size} designs", "2 \\* cost against mass", "The balanced compromise", "◆")
        await user.presses(" ".join(["less_than_sign"] * 25), f"Evaluation {front[0].id} 1 of {size}")
        await user.presses(
            "right", f"Evaluation {front[1].id} 2 of", f"mass +{front[1].value:.6g}", "to spare"
        )
        await user.presses("y", "stiffness against mass")
        await user.presses("1", "hypervolume against evaluations", f"{results.hypervolume:.4f}")
    printed = describe(results.log, as_json=False)
    stiffest = max(front, key=lambda each: each.objectives["stiffness"])
    assert re.search(rf"^ +{stiffest.id} .*best stiffness", printed, re.MULTILINE) and "balanced" in printed
    assert json.loads(describe(results.log, as_json=True))["front"] == [vars(each) for each in front]
    rows = list(csv.DictReader(command("export", results.log, "--front").stdout.splitlines()))
    assert [(int(r["id"]), float(r["2 * cost"])) for r in rows] == [
        (e.id, e.objectives["2 * cost"]) for e in front
    ]
    html = page(results.log)
    assert "Parallel coordinates" in html and html.count('class="line string') == size


async def test_a_sweep_shows_lines_a_heat_map_and_its_sensitivity(tmp_path):
    results = await orchestra.run(campaign(beam, None, SWEEPS), log=tmp_path / "a.db")
    async with watching(results.log) as user:
        await user.sees("Sweep 15 results", "mass against x", "y = -2 ", "× failed")
        assert "2 Run " not in user.screen and "3 Running" in user.screen
        await user.presses("down right", "stiffness against y", "x = -2 ")
        await user.presses("m", "stiffness over y across and x up", "████", "×××")
        await user.presses("8", r"x +█+ +4 +4 to 4", "up to 1 of the 8 trajectories")
        for key in "123456":
            await user.presses(key, "FINISHED")
    assert "Warning: morris: up to" in describe(results.log, as_json=False)
    html = page(results.log)
    assert (
        html.count('<rect class="shade') == 3 * 15
        and "<b>it buckles" not in html
        and "Best design" not in html
    )
    assert "does not have several objectives" in command("export", results.log, "--front").stderr


async def test_conditions_and_a_yield_are_shown(tmp_path):
    given = campaign(
        beam,
        20,
        parameters={"x": {"low": -1, "high": 1, "sigma": 0.2}, "y": {"low": 0, "high": 1}},
        conditions={"light": {"load": 1}, "heavy": {"load": 4}},
        objective={"minimize": "max(mass)", "constraints": ["stiffness >= 1.3"]},
    )
    await orchestra.run(given, log=(log := tmp_path / "a.db"))
    await Scheduler(given, log, study=StudyRequest(40)).conduct()
    passed = json.loads(describe(log, as_json=True))["tolerance"]["passed"]
    async with watching(log) as user:
        await user.presses("2", "to spare heavy", r"light +heavy")
        await user.presses(
            "7", f"{passed} of 40 samples pass", rf"stiffness >= 1.3 heavy +{40 - passed} +100%", "x 100%"
        )
    html = page(log)
    assert f"{passed} of 40 samples pass" in html and "to spare under heavy" in html
    assert "Histogram of heavy.stiffness" in html and "evaluation 20, heavy" in html
