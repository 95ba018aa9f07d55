"""The clock of timeouts. The supervisor imports this, so it must stay light."""

import _thread
import time

TICK = 0.25
"""Whoever times something reads the clock at least this often."""
_LATE = 0.5
"""A reading that comes this much later shows that the process was frozen."""


class AwakeClock:
    """Stands still while this process is frozen: by SIGSTOP, a batch system's suspend, or a paused container.

    Not all of these send a signal, so a freeze is known by a gap between readings in which no processor time
    was used. A computer's sleep is left out by `time.monotonic` itself.
    """

    def __init__(self) -> None:
        self._lock = _thread.allocate_lock()
        self._last, self._used, self._frozen = time.monotonic(), time.process_time(), 0.0

    def now(self) -> float:
        with self._lock:
            now = time.monotonic()
            if (gap := now - self._last) > TICK / 5:
                used = time.process_time()
                if (idle := gap - (used - self._used)) > TICK + _LATE:
                    self._frozen += idle - TICK
                self._last, self._used = now, used
            return now - self._frozen
