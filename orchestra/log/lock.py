"""One writer per log.

The writer holds a lock on LOG.lock. The file's first line says who it is; steering commands append a line
each, and the runner reads them. It has the log's permissions, so those who may write one may write both.
"""

from __future__ import annotations

import contextlib
import fcntl
import json
import os
import socket
import threading
import time
from collections import Counter
from pathlib import Path
from typing import ClassVar, NamedTuple

import psutil

from orchestra.errors import InputError
from orchestra.log.location import beside

_HEARTBEAT_SECONDS = 10
_LOOK_SECONDS = 0.5
STALE_SECONDS = 120
"""A runner on another host counts as dead once it has not touched the lock file for this long."""


class Owner(NamedTuple):
    pid: int
    host: str
    born: float
    """Seconds from boot to the process's start: a later process with the same id has another."""

    def __str__(self) -> str:
        return f"process {self.pid} on {self.host}"


def _born(pid: int) -> float | None:
    try:
        process = psutil.Process(pid)
        return (
            None if process.status() == psutil.STATUS_ZOMBIE else process.create_time() - psutil.boot_time()
        )
    except psutil.Error:
        return None


def this_process() -> Owner:
    return Owner(os.getpid(), socket.gethostname(), _born(os.getpid()) or 0.0)


def _lives_here(owner: Owner) -> bool:
    born = _born(owner.pid)
    return born is not None and abs(born - owner.born) < 1.5


def _has_open(owner: Owner, log: Path) -> bool:
    try:
        return any(file.path == str(log.resolve()) for file in psutil.Process(owner.pid).open_files())
    except psutil.AccessDenied:
        return True
    except psutil.Error:
        return False


def owner_of(log: Path) -> Owner | None:
    """The live writer of a log, if there is one. Takes no lock, so a frozen caller holds nobody up."""
    try:
        with beside(log, ".lock").open("rb") as file:
            owner = Owner(**json.loads(file.readline(4096)))
            age = time.time() - os.fstat(file.fileno()).st_mtime
    except (OSError, ValueError, TypeError):
        return None
    if owner.host != socket.gethostname():
        return owner if age < STALE_SECONDS else None
    return owner if _lives_here(owner) else None


def post(log: Path, line: str) -> bool:
    """Leave a line for the log's writer. False if the writer has just gone."""
    try:
        descriptor = os.open(beside(log, ".lock"), os.O_WRONLY | os.O_APPEND | os.O_NOFOLLOW)
    except FileNotFoundError:
        return False
    with open(descriptor, "wb") as file:
        file.write(line.encode() + b"\n")
    return True


class Lock:
    """The right to write a log. Raises InputError at once, naming the holder, if it is taken."""

    _held: ClassVar[Counter[Path]] = Counter()
    """How many locks this process has, by file."""

    def __init__(self, log: Path) -> None:
        self._log = log
        self._path = beside(log, ".lock")
        self._was_missing = not self._path.exists()
        self._guard = threading.Lock()
        try:
            self._descriptor = self._acquire()
        except OSError as error:
            remedy = "choose a place where you may write, with --log"
            raise InputError(f"{log}: cannot write beside it ({error.strerror}); {remedy}") from None
        self._held[self._path] += 1
        self._released = threading.Event()
        threading.Thread(target=self._beat, name="orchestra-heartbeat", daemon=True).start()

    def _acquire(self) -> int:
        while True:
            descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o644)
            try:
                self._take(descriptor)
                # A holder deletes the file as it leaves; a lock on that deleted file would guard nothing.
                with contextlib.suppress(FileNotFoundError):
                    if os.path.samestat(os.fstat(descriptor), self._path.stat()):
                        self._sign(descriptor)
                        return descriptor
            except BaseException:
                os.close(descriptor)
                raise
            os.close(descriptor)

    def _take(self, descriptor: int) -> None:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            unsure = False
        except BlockingIOError:
            raise self._refusal(owner_of(self._log)) from None
        except OSError:  # Some network file systems have no locks; the signature is then the only guard.
            unsure = True
        owner = owner_of(self._log)
        if owner and (unsure or owner.host != socket.gethostname()):
            raise self._refusal(owner)

    def refuse_if_at_work(self, owner: Owner, updated: float) -> None:
        """Raise InputError if the runner that the log names still has it, although its lock file is gone."""
        if owner.host != socket.gethostname():
            at_work = self._was_missing and time.time() - updated < STALE_SECONDS
        elif owner.pid == os.getpid():
            at_work = self._held[self._path] > 1
        else:
            at_work = _lives_here(owner) and _has_open(owner, self._log)
        if at_work:
            raise self._refusal(owner)

    def _refusal(self, owner: Owner | None) -> InputError:
        remedy = "follow it with `orchestra watch`, or end it with `orchestra stop`"
        if owner and owner.host != socket.gethostname():
            remedy += f"; if it has died there, try again in {STALE_SECONDS} s"
        return InputError(f"{self._log}: already in use by {owner or 'another process'}; {remedy}")

    def _sign(self, descriptor: int) -> None:
        """Put our name on the first line, and keep the lines that a dead runner had yet to read."""
        unread = os.pread(descriptor, 1 << 20, 0).partition(b"\n")[2].rpartition(b"\n")
        signature = json.dumps(this_process()._asdict()).encode() + b"\n"
        os.ftruncate(descriptor, os.pwrite(descriptor, signature + unread[0] + unread[1], 0))
        self._offset = len(signature)

    def _beat(self) -> None:
        """Show other hosts that the holder lives, and put the file back if someone has deleted it."""
        next_beat = 0.0
        while not self._released.wait(_LOOK_SECONDS):
            with self._guard, contextlib.suppress(OSError, InputError):
                if self._released.is_set():
                    return
                if not self._is_in_place():
                    deleted, self._descriptor = self._descriptor, self._acquire()
                    os.close(deleted)
                elif time.monotonic() > next_beat:
                    next_beat = time.monotonic() + _HEARTBEAT_SECONDS
                    os.utime(self._path)

    def _is_in_place(self) -> bool:
        try:
            return os.path.samestat(os.fstat(self._descriptor), self._path.stat())
        except FileNotFoundError:
            return False

    def take_lines(self) -> list[bytes]:
        """The lines posted since the last call."""
        with self._guard:
            try:
                self._mirror_permissions()
                with self._path.open("rb") as file:  # Opening it again makes NFS show other hosts' lines.
                    if not os.path.sameopenfile(file.fileno(), self._descriptor):
                        return []
                    file.seek(self._offset)
                    whole, newline, _ = file.read().rpartition(b"\n")
            except OSError:
                return []
            self._offset += len(whole) + len(newline)
        return whole.splitlines()

    def _mirror_permissions(self) -> None:
        log, lock = self._log.stat(), os.fstat(self._descriptor)
        with contextlib.suppress(PermissionError):
            if (log.st_uid, log.st_gid) != (lock.st_uid, lock.st_gid):
                os.fchown(self._descriptor, log.st_uid if os.geteuid() == 0 else -1, log.st_gid)
            if (mode := log.st_mode & 0o666 | 0o600) != lock.st_mode & 0o777:
                os.fchmod(self._descriptor, mode)

    def release(self) -> None:
        with self._guard:
            if self._released.is_set():
                return
            self._released.set()
            self._held[self._path] -= 1
            with contextlib.suppress(OSError):
                if os.fstat(self._descriptor).st_size > self._offset:
                    # Unread lines wait for the next writer, under a name that is nobody's.
                    os.pwrite(self._descriptor, b" ", 1)
                    os.pwrite(self._descriptor, b"#", 0)
                elif self._is_in_place():
                    self._path.unlink()
            os.close(self._descriptor)
