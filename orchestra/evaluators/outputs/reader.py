"""Reading a program's outputs without holding up the event loop."""

import asyncio
import json
from pathlib import Path
from typing import Any

import regex

from orchestra.campaign.model import Campaign
from orchestra.errors import OrchestraError
from orchestra.evaluators.launchers.local.client import SupervisorClient, python
from orchestra.evaluators.launchers.local.worker_pool import WorkerPool
from orchestra.evaluators.launchers.messages import Order, WorkerRequest
from orchestra.evaluators.outputs.directory import Slow, read_outputs
from orchestra.evaluators.outputs.patterns import compiled
from orchestra.evaluators.python import worker

HELPERS = 2
MAX_PATTERN = 10_000
_MAX_REPEATS = 100_000


def check_pattern(campaign: Campaign, place: str, pattern: str) -> None:
    repeats = 1
    for number in regex.findall(r"\)\{([0-9]{1,12})", pattern[:MAX_PATTERN]):
        repeats *= max(int(number), 1)  # The engine unrolls these, nested ones too.
    repeats *= max(map(int, regex.findall(r"[^)]\{([0-9]{1,12})", pattern[:MAX_PATTERN])), default=1)
    if len(pattern) > MAX_PATTERN or repeats > _MAX_REPEATS:
        limits = f"{MAX_PATTERN:,} characters and {_MAX_REPEATS:,} counted repeats"
        raise campaign.error(place, f"the regex exceeds the limits of {limits}; simplify it")
    if "\b" in pattern:
        raise campaign.error(place, "in double quotes, \\b is a backspace; put the regex in 'single quotes'")
    try:
        compiled(pattern)
    except (regex.error, RecursionError, OverflowError, ValueError, KeyError) as error:
        remedy = "a literal ( [ * + or ? needs a backslash before it"
        raise campaign.error(place, f"{pattern!r:.200} is not a valid regex: {error}; {remedy}") from None


class Reader:
    """Small files are read on the spot. Large ones and slow patterns go to a helper process."""

    def __init__(self, supervisor: SupervisorClient) -> None:
        self._supervisor, self._helpers = supervisor, WorkerPool(supervisor)
        self._turns = asyncio.Semaphore(HELPERS)

    async def read(self, **request: Any) -> dict[str, Any]:
        """Takes and returns what `read_outputs` does."""
        try:
            return read_outputs(**request, hasty=True)
        except Slow:
            pass
        async with self._turns:
            for _ in range(HELPERS + 2):  # A helper that was killed says nothing about the simulation.
                site = self._helpers.take(None)
                ended = await self._supervisor.run(_order(request), site, str(site.worker))
                self._helpers.give_back(site, ended)
                cause = ended.cause or "its process was killed"
                if ended.reply is not None:
                    answer = json.loads(ended.reply)
                    if "outputs" in answer:
                        return dict(answer["outputs"])
                    cause = answer["error"]
        raise OrchestraError(
            f"{request['directory']}: cannot read the outputs ({cause}); resume to try again"
        )


def _order(request: dict[str, Any]) -> Order:
    function = f"{read_outputs.__module__}:{read_outputs.__name__}"
    command = python("orchestra.evaluators.python.worker", "main()", "-P", "-S", "-E")
    greeting = worker.greeting(function, Path(__file__).parents[3], list(request))
    line = json.dumps(request).encode() + b"\n"
    return Order([command], {}, request=WorkerRequest(line, worker.CHANNEL, greeting=greeting))
