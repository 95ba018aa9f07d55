"""What `minimize`, `least_squares` and `pareto` share: a campaign from SciPy's arguments, and its result."""

import asyncio
import functools
import logging
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from orchestra.api.bar import Bar
from orchestra.api.callables import ArrayFunction, AsyncArrayFunction, as_array
from orchestra.api.callback import STOPPED, Callback
from orchestra.api.campaigns import conduct
from orchestra.api.translation import argument_names, check_call, constraints_of, gradient_of, parameters_of
from orchestra.campaign.goals.sweep import SAMPLERS
from orchestra.campaign.model import Campaign
from orchestra.campaign.parameters import Choice
from orchestra.evaluators.base import Outcome
from orchestra.evaluators.python.calling import is_async
from orchestra.evaluators.python.surroundings import interruptible, loop_hidden
from orchestra.results.results import Results
from orchestra.scheduler.edits.versions import Earlier
from orchestra.scheduler.ending import Ending
from orchestra.scheduler.scheduler import Scheduler


class Minimum(OptimizeResult):  # type: ignore[misc]
    def __repr__(self) -> str:
        # These two can be long, and SciPy cannot print an empty dictionary.
        return repr(OptimizeResult({k: v for k, v in self.items() if k not in ("records", "reports")}))


def campaign_of(
    f: Callable[..., Any],
    bounds: Any,
    *,
    optimizer: str | Callable[..., Any],
    budget: int,
    seed: int | None,
    x0: Any,
    args: Any,
    options: Mapping[str, Any] | None,
    constraints: Any,
    tolerance: float | None,
    noisy: bool,
    workers: int,
    timeout: float | str | None,
    target: float | None = None,
    jac: Callable[..., Any] | bool | str | None = False,
    fit: dict[str, Any] | None = None,
) -> Campaign:
    args = args if isinstance(args, tuple) else (args,)
    check_call("f", f, *argument_names(args))
    jac = gradient_of(jac, args)
    campaign = Campaign(
        seed=seed,
        workers=workers,
        parameters=parameters_of(bounds, x0),
        evaluator={"function": f},
        budget={"evaluations": budget, "target": target},
        runs=[{"optimizer": optimizer, "options": options or {}}],
    )
    space = campaign.space
    numeric = _is_numeric(campaign)
    texts, limits = constraints_of(constraints, space, numeric, default_tolerance=tolerance is None)
    kind = AsyncArrayFunction if is_async(f) else ArrayFunction
    function = kind(f, args, numeric, limits, jac, fit is not None)
    isolation = "inline" if workers == 1 and timeout is None else "process"
    gradient = {name: f"d{name[1:]}" for name in space.names if jac}
    return campaign.replace(
        evaluator={"function": function, "isolation": isolation, "timeout": timeout, "noisy": noisy},
        objective={
            "minimize": "value" if campaign.only_samples and not fit else None,
            "constraints": texts,
            "gradient": gradient,
            "tolerance": tolerance,
            "fit": [fit] if fit else [],
        },
    )


def _is_numeric(campaign: Campaign) -> bool:
    choices = (choice for p in campaign.space.free.values() if isinstance(p, Choice) for choice in p.choices)
    return not any(isinstance(choice, str) for choice in choices)


def as_x(campaign: Campaign, parameters: Mapping[str, Any]) -> Any:
    return as_array(parameters.values(), _is_numeric(campaign))


def path_of(log: str | os.PathLike[str] | None) -> Path | None:
    return None if log is None else Path(log)


def carry_out(
    campaign: Campaign,
    log: Path | None,
    *,
    progress: bool = False,
    callback: Callable[..., Any] | None = None,
    earlier: Earlier | None = None,
    every_result: bool = False,
    evaluated: Sequence[tuple[bytes, Outcome]] = (),
) -> Results:
    """Without a log, only the records are kept, unless `every_result` is wanted."""
    watcher = None
    if callback is not None:
        watcher = Callback(callback, _is_numeric(campaign), log, lambda end: scheduler.leave(end, now=False))
    scheduler: Scheduler = Scheduler(
        campaign,
        log,
        earlier=earlier,
        on_progress=Bar() if progress else None,
        on_evaluation=watcher,
        records_only=log is None and not (every_result or campaign.runs[0].label in SAMPLERS),
        evaluated=evaluated,
    )
    results = _wait_for(scheduler)
    if watcher and watcher.error:
        raise watcher.error
    return results


def _wait_for(scheduler: Scheduler) -> Results:
    """The campaign gets a loop of its own on the caller's thread. A notebook's loop waits meanwhile."""
    leave = functools.partial(scheduler.leave, Ending("interrupted", None), now=True)
    with (
        loop_hidden(),
        interruptible(leave, lambda: scheduler.calling),
        asyncio.Runner(loop_factory=asyncio.new_event_loop) as runner,  # The thread's own loop stays set.
    ):
        return runner.run(conduct(scheduler))


def result_of(campaign: Campaign, results: Results) -> OptimizeResult:
    best, message = results.best, results.reason or results.state
    if results.state == "failed":
        logging.getLogger("orchestra").warning(message)
    elif best and not best.feasible:
        message = f"no feasible point was found; {message}"
    elif best and best.estimated:
        message += "; `fun` is an estimated mean, not a sample"
    success = results.state == "finished" and best is not None and best.feasible
    return Minimum(
        x=as_x(campaign, best.parameters) if best else np.full(len(campaign.parameters), np.nan),
        fun=best.value if best else np.inf,
        nfev=len(results),
        success=success,
        status=0 if success else 99 if results.reason == STOPPED else 1,
        message=message,
        feasible=bool(best and best.feasible),
        seed=results.seed,
        records=results.records(),
        reports=next((run.reports for run in results.runs if run.reports and run.state != "retired"), {}),
    )
