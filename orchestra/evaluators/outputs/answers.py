"""The outputs in the line of JSON with which a persistent program answers."""

import contextlib
import json
from collections.abc import Sequence
from typing import Any, NamedTuple

from orchestra.campaign.expressions import CONSTANTS
from orchestra.campaign.model import Campaign
from orchestra.campaign.outputs import OutputTable
from orchestra.campaign.parser import parse
from orchestra.evaluators.base import Failure, Job, Outcome
from orchestra.evaluators.details import AttemptDetails
from orchestra.evaluators.inputs.commands import Command
from orchestra.evaluators.launchers.messages import Ended
from orchestra.evaluators.outputs.checker import OutputChecker
from orchestra.evaluators.outputs.documents import follow, pick_values
from orchestra.evaluators.outputs.exits import describe_exit
from orchestra.evaluators.outputs.picks import Pick
from orchestra.evaluators.outputs.reader import Reader
from orchestra.evaluators.workspace import Workspace
from orchestra.formats.decoding import decode
from orchestra.formats.text import Window
from orchestra.wording import suggest


class Answer(NamedTuple):
    outputs: dict[str, Any]
    error: str | None = None
    completed: bool = False
    """Whether the only fault is an entry of `[outputs]`."""
    certain: bool = False
    """Whether the line was the answer. If not, the true one may follow, and must not pass for the next."""
    counts: dict[str, int] | None = None


def _remove(document: Any, items: list[Any]) -> None:
    waiting = [document]
    while waiting:
        if type(inner := waiting.pop()) is dict:
            for key in [key for key, value in inner.items() if value is items]:
                del inner[key]
            waiting += inner.values()
        elif type(inner) is list and inner and type(inner[0]) in (dict, list):
            inner[:] = [None if value is items else value for value in inner]
            waiting += inner


class PersistentOutputs:
    def __init__(
        self, campaign: Campaign, workspace: Workspace, commands: Sequence[Command], reader: Reader
    ) -> None:
        self._workspace, self._commands, self._reader = workspace, commands, reader
        self._fail_on = campaign.evaluator.fail_on
        self._checker = OutputChecker(campaign)
        known = {*campaign.parameters, *campaign.outputs, *CONSTANTS}
        self._paths: dict[str, tuple[str, OutputTable]] = {}
        self._needed: dict[str, str | None] = {}
        """The names that an answer must hold, each with the entry of `[outputs]` that alone needs it."""
        for _, expression in campaign.expressions:
            self._needed |= {name: None for name in expression.names if name not in known}
        for entry, output in campaign.outputs.items():
            if isinstance(output, str):
                for name in parse(output).names:
                    if name not in known:
                        self._needed.setdefault(name, entry)
            elif output.json is None or output.file:
                remedy = 'use { json = "path" } with no file, or an expression'
                raise campaign.error(f"outputs.{entry}", f"a persistent program answers in JSON; {remedy}")
            else:
                self._paths[entry] = output.json, output

    async def read(
        self, job: Job, ended: Ended, launched_by: Campaign, details: AttemptDetails | None
    ) -> Outcome:
        if ended.how != "replied":
            cause = describe_exit(ended, launched_by, self._commands)
            return Outcome("failed", {}, ended.seconds, f"{cause} before it answered")
        outputs, error, completed, _, counts = self._parse(ended)
        if not completed:
            return Outcome("failed", {}, ended.seconds, error)
        if self._fail_on:
            directory = self._workspace.directory(job.id)
            read = await self._reader.read(directory=directory, rules={}, fail_on=self._fail_on)
            if read["error"]:
                error, completed = read["error"], False
        return self._checker.outcome(job.parameters, outputs, ended.seconds, error, completed, counts)

    def is_certain(self, ended: Ended) -> bool:
        """Whether the reply was the answer, so that the worker may be asked again."""
        return self._parse(ended).certain

    def _parse(self, ended: Ended) -> Answer:
        line = decode((ended.reply or "").encode("latin-1"))
        if ended.surplus:
            return Answer({}, "the program gave two answers to one request; print anything else to stderr")
        try:
            outputs = json.loads(line) if line.startswith("{") else {"value": float(line)}
        except (ValueError, RecursionError) as cause:
            return Answer({}, f"the answer {line!r:.100} is not valid JSON: {cause}")
        if isinstance(outputs.get("error"), str) and outputs["error"]:  # A number is an ordinary output.
            return Answer({}, f"the program reported {outputs['error']!r:.300}", certain=True)
        error, counts = None, {}
        for name, entry in self._needed.items():
            if name not in outputs:
                lack = f"the answer {line!r:.100} has no {name!r}; {suggest(name, outputs)}"
                if entry is None:
                    return Answer({}, lack)
                error = error or f"{entry}: {lack}"
        window = Window(line, 0, len(line), True, 1)
        for path, output in self._paths.values():
            if output.pick == "all":
                with contextlib.suppress(Failure):
                    items = follow(outputs, path)
                    if type(items) is list and all(outputs.get(name) is not items for name in self._needed):
                        _remove(outputs, items)  # It is stored once, as a curve.
        for name, (path, output) in self._paths.items():
            try:
                pick = pick_values(path, [window], Pick(output.pick, output.suffixes, output.count), id)
                outputs[name] = pick.value()
                if pick.combines:
                    counts[name] = pick.count
            except Failure as failure:
                outputs.pop(name, None)
                error = error or f"{name}: {failure}"
        return Answer(outputs, error, completed=True, certain=error is None, counts=counts)
