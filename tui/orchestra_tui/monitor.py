"""Reading the log for the dashboard, off the event loop, into snapshots that never change."""

import asyncio
import os
import sqlite3
import time
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from orchestra.campaign.model import Campaign
from orchestra.log import reader, studies
from orchestra.log.connections import read
from orchestra.log.editions import stored_campaign
from orchestra.log.reader import Evaluation, Notice, Revision
from orchestra.log.studies import STUDY, Study
from orchestra.results.analysis.launches import Launch, launches
from orchestra.results.analysis.pace import Pace, pace
from orchestra.results.plots.convergence import Histories, colours, extended, families, of_fronts
from orchestra.results.summary import RunSummary, Summary, summarize
from orchestra.wording import is_queued

T = TypeVar("T")

_RECORDS_AT_ONCE = 20_000


@dataclass(frozen=True)
class Setting:
    """What changes only when a runner starts, or results are scored or run again."""

    revision: Revision
    campaign: Campaign
    family: Mapping[str, str]
    colours: Mapping[str, str]

    def continues(self, earlier: "Setting") -> bool:
        """False if results have been scored or run again, or if another log has taken this one's place."""
        return self.revision[:2] == earlier.revision[:2]

    def colour(self, run: str) -> str:
        return self.colours.get(run, "muted")


@dataclass(frozen=True)
class Snapshot:
    log: Path
    setting: Setting
    summary: Summary
    pace: Pace
    running: tuple[Launch, ...]
    histories: Histories
    last_record: int
    behind: bool
    """Whether more records are yet to be read."""
    notice: Notice | None
    held: Mapping[str, str]
    """The runs that the user has paused or stopped."""
    writable: bool
    volumes: Histories
    """With several objectives: the runs' hypervolumes, which stand in for their records."""
    study: Study | None
    samples: Counter[str]
    """The study's, by fate."""

    async def read(self, query: Callable[[sqlite3.Connection], T]) -> T | None:
        """Off the event loop. None if the campaign has been edited since this snapshot."""

        def if_unchanged(db: sqlite3.Connection) -> T | None:
            return query(db) if reader.revision(db) == self.setting.revision else None

        return await asyncio.to_thread(read, self.log, if_unchanged)

    @property
    def records(self) -> Histories:
        return self.volumes or self.histories

    @property
    def is_studying(self) -> bool:
        return self.alive and (self.summary.reason or "").startswith(STUDY)

    @property
    def campaign(self) -> Campaign:
        return self.setting.campaign

    @property
    def alive(self) -> bool:
        return self.summary.state in ("running", "paused")

    @property
    def typical(self) -> float | None:
        """The mean length of a simulation."""
        ended = (self.summary.evaluations - self.summary.running) * max(len(self.campaign.conditions), 1)
        return self.summary.evaluator_time / ended if ended else None

    def is_slow(self, evaluation: Evaluation) -> bool:
        typical, elapsed = self.typical, time.time() - (evaluation.started or 0)
        running = self.alive and not is_queued(evaluation.host)
        return running and typical is not None and elapsed > max(3 * typical, 2)

    def run(self, name: str | None) -> RunSummary | None:
        return next((run for run in self.summary.runs if run.name == name), None)


def look(log: Path, earlier: Snapshot | None) -> Snapshot:
    """Its cost grows with the runs and with the new records, never with the evaluations."""

    def query(db: sqlite3.Connection) -> Snapshot:
        revision = reader.revision(db)
        setting = (
            earlier.setting if earlier and earlier.setting.revision == revision else _setting(db, revision)
        )
        same = earlier if earlier and setting.continues(earlier.setting) else None
        histories, last = (same.histories, same.last_record) if same else ({}, 0)
        records = reader.records(db, last, _RECORDS_AT_ONCE)
        known = earlier.summary if earlier and earlier.setting is setting else None
        summary = summarize(db, setting.campaign, log, arrays=True, earlier=known)
        study = studies.latest(db)
        return Snapshot(
            log,
            setting,
            summary,
            pace(db, summary),
            tuple(launches(db)),
            extended(histories, records) if records else histories,
            records[-1].id if records else last,
            len(records) == _RECORDS_AT_ONCE,
            next(reversed(reader.notices(db)), None),
            reader.status(db).controls.held,
            os.access(log, os.W_OK),
            of_fronts(setting.campaign, db),
            study,
            studies.counts(db, study) if study else Counter(),
        )

    return read(log, query)


def _setting(db: sqlite3.Connection, revision: Revision) -> Setting:
    campaign = stored_campaign(db)
    family = families(campaign)
    return Setting(revision, campaign, family, colours(family))
