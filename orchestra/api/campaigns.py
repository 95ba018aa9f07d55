"""Running a campaign and loading its results, from Python."""

import os
import shlex
import sqlite3
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from orchestra.campaign.fingerprint import own_changes
from orchestra.campaign.model import Campaign
from orchestra.errors import InputError
from orchestra.log.location import log_of
from orchestra.results.results import Results
from orchestra.scheduler.edits.versions import Earlier
from orchestra.scheduler.scheduler import Scheduler


async def run(
    campaign: Campaign, *, log: str | os.PathLike[str] | None = None, earlier: Earlier | None = None
) -> Results:
    """Start a campaign, or resume it if its log exists, and return when it ends.

    The log of a campaign from a file is by default that file with `.db`. One built in code writes no file
    unless given a `log`. Cancelling ends the simulations under way and leaves the log resumable.
    After an edit of the model, `earlier` says whether its earlier results still count: "keep" or "ignore".
    A campaign whose evaluations or runs all fail returns with `state` "failed" and the `reason`.
    """
    if not isinstance(campaign, Campaign):
        raise InputError(f"{campaign!r:.80} is not a Campaign; read a file with Campaign.from_file(path)")
    path = Path(log) if log is not None else campaign.file and campaign.directory / f"{campaign.file.stem}.db"
    command = None
    if path and campaign.file:
        file = campaign.directory / campaign.file.name
        command = shlex.join(["orchestra", "run", str(file), "--log", str(path.absolute())])
    with keeping_identity(campaign, path):
        return await conduct(Scheduler(campaign, path, command=command, earlier=earlier))


def keeping_identity(campaign: Campaign, log: Path | None) -> AbstractContextManager[None]:
    """Whatever a function does to its own data in this process, its log must still answer for it."""
    function = campaign.evaluator.function
    return own_changes(function) if log and callable(function) else nullcontext()


async def conduct(scheduler: Scheduler) -> Results:
    writer = scheduler.writer
    if writer.path:
        await scheduler.conduct()
        return Results(writer.path)
    # A database in memory lives for as long as some connection to it does.
    connection = sqlite3.connect(writer.address, uri=True, check_same_thread=False)
    try:
        await scheduler.conduct()
    except BaseException:
        connection.close()
        raise
    return Results(connection)


def load(log: str | os.PathLike[str]) -> Results:
    """Read a log, finished or not. The campaign file's path will do too."""
    return Results(log_of(log))
