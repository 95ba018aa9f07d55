"""What runs on a Dask worker. All of it runs on the worker's event loop, and none of it blocks."""

import asyncio
import contextlib
import os
import pickle
import shutil
import socket
import tempfile
from typing import Any

from distributed import get_worker

from orchestra.errors import InputError, OrchestraError
from orchestra.evaluators import make_evaluator
from orchestra.evaluators.base import Evaluator, JobId
from orchestra.evaluators.details import AttemptDetails
from orchestra.evaluators.launchers.dask.bundle import unpack
from orchestra.evaluators.launchers.dask.messages import (
    MissingModule,
    Refusal,
    RemoteReply,
    RemoteRequest,
    SendAgain,
    Served,
    WorkerTrouble,
)
from orchestra.evaluators.staged import StagedEvaluator
from orchestra.threads import Threads

IDLE_SECONDS = 600
"""After this long without work, a worker lets go of a campaign whose runner never closed it."""
_POLL = 0.2


class HostedCampaign:
    """One campaign on one worker."""

    def __init__(self, worker: Any, name: str, bundle: bytes) -> None:
        self._worker, self._name = worker, name
        self._root = tempfile.mkdtemp(prefix="orchestra-", dir=worker.local_directory)
        self._evaluator: Evaluator | None = None
        self._threads = Threads()
        self._warnings: list[str] = []
        self._ready = asyncio.create_task(self._open(bundle))
        self.tasks: dict[str, tuple[JobId | None, asyncio.Task[RemoteReply]]] = {}
        self._timer: asyncio.TimerHandle | None = None

    async def _open(self, bundle: bytes) -> Evaluator:
        evaluator = await self._threads.run(
            lambda: make_evaluator(unpack(bundle, f"{self._root}/inputs"), None)
        )
        self._evaluator, evaluator.notify = evaluator, self._warnings.append
        if isinstance(evaluator, StagedEvaluator):
            evaluator.scratch_in(self._root)
        # Other workers may share this machine, so a slot counts as one core.
        await evaluator.open(max(self._worker.state.nthreads, os.cpu_count() or 1))
        return evaluator

    async def _evaluate(self, request: RemoteRequest, earlier: list[str]) -> RemoteReply:
        await self.stop(earlier)
        evaluator = await asyncio.shield(self._ready)
        if request.job is None:
            return Served(None)
        evaluator.account = details = AttemptDetails() if request.explain else None
        try:
            outcome = await evaluator.evaluate(request.job)
        finally:
            evaluator.release(request.job.id, failed=False, record=False)
        warning = self._warnings.pop(0) if self._warnings else None
        return Served(outcome._replace(host=socket.gethostname()), details, warning)

    async def serve(self, request: RemoteRequest) -> RemoteReply:
        if self._timer:
            self._timer.cancel()
        number = request.job.id if request.job else None
        earlier = [key for key, (other, _) in self.tasks.items() if other == number is not None]
        task = asyncio.create_task(self._evaluate(request, earlier))
        self.tasks[request.key] = number, task
        try:
            # Dask does not interrupt a task that nobody wants any more; it only marks it.
            while not task.done() and not _unwanted(self._worker, request.key):
                await asyncio.wait([task], timeout=_POLL)
        finally:
            await self.stop([request.key])
            del self.tasks[request.key]
            if not self.tasks:
                self._timer = asyncio.get_running_loop().call_later(IDLE_SECONDS, self._expire)
        return SendAgain() if task.cancelled() else task.result()

    async def stop(self, keys: list[str]) -> None:
        if tasks := [
            self.tasks[key][1] for key in keys if key in self.tasks and not self.tasks[key][1].done()
        ]:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)

    def _expire(self) -> None:
        if not self.tasks and _hosted.get((self._worker.address, self._name)) is self:
            self._closing = asyncio.create_task(self.close())

    async def close(self) -> None:
        if _hosted.get((self._worker.address, self._name)) is self:
            del _hosted[self._worker.address, self._name]
        await self.stop(list(self.tasks))
        self._ready.cancel()
        await asyncio.gather(self._ready, return_exceptions=True)
        if self._evaluator:
            await self._evaluator.close()
        await self._threads.run(lambda: shutil.rmtree(self._root, ignore_errors=True))
        self._threads.close()


_hosted: dict[tuple[str, str], HostedCampaign] = {}


def _unwanted(worker: Any, key: str) -> bool:
    return getattr(worker.state.tasks.get(key), "state", None) == "cancelled"


async def serve(pickled: bytes) -> RemoteReply:
    """The task."""
    request: RemoteRequest = pickle.loads(pickled)
    worker = get_worker()
    hosted = _hosted.get((worker.address, request.campaign))
    try:
        if hosted is None:
            if request.bundle is None:
                return SendAgain(needs_bundle=worker.address)
            hosted = _hosted[worker.address, request.campaign] = HostedCampaign(
                worker, request.campaign, request.bundle
            )
        return await hosted.serve(request)
    except ImportError as error:
        reply: RemoteReply = MissingModule(socket.gethostname(), error.name, str(error))
    except InputError as error:
        reply = Refusal(socket.gethostname(), str(error))
    except (OrchestraError, OSError) as error:
        return WorkerTrouble(socket.gethostname(), str(error))
    if hosted:
        with contextlib.suppress(OSError):
            await hosted.close()
    return reply


async def stop(keys: list[str], dask_worker: Any) -> None:
    await asyncio.gather(*(g.stop(keys) for (at, _), g in list(_hosted.items()) if at == dask_worker.address))


async def leave(prefix: str, dask_worker: Any) -> None:
    for (address, name), hosted in list(_hosted.items()):
        if address == dask_worker.address and name.startswith(prefix):
            await hosted.close()
