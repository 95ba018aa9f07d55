"""What the runner sends to a Dask worker, and what comes back."""

from dataclasses import dataclass
from typing import NamedTuple

from orchestra.evaluators.base import Job, Outcome
from orchestra.evaluators.details import AttemptDetails


class RemoteRequest(NamedTuple):
    key: str
    """The task's key in Dask."""
    campaign: str
    bundle: bytes | None
    job: Job | None
    """None asks only whether the campaign can run here."""
    explain: bool = False


@dataclass(frozen=True)
class Served:
    outcome: Outcome | None
    """None if there was no job: the campaign can run here."""
    details: AttemptDetails | None = None
    warning: str | None = None


@dataclass(frozen=True)
class SendAgain:
    """The task was stopped, or its worker lacks the bundle."""

    needs_bundle: str | None = None
    """That worker's address."""


@dataclass(frozen=True)
class MissingModule:
    host: str
    module: str | None
    cause: str


@dataclass(frozen=True)
class Refusal:
    """The campaign cannot run on this worker."""

    host: str
    message: str


@dataclass(frozen=True)
class WorkerTrouble:
    """Something is wrong with this worker, such as a full disk."""

    host: str
    message: str


RemoteReply = Served | SendAgain | MissingModule | Refusal | WorkerTrouble
