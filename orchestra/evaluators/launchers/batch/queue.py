"""One view of the queue for all of a runner's jobs, and patience with a controller that does not answer."""

import asyncio
import contextlib
import time
from collections.abc import Awaitable, Callable

from orchestra.errors import OrchestraError
from orchestra.evaluators.launchers.batch import slurm
from orchestra.evaluators.launchers.batch.slurm import Entry, Refusal

POLL_SECONDS = (2.0, 30.0)
"""The pause between two polls is a thirtieth of the time since the first, within these limits."""
_POLL_SHARE = 1 / 30


class Queue:
    def __init__(self, notify: Callable[[str], None]) -> None:
        self.jobs: dict[str, list[Entry]] = {}
        """By name."""
        self.asked = -1.0
        """When the poll that gave `jobs` began."""
        self.silent: str | None = None
        """While the controller does not answer: what its commands say."""
        self.doomed: set[str] = set()
        """The names of jobs to cancel. They stay until they have left the queue."""
        self._notify, self._told = notify, set[str]()
        self._wanted, self._submitting = asyncio.Event(), asyncio.Lock()
        self._poller: asyncio.Task[None] | None = None
        self._first = time.monotonic()
        self._hurry = False

    def tell_once(self, kind: str, text: str) -> None:
        if kind not in self._told:
            self._told.add(kind)
            self._notify(text)

    @property
    def pause(self) -> float:
        least, most = POLL_SECONDS
        return least if self._hurry else min(max((time.monotonic() - self._first) * _POLL_SHARE, least), most)

    def want(self, hurry: bool = False) -> None:
        """Have it polled once more. Nothing is polled while no job waits for news."""
        if self._poller is None:
            self._poller = asyncio.create_task(self._poll())
        elif self._poller.done():
            self._poller.result()
        self._hurry |= hurry
        self._wanted.set()

    async def _poll(self) -> None:
        while await self._wanted.wait():
            self._wanted.clear()
            self._hurry, began = False, time.monotonic()
            try:
                self.jobs, self.asked = await slurm.listing(), began
                self._answered()
                await self.cancel_doomed()
            except Refusal as refusal:
                self._unanswered(refusal)
            except OSError as error:
                raise OrchestraError(
                    f"squeue cannot be started ({error}); fix this error, then resume"
                ) from None
            ended = time.monotonic()
            while (left := ended + self.pause - time.monotonic()) > 0:
                await asyncio.sleep(min(left, POLL_SECONDS[0]))

    async def cancel_doomed(self) -> None:
        """Raises Refusal."""
        if ids := [job.id for name in self.doomed for job in self.jobs.get(name, ()) if job.active]:
            await slurm.cancel(ids)

    def _answered(self) -> None:
        if self.silent:
            self._notify("the queue answers again")
            self._told.discard("silent")
        self.silent = None

    def _unanswered(self, refusal: Refusal) -> None:
        self.silent = str(refusal)
        self.tell_once("silent", f"the queue does not answer ({refusal}); waiting for it. No job is given up")

    async def fresh(self, name: str, hurry: bool = False) -> list[Entry]:
        """A job's entries, from a poll that begins after now."""
        now = time.monotonic()
        while self.asked < now:
            self.want(hurry)
            await asyncio.sleep(POLL_SECONDS[0] / 40)
        return self.jobs.get(name, [])

    async def submit(self, name: str, submit: Callable[[], Awaitable[None]]) -> None:
        """One at a time, so that a limit is met once and not by every job. Raises Refusal."""
        async with self._submitting:
            while True:
                try:
                    return await submit()
                except Refusal as refusal:
                    if refusal.no_room:
                        self.tell_once(
                            "full", f"the queue takes no more jobs for now ({refusal}); waiting for room"
                        )
                    elif refusal.no_answer:
                        self._unanswered(refusal)
                    else:
                        raise
                if await self.fresh(name):  # Only the answer was lost.
                    return None

    async def close(self) -> None:
        if poller := self._poller:
            self._poller = None
            poller.cancel()
            with contextlib.suppress(asyncio.CancelledError, OrchestraError):
                await poller
