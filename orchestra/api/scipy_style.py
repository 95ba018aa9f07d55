"""`minimize` and `least_squares`: a campaign in one call, for those who come from SciPy."""

import numbers
import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from orchestra.api.calls import campaign_of, carry_out, path_of, result_of
from orchestra.api.campaigns import keeping_identity
from orchestra.errors import InputError
from orchestra.results.results import Results
from orchestra.scheduler.edits.versions import Earlier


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
    campaign = campaign_of(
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
        workers=workers,
        timeout=timeout,
        target=target,
        jac=jac,
    )
    with keeping_identity(campaign, path := path_of(log)):
        results = carry_out(campaign, path, progress=progress, callback=callback, earlier=earlier)
    return result_of(campaign, results)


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
    campaign = campaign_of(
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
        workers=workers,
        timeout=timeout,
        target=target,
        fit=fit,
    )
    with keeping_identity(campaign, path := path_of(log)):
        # Mean residuals need every sample.
        results = carry_out(
            campaign, path, progress=progress, callback=callback, earlier=earlier, every_result=noisy
        )
    result = result_of(campaign, results)
    result.update(_fit_result(results, len(result.x)))
    return result


def _fit_table(loss: str, scale: float | None) -> dict[str, Any]:
    """Checked here, so that a message names the argument and not a campaign's key."""
    if loss not in ("squares", "huber", "soft_l1", "cauchy"):
        raise InputError(f'loss: {loss!r:.60} is not a loss; use "squares", "huber", "soft_l1" or "cauchy"')
    if scale is None:
        if loss != "squares":
            remedy = "add loss_scale, about twice the size of a usual residual"
            raise InputError(f"loss: a robust loss needs the size of an outlier; {remedy}")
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
