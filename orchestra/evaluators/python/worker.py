"""A worker process for a Python function: requests come on descriptor 3, and answers leave on 4."""

import contextlib
import json
import os
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

from orchestra.evaluators.base import Failure
from orchestra.evaluators.python import calling, script
from orchestra.evaluators.python.returns import Mistake, Wanted, outputs_of
from orchestra.evaluators.python.shared_files import WriteRecorder

CHANNEL = (3, 4)
_MOST_UNUSED = 16_000_000


class Call(NamedTuple):
    """A request for a user's function. One of ours gets only the parameters."""

    parameters: dict[str, Any]
    variables: dict[str, str]
    directory: str | None
    """The evaluation's own directory, if the function is to run there."""
    record_writes: bool


def greeting(function: str | bytes, directory: Path, names: list[str], wanted: Wanted | None = None) -> bytes:
    """What a worker needs first: the function's reference or pickle, and the keywords that it must take.

    Without `wanted`, the function is one of ours, and its result is passed on as it is.
    """
    body = pickle.dumps((function, directory, names, wanted))
    return len(body).to_bytes(8, "little") + body


def _take(count: int) -> bytes:
    """Unbuffered, because the timeout starts when the first request leaves the pipe."""
    data = bytearray()
    while len(data) < count:
        if not (block := os.read(CHANNEL[0], min(count - len(data), 1 << 20))):
            sys.exit()
        data += block
    return bytes(data)


def _load() -> tuple[Callable[..., Any], Wanted | None]:
    function, directory, names, wanted = pickle.loads(_take(int.from_bytes(_take(8), "little")))
    found = calling.load(function, directory) if isinstance(function, str) else script.unpickle(function)
    calling.check_signature(found, names)
    return found, wanted


def _answer(
    function: Callable[..., Any], wanted: Wanted | None, parameters: dict[str, Any]
) -> dict[str, Any]:
    begin = perf_counter()
    try:
        result = function(**parameters)
        if hasattr(result, "__await__"):
            import asyncio

            result = asyncio.run(asyncio.wait_for(result, None))
        answer: dict[str, Any] = {
            "outputs": result if wanted is None else outputs_of(result, wanted, function)
        }
    except Failure as failure:
        answer = {"error": str(failure), "mistake": isinstance(failure, Mistake)}
    except BaseException as error:
        answer = {"error": calling.describe(error), "trace": calling.trace(error)}
    return answer | {"seconds": perf_counter() - begin}


class _Caller:
    def __init__(self, function: Callable[..., Any], wanted: Wanted | None) -> None:
        self._function, self._wanted = function, wanted
        self._recorder: WriteRecorder | None = None

    def answer(self, request: dict[str, Any] | list[Any]) -> dict[str, Any]:
        if isinstance(request, dict):
            return _answer(self._function, self._wanted, request)
        call = Call(*request)
        os.environ.update(call.variables)
        if call.record_writes and not self._recorder:
            self._recorder = WriteRecorder()
        with contextlib.chdir(call.directory) if call.directory else contextlib.nullcontext():
            answer = _answer(self._function, self._wanted, call.parameters)
        if self._recorder and (written := self._recorder.take()):
            answer |= {"written": written, "pid": os.getpid()}
        return answer


def _encoded(answer: dict[str, Any], wanted: Wanted | None) -> bytes:
    """If the items that nothing uses are too long, the largest of them are left out."""
    text = json.dumps(answer)
    if wanted is not None and len(text) > _MOST_UNUSED and (outputs := answer.get("outputs")):
        sizes = {name: len(json.dumps(item)) for name, item in outputs.items() if name not in wanted.names}
        excess = sum(sizes.values()) - _MOST_UNUSED
        for name in sorted(sizes, key=sizes.__getitem__, reverse=True):
            if excess > 0:
                outputs[name] = f"not stored: {sizes[name]:,} bytes are too many"
                excess -= sizes[name] - len(outputs[name]) - 2
        text = json.dumps(answer) if sum(sizes.values()) > _MOST_UNUSED else text
    return text.encode()


def main() -> None:
    for descriptor in CHANNEL:
        os.set_inheritable(descriptor, False)
    with contextlib.suppress(AttributeError):
        sys.stdout.reconfigure(line_buffering=True, errors="backslashreplace")  # type: ignore[union-attr]
    caller, wanted, readiness = None, None, {}
    try:
        function, wanted = _load()
        caller = _Caller(function, wanted)
    except calling.Unusable as error:
        readiness = {"error": str(error), "missing": None}
    except Exception as error:
        cause = f"a worker process cannot load it: {calling.describe(error)}"
        missing = error.name if isinstance(error, ImportError) else None
        readiness = {"error": f"{cause}; {script.STAY_HERE}", "missing": missing}
    with open(CHANNEL[0], "rb") as requests, open(CHANNEL[1], "wb") as answers:
        for line in requests:
            request = json.loads(line)  # Null asks only whether the function is ready.
            answer = readiness
            if caller is not None and request is not None:
                answer = caller.answer(request)
            for stream in (sys.stdout, sys.stderr):
                with contextlib.suppress(Exception):
                    stream.flush()
            answers.write(_encoded(answer, wanted) + b"\n")
            answers.flush()
