"""Python functions that run in worker processes."""

import contextlib
import json
import os
from pathlib import Path
from typing import Any

from orchestra.campaign.model import Campaign
from orchestra.evaluators.base import Job, Outcome
from orchestra.evaluators.cleanup import remove
from orchestra.evaluators.launchers.local.children import STDERR, Order
from orchestra.evaluators.launchers.local.client import Ended, python
from orchestra.evaluators.launchers.local.worker_pool import WorkerPool
from orchestra.evaluators.python import worker
from orchestra.evaluators.python.pickling import Pickler
from orchestra.evaluators.supervised import Supervised, exit_phrase
from orchestra.evaluators.workspace import trouble
from orchestra.formats.text import tail

START_UP = 600.0
"""Seconds that importing the function may take, if the timeout is shorter."""


class Isolated(Supervised):
    def __init__(self, campaign: Campaign, work: Path | None) -> None:
        super().__init__(campaign, work, needs_files=False)
        if self._table.env:
            from orchestra.evaluators.inputs.templates import Renderer

            renderer = Renderer(campaign)
            for name, value in self._table.env.items():
                self._variables[name] = renderer.constant(value, f"evaluator.env.{name}")
        self._slots = WorkerPool(self._supervisor, f".worker-{self._token}")
        self._command = python("orchestra.evaluators.python.worker", "main()", "-P")
        self._pickler = Pickler(campaign)
        self._greeting = self._greet()
        self._ready = False

    def _greet(self) -> bytes:
        function = self._table.function
        sent = function if isinstance(function, str) else self._pickler.dumps(function)
        return worker.greeting(sent, self._campaign.directory, list(self._campaign.parameters))

    async def open(self, workers: int) -> None:
        if workers != self._workers:
            self._slots.shrink(0)  # Their number of threads is out of date.
        await super().open(workers)
        try:
            while not self._ready:
                await self._probe()
        except BaseException as error:
            await self.close()
            if isinstance(error, OSError):
                raise trouble(self._workspace.root, error) from None
            raise

    async def _probe(self) -> None:
        """Have a worker load the function, so that a fault shows before any budget is spent."""
        order = {"state_file": None, "timeout": None, "exit_codes": (), "shown": None}
        ended = await self._ask(order, None)
        if ended["how"] != "replied":
            cause = exit_phrase(ended["code"]) if "code" in ended else ended.get("cause", "was ended")
            remedy = "guard the module's own script with `if __name__ == '__main__':`, or try it by hand"
            message = f"while loading it, the worker process {cause}; {remedy}\n{ended.get('stderr', '')}"
            raise self._campaign.error("evaluator.function", message.strip())
        answer = json.loads(ended["reply"])
        if not answer:
            self._ready = True
            return
        self._slots.shrink(0)
        if not self._pickler.include(answer["missing"]):
            raise self._campaign.error("evaluator.function", answer["error"])
        self._greeting = self._greet()

    async def _launch(self, job: Job, order: Order, plain: bool) -> Ended:
        order["shown"] = self._workspace.directory(job.id) if self._has_files else None
        return await self._ask(order, job.parameters)

    async def _ask(self, order: Order, parameters: dict[str, Any] | None) -> Ended:
        slot, new = self._slots.take()
        directory = f"{self._workspace.root}/{slot}" if self._has_files else None
        if new and directory:
            os.makedirs(directory)
        order |= {
            "steps": [self._command],
            "directory": directory,
            "cwd": str(self._campaign.directory),
            "env": {},
            "channel": worker.CHANNEL,
            "start_up": order["timeout"] and max(order["timeout"], START_UP),
            "request": json.dumps(parameters).encode() + b"\n",
        }
        if new:
            order["greeting"] = self._greeting
        ended = await self._slots.ask(slot, new, order)
        if ended["how"] == "replied":
            self._slots.give_back(slot)
            return ended
        if directory:
            with contextlib.suppress(OSError):
                ended["stderr"] = tail(f"{directory}/{STDERR}", 1000)
            remove(directory)
        return await self._ask(order, parameters) if ended["how"] == "vacant" else ended

    async def _read(self, job: Job, ended: Ended, launched_by: Campaign) -> Outcome:
        if ended["how"] != "replied":
            cause = exit_phrase(ended["code"]) if "code" in ended else f"cannot start: {ended['cause']}"
            return Outcome("failed", {}, ended["seconds"], f"the worker process {cause}")
        try:
            answer = json.loads(ended["reply"])
        except ValueError:
            return Outcome(
                "failed", {}, ended["seconds"], "the outputs exceed the limit of 16 MB; return less"
            )
        seconds = answer.get("seconds", ended["seconds"])
        if "error" in answer:
            return Outcome("failed", {}, seconds, answer["error"], answer.get("trace"))
        return self._checker.outcome(job.parameters, answer["outputs"], seconds)

    def reload(self) -> bool:
        self._slots.renew()
        return True

    async def close(self) -> None:
        self._slots.shrink(0)
        await super().close()
