"""The runner's end of its supervisor."""

import asyncio
import contextlib
import itertools
import os
import socket
import subprocess
import sys
from pathlib import Path
from typing import Any

from orchestra.errors import OrchestraError
from orchestra.evaluators.launchers.local import messages
from orchestra.evaluators.launchers.local.children import Order

Ended = dict[str, Any]
"""`how`: exited (with `code`), replied (with `reply`), timeout, unstartable, full, stopped, vacant, lost."""


def python(module: str, call: str, *options: str) -> list[str]:
    """The command that calls a function of ours in a fresh interpreter with our module path."""
    path = [*(os.path.abspath(entry) for entry in sys.path), str(Path(__file__).parents[4])]
    code = f"import sys; sys.path[:] = {path!a}; import {module} as module; module.{call}"
    return [sys.executable, *options, "-c", code]


class SupervisorClient:
    """Starts the supervisor process on first use, and again if it dies."""

    def __init__(self, share_terminal: bool) -> None:
        self._output = None if share_terminal else subprocess.DEVNULL
        self._setup: tuple[Any, ...] = ()
        self._process: subprocess.Popen[bytes] | None = None
        self._socket: socket.socket | None = None
        self._inbox = bytearray()
        self._tickets = itertools.count()
        self._waiting: dict[int, asyncio.Future[Ended]] = {}
        self.abandoned = False
        self.crash = ""
        """The traceback of a supervisor that failed."""

    def configure(self, environment: dict[str, str], scratch: Path | None, workers: int) -> None:
        """`scratch` is a temporary work directory: nobody will resume, so nothing outlives the runner."""
        encoded = {os.fsencode(name): os.fsencode(value) for name, value in environment.items()}
        self._setup = ("setup", encoded, scratch and str(scratch), workers)
        if self._socket:
            self._send(*self._setup)
        else:
            self._start()

    async def run(self, order: Order) -> Ended:
        """Have an order carried out. When cancelled, this waits until its processes are gone.

        Every order has `steps`, `directory` (for stdout and stderr), `env`, `mark`, `timeout`, `exit_codes`
        and `trail` (with its `header`), and may have `stdin` and `cwd`. One for a worker adds `request`,
        `slot` (which worker), `new`, `channel` (its two descriptors), `start_up` (a timeout), `shown` (the
        evaluation's directory) and perhaps `greeting` (what a new worker gets first).
        """
        if self._socket is None:
            self._start()
        ticket = next(self._tickets)
        future: asyncio.Future[Ended] = asyncio.get_running_loop().create_future()
        self._waiting[ticket] = future
        self._send("start", ticket, order)
        try:
            return await future
        except asyncio.CancelledError:
            if ticket in self._waiting and not self.abandoned:
                self._send("stop", ticket)
            while ticket in self._waiting and not self.abandoned:
                future = self._waiting[ticket] = asyncio.get_running_loop().create_future()
                with contextlib.suppress(asyncio.CancelledError):
                    await future
            raise

    def retire(self, slot: str) -> None:
        self._send("retire", slot)

    async def close(self) -> None:
        if self._socket:
            if self.abandoned:
                self._socket.shutdown(socket.SHUT_WR)
            else:
                self._send("close")
        while self._socket:  # The supervisor hangs up when it has heard all, and so will launch no more.
            await asyncio.sleep(0.002)
        if self.abandoned and self._process and self._process.poll() is None:
            self._process.returncode = 0  # It is meant to outlive us, so Popen need not warn.

    def _start(self) -> None:
        ours, theirs = socket.socketpair()
        command = python(
            "orchestra.evaluators.launchers.local.supervisor", f"main({os.getpid()})", "-S", "-P"
        )
        try:
            with theirs:
                streams: dict[str, Any] = {"stdin": theirs, "stdout": self._output, "stderr": self._output}
                self._process = subprocess.Popen(command, cwd="/", start_new_session=True, **streams)
        except OSError as error:
            ours.close()
            raise OrchestraError(f"cannot start a process ({error.strerror}); free some memory") from None
        self._socket = ours
        self._inbox.clear()
        asyncio.get_running_loop().add_reader(ours, self._receive, ours)
        self._send(*self._setup)

    def _send(self, *message: Any) -> None:
        if self._socket:
            try:
                self._socket.sendall(
                    messages.pack(*message)
                )  # The supervisor always reads, so this is brief.
            except OSError:
                return  # The end of file is on its way to `_receive`.

    def _receive(self, source: socket.socket) -> None:
        try:
            data = source.recv(1 << 16)
        except OSError:
            data = b""
        self._inbox += data
        for ticket, ended in messages.unpack(self._inbox):
            if ticket is None:
                self.crash = ended
            else:
                self._settle(ticket, ended)
        if not data:
            asyncio.get_running_loop().remove_reader(source)
            source.close()
            self._socket = None
            if self._process and not self.abandoned:
                self._process.wait()
            for ticket in list(self._waiting):
                self._settle(ticket, {"how": "lost"})

    def _settle(self, ticket: int, ended: Ended) -> None:
        if not (future := self._waiting.pop(ticket)).done():
            future.set_result(ended)
