"""What a launcher is given and what it gives back. The supervisor imports this, so it must stay light."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

How = Literal["exited", "replied", "timeout", "aborted", "unstartable", "full", "stopped", "vacant", "lost"]


class WorkerRequest(NamedTuple):
    """A line for a long-lived worker, which answers with a line."""

    line: bytes
    channel: tuple[int, int]
    """The worker's descriptors for requests and for answers."""
    start_up: float | None = None
    """A new worker's timeout, until it reads the request."""
    greeting: bytes = b""
    """What a new worker gets first."""


class Order(NamedTuple):
    """What to run. The steps share the timeout, and stop at the first status outside `exit_codes`."""

    steps: Sequence[list[str]]
    env: Mapping[str, str]
    """Added to the launcher's environment."""
    timeout: float | None = None
    exit_codes: tuple[int, ...] = ()
    stdin: str | None = None
    cwd: str | None = None
    """Where it runs, if not in its site's directory."""
    request: WorkerRequest | None = None
    """With this, the one step is the command that starts a worker."""


class Site(NamedTuple):
    """Where a launch will run."""

    directory: str | None
    """For its inputs, stdout and stderr. With None it has no files, and prints to our terminal."""
    worker: str | None = None
    """The name of the long-lived worker, if there is one."""
    new: bool = True
    """Whether the inputs have yet to be written. False for a worker that has served before."""


class Attempt(NamedTuple):
    number: int = 0
    spent: float = 0.0
    """Seconds that earlier attempts took."""
    plain: bool = False
    """Whether templates are written without the marks of a Windows editor."""


class JobLabel(NamedTuple):
    """What a launcher stores before a launch, so that a later runner can adopt it."""

    id: int | str
    key: int
    """A checksum of the model and the point. It tells this job from one with the same id in a deleted log."""
    attempt: Attempt


class Ended(NamedTuple):
    """How a launch ended.

    `exited`, `replied`, `timeout` and `aborted` (for the `cause`) are results of the simulation. The others
    are not: it could not be started, the disk was `full`, it was `stopped` from outside, its worker or its
    node was taken away (`vacant`), or whatever watched it was `lost`. State files hold these names, so none
    may change.
    """

    how: How
    seconds: float = 0.0
    step: int = 0
    """The last step that was started, from 0."""
    offset: int = 0
    """Where that step's stdout begins."""
    code: int | None = None
    """The exit status, or minus the signal."""
    errno: int | None = None
    cause: str | None = None
    """Why it was aborted, could not be started, or was lost."""
    starting: bool | None = None
    """For a timeout: the worker had not read its first request."""
    reply: str | None = None
    """The worker's line, with one character for each byte."""
    surplus: bool | None = None
    """The worker has given more answers than it was asked for."""
    stderr: str | None = None
    """The last that a worker printed, if it ended without an answer and no job's directory holds that."""
    timed_out: bool | None = None
    """It was aborted for taking too long."""


class Adopted(NamedTuple):
    """A job of an earlier runner, of which nothing runs any more."""

    attempt: Attempt
    ended: Ended | None
    """None if that attempt left no result that can be trusted."""
