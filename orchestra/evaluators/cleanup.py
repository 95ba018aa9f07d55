"""Deleting directories beside the event loop: even an empty one can take milliseconds."""

import contextlib
import itertools
import os
import queue
import shutil
import stat
import threading
from collections import deque

TRASH = ".trash-"
_BACKLOG = 50
_IDLE_SECONDS = 0.2


class Cleanup:
    def __init__(self) -> None:
        self._pending: deque[str] = deque()
        self._wakeups: queue.SimpleQueue[bool] = queue.SimpleQueue()
        self._thread: threading.Thread | None = None
        self._names = (f"{TRASH}{token}-{n}" for token in [os.urandom(4).hex()] for n in itertools.count())

    def discard(self, path: str) -> None:
        """The name is free at once, and the space soon."""
        trash = f"{path.rpartition('/')[0]}/{next(self._names)}"
        try:
            os.rename(path, trash)
        except FileNotFoundError:
            return
        except OSError:
            return remove(path)
        if len(self._pending) > _BACKLOG:
            return remove(trash)
        if self._thread is None:
            self._thread = threading.Thread(target=self._work, name="orchestra-cleanup", daemon=True)
            self._thread.start()
        self._pending.append(trash)

    def wake(self) -> None:
        """Now is a good time: the event loop is about to wait, so the two will not contend for the GIL."""
        if self._pending:
            self._wakeups.put(True)

    def _work(self) -> None:
        more = True
        while more:
            with contextlib.suppress(queue.Empty):
                more = self._wakeups.get(timeout=_IDLE_SECONDS)
            while self._pending:
                remove(self._pending.popleft())

    def finish(self) -> None:
        if self._thread:
            self._wakeups.put(False)
            self._thread.join()
            self._thread = None


def remove(path: str) -> None:
    """Delete a directory, or a link to one, as far as that is possible."""
    try:
        descriptor = os.open(path, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
        try:
            for name in os.listdir(descriptor):
                os.unlink(name, dir_fd=descriptor)
            # While it is open, freeing its blocks waits for the close, and so does not lock its parent.
            return os.rmdir(path)
        finally:
            os.close(descriptor)
    except FileNotFoundError:
        return
    except OSError:
        if os.path.islink(path) or not os.path.isdir(path):
            with contextlib.suppress(OSError):
                os.unlink(path)
            return
    shutil.rmtree(path, ignore_errors=True)
    if os.path.exists(path):  # Folders that were made read-only.
        with contextlib.suppress(OSError):
            os.chmod(path, stat.S_IRWXU)
            for folder, names, _ in os.walk(path):
                for name in names:
                    if not os.path.islink(inner := os.path.join(folder, name)):
                        os.chmod(inner, stat.S_IRWXU)
        shutil.rmtree(path, ignore_errors=True)
