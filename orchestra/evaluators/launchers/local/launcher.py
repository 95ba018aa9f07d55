"""The launcher for this machine. It adopts an earlier runner's jobs through their state files."""

import asyncio
import contextlib
import itertools
import os
from collections.abc import Collection, Mapping
from functools import cache
from pathlib import Path

from orchestra.evaluators.base import JobId
from orchestra.evaluators.launchers.local import state_file
from orchestra.evaluators.launchers.local.client import SupervisorClient
from orchestra.evaluators.launchers.local.state_file import Header, JobState
from orchestra.evaluators.launchers.local.worker_pool import WorkerPool
from orchestra.evaluators.launchers.messages import Adopted, Attempt, Ended, JobLabel, Order, Site
from orchestra.evaluators.workspace import Workspace

_POLL = 0.03


class LocalLauncher:
    """With a pool, jobs are requests to long-lived workers. Without one, each job starts its own steps."""

    trouble = None

    def __init__(
        self, workspace: Workspace, supervisor: SupervisorClient, pool: WorkerPool | None = None
    ) -> None:
        self._workspace, self._supervisor, self._pool = workspace, supervisor, pool
        self._marks = (f"{token}-{n}" for token in [os.urandom(6).hex()] for n in itertools.count())

    def open(self, environment: Mapping[str, str], workers: int) -> None:
        if self._pool:
            self._pool.resize(workers)
        workspace = self._workspace
        scratch = workspace.root if workspace.has_files and workspace.temporary else None
        self._supervisor.configure(environment, scratch, workers)

    def site(self, job_id: JobId, slot: int | None = None) -> Site:
        if self._pool:
            return self._pool.take(self._workspace.root if self._workspace.has_files else None, slot)
        return Site(self._workspace.directory(job_id))

    async def run(self, order: Order, site: Site, label: JobLabel | None) -> Ended:
        mark = site.worker or next(self._marks)
        path = header = directory = None
        if label:
            path, header = self._workspace.state_file(label.id), _header(label, mark)
            directory = site.worker and self._workspace.directory(label.id)
        ended = await self._supervisor.run(order, site, mark, path, header, directory)
        if ended.how == "lost":
            if path and (state := state_file.read(path)).header == header:
                ended = state.ended or ended
            await _end_unsupervised(mark)
            if self._pool:
                self._pool.renew()  # Its workers went with it.
        return self._pool.give_back(site, ended) if self._pool else ended

    def placement(self, job_id: JobId) -> None:
        return

    def forget(self, job_id: JobId) -> None:
        return

    def relabel(self, label: JobLabel) -> None:
        state_file.append(self._workspace.state_file(label.id), _header(label, "none"))

    async def adopt(self, job_id: JobId, keys: Collection[int]) -> Adopted | None:
        try:
            header = state_file.read(self._workspace.state_file(job_id)).header
            header, ended, synced = await self._wait(
                job_id, stop=header is not None and header.key not in keys
            )
        except asyncio.CancelledError:
            if not self._supervisor.abandoned:
                await self.end(job_id)
            raise
        if header is None or header.key not in keys:
            return None
        # Files that were not synced may have come through a reboot in part.
        intact = header.boot == _boot() or header.host != os.uname().nodename or synced
        usable = intact and ended is not None and ended.how in ("exited", "replied", "timeout")
        return Adopted(Attempt(*header.attempt), ended if usable else None)

    def has_started(self, job_id: JobId) -> bool:
        return True

    def request_end(self, job_id: JobId) -> bool:
        if running := state_file.is_locked(path := self._workspace.state_file(job_id)):
            with contextlib.suppress(FileNotFoundError):
                state_file.request_stop(path)
        return running

    async def end(self, job_id: JobId) -> None:
        await self._wait(job_id, stop=True)

    async def _wait(self, job_id: JobId, stop: bool) -> JobState:
        """Until nothing runs for a job of an earlier runner."""
        path = self._workspace.state_file(job_id)
        while self.request_end(job_id) if stop else state_file.is_locked(path):
            await asyncio.sleep(_POLL)
        state = state_file.read(path)
        if state.header and state.header.boot == _boot() and not state.ended:
            await _end_unsupervised(state.header.mark)  # Its supervisor was killed, and its status is lost.
        return state

    def renew(self) -> None:
        if self._pool:
            self._pool.renew()

    def abandon(self) -> None:
        self._supervisor.abandoned = True

    async def close(self) -> None:
        self.renew()
        await self._supervisor.close()


def _header(label: JobLabel, mark: str) -> Header:
    return Header(label.key, label.attempt[:], mark, _boot(), os.uname().nodename)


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
