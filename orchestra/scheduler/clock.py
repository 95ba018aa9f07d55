"""The campaign's time."""

import time


class Clock:
    """It is summed over resumes. It stands still during a pause."""

    def __init__(self, elapsed: float) -> None:
        self._banked = elapsed
        self._since: float | None = None

    def read(self) -> float:
        return self._banked + (0 if self._since is None else time.monotonic() - self._since)

    def set_going(self, going: bool) -> None:
        if going != (self._since is not None):
            self._banked = self.read()
            self._since = time.monotonic() if going else None
