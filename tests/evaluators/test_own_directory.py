"""Functions that write files."""

import asyncio

import pytest

from orchestra.evaluators.base import Job
from tests.evaluators.rig import cancel, job, until

HEAD = "import os, time\nfrom pathlib import Path\nHERE = Path(__file__).parent\n"


@pytest.mark.parametrize("logged", [True, False])
@pytest.mark.parametrize("kind", ["def", "async def"])
async def test_a_function_runs_among_its_inputs(rig, logged, kind):
    rig.write("model.py", f"{HEAD}{kind} f(x): return sum(float(Path(name).read_text()) for name in 'abc')")
    for name, text in zip("abc", ("{{ x }}", "10", "100"), strict=True):
        rig.write(name, text)
    keys = {"templates": "a", "files": "b", "links": "c", "own_directory": True, "logged": logged}
    assert (await rig.once(function="model.py:f", **keys)).outputs == {"value": 111.5}


async def test_its_directory_survives_the_runner_and_is_kept_as_keep_says(rig):
    body = "open('out', 'a').write('once')\n    while not (HERE / 'go').exists(): time.sleep(0.02)"
    rig.write("model.py", f"{HEAD}def f(x):\n    {body}\n    return x")
    keys = {"function": "model.py:f", "own_directory": True}
    first = await rig.open(**keys)
    task = asyncio.create_task(first.evaluate(job(1)))
    await until((rig.work / "1/out").exists)
    first.abandon()
    await cancel(task)
    await first.close()
    rig.write("go", "")
    second = await rig.open(**keys)
    assert (await second.recover(job(1))).status == (await second.evaluate(job(2))).status == "ok"
    second.release(1, failed=False, record=True)
    second.release(2, failed=False, record=False)
    assert (rig.work / "1/out").read_text() == "once" and not (rig.work / "2").exists()


async def test_each_call_has_its_own_variables(rig):
    digits = "os.environ['ORCHESTRA_' + name] for name in ('WORKER', 'EVALUATION', 'SEED')"
    rig.write("model.py", f"{HEAD}def f(x): return int(''.join({digits}))")
    evaluator = await rig.open(function="model.py:f")
    for given, value in ((Job(2, {"x": 1}, 1, 3), 123), (Job(0, {"x": 1}, 4, 6, number=5), 456)):
        assert (await evaluator.evaluate(given)).outputs == {"value": value}


@pytest.mark.parametrize(
    ("opened", "own", "warnings"),
    [
        ("'deck', 'w'", False, 1),
        ("'deck', 'w'", True, 0),
        ("'trace', 'a'", False, 0),
        ("os.environ['ORCHESTRA_WORKER'], 'w'", False, 0),
    ],
)
async def test_two_workers_that_overwrite_one_file_get_one_warning(rig, opened, own, warnings):
    rig.write("model.py", f"{HEAD}def f(x):\n    open({opened}).close()\n    return x")
    evaluator = await rig.open(function="model.py:f", workers=2, own_directory=own)
    heard = []
    evaluator.notify = heard.append
    for first in (1, 3):
        await asyncio.gather(*(evaluator.evaluate(Job(first + n, {"x": 1}, n)) for n in range(2)))
    assert ["own_directory" in text and "deck" in text for text in heard] == [True] * warnings
