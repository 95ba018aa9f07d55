"""Python functions that run in the runner's own process: inline, on a thread, or awaited."""

import asyncio
import errno
from collections.abc import Callable, Sized
from pathlib import Path
from time import perf_counter
from typing import Any

from orchestra.campaign.model import Campaign
from orchestra.errors import OrchestraError
from orchestra.evaluators.base import Evaluator, Failure, Job, Outcome
from orchestra.evaluators.outputs.checker import timed_out
from orchestra.evaluators.python import calling
from orchestra.evaluators.python.outcomes import FunctionOutcomes
from orchestra.evaluators.python.returns import Mistake, outputs_of
from orchestra.evaluators.python.source import inspect_source
from orchestra.evaluators.python.surroundings import interrupts, set_running_loop
from orchestra.evaluators.python.timeouts import Timeouts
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
    return calling.is_async(function)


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
    needs_process = table.env or table.unset_env or table.own_directory
    if not isinstance(function, str) and calling.is_async(function) and not needs_process:
        return Awaited(campaign, function)
    if isinstance(function, str) or table.isolation == "process":
        from orchestra.evaluators.python.isolated import make_isolated_evaluator

        return make_isolated_evaluator(campaign, work)
    return (Inline if table.isolation == "inline" else Threaded)(campaign, function)


class _InProcess(Evaluator):
    def __init__(self, campaign: Campaign, function: Callable[..., Any]) -> None:
        self._function = function
        self._outcomes = FunctionOutcomes(campaign)
        self._timeout = campaign.evaluator.timeout
        self._retries = campaign.evaluator.retries
        self._hidden: asyncio.AbstractEventLoop | None = None
        """The running loop, if the function must not see it."""

    def _returned(self, parameters: dict[str, Any], result: Any, seconds: float) -> Outcome:
        try:
            outputs = outputs_of(result, self._outcomes.wanted, self._function)
        except Failure as failure:
            return self._raised(failure, parameters, seconds)
        return self._outcomes.returned(parameters, outputs, seconds)

    def _raised(self, error: BaseException, parameters: dict[str, Any], seconds: float) -> Outcome:
        if isinstance(error, Mistake):
            return self._outcomes.mistaken(str(error), seconds)
        if isinstance(error, Failure):
            return Outcome("failed", {}, seconds, str(error))
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
            remedy = "the disk is full; free some space, then run the same command to resume"
            raise OrchestraError(f"evaluator.function: {calling.describe(error)}: {remedy}") from None
        return Outcome("failed", {}, seconds, calling.describe(error), calling.trace(error))

    def _caller(self, interrupted: Sized) -> Callable[[dict[str, Any]], Outcome]:
        """One attempt, as a closure: for a cheap function, each look-up here is a share of the total."""
        function, outcomes, plain = self._function, self._outcomes, self._outcomes.takes_numbers
        # A function may offer this method, to spare the copying of its keywords.
        direct = getattr(type(function), "call_with_dict", None)
        new = tuple.__new__

        def call(parameters: dict[str, Any]) -> Outcome:
            loop, error, begin = self._hidden, None, perf_counter()
            try:
                if loop:
                    set_running_loop(None)
                result = direct(function, parameters) if direct else function(**parameters)
            except (Exception, SystemExit, asyncio.CancelledError) as raised:
                error = raised
            finally:
                if loop:  # No call may come before this one: Ctrl-C could strike there.
                    set_running_loop(loop)
            seconds = perf_counter() - begin
            if interrupted:
                raise KeyboardInterrupt
            if error is not None:
                try:
                    return self._raised(error, parameters, seconds)
                finally:
                    del error  # Its traceback holds this frame, and the simulation's data.
            if type(result) is not float and isinstance(result, float):
                result = float(result)
            if plain and type(result) is float and result - result == 0.0:
                outcomes.has_worked = True
                return new(Outcome, ("ok", {"value": result}, seconds, None, None, None, False, None))
            return self._returned(parameters, result, seconds)

        return call


class Inline(_InProcess):
    """The function is called as if no event loop were running, so that it may run one of its own."""

    logs_launch = False

    def __init__(self, campaign: Campaign, function: Callable[..., Any]) -> None:
        super().__init__(campaign, function)
        self._once = self._caller(interrupts())
        self.call = self._with_retries if self._retries else self._once
        self._needs_loop = False
        self._spare: asyncio.AbstractEventLoop | None = None

    async def open(self, workers: int) -> None:
        self._hidden = None if self._needs_loop else asyncio.get_running_loop()

    def _raised(self, error: BaseException, parameters: dict[str, Any], seconds: float) -> Outcome:
        """Two rarer uses of asyncio show only by their errors. Each is provided for, once."""
        complaint = str(error) if self._hidden and type(error) is RuntimeError else ""
        if complaint == "no running event loop":
            self._hidden, self._needs_loop = None, True
        elif complaint == "This event loop is already running" and not self._spare:
            self._spare = asyncio.new_event_loop()
            asyncio.set_event_loop(self._spare)  # For `get_event_loop().run_until_complete(...)`.
        else:
            return super()._raised(error, parameters, seconds)
        return self._once(parameters)

    def _with_retries(self, parameters: dict[str, Any]) -> Outcome:
        seconds = 0.0
        for _ in range(self._retries + 1):
            outcome = self._once(parameters)
            seconds += outcome.seconds
            if outcome.status == "ok":
                break
        return outcome._replace(seconds=seconds)

    async def evaluate(self, job: Job) -> Outcome:
        await self.open(1)
        return self._with_retries(job.parameters)

    async def close(self) -> None:
        if self._spare:
            asyncio.set_event_loop(asyncio.get_running_loop())
            self._spare.close()
            self._spare = None


class Awaited(_InProcess):
    def __init__(self, campaign: Campaign, function: Callable[..., Any]) -> None:
        super().__init__(campaign, function)
        self._timeouts = Timeouts()

    async def close(self) -> None:
        self._timeouts.close()

    async def evaluate(self, job: Job) -> Outcome:
        begin = perf_counter()
        for _ in range(self._retries + 1):
            timer = self._timeouts.after(self._timeout) if self._timeout else asyncio.timeout(None)
            try:
                async with timer as limit:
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
            return self._raised(error, parameters, 0)
        except asyncio.CancelledError as error:
            if (task := asyncio.current_task()) and task.cancelling():
                raise
            # Something of the function's own was cancelled, not this evaluation.
            return self._raised(error, parameters, 0)
        return self._returned(parameters, result, 0)


class Threaded(Awaited):
    """A thread cannot be killed: after a timeout the function runs on, and its result is dropped."""

    def __init__(self, campaign: Campaign, function: Callable[..., Any]) -> None:
        super().__init__(campaign, function)
        self._once = self._caller(())
        self._threads = Threads()

    async def _attempt(self, parameters: dict[str, Any]) -> Outcome:
        return await self._threads.run(lambda: self._once(parameters))

    async def close(self) -> None:
        await super().close()
        self._threads.close()
