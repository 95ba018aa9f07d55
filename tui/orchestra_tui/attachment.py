"""A dashboard's ties to the runner whose terminal it has borrowed."""

import contextlib
import math
import os
import signal
import time

import psutil

LINGER_SECONDS = 2
PATIENCE_SECONDS = 60
"""Someone who pressed a key within this time is still reading."""


class Attachment:
    def __init__(self, runner: int) -> None:
        self._runner: psutil.Process | None = None
        with contextlib.suppress(psutil.Error):
            self._runner = psutil.Process(runner)
        self._touched = -math.inf
        self._ended: float | None = None
        self.interrupts = 0

    @property
    def runner_lives(self) -> bool:
        try:
            runner = self._runner
            return runner is not None and runner.is_running() and runner.status() != psutil.STATUS_ZOMBIE
        except psutil.Error:
            return False

    def touch(self) -> None:
        self._touched = time.monotonic()

    def interrupt(self) -> None:
        """The terminal is raw, so Ctrl-C is only a key until it is passed on."""
        if self._runner and self.runner_lives:
            self.interrupts += 1
            with contextlib.suppress(ProcessLookupError):
                os.kill(self._runner.pid, signal.SIGINT)

    def seconds_to_stay(self, *, campaign_alive: bool) -> float:
        if campaign_alive:
            self._ended = None
            return math.inf
        self._ended = self._ended or time.monotonic()
        return max(self._ended + LINGER_SECONDS, self._touched + PATIENCE_SECONDS) - time.monotonic()
