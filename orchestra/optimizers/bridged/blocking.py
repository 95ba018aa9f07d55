"""The bridge for solvers that call their objective and wait for it.

The solver runs in a thread of its own, in lockstep with the coroutine: only one of the two is ever
running, so the run stays deterministic and resumes by replay.
"""

from __future__ import annotations

import sys
import threading
from collections.abc import Awaitable, Callable
from queue import SimpleQueue
from typing import Any, NamedTuple, Protocol, TypeVar

from orchestra.optimizers.bridged.quiet import quietly
from orchestra.optimizers.search import Search

T = TypeVar("T")


class Wait(Protocol):
    """Has the coroutine await `function(*arguments)`, such as `search.observe(x)`, and returns the result."""

    def __call__(self, function: Callable[..., Awaitable[T]], /, *arguments: Any) -> T: ...


class _Call(NamedTuple):
    function: Callable[..., Awaitable[Any]]
    arguments: tuple[Any, ...]


class _End(NamedTuple):
    result: Any
    error: BaseException | None


class _Closed(BaseException):
    """Unwinds the solver. It is no `Exception`, so that a solver cannot take it for a failed evaluation."""


async def run_blocking(search: Search, solver: Callable[[Wait], T]) -> T:
    """Return `solver(wait)`. If the coroutine is closed, the solver's thread ends with it."""
    answers: SimpleQueue[Any] = SimpleQueue()
    requests: SimpleQueue[_Call | _End] = SimpleQueue()
    closed = False

    def receive() -> Any:
        answer = None if closed else answers.get()
        if closed:
            raise _Closed
        return answer

    def wait(function: Callable[..., Awaitable[Any]], /, *arguments: Any) -> Any:
        requests.put(_Call(function, arguments))
        return receive()

    def work() -> None:
        try:
            receive()
            with quietly():
                requests.put(_End(solver(wait), None))
        except BaseException as error:
            requests.put(_End(None, error))

    def resume(answer: Any) -> _Call | _End:
        answers.put(answer)
        return requests.get()

    # A daemon, so that a coroutine which nobody closes cannot hang the interpreter's exit.
    thread = threading.Thread(target=work, name="orchestra-solver", daemon=True)
    thread.start()
    try:
        request = await search.compute(resume, None)
        while isinstance(request, _Call):
            request = await search.compute(resume, await request.function(*request.arguments))
    finally:
        closed = True
        answers.put(None)
        # The garbage collector may close the coroutine from any thread, or when daemons no longer run.
        if thread is not threading.current_thread() and not sys.is_finalizing():
            thread.join()
    if request.error is not None:
        raise request.error
    result: T = request.result
    return result
