"""Simulations as jobs of a real Slurm."""

import asyncio
import json
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import orchestra
from orchestra.evaluators.base import Job
from tests.dashboard.driving import watching
from tests.evaluators.rig import GATE, alive, cancel, job, sh, until
from tests.support import evaluations, needs, query, wait_for
from tests.support import orchestra as command
from tests.test_docs import ROOT, blocks

pytestmark = [pytest.mark.slow, needs("sbatch"), pytest.mark.usefixtures("slurm")]
SLURM = {"system": "slurm"}
COUNTED = 'echo $$ >> "$HERE/pids"'


def write_campaign(rig, script, rest="", batch="", evaluations=4):
    text = f"""seed = 1\nworkers = 2\nparameters.x = {{ low = 0, high = 1 }}\n{rest}
        runs = [{{ optimizer = "random" }}]\nbudget.evaluations = {evaluations}
        evaluator.command = {json.dumps(sh(script))}\nevaluator.batch = {{ system = "slurm"{batch} }}"""
    return rig.write("campaign.toml", text)


async def test_templates_steps_and_outputs_work_as_they_do_here(rig, slurm):
    rig.write("case/deck", "x = {{ x }}\n")
    rig.write(
        "modules/solver", '#!/bin/sh\ncat > out; echo "n = $OMP_NUM_THREADS $SLURM_NTASKS $LOAD"\n', 0o755
    )
    outcome = await rig.once(
        steps=["solver", ["srun", "sh", "-c", "echo rank $SLURM_PROCID"]],
        templates=["case/deck"],
        stdin="case/deck",
        cwd="case",
        env={"LOAD": "{{ 2 * x }}"},
        outputs={
            "y": {"regex": r"x = (\S+)", "file": "case/out"},
            "load": {"regex": r"n = 3 2 (\S+)"},
            "ranks": {"regex": r"rank (\d)", "pick": "sum", "count": 2},
        },
        batch=SLURM
        | {"tasks": 2, "cpus_per_task": 3, "walltime": "5m", "memory": "1.5G", "options": "--comment 'a b'"}
        | {"setup": 'PATH="$ORCHESTRA_CAMPAIGN_DIR/modules:$PATH"'},
    )
    assert (outcome.error, outcome.outputs, outcome.host) == (
        None,
        {"y": 1.5, "load": 3, "ranks": 1},
        slurm.host,
    )
    assert "5:00 1.50G a b" in slurm.ask("squeue", "-h", "-t", "all", "-o", "%l %m %k")


@needs("mpirun")
async def test_mpirun_takes_its_tasks_from_the_job(rig):
    allowed = {
        "OMPI_ALLOW_RUN_AS_ROOT": 1,
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": 1,
        "OMPI_MCA_oob_tcp_if_include": "lo",
    }
    words = ["mpirun", "--bind-to", "none", "sh", "-c", "echo $OMPI_COMM_WORLD_SIZE"]
    outcome = await rig.once(command=words, env=allowed, batch=SLURM | {"tasks": 3})
    assert (outcome.stderr, outcome.outputs) == (None, {"value": 3})


async def test_values_stay_text(rig):
    text = "$(touch hit) `touch hit`; 'a\" \\ %j\n#SBATCH --hold\n{x}"
    outcome = await rig.once(
        command=["sh", "-c", 'printf %s "$1$KIND" > "$2/got"; echo 1', "sh", "{{ k }}", "{{ campaign_dir }}"],
        env={"KIND": "{{ k }}"},
        parameters={"k": {"choices": [text, "b"]}},
        at={"k": text},
        batch=SLURM,
    )
    assert (outcome.status, (rig.folder / "got").read_text()) == ("ok", 2 * text)
    assert not list(rig.folder.rglob("hit"))


@pytest.mark.parametrize(
    ("ending", "error"), [("exit 3", "exited with status 3"), ("kill -SEGV $$", "SIGSEGV")]
)
async def test_a_failure_is_retried_and_recorded(rig, ending, error):
    outcome = await rig.once(
        command=sh(f"{COUNTED}; echo 1; echo no mesh >&2; {ending}"), retries=1, batch=SLURM
    )
    assert (outcome.status, outcome.stderr, len(rig.lines("pids"))) == ("failed", "no mesh", 2)
    assert error in outcome.error


@pytest.mark.parametrize("limit", ["timeout", "silence"])
async def test_time_counts_from_the_start_of_the_job(rig, slurm, limit):
    script = f'{COUNTED}; [ "$X" = 1 ] || sleep 600; echo 1'
    evaluator = await rig.open(command=sh(script), batch=SLURM | {"options": "--begin=now+4"}, **{limit: 2})
    began = time.monotonic()
    quick, slow = await asyncio.gather(evaluator.evaluate(job(1, 1)), evaluator.evaluate(job(2)))
    assert (quick.status, slow.status) == ("ok", "timeout")
    assert quick.seconds < 2 <= slow.seconds < time.monotonic() - began - 2
    assert not slurm.jobs()
    assert not any(map(pid_lives, rig.lines("pids")))


def pid_lives(pid):
    return subprocess.run(["ps", "-o", "stat=", "-p", pid], capture_output=True).stdout[:1] not in (b"", b"Z")


async def test_cancelling_ends_running_and_queued_jobs(rig, slurm):
    evaluator = await rig.open(command=sh(f"{COUNTED}; sleep 600"), batch=SLURM | {"cpus_per_task": 16})
    tasks = [asyncio.create_task(evaluator.evaluate(job(number))) for number in (1, 2)]
    (process,) = await rig.pids()
    await until(lambda: evaluator.placement(2).job)
    await asyncio.gather(*map(cancel, tasks))
    assert not slurm.jobs() and not alive(process) and len(rig.lines("pids")) == 1


FLATTERING = f'{COUNTED}; trap "echo 7; exit 0" TERM; until [ -e "$HERE/go" ]; do sleep 0.05; done; echo 1'


@pytest.mark.parametrize("event", ["preemption", "node failure", "scancel"])
async def test_a_job_that_is_taken_away_is_run_again_whatever_it_printed(rig, slurm, event):
    evaluator = await rig.open(command=sh(FLATTERING), batch=SLURM)
    task = asyncio.create_task(evaluator.evaluate(job(1)))
    await rig.pids()
    if event == "preemption":
        slurm.ask("sbatch", "-p", "urgent", "-c", 16, "--wrap", "true")
    elif event == "scancel":
        slurm.ask("scancel", *slurm.jobs())
    else:
        slurm.ask("scontrol", "update", f"node={slurm.host}", "state=down", "reason=test")
        slurm.ask("scontrol", "update", f"node={slurm.host}", "state=resume")
    await until(lambda: len(rig.lines("pids")) == 2, 180)
    rig.write("go", "")
    assert (await task).outputs == {"value": 1}


@pytest.mark.parametrize("remembered", [True, False])
async def test_a_job_that_hits_its_walltime_is_a_timeout_whatever_it_printed(rig, slurm, wrap, remembered):
    if not remembered:
        wrap("squeue", '"$REAL" "$@" | grep -v TIMEOUT; exit 0')
    evaluator = await rig.open(command=sh(FLATTERING), batch=SLURM | {"walltime": "1m"})
    task = asyncio.create_task(evaluator.evaluate(job(1)))
    await rig.pids()
    slurm.ask("scontrol", "update", f"job={slurm.jobs()[0]}", "EndTime=now+1")
    assert (await task)[:2] == ("timeout", {})
    assert (task.result().error, len(rig.lines("pids"))) == ("the job reached its walltime", 1)


async def test_a_controller_that_is_down_is_waited_for(rig, slurm):
    evaluator, notes = await rig.open(command=sh(f"{COUNTED}; {GATE}; echo $X"), batch=SLURM), []
    evaluator.notify = notes.append
    first = asyncio.create_task(evaluator.evaluate(job(1, 1)))
    await rig.pids()
    slurm.stop("slurmctld")
    try:
        second = asyncio.create_task(evaluator.evaluate(job(2, 2)))
        rig.write("go", "")
        await until(lambda: evaluator.trouble)
    finally:
        slurm.start("slurmctld", "-D")
    assert [each.outputs["value"] for each in await asyncio.gather(first, second)] == [1, 2]
    assert len(rig.lines("pids")) == 2 and "does not answer" in notes[0] and "answers again" in notes[-1]


@pytest.mark.parametrize(
    "first",
    [
        'echo "sbatch: error: QOSMaxSubmitJobPerUserLimit" >&2',
        '"$REAL" "$@"; echo "sbatch: error: Socket timed out on send/recv operation" >&2',
        '(sleep 1; "$REAL" "$@") > /dev/null 2>&1 & echo "sbatch: error: Socket timed out" >&2',
    ],
    ids=["submit limit", "lost answer", "late submission"],
)
async def test_a_submission_that_fails_for_now_gives_one_simulation(rig, slurm, wrap, first):
    wrap("sbatch", f'mkdir "{rig.folder}/once" 2> /dev/null || exec "$REAL" "$@"\n{first}\nexit 1')
    outcome = await rig.once(command=sh(f"{COUNTED}; sleep 3; echo 1"), batch=SLURM)
    assert (outcome.status, len(rig.lines("pids"))) == ("ok", 1)


async def test_one_poll_covers_all_jobs(rig, wrap):
    wrap("squeue", f'echo >> "{rig.folder}/polls"; exec "$REAL" "$@"')
    evaluator, began = await rig.open(command=sh("sleep 1; echo $X"), batch=SLURM), time.monotonic()
    outcomes = await asyncio.gather(*(evaluator.evaluate(job(n, n)) for n in range(1, 13)))
    assert [each.outputs["value"] for each in outcomes] == list(range(1, 13))
    assert len(rig.lines("polls")) <= 1 + (time.monotonic() - began) / 0.3


async def test_a_result_that_arrives_late_is_waited_for(rig, slurm, wrap):
    wrap("squeue", f'until [ -e "{rig.folder}/go" ]; do sleep 0.05; done; exec "$REAL" "$@"')
    outputs = {"y": {"regex": r"(\S+)", "file": "out"}}
    evaluator = await rig.open(command=sh("echo 123456 > out"), outputs=outputs, batch=SLURM)
    task = asyncio.create_task(evaluator.evaluate(Job(1, {"x": 1})))
    (record,) = await until(lambda: list(rig.work.glob("1/.orchestra-job/*.ended")))
    hidden = record.rename(rig.folder / "hidden")
    (rig.work / "1" / "out").write_text("123")
    rig.write("go", "")
    for arrive in (lambda: hidden.rename(record), lambda: (rig.work / "1" / "out").write_text("123456\n")):
        assert not (await asyncio.wait([task], timeout=2))[0]
        arrive()
    assert (await task).outputs == {"y": 123456}


@pytest.mark.parametrize(
    ("batch", "status", "said"),
    [
        (
            ', queue = "nowhere"',
            2,
            "evaluator.batch: the queue rejects the job: sbatch: error: invalid partition",
        ),
        (', setup = "echo no such module; false"', 1, "`setup` failed with status 1\n  | no such module"),
        (', setup = "sh() { :; }; type() { false; }"', 1, "the node has no such program"),
    ],
    ids=["rejected", "setup", "program"],
)
def test_a_fault_of_the_table_is_shown_and_costs_nothing(rig, slurm, batch, status, said):
    done = command("run", file := write_campaign(rig, "echo $X", batch=batch))
    assert (done.returncode, said in done.stderr, slurm.jobs()) == (status, True, []), done.stderr
    assert command("run", write_campaign(rig, "echo $X")).returncode == 0
    assert query(file.with_suffix(".db"), "SELECT status, count(*) FROM evaluations GROUP BY 1") == [
        ("ok", 4)
    ]


def test_jobs_outlive_the_runner_and_conditions_and_check_work(rig, slurm, start_orchestra):
    rest = 'conditions = { a = { t = 1 }, b = { t = 2 } }\nobjective.minimize = "max(value)"'
    file = write_campaign(rig, f"{COUNTED}; {GATE}; echo $X", rest, evaluations=2)
    runner = start_orchestra("run", file)
    wait_for(lambda: len(rig.lines("pids")) == 2)
    runner.kill()
    runner.wait()
    rig.write("go", "")
    assert command("run", file).returncode == 0
    assert (len(rig.lines("pids")), evaluations(file.with_suffix(".db"), "status = 'ok'")) == (4, 2)
    assert json.loads(command("check", file, "--json").stdout)["host"] == slurm.host


async def test_the_dashboard_shows_the_jobs_and_ctrl_c_cancels_queued_then_running_ones(
    rig, slurm, start_orchestra
):
    file = write_campaign(rig, "echo residual 0.5; sleep 600", batch=", cpus_per_task = 16")
    runner, log = start_orchestra("run", file), file.with_suffix(".db")
    await until(lambda: evaluations(log, "host LIKE '%job%'") == 2)
    (running,), (queued,) = await until(lambda: slurm.jobs("R")), slurm.jobs("PD")
    async with watching(log) as user:
        await user.presses("3", f"{slurm.host}, job {running}", f"queued, job {queued}", "residual 0.5")
    runner.send_signal(signal.SIGINT)
    await until(lambda: slurm.jobs() == [running])
    runner.send_signal(signal.SIGINT)
    assert (runner.wait(60), slurm.jobs()) == (130, [])


def test_while_all_jobs_are_queued_no_time_counts_and_none_is_promised(rig, slurm, start_orchestra):
    file = write_campaign(
        rig, "echo 1", 'budget.evaluator_time = "5s"\nbudget.time = "1h"', ', queue = "closed"'
    )
    runner, log = start_orchestra("run", file), file.with_suffix(".db")
    wait_for(lambda: evaluations(log, "host LIKE 'queued, job%'") == 2)
    wait_for(lambda: query(log, "SELECT elapsed > 6 FROM status") == [(1,)])
    status = json.loads(command("status", log, "--json").stdout)
    assert (status["reason"], status["remaining"]) == ("waiting in the queue with 2 jobs", None)
    assert command("stop", log).returncode == runner.wait(60) == 0
    assert (slurm.jobs(), orchestra.load(log).state) == ([], "stopped")


def killed_with_two_jobs(slurm, start_orchestra, file, states):
    runner = start_orchestra("run", file)
    wait_for(lambda: len(slurm.jobs(states)) == 2)
    runner.kill()
    runner.wait()
    return slurm.jobs()


def test_jobs_are_collected_after_the_table_is_removed(rig, slurm, start_orchestra):
    file = write_campaign(rig, f"{COUNTED}; {GATE}; echo $X")
    killed_with_two_jobs(slurm, start_orchestra, file, "R")
    assert "may still be" in command("stop", file, "--now").stdout
    file.write_text(file.read_text().partition("evaluator.batch")[0])
    runner, log = start_orchestra("run", file), file.with_suffix(".db")
    wait_for(lambda: query(log, "SELECT count(*) FROM starts") == [(2,)])
    rig.write("go", "")
    assert (runner.wait(60), len(rig.lines("pids"))) == (0, 4)
    assert query(log, "SELECT host FROM evaluations ORDER BY id") == [(slurm.host,)] * 2 + [(None,)] * 2


def test_a_new_log_cancels_the_jobs_of_a_deleted_one_but_a_copy_leaves_them(rig, slurm, start_orchestra):
    file = write_campaign(rig, "sleep 600")
    killed_with_two_jobs(slurm, start_orchestra, file, "R")
    for path in filter(Path.is_file, rig.folder.glob("campaign.db*")):
        path.unlink()
    write_campaign(rig, "echo $X")
    copy = shutil.copytree(rig.folder, rig.folder.with_name("copy"))
    assert (command("run", copy / file.name).returncode, len(slurm.jobs("R"))) == (0, 2)
    assert command("run", file).returncode == 0
    wait_for(lambda: not slurm.jobs())


async def test_a_later_step_does_not_write_into_a_directory_that_has_taken_its_place(rig, slurm):
    evaluator = await rig.open(steps=[sh(f"{COUNTED}; {GATE}"), "echo 20"], batch=SLURM)
    task = asyncio.create_task(evaluator.evaluate(job(1)))
    await rig.pids()
    evaluator.abandon()
    await cancel(task)
    rig.work.rename(rig.folder / "old")
    output = rig.write("campaign.db.work/1/stdout.orchestra", "")
    (records := output.with_name(".orchestra-job")).mkdir()
    rig.write("go", "")
    await until(lambda: not slurm.jobs())
    assert (output.read_text(), list(records.iterdir())) == ("", [])


def test_queued_jobs_that_an_edit_excludes_are_cancelled(rig, slurm, start_orchestra):
    file = write_campaign(rig, "echo $X", batch=', queue = "closed"')
    killed_with_two_jobs(slurm, start_orchestra, file, "PD")
    text = file.read_text().replace("low = 0, high = 1", "low = 2, high = 3").replace("closed", "compute")
    file.write_text(text)
    assert (command("run", file).returncode, slurm.jobs()) == (0, [])


def test_queued_jobs_are_cancelled_when_the_time_is_up(rig, slurm):
    done = command("run", write_campaign(rig, "echo 1", "budget.time = 3", ', queue = "closed"'))
    assert (done.returncode, "the time of 3s is up" in done.stdout, slurm.jobs()) == (0, True, [])


def test_a_script_that_is_edited_while_its_job_is_queued_gives_a_version_of_its_own(
    rig, slurm, start_orchestra
):
    script = rig.write("solver", "#!/bin/sh\necho 1\n", 0o755)
    file = write_campaign(rig, "", batch=', options = "--hold"', evaluations=2)
    file.write_text(re.sub(r"command = .*", 'command = "./solver"', file.read_text()))
    runner = start_orchestra("run", file)
    wait_for(lambda: len(slurm.jobs()) == 2)
    script.write_text("#!/bin/sh\necho 100\n")
    slurm.ask("scontrol", "release", ",".join(slurm.jobs()))
    assert runner.wait(60) == 0
    assert query(file.with_suffix(".db"), "SELECT count(*) FROM simulations WHERE model > 1") == [(2,)]


@pytest.mark.parametrize("name", ["50%span %j", "back\\slash %j"])
async def test_a_folders_name_is_no_pattern(rig, name):
    rig.work = rig.folder / name
    assert (await rig.once(command="echo 1", batch=SLURM)).outputs == {"value": 1}


def test_kills_lose_repeat_and_leave_nothing():
    done = subprocess.run(
        [sys.executable, "-m", "experiments.batch", "--quick"], cwd=ROOT, capture_output=True
    )
    assert done.returncode == 0, done.stderr
    assert re.search(rb"\| 6 \| \d \| \d+ \| 0 \| 0 \| 0 \| 0 \|", done.stdout)


def test_the_dask_jobqueue_script_serves_a_campaign_and_replaces_a_job_that_ends(rig, slurm, start_orchestra):
    (script,) = blocks("clusters", "python")
    small = {
        "cores=32": "cores=2",
        '"120GB"': '"2GB"',
        '"module load calculix"': '"true"',
        "jobs=8": "jobs=1",
        '"tls://"': '"tcp://"',
        "security=Security()": 'interface="lo", scheduler_options={"dashboard_address": "127.0.0.1:0"}',
    }
    for old, new in small.items():
        assert old in script
        script = script.replace(old, new)
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, text=True) as pool:
        try:
            file = write_campaign(rig, f'echo $$ >> "{rig.folder}/pids"; sleep 2; echo $X')
            address = pool.stdout.readline().strip()
            file.write_text(file.read_text().replace('batch = { system = "slurm" }', f'dask = "{address}"'))
            runner = start_orchestra("run", file)
            wait_for(lambda: rig.lines("pids"), 120)
            slurm.ask("scancel", *(first := slurm.jobs()))
            assert runner.wait(240) == 0
            assert evaluations(file.with_suffix(".db"), "status = 'ok'") == 4
            assert slurm.jobs() not in (first, [])
        finally:
            pool.terminate()
