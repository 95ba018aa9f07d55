"""The entries of the ledger: an account for each run, and the evaluations under way."""

import math
from array import array
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from orchestra.campaign.model import Campaign
from orchestra.evaluators.base import Job, JobId
from orchestra.log.schema import Simulation, StoredRun, as_json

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
    """An evaluation that is charged and has not ended, or one of the several simulations of a design."""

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

    name: JobId | None = None
    """For one of several simulations: its job's id."""
    condition: str | None = None
    sample: int | None = None
    """The sample of a tolerance study that it is, or belongs to. `id` is then its negative."""
    is_adopted: bool = False
    """Whether it is one of several simulations, and the last runner launched it."""

    @property
    def job_id(self) -> JobId:
        return self.id if self.name is None else self.name

    def job(self) -> Job:
        number = self.repeats if self.name is None else abs(self.id)
        return Job(self.job_id, self.parameters, self.worker or 0, self.seed, number)

    def row(
        self,
        status: str,
        outputs: str,
        seconds: float | None = None,
        error: str | None = None,
        stderr: str | None = None,
        host: str | None = None,
    ) -> Simulation:
        head = self.simulation, None if self.sample else self.id, *self.version
        facts = status, as_json(self.parameters), outputs, seconds, self.started, error, stderr
        place = self.directory, host or self.host, self.worker, self.repeats
        job = None if self.name is None else str(self.name)
        return Simulation._make((*head, *facts, *place, self.condition, self.sample, job))
