"""What Ctrl-C, SIGTERM and a dropped terminal mean to a runner."""

import os
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

from orchestra.scheduler.ending import Ending
from orchestra.scheduler.scheduler import Scheduler


class Signals:
    def __init__(self, scheduler: Scheduler, say: Callable[[str], None]) -> None:
        self.received = False
        self._scheduler = scheduler
        self._say = say
        self._interrupts = 0

    @contextmanager
    def handled(self) -> Iterator[None]:
        # Under nohup a hang-up is ignored, and must stay so.
        hang_up = [] if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN else [signal.SIGHUP]
        numbers = [signal.SIGINT, signal.SIGTERM, *hang_up]
        previous = {number: signal.signal(number, self._handle) for number in numbers}
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        self.received = True
        if number == signal.SIGINT:
            self._interrupts += 1
            if self._interrupts == 1:
                self._scheduler.leave(Ending("interrupted", "Ctrl-C"), now=False)
                self._say("Letting the simulations under way finish. Press Ctrl-C again to end them.")
                return
            if self._interrupts > 3:  # Something, such as an optimizer's endless loop, will not yield.
                os._exit(130)
        hung_up = number == signal.SIGHUP
        reason = "its terminal closed" if hung_up else "SIGTERM" if number == signal.SIGTERM else "Ctrl-C"
        self._scheduler.leave(Ending("interrupted", reason), now=True, abandon=hung_up)
        if self._scheduler.calling:
            raise KeyboardInterrupt
