"""The entries of the ledger: an account for each run, and the evaluations under way."""

import math
from array import array
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from orchestra.campaign.model import Campaign
from orchestra.evaluators.base import Job
from orchestra.log.schema import StoredRun

CHECK = 0
"""Stands for the id of an outage check, which is no evaluation."""


class Account:
    """A run's line in the books. Suggestions, imports and retired runs have one too."""

    def __init__(self, stored: StoredRun) -> None:
        self.stored = stored
        self.name = stored.name
        self.charged = self.ended = stored.evaluations
        self.failures = stored.failures
        self.seconds = stored.seconds
        self.record = stored.record
        self.best = math.inf
        # What it had been charged for when the log was last read: ids, and their tickets (-1 for none).
        self.past_ids = array("q")
        self.past_tickets = array("q")


@dataclass(slots=True)
class PendingEvaluation:
    """An evaluation that has been charged and has not ended."""

    id: int
    key: bytes
    parameters: dict[str, Any]
    account: Account
    ticket: int | None
    started: float
    simulation: int
    version: tuple[int, int]
    """The model and the edition."""
    directory: str | None = None
    host: str | None = None
    logged: bool = False
    """Whether the log shows it as running."""
    waiting: list[Callable[[int], None]] = field(default_factory=list)
    """Each is called with the id when it ends."""
    worker: int | None = None
    seed: int = 0
    rerun: bool = False
    """Whether it has failed before. Until it ends, the runs know it as that failure."""
    repeats: int | None = None
    """For an outage check: the evaluation that it runs again."""
    launched_by: Campaign | None = None
    """Set if the campaign has been edited since its launch. `parameters` are then those of that time."""
    ended_by: str | None = None

    def job(self) -> Job:
        return Job(self.id, self.parameters, self.worker or 0, self.seed, self.repeats)
