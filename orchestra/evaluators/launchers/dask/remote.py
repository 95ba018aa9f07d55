"""The runner's side of a Dask cluster."""

import asyncio
import contextlib
import hashlib
import logging
import os
import pickle
import time
from collections.abc import Awaitable
from pathlib import Path
from typing import Any, TypeVar

from distributed import Client, KilledWorker
from distributed.comm.addressing import get_address_host

from orchestra.campaign.model import Campaign
from orchestra.errors import OrchestraError
from orchestra.evaluators.base import Evaluator, Job, JobId, Outcome, job_id_of
from orchestra.evaluators.launchers.dask import node
from orchestra.evaluators.launchers.dask.bundle import Packer
from orchestra.evaluators.launchers.dask.messages import (
    MissingModule,
    Refusal,
    RemoteReply,
    RemoteRequest,
    SendAgain,
    Served,
    WorkerTrouble,
)
from orchestra.evaluators.outputs.checker import reread
from orchestra.evaluators.workspace import trouble

T = TypeVar("T")
CONNECT_SECONDS = 10
SILENCE_SECONDS = 120
"""A scheduler that does not answer for this long is lost, even if its connection stays open."""
_CLEANUP_SECONDS = 15
_POLL = 0.25
_SMALL_BUNDLE = 1 << 17
"""A bundle up to this size goes with every task. A larger one goes only to a worker that lacks it."""


class Remote(Evaluator):
    """With a log, each task is published under its evaluation's id, so Dask keeps it for the next runner."""

    def __init__(self, campaign: Campaign, work: Path | None) -> None:
        self._campaign, self._work = campaign, work
        given = campaign.evaluator.dask
        if not isinstance(given, str) and given.scheduler is None:
            raise campaign.error("evaluator.dask", "this Client is not connected; give one that is")
        self._address: str = given if isinstance(given, str) else given.scheduler.address
        self._packer = Packer(campaign, work)
        self._bundle = self._packer.pack()
        self._client: Any = None
        self._prefix = f"orchestra-{os.urandom(8).hex()}-"
        self._name = ""
        """What workers know this version of the bundle by."""
        self._threads = 0
        self._places: dict[str, str] = {}
        self._futures: dict[JobId, Any] = {}
        self._has_warned = False
        self._finished: set[JobId] = set()
        self._published: dict[JobId, str] = {}
        self._unpublishing: dict[JobId, asyncio.Task[None]] = {}
        self._leftovers: list[JobId] = []
        self._to_stop: list[str] = []
        self._stopping: asyncio.Task[None] | None = None
        self._cleanups: set[asyncio.Task[None]] = set()
        self._monitor: asyncio.Task[None]
        self._abandoned = False
        self._silenced: list[logging.Logger] = []

    @property
    def capacity(self) -> int:
        return self._threads

    def host(self, job_id: JobId) -> str | None:
        address = self._places.get(self._futures[job_id].key) if job_id in self._futures else None
        return address and get_address_host(address)

    def leftovers(self) -> list[JobId]:
        return self._leftovers.copy()

    async def open(self, workers: int) -> None:
        if self._client:
            return
        self._identify()
        await self._connect()
        self._monitor = asyncio.create_task(self._watch())
        try:
            await self._guarded(self._look())
            for name in await self._guarded(self._client.list_datasets()):
                if isinstance(name, str) and name.startswith(self._prefix):
                    self._published[job_id_of(name.removeprefix(self._prefix).partition("-")[0])] = name
            self._leftovers = list(self._published)
            # On a busy cluster a trial might wait for hours, and its failure must not cost finished results.
            if self._threads and not self._places and not self._leftovers:
                await self._guarded(self._submit(None))
        except BaseException:
            await self.close()
            raise

    def _identify(self) -> None:
        """Every runner of one log uses the same names on the cluster."""
        if self._work is not None:
            try:
                self._work.mkdir(parents=True, exist_ok=True)
                note = self._work / ".cluster"
                if not note.exists() or not note.read_text().endswith("-"):
                    note.write_text(self._prefix)
                self._prefix = note.read_text()
            except OSError as error:
                raise trouble(self._work, error) from None
        self._name = self._prefix + hashlib.sha256(self._bundle).hexdigest()[:16]

    async def _connect(self) -> None:
        given = self._campaign.evaluator.dask
        if isinstance(given, str):  # Dask reports a lost connection in tracebacks; we say it in a line.
            names = [name for name in logging.root.manager.loggerDict if name.startswith("distributed.")]
            self._silenced = [logger for logger in map(logging.getLogger, names) if not logger.disabled]
            for logger in self._silenced:
                logger.disabled = True
        # A client of our own lives on this event loop, whichever loop the user's lives on.
        options: dict[str, Any] = {"security": getattr(given, "security", None), "timeout": CONNECT_SECONDS}
        try:
            self._client = Client(self._address, asynchronous=True, set_as_default=False, **options)  # type: ignore[no-untyped-call]
            await self._client
        except BaseException as error:
            await self._disconnect()
            if not isinstance(error, Exception):
                raise
            if isinstance(error, ValueError):
                remedy = 'give an address such as "tcp://host:8786"'
                raise self._campaign.error(
                    "evaluator.dask", f"{self._address!r}: {error}; {remedy}"
                ) from None
            secure = " and Dask's TLS settings" if self._address.startswith("tls") else ""
            reason = str(error.__cause__ or error).rpartition(">: ")[2]
            cause = f"cannot reach the Dask scheduler at {self._address} ({reason})"
            raise OrchestraError(f"evaluator.dask: {cause}; start it, or check the address{secure}") from None

    async def _look(self) -> None:
        threads, processing = await asyncio.gather(self._client.nthreads(), self._client.processing())
        self._threads = sum(threads.values())
        self._places = {key: address for address, keys in processing.items() for key in keys}

    async def _watch(self) -> None:
        """Follows the cluster's size, and returns when the scheduler is lost."""
        with contextlib.suppress(Exception):
            while self._client.status == "running":
                await asyncio.sleep(_POLL)
                look, deadline = asyncio.create_task(self._look()), time.monotonic() + SILENCE_SECONDS
                try:
                    while (
                        not look.done() and self._client.status == "running" and time.monotonic() < deadline
                    ):
                        await asyncio.wait([look], timeout=_POLL)
                    look.result()
                finally:
                    look.cancel()
        self._threads = max(self._threads, 1)  # So that an evaluation is tried, and reports the loss.

    def _lost(self) -> OrchestraError:
        remedy = "the log is complete; run the same command again when the cluster is back"
        return OrchestraError(f"evaluator.dask: lost the Dask scheduler at {self._address}; {remedy}")

    async def _guarded(self, work: Awaitable[T]) -> T:
        task = asyncio.ensure_future(work)
        try:
            await asyncio.wait([task, self._monitor], return_when=asyncio.FIRST_COMPLETED)
        finally:
            if not task.done():
                task.cancel()
                await asyncio.wait([task])
        if task.cancelled() or isinstance(task.exception(), OSError):
            raise self._lost()
        return task.result()

    async def evaluate(self, job: Job) -> Outcome:
        await self.open(1)
        await self._guarded(self._withdraw(job.id))
        outcome = await self._outcome(job, self._submit(job))
        assert outcome is not None
        return outcome

    async def recover(self, job: Job) -> Outcome:
        return await self._adopt(job) or await self.evaluate(job)

    async def collect(self, job: Job, launched_by: Campaign) -> Outcome | None:
        outcome = await self._adopt(job)
        return outcome and reread(outcome, job.parameters, launched_by, self._campaign)

    async def _adopt(self, job: Job) -> Outcome | None:
        """Wait for the task that an earlier runner published. One for another point is ended."""
        await self.open(1)
        if (name := self._published.get(job.id)) is None:
            return None
        future = await self._guarded(self._client.get_dataset(name, default=None))
        if future is not None and name == self._dataset(job):
            self._futures[job.id] = future
            if outcome := await self._outcome(job, self._adopted(future)):
                return outcome
        elif future is not None:
            self._futures[job.id] = future
            await self._stop(job.id)
            del self._futures[job.id]
        await self._guarded(self._withdraw(job.id))
        return None

    async def _adopted(self, future: Any) -> Served:
        try:
            reply = await self._reply(future)
        except OrchestraError:
            if self._client.status != "running":
                raise
            return Served(None)  # Such as a task of another release, which Dask gave to an upgraded worker.
        return reply if isinstance(reply, Served) else Served(None)

    def _dataset(self, job: Job) -> str:
        return f"{self._prefix}{job.id}-{hashlib.sha256(ascii(job.parameters).encode()).hexdigest()[:16]}"

    async def _outcome(self, job: Job, reply: Awaitable[Served]) -> Outcome | None:
        try:
            served = await self._guarded(reply)
        except asyncio.CancelledError:
            if not self._abandoned:
                await self._stop(job.id)
            raise
        finally:
            self._futures.pop(job.id, None)
        if served.outcome:
            self._finished.add(job.id)
        if self.account and served.details:
            vars(self.account).update(vars(served.details), warnings=self.account.warnings)
        if served.warning and not self._has_warned:  # Each worker would say the same.
            self._has_warned = True
            self.notify(served.warning)
        return served.outcome

    async def _submit(self, job: Job | None) -> Served:
        """Until a worker has given a real answer. Dask itself reruns the task of a worker that dies."""
        target = None
        while True:
            key, name = f"orchestra-{os.urandom(12).hex()}", self._name
            bundle = self._bundle if target or len(self._bundle) <= _SMALL_BUNDLE else None
            request = pickle.dumps(RemoteRequest(key, name, bundle, job, self.account is not None))
            place: dict[str, Any] = {"workers": [target], "allow_other_workers": True} if target else {}
            future = self._client.submit(_task(), request, key=key, **place)
            if job:
                self._futures[job.id] = future
                if self._work is not None:
                    self._published[job.id] = self._dataset(job)
                    await self._client.publish_dataset(future, name=self._published[job.id], override=True)
            reply = await self._reply(future)
            target = reply.needs_bundle if isinstance(reply, SendAgain) else None
            if isinstance(reply, Served):
                return reply
            if isinstance(reply, MissingModule):
                self._include(reply, outdated=name != self._name)
            elif isinstance(reply, Refusal):
                place_name, _, cause = reply.message.partition(": ")
                raise self._campaign.error(place_name, f"on the Dask worker {reply.host}: {cause}")
            elif isinstance(reply, WorkerTrouble):
                raise OrchestraError(f"on the Dask worker {reply.host}: {reply.message}")

    async def _reply(self, future: Any) -> RemoteReply:
        begin = time.monotonic()
        try:
            reply: RemoteReply | dict[str, Outcome] = await future
        except KilledWorker as error:
            cause = f"{error.allowed_failures + 1} Dask workers died while running it"
            return Served(Outcome("failed", {}, time.monotonic() - begin, cause))
        except Exception as error:
            if self._client.status != "running" or isinstance(error, OSError):
                raise self._lost() from None
            remedy = "install the same versions of Python and Orchestra on every worker, then resume"
            raise OrchestraError(f"evaluator.dask: a worker raised {error!r:.300}; {remedy}") from None
        # A task that an earlier release left on the cluster answers with a dictionary.
        return Served(reply.get("outcome")) if isinstance(reply, dict) else reply

    def _include(self, missing: MissingModule, outdated: bool) -> None:
        if self._packer.pickler.include(missing.module):
            self._bundle = self._packer.pack()
            self._identify()
        elif not outdated:
            cause = f"on the Dask worker {missing.host}: {missing.cause}; install it there"
            raise self._campaign.error("evaluator.function", cause)

    async def _withdraw(self, job_id: JobId) -> None:
        """A task that nobody holds is forgotten, and its worker ends the simulation."""
        if earlier := self._unpublishing.get(job_id):
            await asyncio.wait([earlier])  # It would remove the dataset of this job's next launch.
        if name := self._published.pop(job_id, None):
            await self._client.unpublish_dataset(name)

    async def _stop(self, job_id: JobId) -> None:
        """Evaluations that are cancelled together share one round of the workers."""
        if (future := self._futures.get(job_id)) is not None:
            if not self._to_stop:
                self._stopping = self._clean_up(self._stop_together())
            self._to_stop.append(future.key)
            future.release()
        waits = [self._clean_up(self._withdraw(job_id)), *([self._stopping] if self._stopping else [])]
        while not all(task.done() for task in waits):
            with contextlib.suppress(asyncio.CancelledError):
                await asyncio.wait(waits)

    async def _stop_together(self) -> None:
        await asyncio.sleep(0.02)
        keys, self._to_stop = self._to_stop, []
        await self._client.run(node.stop, keys, on_error="ignore")

    def _clean_up(self, work: Awaitable[Any]) -> asyncio.Task[None]:
        """Tidying up, which is given up if the cluster does not answer."""

        async def attempt() -> None:
            with contextlib.suppress(Exception):
                await asyncio.wait_for(self._guarded(work), _CLEANUP_SECONDS)

        task = asyncio.create_task(attempt())
        self._cleanups.add(task)
        task.add_done_callback(self._cleanups.discard)
        return task

    def release(self, job_id: JobId, *, failed: bool, record: bool) -> None:
        self._finished.discard(job_id)
        if job_id in self._leftovers:
            self._leftovers.remove(job_id)
        if (name := self._published.pop(job_id, None)) and self._client:
            task = self._unpublishing[job_id] = self._clean_up(self._client.unpublish_dataset(name))
            task.add_done_callback(lambda _: self._unpublishing.pop(job_id, None))

    def abandon(self) -> None:
        self._abandoned = self._work is not None

    async def close(self) -> None:
        if self._client is None:
            return
        try:
            if not self._abandoned and not self._monitor.done():
                for job_id in self._published.keys() - self._finished:  # Those have yet to reach the log.
                    self._clean_up(self._withdraw(job_id))
                self._clean_up(self._client.run(node.leave, self._prefix, on_error="ignore"))
            await asyncio.gather(*self._cleanups)
        finally:
            self._monitor.cancel()
            await self._disconnect()

    async def _disconnect(self) -> None:
        client, self._client = self._client, None
        if client is not None:
            with contextlib.suppress(Exception):
                await asyncio.wait_for(client.close(), 3)
        while self._silenced:
            self._silenced.pop().disabled = False


def _task() -> Any:
    """Local, so it travels as code: the scheduler, which unpickles every task, need not have Orchestra."""

    async def evaluate(request: bytes) -> object:
        from orchestra.evaluators.launchers.dask.node import serve

        return await serve(request)

    return evaluate
