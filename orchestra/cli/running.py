"""`orchestra run`: a campaign in the foreground, with the dashboard or progress lines, or detached."""

import asyncio
import contextlib
import logging
import shlex
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from orchestra.campaign.model import Campaign
from orchestra.cli.dashboard import Attached, on_a_terminal
from orchestra.cli.progress import Lines
from orchestra.cli.signals import Signals
from orchestra.cli.status import describe
from orchestra.errors import InputError, OrchestraError
from orchestra.log import reader
from orchestra.log.connections import read
from orchestra.log.location import beside
from orchestra.log.lock import owner_of
from orchestra.scheduler.edits.versions import Earlier
from orchestra.scheduler.ending import Ending, Progress
from orchestra.scheduler.samples import StudyRequest
from orchestra.scheduler.scheduler import Scheduler
from orchestra.wording import literal

EXIT_STATUS = {"finished": 0, "stopped": 0, "failed": 1, "interrupted": 130}


class Invocation(NamedTuple):
    """The campaign file, and the flags that override it."""

    file: Path
    log: Path | None
    workers: int | None
    evaluations: int | None
    optimizer: str | None
    seed: int | None

    @classmethod
    def of(cls, words: list[str]) -> "Invocation":
        """The inverse of `words`."""
        flags = dict(zip(words[2::2], words[3::2], strict=True))
        numbers = {
            key: int(flags[f"--{key}"]) if f"--{key}" in flags else None
            for key in ("workers", "evaluations", "seed")
        }
        log = Path(flags["--log"]) if "--log" in flags else None
        return cls(Path(words[1]), log, optimizer=flags.get("--optimizer"), **numbers)

    def campaign(self) -> Campaign:
        campaign = Campaign.from_file(self.file)
        tables = {
            "workers": self.workers,
            "seed": self.seed,
            "runs": self.optimizer and [{"optimizer": self.optimizer}],
            "budget": self.evaluations and {**dict(campaign.budget), "evaluations": self.evaluations},
        }
        return campaign.replace(**{key: table for key, table in tables.items() if table is not None})

    def words(self) -> list[str]:
        """The arguments that do the same from any directory."""
        flags = self._replace(log=self.log and self.log.absolute())._asdict()
        pairs = [
            (f"--{key}", str(value)) for key, value in flags.items() if key != "file" and value is not None
        ]
        return ["run", str(self.file.absolute()), *(word for pair in pairs for word in pair)]


def run(
    invocation: Invocation,
    *,
    detach: bool,
    dashboard: bool,
    earlier: Earlier | None = None,
    retries_only: bool = False,
) -> int:
    log = invocation.log or invocation.file.with_suffix(".db")
    if detach:
        invocation.campaign()  # Its faults are shown here.
        return _detach(invocation, log, earlier)
    ending = conduct(
        invocation, dashboard=dashboard and on_a_terminal(), earlier=earlier, retries_only=retries_only
    )
    with contextlib.suppress(OSError):  # The terminal may be gone.
        print(
            describe(log, as_json=False),
            file=sys.stderr if ending.state == "failed" else sys.stdout,
            flush=True,
        )
    return EXIT_STATUS[ending.state]


def conduct(
    invocation: Invocation,
    *,
    dashboard: bool,
    earlier: Earlier | None,
    retries_only: bool = False,
    typed: str | None = None,
    study: StudyRequest | None = None,
) -> Ending:
    campaign = invocation.campaign()
    log = invocation.log or invocation.file.with_suffix(".db")
    screen = _Screen(campaign, log, dashboard)
    command = shlex.join(["orchestra", *invocation.words()])
    scheduler = Scheduler(
        campaign,
        log,
        command=command,
        typed=typed or command,
        study=study,
        earlier=earlier,
        retries_only=retries_only,
        on_progress=screen.progress,
    )
    if campaign.evaluator.isolation == "process":
        # Nothing in this process but the optimizers uses BLAS, so it can have one thread throughout.
        threadpool_limits(1)
    signals = Signals(scheduler, screen.lines.say)
    linger = False
    try:
        with signals.handled():
            ending = asyncio.run(scheduler.conduct())
        linger = not signals.received
    except KeyboardInterrupt:
        ending = Ending("interrupted", "Ctrl-C")
    finally:
        screen.close(linger=linger)
    return ending


class _Screen:
    """The dashboard for as long as it is open, and progress lines otherwise."""

    def __init__(self, campaign: Campaign, log: Path, dashboard: bool) -> None:
        self.lines = Lines(campaign.goal.label)
        self._wanted = dashboard
        self._log = log
        self._dashboard: Attached | None = None
        logging.getLogger("orchestra").addHandler(self.lines)

    def progress(self, progress: Progress) -> None:
        if self._wanted and progress.phase == "working":
            self.lines.muted = True
            self._wanted, self._dashboard = False, Attached(self._log)
        elif self._dashboard and not self._dashboard.open:
            self._dashboard.close(wait=False)
            self._dashboard = None
            self.lines.unmute()
            if progress.phase == "working":
                again = f"`orchestra watch {shlex.quote(str(self._log))}` shows the dashboard again"
                self.lines.say(f"The campaign goes on here. Ctrl-C interrupts it; {again}.")
        self.lines.progress(progress)

    def close(self, *, linger: bool) -> None:
        if self._dashboard:
            self._dashboard.close(wait=linger)
        self.lines.finish()


def _detach(invocation: Invocation, log: Path, earlier: Earlier | None) -> int:
    """Start a runner in a session of its own, and wait until it is at work or has said why not."""
    output = beside(log, ".out")
    try:
        file = output.open("ab")
    except OSError as error:
        raise InputError(
            f"{output}: {error.strerror}; choose a place where you may write, with --log"
        ) from None
    with file:
        before = file.tell()
        command = [sys.executable, "-P", "-m", "orchestra", *invocation.words(), "--no-dashboard"]
        command += ["--earlier", earlier] if earlier else []
        child = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=file, stderr=file, start_new_session=True
        )
    began = time.time()
    while child.poll() is None:
        if (owner := owner_of(log)) and owner.pid == child.pid:
            with contextlib.suppress(OrchestraError):
                status = read(log, reader.status)
                if status.state == "running" and status.updated > began and status.reason != "starting":
                    name = shlex.quote(str(log))
                    print(literal(f"Running as process {child.pid}; its output goes to {output}"))
                    print(literal(f"  orchestra watch {name}\n  orchestra stop {name}"))
                    return 0
        time.sleep(0.05)
    said = output.read_bytes()[before:].decode(errors="replace")
    print(literal(said), end="", file=sys.stderr if child.returncode else sys.stdout)
    if not before:
        output.unlink()
    return child.returncode if child.returncode >= 0 else 1
