"""Holding launches before the disk is full."""

import os
import time
from collections.abc import Callable
from pathlib import Path

from orchestra.evaluators.base import Evaluator
from orchestra.log.location import work_directory

RESERVE, RESERVE_SHARE = 200e6, 0.05
"""The bytes that stay free for the log and for other programs, or this share of a small disk."""
_LEAST_FILES = 200
_NOTICE_SECONDS = 3600


def _size(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.3g} MB"


class Disk:
    def __init__(self, log: Path | None, evaluator: Evaluator, notify: Callable[[str], None]) -> None:
        self._places = [work_directory(log).absolute(), log.absolute().parent] if log else []
        self._evaluator, self._notify = evaluator, notify
        self._free, self._reserve = float("inf"), 0.0
        self.is_holding = False
        self._told = -float("inf")

    def measure(self) -> None:
        for place in self._places:
            try:
                volume = os.statvfs(place)
            except OSError:
                continue
            if volume.f_blocks:  # Some file systems do not tell.
                has_files = not volume.f_files or volume.f_favail >= min(_LEAST_FILES, volume.f_files / 20)
                self._free = volume.f_bavail * volume.f_frsize * has_files
                self._reserve = min(RESERVE, RESERVE_SHARE * volume.f_blocks * volume.f_frsize)
            return

    def is_short(self, running: int) -> bool:
        """Whether it lacks room for these simulations and one more, if each is as large as the largest."""
        needed = self._reserve + (running + 1) * self._evaluator.footprint
        self.is_holding = self._free < needed
        if not self.is_holding:
            return False
        if time.monotonic() - self._told > _NOTICE_SECONDS:
            self._told = time.monotonic()
            self._notify(
                f"the disk is nearly full: {_size(self._free)} can be written at {self._places[-1]}, and the"
                f" next launch needs {_size(needed)}. Launches are held, and go on when there is room"
            )
        return True
