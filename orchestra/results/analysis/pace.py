"""How fast a campaign goes, and how long its budget will last."""

import sqlite3
import time
from typing import NamedTuple

from orchestra.log import reader
from orchestra.log.studies import STUDY
from orchestra.results.summary import Summary


class Pace(NamedTuple):
    rate: float | None
    """Evaluations a second: of late if the campaign is running, otherwise over its whole life."""
    remaining: float | None
    """Seconds until the first limit is reached, at that rate."""

    @property
    def throughput(self) -> str | None:
        if not self.rate:
            return None
        size, unit = next(
            (u for u in ((1, "s"), (60, "min"), (3600, "h")) if self.rate * u[0] >= 1), (86400, "day")
        )
        rate = self.rate * size
        return f"{rate:,.0f}/{unit}" if rate >= 10 else f"{rate:.2g}/{unit}"


def pace(db: sqlite3.Connection, summary: Summary) -> Pace:
    ended = summary.evaluations - summary.running
    rate = ended / summary.elapsed if ended and summary.elapsed else None
    can_run = summary.running or any(run.state == "running" for run in summary.runs)
    held = summary.waiting or (summary.reason or "").startswith((STUDY, "stopping", "replaying", "starting"))
    if summary.state != "running" or held or not can_run:
        return Pace(rate, None)
    if rate:
        now, typical = time.time(), max(summary.evaluator_time / ended, 1 / rate)
        window = min(max(30, 20 * typical), now - reader.last_change_of_pace(db))
        if window > max(2, 3 * typical):
            # Those launched in the window, less those of them that have not ended, would undercount:
            # about as many were under way when it began.
            rate = reader.launched_since(db, now - window) / window
    budget, estimates = summary.budget, []
    if budget["time"]:
        estimates.append(budget["time"] - summary.elapsed)
    if budget["evaluations"] and rate:
        estimates.append((budget["evaluations"] - ended) / rate)
    if budget["evaluator_time"] and rate and summary.evaluator_time:
        estimates.append((budget["evaluator_time"] / summary.evaluator_time - 1) * ended / rate)
    return Pace(rate, max(min(estimates), 0) if estimates else None)
