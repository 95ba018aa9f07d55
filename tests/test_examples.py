"""The worked examples, each with its real simulator."""

import math
import operator
import shutil
import subprocess
from pathlib import Path

import pytest

import orchestra
from orchestra.evaluators import make_evaluator
from orchestra.evaluators.base import Job
from tests.support import evaluations, needs, wait_for

EXAMPLES = Path(__file__).parents[1] / "experiments" / "examples"
START = {
    "ngspice": ("ngspice", {"power_mw": 1.69, "gain_db": 79.03, "phase_margin": 72.9}),
    "xfoil": ("xfoil", {"cd": 0.0087, "cm": -0.0626}),
    "calculix": ("ccx", {"mass_kg": 2.95, "sag": 2.005, "hertz": 90.6}),
    "fortran": ("gfortran", {"mass_kg": 0.4644, "hottest": 44.55}),
    "regulator": ("ngspice", {"idle_ua": 268.6, "margin_light": 57.0}),
    "receiver": ("ngspice", {"power_mw": 37.2, "gain_db": 93.98}),
    "frame": ("ccx", {"mass_kg": 3116, "sway": 2.942, "hertz": 9.04}),
    "python": ("sh", {"acceleration": 0.921, "travel_mm": 5.095}),
}


def example(name, tmp_path):
    folder = shutil.copytree(EXAMPLES / name, tmp_path / "é x")
    if name == "fortran":
        subprocess.run(["gfortran", "-o", "heatsink", "heatsink.f90"], cwd=folder, check=True)
    return folder / "campaign.toml"


async def run(file, budget):
    campaign = orchestra.Campaign.from_file(file).replace(budget={"evaluations": budget})
    return (await orchestra.run(campaign, log=file.with_suffix(".db"))).best


def test_every_example_is_tested():
    """The loudspeaker is run with the calibration tutorial."""
    assert {file.parent.name for file in EXAMPLES.glob("*/campaign.toml")} == {
        *START,
        "openfoam",
        "loudspeaker",
    }


@pytest.mark.parametrize("name", [pytest.param(name, marks=needs(START[name][0])) for name in START])
async def test_an_example_starts_from_a_feasible_design_and_runs_on(name, tmp_path):
    file = example(name, tmp_path)
    start = await run(file, 1)
    expected = START[name][1]
    assert start.feasible
    assert {key: start.outputs[key] for key in expected} == pytest.approx(expected, rel=0.01)
    await run(file, 8)
    assert evaluations(file.with_suffix(".db")) == 8
    assert evaluations(file.with_suffix(".db"), "status = 'ok'") >= 4


@pytest.mark.slow
@needs("simpleFoam")
async def test_openfoam_agrees_with_hagen_and_poiseuille(tmp_path):
    folder = shutil.copytree(EXAMPLES / "openfoam", tmp_path / "openfoam")
    best = await run(folder / "campaign.toml", 3)
    loss = 8 * 870 * 1e-4 * 1e-5 / (math.pi * best.parameters["radius"] ** 4)
    assert best.feasible and best.outputs["pascal_per_metre"] == pytest.approx(loss, rel=0.01)
    assert evaluations(folder / "campaign.db", "status = 'ok'") == 3


async def failure(file, parameters):

    campaign = orchestra.Campaign.from_file(file)
    evaluator = make_evaluator(campaign, None)
    try:
        return (await evaluator.evaluate(Job(1, campaign.space.start_values() | parameters))).error
    finally:
        await evaluator.close()


@needs("ngspice")
async def test_ngspice_runs_without_home_and_fails_when_a_measurement_is_missing(tmp_path, monkeypatch):
    monkeypatch.delenv("HOME", raising=False)
    file = example("ngspice", tmp_path)
    assert await failure(file, {}) is None
    assert "unity_hz: stdout: nothing matches" in await failure(file, {"tail": 1e-2})


@needs("xfoil")
async def test_xfoils_unconverged_numbers_are_not_taken(tmp_path):
    file = example("xfoil", tmp_path)
    session = file.with_name("session.in")
    session.write_text(session.read_text().replace("ITER 80", "ITER 2"))
    assert "Convergence failed" in await failure(file, {})


@needs("ccx")
async def test_calculix_fails_on_a_missing_deck_and_is_never_given_nan(tmp_path):
    file = example("calculix", tmp_path)
    assert "value is nan" in await failure(file, {"h0": float("nan")})
    file.write_text(file.read_text().replace("-i arm", "-i other"))
    assert "*ERROR" in await failure(file, {})


@pytest.mark.slow
@needs("ngspice")
def test_the_trade_off_survives_a_kill_and_its_front_is_the_non_dominated_rows(tmp_path, start_orchestra):
    file = example("ngspice", tmp_path).with_name("trade-off.toml")
    runner = start_orchestra("run", file, "--evaluations", 90)
    wait_for(lambda: evaluations(file.with_suffix(".db")) > 40)
    runner.kill()
    runner.wait()
    assert start_orchestra("run", file, "--evaluations", 90).wait(120) == 0
    results = orchestra.load(file)
    rows = {
        each.id: (each.outputs["power_mw"], -each.outputs["unity_hz"], -each.outputs["gain_db"])
        for each in results.evaluations()
        if each.feasible
    }
    beaten = {
        id
        for id, row in rows.items()
        for other in rows.values()
        if other != row and all(map(operator.le, other, row))
    }
    assert {each.id for each in results.front} == rows.keys() - beaten and len(results.front) > 3
