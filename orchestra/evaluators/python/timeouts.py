"""Timeouts for functions in the runner's own process, in which frozen time does not count."""

import asyncio
import contextlib
import threading
from collections.abc import AsyncIterator

from orchestra.evaluators.clock import TICK, AwakeClock


class Timeouts:
    """A thread reads the clock, so that a function that blocks the event loop is not taken for a freeze."""

    def __init__(self) -> None:
        self._clock = AwakeClock()
        self._closed: threading.Event | None = None

    @contextlib.asynccontextmanager
    async def after(self, seconds: float) -> AsyncIterator[asyncio.Timeout]:
        """Like `asyncio.timeout`."""
        if self._closed is None:
            self._closed = threading.Event()
            threading.Thread(target=self._tick, args=[self._closed], daemon=True).start()
        loop, deadline = asyncio.get_running_loop(), self._clock.now() + seconds

        timer: asyncio.TimerHandle

        def check() -> None:
            nonlocal timer
            if (left := deadline - self._clock.now()) > 0:
                timer = loop.call_later(left, check)
            else:
                limit.reschedule(loop.time())

        async with asyncio.timeout(None) as limit:
            timer = loop.call_later(seconds, check)
            try:
                yield limit
            finally:
                timer.cancel()

    def _tick(self, closed: threading.Event) -> None:
        while not closed.wait(TICK):
            self._clock.now()

    def close(self) -> None:
        if self._closed:
            self._closed.set()
            self._closed = None
