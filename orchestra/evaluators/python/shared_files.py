"""Noticing that two workers write the same file, so that one may read the other's result."""

import contextlib
import os
import sys
from typing import Any

_MOST_PER_CALL = 50
_MOST_REMEMBERED = 10_000


class WriteRecorder:
    """In a worker: the files that Python code opens to overwrite. Appending to a file mixes up nothing."""

    def __init__(self) -> None:
        paths: set[str] = set()
        self._paths = paths

        def hook(event: str, arguments: tuple[Any, ...]) -> None:
            if event == "open" and len(paths) < _MOST_PER_CALL:
                with contextlib.suppress(OSError, TypeError, ValueError):
                    path, _, flags = arguments
                    if flags & (os.O_WRONLY | os.O_RDWR) and not flags & (os.O_APPEND | os.O_EXCL):
                        paths.add(os.path.abspath(os.fsdecode(path)))

        sys.addaudithook(hook)

    def take(self) -> list[str]:
        paths = sorted(self._paths)
        self._paths.clear()
        return [path for path in paths if not path.startswith(("/dev/", "/proc/")) and path[-5:] != ".lock"]


class SharedFiles:
    """In the runner. A file that is named after the worker's number, or its process id, is not shared."""

    def __init__(self) -> None:
        self._writers: dict[str, tuple[int, int]] = {}
        self._warned = False

    def warning(self, paths: list[str], worker: int, pid: int) -> str | None:
        """Given once."""
        if len(self._writers) > _MOST_REMEMBERED:
            self._writers.clear()
        for path in paths:
            other_worker, other_pid = self._writers.setdefault(path, (worker, pid))
            if other_worker != worker and other_pid != pid and not self._warned:
                self._warned = True
                cause = f"two workers write {path}, so an evaluation may get another's result"
                return f"{cause}; set own_directory = true in [evaluator] and use a relative path"
        return None
