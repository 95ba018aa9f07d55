"""What an evaluator asks of a launcher."""

from collections.abc import Collection, Mapping
from typing import Protocol

from orchestra.evaluators.base import JobId, Placement
from orchestra.evaluators.launchers.messages import Adopted, Ended, JobLabel, Order, Site


class Launcher(Protocol):
    """Starts, watches, ends and adopts jobs. It knows nothing of templates, outputs or retries.

    Jobs outlive the runner, and are found again by their id. The timeout is the launcher's to enforce,
    from the moment at which the job really starts.
    """

    def open(self, environment: Mapping[str, str], workers: int) -> None:
        """Get ready for this many jobs at once. Called again when the number changes."""

    def site(self, job_id: JobId, slot: int | None = None) -> Site:
        """Where the next launch of this job will run. The inputs are written there before `run`.

        A long-lived worker serves only jobs with the `slot` that it was started for.
        """

    async def run(self, order: Order, site: Site, label: JobLabel | None) -> Ended:
        """Start a job and wait for its end. When cancelled, it has ended the job before it re-raises.

        The label is stored first, so that a kill at any moment neither loses the job nor doubles it.
        A job without one cannot be adopted, and ends with the runner.
        """

    def placement(self, job_id: JobId) -> Placement | None:
        """Where a job is in a queue. None if jobs begin at once."""

    def forget(self, job_id: JobId) -> None:
        """Nobody will ask for this job's placement any more."""

    @property
    def trouble(self) -> str | None:
        """Why it cannot reach its jobs at the moment."""

    def relabel(self, label: JobLabel) -> None:
        """Store that this attempt comes next. Call it before the last attempt's files are deleted."""

    async def adopt(self, job_id: JobId, keys: Collection[int]) -> Adopted | None:
        """Wait for a job of an earlier runner. One whose key is not among these is ended, and gives None."""

    def has_started(self, job_id: JobId) -> bool:
        """False if a job of an earlier runner is still queued."""

    def request_end(self, job_id: JobId) -> bool:
        """Ask a job of an earlier runner to end, without waiting. Returns whether it still runs."""

    async def end(self, job_id: JobId) -> None:
        """End a job of an earlier runner, and wait until nothing of it runs."""

    def renew(self) -> None:
        """No process that runs now is to serve a later job."""

    def abandon(self) -> None:
        """From now on, cancelling and closing leave jobs running."""

    async def close(self) -> None:
        """Safe without `open`, and twice."""
