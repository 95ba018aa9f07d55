"""`minimize` and `least_squares`: a campaign in one call, for those who come from SciPy."""

import asyncio
import functools
import logging
import numbers
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from orchestra.api.bar import Bar
from orchestra.api.callables import ArrayFunction, AsyncArrayFunction, as_array
from orchestra.api.callback import STOPPED, Callback
from orchestra.api.campaigns import conduct, keeping_identity
from orchestra.api.translation import argument_names, check_call, constraints_of, gradient_of, parameters_of
from orchestra.campaign.model import Campaign
from orchestra.campaign.parameters import Choice
from orchestra.errors import InputError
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


def minimize(
    f: Callable[..., Any],
    bounds: Any,
    optimizer: str | Callable[..., Any] = "auto",
    budget: int = 1000,
    seed: int | None = None,
    *,
    x0: Any = None,
    args: Any = (),
    options: Mapping[str, Any] | None = None,
    constraints: Any = (),
    jac: Callable[..., Any] | bool | str | None = False,
    tolerance: float | None = None,
    noisy: bool = False,
    target: float | None = None,
    workers: int = 1,
    timeout: float | str | None = None,
    log: str | os.PathLike[str] | None = None,
    progress: bool = False,
    callback: Callable[..., Any] | None = None,
    earlier: Earlier | None = None,
) -> OptimizeResult:
    """Minimize `f(x, *args)` within bounds, in at most `budget` evaluations.

    `bounds` has an entry per variable: a (low, high) pair, or a dictionary with a campaign file's keys.
    `constraints` and `jac` take SciPy's forms; a bare constraint function must be at least 0.
    `tolerance` is how far apart the sides of an equality may be.
    After each evaluation, `callback(x)` or `callback(intermediate_result)` is given the best point so far,
    and may raise StopIteration to end the search.
    With one worker and no `timeout`, `f` is called on this thread. With a `log`, a second call resumes
    the first; without, no file is written. An exception in `f` fails that evaluation only.

    Besides SciPy's `x`, `fun`, `nfev`, `success`, `status` and `message`, the result has `feasible`,
    `seed`, `records` ((evaluations, value) at each improvement) and `reports` (what the method knows).
    """
    return _solve(
        f,
        bounds,
        optimizer=optimizer,
        budget=budget,
        seed=seed,
        x0=x0,
        args=args,
        options=options,
        constraints=constraints,
        tolerance=tolerance,
        noisy=noisy,
        target=target,
        workers=workers,
        timeout=timeout,
        log=log,
        progress=progress,
        callback=callback,
        earlier=earlier,
        jac=jac,
        fit=None,
    )[1]


def least_squares(
    residuals: Callable[..., Any],
    bounds: Any,
    optimizer: str | Callable[..., Any] = "auto",
    budget: int = 1000,
    seed: int | None = None,
    *,
    x0: Any = None,
    args: Any = (),
    options: Mapping[str, Any] | None = None,
    constraints: Any = (),
    tolerance: float | None = None,
    noisy: bool = False,
    target: float | None = None,
    workers: int = 1,
    timeout: float | str | None = None,
    log: str | os.PathLike[str] | None = None,
    progress: bool = False,
    callback: Callable[..., Any] | None = None,
    earlier: Earlier | None = None,
    jac: Any = False,
    loss: str = "squares",
    loss_scale: float | None = None,
) -> OptimizeResult:
    """Minimize the sum of the squares of `residuals(x, *args)`, an array of the same length at every `x`.

    The other arguments are those of `minimize`, except that derivatives are always measured, so `jac` cannot
    supply them. `loss` may be "huber", "soft_l1" or "cauchy", which take a residual larger than `loss_scale`
    for an outlier.

    In the result, `fun` is that sum, or with such a loss the robust sum. It also has `residuals` (for an
    estimate, their mean at `x`), `standard_errors`, `intervals` (95%), `covariance` and `warnings`. What is
    not known, as for a variable that the data cannot determine, is NaN.
    """
    if callable(jac) or jac is True:
        raise InputError("jac: least_squares measures the derivatives itself; leave it out")
    fit = _fit_table("squares" if loss == "linear" else loss, loss_scale)
    results, result = _solve(
        residuals,
        bounds,
        optimizer=optimizer,
        budget=budget,
        seed=seed,
        x0=x0,
        args=args,
        options=options,
        constraints=constraints,
        tolerance=tolerance,
        noisy=noisy,
        target=target,
        workers=workers,
        timeout=timeout,
        log=log,
        progress=progress,
        callback=callback,
        earlier=earlier,
        jac=False,
        fit=fit,
    )
    result.update(_fit_result(results, len(result.x)))
    return result


def _fit_table(loss: str, scale: float | None) -> dict[str, Any]:
    """Checked here, so that a message names the argument and not a campaign's key."""
    if loss not in ("squares", "huber", "soft_l1", "cauchy"):
        raise InputError(f'loss: {loss!r:.60} is no loss; use "squares", "huber", "soft_l1" or "cauchy"')
    if scale is None:
        if loss != "squares":
            remedy = "add loss_scale, about twice the size of a usual residual"
            raise InputError(f"loss: it must know how large an outlier is; {remedy}")
    elif loss == "squares":
        raise InputError('loss_scale: it needs a robust loss; add loss="huber", or remove it')
    elif isinstance(scale, bool) or not isinstance(scale, numbers.Real) or not 0 < float(scale) < np.inf:
        raise InputError(f"loss_scale: {scale!r:.60} does not fit; give a number above 0")
    return {"y": "residuals", "loss": loss, "loss_scale": scale}


def _best_residuals(results: Results) -> Any:
    """An estimate has no outputs of its own, so it gets the mean of the evaluations at its point."""
    best = results.best
    if best is None or not best.estimated:
        return np.array(best.outputs.get("residuals", ()) if best else (), float, ndmin=1)
    samples = [
        np.atleast_1d(each.outputs["residuals"])
        for each in results.evaluations()
        if each.status == "ok" and each.parameters == best.parameters
    ]
    if samples:
        return np.mean(samples, axis=0)
    return np.full(results.fit.series[0].points if results.fit else 1, np.nan)


def _fit_result(results: Results, size: int) -> dict[str, Any]:
    fit, names = results.fit, [f"x{i}" for i in range(size)]
    errors = np.array([fit and fit.standard_errors.get(name) for name in names], float)
    rows = [fit.correlations.get(name, {}) if fit else {} for name in names]
    correlations = np.array([[row.get(name) for name in names] for row in rows], float)
    return {
        "residuals": _best_residuals(results),
        "standard_errors": errors,
        "intervals": np.array([(fit and fit.intervals.get(name)) or [np.nan] * 2 for name in names], float),
        "covariance": correlations * np.outer(errors, errors),
        "warnings": list(fit.warnings) if fit else [],
    }


def _solve(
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
    jac: Callable[..., Any] | bool | str | None,
    tolerance: float | None,
    noisy: bool,
    target: float | None,
    workers: int,
    timeout: float | str | None,
    log: str | os.PathLike[str] | None,
    progress: bool,
    callback: Callable[..., Any] | None,
    earlier: Earlier | None,
    fit: dict[str, Any] | None,
) -> tuple[Results, OptimizeResult]:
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
    choices = [choice for p in space.free.values() if isinstance(p, Choice) for choice in p.choices]
    numeric = not any(isinstance(choice, str) for choice in choices)
    texts, limits = constraints_of(constraints, space, numeric, default_tolerance=tolerance is None)
    kind = AsyncArrayFunction if is_async(f) else ArrayFunction
    function = kind(f, args, numeric, limits, jac, fit is not None)
    isolation = "inline" if workers == 1 and timeout is None else "process"
    gradient = {name: f"d{name[1:]}" for name in space.names if jac}
    campaign = campaign.replace(
        evaluator={"function": function, "isolation": isolation, "timeout": timeout, "noisy": noisy},
        objective={
            "constraints": texts,
            "gradient": gradient,
            "tolerance": tolerance,
            "fit": [fit] if fit else [],
        },
    )
    path = None if log is None else Path(log)
    watcher = None
    if callback is not None:
        watcher = Callback(callback, numeric, path, lambda ending: scheduler.leave(ending, now=False))
    with keeping_identity(campaign, path):
        scheduler: Scheduler = Scheduler(
            campaign,
            path,
            earlier=earlier,
            on_progress=Bar() if progress else None,
            on_evaluation=watcher,
            records_only=path is None and not (fit and noisy),  # Mean residuals need every sample.
        )
        results = _wait_for(scheduler)
    if watcher and watcher.error:
        raise watcher.error
    return results, _result(results, numeric, len(campaign.parameters))


def _wait_for(scheduler: Scheduler) -> Results:
    """The campaign gets a loop of its own on the caller's thread. A notebook's loop waits meanwhile."""
    leave = functools.partial(scheduler.leave, Ending("interrupted", None), now=True)
    with (
        loop_hidden(),
        interruptible(leave, lambda: scheduler.calling),
        asyncio.Runner(loop_factory=asyncio.new_event_loop) as runner,  # The thread's own loop stays set.
    ):
        return runner.run(conduct(scheduler))


def _result(results: Results, numeric: bool, size: int) -> OptimizeResult:
    best, message = results.best, results.reason or results.state
    if results.state == "failed":
        logging.getLogger("orchestra").warning(message)
    elif best and not best.feasible:
        message = f"no feasible point was found; {message}"
    elif best and best.estimated:
        message += "; `fun` is an estimated mean, not a sample"
    success = results.state == "finished" and best is not None and best.feasible
    return Minimum(
        x=as_array(best.parameters.values(), numeric) if best else np.full(size, np.nan),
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
