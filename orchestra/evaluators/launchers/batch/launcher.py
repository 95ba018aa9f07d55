"""The launcher for a batch queue.

A job is known by a random name, which is in its state file before it is submitted, so no id need be logged.
`sbatch` inherits a lock on that file. A later runner that finds it unlocked can thus trust the queue's list.
A result counts once the queue says that the job has ended, since only the queue knows of a preemption.
"""

import asyncio
import errno
import glob
import os
import time
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from orchestra.campaign.model import Campaign
from orchestra.evaluators.base import JobId, Placement
from orchestra.evaluators.launchers.batch import slurm
from orchestra.evaluators.launchers.batch.job_files import OUTPUT, JobFiles, Record, Started, script_of
from orchestra.evaluators.launchers.batch.queue import Queue
from orchestra.evaluators.launchers.batch.slurm import Entry, Refusal
from orchestra.evaluators.launchers.local import state_file
from orchestra.evaluators.launchers.local.launcher import LocalLauncher
from orchestra.evaluators.launchers.messages import Adopted, Attempt, Ended, JobLabel, Order, Site
from orchestra.evaluators.workspace import Workspace

LATE_SECONDS = 120.0
"""How long a job's files may take to appear. NFS remembers what it has seen for up to a minute."""
CANCEL_SECONDS = 90.0
"""How long a cancelled job is waited for."""
_LOOK_SECONDS = 0.1
_SYSTEM = "slurm"
"""Stands for the machine in a state file."""
_SIGNALS = range(129, 160)


def jobs_in(work: str) -> dict[str, str]:
    """Those that have not been collected, by name, each with the directory that it was submitted from."""
    headers = (state_file.read(path).header for path in glob.glob(f"{glob.escape(work)}/.*.trail"))
    return {header.mark: header.host for header in headers if header and header.boot == _SYSTEM}


@dataclass
class _Job:
    id: JobId
    name: str
    files: JobFiles
    started: Started | None = None
    ended: bool = False
    entries: list[Entry] = field(default_factory=list)

    @property
    def entry(self) -> Entry | None:
        """A submission that was repeated may have a twin, which does nothing."""
        own = (each for each in self.entries if self.started and each.id == self.started.id)
        return next(own, None) or min(self.entries, key=lambda each: each.state == "failed", default=None)


class BatchLauncher:
    """`local` reads large outputs, and looks after what ran here before the campaign moved to the queue.

    If the campaign has left the queue, `local` runs all new simulations, and only the old jobs are ours.
    """

    def __init__(self, campaign: Campaign, workspace: Workspace, local: LocalLauncher, queue: Queue) -> None:
        self._campaign, self._table = campaign, campaign.evaluator.batch
        self._workspace, self._local, self._queue = workspace, local, queue
        self._environment: Mapping[str, str] = {}
        self._jobs: dict[JobId, _Job] = {}
        """Each evaluation's latest."""
        self._adopted_here: set[JobId] = set()
        self._abandoned = False
        if name := slurm.missing_program():
            remedy = "run Orchestra on a machine from which you can submit jobs"
            raise campaign.error("evaluator.batch", f"there is no {name} on PATH; {remedy}")

    def open(self, environment: Mapping[str, str], workers: int) -> None:
        self._local.open(environment, workers)
        if not self._environment and not self._workspace.temporary:
            # Nobody can use the jobs of a deleted log. In a copied folder, they are still the original's.
            root = self._workspace.root
            for old in glob.glob(f"{glob.escape(root)}-old*"):
                self._queue.doomed.update(name for name, home in jobs_in(old).items() if home == root)
        self._environment = slurm.job_environment(environment)

    def site(self, job_id: JobId, slot: int | None = None) -> Site:
        self.forget(job_id)
        return Site(self._workspace.directory(job_id)) if self._table else self._local.site(job_id, slot)

    def placement(self, job_id: JobId) -> Placement | None:
        job = self._jobs.get(job_id)
        if job is None and (not self._table or job_id in self._adopted_here):
            return None
        entry, started = job.entry if job else None, job.started if job else None
        if job and started:
            suspended = bool(entry and entry.state == "suspended")
            return Placement(started.id, started.node, started.time, suspended, ended=job.ended)
        return Placement(
            entry and entry.id, reason=entry.reason if entry and entry.reason != "None" else None
        )

    def forget(self, job_id: JobId) -> None:
        self._adopted_here.discard(job_id)
        self._jobs.pop(job_id, None)

    @property
    def trouble(self) -> str | None:
        return self._queue.silent

    def _job(self, job_id: JobId, name: str) -> _Job:
        job = self._jobs[job_id] = _Job(job_id, name, JobFiles(self._workspace.directory(job_id), name))
        return job

    async def run(self, order: Order, site: Site, label: JobLabel | None) -> Ended:
        if not self._table:
            return await self._local.run(order, site, label)
        assert label and site.directory
        job = self._job(label.id, f"orchestra-{label.id}-{os.urandom(6).hex()}")
        job.files.write(
            script_of(order, job.name, site.directory, self._table.setup, self._campaign.directory)
        )
        self._store(label, job.name)
        try:
            await self._queue.submit(job.name, lambda: self._submit(job))
            return await self._wait(job, order.exit_codes)
        except Refusal as refusal:
            remedy = "correct the table, then run the same command again"
            cause = f"the queue rejects the job: {refusal}"
            raise self._campaign.error("evaluator.batch", f"{cause}; {remedy}") from None
        except asyncio.CancelledError:
            if not self._abandoned:
                await self._cancel(job)
            raise

    def _store(self, label: JobLabel, name: str) -> None:
        """Synced, since a job outlives even this machine."""
        path = self._workspace.state_file(label.id)
        state_file.append(
            path, state_file.Header(label.key, label.attempt[:], name, _SYSTEM, self._workspace.root)
        )
        with open(path, "rb") as file:
            os.fsync(file.fileno())

    async def _submit(self, job: _Job) -> None:
        assert self._table
        lock = state_file.claim(self._workspace.state_file(job.id))
        try:
            await slurm.submit(self._table, job.name, job.files.script, OUTPUT, self._environment, lock)
        finally:
            os.close(lock)

    async def _wait(self, job: _Job, exit_codes: Collection[int]) -> Ended:
        """The job has been submitted, if it ever will be."""
        queue, since = self._queue, time.monotonic()
        while True:
            job.started = job.started or job.files.started()
            job.ended = job.ended or bool(job.started and job.files.ended())
            if queue.asked >= since:
                job.entries = queue.jobs.get(job.name, [])
                if not any(entry.active for entry in job.entries):
                    return await self._collect(job, exit_codes)
                if (entry := job.entry) and entry.never_starts:
                    remedy = "if it does not, stop the campaign and correct [evaluator.batch]"
                    queue.tell_once("never", f"job {entry.id} may never start ({entry.reason}); {remedy}")
            queue.want()
            await asyncio.sleep(queue.pause * _LOOK_SECONDS)

    async def _collect(self, job: _Job, exit_codes: Collection[int]) -> Ended:
        job.ended = True
        files, deadline = job.files, time.monotonic() + LATE_SECONDS
        while True:
            job.started, record = files.started(), files.ended()
            state = job.entry.state if job.entry else slurm.end_in(files.output())
            missing, short = await asyncio.to_thread(files.lacking, record) if record else ([], [])
            awaited = state in ("completed", None) and (missing or short or (state and not record))
            if not awaited or time.monotonic() > deadline:
                break
            await asyncio.sleep(self._queue.pause * _LOOK_SECONDS)
        began = job.started.time if job.started else None
        seconds = max((record.time if record else time.time()) - began, 0) if began else 0.0
        if state == "walltime":
            return Ended("aborted", seconds, cause="the job reached its walltime", timed_out=True)
        if state == "memory":
            return Ended("aborted", seconds, cause="the job ran out of memory")
        if state == "displaced":
            self._queue.tell_once(
                "displaced", "a job was preempted or lost its node; such jobs are run again"
            )
            return Ended("vacant")
        if state_file.disk_full(self._workspace.state_file(job.id), thorough=True):
            return Ended("full")
        if record and not short and state in ("completed", None):
            return self._read(job, record, seconds, exit_codes)
        if state == "cancelled":
            cause = "it was cancelled, and not by this campaign"
        elif short or not job.started:
            cause = f"its files did not arrive; the nodes must share {self._workspace.root} with this machine"
        else:
            cause = "it ended without a result"
        return self._lost(job, cause)

    def _read(self, job: _Job, record: Record, seconds: float, exit_codes: Collection[int]) -> Ended:
        place = seconds, record.step, record.offset
        if record.how == "timeout":
            return Ended("timeout", *place)
        if record.how == "exited":
            signalled = record.code in _SIGNALS and record.code not in exit_codes
            return Ended("exited", *place, code=128 - record.code if signalled else record.code)
        if record.how == "missing" and record.step:  # An earlier step may have failed to make it.
            return Ended("unstartable", *place, errno=errno.ENOENT)
        causes = {
            "missing": "the node has no such program as the command names; load it in `setup`",
            "setup": f"`setup` failed with status {record.code}",
        }
        return self._lost(job, causes.get(record.how, "it was ended by a signal"))

    def _lost(self, job: _Job, cause: str) -> Ended:
        name = f"job {job.entry.id}" if job.entry else "the job"
        said = "".join(f"\n  | {line[:200]}" for line in job.files.output().splitlines()[-6:])
        return Ended("lost", cause=f"{name} of evaluation {job.id}: {cause}{said}")

    async def _cancel(self, job: _Job) -> None:
        """If the queue does not answer, the state file stays, and the next runner sees to the job."""
        queue = self._queue
        job.files.withdraw()
        queue.doomed.add(job.name)
        try:
            async with asyncio.timeout(CANCEL_SECONDS):
                await self._unlocked(job.id)
                while any(entry.active for entry in await queue.fresh(job.name, hurry=True)):
                    continue
        except TimeoutError:
            remedy = "resuming sees to that, and so does `scancel`"
            queue.tell_once("left", f"jobs such as {job.name} may still be in the queue; {remedy}")
        else:
            queue.doomed.discard(job.name)

    async def _unlocked(self, job_id: JobId) -> None:
        while state_file.is_locked(self._workspace.state_file(job_id)):
            await asyncio.sleep(_LOOK_SECONDS)

    def relabel(self, label: JobLabel) -> None:
        return self._store(label, "none") if self._table else self._local.relabel(label)

    def _earlier(self, job_id: JobId) -> state_file.Header | None:
        header = state_file.read(self._workspace.state_file(job_id)).header
        return header if header and header.boot == _SYSTEM else None

    async def adopt(self, job_id: JobId, keys: Collection[int]) -> Adopted | None:
        if (header := self._earlier(job_id)) is None:
            self._adopted_here.add(job_id)
            return await self._local.adopt(job_id, keys)
        job = self._job(job_id, header.mark)
        if header.key not in keys:
            await self._cancel(job)
            return None
        try:
            job.started = job.files.started()
            await self._unlocked(job_id)
            ended = await self._wait(job, self._campaign.evaluator.exit_codes)
        except asyncio.CancelledError:
            if not self._abandoned:
                await self._cancel(job)
            raise
        job.files.withdraw()
        return Adopted(
            Attempt(*header.attempt), ended if ended.how in ("exited", "timeout", "aborted") else None
        )

    def has_started(self, job_id: JobId) -> bool:
        header = self._earlier(job_id)
        return not header or bool(JobFiles(self._workspace.directory(job_id), header.mark).started())

    def request_end(self, job_id: JobId) -> bool:
        if (header := self._earlier(job_id)) is None:
            return self._local.request_end(job_id)
        files = JobFiles(self._workspace.directory(job_id), header.mark)
        if files.ended():
            return False
        files.withdraw()
        self._queue.doomed.add(header.mark)
        self._queue.want(hurry=True)
        return True

    async def end(self, job_id: JobId) -> None:
        if (header := self._earlier(job_id)) is None:
            return await self._local.end(job_id)
        return await self._cancel(
            _Job(job_id, header.mark, JobFiles(self._workspace.directory(job_id), header.mark))
        )

    def renew(self) -> None:
        self._local.renew()

    def abandon(self) -> None:
        self._abandoned = True
        self._local.abandon()

    async def close(self) -> None:
        await self._local.close()
        await self._queue.close()
