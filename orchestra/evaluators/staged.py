"""The evaluator of everything that runs in a process: prepare, launch, read, and try again if need be."""

import asyncio
import errno
import os
import signal
import zlib
from collections.abc import Collection, Coroutine
from typing import Any, Protocol, TypeVar

from orchestra.campaign.model import Campaign
from orchestra.errors import OrchestraError
from orchestra.evaluators.base import Evaluator, Failure, Job, JobId, Outcome, Placement
from orchestra.evaluators.details import AttemptDetails
from orchestra.evaluators.inputs.base import InputStage
from orchestra.evaluators.inputs.environment import environment
from orchestra.evaluators.launchers.base import Launcher
from orchestra.evaluators.launchers.local import state_file
from orchestra.evaluators.launchers.messages import Adopted, Attempt, Ended, JobLabel
from orchestra.evaluators.outputs.checker import timed_out
from orchestra.evaluators.outputs.killed import killed_command
from orchestra.evaluators.watching import Watch
from orchestra.evaluators.workspace import Workspace, trouble

T = TypeVar("T")

_MAX_LOSSES = 3
_NO_ROOM = (os.strerror(errno.ENOSPC), os.strerror(errno.EDQUOT))
_OUR_SHORTAGE = (errno.EMFILE, errno.ENFILE, errno.EAGAIN, errno.ENOMEM)


class OutputStage(Protocol):
    async def read(
        self, job: Job, ended: Ended, launched_by: Campaign, details: AttemptDetails | None
    ) -> Outcome:
        """The outcome of a launch that exited, replied or could not start."""


class StagedEvaluator(Evaluator):
    def __init__(
        self,
        campaign: Campaign,
        workspace: Workspace,
        inputs: InputStage,
        launcher: Launcher,
        outputs: OutputStage,
    ) -> None:
        self._campaign, self._table, self._workspace = campaign, campaign.evaluator, workspace
        self._inputs, self._launcher, self._outputs = inputs, launcher, outputs
        self._workers = 0
        self._abandoned = self._told_of_kill = False
        self._plain = None if inputs.has_habits else False
        """Whether templates are written as plain text; None until it shows what the simulator takes."""
        self._problem = _problem(campaign, isinstance(self._table.function, str) and self._table.function)
        self._released: dict[JobId, tuple[bool, bool]] = {}
        """Leftovers that were released while they still ran, with `failed` and `record`."""

    async def open(self, workers: int) -> None:
        if not self._workers and self._workspace.has_files:
            self._workspace.open()
        self._workers = self._inputs.workers = max(workers, 1)
        per_task = (self._table.batch.cpus_per_task or 1) if self._table.batch else None
        self._launcher.open(
            environment(self._inputs.variables, self._table.unset_env, workers, per_task), workers
        )
        try:
            await self._inputs.verify(self._launcher)
        except BaseException as error:
            await self.close()
            if isinstance(error, OSError):
                raise trouble(self._workspace.root, error) from None
            raise

    def scratch_in(self, parent: str) -> None:
        """Before `open`: where to put a temporary work directory."""
        self._workspace.parent = parent

    def directory(self, job_id: JobId) -> str | None:
        return None if self._workspace.temporary else str(job_id)

    def placement(self, job_id: JobId) -> Placement | None:
        return self._launcher.placement(job_id)

    @property
    def trouble(self) -> str | None:
        return self._launcher.trouble

    @property
    def footprint(self) -> int:
        return self._workspace.footprint

    def leftovers(self) -> list[JobId]:
        return sorted(self._workspace.leftovers, key=str)

    async def evaluate(self, job: Job) -> Outcome:
        if not self._workers:
            await self.open(1)
        if job.id in self._workspace.leftovers:
            await self._end_leftover(job.id)
            self._workspace.discard(job.id)
            self._released.pop(job.id, None)
        return await self._attempts(job, Attempt(plain=bool(self._plain)), None)

    async def recover(self, job: Job) -> Outcome:
        if (adopted := await self._adopt(job, [_key(job, self._problem)])) is None:
            return await self.evaluate(job)
        return await self._attempts(job, adopted.attempt, adopted.ended)

    async def collect(self, job: Job, launched_by: Campaign) -> Outcome | None:
        old, new = launched_by.evaluator, self._table
        keys = []
        same_kind = (old.function is None) == (new.function is None)
        is_alike = same_kind and old.names_its_outputs == new.names_its_outputs
        if is_alike and self._launcher.has_started(job.id):  # A job that is still queued has nothing to lose.
            # The log holds a name even for a function that was given as a callable.
            names = {False, isinstance(old.function, str) and old.function}
            keys = [_key(job, _problem(launched_by, name)) for name in names]
        if (adopted := await self._adopt(job, keys)) is None:
            return None
        if adopted.ended is None:
            self._workspace.discard(job.id)
            return None
        job = job._replace(parameters=self._campaign.space.constants | job.parameters)
        try:
            outcome = await self._read(job, adopted.ended, launched_by)
        except OSError as error:
            raise trouble(self._workspace.root, error) from None
        return outcome._replace(seconds=adopted.attempt.spent + outcome.seconds)

    async def _adopt(self, job: Job, keys: Collection[int]) -> Adopted | None:
        """Wait for what an earlier runner launched under one of these keys. Anything else is ended."""
        if not self._workers:
            await self.open(1)
        workspace = self._workspace
        if not workspace.has_files or not os.path.exists(workspace.state_file(job.id)):
            return None
        workspace.leftovers.add(job.id)
        adopted = await self._watched(job, self._launcher.adopt(job.id, keys))
        if isinstance(adopted, Ended):
            header = state_file.read(workspace.state_file(job.id)).header
            adopted = Adopted(Attempt(*header.attempt), adopted) if header and header.key in keys else None
        workspace.leftovers.discard(job.id)
        if adopted is None:
            workspace.discard(job.id)  # It belongs to a log that has been deleted.
        elif not (self._table.names_its_outputs or os.path.isdir(workspace.directory(job.id))):
            return adopted._replace(ended=None)
        return adopted

    async def _watched(self, job: Job, work: Coroutine[Any, Any, T]) -> T | Ended:
        if not (self._table.silence or self._table.fail_on):
            return await work

        def running() -> bool:
            place = self._launcher.placement(job.id)
            return place is None or (place.started is not None and not (place.suspended or place.ended))

        return await Watch(self._campaign, self._workspace.directory(job.id), running).over(work)

    async def _end_leftover(self, job_id: JobId) -> None:
        await self._launcher.end(job_id)
        self._workspace.leftovers.discard(job_id)

    async def _attempts(self, job: Job, attempt: Attempt, ended: Ended | None) -> Outcome:
        """`ended` is the end of this first attempt, if an earlier runner launched it."""
        try:
            while True:
                try:
                    ended = ended or await self._launch(job, attempt)
                except Failure as failure:
                    outcome = Outcome("failed", {}, 0.0, str(failure))
                else:
                    outcome = await self._read(job, ended, self._campaign)
                spent = attempt.spent + outcome.seconds
                if outcome.status == "ok":
                    self._plain = attempt.plain if self._plain is None else self._plain
                    break
                if self._plain is not False and not attempt.plain:
                    attempt = Attempt(attempt.number, spent, plain=True)
                elif attempt.number < self._table.retries:
                    attempt = Attempt(attempt.number + 1, spent, bool(self._plain))
                else:
                    break
                if label := self._label(job, attempt):
                    self._launcher.relabel(label)
                ended = None
        except OSError as error:
            raise trouble(self._workspace.root, error) from None
        return outcome._replace(seconds=spent) if attempt.spent else outcome

    def _label(self, job: Job, attempt: Attempt) -> JobLabel | None:
        return JobLabel(job.id, _key(job, self._problem), attempt) if self._workspace.has_files else None

    async def _launch(self, job: Job, attempt: Attempt) -> Ended:
        """Prepare and launch, again and again if the launch is lost. Raises Failure for faulty inputs."""
        workspace, details, losses = self._workspace, self.account, 0
        while True:
            if workspace.has_files:
                workspace.clear(job.id)
                asyncio.get_running_loop().call_soon(workspace.cleanup.wake)
            site = self._launcher.site(job.id, job.worker if self._inputs.uses_worker else None)
            order = await self._inputs.prepare(job, site, attempt.plain, details)
            ended = await self._watched(job, self._launcher.run(order, site, self._label(job, attempt)))
            if details and details.commands:
                details.directory, details.ended, details.evidence = workspace.directory(job.id), ended, {}
            if ended.how not in ("lost", "stopped", "vacant"):
                return ended
            if ended.how != "vacant":
                losses += 1
                await asyncio.sleep(0.5)  # Whatever signalled the supervisor is probably about to signal us.
            if losses == _MAX_LOSSES and self._table.batch:
                cause = (
                    f"{_MAX_LOSSES} jobs in a row gave no result; fix the cause, then resume. The last was"
                )
                raise OrchestraError(f"{cause} {ended.cause}")
            if losses == _MAX_LOSSES:
                cause = (
                    "the process that supervises simulations keeps ending; find what kills it, then resume"
                )
                raise OrchestraError(f"{cause}\n{ended.cause or ''}".strip())

    async def _read(self, job: Job, ended: Ended, launched_by: Campaign) -> Outcome:
        """Raises OrchestraError where the fault is the machine's, not the simulation's."""
        workspace = self._workspace
        if ended.errno is not None and ended.errno in _OUR_SHORTAGE:
            cause = f"cannot start a simulation ({os.strerror(ended.errno)})"
            raise OrchestraError(f"{cause}; lower workers or raise the limit (ulimit), then resume")
        if ended.how != "full" and ended.code != -signal.SIGXFSZ:
            if ended.how == "timeout":
                outcome = _timed_out(ended, launched_by)
            elif ended.how == "aborted":
                outcome = Outcome("timeout" if ended.timed_out else "failed", {}, ended.seconds, ended.cause)
            else:
                outcome = await self._outputs.read(job, ended, launched_by, self.account)
            if place := self._launcher.placement(job.id):
                outcome = outcome._replace(host=place.node)
            if outcome.status == "ok":
                self._tell_of_kill(job)
                return outcome
            if workspace.has_files and not os.path.exists(workspace.state_file(job.id)):
                cause = "an evaluation's files are gone, or cannot be written"
                raise OrchestraError(f"{workspace.root}: {cause}; run the same command to resume")
            if outcome.stderr is None and workspace.has_files:
                outcome = outcome._replace(stderr=workspace.excerpt(job.id))
            if not any(complaint in (outcome.stderr or "") for complaint in _NO_ROOM):
                return outcome
        if workspace.has_files:
            workspace.discard(job.id)
        raise trouble(workspace.root or self._campaign.directory)

    def _tell_of_kill(self, job: Job) -> None:
        """A script may kill its own helpers, so this does not fail the evaluation."""
        if self._told_of_kill or self._table.names_its_outputs:
            return
        if line := killed_command(self._workspace.directory(job.id)):
            self._told_of_kill = True
            self.notify(
                f"evaluation {job.evaluation} counts as ok, but its stderr has the line {line!r}. If that "
                "was the solver, the value may be unfinished: begin the script with `set -eo pipefail` "
                "(in bash), or add a part of that line to `fail_on`. Later cases are not reported"
            )

    def reload(self) -> bool:
        self._launcher.renew()
        return True

    def release(self, job_id: JobId, *, failed: bool, record: bool) -> None:
        self._launcher.forget(job_id)
        if not self._workspace.has_files:
            return
        if job_id in self._workspace.leftovers:
            if self._launcher.request_end(job_id):  # `evaluate` or `close` waits for its end.
                self._released[job_id] = failed, record
                return
            self._workspace.leftovers.discard(job_id)
        self._workspace.release(job_id, failed, record)

    def abandon(self) -> None:
        if not self._workspace.temporary:
            self._abandoned = True
            self._launcher.abandon()

    async def close(self) -> None:
        idle = not self._abandoned
        self._inputs.close()
        unclaimed = [self._end_leftover(job_id) for job_id in self.leftovers() if idle]
        await asyncio.gather(*unclaimed)
        await self._launcher.close()
        while idle and self._released:
            job_id, (failed, record) = self._released.popitem()
            self._workspace.release(job_id, failed, record)
        if self._workers:
            self._workspace.close(idle)
        self._workers = 0


def _timed_out(ended: Ended, launched_by: Campaign) -> Outcome:
    outcome = timed_out(launched_by.evaluator.timeout or 0, ended.seconds)
    if ended.starting:
        return outcome._replace(error=f"it had not read its first request after {ended.seconds:.3g}s")
    return outcome


def _problem(campaign: Campaign, function: object) -> int:
    """State files of earlier releases hold keys made from this, so the formula must not change."""
    problem = campaign.evaluator.command, campaign.evaluator.steps, function
    return zlib.crc32(repr((problem, campaign.templates)).encode(errors="replace"))


def _key(job: Job, problem: int) -> int:
    return zlib.crc32(repr(job.parameters).encode(errors="replace"), problem)
