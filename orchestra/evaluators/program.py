"""An external program, started afresh for each evaluation in a directory of its own."""

import errno
import os
from pathlib import Path

from orchestra.campaign.model import Campaign
from orchestra.errors import OrchestraError
from orchestra.evaluators.base import Job, Outcome
from orchestra.evaluators.inputs.commands import Command, split
from orchestra.evaluators.inputs.files import Inputs, inner_name
from orchestra.evaluators.inputs.protocols import Driver
from orchestra.evaluators.inputs.templates import Renderer
from orchestra.evaluators.launchers.local.children import Order
from orchestra.evaluators.launchers.local.client import Ended
from orchestra.evaluators.outputs.program import ProgramOutputs
from orchestra.evaluators.outputs.reader import Reader, check_pattern
from orchestra.evaluators.supervised import Supervised, exit_phrase
from orchestra.threads import Threads


class External(Supervised):
    """What a program needs whether it is started once or each time: inputs, a command, variables."""

    def __init__(self, campaign: Campaign, work: Path | None) -> None:
        super().__init__(campaign, work)
        table = self._table
        self._renderer = renderer = Renderer(campaign)
        self.inputs = Inputs(campaign, renderer, work)
        variables = {name: renderer.text(value, f"evaluator.env.{name}") for name, value in table.env.items()}
        self._varying = {name: text for name, text in variables.items() if text.names}
        self._variables = {n: text.render(renderer.fixed) for n, text in variables.items() if not text.names}
        path = self._variables.get("PATH", os.environ.get("PATH", os.defpath))
        if table.protocol in ("dakota", "dakota-aprepro"):
            path = self._variables["PATH"] = os.pathsep.join([".", str(campaign.directory), path])
        places = {f"evaluator.steps[{i}]": step for i, step in enumerate(table.steps, 1)}
        self.commands = [
            Command(given, place, campaign, renderer, self.inputs, path.removeprefix(".:"), later=i > 0)
            for i, (place, given) in enumerate((places or {"evaluator.command": table.command or ""}).items())
        ]
        for pattern in table.fail_on:
            check_pattern(campaign, "evaluator.fail_on", pattern)
        self._reader = Reader(self._supervisor, self._token)
        self._threads = Threads()
        self._plain = None if any(template.habits for template in self.inputs.templates.values()) else False

    async def _write(self, directory: str, contents: dict[str, bytes]) -> None:
        if self.inputs.bulky:
            await self._threads.run(lambda: self.inputs.write(directory, contents))
        else:
            self.inputs.write(directory, contents)

    def _ending(self, ended: Ended, launched_by: Campaign) -> str:
        table = launched_by.evaluator
        command = (table.steps or (table.command or "",))[ended["step"]]
        program = (split(command) if isinstance(command, str) else command)[0].rpartition("/")[2]
        if len(table.steps) > 1:
            program = f"step {ended['step'] + 1} ({program})"
        if ended["how"] != "unstartable":
            return f"{program} {exit_phrase(ended['code'])}"
        cause = os.strerror(ended["errno"]) if ended["errno"] else ended["cause"]
        path = self.commands[ended["step"]].installed
        if path and (ended["errno"] == errno.ETXTBSY or not os.access(path, os.X_OK)):
            remedy = "put it back, then run the same command to resume"
            raise OrchestraError(f"{path} can no longer be started ({cause}); {remedy}")
        hint = (
            "; if it is a script, check its #! line"
            if ended["errno"] in (errno.ENOENT, errno.ENOEXEC)
            else ""
        )
        return f"{program} cannot be started ({cause}){hint}"

    def _habits(self, plain: bool) -> dict[str, tuple[list[str], bool]]:
        return {name: (file.habits, plain) for name, file in self.inputs.templates.items() if file.habits}

    async def close(self) -> None:
        self._threads.close()
        await super().close()


class Program(External):
    def __init__(self, campaign: Campaign, work: Path | None) -> None:
        super().__init__(campaign, work)
        table = self._table
        self._driver = Driver(campaign) if table.protocol else None
        self._exit_codes = table.exit_codes
        if self._driver and table.exit_codes == (0,):
            self._exit_codes = tuple(filter(self._driver.accepts, range(256)))
        self.stdin = self._find_stdin(table.stdin) if table.stdin else None
        self._outputs = ProgramOutputs(campaign, self._renderer, self.inputs, self._driver, self._reader)

    def _find_stdin(self, name: str) -> str:
        if self.inputs.origin(inner_name(name)) or (self._driver and name == self._driver.arguments[0]):
            return inner_name(name)
        if os.path.isfile(path := self._campaign.directory / name):
            return str(path)
        remedy = "name one of the templates, or a file beside the campaign"
        raise self._campaign.error("evaluator.stdin", f"there is no file {name!r}; {remedy}")

    async def _launch(self, job: Job, order: Order, plain: bool) -> Ended:
        values = self._renderer.fixed | job.parameters
        directory = self._workspace.directory(job.id)
        contents = self.inputs.render(values, plain)
        steps = [command.render(values) for command in self.commands]
        variables = {name: text.render(values) for name, text in self._varying.items()}
        if self._driver:
            contents |= self._driver.files(job)
            steps = [words + self._driver.arguments for words in steps]
            variables |= self._driver.variables
        order |= {"steps": steps, "directory": directory, "exit_codes": self._exit_codes}
        order["env"] = {"PWD": directory, **variables}
        if self.stdin:
            order["stdin"] = self.stdin
        if self.account is not None:
            self.account.clear()
            self.account |= {
                "inputs": contents,
                "commands": steps,
                "directory": directory,
                "stdin": self.stdin,
            }
            self.account["habits"] = self._habits(plain)
        await self._write(directory, contents)
        ended = await self._supervisor.run(order)
        if self.account is not None:
            self.account["ended"] = ended
        return ended

    async def _read(self, job: Job, ended: Ended, launched_by: Campaign) -> Outcome:
        directory, error = self._workspace.directory(job.id), None
        if ended.get("code") not in self._exit_codes or ended["step"] + 1 < len(launched_by.evaluator.steps):
            error = self._ending(ended, launched_by)
            if ended.get("code") == 0:
                error += ", which is not among exit_codes"
        explain = self.account is not None
        outcome, evidence = await self._outputs.read(
            directory, job.parameters, ended["seconds"], ended["offset"], error, launched_by, explain
        )
        if self.account is not None:
            self.account["evidence"] = evidence
        return outcome

    def reload(self) -> bool:
        return True
