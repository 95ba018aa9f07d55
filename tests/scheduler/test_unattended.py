"""Simulations that hang or diverge, a disk that fills, and telling the user."""

import asyncio
import json
import os
import time

import pytest

import orchestra
from orchestra.scheduler import disk
from tests.evaluators.conftest import rig  # noqa: F401
from tests.evaluators.rig import alive, job, sh, until
from tests.scenarios import campaign, notices, write_campaign
from tests.support import evaluations, query, wait_for
from tests.support import orchestra as command

# ruff: noqa: F811
HANGS = 'echo $$ >> "$HERE/pids"; sleep 600'


async def test_a_silent_simulation_is_ended_as_a_timeout(rig):
    evaluator = await rig.open(command=sh(f"echo meshing; {HANGS}"), silence=0.5)
    task = asyncio.create_task(evaluator.evaluate(job(1)))
    (process,) = await rig.pids()
    outcome = await task
    assert (outcome.status, outcome.stderr, alive(process)) == ("timeout", "meshing", False)
    assert outcome.seconds >= 0.5 and "wrote nothing for 0.5s" in outcome.error


@pytest.mark.parametrize("target", ["&2", "> deep/er/file"])
async def test_writing_to_any_stream_or_file_breaks_the_silence(rig, target):
    script = f"mkdir -p deep/er; for i in $(seq 25); do echo $i >{target}; sleep 0.1; done; echo 1"
    assert (await rig.once(command=sh(script), silence=1.5)).status == "ok"


@pytest.mark.parametrize(("target", "name"), [("", "stdout"), (">&2", "stderr"), ("> log", "log")])
async def test_fail_on_ends_a_simulation_that_still_runs_and_it_is_retried(rig, target, name):
    outcome = await rig.once(
        command=sh(f"(seq 300000; echo step 9 diverged) {target}; {HANGS}"),
        outputs={"y": {"regex": r"y = (\S+)", "file": "log"}},
        fail_on="diverged",
        retries=1,
    )
    assert (outcome.status, outcome.error) == (
        "failed",
        f"fail_on matched {name}, while it ran: step 9 diverged",
    )
    assert len(rig.lines("pids")) == 2


async def test_what_only_looks_like_a_match_so_far_ends_nothing(rig):
    rig.write("log", "error 1\n")
    outcome = await rig.once(
        command=sh("echo begun; printf 'error 1'; sleep 0.6; echo 0; echo converged; echo 'y = 2' > log"),
        files=["log"],
        outputs={"y": {"regex": r"y = (\S+)", "file": "log"}},
        fail_on=[r"error 1$", r"(?s)\Abegun(?!.*converged)"],
    )
    assert (outcome.error, outcome.outputs) == (None, {"y": 2})


async def test_an_adopted_simulation_is_watched_too(rig):
    first = await rig.open(command=sh(HANGS))
    task = asyncio.create_task(first.evaluate(job(1)))
    (process,) = await rig.pids()
    first.abandon()
    task.cancel()
    await first.close()
    outcome = await (await rig.open(command=sh(HANGS), silence=0.3)).recover(job(1))
    assert (outcome.status, alive(process), len(rig.lines("pids"))) == ("timeout", False, 1)


def with_notify(folder, notify, **settings):
    file = write_campaign(folder, **settings)
    file.write_text(f"notify = {json.dumps(notify)}\n{file.read_text()}")
    return file


def told(folder):
    return [json.loads(path.read_text()) for path in sorted(folder.glob("told-*"))]


RECORD = "cat > new; mv new told-$(ls | grep -c told-) # secret"


def test_notify_gets_the_status_once_at_the_end_and_is_not_logged(tmp_path):
    file = with_notify(tmp_path, RECORD, evaluations=3)
    assert [command("run", file).returncode for _ in range(2)] == [0, 0]
    (status,) = told(tmp_path)
    assert (status["state"], status["evaluations"]) == ("finished", 3)
    assert b"secret" not in file.with_suffix(".db").read_bytes()


def test_notify_hears_of_a_failure_and_its_own_is_a_note(tmp_path):
    file = with_notify(tmp_path, ["sh", "-c", "cat > told-0; echo no mail; exit 4"], evaluations=2)
    (tmp_path / "simulator").write_text("#!/bin/sh\nexit 1\n")
    done = command("run", file)
    assert (done.returncode, told(tmp_path)[0]["state"]) == (1, "failed")
    assert "`notify` exited with status 4: no mail" in done.stderr


def test_notify_hears_once_of_an_outage(tmp_path, start_orchestra):
    file = with_notify(tmp_path, RECORD, evaluations=1000, workers=1)
    simulator = tmp_path / "simulator"
    simulator.write_text(simulator.read_text().replace("\n", '\n[ ! -e "$3/down" ] || exit 1\n', 1))
    runner = start_orchestra("run", file)
    wait_for(lambda: evaluations(file.with_suffix(".db"), "status = 'ok'"))
    (tmp_path / "down").touch()
    wait_for(lambda: told(tmp_path))
    wait_for(
        lambda: query(file.with_suffix(".db"), "SELECT count(*) > 1 FROM simulations WHERE repeats") == [(1,)]
    )
    runner.terminate()
    runner.wait(60)
    waiting, ended = told(tmp_path)
    assert waiting["reason"].startswith("waiting for the end of an outage") and waiting["remaining"] is None
    assert ended["state"] == "interrupted"


async def test_launches_are_held_while_the_next_directory_would_not_fit(tmp_path, monkeypatch):
    file, log, free = (
        write_campaign(tmp_path, evaluations=4, workers=1),
        tmp_path / "a.db",
        [disk.RESERVE + 1e6],
    )
    with (tmp_path / "simulator").open("a") as simulator:
        simulator.write("head -c 3000000 /dev/urandom > field\n")
    volume = os.statvfs(tmp_path)
    monkeypatch.setattr(
        os, "statvfs", lambda _: os.statvfs_result((1, 1, 10**12, 0, int(free[0]), *volume[5:]))
    )
    task = asyncio.create_task(orchestra.run(orchestra.Campaign.from_file(file), log=log))
    await until(
        lambda: evaluations(log) and query(log, "SELECT reason FROM status") == [("waiting for disk space",)]
    )
    held, began = evaluations(log), time.monotonic()
    await until(lambda: time.monotonic() > began + 0.3)
    assert evaluations(log) == held < 3
    free[0] += 1e7
    assert len(await task) == 4
    (notice,) = notices(log)
    assert "the disk is nearly full" in notice and ("needs 203 MB" in notice or "needs 206 MB" in notice)


@pytest.mark.parametrize("offset", [0, 1e6])
async def test_the_summary_says_when_the_last_real_gain_came(tmp_path, offset):
    values = iter([9, 7, 8, 5, 2, 3, 1.9999, 1.9995, 4, 5])
    attempt = campaign(lambda x, y: offset + next(values), 10)
    await orchestra.run(attempt, log=tmp_path / "a.db")
    assert "Last real gain: after 5 evaluations; the 5 since" in command("status", tmp_path / "a.db").stdout
    assert json.loads(command("status", tmp_path / "a.db", "--json").stdout)["last_gain"]["since"] == 5


@pytest.mark.parametrize(
    ("table", "said"),
    [
        ({"walltime": "1:30"}, "ambiguous duration"),
        ({"walltime": 30}, "Slurm counts minutes"),
        ({"memory": 8}, "with its unit"),
        ({"queue": "a\n#SBATCH --hold"}, "one line"),
        ({"options": ["--job-name=mine"]}, "must set --job-name itself"),
        ({"options": "--qos=long solver.sh"}, "is not an option"),
        ({"setup": "export N={{ x }}"}, "cannot hold a placeholder"),
        ({"system": "pbs"}, "slurm"),
        ({"partition": "a"}, "unknown key"),
    ],
)
def test_a_faulty_batch_table_is_refused(rig, table, said):
    with pytest.raises(orchestra.InputError, match=f"evaluator.batch.{next(iter(table))}: .*{said}"):
        rig.campaign(command="true", batch={"system": "slurm"} | table)
