"""`minimize`: a campaign in one call, for those who come from SciPy."""

import asyncio
import inspect
import logging
import os
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from orchestra.api.bar import Bar
from orchestra.api.callables import ArrayFunction, AsyncArrayFunction, as_array
from orchestra.api.campaigns import conduct
from orchestra.api.translation import constraints_of, parameters_of
from orchestra.campaign.model import Campaign
from orchestra.campaign.parameters import Choice
from orchestra.errors import InputError
from orchestra.results.results import Results
from orchestra.scheduler.ending import Ending
from orchestra.scheduler.scheduler import Scheduler


class Minimum(OptimizeResult):  # type: ignore[misc]
    def __repr__(self) -> str:
        # These two can be long, and SciPy cannot print an empty dictionary.
        return repr(OptimizeResult({k: v for k, v in self.items() if k not in ("records", "reports")}))


def minimize(
    f: Callable[[Any], Any],
    bounds: Any,
    optimizer: str | Callable[..., Any] = "auto",
    budget: int = 1000,
    seed: int | None = None,
    *,
    x0: Any = None,
    options: Mapping[str, Any] | None = None,
    constraints: Any = (),
    jac: Callable[[Any], Any] | bool = False,
    noisy: bool = False,
    target: float | None = None,
    workers: int = 1,
    timeout: float | str | None = None,
    log: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> OptimizeResult:
    """Minimize `f(x)` within bounds, in at most `budget` evaluations.

    `bounds` has an entry per variable: a (low, high) pair, or a dictionary with a campaign file's keys.
    `constraints` and `jac` take SciPy's forms; a bare constraint function must be at least 0.
    With one worker and no `timeout`, `f` is called in this process. With a `log`, a second call resumes
    the first; without, no file is written. An exception in `f` fails that evaluation only.

    Besides SciPy's `x`, `fun`, `nfev`, `success`, `status` and `message`, the result has `feasible`,
    `seed`, `records` ((evaluations, value) at each improvement) and `reports` (what the method knows).
    """
    if not callable(f):
        raise InputError(f"f: {f!r:.80} is not a function; give one that takes an array")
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
    texts, limits = constraints_of(constraints or (), as_array(space.start_values().values(), numeric))
    function = (AsyncArrayFunction if inspect.iscoroutinefunction(f) else ArrayFunction)(
        f, numeric, limits, jac
    )
    # The log names the function, so as to refuse another's results.
    named = f if hasattr(f, "__qualname__") else type(f)
    vars(function).update(__qualname__=named.__qualname__, __module__=getattr(named, "__module__", None))
    isolation = "inline" if workers == 1 and timeout is None else "process"
    campaign = campaign.replace(
        evaluator={"function": function, "isolation": isolation, "timeout": timeout, "noisy": noisy},
        objective={"constraints": texts, "gradient": {name: f"d{name[1:]}" for name in space.names if jac}},
    )
    path = None if log is None else Path(log)
    scheduler = Scheduler(campaign, path, on_progress=Bar() if progress else None, records_only=path is None)
    return _result(_wait_for(scheduler), numeric, len(campaign.parameters))


def _wait_for(scheduler: Scheduler) -> Results:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        in_a_loop = False
    else:
        in_a_loop = True
    if not in_a_loop:
        return asyncio.run(conduct(scheduler))
    # A notebook's loop cannot be entered again, so the campaign gets a loop in a thread of its own.
    with ThreadPoolExecutor(1) as thread:
        future = thread.submit(asyncio.run, conduct(scheduler))
        try:
            return future.result()
        except KeyboardInterrupt:
            scheduler.leave(Ending("interrupted", None), now=True)
            raise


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
        status=0 if success else 1,
        message=message,
        feasible=bool(best and best.feasible),
        seed=results.seed,
        records=results.records(),
        reports=next((run.reports for run in results.runs if run.reports and run.state != "retired"), {}),
    )
