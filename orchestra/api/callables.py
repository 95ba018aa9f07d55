"""A function of an array, with its constraints, as the function of keywords that a campaign calls.

Worker processes unpickle this module, so it imports little.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np


def as_array(values: Iterable[Any], numeric: bool) -> Any:
    return np.fromiter(values, float) if numeric else np.array(list(values), dtype=object)


@dataclass(frozen=True)
class ArrayFunction:
    function: Callable[[Any], Any]
    numeric: bool
    constraints: tuple[Callable[[Any], Any], ...]
    """Their components become the outputs c0, c1, …"""
    jac: Callable[[Any], Any] | bool
    """The gradient's components become the outputs d0, d1, …"""

    def __call__(self, /, **parameters: Any) -> Any:
        x = as_array(parameters.values(), self.numeric)
        if not (self.constraints or self.jac):
            return self.function(x)
        return self._outputs(x, self.function(x.copy()))

    def _outputs(self, x: Any, result: Any) -> dict[str, Any]:
        gradient: Any = ()
        if self.jac is True:
            result, gradient = result
        elif self.jac:
            gradient = self.jac(x.copy())
        limits = [component for limit in self.constraints for component in np.ravel(limit(x.copy()))]
        return {
            **(result if isinstance(result, dict) else {"value": np.asarray(result).item()}),
            **{f"c{i}": component for i, component in enumerate(limits)},
            **{f"d{i}": component for i, component in enumerate(np.ravel(gradient))},
        }


class AsyncArrayFunction(ArrayFunction):
    async def __call__(self, /, **parameters: Any) -> Any:
        x = as_array(parameters.values(), self.numeric)
        return self._outputs(x, await self.function(x.copy()))
