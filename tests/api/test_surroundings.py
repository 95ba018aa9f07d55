"""A function that works when it is called directly works in a campaign."""

import asyncio
import contextlib
import signal
import sqlite3
import subprocess
import sys
import threading

import numpy as np
import pytest

import orchestra
from tests.scenarios import campaign
from tests.support import evaluations

BOX = [(0, 1)]


async def answer(value):
    await asyncio.sleep(0)
    return value


@pytest.fixture
def demanding():
    """A function that needs its caller's thread and context, signals, and an event loop of its own."""
    with contextlib.closing(sqlite3.connect(":memory:")) as materials:

        def function(x, y=0):
            signal.signal(signal.SIGUSR1, signal.getsignal(signal.SIGUSR1))
            (value,) = materials.execute("SELECT 7").fetchone()
            return asyncio.run(answer(value))

        yield function


def test_in_a_script(demanding):
    assert orchestra.minimize(demanding, BOX, "random", 3).fun == 7
    with np.errstate(over="raise"):
        assert orchestra.minimize(lambda x: np.geterr()["over"] == "raise", BOX, "random", 1).fun == 1
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


async def test_in_a_running_loop(demanding):
    loop = asyncio.get_running_loop()
    assert orchestra.minimize(demanding, BOX, "random", 3).fun == 7
    assert (await orchestra.run(campaign(demanding))).best.value == 7
    assert asyncio.get_running_loop() is loop


def test_on_another_thread_and_within_another_search():
    def inner(x):
        return orchestra.minimize(lambda y: asyncio.run(answer(7)), BOX, "random", 2).fun

    results = []
    thread = threading.Thread(target=lambda: results.append(orchestra.minimize(inner, BOX, "random", 2)))
    thread.start()
    thread.join()
    assert results[0].fun == 7


@pytest.mark.parametrize(
    "function",
    [
        lambda x, y: asyncio.get_event_loop().run_until_complete(finished()),
        lambda x, y: asyncio.get_running_loop().is_running() * 7,
    ],
)
def test_the_other_ways_to_reach_a_loop_fail_no_evaluation(function, tmp_path):
    assert asyncio.run(orchestra.run(campaign(function), log=tmp_path / "a.db")).best.value == 7
    assert evaluations(tmp_path / "a.db", "status != 'ok'") == 0


def finished():
    future = asyncio.get_event_loop().create_future()
    future.set_result(7)
    return future


@pytest.mark.parametrize("swallows", [False, True])
def test_ctrl_c_ends_the_call_and_what_was_cut_short_is_no_result(swallows, tmp_path):
    calls = []

    def f(x):
        calls.append(x)
        if len(calls) == 4:
            with contextlib.suppress(*[KeyboardInterrupt] * swallows):
                signal.raise_signal(signal.SIGINT)
            return -1
        return x[0]

    with pytest.raises(KeyboardInterrupt):
        orchestra.minimize(f, BOX, "random", 9, 1, log=tmp_path / "a.db")
    assert (orchestra.load(tmp_path / "a.db").state, evaluations(tmp_path / "a.db")) == ("interrupted", 3)
    result = orchestra.minimize(f, BOX, "random", 9, 1, log=tmp_path / "a.db")
    assert (result.nfev, len(calls), result.fun >= 0) == (9, 10, True)


POOLS = """
import asyncio, concurrent.futures, dataclasses, functools, multiprocessing, signal, sys
import orchestra

SCALE = int(sys.argv[2])

@dataclasses.dataclass
class Case:
    load: float

@functools.cache
def factorial(n):
    return n * factorial(n - 1) if n else 1

def solve(case):
    return Case(case.load * SCALE * factorial(3))

def total(x):
    assert multiprocessing.get_start_method() == sys.argv[1]
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        signal.raise_signal(signal.SIGALRM)
    except KeyboardInterrupt:
        with concurrent.futures.ProcessPoolExecutor(1) as pool:
            return asyncio.run(asyncio.sleep(0, sum(c.load for c in pool.map(solve, [Case(1), Case(2)]))))

if __name__ == "__main__":
    multiprocessing.set_start_method(sys.argv[1])
    for settings in ({}, {"timeout": 60}, {"workers": 2}):
        print(orchestra.minimize(total, [(0, 1)], "random", 1, **settings).fun)
"""


@pytest.mark.parametrize("start_method", ["fork", "spawn"])
def test_a_process_pool_works_in_workers_too(start_method, tmp_path):
    (tmp_path / "pools.py").write_text(POOLS)
    command = [sys.executable, "pools.py", start_method, "2"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (result.stdout, result.stderr) == ("36.0\n" * 3, "")


def test_a_pool_that_ends_its_processes_does_not_disturb_the_runner(tmp_path):
    (tmp_path / "model.py").write_text(
        "import multiprocessing, time\n"
        "def wait(started):\n    started.set()\n    time.sleep(600)\n"
        "def f(x):\n"
        "    context = multiprocessing.get_context('fork')\n"
        "    child = context.Process(target=wait, args=[started := context.Event()])\n"
        "    child.start(), started.wait(), child.terminate(), child.join()\n"
        "    return child.exitcode\n"
    )
    (tmp_path / "a.toml").write_text(
        'parameters.x = { low = 0, high = 1 }\nbudget.evaluations = 2\nruns = [{ optimizer = "random" }]\n'
        'evaluator = { function = "model.py:f", isolation = "inline" }\n'
    )
    command = [sys.executable, "-m", "orchestra", "run", "a.toml"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (result.returncode, "Traceback" in result.stderr) == (0, False)
    assert orchestra.load(tmp_path / "a.db").best.value == -signal.SIGTERM
