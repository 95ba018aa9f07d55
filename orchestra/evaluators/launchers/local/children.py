"""The processes that a supervisor starts: the steps of a simulation, and long-lived workers."""

import contextlib
import errno
import fcntl
import os
import selectors
import signal
import sys
import termios
from typing import Any

from orchestra.evaluators.launchers.local.messages import StartLaunch
from orchestra.evaluators.launchers.messages import WorkerRequest

MARK = "ORCHESTRA_LAUNCH"
"""An environment variable, unique to a launch. It finds processes that have left their parent and session."""
STDOUT = "stdout.orchestra"
STDERR = "stderr.orchestra"
MAX_REPLY = 1 << 27
_APPEND = os.O_WRONLY | os.O_CREAT | os.O_APPEND
_RESET = (signal.SIGPIPE, signal.SIGXFSZ, signal.SIGHUP, signal.SIGINT, signal.SIGQUIT, signal.SIGTERM)
_CAPTURE = [
    (os.POSIX_SPAWN_OPEN, 1, STDOUT, _APPEND, 0o666),
    (os.POSIX_SPAWN_OPEN, 2, STDERR, _APPEND, 0o666),
]


def spawn(start: StartLaunch, step: int, base: dict[bytes, bytes], pipes: dict[int, int]) -> int:
    """Start a process in a session of its own. `pipes` maps its descriptors to ours."""
    order, directory = start.order, start.site.directory
    words = order.steps[step]
    environment = base | {os.fsencode(name): os.fsencode(value) for name, value in order.env.items()}
    environment[MARK.encode()] = start.mark.encode()
    actions: list[tuple[Any, ...]] = [(os.POSIX_SPAWN_OPEN, 0, order.stdin or os.devnull, os.O_RDONLY, 0)]
    if directory is not None:
        actions += [(*action[:2], f"{directory}/{action[2]}", *action[3:]) for action in _CAPTURE]
    actions += [(os.POSIX_SPAWN_DUP2, ours, theirs) for theirs, ours in pipes.items()]
    os.chdir(order.cwd or directory or "/")
    try:
        return _start(words, environment, actions)
    except OSError as error:
        if error.errno != errno.ENOEXEC:
            raise
        with open(words[0], "rb") as file:
            if b"\0" in (head := file.read(200)) or b"#!" in head[:5]:
                raise
        return _start(["/bin/sh", *words], environment, actions)  # As a shell would.
    finally:
        os.chdir("/")


def _start(words: list[str], environment: dict[bytes, bytes], actions: list[tuple[Any, ...]]) -> int:
    try:
        return os.posix_spawn(
            words[0], words, environment, file_actions=actions, setsid=True, setsigdef=_RESET, setsigmask=()
        )
    except NotImplementedError:  # This Python was built without POSIX_SPAWN_SETSID.
        return _fork(words, environment, actions)


def _fork(words: list[str], environment: dict[bytes, bytes], actions: list[tuple[Any, ...]]) -> int:
    """What `posix_spawn` does, by hand. It is safe because the supervisor has one thread."""
    reader, writer = os.pipe()
    with open(reader, "rb") as complaints, open(writer, "wb", buffering=0) as complaint:
        if not (pid := os.fork()):
            try:
                os.setsid()
                for number in _RESET:
                    signal.signal(number, signal.SIG_DFL)
                for kind, *details in actions:
                    if kind == os.POSIX_SPAWN_OPEN:
                        os.dup2(os.open(*details[1:]), details[0])
                    else:
                        os.dup2(*details)
                os.execve(words[0], words, environment)
            except (OSError, ValueError) as error:
                complaint.write(b"%d" % getattr(error, "errno", errno.EINVAL))
            finally:
                os._exit(127)
        complaint.close()
        if code := int(complaints.read() or 0):
            os.waitpid(pid, 0)
            raise OSError(code, os.strerror(code), words[0])
    return pid


class Worker:
    """A long-lived process that answers each line with a line."""

    def __init__(
        self,
        start: StartLaunch,
        request: WorkerRequest,
        base: dict[bytes, bytes],
        selector: selectors.BaseSelector,
    ) -> None:
        self.mark = start.mark
        self.directory = start.site.directory
        self.answered = False
        self.surplus = False
        """Whether it has given more answers than it was asked for."""
        self.asked = False
        self.reply: bytes | None = None
        self._selector = selector
        self._unsent = bytearray(request.greeting)
        self._received = bytearray()
        self._writing = self._input_broken = False
        (inward, self._input), (self._output, outward) = os.pipe(), os.pipe()
        try:
            pipes = dict(zip(request.channel, (inward, outward), strict=True))
            self.pid = spawn(start, 0, base, pipes)
        except (OSError, ValueError):
            os.close(self._input)
            os.close(self._output)
            raise
        finally:
            os.close(inward)
            os.close(outward)
        os.set_blocking(self._input, False)
        os.set_blocking(self._output, False)
        selector.register(self._output, selectors.EVENT_READ, self.receive)

    def ask(self, request: bytes) -> None:
        self.asked, self.reply = True, None
        self._unsent += request
        self._send()

    def _send(self) -> None:
        if self._input < 0:
            return
        try:
            del self._unsent[: os.write(self._input, self._unsent)]
        except BlockingIOError:
            pass
        except BrokenPipeError:
            self._input_broken = True  # Its exit is reported when it is reaped.
            self._unsent.clear()
        if self._unsent and not self._writing:
            self._selector.register(self._input, selectors.EVENT_WRITE, self._send)
        elif self._writing and not self._unsent:
            self._selector.unregister(self._input)
        self._writing = bool(self._unsent)

    def has_read(self) -> bool:
        """Whether it has taken the request from the pipe, all but a line end."""
        try:
            waiting = fcntl.ioctl(self._input, termios.FIONREAD, bytes(4))
        except (OSError, ValueError):
            return True
        return not (self._unsent or self._input_broken) and int.from_bytes(waiting, sys.byteorder) <= 1

    def receive(self) -> bool:
        """Returns whether there may be more."""
        if self._output < 0:
            return False
        try:
            data = os.read(self._output, 1 << 16)
        except BlockingIOError:
            return False
        if not data:
            self._close_output()
        self._received += data
        if b"\n" in data or not data or len(self._received) > MAX_REPLY:
            *lines, rest = bytes(self._received).split(b"\n")
            if not data or len(rest) > MAX_REPLY:
                lines, rest = [*lines, rest], b""
            self._received[:] = rest
            self._note([line + b"\n" for line in lines if line and not self._take(line)])
        return bool(data)

    def _take(self, line: bytes) -> bool:
        """Whether the line is the answer. Banners and progress messages are not."""
        line = line.removeprefix(b"\xef\xbb\xbf").strip()
        if not line.startswith(b"{"):
            try:
                float(line)
            except ValueError:
                return False
        if self.asked and self.has_read():
            self.asked, self.answered, self.reply = False, True, line
            return True
        self.surplus |= self.answered
        return False

    def _note(self, lines: list[bytes]) -> None:
        if lines and self.directory:
            with contextlib.suppress(OSError), open(f"{self.directory}/{STDOUT}", "ab") as file:
                file.writelines(lines)

    def hand_over(self, directory: str) -> None:
        """Move what it has printed since the last time to an evaluation's own directory."""
        with contextlib.suppress(OSError):
            os.unlink(directory)
        for name in (STDOUT, STDERR):
            with contextlib.suppress(OSError):
                if os.stat(source := f"{self.directory}/{name}").st_size:
                    os.makedirs(directory, exist_ok=True)
                    with open(source, "rb+") as old, open(f"{directory}/{name}", "wb") as new:
                        while block := old.read(1 << 20):
                            new.write(block)
                        old.truncate(0)

    def hang_up(self) -> None:
        """End its input, which asks it to exit."""
        if self._input >= 0:
            if self._writing:
                self._selector.unregister(self._input)
            os.close(self._input)
            self._input, self._writing = -1, False

    def close(self) -> None:
        self.hang_up()
        self._close_output()

    def _close_output(self) -> None:
        if self._output >= 0:
            self._selector.unregister(self._output)
            os.close(self._output)
            self._output = -1
