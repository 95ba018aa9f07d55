"""Running the user's `notify` command when the campaign ends, fails or waits."""

import contextlib
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections import deque
from pathlib import Path

from orchestra.campaign.model import Campaign
from orchestra.evaluators.outputs.exits import exit_phrase

TIMEOUT = 60.0
PATIENCE = 60.0
"""How long a wait that often ends by itself must last to be reported."""
_AT_ONCE = ("waiting for the end of an outage", "waiting for disk space")


class Notifier:
    def __init__(self, campaign: Campaign, log: Path | None) -> None:
        self.complaints: deque[str] = deque()
        self._command, self._folder, self._log = campaign.notify, campaign.directory, log and log.absolute()
        self._cause: str | None = None
        self._due = float("inf")
        self._thread: threading.Thread | None = None
        if self._command and not log:
            self.complaints.append("`notify` needs a log to report on, and is not run")

    def is_due(self, activity: str | None) -> bool:
        """Once for each wait. A job's time in a queue is no such wait."""
        waits = activity is not None and activity.startswith("waiting for")
        cause = activity.partition(";")[0] if activity and waits else None
        if cause != self._cause:
            self._cause = cause
            self._due = time.monotonic() + PATIENCE * (cause not in _AT_ONCE) if cause else float("inf")
        if time.monotonic() < self._due:
            return False
        self._due = float("inf")
        return bool(self._command)

    def send(self) -> None:
        """In the background, after any earlier one. The log must hold what is to be told."""
        if self._command and self._log:
            self._thread = threading.Thread(target=self._send, args=[self._thread], daemon=True)
            self._thread.start()

    def finish(self) -> None:
        if self._thread:
            self._thread.join()

    def _send(self, earlier: threading.Thread | None) -> None:
        assert self._command
        if earlier:
            earlier.join()
        # The scheduler does not import the results, and a process of its own holds nothing up.
        status = [sys.executable, "-P", "-m", "orchestra", "status", str(self._log), "--json"]
        words = ["/bin/sh", "-c", self._command] if isinstance(self._command, str) else self._command
        try:
            text = subprocess.run(status, capture_output=True, start_new_session=True, check=True).stdout
            with tempfile.TemporaryFile() as said:
                # A pipe for its output would be held open by whatever it leaves in the background.
                streams = {"stdin": subprocess.PIPE, "stdout": said.fileno(), "stderr": said.fileno()}
                with subprocess.Popen(words, cwd=self._folder, start_new_session=True, **streams) as process:  # type: ignore[call-overload]
                    try:
                        process.communicate(text, TIMEOUT)
                    except subprocess.TimeoutExpired:
                        with contextlib.suppress(ProcessLookupError):
                            os.killpg(process.pid, signal.SIGKILL)
                        self.complaints.append(f"`notify` was ended after {TIMEOUT:g} seconds")
                        return
                said.seek(max(said.seek(0, os.SEEK_END) - 200, 0))
                ending = " ".join(said.read().decode(errors="replace").split())
            if process.returncode:
                self.complaints.append(f"`notify` {exit_phrase(process.returncode)}: {ending}".rstrip(": "))
        except (OSError, subprocess.CalledProcessError) as error:
            self.complaints.append(f"`notify` could not be run: {error}")
