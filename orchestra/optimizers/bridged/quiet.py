"""Silence for a solver's warnings and log lines, and for nobody else's.

`warnings.catch_warnings` would not do: it swaps state that all threads share.
"""

from __future__ import annotations

import logging
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

_thread = threading.local()


def _silenced() -> bool:
    return getattr(_thread, "silenced", False)


class _MatchesWhenSilenced(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return _silenced()


class _SolverWarning(Warning, metaclass=_MatchesWhenSilenced):
    """As a filter's category, it stands for every warning raised inside `quietly`."""


def audible(record: logging.LogRecord) -> bool:
    """A filter for a library's log handlers."""
    return not _silenced()


@contextmanager
def quietly() -> Iterator[None]:
    if not warnings.filters or warnings.filters[0][2] is not _SolverWarning:
        warnings.simplefilter("ignore", _SolverWarning)
    before, _thread.silenced = _silenced(), True
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        _thread.silenced = before
