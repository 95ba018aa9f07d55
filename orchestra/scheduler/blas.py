"""Optimizers compute on one BLAS thread.

Their matrices are small, so more threads only spin and take cores from the simulations. The last bits of a
product also depend on the thread count, and replay needs them to repeat.
"""

import sys
import threading
from contextlib import ExitStack
from typing import Any

from threadpoolctl import ThreadpoolController

from orchestra.optimizers.search import Computation


class _OneThread:
    """The setting is process-wide: the first computation in takes it, and the last one out gives it back."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._inside = 0
        self._modules = 0
        self._restore = ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if len(sys.modules) != self._modules:  # An import may have brought another BLAS.
                self._modules, self._libraries = (
                    len(sys.modules),
                    ThreadpoolController().select(user_api="blas"),
                )
            if not self._inside and any(
                library.num_threads != 1 for library in self._libraries.lib_controllers
            ):
                self._restore.enter_context(self._libraries.limit(limits=1))
            self._inside += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._restore.close()


_one_thread = _OneThread()


def carry_out(computation: Computation) -> tuple[Any, BaseException | None]:
    """The result, or else the exception to raise in the optimizer."""
    try:
        with _one_thread:
            return computation.function(*computation.arguments), None
    except (Exception, SystemExit) as error:
        return None, error
