"""The progress bar of `minimize`: one line, redrawn in place, in a terminal or a notebook."""

import sys
import time

from orchestra.scheduler.ending import Progress
from orchestra.wording import duration

_WIDTH = 20


class Bar:
    def __init__(self) -> None:
        self._drawn = -1.0
        self._length = 0

    def __call__(self, progress: Progress) -> None:
        last = progress.phase == "ended"
        if not last and time.monotonic() - self._drawn < 0.2:
            return
        self._drawn = time.monotonic()
        line = f"{progress.evaluations:,}"
        if progress.budget:
            filled = min(_WIDTH * progress.evaluations // progress.budget, _WIDTH)
            line = f"[{'#' * filled:<{_WIDTH}}] {line}/{progress.budget:,}"
        line += f"  {duration(progress.elapsed)}"
        if progress.best is not None:
            line += f"  best {progress.best:.6g}{'' if progress.feasible else ' (infeasible)'}"
        if progress.activity:
            line += f"  {progress.activity}"
        print(f"\r{line:<{self._length}}", end="\n" if last else "", file=sys.stderr, flush=True)
        self._length = len(line)
