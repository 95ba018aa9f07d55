"""A program that is slow to start: one process per worker, a line of JSON in and a line of JSON out."""

import json
from pathlib import Path

from orchestra.campaign.model import Campaign
from orchestra.evaluators.base import Job, Outcome
from orchestra.evaluators.cleanup import remove
from orchestra.evaluators.launchers.local.children import Order
from orchestra.evaluators.launchers.local.client import Ended
from orchestra.evaluators.launchers.local.worker_pool import WorkerPool
from orchestra.evaluators.outputs.answers import AnswerParser
from orchestra.evaluators.program import External

START_UP = 10
"""Until it reads its first request, a program may take this many timeouts."""


class Persistent(External):
    def __init__(self, campaign: Campaign, work: Path | None) -> None:
        super().__init__(campaign, work)
        templates = [template.text for template in self.inputs.templates.values()]
        for text in (*templates, *self.commands[0].words, *self._varying.values()):
            self._renderer.require_constant(text)
        self._parser = AnswerParser(campaign)
        self._slots = WorkerPool(self._supervisor, f".worker-{self._token}")

    async def open(self, workers: int) -> None:
        self._slots.shrink(workers)
        await super().open(workers)

    async def _launch(self, job: Job, order: Order, plain: bool) -> Ended:
        slot, new = self._slots.take()
        directory, values = f"{self._workspace.root}/{slot}", self._renderer.fixed
        contents = self.inputs.render(values, plain) if new else {}
        if new:
            await self._write(directory, contents)
        order |= {
            "steps": [self.commands[0].render(values)],
            "directory": directory,
            "shown": self._workspace.directory(job.id),
            "env": {"PWD": directory, "PYTHONUNBUFFERED": "1"},
            "channel": (0, 1),
            "start_up": order["timeout"] and START_UP * order["timeout"],
            "request": json.dumps(job.parameters).encode() + b"\n",
        }
        ended = await self._slots.ask(slot, new, order)
        if self.account is not None:
            self.account |= {
                "inputs": contents,
                "commands": order["steps"],
                "ended": ended,
                "habits": self._habits(plain),
            }
            self.account |= {"directory": order["shown"], "request": order["request"]}
        if ended["how"] != "replied":
            remove(directory)
            return await self._launch(job, order, plain) if ended["how"] == "vacant" else ended
        if self._parser.parse(ended["reply"], ended["surplus"]).certain:
            self._slots.give_back(slot)
        else:
            self._supervisor.retire(slot)
        return ended

    async def _read(self, job: Job, ended: Ended, launched_by: Campaign) -> Outcome:
        seconds = ended["seconds"]
        if ended["how"] != "replied":
            return Outcome("failed", {}, seconds, f"{self._ending(ended, launched_by)} before it answered")
        outputs, error, completed, _, counts = self._parser.parse(ended["reply"], ended["surplus"])
        if not completed:
            return Outcome("failed", {}, seconds, error)
        if fail_on := self._table.fail_on:
            read = await self._reader.read(
                directory=self._workspace.directory(job.id), rules={}, fail_on=fail_on
            )
            if read["error"]:
                error, completed = read["error"], False
        return self._checker.outcome(job.parameters, outputs, seconds, error, completed, counts)

    def reload(self) -> bool:
        self._slots.renew()
        return True
