"""Python functions that run in worker processes: their two stages, and the evaluator made of them."""

import json
import os
from collections.abc import Callable
from pathlib import Path

from orchestra.campaign.model import Campaign
from orchestra.evaluators.base import Job, JobId, Outcome
from orchestra.evaluators.details import AttemptDetails
from orchestra.evaluators.inputs.base import InputStage
from orchestra.evaluators.inputs.files import Inputs
from orchestra.evaluators.inputs.templates import Renderer
from orchestra.evaluators.launchers.base import Launcher
from orchestra.evaluators.launchers.local.client import SupervisorClient, python
from orchestra.evaluators.launchers.local.launcher import LocalLauncher
from orchestra.evaluators.launchers.local.worker_pool import WorkerPool
from orchestra.evaluators.launchers.messages import Ended, Order, Site, WorkerRequest
from orchestra.evaluators.outputs.exits import exit_phrase
from orchestra.evaluators.python import worker
from orchestra.evaluators.python.outcomes import FunctionOutcomes
from orchestra.evaluators.python.pickling import Pickler
from orchestra.evaluators.python.returns import Wanted
from orchestra.evaluators.python.shared_files import SharedFiles
from orchestra.evaluators.staged import StagedEvaluator
from orchestra.evaluators.workspace import Workspace
from orchestra.threads import Threads

START_UP = 600.0
"""Seconds that importing the function may take, if the timeout is shorter."""


def make_isolated_evaluator(campaign: Campaign, work: Path | None) -> StagedEvaluator:
    workspace = Workspace(work, campaign.evaluator.keep, needs_files=campaign.evaluator.own_directory)
    supervisor = SupervisorClient(share_terminal=not workspace.has_files)
    # A worker's number of threads depends on the number of workers.
    launcher = LocalLauncher(workspace, supervisor, WorkerPool(supervisor, restart_on_resize=True))
    outcomes = FunctionOutcomes(campaign)
    inputs = FunctionInputs(campaign, outcomes.wanted, workspace, work)
    outputs = FunctionOutputs(outcomes, inputs.launched, lambda text: evaluator.notify(text))
    evaluator: StagedEvaluator = StagedEvaluator(campaign, workspace, inputs, launcher, outputs)
    return evaluator


class FunctionInputs(InputStage):
    def __init__(self, campaign: Campaign, wanted: Wanted, workspace: Workspace, work: Path | None) -> None:
        self._campaign, self._table, self._wanted = campaign, campaign.evaluator, wanted
        self.variables = {}
        if env := self._table.env:
            renderer = Renderer(campaign)
            self.variables = {name: renderer.constant(env[name], f"evaluator.env.{name}") for name in env}
        self._workspace, self._threads = workspace, Threads()
        self._files = None
        if self._table.own_directory:
            renderer = Renderer(campaign)
            self._files, self._renderer = Inputs(campaign, renderer, work), renderer
            self.has_habits = any(file.habits for file in self._files.templates.values())
        self._command = python("orchestra.evaluators.python.worker", "main()", "-P")
        self._pickler = Pickler(campaign)
        self._greeting = self._greet()
        self._ready = False
        self.launched: set[JobId] = set()
        """The jobs that were launched here, and whose answer has not been read yet."""

    def _greet(self) -> bytes:
        function = self._table.function
        sent = function if isinstance(function, str) else self._pickler.dumps(function)
        return worker.greeting(sent, self._campaign.directory, list(self._campaign.parameters), self._wanted)

    async def verify(self, launcher: Launcher) -> None:
        """Have a worker load the function, so that a fault shows before any budget is spent."""
        while not self._ready:
            site = launcher.site(0)
            ended = await launcher.run(self._order(site, None, None), site, None)
            if ended.reply is None:
                cause = (ended.cause or "was ended") if ended.code is None else exit_phrase(ended.code)
                remedy = (
                    "guard the module's own script with `if __name__ == '__main__':`, or import it yourself"
                )
                message = f"while loading it, the worker process {cause}; {remedy}\n{ended.stderr or ''}"
                raise self._campaign.error("evaluator.function", message.strip())
            if fault := json.loads(ended.reply):
                launcher.renew()
                if not self._pickler.include(fault["missing"]):
                    raise self._campaign.error("evaluator.function", fault["error"])
                self._greeting = self._greet()
            else:
                self._ready = True

    async def prepare(self, job: Job, site: Site, plain: bool, details: AttemptDetails | None) -> Order:
        self.launched.add(job.id)
        variables = {
            "ORCHESTRA_WORKER": str(job.worker),
            "ORCHESTRA_EVALUATION": str(job.evaluation),
            "ORCHESTRA_SEED": str(job.seed),
        }
        directory = None
        if files := self._files:
            directory = variables["PWD"] = own = self._workspace.directory(job.id)
            contents = files.render(self._renderer.values(job), plain)
            if files.bulky:
                await self._threads.run(lambda: files.write(own, contents))
            else:
                files.write(own, contents)
        call = worker.Call(job.parameters, variables, directory, record_writes=self.workers > 1)
        return self._order(site, call, self._table.timeout)

    def close(self) -> None:
        self._threads.close()

    def _order(self, site: Site, call: worker.Call | None, timeout: float | None) -> Order:
        if site.new and site.directory:
            os.makedirs(site.directory)
        line, start_up = json.dumps(call).encode() + b"\n", timeout and max(timeout, START_UP)
        request = WorkerRequest(line, worker.CHANNEL, start_up, self._greeting if site.new else b"")
        return Order([self._command], {}, timeout, cwd=str(self._campaign.directory), request=request)


class FunctionOutputs:
    def __init__(
        self, outcomes: FunctionOutcomes, launched: set[JobId], notify: Callable[[str], None]
    ) -> None:
        self._outcomes, self._launched, self._notify = outcomes, launched, notify
        self._shared = SharedFiles()

    async def read(
        self, job: Job, ended: Ended, launched_by: Campaign, details: AttemptDetails | None
    ) -> Outcome:
        is_new = job.id in self._launched
        self._launched.discard(job.id)
        if ended.reply is None:
            cause = f"cannot start: {ended.cause}" if ended.code is None else exit_phrase(ended.code)
            return Outcome("failed", {}, ended.seconds, f"the worker process {cause}")
        try:
            answer = json.loads(ended.reply)
        except ValueError:
            return Outcome("failed", {}, ended.seconds, "the outputs exceed the limit of 128 MB; return less")
        seconds = answer.get("seconds", ended.seconds)
        written = is_new and answer.get("written")
        if written and (warning := self._shared.warning(written, job.worker, answer["pid"])):
            self._notify(warning)
        # A mistake that an earlier runner left behind may have been corrected since.
        if answer.get("mistake") and is_new:
            return self._outcomes.mistaken(answer["error"], seconds)
        if "error" in answer:
            return Outcome("failed", {}, seconds, answer["error"], answer.get("trace"))
        return self._outcomes.returned(job.parameters, answer["outputs"], seconds)
