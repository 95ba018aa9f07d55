"""What an evaluator asks of the stage that prepares a launch."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

from orchestra.evaluators.base import Job
from orchestra.evaluators.details import AttemptDetails
from orchestra.evaluators.launchers.base import Launcher
from orchestra.evaluators.launchers.messages import Order, Site


class InputStage(ABC):
    variables: Mapping[str, str]
    """The entries of `env` that are the same for every evaluation."""

    has_habits: bool = False
    """Whether a template has marks of a Windows editor, so that `plain` makes a difference."""

    uses_worker: bool = False
    """Whether a long-lived process is told its `worker` number, and so serves only jobs with that number."""

    workers: int = 1
    """How many jobs may run at once. The evaluator sets it."""

    async def verify(self, launcher: Launcher) -> None:
        """Raise InputError for a fault that shows only in a running process."""
        return

    @abstractmethod
    async def prepare(self, job: Job, site: Site, plain: bool, details: AttemptDetails | None) -> Order:
        """Write the job's inputs at the site, and say what to run there. Raises Failure."""

    def close(self) -> None:
        return
