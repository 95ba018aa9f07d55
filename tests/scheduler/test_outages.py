"""Outages, retries and repairs: a failure that was not the point's fault costs nothing."""

import asyncio
import json

import pytest

import orchestra as api
from orchestra.log.steering import steer
from orchestra.scheduler import outage
from tests import scenarios
from tests.study import SIMULATOR, Study
from tests.support import orchestra, query, wait_for

NO_LICENCE = '{ echo "no licence" >&2; exit 1; }'


@pytest.fixture(autouse=True)
def short_delays(monkeypatch):
    monkeypatch.setattr(outage, "FIRST_DELAY", 0.05)


def checks(study):
    return query(study.log, "SELECT status, started FROM simulations WHERE repeats ORDER BY id")


@pytest.mark.parametrize("optimizer", ["random", "rash", "auto", "cma-es"])
async def test_after_an_outage_a_run_is_where_it_would_have_been_without_it(tmp_path, optimizer):
    study, calm = (
        Study(tmp_path / n, runs=[{"optimizer": optimizer}], budget={"evaluations": 30}) for n in "ab"
    )
    study.hook(f'[ "$n" -gt 12 ] && [ "$n" -le 18 ] && {NO_LICENCE}')
    results = await study.run()
    await calm.run()
    assert (results.state, study.column("status")) == ("finished", ["ok"] * 30)
    assert [status for status, _ in checks(study)] == ["failed"] * 3 + ["ok"]
    assert len(study.trace) == 30 + 3 + 4
    # Only the two points that were chosen in the belief of a failure may be others.
    assert study.points()[:13] == calm.points()[:13]
    assert optimizer == "auto" or len([point for point in study.points() if point not in calm.points()]) <= 2
    assert "an outage: evaluation 12 worked before" in study.notices
    await study.run(budget={"evaluations": 35})
    assert "goes on from its best point" not in study.notices


async def test_the_tries_come_at_growing_intervals_and_then_the_campaign_stops_resumably(tmp_path):
    study = Study(tmp_path, workers=3, evaluator={"outage_wait": 1.5})
    study.hook(f'[ "$n" -gt 6 ] && {NO_LICENCE}')
    results = await study.run()
    assert results.state == "failed" and "an outage has lasted for 1.5s" in results.reason
    assert len(results) < 15
    assert 3 <= len(checks(study)) <= 7  # At even intervals there would be 20.
    study.hook("")
    assert (await study.run()).state == "finished"
    assert study.column("status") == ["ok"] * 20


async def test_an_outage_at_the_end_of_the_budget_is_made_up_for(tmp_path):
    study = Study(tmp_path)
    study.hook(f'[ "$n" -gt 17 ] && [ "$n" -le 21 ] && {NO_LICENCE}')
    await study.run()
    assert study.column("status") == ["ok"] * 20


async def test_real_failures_stay_and_are_rarely_checked(tmp_path):
    study = Study(tmp_path, budget={"evaluations": 150})
    study.hook('[ "$n" -gt 1 ] && case "$x" in -*) exit 1; esac')
    await study.run(parameters={"x": {"low": -2, "high": 2, "start": 1}})
    assert study.points("status = 'failed'") == [point for point in study.points() if point["x"] < 0]
    assert 1 <= len(checks(study)) == len(study.trace) - 150 <= 4
    assert "outage" not in study.notices


async def test_the_checks_can_be_turned_off(tmp_path):
    study = Study(tmp_path, evaluator={"outage_wait": False})
    study.hook('[ "$n" -gt 5 ] && exit 1')
    assert (await study.run()).runs[0].failures == 15
    assert len(study.trace) == 20


@pytest.mark.parametrize(("log", "calls", "failures"), [(None, 30, 4), ("a.db", 35, 0)])
def test_minimize_waits_only_if_it_has_a_log(tmp_path, log, calls, failures):
    seen, failed = [], []

    def f(x):
        seen.append(x)
        if 10 < len(seen) <= 14:
            failed.append(x[0])
            raise ConnectionError
        return x[0]

    assert api.minimize(f, [(0, 1)], "random", 30, log=log and tmp_path / log).nfev == 30
    assert len(seen) == calls
    assert len(set(failed) - {x[0] for x in seen[:10] + seen[14:]}) == failures


async def test_an_edit_that_breaks_everything_stops_at_once_and_its_repair_costs_nothing(tmp_path):
    study = Study(tmp_path, budget={"evaluations": 5})
    await study.run()
    study.replace("sim.sh", "awk", "akw")
    results = await study.run(budget={"evaluations": 20})
    assert (results.state, len(results)) == ("failed", 8)
    assert "nothing has worked since the edit" in results.reason
    study.replace("sim.sh", "akw", "awk")
    await study.run()
    assert study.column("status") == ["ok"] * 20


def test_a_kill_during_an_outage_loses_nothing_and_status_says_what_is_wrong(tmp_path, start_orchestra):
    study = Study(tmp_path)
    study.hook(f'[ "$n" -gt 5 ] && {NO_LICENCE}')
    runner = start_orchestra("run", study.file)
    wait_for(lambda: "waiting for the end of an outage" in orchestra("status", study.log).stdout)
    runner.kill()
    runner.wait()
    assert len(study.column("id")) == 8
    study.hook("")
    assert orchestra("run", study.file).returncode == 0
    assert study.column("status") == ["ok"] * 20


@pytest.fixture
def failed(tmp_path):
    """A finished campaign in which evaluations 3 and 9 had no licence, and 6 no memory."""
    study = Study(tmp_path, runs=[{"optimizer": "rash"}])
    study.hook(f'case "$n" in 3|9) {NO_LICENCE};; 6) echo "Out of memory" >&2; exit 2;; esac')
    orchestra("run", study.file, "--evaluations", 12)
    return study


@pytest.mark.parametrize(
    ("flags", "left"),
    [((), []), (("--evaluation", 9, "--evaluation", 6), [3]), (("--matching", "LICENCE"), [6])],
)
def test_retry_runs_the_chosen_failures_again_without_charge(failed, flags, left):
    points = failed.points()
    done = orchestra("retry", failed.log, *flags)
    assert done.returncode == 0, done.stderr
    assert (failed.column("id", "status != 'ok'"), failed.points()) == (left, points)
    assert len(failed.trace) == 12 + 3 - len(left)
    status = json.loads(orchestra("status", failed.log, "--json").stdout)
    assert (status["evaluations"], status["failures"]) == (12, len(left))
    assert status["evaluator_time"] == pytest.approx(sum(failed.column("seconds")))
    assert query(failed.log, "SELECT count(*) FROM simulations WHERE status = 'failed'") == [(3,)]
    assert orchestra("run", failed.file).returncode == 0
    assert len(set(failed.trace)) == len(failed.points()) == 20


def test_a_retry_of_what_has_not_failed_is_refused(failed):
    for flags, message in [
        (("--evaluation", 2), "evaluation 2 is ok"),
        (("--evaluation", 99), "there is no evaluation 99"),
        (("--matching", "%"), "no failure has '%'"),
    ]:
        refused = orchestra("retry", failed.log, *flags)
        assert refused.returncode == 2 and message in refused.stderr
    assert len(failed.trace) == 12


def test_a_live_runner_takes_a_retry_and_a_suggested_failure(failed, start_orchestra):
    failed.hook('while [ "$n" = 13 ] && [ ! -e "$folder/go" ]; do sleep 0.02; done')
    runner = start_orchestra("run", failed.file, "--workers", 1)
    wait_for(lambda: len(failed.trace) == 13)
    assert (
        "2 failed evaluations will be run again"
        in orchestra("retry", failed.log, "--matching", "licence").stdout
    )
    (point,) = failed.points("id = 6")
    orchestra("suggest", failed.log, *(f"{name}={value!r}" for name, value in point.items()))
    failed.write("go", "")
    assert runner.wait(60) == 0
    assert (failed.column("status"), len(failed.trace)) == (["ok"] * 20, 23)


async def test_a_retry_that_succeeds_can_be_the_best_and_a_run_that_gave_up_goes_on(tmp_path):
    async def timid(search):
        for x in (0.1, 0.7, 0.2):
            if not (await search.observe([x, 0.5])).ok:
                return

    study = Study(tmp_path)
    study.hook('[ "$n" = 2 ] && exit 1')
    campaign = api.Campaign.from_file(study.file).replace(runs=[{"optimizer": timid}])
    assert len(await api.run(campaign)) == 2
    steer(study.log, "retry")
    results = await api.run(campaign)
    assert (len(results), results.best.id) == (3, 2)


def mend_the_script(study):
    study.replace("sim.sh", "akw", "awk")


def mend_the_script_and_the_ranges(study):
    mend_the_script(study)
    study.edit(parameters={"x": {"low": 5, "high": 6}})


@pytest.mark.parametrize("repair", [mend_the_script, mend_the_script_and_the_ranges])
async def test_repairing_a_model_that_never_worked_needs_only_the_same_command(tmp_path, repair):
    study = Study(tmp_path, budget={"evaluations": 5})
    study.replace("sim.sh", "awk", "akw")
    assert (await study.run()).state == "failed"
    repair(study)
    assert (await study.run()).state == "finished"
    assert study.column("status") == ["ok"] * 5
    assert query(study.log, "SELECT count(*) FROM simulations") == [(10,)]


async def test_a_repair_that_no_file_shows_is_found_with_one_try(tmp_path):
    study = Study(tmp_path, budget={"evaluations": 5})
    study.hook(NO_LICENCE)
    for _ in range(2):
        assert (await study.run()).state == "failed"
    assert len(study.trace) == 6
    study.hook("")
    await study.run()
    assert (study.column("status"), len(study.trace)) == (["ok"] * 5, 11)


async def test_a_mistyped_output_or_objective_costs_no_simulation(tmp_path):
    study = Study(tmp_path, outputs={"mass": {"regex": "Mass = (.+)"}}, budget={"evaluations": 5})
    assert (await study.run()).state == "failed"
    await study.run(outputs={"mass": {"regex": "mass = (.+)"}})
    assert (study.column("status"), len(study.trace)) == (["ok"] * 5, 5)
    function = scenarios.Counted()
    for name in ("value / 0", "value"):
        results = await api.run(
            scenarios.campaign(function, 5, objective={"minimize": f"2 * {name}"}), log=tmp_path / "f.db"
        )
    assert (results.runs[0].failures, len(function.calls)) == (0, 5)


async def test_the_user_is_told_once_when_the_number_of_matches_behind_a_maximum_varies(tmp_path):
    study = Study(tmp_path, outputs={"peak": {"regex": r"case \d = (\S+)", "pick": "max"}})
    study.hook('echo "case 1 = 1"; echo "case 2 = 2"; [ "$n" -ge 7 ] || echo "case 3 = 3"')
    await study.run(budget={"evaluations": 6})
    assert study.notices == ""
    await study.run(budget={"evaluations": 9})
    assert study.notices.startswith("peak is computed from 2 values in evaluation 7, but from 3")
    assert "\n" not in study.notices


def stop_at(study, launch):
    """The task that runs the study is cancelled while that launch is under way."""

    async def run(**edits):
        task = asyncio.create_task(study.run(**edits))
        await asyncio.to_thread(wait_for, lambda: len(study.trace) >= launch)
        task.cancel()
        await asyncio.wait([task])

    return run


async def test_a_retry_that_is_lost_across_an_edit_stays_the_failure_that_it_was(tmp_path):
    study = Study(tmp_path, budget={"evaluations": 5})
    study.hook(f'[ "$n" = 5 ] && {NO_LICENCE}; [ "$n" = 6 ] && sleep 60')
    await study.run()
    steer(study.log, "retry")
    await stop_at(study, 6)()
    await study.run(parameters={"x": {"low": 5, "high": 6}})
    assert study.column("status") == ["outside"] * 5
    await study.run(parameters={"x": {"low": -2, "high": 2}})
    assert study.column("status") == ["ok"] * 5
    assert study.trace[4:] == [study.trace[4]] * 3


async def test_failures_are_not_refunded_because_the_successes_lie_outside(tmp_path):
    study = Study(tmp_path, parameters={"x": {"choices": [0, 1]}, "y": 0})
    study.hook('[ "${x%.0}" = 1 ] && exit 1')
    await study.run(budget={"evaluations": 2})
    await study.run(parameters={"x": {"choices": [1, 2]}})
    await study.run(parameters={"x": {"choices": [0, 1]}})
    assert sorted(study.column("status")) == ["failed", "ok"]
    assert [
        status for (status,) in query(study.log, "SELECT status FROM simulations WHERE evaluation IS NULL")
    ] == []


async def test_a_refund_frees_every_simulation_of_its_evaluation(tmp_path):
    study = Study(tmp_path, budget={"evaluations": 2})
    study.hook('[ "$n" -le 3 ] && exit 1')
    await study.run()
    await study.run()
    await study.run(evaluator={"timeout": 50})
    assert query(study.log, "SELECT evaluation FROM simulations") == [(None,)] * 3 + [(1,), (2,)]


async def test_an_outage_s_failures_that_lie_outside_when_it_ends_are_run_again_after_an_undo(tmp_path):
    study = Study(
        tmp_path, parameters={"x": {"low": -2, "high": 2, "start": 0}}, evaluator={"outage_wait": 0.01}
    )
    study.hook(f'[ "$n" -gt 1 ] && {NO_LICENCE}')
    assert (await study.run(budget={"evaluations": 4})).state == "failed"
    study.hook("")
    await study.run(parameters={"x": {"choices": [0, 5]}})
    await study.run(parameters={"x": {"low": -2, "high": 2}})
    assert study.column("status") == ["ok"] * 4


async def test_a_success_during_a_check_that_fails_does_not_clear_the_failures(tmp_path):
    study = Study(tmp_path, workers=2, budget={"evaluations": 1})
    await study.run()
    # The check fails only when the outage is over and two later launches have been made.
    study.hook(
        f"""
        if [ "${{PWD##*/}}" = 0 ] && mkdir "$folder/checked"; then
            until [ "$(wc -l < "$folder/trace")" -ge $((n + 3)) ]; do sleep 0.01; done; exit 1
        fi
        [ -d "$folder/checked" ] || {NO_LICENCE}
        """
    )
    await study.run(budget={"evaluations": 30})
    assert study.column("status", "id <= 4") == ["ok"] * 4


def test_an_outage_s_failures_that_are_collected_after_an_edit_are_run_again(tmp_path, start_orchestra):
    study = Study(tmp_path, workers=3, budget={"evaluations": 1})
    orchestra("run", study.file)
    study.hook('[ "$n" -le 5 ] && { until [ -f "$folder/go" ]; do sleep 0.01; done; exit 1; }')
    study.edit(budget={"evaluations": 4})
    runner = start_orchestra("run", study.file)
    wait_for(lambda: len(study.trace) == 4)
    runner.kill()
    runner.wait()
    study.write("sim.sh", f"{SIMULATOR}# Edited.\n")
    study.write("go", "")
    assert "nothing has worked since the edit" in orchestra("run", study.file).stderr
    orchestra("run", study.file)
    assert study.column("status") == ["ok"] * 4
