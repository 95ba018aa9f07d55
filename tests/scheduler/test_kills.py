"""Real runners, real signals, and the simulator's own trace as the witness."""

import os
import random
import signal
import time

import psutil
import pytest

from tests.scenarios import notices, paths, trace, write_campaign
from tests.support import evaluations, orchestra, query, wait_for


def alive(folder):
    """The simulations of this folder's campaign that still run."""
    processes = psutil.process_iter(["cmdline", "status"])
    pids = {pid for pid, _ in trace(folder, "start")}
    return [p for p in processes if p.pid in pids and str(folder) in (p.info["cmdline"] or ())]


@pytest.fixture
def held(tmp_path, start_orchestra):
    """A runner whose two simulations wait until the file `hold` is removed."""
    file = write_campaign(tmp_path, evaluations=6)
    (tmp_path / "hold").touch()
    runner = start_orchestra("run", file)
    wait_for(lambda: len(trace(tmp_path, "start")) == 2)
    yield runner, file, file.with_suffix(".db")
    (tmp_path / "hold").unlink(missing_ok=True)


@pytest.mark.parametrize(("workers", "runs"), [(1, ["rash", "auto"]), (4, ["rash", "random", "clpso"])])
@pytest.mark.slow
def test_after_kills_at_random_moments_each_run_makes_the_same_evaluations_once(
    tmp_path, start_orchestra, workers, runs
):
    whole, killed = (
        write_campaign(tmp_path / name, evaluations=30 + 15 * workers, workers=workers, runs=runs)
        for name in ("whole", "killed")
    )
    assert orchestra("run", whole).returncode == 0
    moments, log = random.Random(workers), killed.with_suffix(".db")
    for _ in range(5):
        goal = evaluations(log) + moments.randrange(1, 6)
        runner = start_orchestra("run", killed)
        wait_for(lambda goal=goal, runner=runner: evaluations(log) >= goal or runner.poll() is not None)
        time.sleep(moments.random() / 50)
        if runner.poll() is None:
            os.killpg(runner.pid, signal.SIGKILL)
        runner.wait()
    assert orchestra("run", killed).returncode == 0
    assert paths(log) == paths(whole.with_suffix(".db"))
    assert notices(log) == []
    ended = [point for _, point in trace(killed.parent, "end")]
    assert len(ended) == len(set(ended)) == evaluations(log) == 30 + 15 * workers


@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGHUP])
@pytest.mark.parametrize("meanwhile", ["still running", "finished"])
def test_simulations_outlive_the_runner_and_are_never_run_twice(
    held, tmp_path, start_orchestra, blow, meanwhile
):
    runner, file, log = held
    os.killpg(runner.pid, blow)
    runner.wait()
    assert len(alive(tmp_path)) == 2
    assert "interrupted" in orchestra("status", log).stdout
    if meanwhile == "finished":
        (tmp_path / "hold").unlink()
        wait_for(lambda: not alive(tmp_path))
    second = start_orchestra("run", file)
    wait_for(
        lambda: query(log, "SELECT count(*) FROM starts, status WHERE reason IS NOT 'starting'") == [(2,)]
    )
    (tmp_path / "hold").unlink(missing_ok=True)
    assert second.wait(60) == 0
    assert len(trace(tmp_path, "start")) == evaluations(log, "status = 'ok'") == evaluations(log) == 6


def test_the_first_ctrl_c_lets_simulations_finish_and_launches_no_more(held, tmp_path):
    runner, _, log = held
    os.killpg(runner.pid, signal.SIGINT)
    wait_for(lambda: "waiting for" in str(query(log, "SELECT reason FROM status")))
    (tmp_path / "hold").unlink()
    assert runner.wait(60) == 130
    assert evaluations(log, "status = 'ok'") == len(trace(tmp_path, "start")) == 2
    assert "orchestra run" in runner.stdout.read()


@pytest.mark.parametrize("way", ["two Ctrl-C", "SIGTERM"])
def test_a_hurried_exit_leaves_no_process_and_resumes_charging_once(held, tmp_path, way):
    runner, file, log = held
    family = psutil.Process(runner.pid).children(recursive=True) + alive(tmp_path)
    if way == "two Ctrl-C":
        runner.send_signal(signal.SIGINT)
        wait_for(lambda: "waiting for" in str(query(log, "SELECT reason FROM status")))
    runner.send_signal(signal.SIGTERM if way == "SIGTERM" else signal.SIGINT)
    assert runner.wait(60) == 130
    assert [p for p in family if p.is_running() and p.status() != psutil.STATUS_ZOMBIE] == []
    assert "Traceback" not in runner.stdout.read()
    (tmp_path / "hold").unlink()
    assert orchestra("run", file).returncode == 0
    assert evaluations(log, "status = 'ok'") == evaluations(log) == len(trace(tmp_path, "end")) == 6


def test_a_second_runner_is_refused_at_once_and_the_first_is_named(held):
    runner, file, _ = held
    second = orchestra("run", file)
    assert second.returncode == 2
    assert f"already in use by process {runner.pid}" in second.stderr
    assert runner.poll() is None


MODEL = """\
import pathlib, time
def f(x):
    with pathlib.Path(__file__).with_name("calls").open("a") as calls:
        print(x, file=calls)
    time.sleep({seconds})
    return x
"""


def inline_campaign(folder, seconds):
    (folder / "model.py").write_text(MODEL.format(seconds=seconds))
    evaluator = 'evaluator = { function = "model.py:f", isolation = "inline" }'
    (folder / "c.toml").write_text(
        f"parameters.x = {{ low = 0, high = 1 }}\n{evaluator}\nruns = [{{ optimizer = 'random' }}]"
    )
    return folder / "c.toml"


def calls(folder):
    return len((folder / "calls").read_text().split()) if (folder / "calls").exists() else 0


@pytest.mark.parametrize(("seconds", "most_lost"), [(0.012, 1), (0.004, 26)])
def test_a_kill_loses_no_slow_result_and_a_tenth_of_a_second_of_cheap_ones(
    tmp_path, start_orchestra, seconds, most_lost
):
    runner = start_orchestra("run", inline_campaign(tmp_path, seconds))
    wait_for(lambda: calls(tmp_path) > 60)
    runner.kill()
    runner.wait()
    assert 0 <= calls(tmp_path) - evaluations(tmp_path / "c.db") <= most_lost


def test_sigterm_breaks_into_a_long_inline_call(tmp_path, start_orchestra):
    runner = start_orchestra("run", inline_campaign(tmp_path, 600))
    wait_for(lambda: calls(tmp_path))
    runner.terminate()
    assert runner.wait(60) == 130
    assert query(tmp_path / "c.db", "SELECT state FROM status") == [("interrupted",)]
