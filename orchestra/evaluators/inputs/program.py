"""Preparing an external program: its directory, its commands and its variables."""

import json
import os
from pathlib import Path

from orchestra.campaign.model import Campaign
from orchestra.evaluators.base import Job
from orchestra.evaluators.details import AttemptDetails
from orchestra.evaluators.inputs.base import InputStage
from orchestra.evaluators.inputs.commands import Command
from orchestra.evaluators.inputs.files import Inputs, inner_name
from orchestra.evaluators.inputs.protocols import driver_for
from orchestra.evaluators.inputs.templates import Renderer, job_values
from orchestra.evaluators.launchers.messages import Order, Site, WorkerRequest
from orchestra.threads import Threads

START_UP = 10
"""Until it reads its first request, a persistent program may take this many timeouts."""


class ProgramInputs(InputStage):
    """A persistent program is prepared once for each worker, and any other program for each job."""

    def __init__(self, campaign: Campaign, work: Path | None) -> None:
        self._campaign = campaign
        self._table = table = campaign.evaluator
        self.renderer = renderer = Renderer(campaign)
        self.files = Inputs(campaign, renderer, work)
        texts = {name: renderer.text(value, f"evaluator.env.{name}") for name, value in table.env.items()}
        self._varying = {name: text for name, text in texts.items() if text.names}
        self.variables = fixed = {
            n: text.render(renderer.fixed) for n, text in texts.items() if not text.names
        }
        path = fixed.get("PATH", os.environ.get("PATH", os.defpath))
        if table.protocol in ("dakota", "dakota-aprepro"):
            path = fixed["PATH"] = os.pathsep.join([".", str(campaign.directory), path])
        places = {f"evaluator.steps[{i}]": step for i, step in enumerate(table.steps, 1)}
        self.commands = [
            Command(given, place, campaign, renderer, self.files, path.removeprefix(".:"), later=i > 0)
            for i, (place, given) in enumerate((places or {"evaluator.command": table.command or ""}).items())
        ]
        self._habits = {name: file.habits for name, file in self.files.templates.items() if file.habits}
        self.has_habits = bool(self._habits)
        self.driver = driver_for(campaign)
        self.exit_codes = table.exit_codes
        if self.driver and table.exit_codes == (0,):
            self.exit_codes = tuple(filter(self.driver.accepts, range(256)))
        self._stdin = self._find_stdin(table.stdin) if table.stdin else None
        self._threads = Threads()
        if table.protocol == "persistent":
            templates = [template.text for template in self.files.templates.values()]
            for text in (*templates, *self.commands[0].words, *self._varying.values()):
                renderer.require_constant(text, but={"worker"} - campaign.parameters.keys())
                self.uses_worker |= bool(text.names)
                if text.names and table.dask is not None:
                    cause = "on a Dask cluster, a persistent program has no `worker` number"
                    raise campaign.error(text.place, f"{cause}; use only constants here")

    def _find_stdin(self, name: str) -> str:
        if self.driver and name == self.driver.arguments[0]:
            return self.driver.input
        if self.files.origin(inner_name(name)):
            return inner_name(name)
        if os.path.isfile(path := self._campaign.directory / name):
            return str(path)
        remedy = "name one of the templates, or a file beside the campaign"
        raise self._campaign.error("evaluator.stdin", f"there is no file {name!r}; {remedy}")

    async def prepare(self, job: Job, site: Site, plain: bool, details: AttemptDetails | None) -> Order:
        directory, timeout, request = site.directory, self._table.timeout, None
        assert directory is not None
        values = self.renderer.values(job)
        contents = self.files.render(values, plain) if site.new else {}
        steps = [command.render(values) for command in self.commands]
        cwd = None if self.files.cwd == "." else f"{directory}/{self.files.cwd}"
        env = {"PWD": cwd or directory}
        if not site.worker:
            env |= {f"ORCHESTRA_{name.upper()}": str(value) for name, value in job_values(job).items()}
        for name, text in self._varying.items():
            env[name] = text.render(values)
        if self.driver:
            contents |= self.driver.files(job)
            steps = [words + self.driver.arguments for words in steps]
            env |= self.driver.variables
        elif site.worker:
            env["PYTHONUNBUFFERED"] = "1"
            request = WorkerRequest(
                json.dumps(job.parameters).encode() + b"\n", (0, 1), timeout and START_UP * timeout
            )
        if details:
            details.inputs, details.habits, details.plain = contents, self._habits, plain
            details.commands, details.stdin, details.request = steps, self._stdin, request and request.line
        if site.new and self.files.bulky:
            await self._threads.run(lambda: self.files.write(directory, contents))
        elif site.new:
            self.files.write(directory, contents)
        stdin = self._stdin and os.path.join(directory, self._stdin)
        return Order(steps, env, timeout, self.exit_codes, stdin, cwd, request)

    def close(self) -> None:
        self._threads.close()
