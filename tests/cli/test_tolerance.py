"""`orchestra tolerance`, against closed forms."""

import json
import math
import os
import signal
from collections import Counter

import numpy as np
import pytest
from scipy.stats import binomtest, norm

import orchestra
from orchestra.campaign.scatter import Scatter
from orchestra.log.connections import read
from orchestra.results.analysis.tolerance import analysed, percent
from orchestra.results.analysis.yields import shifts_for, yield_interval
from orchestra.scheduler.samples import StudyRequest
from orchestra.scheduler.scheduler import Scheduler
from tests.scenarios import Counted, campaign
from tests.study import Study
from tests.support import orchestra as command
from tests.support import query, wait_for

SCATTERED = {
    "x": {"low": 0, "high": 2, "start": 2, "sigma": 0.1},
    "y": {"low": 0, "high": 9, "start": 5, "tolerance": "2%"},
    "e": {"value": 10, "sigma": "3%"},
}


def plate(x, y, e):
    return {"stress": 3 * x, "gap": y, "bowl": (e - 10) ** 2 + 0.01 * x}


async def study(given, log, samples, target=0.95, **request):
    await Scheduler(given, log, study=StudyRequest(samples, **request)).conduct()
    return read(log, lambda db: analysed(db, given, target))


def plates(function=plate, limits=("stress <= 6.3", "gap >= 4.92")):
    return campaign(
        function, 10, parameters=SCATTERED, objective={"minimize": "stress", "constraints": limits}
    )


async def test_the_yield_the_spreads_and_their_causes_are_the_closed_forms(tmp_path):
    found = await study(plates(), tmp_path / "a.db", 3000)
    truth, (stress, gap) = norm.cdf(1) * 0.9, found.constraints
    assert found.interval[0] < truth < found.interval[1] and found.study.evaluation is None
    assert (stress.violated / 3000, gap.violated / 3000) == pytest.approx((norm.sf(1), 0.1), abs=0.02)
    assert stress.share == stress.violated / (3000 - found.passed)
    spread = found.outputs["stress"]
    assert (spread.mean, spread.std) == pytest.approx((6, 0.3), abs=0.015) and spread.max > 6.5
    assert sum(spread.histogram["counts"]) == 3000 and spread.contributions["x"] == pytest.approx(1)
    assert 4.9 <= found.outputs["gap"].min < 4.901 and found.outputs["bowl"].cause == "e 100%"
    room = 0.3 + stress.needed - stress.margin, 0.08 + gap.needed - gap.margin
    assert norm.cdf(room[0] / 0.3) * (0.5 + room[1] / 0.2) == pytest.approx(0.95, abs=0.012)


@pytest.mark.parametrize("count", [60, 200])
@pytest.mark.parametrize(
    ("scatter", "limit", "truth"), [({"sigma": 1}, 1, norm.cdf(1)), ({"tolerance": "50%"}, 4.8, 0.98)]
)
def test_over_200_seeds_the_interval_covers_the_truth_in_at_least_90_percent(count, scatter, limit, truth):
    passes = [int((Scatter(**scatter).draw("x", 10, seed, count) <= 10 + limit).sum()) for seed in range(200)]
    intervals = [yield_interval(passed, count) for passed in passes]
    assert np.mean([low <= truth <= high for low, high in intervals]) >= 0.9
    assert intervals[0] == pytest.approx(tuple(binomtest(passes[0], count).proportion_ci()))


@pytest.mark.parametrize(("count", "loss", "extrapolated"), [(20_000, 0.01, False), (5000, 0.001, True)])
def test_the_margins_for_a_yield_are_those_of_the_closed_form(count, loss, extrapolated):
    margins = np.random.default_rng(0).normal([0, 0, 50], [1, 2, 1], (count, 3))
    shifts = shifts_for(margins, loss)
    assert shifts.by_constraint[:2] == pytest.approx(norm.isf(loss / 2) * np.array([1, 2]), rel=0.06)
    assert shifts.by_constraint[2] < -40 and shifts.extrapolated == extrapolated


def test_a_yield_is_never_rounded_to_all_or_nothing():
    assert [percent(share) for share in (0, 1e-5, 0.25, 0.99996, 1)] == [
        "0%",
        "0.001%",
        "25%",
        "99.996%",
        "100%",
    ]


async def test_a_study_has_its_own_budget_never_changes_the_best_and_repeats_nothing(tmp_path):
    function, log = Counted(plate), tmp_path / "a.db"
    given = plates(function, ["x >= 0.2"])
    before = await orchestra.run(given, log=log)
    for samples, calls in ((30, 40), (30, 40), (50, 60), (20, 60), (None, 60)):
        found = await study(given, log, samples)
        assert (len(function.calls), found.samples, found.study.evaluation) == (
            calls,
            samples or 20,
            before.best.id,
        )
    after = orchestra.load(log)
    assert (after.best, len(after), after.state, after.reason) == (before.best, 10, "finished", before.reason)
    edited = plates(function, ["x >= 0.2", f"stress <= {before.best.value}"])
    await orchestra.run(edited, log=log)
    assert read(log, lambda db: analysed(db, edited)).as_json()["yield"] is None
    found = await study(edited, log, 50)
    assert len(function.calls) == 60
    assert found.passed == sum(
        0.2 <= call["x"] <= before.best.parameters["x"] for call in function.calls[10:]
    )
    assert (await study(edited, log, 5, evaluation=1)).study.nominal == {"x": 2, "y": 5, "e": 10}


async def test_a_failed_simulation_counts_against_the_yield_until_it_is_retried(tmp_path):
    def brittle(x, y, e):
        return {"stress": math.nan if x > 2 and not mended.exists() else 0.0, "gap": y}

    mended, given = tmp_path / "mended", plates(brittle, ["gap >= 0"])
    found = await study(given, tmp_path / "a.db", 100)
    assert 35 < found.failed < 65 and found.passed == 100 - found.failed == 100 - sum(found.failures.values())
    assert found.constraints[0].needed is None and "so many simulations fail" in found.notes[0]
    mended.touch()
    assert (await study(given, tmp_path / "a.db", 100, retry=True)).share == 1


def scattered(folder, **edits):
    parameters = {"x": {"low": -2, "high": 2, "sigma": 0.1}}
    worst = {"minimize": "max(mass)"}
    study = Study(
        folder, parameters=parameters, conditions={"a": {"k": 1}, "b": {"k": 2}}, objective=worst, **edits
    )
    study.write("in.txt", "{{ x }} {{ y }} {{ k }}\n")
    return study


def test_a_killed_study_resumes_with_no_simulation_lost_whatever_runs_in_between(tmp_path, start_orchestra):
    study = scattered(tmp_path, workers=2, budget={"evaluations": 2})
    assert command("run", study.file, "--seed", 5).returncode == 0
    study.hook('[ "$n" -lt 8 ] || until [ -e "$folder/go" ]; do sleep 0.02; done')
    runner = start_orchestra("tolerance", study.file, "--samples", 6)
    wait_for(lambda: len(study.trace) >= 8)
    os.killpg(runner.pid, signal.SIGKILL)
    runner.wait()
    study.write("go", "")
    assert command("run", study.file, "--seed", 5).returncode == 0
    printed = json.loads(command("tolerance", study.file, "--json").stdout)
    assert len(study.trace) == len(set(study.trace)) == 16 and printed["samples"] == 6
    assert printed["yield"] == np.mean([x + y <= 1 for x, y, _ in study.trace[4:]])
    assert {"a.mass", "max(mass)"} <= printed["outputs"].keys() and len(printed["interval"]) == 2
    assert json.loads(command("status", study.log, "--json").stdout)["tolerance"]["yield"] == printed["yield"]
    assert not [path for path in (tmp_path / "c.db.work").iterdir() if "sample" in path.name]


async def test_samples_that_fail_in_an_outage_do_not_count_against_the_yield(tmp_path):
    study = scattered(tmp_path, budget={"evaluations": 1}, evaluator={"outage_wait": 0.01})
    await study.run()
    study.hook('[ "$n" -gt 6 ] && exit 1')
    stopped = command("tolerance", study.file, "--samples", 8, "--json")
    assert (
        stopped.returncode == 1 and "outage" in stopped.stderr and json.loads(stopped.stdout)["failed"] == 0
    )
    study.hook("")
    assert command("tolerance", study.file).returncode == 0
    assert Counter(query(study.log, "SELECT status FROM samples")) == {("ok",): 8}


@pytest.mark.parametrize(
    ("x", "arguments", "message"),
    [
        ({"low": 0, "high": 1, "sigma": -1}, (), "parameters.x.sigma: -1 does not fit"),
        ({"low": 0, "high": 1, "tolerance": "1"}, (), "parameters.x.tolerance: '1' does not fit"),
        ({"low": 0, "high": 1, "tolerance": 1, "sigma": 1}, (), "both tolerance and sigma"),
        ({"low": 0, "high": 9, "integer": True, "sigma": 1}, (), "only a real number can scatter"),
        ({"value": 1, "low": 0}, (), "it has both value and low"),
        ({"low": 0, "high": 1}, (), "none has a scatter"),
        ({"low": -1, "high": 1, "sigma": "1%"}, (), "a percentage of a value that is 0"),
        ({"low": 0, "high": 1, "sigma": 1}, ("--yield", "100%"), "give a share below 100%"),
        ({"low": 0, "high": 1, "sigma": 1}, ("--samples", 10**9), "the limit is 100,000"),
    ],
)
def test_bad_input_is_refused_before_any_simulation(x, arguments, message, tmp_path):
    from typer.testing import CliRunner

    from orchestra.cli.commands import app

    study = Study(tmp_path, parameters={"x": x})
    error = CliRunner().invoke(app, ["tolerance", str(study.file), *map(str, arguments)]).exception
    assert isinstance(error, orchestra.InputError) and message in str(error) and study.trace == []


async def test_an_unknown_evaluation_leaves_the_campaign_as_it_was(tmp_path):
    before = await orchestra.run(plates(), log=tmp_path / "a.db")
    with pytest.raises(orchestra.InputError, match="--evaluation 11: it is not in the log"):
        await study(plates(), tmp_path / "a.db", 5, evaluation=11)
    assert (after := orchestra.load(tmp_path / "a.db")).state == "finished" and after.reason == before.reason


async def test_a_constant_scatters_in_a_command_too(tmp_path):
    given = orchestra.Campaign(
        seed=1,
        parameters={"x": {"low": 0, "high": 1}, "load": {"value": 10, "sigma": 3}},
        evaluator={"command": "echo {{ load }}"},
        objective={"minimize": "x", "constraints": ["value <= 10"]},
    )
    found = await study(given, tmp_path / "a.db", 60)
    assert found.interval[0] < 0.5 < found.interval[1] and "median sample" in found.notes[-1]


@pytest.mark.parametrize("samples", [100, 4000])
@pytest.mark.parametrize("means", [[2, 2, 2, 2], [2.5, 2.5, 2.5, 2.5], [9, 9, 9, 9], [0, 1, 3, 9]])
def test_the_margins_together_give_the_target_also_where_there_is_room_to_spare(means, samples):
    margins = np.random.default_rng(1).normal(means, size=(samples, 4))
    moved = means + shifts_for(margins, 0.05).by_constraint
    assert norm.cdf(moved).prod() == pytest.approx(0.95, abs=0.035 if samples == 100 else 0.008)
