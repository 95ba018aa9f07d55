"""The runner's end of its supervisor."""

import asyncio
import contextlib
import itertools
import os
import socket
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from orchestra.errors import OrchestraError
from orchestra.evaluators.launchers.local import messages
from orchestra.evaluators.launchers.local.state_file import Header
from orchestra.evaluators.launchers.messages import Ended, Order, Site


def python(module: str, call: str, *options: str) -> list[str]:
    """The command that calls a function of ours in a fresh interpreter with our module path."""
    path = [*(os.path.abspath(entry) for entry in sys.path), str(Path(__file__).parents[4])]
    code = f"import sys; sys.path[:] = {path!a}; import {module} as module; module.{call}"
    return [sys.executable, *options, "-c", code]


class SupervisorClient:
    """Starts the supervisor process on first use, and again if it dies."""

    def __init__(self, share_terminal: bool) -> None:
        self._output = None if share_terminal else subprocess.DEVNULL
        self._setup = messages.Setup({}, None, 0)
        self._process: subprocess.Popen[bytes] | None = None
        self._socket: socket.socket | None = None
        self._inbox = bytearray()
        self._tickets = itertools.count()
        self._waiting: dict[int, asyncio.Future[Ended]] = {}
        self.abandoned = False
        self._crash: str | None = None
        """The traceback of a supervisor that failed."""

    def configure(self, environment: Mapping[str, str], scratch: str | None, workers: int) -> None:
        encoded = {os.fsencode(name): os.fsencode(value) for name, value in environment.items()}
        self._setup = messages.Setup(encoded, scratch, workers)
        if self._socket:
            self._send(self._setup)
        else:
            self._start()

    async def run(
        self,
        order: Order,
        site: Site,
        mark: str,
        state_file: str | None = None,
        header: Header | None = None,
        job_directory: str | None = None,
    ) -> Ended:
        """Have an order carried out; see `StartLaunch`. When cancelled, it first ends the processes."""
        if self._socket is None:
            self._start()
        ticket = next(self._tickets)
        future: asyncio.Future[Ended] = asyncio.get_running_loop().create_future()
        self._waiting[ticket] = future
        self._send(messages.StartLaunch(ticket, order, site, mark, state_file, header, job_directory))
        try:
            return await future
        except asyncio.CancelledError:
            if ticket in self._waiting and not self.abandoned:
                self._send(messages.StopLaunch(ticket))
            while ticket in self._waiting and not self.abandoned:
                future = self._waiting[ticket] = asyncio.get_running_loop().create_future()
                with contextlib.suppress(asyncio.CancelledError):
                    await future
            raise

    def retire(self, worker: str) -> None:
        self._send(messages.RetireWorker(worker))

    async def close(self) -> None:
        if self._socket:
            if self.abandoned:
                self._socket.shutdown(socket.SHUT_WR)
            else:
                self._send(messages.ShutDown())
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
        self._send(self._setup)

    def _send(self, message: messages.Message) -> None:
        if self._socket:
            try:
                self._socket.sendall(messages.pack(message))  # The supervisor always reads, so this is brief.
            except OSError:
                return  # The end of file is on its way to `_receive`.

    def _receive(self, source: socket.socket) -> None:
        try:
            data = source.recv(1 << 16)
        except OSError:
            data = b""
        self._inbox += data
        for message in messages.unpack(self._inbox):
            if isinstance(message, messages.LaunchEnded):
                self._settle(message.ticket, message.ended)
            elif isinstance(message, messages.Crashed):
                self._crash = message.traceback
        if not data:
            asyncio.get_running_loop().remove_reader(source)
            source.close()
            self._socket = None
            if self._process and not self.abandoned:
                self._process.wait()
            for ticket in list(self._waiting):
                self._settle(ticket, Ended("lost", cause=self._crash))

    def _settle(self, ticket: int, ended: Ended) -> None:
        if not (future := self._waiting.pop(ticket)).done():
            future.set_result(ended)
