"""Blocking work beside the event loop, on threads that never hold up the process's exit."""

import asyncio
import contextlib
import queue
import threading
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")


class Threads:
    """A pool that grows as needed. Unlike an executor's, a thread that hangs is simply left behind."""

    def __init__(self) -> None:
        self._idle: list[queue.SimpleQueue[Any]] = []
        self._closed = False

    async def run(self, work: Callable[[], T]) -> T:
        future: asyncio.Future[T] = asyncio.get_running_loop().create_future()
        self._closed = False
        if self._idle:
            inbox = self._idle.pop()
        else:
            inbox = queue.SimpleQueue()
            threading.Thread(target=self._serve, args=(inbox,), name="orchestra", daemon=True).start()
        inbox.put((work, future))
        return await future

    def _serve(self, inbox: queue.SimpleQueue[Any]) -> None:
        for work, future in iter(inbox.get, None):
            try:
                settle, result = future.set_result, work()
            except BaseException as error:
                settle, result = future.set_exception, error
            with contextlib.suppress(RuntimeError):  # The loop has closed.
                future.get_loop().call_soon_threadsafe(self._deliver, inbox, future, settle, result)

    def _deliver(
        self, inbox: queue.SimpleQueue[Any], future: asyncio.Future[T], settle: Any, result: T
    ) -> None:
        self._idle.append(inbox)
        if self._closed:
            self.close()
        if not future.done():
            settle(result)

    def close(self) -> None:
        self._closed = True
        while self._idle:
            self._idle.pop().put(None)
