"""A runner goes away, and the next one picks up. To a supervisor, `abandon` looks like a killed runner."""

import asyncio
import contextlib
import json
import os
import signal
import subprocess
import sys

import psutil
import pytest

from orchestra.evaluators.launchers.local import state_file
from tests.evaluators.rig import GATE, alive, cancel, job, sh, until
from tests.support import ORCHESTRA, orchestra, query

NOTE = 'echo $$ >> "$HERE/pids"'
MODEL = """
import json, os, sys, time
HERE = os.path.dirname(__file__)
def f(x):
    with open(HERE + "/pids", "a") as file: print(os.getpid(), file=file)
    while not os.path.exists(HERE + "/go"): time.sleep(0.05)
    return x
if __name__ == "__main__":
    for line in sys.stdin: print(f(**json.loads(line)), flush=True)
"""
KINDS = {
    "program": {"command": sh(f"{NOTE}; {GATE}; echo $X")},
    "steps": {"steps": [sh(f"{NOTE}; {GATE}; echo $X > mesh"), "cat mesh"]},
    "function": {"function": "model.py:f"},
    "persistent": {"command": [sys.executable, "-S", "model.py"], "protocol": "persistent"},
}


async def orphan(rig, launches=1, **keys):
    """Start evaluation 1 and walk away. Returns its process and its supervisor."""
    rig.write("model.py", MODEL)
    evaluator = await rig.open(**keys)
    task = asyncio.create_task(evaluator.evaluate(job(1)))
    await until(lambda: len(rig.lines("pids")) == launches)
    simulation = psutil.Process(int(rig.lines("pids")[-1]))
    supervisor = simulation.parent()
    evaluator.abandon()
    await cancel(task)
    await evaluator.close()
    return simulation, supervisor


def reboot(rig):
    path = rig.work / ".1.trail"
    path.write_text(path.read_text().replace(state_file.read(str(path)).header.boot, "an earlier one"))


async def recovered(rig, **keys):
    return await (await rig.open(**keys)).recover(job(1))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("finished", [False, True])
async def test_a_simulation_is_adopted_or_collected_and_never_repeated(rig, kind, finished):
    simulation, supervisor = await orphan(rig, **KINDS[kind])
    if finished:
        rig.write("go", "")
        await until(lambda: not alive(supervisor))
    evaluator = await rig.open(**KINDS[kind])
    assert evaluator.leftovers() == [1]
    task = asyncio.create_task(evaluator.recover(job(1)))
    await asyncio.sleep(0)
    rig.write("go", "")
    assert (await task).outputs == {"value": 1.5}
    assert len(rig.lines("pids")) == 1
    evaluator.release(1, failed=False, record=False)
    await evaluator.close()
    await until(lambda: not alive(supervisor) and not alive(simulation))
    assert not rig.work.exists()


@pytest.mark.parametrize("kind", KINDS)
async def test_a_result_that_never_reached_the_log_is_collected(rig, kind):
    rig.write("model.py", MODEL)
    rig.write("go", "")
    first = await rig.once(**KINDS[kind])
    assert await recovered(rig, **KINDS[kind]) == first
    assert len(rig.lines("pids")) == 1


async def test_a_state_file_of_the_first_release_is_collected(rig):
    rig.write(
        "campaign.db.work/.1.trail",
        '\n{"key": 3371444160, "attempt": [1, 2.0, false], "mark": "3f-0", "boot": "b", "host": "h"}'
        '\n{"ended": {"how": "exited", "seconds": 0.5, "step": 0, "offset": 0, "code": 0}, '
        '"of": "3f-0", "synced": true}',
    )
    rig.write("campaign.db.work/1/stdout.orchestra", "7")
    assert (await recovered(rig, command="echo 1"))[:3] == ("ok", {"value": 7}, 2.5)


async def test_an_orphans_exit_status_is_collected(rig):
    keys = {"command": sh(f"{NOTE}; {GATE}; echo 1; exit 7")}
    await orphan(rig, **keys)
    rig.write("go", "")
    assert (await recovered(rig, **keys)).error == "sh exited with status 7"


async def test_a_timeout_is_enforced_while_no_runner_lives(rig):
    simulation, supervisor = await orphan(rig, **KINDS["program"], timeout=1)
    await until(lambda: not alive(simulation) and not alive(supervisor))
    assert (await recovered(rig, **KINDS["program"], timeout=1)).status == "timeout"
    assert len(rig.lines("pids")) == 1


async def test_retries_are_counted_across_runners(rig):
    keys = {"command": sh(f'{NOTE}; [ $(wc -l < "$HERE/pids") = 1 ] || {GATE}; exit 1'), "retries": 2}
    await orphan(rig, launches=2, **keys)
    rig.write("go", "")
    assert (await recovered(rig, **keys)).status == "failed"
    assert len(rig.lines("pids")) == 3


@pytest.mark.parametrize("victims", ["supervisor", "simulation", "both"])
@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
async def test_what_a_reboot_or_a_batch_system_ended_is_rerun(rig, victims, number):
    simulation, supervisor = await orphan(rig, **KINDS["program"])
    for victim in {"supervisor": [supervisor], "simulation": [simulation], "both": [simulation, supervisor]}[
        victims
    ]:
        with contextlib.suppress(psutil.NoSuchProcess):
            victim.send_signal(number)
    await until(lambda: not alive(supervisor))
    task = asyncio.create_task(recovered(rig, **KINDS["program"]))
    await until(lambda: len(rig.lines("pids")) == 2)
    assert not alive(simulation)
    rig.write("go", "")
    assert (await task).outputs == {"value": 1.5}


async def test_a_process_that_is_not_ours_is_left_alone_even_in_our_directory(rig):
    simulation, supervisor = await orphan(rig, **KINDS["program"])
    pids = {str(simulation.pid), str(supervisor.pid)}
    assert not pids & set(map(str, json.loads((rig.work / ".1.trail").read_text()).values()))
    supervisor.kill()
    with subprocess.Popen(["sleep", "600"], cwd=rig.work / "1", start_new_session=True) as stranger:
        try:
            await until(lambda: not alive(supervisor))
            await (await rig.open(**KINDS["program"])).close()
            assert not alive(simulation) and stranger.poll() is None
        finally:
            stranger.kill()


async def test_files_that_a_power_cut_may_have_damaged_are_not_trusted(rig):
    rig.write("go", "")
    await rig.once(**KINDS["program"])
    reboot(rig)
    (rig.work / "1/stdout.orchestra").write_text("1.")
    assert (await recovered(rig, **KINDS["program"])).outputs == {"value": 1.5}


async def test_an_orphan_that_finished_before_a_reboot_is_collected(rig):
    _, supervisor = await orphan(rig, **KINDS["program"])
    rig.write("go", "")
    await until(lambda: not alive(supervisor))
    reboot(rig)
    assert (await recovered(rig, **KINDS["program"])).outputs == {"value": 1.5}
    assert len(rig.lines("pids")) == 1


async def test_a_result_of_a_deleted_log_is_not_taken_for_another_point(rig):
    simulation, _ = await orphan(rig, **KINDS["program"])
    task = asyncio.create_task((await rig.open(**KINDS["program"])).recover(job(1, 4.0)))
    await until(lambda: not alive(simulation))
    rig.write("go", "")
    assert (await task).outputs == {"value": 4}


async def test_cancelling_ends_an_adopted_simulation_and_the_next_runner_reruns_it(rig):
    simulation, _ = await orphan(rig, **KINDS["program"])
    task = asyncio.create_task((await rig.open(**KINDS["program"])).recover(job(1)))
    await asyncio.sleep(0)
    await cancel(task)
    assert not alive(simulation)
    rig.write("go", "")
    assert (await recovered(rig, **KINDS["program"])).status == "ok"


async def test_a_killed_supervisor_costs_a_living_runner_no_evaluation(rig):
    task = asyncio.create_task(rig.once(**KINDS["program"]))
    (simulation,) = await rig.pids()
    simulation.parent().kill()
    await until(lambda: len(rig.lines("pids")) == 2)
    assert not alive(simulation)
    rig.write("go", "")
    assert (await task).status == "ok"


async def test_what_a_killed_runner_never_released_is_cleaned_up(rig):
    await rig.once(command="echo 1")
    evaluator = await rig.open(command="echo 1")
    for number in evaluator.leftovers():
        evaluator.release(number, failed=False, record=False)
    await evaluator.close()
    assert not rig.work.exists()


async def test_simulations_outlive_the_killing_of_the_runners_process_group(rig):
    rig.write("sim.sh", f'HERE="$1"; echo $$ >> "$HERE/pids"; {GATE}; echo $2')
    file = rig.write(
        "campaign.toml",
        "workers = 3\nparameters.x = { low = 0, high = 1 }\nbudget.evaluations = 3\n"
        "runs = [{ optimizer = 'random', repeat = 3 }]\n"
        "evaluator.command = 'sh sim.sh {{ campaign_dir }} {{ x }}'",
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*ORCHESTRA, "run", file], start_new_session=True, **pipes) as runner:
        try:
            simulations = await rig.pids(3)
            supervisor = simulations[0].parent()
        finally:
            os.killpg(runner.pid, signal.SIGKILL)
        runner.communicate(timeout=60)  # Nothing that survives holds the runner's pipes.
    assert all(map(alive, simulations))
    rig.write("go", "")
    assert orchestra("run", file).returncode == 0
    rows = query(rig.folder / "campaign.db", "SELECT status, value, parameters ->> 'x' FROM evaluations")
    assert [(status, value) for status, value, _ in rows] == [("ok", pytest.approx(x)) for *_, x in rows]
    assert len(rows) == len(rig.lines("pids")) == 3
    await until(lambda: not alive(supervisor))


async def test_a_later_step_does_not_write_into_the_directory_of_a_new_log(rig):
    _, supervisor = await orphan(rig, steps=[sh(f"{NOTE}; {GATE}"), "echo 20"])
    rig.work.rename(rig.folder / "old")
    output = rig.write("campaign.db.work/1/stdout.orchestra", "")
    rig.write("go", "")
    await until(lambda: not alive(supervisor))
    assert output.read_text() == ""


async def test_a_simulation_is_ended_when_a_new_log_takes_its_place(rig):
    simulation, _ = await orphan(rig, **KINDS["program"])
    rig.work.rename(rig.folder / "old")
    assert (await rig.once(command="echo 1")).outputs == {"value": 1}
    await until(lambda: not alive(simulation))
