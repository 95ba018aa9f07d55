"""`orchestra retry`: through the runner if one lives, and otherwise here and now."""

import shlex
from pathlib import Path
from typing import Any

from orchestra.cli.running import Invocation, run
from orchestra.log import reader
from orchestra.log.connections import read
from orchestra.log.location import relocated
from orchestra.log.lock import owner_of
from orchestra.log.steering import steer
from orchestra.wording import literal


def retry(log: Path, evaluations: list[int] | None, matching: str | None) -> int:
    details: dict[str, Any] = {"evaluations": evaluations, "matching": matching}
    had_runner = owner_of(log)
    said = steer(log, "retry", None, {key: value for key, value in details.items() if value})
    status = read(log, reader.status)
    command = relocated(status.command, log)
    invocation = Invocation.of(shlex.split(command)[1:]) if command else None
    idle = had_runner or status.controls.paused or not read(log, lambda db: reader.latest_failures(db, 1))
    if idle or invocation is None or not invocation.file.is_file():
        print(literal(said))
        return 0
    print(literal(said.partition(" No runner")[0]), flush=True)
    return run(invocation, detach=False, dashboard=False, retries_only=True)
