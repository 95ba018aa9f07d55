"""Calm progress lines, for a batch job's output or a terminal without the dashboard."""

import contextlib
import logging
import queue
import sys
import threading
import time

from orchestra.log.studies import STUDY
from orchestra.scheduler.ending import Progress
from orchestra.wording import duration, literal

_NEWS_SECONDS = 2
_ROUTINE_SECONDS = 30


class Lines(logging.Handler):
    """Prints progress and notices from a thread, so that a stalled terminal or pipe holds nothing up."""

    def __init__(self, label: str) -> None:
        super().__init__()
        self.muted = False
        """While the dashboard has the screen, progress is dropped and notices wait."""
        self._label = label
        self._held: list[str] = []
        # Unlike Queue, this one is safe in a signal handler.
        self._queue: queue.SimpleQueue[tuple[str, bool] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._print, name="orchestra-lines", daemon=True)
        self._thread.start()
        self._printed = time.monotonic() - _NEWS_SECONDS + 0.5
        self._news: tuple[float | None, str | None] = None, None
        self._evaluations = -1

    def emit(self, record: logging.LogRecord) -> None:
        self.say(f"note: {record.getMessage()}")

    def say(self, text: str) -> None:
        self._held.append(text)
        if not self.muted:
            self.unmute()

    def unmute(self) -> None:
        self.muted = False
        held, self._held = self._held, []
        for text in held:
            self._queue.put((text, True))

    def progress(self, progress: Progress) -> None:
        """A line for a new record or activity every few seconds at most; otherwise, now and then."""
        news, waited = (
            (progress.front or progress.best, progress.activity),
            time.monotonic() - self._printed,
        )
        # The longer a campaign has run, the less often it needs to show a sign of life.
        routine = (
            progress.evaluations != self._evaluations and waited > _ROUTINE_SECONDS + progress.elapsed / 100
        )
        due = routine or (news != self._news and waited > _NEWS_SECONDS)
        if not due or self.muted or progress.phase == "ended" or self._queue.qsize() > 100:
            return
        self._news, self._evaluations, self._printed = news, progress.evaluations, time.monotonic()
        if progress.phase == "opening" or (progress.activity or "").startswith(STUDY):
            self._queue.put((str(progress.activity), False))
            return
        parts = [f"{progress.evaluations:,}{f'/{progress.budget:,}' if progress.budget else ''} evaluations"]
        if progress.failures:
            parts.append(f"{progress.failures:,} failed")
        if progress.front:
            parts.append(f"{progress.front:,} on the front")
        elif progress.best is not None:
            parts.append(
                f"best {self._label} {progress.best:.7g}{'' if progress.feasible else ' (infeasible)'}"
            )
        if progress.activity:
            parts.append(progress.activity)
        self._queue.put((f"[{duration(progress.elapsed):>6}] {', '.join(parts)}", False))

    def finish(self) -> None:
        self.unmute()
        self._queue.put(None)
        self._thread.join(2)

    def _print(self) -> None:
        while line := self._queue.get():
            with contextlib.suppress(OSError, ValueError):
                print(literal(line[0]), file=sys.stderr if line[1] else sys.stdout, flush=True)
