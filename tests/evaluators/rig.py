"""A campaign's folder, whose name has blanks and accents, and evaluators that are closed after the test."""

import asyncio
import time

import psutil

from orchestra.campaign.model import Campaign
from orchestra.evaluators import make_evaluator
from orchestra.evaluators.base import Job

X = {"x": {"low": 0, "high": 10}}


class Rig:
    def __init__(self, folder):
        self.folder = folder
        self.work = folder / "campaign.db.work"
        self.evaluators = []

    def write(self, name, content, mode=0o644):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        path.chmod(mode)
        return path

    def lines(self, name):
        path = self.folder / name
        return path.read_text().splitlines() if path.exists() else []

    def campaign(self, *, parameters=X, outputs=None, objective=None, **evaluator):
        if outputs and not objective:
            objective = {"minimize": next(iter(outputs))}
        return Campaign(
            parameters=parameters, evaluator=evaluator, outputs=outputs or {}, objective=objective or {}
        )

    def make(self, *, logged=True, **keys):
        self.evaluators.append(make_evaluator(self.campaign(**keys), self.work if logged else None))
        return self.evaluators[-1]

    async def open(self, *, workers=1, **keys):
        evaluator = self.make(**keys)
        await evaluator.open(workers)
        return evaluator

    async def once(self, *, at=None, **keys):
        evaluator = await self.open(**keys)
        outcome = await evaluator.evaluate(Job(1, at or {"x": 1.5}))
        await evaluator.close()
        return outcome

    async def pids(self, count=1):
        """The process ids that simulations have appended to the file `pids`."""
        await until(lambda: len(self.lines("pids")) >= count)
        return [psutil.Process(int(line)) for line in self.lines("pids")]


def sh(script):
    """A shell script as a command. In it, $HERE is the campaign's folder and $X the parameter."""
    return ["sh", "-c", f'HERE="$1"; X="$2"; {script}', "sh", "{{ campaign_dir }}", "{{ x }}"]


GATE = 'until [ -e "$HERE/go" ]; do sleep 0.05; done'


def job(number, x=1.5):
    return Job(number, {"x": x})


def alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


async def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition did not come true in time"
        await asyncio.sleep(0.02)
    return value


async def cancel(task):
    task.cancel()
    await asyncio.wait([task])
    assert task.cancelled()
