"""What the scheduler asks of an evaluator, and what it gets back."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

if TYPE_CHECKING:
    from orchestra.campaign.model import Campaign
    from orchestra.evaluators.details import AttemptDetails


JobId = int | str
"""An evaluation's id, or a name such as `12.hot` for one of its several simulations."""


def job_id_of(text: str) -> JobId:
    return int(text) if text.isdecimal() else text


class Job(NamedTuple):
    id: JobId
    """Names its directory, also when it is run again. An outage check has 0."""
    parameters: dict[str, Any]
    worker: int = 0
    """A number from 0 that no other job has while this one runs."""
    seed: int = 0
    number: int | None = None
    """The evaluation that it belongs to or repeats, if that is not its id."""

    @property
    def evaluation(self) -> int:
        """The id that the simulator is told."""
        return int(self.id) if self.number is None else self.number


class Outcome(NamedTuple):
    """How an evaluation ended. A failed simulation is an outcome, not an exception."""

    status: Literal["ok", "failed", "timeout"]
    outputs: dict[str, Any]
    """Plain JSON values, expressions included. A failure has those that could be read."""
    seconds: float
    error: str | None = None
    """One line: the cause."""
    stderr: str | None = None
    """For a failure: the last few kilobytes of stderr (of stdout if that is empty), or the traceback."""
    host: str | None = None
    """Where it ran, if not here."""
    completed: bool = False
    """For a failure: the simulator ended normally, and the only fault is an entry of `[outputs]`.

    Such a simulation counts again once that entry is corrected or removed.
    """
    counts: dict[str, int] | None = None
    """How many matches or rows stand behind each output that is a maximum, minimum, mean or sum."""


class Placement(NamedTuple):
    """Where a job stands in a batch queue."""

    job: str | None
    """The queue's id, once it is known."""
    node: str | None = None
    started: float | None = None
    """None while it is queued."""
    suspended: bool = False
    reason: str | None = None
    """Why it is queued, in the queue's words."""
    ended: bool = False
    """Its script has ended, and the queue has yet to confirm that."""


class Failure(Exception):
    """Why one evaluation failed. It becomes an outcome, and never leaves an evaluator."""


class Evaluator(ABC):
    """Turns parameters into outputs, with the campaign's timeout and retries.

    Making one checks all that can be checked without running anything, raises InputError, and touches
    no file. Trouble that is not the simulation's (a full disk, a lost cluster) raises OrchestraError:
    the campaign then stops, and the evaluation stays `running` in the log, to be recovered.
    """

    call: Callable[[dict[str, Any]], Outcome] | None = None
    """Set by an inline evaluator: evaluates here and now, with no event loop in between."""

    logs_launch: bool = True
    """Whether an evaluation is logged as `running` before `evaluate` is called. It may change."""

    account: "AttemptDetails | None" = None
    """Set this, and a program's evaluator fills it with the details of its last attempt."""

    notify: Callable[[str], None] = staticmethod(lambda text: None)
    """Set this to hear warnings that concern the campaign, not one evaluation."""

    async def open(self, workers: int) -> None:
        """Get ready for this many evaluations at once. Called again when the number changes.

        Raises InputError for what only shows now, such as a function whose module fails to import.
        """
        return

    @property
    def capacity(self) -> int | None:
        """How many evaluations fit at the moment, where that is known (a cluster). Cheap to read."""
        return None

    def host(self, job_id: JobId) -> str | None:
        """Where a running evaluation is, if that is known and is not here."""
        return None

    def placement(self, job_id: JobId) -> Placement | None:
        """Where an evaluation under way stands, if it goes through a batch queue."""
        return None

    @property
    def trouble(self) -> str | None:
        """What the queue's commands say, while it does not answer."""
        return None

    @property
    def footprint(self) -> int:
        """The bytes in the largest of the directories that have been measured."""
        return 0

    def directory(self, job_id: JobId) -> str | None:
        """The name, within the work directory, of the directory that the evaluation runs in."""
        return None

    @abstractmethod
    async def evaluate(self, job: Job) -> Outcome:
        """Run one evaluation. When cancelled, it has ended all its processes before it re-raises."""

    async def recover(self, job: Job) -> Outcome:
        """For an evaluation that an earlier runner left running: adopt it, collect it, or run it again."""
        return await self.evaluate(job)

    async def collect(self, job: Job, launched_by: "Campaign") -> Outcome | None:
        """Like `recover`, for a job that an earlier form of the campaign launched: it never launches.

        The job has the parameters of that time, and the outputs are read by today's rules. None means
        that the simulation was lost, and that nothing of it still runs.
        """
        return None

    def reload(self) -> bool:
        """One of the model's files has been edited. Returns whether later launches use the new content."""
        return False

    def release(self, job_id: JobId, *, failed: bool, record: bool) -> None:
        """The outcome is safely in the log: keep or delete its files, as `keep` says."""
        return

    def leftovers(self) -> list[JobId]:
        """After `open`: evaluations that an earlier runner never released. Recover or release each."""
        return []

    def abandon(self) -> None:
        """From now on, cancelling and closing leave simulations running, for the next runner to adopt."""
        return

    async def close(self) -> None:
        """End every helper process. No evaluation is under way. Safe without `open`, and twice."""
        return
