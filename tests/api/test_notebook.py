"""Searches in a real Jupyter kernel."""

import asyncio
import os
import sys

import pytest
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpec

import orchestra
from tests.evaluators.rig import until

MODEL = """
import asyncio, pathlib, signal, sqlite3, time
import orchestra

materials = sqlite3.connect(":memory:")
calls = []

def f(x, y=None):
    calls.append(x)
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    if len(calls) == 4:
        pathlib.Path("waiting").touch()
        while pathlib.Path("waiting").exists():
            time.sleep(0.01)
    return asyncio.run(asyncio.sleep(0, materials.execute("SELECT 7").fetchone()[0]))
"""
SEARCH = "result = orchestra.minimize(f, [(0, 1)], 'random', 9, 1, log='a.db')"
CAMPAIGN = """
campaign = orchestra.Campaign(
    parameters={"x": {"low": 0, "high": 1}}, evaluator={"function": f, "isolation": "inline"},
    budget={"evaluations": 9}, runs=[{"optimizer": "random"}])
results = await orchestra.run(campaign, log="b.db")
"""


class Kernel(AsyncKernelManager):
    kernel_spec = KernelSpec(argv=[sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"])


@pytest.fixture
async def notebook(tmp_path):
    """The kernel, and a function that runs a cell and returns "ok" or the name of its exception."""
    kernel = Kernel(ip="127.0.0.1", connection_file=str(tmp_path / "kernel.json"))
    await kernel.start_kernel(cwd=tmp_path, env=os.environ | {"IPYTHONDIR": str(tmp_path / "ipython")})
    client = kernel.client()
    client.start_channels()

    async def cell(code):
        reply = await client.execute_interactive(code, timeout=60, stop_on_error=False)
        return reply["content"].get("ename", "ok")

    try:
        await client.wait_for_ready(60)
        yield kernel, cell
    finally:
        client.stop_channels()
        await kernel.shutdown_kernel(now=True)


async def test_an_interrupted_search_resumes_after_its_cells_are_run_again(notebook, tmp_path):
    kernel, cell = notebook

    async def interrupted(code):
        running = asyncio.create_task(cell(code))
        await until((tmp_path / "waiting").exists)
        await kernel.interrupt_kernel()
        return running

    assert await cell(MODEL) == "ok"
    assert await (await interrupted(SEARCH)) == "KeyboardInterrupt"
    (tmp_path / "waiting").unlink()
    assert (orchestra.load(tmp_path / "a.db").state, len(orchestra.load(tmp_path / "a.db"))) == (
        "interrupted",
        3,
    )
    assert await cell(f"# The same model.\n{MODEL}\ncalls += [0] * 4") == await cell(SEARCH) == "ok"
    assert await cell("assert (result.fun, result.nfev, len(calls)) == (7, 9, 4 + 6)") == "ok"

    assert await cell(MODEL.replace("SELECT 7", "SELECT 8") + SEARCH) == "InputError"

    assert await cell(MODEL) == "ok"
    running = await interrupted(CAMPAIGN)
    (tmp_path / "waiting").unlink()
    assert await running in ("KeyboardInterrupt", "CancelledError")
    assert orchestra.load(tmp_path / "b.db").state == "interrupted"
    assert await cell(CAMPAIGN) == await cell("assert (results.best.value, len(results)) == (7, 9)") == "ok"

    assert (
        await cell("assert orchestra.minimize(lambda x: 3, [(0, 1)], 'random', 2, workers=2).fun == 3")
        == "ok"
    )
