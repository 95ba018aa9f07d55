"""What all evaluators that start processes share: attempts, and picking up where a dead runner left off."""

import asyncio
import contextlib
import errno
import itertools
import os
import signal
import zlib
from abc import abstractmethod
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from orchestra.campaign.model import Campaign
from orchestra.errors import OrchestraError
from orchestra.evaluators.base import Evaluator, Failure, Job, Outcome
from orchestra.evaluators.inputs.environment import environment
from orchestra.evaluators.launchers.local import state_file
from orchestra.evaluators.launchers.local.children import Order
from orchestra.evaluators.launchers.local.client import Ended, SupervisorClient
from orchestra.evaluators.outputs.checker import OutputChecker, timed_out
from orchestra.evaluators.workspace import Workspace, trouble

_POLL = 0.03
_MAX_LOSSES = 3
_NO_ROOM = (os.strerror(errno.ENOSPC), os.strerror(errno.EDQUOT))
_OUR_SHORTAGE = (errno.EMFILE, errno.ENFILE, errno.EAGAIN, errno.ENOMEM)


class Attempt(NamedTuple):
    number: int = 0
    spent: float = 0.0
    """Seconds that earlier attempts took."""
    plain: bool = False
    """Whether templates are written without the marks of a Windows editor."""


class Supervised(Evaluator):
    def __init__(self, campaign: Campaign, work: Path | None, needs_files: bool = True) -> None:
        self._campaign, self._table = campaign, campaign.evaluator
        self._checker = OutputChecker(campaign)
        self._workspace = Workspace(work, self._table.keep)
        self._has_files = needs_files or work is not None
        self._supervisor = SupervisorClient(share_terminal=not self._has_files)
        self._variables: dict[str, str] = {}
        """The entries of `env` that are the same for every evaluation."""
        self._token = os.urandom(6).hex()
        self._launches = itertools.count()
        self._workers = 0
        self._plain: bool | None = False
        """How templates are written; None until it shows what the simulator takes."""
        self._problem = _problem(campaign, isinstance(self._table.function, str) and self._table.function)
        self._released: dict[int, tuple[bool, bool]] = {}
        """Leftovers that were released while they still ran, with `failed` and `record`."""

    @abstractmethod
    async def _launch(self, job: Job, order: Order, plain: bool) -> Ended:
        """Complete the order and run it."""

    @abstractmethod
    async def _read(self, job: Job, ended: Ended, launched_by: Campaign) -> Outcome:
        """The outcome of a launch that exited, replied or could not start."""

    async def open(self, workers: int) -> None:
        if not self._workers and self._has_files:
            self._workspace.open()
        self._workers = max(workers, 1)
        scratch = Path(self._workspace.root) if self._has_files and self._workspace.temporary else None
        self._supervisor.configure(
            environment(self._variables, self._table.unset_env, workers), scratch, workers
        )

    def scratch_in(self, parent: str) -> None:
        """Before `open`: where to put a temporary work directory."""
        self._workspace.parent = parent

    def directory(self, job_id: int) -> str | None:
        return None if self._workspace.temporary else str(job_id)

    def leftovers(self) -> list[int]:
        return sorted(self._workspace.leftovers)

    async def evaluate(self, job: Job) -> Outcome:
        if not self._workers:
            await self.open(1)
        if job.id in self._workspace.leftovers:
            await self._settle(job.id, stop=True)
            self._workspace.discard(job.id)
            self._released.pop(job.id, None)
        return await self._attempts(job, Attempt(plain=bool(self._plain)), None)

    async def recover(self, job: Job) -> Outcome:
        if (found := await self._adopt(job, {self._key(job)})) is None:
            return await self.evaluate(job)
        return await self._attempts(job, *found)

    async def collect(self, job: Job, launched_by: Campaign) -> Outcome | None:
        old, new = launched_by.evaluator, self._table
        keys = set()
        if (old.function is None, old.names_its_outputs) == (new.function is None, new.names_its_outputs):
            # The log holds a name even for a function that was given as a callable.
            names = {False, isinstance(old.function, str) and old.function}
            keys = {_key(job, _problem(launched_by, name)) for name in names}
        attempt, ended = await self._adopt(job, keys) or (Attempt(), None)
        if ended is None:
            if self._has_files:
                self._workspace.discard(job.id)
            return None
        job = job._replace(parameters=self._campaign.space.constants | job.parameters)
        try:
            outcome = await self._outcome(job, ended, launched_by)
        except OSError as error:
            raise trouble(self._workspace.root, error) from None
        return outcome._replace(seconds=attempt.spent + outcome.seconds)

    async def _adopt(self, job: Job, keys: set[int]) -> tuple[Attempt, Ended | None] | None:
        """Wait for what an earlier runner launched under one of these keys. Anything else is ended."""
        if not self._workers:
            await self.open(1)
        path = self._workspace.state_file(job.id)
        if not self._has_files or not os.path.exists(path):
            return None
        self._workspace.leftovers.add(job.id)
        try:
            key = state_file.read(path).get("key")
            state = await self._settle(job.id, stop=key is not None and key not in keys)
        except asyncio.CancelledError:
            if not self._supervisor.abandoned:
                await self._settle(job.id, stop=True)
            raise
        if state.get("key") not in keys:
            self._workspace.discard(job.id)  # It belongs to a log that has been deleted.
            return None
        ended = state.get("ended")
        # Files that were not synced may have come through a reboot in part.
        intact = state["boot"] == _boot() or state["host"] != os.uname().nodename or state.get("synced")
        there = ended and ("reply" in ended or self._table.names_its_outputs or self._has_directory(job))
        if not (ended and intact and there) or ended["how"] in ("stopped", "full", "unstartable", "vacant"):
            ended = None
        return Attempt(*state["attempt"]), ended

    def _has_directory(self, job: Job) -> bool:
        return os.path.isdir(self._workspace.directory(job.id))

    async def _settle(self, job_id: int, stop: bool) -> dict[str, Any]:
        """Wait until nothing runs for an evaluation of an earlier runner; return its state file."""
        path = self._workspace.state_file(job_id)
        while state_file.is_locked(path):
            if stop:
                with contextlib.suppress(FileNotFoundError):
                    state_file.request_stop(path)
            await asyncio.sleep(_POLL)
        state = state_file.read(path)
        if state.get("boot") == _boot() and not state.get("ended"):
            await _end_unsupervised(
                state["mark"]
            )  # Its supervisor was killed, so its exit status cannot be known.
        self._workspace.leftovers.discard(job_id)
        return state

    async def _attempts(self, job: Job, attempt: Attempt, ended: Ended | None) -> Outcome:
        try:
            while True:
                outcome = await self._attempt(job, attempt, ended)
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
                if self._has_files:
                    state_file.append(self._workspace.state_file(job.id), self._header(job, attempt, "none"))
                ended = None
        except OSError as error:
            raise trouble(self._workspace.root, error) from None
        return outcome._replace(seconds=spent) if attempt.spent else outcome

    async def _attempt(self, job: Job, attempt: Attempt, ended: Ended | None) -> Outcome:
        try:
            ended = ended or await self._run(job, attempt)
        except Failure as failure:
            return Outcome("failed", {}, 0.0, str(failure))
        return await self._outcome(job, ended, self._campaign)

    async def _outcome(self, job: Job, ended: Ended, launched_by: Campaign) -> Outcome:
        if ended["how"] == "unstartable" and ended["errno"] in _OUR_SHORTAGE:
            cause = f"cannot start a simulation ({os.strerror(ended['errno'])})"
            raise OrchestraError(f"{cause}; lower workers or raise the limit (ulimit), then resume")
        full = ended["how"] == "full" or ended.get("code") == -signal.SIGXFSZ
        if not full:
            if ended["how"] == "timeout":
                outcome = self._timed_out(ended, launched_by)
            else:
                outcome = await self._read(job, ended, launched_by)
            if outcome.status == "ok":
                return outcome
            if self._has_files and not os.path.exists(self._workspace.state_file(job.id)):
                cause = "an evaluation's files are gone, or cannot be written"
                raise OrchestraError(f"{self._workspace.root}: {cause}; run the same command to resume")
            if outcome.stderr is None and self._has_files:
                outcome = outcome._replace(stderr=self._workspace.excerpt(job.id))
            if not any(complaint in (outcome.stderr or "") for complaint in _NO_ROOM):
                return outcome
        if self._has_files:
            self._workspace.discard(job.id)
        raise trouble(self._workspace.root or self._campaign.directory)

    def _timed_out(self, ended: Ended, launched_by: Campaign) -> Outcome:
        outcome = timed_out(launched_by.evaluator.timeout or 0, ended["seconds"])
        if ended.get("starting"):
            return outcome._replace(error=f"it had not read its first request after {ended['seconds']:.3g}s")
        return outcome

    async def _run(self, job: Job, attempt: Attempt) -> Ended:
        for _ in range(_MAX_LOSSES):
            mark = f"{self._token}-{next(self._launches)}"
            order: Order = {
                "state_file": self._workspace.state_file(job.id) if self._has_files else None,
                "header": self._header(job, attempt, mark),
                "mark": mark,
                "timeout": self._table.timeout,
                "exit_codes": self._table.exit_codes,
            }
            if self._has_files:
                self._workspace.clear(job.id)
                asyncio.get_running_loop().call_soon(self._workspace.cleanup.wake)
            ended = await self._launch(job, order, attempt.plain)
            if ended["how"] == "lost":
                if (
                    order["state_file"]
                    and (written := state_file.read(order["state_file"])).get("mark") == order["mark"]
                ):
                    ended = written.get("ended") or ended
                await _end_unsupervised(order["mark"])
            if ended["how"] not in ("lost", "stopped"):
                return ended
            await asyncio.sleep(0.5)  # Whatever signalled the supervisor is probably about to signal us.
        cause = "the process that looks after simulations keeps ending; find what kills it, then resume"
        raise OrchestraError(f"{cause}\n{self._supervisor.crash}".strip())

    def _key(self, job: Job) -> int:
        return _key(job, self._problem)

    def _header(self, job: Job, attempt: Attempt, mark: str) -> dict[str, Any]:
        where = {"boot": _boot(), "host": os.uname().nodename}
        return {"key": self._key(job), "attempt": tuple(attempt), "mark": mark, **where}

    def release(self, job_id: int, *, failed: bool, record: bool) -> None:
        if not self._has_files:
            return
        if job_id in self._workspace.leftovers:
            path = self._workspace.state_file(job_id)
            if state_file.is_locked(path):  # From a deleted log. `evaluate` or `close` waits for its end.
                self._released[job_id] = failed, record
                return state_file.request_stop(path)
            self._workspace.leftovers.discard(job_id)
        self._workspace.release(job_id, failed, record)

    def abandon(self) -> None:
        self._supervisor.abandoned = not self._workspace.temporary

    async def close(self) -> None:
        idle = not self._supervisor.abandoned
        unclaimed = [self._settle(job_id, stop=True) for job_id in self.leftovers() if idle]
        await asyncio.gather(self._supervisor.close(), *unclaimed)
        while idle and self._released:
            job_id, (failed, record) = self._released.popitem()
            self._workspace.release(job_id, failed, record)
        if self._workers:
            self._workspace.close(idle)
        self._workers = 0


def _problem(campaign: Campaign, function: object) -> int:
    problem = campaign.evaluator.command, campaign.evaluator.steps, function
    return zlib.crc32(repr((problem, campaign.templates)).encode(errors="replace"))


def _key(job: Job, problem: int) -> int:
    return zlib.crc32(repr(job.parameters).encode(errors="replace"), problem)


def exit_phrase(code: int) -> str:
    if code >= 0:
        return f"exited with status {code}"
    try:
        return f"was killed by {signal.Signals(-code).name}"
    except ValueError:
        return f"was killed by signal {-code}"


async def _end_unsupervised(mark: str) -> None:
    from orchestra.evaluators.launchers.local.termination import ProcessTable, Termination

    termination = Termination(mark)
    while not termination.advance(ProcessTable()):
        await asyncio.sleep(_POLL)


@cache
def _boot() -> str:
    """Differs from one boot, and one machine, to the next."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        import psutil

        return f"{os.uname().nodename} {psutil.boot_time():.0f}"
