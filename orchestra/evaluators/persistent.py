"""A program that is slow to start: one process per worker, a line of JSON in and a line of JSON out."""

import json
from pathlib import Path
from typing import Any

from orchestra.campaign.expressions import CONSTANTS
from orchestra.campaign.model import Campaign
from orchestra.evaluators.base import Failure, Job, Outcome
from orchestra.evaluators.cleanup import remove
from orchestra.evaluators.launchers.local.children import Order
from orchestra.evaluators.launchers.local.client import Ended
from orchestra.evaluators.launchers.local.worker_pool import WorkerPool
from orchestra.evaluators.outputs.documents import pick_values
from orchestra.evaluators.program import External
from orchestra.formats.decoding import decode
from orchestra.formats.text import Window
from orchestra.wording import suggest

START_UP = 10
"""Until it reads its first request, a program may take this many timeouts."""


class Persistent(External):
    def __init__(self, campaign: Campaign, work: Path | None) -> None:
        super().__init__(campaign, work)
        templates = [template.text for template in self.inputs.templates.values()]
        for text in (*templates, *self.commands[0].words, *self._varying.values()):
            self._renderer.require_constant(text)
        self._paths: dict[str, tuple[str, str]] = {}
        for name, output in campaign.outputs.items():
            if isinstance(output, str):
                continue
            if output.json is None or output.file:
                remedy = 'use { json = "path" } with no file, or an expression'
                raise campaign.error(f"outputs.{name}", f"a persistent program answers in JSON; {remedy}")
            self._paths[name] = output.json, output.pick
        expressions = [*self._checker.expressions.values(), *(e for _, e in campaign.objective.expressions())]
        known = {*campaign.parameters, *campaign.outputs, *CONSTANTS}
        self._needed = [name for expression in expressions for name in expression.names if name not in known]
        self._slots = WorkerPool(self._keeper, f".worker-{self._token}")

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
        try:
            self._outputs(ended)
        except Failure:
            self._keeper.retire(slot)  # Its true answer may follow, and must not pass for the next one.
        else:
            self._slots.give_back(slot)
        return ended

    def _outputs(self, ended: Ended) -> dict[str, Any]:
        """Raises Failure if the line may not have been the answer."""
        line = decode(ended["reply"].encode("latin-1"))
        if ended["surplus"]:
            raise Failure("the program gave two answers to one request; print anything else to stderr")
        try:
            answer = json.loads(line) if line.startswith("{") else {"value": float(line)}
        except (ValueError, RecursionError) as error:
            raise Failure(f"the answer {line!r:.100} is not valid JSON: {error}") from None
        if not _reported(answer):
            for name in self._needed:
                if name not in answer:
                    raise Failure(f"the answer {line!r:.100} has no {name!r}; {suggest(name, answer)}")
            window = Window(line, 0, len(line), True, 1)
            for name, (path, rule) in self._paths.items():
                try:
                    answer[name] = pick_values(path, [window], rule, id).value()
                except Failure as failure:
                    raise Failure(f"{name}: {failure}") from None
        return dict(answer)

    async def _read(self, job: Job, ended: Ended) -> Outcome:
        seconds = ended["seconds"]
        if ended["how"] != "replied":
            return Outcome(
                "failed", {}, seconds, f"{self._ending(ended, self._program(ended))} before it answered"
            )
        try:
            outputs = self._outputs(ended)
        except Failure as failure:
            return Outcome("failed", {}, seconds, str(failure))
        if _reported(outputs):
            return Outcome("failed", {}, seconds, f"the program reported {outputs['error']!r:.300}")
        error = None
        if self._table.fail_on:
            directory = self._workspace.directory(job.id)
            error = (await self._reader.read(directory=directory, rules={}, fail_on=self._table.fail_on))[
                "error"
            ]
        return self._checker.outcome(job.parameters, outputs, seconds, error)


def _reported(answer: dict[str, Any]) -> bool:
    """An `error` that is a number is an ordinary output."""
    return isinstance(answer.get("error"), str) and answer["error"] != ""
