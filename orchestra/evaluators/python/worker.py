"""A worker process for a Python function: requests come on descriptor 3, and answers leave on 4."""

import contextlib
import json
import os
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from time import perf_counter
from typing import Any

from orchestra.evaluators.base import Failure
from orchestra.evaluators.python import calling

CHANNEL = (3, 4)


def greeting(function: str | bytes, directory: Path, names: list[str]) -> bytes:
    """What a worker needs first: the function's reference or pickle, and the keywords that it must take."""
    body = pickle.dumps((function, directory, names))
    return len(body).to_bytes(8, "little") + body


def _take(count: int) -> bytes:
    """Unbuffered, because the timeout starts when the first request leaves the pipe."""
    data = bytearray()
    while len(data) < count:
        if not (block := os.read(CHANNEL[0], min(count - len(data), 1 << 20))):
            sys.exit()
        data += block
    return bytes(data)


def _load() -> Callable[..., Any]:
    function, directory, names = pickle.loads(_take(int.from_bytes(_take(8), "little")))
    found = calling.load(function, directory) if isinstance(function, str) else pickle.loads(function)
    calling.check_signature(found, names)
    return found


def _answer(function: Callable[..., Any], parameters: dict[str, Any]) -> dict[str, Any]:
    begin = perf_counter()
    try:
        result = function(**parameters)
        if hasattr(result, "__await__"):
            import asyncio

            result = asyncio.run(asyncio.wait_for(result, None))
        answer: dict[str, Any] = {"outputs": calling.outputs_of(result)}
    except Failure as failure:
        answer = {"error": str(failure)}
    except BaseException as error:
        answer = {"error": calling.describe(error), "trace": calling.trace(error)}
    return answer | {"seconds": perf_counter() - begin}


def main() -> None:
    for descriptor in CHANNEL:
        os.set_inheritable(descriptor, False)
    with contextlib.suppress(AttributeError):
        sys.stdout.reconfigure(line_buffering=True, errors="backslashreplace")  # type: ignore[union-attr]
    function, readiness = None, {}
    try:
        function = _load()
    except calling.Unusable as error:
        readiness = {"error": str(error), "missing": None}
    except Exception as error:
        cause = f"a worker process cannot load it: {calling.describe(error)}"
        missing = error.name if isinstance(error, ImportError) else None
        readiness = {"error": f'{cause}; try isolation = "thread"', "missing": missing}
    with open(CHANNEL[0], "rb") as requests, open(CHANNEL[1], "wb") as answers:
        for line in requests:
            parameters = json.loads(line)  # Null asks only whether the function is ready.
            answer = readiness if function is None or parameters is None else _answer(function, parameters)
            for stream in (sys.stdout, sys.stderr):
                with contextlib.suppress(Exception):
                    stream.flush()
            answers.write(json.dumps(answer).encode() + b"\n")
            answers.flush()
