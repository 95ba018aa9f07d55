"""The work directory: a directory and a state file for each evaluation, and what `keep` retains of them."""

import contextlib
import os
import re
import tempfile
import time
from collections import deque
from pathlib import Path

from orchestra.errors import OrchestraError
from orchestra.evaluators.base import JobId, job_id_of
from orchestra.evaluators.cleanup import TRASH, Cleanup, remove
from orchestra.evaluators.launchers.local import state_file
from orchestra.evaluators.launchers.local.children import STDERR, STDOUT
from orchestra.evaluators.python.calling import EXCERPT
from orchestra.formats.text import tail

OUTAGE_CHECK = 0
"""The id of a job that is no evaluation."""
LATEST_FAILURES = 10
KEPT_OUTPUT = 1 << 20
"""How many bytes of stdout, and of stderr, a kept directory holds."""
_MEASURING_SHARE = 0.002
"""Of the time, for measuring directories."""


def trouble(place: object, error: OSError | None = None) -> OrchestraError:
    """Something is wrong with the disk, not with the simulation."""
    if error is None or error.errno in state_file.NO_ROOM:
        cause, remedy = "the disk is full, or a quota is reached", "free some space"
    else:
        cause, remedy = f"{error.strerror or error} ({error.filename or place})", "put that right"
    return OrchestraError(f"{place}: {cause}; {remedy}, then run the same command to resume")


class Workspace:
    """Beside the directory `12` lies its state file, `.12.trail`, until it is released.

    After that, `.12.failed` marks a failure whose directory may be deleted when newer failures come.
    """

    def __init__(self, work: Path | None, keep: str, needs_files: bool = True) -> None:
        self.temporary = work is None
        self.has_files = needs_files or work is not None
        """If not, it is never opened: a function with no log needs no directory."""
        self.root = os.path.abspath(work) if work else ""
        self.parent: str | None = None
        self.leftovers: set[JobId] = set()
        self._keep = "none" if self.temporary else keep
        self._failures: deque[JobId] = deque()
        self.cleanup = Cleanup()
        self.footprint = 0
        self._next_measure = 0.0

    def open(self) -> None:
        try:
            self.root = self.root or tempfile.mkdtemp(prefix="orchestra-", dir=self.parent)
            os.makedirs(self.root, exist_ok=True)
            names = os.listdir(self.root)
        except OSError as error:
            raise trouble(self.root or tempfile.gettempdir(), error) from None
        for name in names:
            if name.startswith(TRASH):
                self.cleanup.discard(f"{self.root}/{name}")
        notes = [
            note
            for name in names
            if (note := re.fullmatch(r"\.((?:sample_)?[0-9]+(?:\.\w+)*)\.(trail|failed)", name))
        ]
        self.leftovers = {job_id_of(note[1]) for note in notes if note[2] == "trail"}
        failed = sorted((note[1] for note in notes if note[2] == "failed"), key=_number_first)
        self._failures = deque(map(job_id_of, failed))

    def directory(self, job_id: JobId) -> str:
        return f"{self.root}/{job_id}"

    def state_file(self, job_id: JobId) -> str:
        return f"{self.root}/.{job_id}.trail"

    def clear(self, job_id: JobId) -> None:
        """Remove the directory of an earlier attempt, or of an earlier log."""
        self.cleanup.discard(self.directory(job_id))
        if job_id in self._failures:
            self._failures.remove(job_id)
            _unlink(f"{self.root}/.{job_id}.failed")

    def discard(self, job_id: JobId) -> None:
        """Forget an evaluation. The state file goes first: it must never describe files that are gone."""
        _unlink(self.state_file(job_id))
        self.clear(job_id)

    def excerpt(self, job_id: JobId) -> str | None:
        for name in (STDERR, STDOUT):
            with contextlib.suppress(OSError):
                if text := tail(f"{self.directory(job_id)}/{name}", EXCERPT).strip():
                    return text
        return None

    def release(self, job_id: JobId, failed: bool, record: bool) -> None:
        keep, directory = self._keep, self.directory(job_id)
        if (now := time.monotonic()) >= self._next_measure:
            self.footprint = max(self.footprint, _bytes_in(directory))
            self._next_measure = now + (time.monotonic() - now) / _MEASURING_SHARE
        if job_id == OUTAGE_CHECK and not failed:
            keep = "none"
        if not (keep == "all" or (failed and keep != "none") or (record and keep == "records")):
            self.cleanup.discard(directory)
        elif os.path.isdir(directory):
            for name in (STDOUT, STDERR):
                with contextlib.suppress(OSError):
                    _cap(f"{directory}/{name}")
            if failed and keep == "records":
                self._note_failure(job_id)
        _unlink(self.state_file(job_id))  # Last, so that a release cut short is finished by the next runner.

    def _note_failure(self, job_id: JobId) -> None:
        with contextlib.suppress(OSError):
            os.rename(self.state_file(job_id), f"{self.root}/.{job_id}.failed")
        self._failures.append(job_id)
        while len(self._failures) > LATEST_FAILURES:
            self.clear(self._failures[0])

    def close(self, idle: bool) -> None:
        """`idle` says that no process works here any more."""
        self.cleanup.finish()
        if self.temporary and self.root:
            remove(self.root)
            self.root = ""
        elif self.root and idle:
            with contextlib.suppress(OSError):
                for name in os.listdir(self.root):
                    if re.fullmatch(r"\.worker-[0-9a-f]+-[0-9]+", name):
                        remove(f"{self.root}/{name}")
                os.rmdir(self.root)


def _bytes_in(directory: str) -> int:
    """Without files that are links to the inputs."""
    total = 0
    for folder, _, names in os.walk(directory):
        for name in names:
            with contextlib.suppress(OSError):
                total += 512 * os.lstat(f"{folder}/{name}").st_blocks
    return total


def _number_first(name: str) -> tuple[int, str]:
    return len(name.partition(".")[0]), name


def _unlink(path: str) -> None:
    try:
        os.unlink(path)
    except OSError:
        return


def is_capped(path: str) -> bool:
    """Whether the middle of this file was left out when it was kept."""
    with open(path, "rb") as file:
        file.seek(KEPT_OUTPUT // 4)
        return re.match(rb"\n\[[0-9,]+ bytes left out\]\n", file.read(64)) is not None


def _cap(path: str) -> None:
    """Keep a quarter of the allowance from the start, and the rest from the end."""
    if (size := os.lstat(path).st_size) <= KEPT_OUTPUT:
        return
    head, end = KEPT_OUTPUT // 4, KEPT_OUTPUT * 3 // 4 - 100
    with open(path, "rb+") as file:
        file.seek(size - end)
        ending = file.read(end)
        file.seek(head)
        file.write(f"\n[{size - head - end:,} bytes left out]\n".encode() + ending)
        file.truncate()
