"""Python functions that run in the runner's own process: inline, on a thread, or awaited."""

import asyncio
import errno
import inspect
from collections.abc import Callable
from pathlib import Path
from time import perf_counter
from typing import Any

from orchestra.campaign.model import Campaign
from orchestra.errors import OrchestraError
from orchestra.evaluators.base import Evaluator, Failure, Job, Outcome
from orchestra.evaluators.outputs.checker import OutputChecker, timed_out
from orchestra.evaluators.python import calling
from orchestra.evaluators.python.source import inspect_source
from orchestra.threads import Threads

QUICK = 0.01
"""Below this many seconds, logging an evaluation's launch would cost more than it tells."""


def check_function(campaign: Campaign) -> bool:
    """Find what faults can be found without importing anything. Returns whether it is an `async def`."""
    function = campaign.evaluator.function
    assert function is not None
    for name, output in campaign.outputs.items():
        if not isinstance(output, str):
            remedy = "return it in the function's dict, and keep only expressions here"
            raise campaign.error(f"outputs.{name}", f"a function's outputs are not read from text; {remedy}")
    try:
        if isinstance(function, str):
            return inspect_source(function, campaign.directory, campaign.parameters)
        calling.check_signature(function, campaign.parameters)
    except calling.Unusable as error:
        raise campaign.error("evaluator.function", str(error)) from None
    return _is_async(function)


def make_function_evaluator(campaign: Campaign, work: Path | None) -> Evaluator:
    table = campaign.evaluator
    function = table.function
    assert function is not None
    if (check_function(campaign) or table.isolation != "process") and isinstance(function, str):
        try:
            function = calling.load(function, campaign.directory)
            calling.check_signature(function, campaign.parameters)
        except calling.Unusable as error:
            raise campaign.error("evaluator.function", str(error)) from None
    if not isinstance(function, str) and _is_async(function) and not (table.env or table.unset_env):
        return Awaited(campaign, function)
    if isinstance(function, str) or table.isolation == "process":
        from orchestra.evaluators.python.isolated import make_isolated_evaluator

        return make_isolated_evaluator(campaign, work)
    return (Inline if table.isolation == "inline" else Threaded)(campaign, function)


def _is_async(function: Callable[..., Any]) -> bool:
    return inspect.iscoroutinefunction(function) or inspect.iscoroutinefunction(type(function).__call__)


class _InProcess(Evaluator):
    def __init__(self, campaign: Campaign, function: Callable[..., Any]) -> None:
        self._function = function
        self._checker = OutputChecker(campaign)
        self._timeout = campaign.evaluator.timeout
        self._retries = campaign.evaluator.retries

    def _returned(self, parameters: dict[str, Any], result: Any, seconds: float) -> Outcome:
        try:
            return self._checker.outcome(parameters, calling.outputs_of(result), seconds)
        except Failure as failure:
            return Outcome("failed", {}, seconds, str(failure))

    def _caller(self) -> Callable[[dict[str, Any]], Outcome]:
        """One attempt, as a closure: for a cheap function, each look-up here is a share of the total."""
        function, returned, plain = self._function, self._returned, not self._checker.expressions
        new = tuple.__new__

        def call(parameters: dict[str, Any]) -> Outcome:
            begin = perf_counter()
            try:
                result = function(**parameters)
            except (Exception, SystemExit) as error:
                return _raised(error, perf_counter() - begin)
            seconds = perf_counter() - begin
            if plain and isinstance(result, float) and (value := float(result)) - value == 0:
                return new(Outcome, ("ok", {"value": value}, seconds, None, None, None, False, None))
            return returned(parameters, result, seconds)

        return call


def _raised(error: BaseException, seconds: float) -> Outcome:
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        remedy = "the disk is full; free some space, then run the same command to resume"
        raise OrchestraError(f"evaluator.function: {calling.describe(error)}: {remedy}") from None
    return Outcome("failed", {}, seconds, calling.describe(error), calling.trace(error))


class Inline(_InProcess):
    logs_launch = False

    def __init__(self, campaign: Campaign, function: Callable[..., Any]) -> None:
        super().__init__(campaign, function)
        self._once = self._caller()
        self.call = self._with_retries if self._retries else self._once

    def _with_retries(self, parameters: dict[str, Any]) -> Outcome:
        seconds = 0.0
        for _ in range(self._retries + 1):
            outcome = self._once(parameters)
            seconds += outcome.seconds
            if outcome.status == "ok":
                break
        return outcome._replace(seconds=seconds)

    async def evaluate(self, job: Job) -> Outcome:
        return self._with_retries(job.parameters)


class Awaited(_InProcess):
    async def evaluate(self, job: Job) -> Outcome:
        begin = perf_counter()
        for _ in range(self._retries + 1):
            try:
                async with asyncio.timeout(self._timeout) as limit:
                    outcome = await self._attempt(job.parameters)
            except TimeoutError:
                pass
            if self._timeout and limit.expired():
                outcome = timed_out(self._timeout, 0)
            if outcome.status == "ok":
                break
        seconds = perf_counter() - begin
        self.logs_launch = seconds > QUICK
        return outcome._replace(seconds=seconds)

    async def _attempt(self, parameters: dict[str, Any]) -> Outcome:
        try:
            result = await self._function(**parameters)
        except (Exception, SystemExit) as error:
            return _raised(error, 0)
        except asyncio.CancelledError as error:
            if (task := asyncio.current_task()) and task.cancelling():
                raise
            return _raised(error, 0)  # Something of the function's own was cancelled, not this evaluation.
        return self._returned(parameters, result, 0)


class Threaded(Awaited):
    """A thread cannot be killed: after a timeout the function runs on, and its result is dropped."""

    def __init__(self, campaign: Campaign, function: Callable[..., Any]) -> None:
        super().__init__(campaign, function)
        self._once = self._caller()
        self._threads = Threads()

    async def _attempt(self, parameters: dict[str, Any]) -> Outcome:
        return await self._threads.run(lambda: self._once(parameters))

    async def close(self) -> None:
        self._threads.close()
