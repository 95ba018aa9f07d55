"""SciPy's `callback`: after each evaluation it is shown the best point so far, and may end the search."""

import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from orchestra.api.callables import as_array
from orchestra.api.translation import check_call
from orchestra.evaluators.python.surroundings import loop_hidden
from orchestra.results.results import Results
from orchestra.scheduler.ending import Ending
from orchestra.scheduler.settling import Evaluated

STOPPED = "the callback ended the search"


def takes_result(function: Any) -> bool:
    """As in SciPy, the parameter's name says whether it takes a result or `x`. Other forms are refused."""
    try:
        named = set(inspect.signature(function).parameters) == {"intermediate_result"}
    except (TypeError, ValueError):
        named = False
    if named:
        check_call("callback", function, intermediate_result=None)
    else:
        check_call("callback", function, "x")
    return named


class Callback:
    def __init__(
        self, function: Callable[..., Any], numeric: bool, log: Path | None, leave: Callable[[Ending], None]
    ) -> None:
        self._function, self._takes_result = function, takes_result(function)
        self._numeric, self._unread_log, self._leave = numeric, log, leave
        self._best: tuple[Mapping[str, Any], float | None, bool] | None = None
        self._evaluations = 0
        self._done = False
        self.error: BaseException | None = None
        """What the function raised. It is held back until the finished evaluations are in the log."""

    def __call__(self, ended: Evaluated) -> None:
        self._evaluations = max(self._evaluations, ended.id)
        if ended.is_best:
            self._best = ended.parameters, ended.value, ended.feasible
        elif self._best is None and self._unread_log:  # The search was resumed, or has only failed so far.
            best, self._unread_log = Results(self._unread_log).best, None
            self._best = (best.parameters, best.value, best.feasible) if best else None
        if self._best is None or self._done:
            return
        try:
            with loop_hidden():
                answer = self._call(*self._best)
        except StopIteration:
            answer = True
        except BaseException as error:
            self.error, self._done = error, True
            self._leave(Ending("interrupted", f"the callback raised {type(error).__name__}"))
            return
        if answer is True or answer is np.True_:
            self._done = True
            self._leave(Ending("stopped", STOPPED))

    def _call(self, parameters: Mapping[str, Any], value: float | None, feasible: bool) -> Any:
        x = as_array(parameters.values(), self._numeric)
        if not self._takes_result:
            return self._function(x)
        result = OptimizeResult(x=x, fun=value, nfev=self._evaluations, feasible=feasible)
        return self._function(intermediate_result=result)
