"""An evaluation's state file: the file through which a supervisor and a later runner meet.

It holds JSON lines: for each launch a header, and later its end. The supervisor locks it from before the
launch until the end is written, so the lock alone says whether the simulation is supervised. No process id is
stored: a reused one cannot be mistaken for ours.
"""

import errno
import fcntl
import json
import os
from typing import Any, NamedTuple

from orchestra.evaluators.launchers.messages import Ended

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_PROBE_BYTES = 1 << 16
_STOP_TIME = 1_000_000_000


class Header(NamedTuple):
    """The line that is written before each launch. Earlier releases wrote the same names."""

    key: int
    attempt: tuple[int, float, bool]
    mark: str
    boot: str
    host: str


class JobState(NamedTuple):
    header: Header | None = None
    ended: Ended | None = None
    """The end of the launch that the header describes."""
    synced: bool = False
    """Whether its files were synced before the end was written."""


def claim(path: str) -> int:
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_APPEND, 0o666)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
    except OSError:
        return descriptor  # A file system without locks: unfinished simulations are rerun, not adopted.
    return descriptor


def write_header(descriptor: int, header: Header) -> None:
    _write(descriptor, header._asdict())


def write_end(descriptor: int, mark: str, ended: Ended, synced: bool) -> None:
    known = {name: value for name, value in zip(ended._fields, ended, strict=True) if value is not None}
    _write(descriptor, {"ended": known, "of": mark, "synced": synced})


def _write(descriptor: int, entry: dict[str, Any]) -> None:
    line = f"\n{json.dumps(entry)}".encode()  # The newline comes first, to close a line cut short.
    while line:
        line = line[os.write(descriptor, line) :]


def append(path: str, header: Header) -> None:
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666)
    try:
        write_header(descriptor, header)
    finally:
        os.close(descriptor)


def read(path: str) -> JobState:
    state = JobState()
    try:
        with open(path, "rb") as file:
            lines = file.readlines()
    except FileNotFoundError:
        return state
    for line in lines:
        try:
            entry = json.loads(line)
            if "ended" not in entry:
                header = Header._make(entry[name] for name in Header._fields)
                state = JobState(header._replace(attempt=tuple(entry["attempt"])))
            elif state.header and entry["of"] == state.header.mark:
                known = {name: entry["ended"][name] for name in Ended._fields if name in entry["ended"]}
                state = JobState(state.header, Ended(**known), entry["synced"])
        except (ValueError, TypeError, KeyError):
            continue
    return state


def is_locked(path: str) -> bool:
    """Whether a supervisor is looking after this evaluation."""
    try:
        with open(path, "rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def request_stop(path: str) -> None:
    """Ask an earlier runner's supervisor to end a simulation. Unlike a write, it works on a full disk."""
    os.utime(path, (_STOP_TIME, _STOP_TIME))


def is_at(descriptor: int, path: str) -> bool:
    """False once the work directory has been moved. Its place may then be another log's."""
    try:
        return os.path.samestat(os.fstat(descriptor), os.stat(path))
    except OSError:
        return False


def stop_requested(descriptor: int, path: str) -> bool:
    """Deleting the work directory is a request too, and so is a new log that has taken its place."""
    try:
        status = os.fstat(descriptor)
    except OSError:
        return True
    is_replaced = os.path.exists(path) and not is_at(descriptor, path)
    return status.st_mtime == _STOP_TIME or status.st_nlink == 0 or is_replaced


def disk_full(path: str, thorough: bool) -> bool:
    """Whether files beside this state file may have been cut short. Only a `thorough` look shows a quota."""
    probe = f"{path}.probe"
    try:
        volume = os.statvfs(path)
        if not thorough and volume.f_bavail * volume.f_frsize > 1 << 24 and volume.f_favail > 100:
            return False
        try:
            with open(probe, "wb") as file:
                file.write(bytes(_PROBE_BYTES))
        finally:
            if os.path.exists(probe):
                os.unlink(probe)
    except OSError as error:
        return error.errno in (errno.ENOSPC, errno.EDQUOT)
    return False


def sync(directory: str) -> None:
    """Make a simulation's files survive a power cut."""
    for folder, _, names in os.walk(directory):
        for path in (*(os.path.join(folder, name) for name in names), folder):
            if not os.path.islink(path) and (os.path.isfile(path) or path == folder):
                descriptor = os.open(path, os.O_RDONLY)
                try:
                    os.fsync(descriptor)
                finally:
                    os.close(descriptor)
