"""Starting the dashboard: by itself for `watch`, or beside a runner."""

import contextlib
import os
import subprocess
import sys
import termios
from pathlib import Path

from orchestra.errors import InputError
from orchestra.log.connections import read
from orchestra.log.reader import status


def on_a_terminal() -> bool:
    streams = (sys.stdin, sys.stdout)
    return all(stream and stream.isatty() for stream in streams) and os.environ.get("TERM") != "dumb"


def watch(log: Path) -> None:
    read(log, status)
    if not on_a_terminal():
        raise InputError("the dashboard needs a terminal; use `orchestra status`, or `ssh -t`")
    from orchestra_tui import show

    errors = os.dup(2)
    os.dup2(1, 2)  # Textual draws on stderr, which may have been sent to a file.
    try:
        show(log)
    finally:
        os.dup2(errors, 2)
        os.close(errors)


class Attached:
    """The dashboard of `orchestra run`: a process of its own, so that it can freeze or die at no cost."""

    def __init__(self, log: Path) -> None:
        self._settings = termios.tcgetattr(sys.stdin)
        command = [sys.executable, "-P", "-m", "orchestra_tui", str(log.absolute()), str(os.getpid())]
        self._process = subprocess.Popen(command, stderr=sys.stdout)  # Textual draws on stderr.

    @property
    def open(self) -> bool:
        return self._process.poll() is None

    def close(self, *, wait: bool) -> None:
        """With `wait`, the dashboard leaves when it sees the campaign end, or when its user is done."""
        with contextlib.suppress(subprocess.TimeoutExpired, KeyboardInterrupt):
            self._process.wait(None if wait else 0)
        self._process.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(2)
        self._process.kill()
        if self._process.wait() < 0:  # It had no chance to give the terminal back.
            with contextlib.suppress(OSError, termios.error):
                termios.tcsetattr(sys.stdin, termios.TCSANOW, self._settings)
                os.write(sys.stdout.fileno(), b"\x1b[?1000l\x1b[?1003l\x1b[?1006l\x1b[<u\x1b[?1049l\x1b[?25h")
