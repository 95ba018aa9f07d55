"""An inline function finds what a direct call would find: its caller's thread, no event loop, and Ctrl-C."""

import asyncio
import contextlib
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from types import FrameType

Loop = asyncio.AbstractEventLoop


def _set_with_task(loop: Loop | None) -> None:
    """Python 3.14 keeps the current task with the thread, and no longer with the loop."""
    if loop is None:
        running = asyncio._get_running_loop()
        task = asyncio.current_task() if running else None
        _thread.hidden_tasks.append(task)
        if running and task:
            asyncio._leave_task(running, task)
        asyncio._set_running_loop(None)
    else:
        asyncio._set_running_loop(loop)
        if task := _thread.hidden_tasks.pop():
            asyncio._enter_task(loop, task)


set_running_loop: Callable[[Loop | None], None] = (
    _set_with_task if sys.version_info >= (3, 14) else asyncio._set_running_loop
)
"""With None, hides the running loop, so that another can run on this thread. With that loop, undoes it."""


class _PerThread(threading.local):
    def __init__(self) -> None:
        self.hidden_tasks: list[asyncio.Task[object] | None] = []
        self.interrupts: list[int] = []


_thread = _PerThread()


@contextlib.contextmanager
def loop_hidden() -> Iterator[None]:
    if (loop := asyncio._get_running_loop()) is None:
        yield
        return
    set_running_loop(None)
    try:
        yield
    finally:
        set_running_loop(loop)


def interrupts() -> list[int]:
    """A list that is empty until this thread is interrupted within `interruptible`.

    A function may catch the KeyboardInterrupt. What it returns then was cut short, and is no result.
    """
    return _thread.interrupts


@contextlib.contextmanager
def interruptible(leave: Callable[[], None], is_calling: Callable[[], bool]) -> Iterator[None]:
    """Ctrl-C ends a call of the function at once. Other work is asked to `leave`, so that it ends in order.

    Either way the block raises KeyboardInterrupt. A handler of the user's own is left in place.
    """
    on_main_thread = threading.current_thread() is threading.main_thread()
    if not on_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    received = interrupts()

    def handle(number: int, frame: FrameType | None) -> None:
        received.append(number)
        leave()
        if is_calling() or len(received) > 1:
            raise KeyboardInterrupt

    signal.signal(signal.SIGINT, handle)
    try:
        yield
        if received:
            raise KeyboardInterrupt
    finally:
        if signal.getsignal(signal.SIGINT) is handle:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        received.clear()


def _forget_handlers() -> None:
    """A process pool's worker is a fork of the runner, and must not answer signals as the runner does."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if str(getattr(signal.getsignal(number), "__module__", "")).startswith("orchestra."):
            signal.signal(number, signal.default_int_handler if number == signal.SIGINT else signal.SIG_DFL)


os.register_at_fork(after_in_child=_forget_handlers)
