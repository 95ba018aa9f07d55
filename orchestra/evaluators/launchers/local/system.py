"""What the supervisor asks of the operating system for itself."""

import contextlib
import os
import resource
import sys


def adopt_orphans() -> bool:
    """On Linux, become the parent of every process that a simulation leaves behind."""
    try:
        import ctypes

        set_child_subreaper = 36
        adopts = sys.platform == "linux" and ctypes.CDLL(None).prctl(set_child_subreaper, 1, 0, 0, 0) == 0
    except (ImportError, OSError, AttributeError):
        return False
    return adopts and os.path.exists(f"/proc/self/task/{os.getpid()}/children")


def allow_files(wanted: int) -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < wanted:
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted if hard < 0 else min(wanted, hard), hard))
