"""Reading the log for the dashboard, off the event loop, into snapshots that never change."""

import os
import sqlite3
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from orchestra.campaign.model import Campaign
from orchestra.log import reader
from orchestra.log.connections import read
from orchestra.log.opening import stored_campaign
from orchestra.log.reader import Evaluation
from orchestra.results.analysis.pace import Pace, pace
from orchestra.results.plots.convergence import Histories, colours, extended, families
from orchestra.results.summary import RunSummary, Summary, summarize

_RECORDS_AT_ONCE = 20_000


@dataclass(frozen=True)
class Cast:
    """What changes only when a runner starts."""

    edition: tuple[float, int]
    campaign: Campaign
    family: Mapping[str, str]
    colours: Mapping[str, str]

    def colour(self, run: str) -> str:
        return self.colours.get(run, "muted")


@dataclass(frozen=True)
class Snapshot:
    log: Path
    cast: Cast
    summary: Summary
    pace: Pace
    running: tuple[Evaluation, ...]
    histories: Histories
    last_record: int
    behind: bool
    """Whether more records are yet to be read."""
    notice: tuple[float, str] | None
    held: Mapping[str, str]
    """The runs that the user has paused or stopped."""
    writable: bool

    @property
    def campaign(self) -> Campaign:
        return self.cast.campaign

    @property
    def alive(self) -> bool:
        return self.summary.state in ("running", "paused")

    @property
    def typical(self) -> float | None:
        """The mean length of an evaluation."""
        ended = self.summary.evaluations - self.summary.running
        return self.summary.evaluator_time / ended if ended else None

    def is_slow(self, evaluation: Evaluation) -> bool:
        typical, elapsed = self.typical, time.time() - (evaluation.started or 0)
        return self.alive and typical is not None and elapsed > max(3 * typical, 2)

    def run(self, name: str | None) -> RunSummary | None:
        return next((run for run in self.summary.runs if run.name == name), None)


def look(log: Path, earlier: Snapshot | None) -> Snapshot:
    """Its cost grows with the runs and with the new records, never with the evaluations."""

    def query(db: sqlite3.Connection) -> Snapshot:
        edition = reader.edition(db)
        cast = earlier.cast if earlier and earlier.cast.edition == edition else _cast(db, edition)
        # The log may have been deleted, and another made in its place.
        same = earlier if earlier and earlier.cast.edition[0] == edition[0] else None
        histories, last = (same.histories, same.last_record) if same else ({}, 0)
        records = reader.records(db, last, _RECORDS_AT_ONCE)
        summary = summarize(db, cast.campaign, log)
        return Snapshot(
            log,
            cast,
            summary,
            pace(db, summary),
            tuple(reader.running(db)),
            extended(histories, records) if records else histories,
            records[-1].id if records else last,
            len(records) == _RECORDS_AT_ONCE,
            next(reversed(reader.notices(db)), None),
            reader.status(db).controls.held,
            os.access(log, os.W_OK),
        )

    return read(log, query)


def _cast(db: sqlite3.Connection, edition: tuple[float, int]) -> Cast:
    campaign = stored_campaign(db)
    family = families(campaign)
    return Cast(edition, campaign, family, colours(family))
