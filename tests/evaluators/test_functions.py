import asyncio
import errno
import importlib.util
import math
import os
import subprocess
import sys
import threading
import time

import numpy as np
import psutil
import pytest

from orchestra.errors import InputError, OrchestraError
from tests.evaluators.rig import alive, job, until

ISOLATIONS = ["inline", "thread", "process"]


@pytest.mark.parametrize("isolation", ISOLATIONS)
async def test_what_a_function_returns_or_raises_becomes_an_outcome(rig, isolation):
    cases = [
        (lambda: 2, {"value": 2.0}),
        (lambda: np.array([2.5], np.float32), {"value": 2.5}),
        (lambda: {"value": np.int64(3), "v": np.ones(2), "s": "a"}, {"value": 3, "v": [1, 1], "s": "a"}),
        (lambda: math.nan, "value is nan"),
        (lambda: {"value": 1, "v": [math.inf]}, {"value": 1, "v": [None]}),
        (lambda: None, "returned None"),
        (lambda: [1, 2], "returned [1, 2]"),
        (lambda: 1j, "returned 1j"),
        (lambda: 1 / 0, "ZeroDivisionError: division by zero ("),
        (lambda: sys.exit(3), "SystemExit: 3"),
    ]
    evaluator = await rig.open(function=lambda x: cases[x][0](), isolation=isolation)
    for number, (_, expected) in enumerate(cases):
        outcome = await evaluator.evaluate(job(number, number))
        if isinstance(expected, dict):
            assert (outcome.status, outcome.outputs) == ("ok", expected)
        else:
            assert outcome.status == "failed" and expected in outcome.error
    assert outcome.stderr.startswith("Traceback") and "orchestra/evaluators" not in outcome.stderr


@pytest.mark.parametrize("isolation", ISOLATIONS)
async def test_a_function_is_retried_and_its_outputs_feed_expressions(rig, isolation):
    tries = []

    def flaky(x):
        tries.append(x)
        return {"n": len(tries) if len(tries) > 2 else math.nan}

    outcome = await rig.once(function=flaky, isolation=isolation, retries=2, outputs={"y": "n * x"})
    assert outcome.outputs == {"n": 3, "y": 4.5}


@pytest.mark.parametrize("isolation", ISOLATIONS)
async def test_an_item_that_the_goal_needs_is_retried(rig, isolation):
    values = iter([math.nan, None, 4])
    outcome = await rig.once(function=lambda x: {"value": next(values)}, isolation=isolation, retries=2)
    assert (outcome.status, outcome.outputs) == ("ok", {"value": 4})


@pytest.mark.parametrize("isolation", ISOLATIONS)
async def test_a_wrong_form_is_refused_until_the_function_has_worked(rig, isolation):
    evaluator = await rig.open(function=lambda x: [x] * x, isolation=isolation)
    with pytest.raises(InputError, match=r"evaluator.function: .* \[2, 2\], which has 2 values"):
        await evaluator.evaluate(job(1, 2))
    assert [(await evaluator.evaluate(job(n + 1, n))).status for n in (1, 2)] == ["ok", "failed"]


async def test_an_unused_item_that_is_too_large_for_a_worker_is_left_out(rig):
    outcome = await rig.once(function=lambda x: {"value": x, "field": "a" * 17_000_000, "note": "b"})
    assert outcome.outputs == {
        "value": 1.5,
        "field": "not stored: 17,000,002 bytes are too many",
        "note": "b",
    }


@pytest.mark.parametrize("isolation", ISOLATIONS)
async def test_a_full_disk_is_not_the_functions_failure(rig, isolation):
    def write(x):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with pytest.raises(OrchestraError, match="disk is full"):
        await rig.once(function=write, isolation=isolation)


async def test_an_async_function_is_awaited_and_timed_out(rig):
    rig.write("waits.py", "import asyncio\nasync def f(x):\n    await asyncio.sleep(x)\n    return x")
    evaluator = await rig.open(function="waits.py:f", timeout=0.2)
    slow, quick = await asyncio.gather(evaluator.evaluate(job(1, 600)), evaluator.evaluate(job(2, 0)))
    assert (slow.status, quick.outputs) == ("timeout", {"value": 0})


async def test_a_thread_that_hangs_times_out_and_holds_up_nothing(rig):
    release = threading.Event()
    evaluator = await rig.open(function=lambda x: x or release.wait(), isolation="thread", timeout=0.3)
    assert (await evaluator.evaluate(job(1, 0))).status == "timeout"
    assert (await evaluator.evaluate(job(2, 2))).outputs == {"value": 2}
    release.set()


async def test_a_worker_that_dies_or_hangs_fails_one_evaluation_and_is_replaced(rig):
    def fragile(x):
        print("working on", x)
        if x == 1:
            os.kill(os.getpid(), 9)
        if x == 2:
            time.sleep(600)
        return os.getpid()

    evaluator = await rig.open(function=fragile, timeout=1)
    outcomes = [await evaluator.evaluate(job(n, x)) for n, x in enumerate([0, 0, 1, 0, 2, 0])]
    assert [outcome.status for outcome in outcomes] == ["ok", "ok", "failed", "ok", "timeout", "ok"]
    assert "SIGKILL" in outcomes[2].error and outcomes[4].stderr == "working on 2"
    pids = [int(outcome.outputs["value"]) for outcome in outcomes if outcome.outputs]
    assert pids[0] == pids[1] and len(set(pids)) == 3

    psutil.Process(pids[-1]).kill()
    await until(lambda: not psutil.pid_exists(pids[-1]))
    outcome = await evaluator.evaluate(job(9, 0))
    assert outcome.status == "ok", "an idle worker's death costs no evaluation"
    worker = psutil.Process(int(outcome.outputs["value"]))
    await evaluator.close()
    assert not alive(worker)


async def test_a_module_is_imported_only_in_workers_and_not_on_the_timeouts_clock(rig, monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    rig.write("sibling.py", "import os, time\ntime.sleep(0.6)\nTHREADS = int(os.environ['OMP_NUM_THREADS'])")
    rig.write("slow_model.py", "# µ\r\nfrom sibling import THREADS\r\nf = lambda x: THREADS".encode("utf-16"))
    evaluator = await rig.open(function="slow_model.py:f", timeout=0.5, workers=1000, logged=False)
    outcomes = await asyncio.gather(evaluator.evaluate(job(1)), evaluator.evaluate(job(2)))
    assert [outcome.outputs for outcome in outcomes] == [{"value": 1}] * 2
    assert "sibling" not in sys.modules
    assert os.listdir(os.environ["TMPDIR"]) == [] and not rig.work.exists()


async def test_a_function_from_a_module_that_workers_cannot_import_reaches_them(rig, monkeypatch):
    spec = importlib.util.spec_from_file_location("by_path", rig.write("a/b.py", "def f(x): return 2 * x"))
    module = importlib.util.module_from_spec(spec)
    monkeypatch.setitem(sys.modules, "by_path", module)
    spec.loader.exec_module(module)
    assert (await rig.once(function=module.f)).outputs == {"value": 3}


async def test_a_script_needs_no_main_guard(rig):
    script = """
import asyncio, orchestra
from orchestra.evaluators import make_evaluator, base
print("top")
class Model:
    def __call__(self, x): return 2 * x
async def main():
    campaign = orchestra.Campaign(parameters={"x": {"low": 0, "high": 9}}, evaluator={"function": Model()})
    evaluator = make_evaluator(campaign, None)
    print((await evaluator.evaluate(base.Job(1, {"x": 2}))).outputs)
    await evaluator.close()
asyncio.run(main())
"""
    result = subprocess.run([sys.executable, rig.write("s.py", script)], capture_output=True, text=True)
    assert (result.stdout, result.stderr) == ("top\n{'value': 4.0}\n", "")


@pytest.mark.parametrize(
    ("source", "function", "message"),
    [
        ("", "gone.py:f", "cannot read 'gone.py'"),
        ("", "no_such_package.model:f", "there is no module"),
        ("", "m.py", "names no function"),
        ("def cost(x): pass", "m.py:cots", "did you mean 'cost'"),
        ("def f(x):\n  return (", "m.py:f", "not valid Python.*line 2"),
        ("def f(y): pass", "m.py:f", r"f\(y\): missing a required argument: 'y'"),
        ("def f(y): pass", "m:f", "missing a required argument"),
        ("", lambda: 0, "unexpected keyword argument 'x'"),
        ("import no_such_package\ndef f(x): pass", "m.py:f", "No module named 'no_such_package'.*install"),
        ("import os\nos._exit(4)\ndef f(x): pass", "m.py:f", "exited with status 4"),
        ("f = 3", "m.py:f", "not a function"),
        ("", lambda x, lock=threading.Lock(): 0, "cannot be sent"),  # noqa: B008
    ],
)
async def test_an_unusable_function_is_refused_before_any_evaluation(rig, source, function, message):
    rig.write("m.py", source)
    with pytest.raises(InputError, match=f"evaluator.function: .*{message}"):
        await rig.open(function=function)
    assert not rig.work.exists()
