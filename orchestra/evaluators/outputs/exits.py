"""How a process ended, in words."""

import errno
import os
import signal
from collections.abc import Sequence

from orchestra.campaign.model import Campaign
from orchestra.errors import OrchestraError
from orchestra.evaluators.inputs.commands import Command, split
from orchestra.evaluators.launchers.messages import Ended


def exit_phrase(code: int) -> str:
    if code >= 0:
        return f"exited with status {code}"
    try:
        return f"was killed by {signal.Signals(-code).name}"
    except ValueError:
        return f"was killed by signal {-code}"


def describe_exit(ended: Ended, launched_by: Campaign, commands: Sequence[Command]) -> str:
    """For a program that exited or could not start. Raises OrchestraError if it has been taken away."""
    table = launched_by.evaluator
    command = (table.steps or (table.command or "",))[ended.step]
    program = (split(command) if isinstance(command, str) else command)[0].rpartition("/")[2]
    if len(table.steps) > 1:
        program = f"step {ended.step + 1} ({program})"
    if ended.code is not None:
        return f"{program} {exit_phrase(ended.code)}"
    cause = os.strerror(ended.errno) if ended.errno else ended.cause
    path = commands[ended.step].installed
    if path and (ended.errno == errno.ETXTBSY or not os.access(path, os.X_OK)):
        remedy = "put it back, then run the same command to resume"
        raise OrchestraError(f"{path} can no longer be started ({cause}); {remedy}")
    hint = "; if it is a script, check its #! line" if ended.errno in (errno.ENOENT, errno.ENOEXEC) else ""
    return f"{program} cannot be started ({cause}){hint}"
