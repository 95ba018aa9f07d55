"""Signals to a whole job: what they cut short is no result, and what they freeze does not time out."""

import asyncio
import os
import selectors
import signal
import subprocess
import sys
import time

import psutil
import pytest

from orchestra.evaluators.launchers.local import state_file
from orchestra.evaluators.launchers.local.holding import HOLD_SECONDS, Holding
from tests.evaluators.rig import alive, cancel, job, sh, until
from tests.support import ORCHESTRA, query

SOLVER = 'echo 999; echo $$ >> "$1/pids"; [ -e "$1/go" ] && echo 1 || exec sleep 60'
WRAPPER = """
import os, subprocess, sys
HERE = os.path.dirname(os.path.realpath(__file__))
def f(x):
    printed = subprocess.run(["sh", HERE + "/solver.sh", HERE], stdout=subprocess.PIPE).stdout
    return float(printed.split()[-1])
if __name__ == "__main__":
    for line in sys.stdin: print(f(0), flush=True)
"""
KINDS = {
    "looks ok": {"command": sh('sh "$HERE/solver.sh" "$HERE" > log; tail -n 1 log')},
    "looks failed": {"command": sh('sh "$HERE/solver.sh" "$HERE" || exit 1')},
    "function": {"function": "model.py:f"},
    "persistent": {"command": [sys.executable, "-S", "model.py"], "protocol": "persistent"},
}


async def solver_killed(rig, keys):
    """As Slurm begins to end a job. Returns the evaluator, its task and its supervisor."""
    rig.write("solver.sh", SOLVER)
    rig.write("model.py", WRAPPER)
    evaluator = await rig.open(**keys)
    task = asyncio.create_task(evaluator.evaluate(job(1)))
    (solver,) = await rig.pids()
    await until(lambda: solver.name() == "sleep")
    supervisor = solver.parent().parent()
    supervisor.send_signal(signal.SIGCONT)
    solver.terminate()
    await until(lambda: not solver.is_running())
    await asyncio.sleep(0.2)  # The wrapper gives its value meanwhile.
    return evaluator, task, supervisor


@pytest.mark.parametrize("kind", KINDS)
async def test_a_simulation_whose_solver_got_the_signal_first_is_run_again(rig, kind):
    evaluator, task, supervisor = await solver_killed(rig, KINDS[kind])
    evaluator.abandon()
    await cancel(task)
    await evaluator.close()
    supervisor.terminate()
    await until(lambda: not alive(supervisor))
    rig.write("go", "")
    assert (await (await rig.open(**KINDS[kind])).recover(job(1))).outputs == {"value": 1}
    assert len(rig.lines("pids")) == 2


async def test_an_answer_that_a_busy_supervisor_finds_together_with_the_signal_is_held(rig):
    rig.write("solver.sh", SOLVER)
    rig.write("model.py", WRAPPER)
    task = asyncio.create_task((await rig.open(**KINDS["persistent"])).evaluate(job(1)))
    (solver,) = await rig.pids()
    await until(lambda: solver.name() == "sleep")
    supervisor = solver.parent().parent()
    supervisor.suspend()
    solver.terminate()
    await until(lambda: not solver.is_running())
    await asyncio.sleep(0.2)
    resumed = time.monotonic()
    supervisor.resume()
    await task
    assert time.monotonic() - resumed > 4 * HOLD_SECONDS


async def test_stopping_the_runner_alone_keeps_a_held_result(rig):
    evaluator, task, _ = await solver_killed(rig, KINDS["looks ok"])
    await cancel(task)
    await evaluator.close()
    assert state_file.read(str(rig.work / ".1.trail")).ended.how == "exited"
    assert (await (await rig.open(**KINDS["looks ok"])).recover(job(1))).outputs == {"value": 999}


@pytest.mark.parametrize(
    ("times", "held"),
    [
        ([0.001, 0.002, 0.0005], [False, False, False]),
        ([2, 2, 1.9, 1, 3], [True, False, False, True, False]),
        ([20, 20], [True, True]),
    ],
)
def test_only_long_first_and_early_results_are_held(monkeypatch, times, held):
    monkeypatch.delenv("SLURM_JOB_END_TIME", raising=False)
    holding = Holding()
    assert [holding.seconds(took, 100 * n) > 0 for n, took in enumerate(times)] == held


def test_all_that_end_early_together_are_held(monkeypatch):
    monkeypatch.delenv("SLURM_JOB_END_TIME", raising=False)
    holding = Holding()
    holding.seconds(5, 5)
    assert [holding.seconds(2, 7) for _ in range(3)] == [HOLD_SECONDS] * 3


def test_results_are_held_at_the_end_of_a_batch_job(monkeypatch):
    monkeypatch.setenv("SLURM_JOB_END_TIME", str(int(time.time())))
    holding = Holding()
    assert [holding.seconds(2, now) for now in (2, 4)] == [HOLD_SECONDS] * 2


@pytest.mark.parametrize("isolation", ["process", "thread"])
async def test_frozen_time_does_not_count_towards_a_timeout(rig, isolation):
    rig.write(
        "model.py",
        "import os, time\ndef f(x):\n    with open('pids', 'a') as file: print(os.getpid(), file=file)\n"
        "    while not os.path.exists('go'): time.sleep(0.02)\n    time.sleep(0.1)\n    return x",
    )
    file = rig.write(
        "campaign.toml",
        "parameters.x = { low = 0, high = 1 }\nbudget.evaluations = 1\nruns = [{ optimizer = 'random' }]\n"
        f"evaluator = {{ function = 'model.py:f', timeout = 2, isolation = '{isolation}' }}",
    )
    with psutil.Popen([*ORCHESTRA, "run", file], cwd=rig.folder, stdout=subprocess.DEVNULL) as runner:
        await rig.pids()
        everything = [runner, *runner.children(recursive=True)]
        for process in everything:
            process.suspend()
        await asyncio.sleep(2.2)
        rig.write("go", "")
        for process in everything:
            process.resume()
    assert query(rig.folder / "campaign.db", "SELECT status FROM evaluations") == [("ok",)]


async def test_programs_start_where_posix_spawn_cannot_make_a_session(rig, monkeypatch):
    refusal = "import os\ndef _refuse(*_, **__): raise NotImplementedError\nos.posix_spawn = _refuse\n"
    with open(selectors.__file__) as original:  # The supervisor imports this module.
        rig.write("shadow/selectors.py", original.read() + refusal)
    monkeypatch.syspath_prepend(rig.folder / "shadow")
    leader = [sys.executable, "-S", "-c", "import os; print(int(os.getsid(0) == os.getpid()))"]
    assert (await rig.once(command=leader)).outputs == {"value": 1}
    rig.write("model.py", "def f(x): return x")
    assert (await rig.once(function="model.py:f")).outputs == {"value": 1.5}
    rig.write("bare", "echo 4", 0o755)
    assert (await rig.once(command="./bare")).outputs == {"value": 4}


def test_ctrl_c_while_the_libraries_load_prints_no_traceback():
    environment = os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    with subprocess.Popen(
        [*ORCHESTRA, "--help"],
        env=environment,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as command:
        next(line for line in command.stderr if "typer" in line or "click" in line)
        command.send_signal(signal.SIGINT)
        assert "Traceback" not in command.stderr.read()
    assert command.returncode == 130
