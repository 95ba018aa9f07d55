"""How long a result is held back, in case its simulation was cut short.

A batch system or a shutdown signals every process, in no fixed order. A script whose solver got the signal
first may still exit with status 0 and an unconverged value. Only the signal to the supervisor, a moment
later, shows that this is no result. To wait for it after every simulation would slow the quick ones.
"""

import math
import os
import time
from collections import deque

HOLD_SECONDS = 0.25
_ALERT_SECONDS = 3.0
"""How long after a SIGCONT a SIGTERM is expected."""
_QUICK = 0.1
_LONG = 10.0
"""From this many seconds on, every result is held."""
_JOB_END_SECONDS = 90.0
"""Slurm checks time limits only now and then, so a job ends up to this much after its end time."""


class Holding:
    def __init__(self) -> None:
        self._recent: deque[float] = deque(maxlen=20)
        self._unproven: deque[tuple[float, float]] = deque()
        self._alert_until = 0.0
        end = os.environ.get("SLURM_JOB_END_TIME", "")
        self._job_end = float(end) if end.isdecimal() else math.inf

    def alert(self, now: float) -> None:
        """SIGCONT has come. Slurm sends it to all processes of a job before it sends SIGTERM to any."""
        self._alert_until = now + _ALERT_SECONDS

    def seconds(self, took: float, now: float) -> float:
        """For a simulation that has just ended, and took so many seconds."""
        # What is still held may have been cut short too, and so says nothing about the usual time.
        while self._unproven and self._unproven[0][0] <= now:
            self._recent.append(self._unproven.popleft()[1])
        hold = self._hold(took, now)
        self._unproven.append((now + hold, took))
        return hold

    def _hold(self, took: float, now: float) -> float:
        shortest = min(self._recent, default=None)
        if now < self._alert_until:
            return max(self._alert_until - now, HOLD_SECONDS)
        if shortest is None:
            return HOLD_SECONDS if took >= _QUICK else 0.0
        early = shortest >= _QUICK and took < 0.9 * shortest
        ending = took >= _QUICK and -1 < time.time() - self._job_end < _JOB_END_SECONDS
        return HOLD_SECONDS if early or ending or took >= _LONG else 0.0
