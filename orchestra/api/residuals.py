"""The function that `least_squares` is given. Worker processes unpickle this module, so it imports little."""

from typing import Any

import numpy as np

from orchestra.api.callables import ArrayFunction, AsyncArrayFunction
from orchestra.evaluators.base import Failure
from orchestra.evaluators.python.returns import Mistake

_COMPLEX = "the function returned complex residuals; return `np.concatenate([r.real, r.imag])`, or `abs(r)`"


class ResidualFunction(ArrayFunction):
    def _residuals(self, result: Any) -> list[Any]:
        if getattr(getattr(result, "dtype", None), "kind", None) == "c":
            raise Mistake(_COMPLEX)
        entries = result if isinstance(result, list | tuple) else [result]
        if any(isinstance(each, complex | np.complexfloating) for each in entries):
            raise Failure(_COMPLEX)  # It may be the root of a number that is negative at this point only.
        return super()._residuals(result)


class AsyncResidualFunction(ResidualFunction, AsyncArrayFunction):
    pass
