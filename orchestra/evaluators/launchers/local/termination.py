"""The one way in which simulations are stopped: TERM, then KILL, to every process that they started."""

import contextlib
import os
import signal
import time
from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property

import psutil

from orchestra.evaluators.launchers.local.children import MARK

GRACE = 2.0
_GIVE_UP_SECONDS = 5.0
"""A process that outlasts KILL by this long is stuck in the kernel, or is not ours to signal."""


class ProcessTable:
    """Who is whose child. Taken on first use, and shared by all that end at one moment."""

    @cached_property
    def children(self) -> dict[int, list[psutil.Process]]:
        children = defaultdict(list)
        for pid in psutil.pids():
            with contextlib.suppress(psutil.Error):
                process = psutil.Process(pid)
                children[process.ppid()].append(process)
        return children

    @cached_property
    def by_owner(self) -> dict[int | str | None, list[psutil.Process]]:
        """The supervisor's children, by session and by mark. Orphans are among them only on Linux."""
        by_owner = defaultdict(list)
        for parent in (os.getpid(),) if psutil.LINUX else (os.getpid(), 1):
            for process in self.children.get(parent, ()):
                for key in (_session(process), _mark(process)):
                    by_owner[key].append(process)
        return by_owner

    def descend(self, roots: Iterable[psutil.Process]) -> set[psutil.Process]:
        found, queue = set(), list(roots)
        while queue:
            if (process := queue.pop()) not in found:
                found.add(process)
                queue += self.children.get(process.pid, ())
        return set(filter(_alive, found))


class Termination:
    """Call `advance` until it returns True.

    In a supervisor, give the session of the launch's process; with no mark, all its children are meant.
    A runner that cleans up after a dead supervisor has only the mark. For `delay` seconds they may end by
    themselves.
    """

    def __init__(self, mark: str | None, session: int | None = None, delay: float = 0) -> None:
        self._mark, self._session = mark, session
        self._members: set[psutil.Process] = set()
        self._deadline = time.monotonic() + delay + GRACE
        self._warned = False

    def advance(self, table: ProcessTable) -> bool:
        overdue = time.monotonic() - self._deadline
        self._members = set(filter(_alive, self._members))
        if self._members and overdue < (0 if self._warned else -GRACE):
            return False
        self._members = table.descend([*self._members, *self._roots(table)])
        if overdue < -GRACE:
            return not self._members
        self._warned = True
        for process in self._members:
            with contextlib.suppress(psutil.Error):  # Psutil checks that the id has not been reused.
                process.send_signal(signal.SIGTERM if overdue < 0 else signal.SIGKILL)
                process.send_signal(signal.SIGCONT)
        return not self._members or overdue > _GIVE_UP_SECONDS

    def _roots(self, table: ProcessTable) -> list[psutil.Process]:
        if self._mark is None:
            return table.children.get(os.getpid(), [])
        if self._session is None:
            return [p for family in table.children.values() for p in family if _mark(p) == self._mark]
        return table.by_owner.get(self._session, []) + table.by_owner.get(self._mark, [])


def _mark(process: psutil.Process) -> str | None:
    try:
        return process.environ().get(MARK) if process.uids().real == os.getuid() else None
    except (psutil.Error, OSError):
        return None


def _session(process: psutil.Process) -> int | None:
    try:
        return os.getsid(process.pid)
    except OSError:
        return None


def _alive(process: psutil.Process) -> bool:
    try:
        return process.is_running() and (
            process.status() != psutil.STATUS_ZOMBIE or process.num_threads() > 1
        )
    except psutil.Error:
        return False
