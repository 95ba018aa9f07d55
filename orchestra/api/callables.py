"""A function of an array, with its constraints, as the function of keywords that a campaign calls.

Worker processes unpickle this module, so it imports little.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from orchestra.evaluators.base import Failure
from orchestra.evaluators.python.returns import (
    Mistake,
    check_form,
    check_returns,
    flattened,
    items_of,
    plain,
    shown,
)

_COMPLEX = "the function returned complex residuals; return `np.concatenate([r.real, r.imag])`, or `abs(r)`"


def as_array(values: Iterable[Any], numeric: bool) -> Any:
    return np.fromiter(values, float) if numeric else np.array(list(values), dtype=object)


def product(x: Any, matrix: Any) -> Any:
    """A text choice, whose coefficients can only be 0, counts as 0."""
    if x.dtype == object:
        x = np.array([0 if isinstance(each, str) else each for each in x], float)
    return matrix @ x


class Constraint(NamedTuple):
    place: str
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    size: int
    kept: bool = False
    """Whether the function that is minimized must never be called where this is missed."""


@dataclass(frozen=True)
class ArrayFunction:
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    numeric: bool
    constraints: tuple[Constraint, ...]
    """Their components become the outputs c0, c1, …"""
    jac: Callable[..., Any] | bool
    """The gradient's components become the outputs d0, d1, …"""
    fit: bool = False
    """Whether it returns residuals, which become the output `residuals`."""
    objectives: int | None = None
    """If it returns several, which become the outputs f0, f1, …: how many, or 0 while that is not known."""

    def __post_init__(self) -> None:
        # The log and the messages speak of the user's function, not of this class.
        named = self.function if hasattr(self.function, "__qualname__") else type(self.function)
        module = getattr(named, "__module__", None)
        vars(self).update(__qualname__=named.__qualname__, __module__=module, __wrapped__=self.function)

    def fingerprint_parts(self) -> list[tuple[str, Callable[..., Any], tuple[Any, ...]]]:
        parts = [("", self.function, self.arguments)]
        parts += [("jac", self.jac, self.arguments)] if callable(self.jac) else []
        numbered = enumerate(self.constraints, 1)
        return parts + [(f"constraint {number}", each.function, each.arguments) for number, each in numbered]

    def __call__(self, /, **parameters: Any) -> Any:
        return self.call_with_dict(parameters)

    def call_with_dict(self, parameters: dict[str, Any]) -> Any:
        x = as_array(parameters.values(), self.numeric)
        if not (self.constraints or self.jac or self.fit) and self.objectives is None:
            return self.function(x, *self.arguments)
        return self._outputs(x, self.function(x.copy(), *self.arguments))

    def constraint_outputs(self, parameters: dict[str, Any]) -> dict[str, Any]:
        """The constraints alone. All are missing where one of them fails."""
        try:
            limits = self._limits(as_array(parameters.values(), self.numeric))
        except Exception:
            limits = [None] * sum(each.size for each in self.constraints)
        return {f"c{i}": component for i, component in enumerate(limits)}

    @property
    def kept_names(self) -> list[str]:
        kept = [each.kept for each in self.constraints for _ in range(each.size)]
        return [f"c{i}" for i, is_kept in enumerate(kept) if is_kept]

    def kept_outputs(self, parameters: dict[str, Any]) -> dict[str, Any]:
        """Those constraints alone. There are none where one of them fails."""
        try:
            limits = self._limits(as_array(parameters.values(), self.numeric), kept_only=True)
        except Exception:
            return {}
        return dict(zip(self.kept_names, limits, strict=True))

    def _limits(self, x: Any, kept_only: bool = False) -> list[Any]:
        return [
            component
            for place, function, arguments, size, kept in self.constraints
            if kept or not kept_only
            for component in _components(function(x.copy(), *arguments), size, place)
        ]

    def _outputs(self, x: Any, result: Any) -> dict[str, Any]:
        gradient: Any = None
        if self.jac is True:
            result, gradient = self._pair(result)
        outputs: dict[str, Any]
        if self.objectives is not None:
            outputs = {f"f{i}": value for i, value in enumerate(self._objectives(result))}
        else:
            outputs = (
                {"residuals": self._residuals(result)} if self.fit else dict(items_of(result, self.function))
            )
        if callable(self.jac):
            gradient = self.jac(x.copy(), *self.arguments)
        limits = self._limits(x)
        slopes = _components(gradient, len(x), "jac") if self.jac else []
        outputs.update({f"c{i}": component for i, component in enumerate(limits)})
        outputs.update({f"d{i}": component for i, component in enumerate(slopes)})
        return outputs

    def _objectives(self, result: Any) -> list[Any]:
        check_returns(result, self.function)
        found = f"the function returned {shown(result)}"
        if isinstance(result, Mapping):
            raise Mistake(f"{found}; return a list with a number for each objective")
        flat = components_of(result)
        check_form(flat, len(flat), found)
        if not flat or not all(isinstance(each, int | float) for each in flat):
            raise Failure(f"{found}, where each objective must be a finite number")
        if len(flat) == 1:
            raise Mistake(f"{found}; return a number for each objective, or use `minimize` for one")
        if self.objectives not in (0, len(flat)):
            raise Mistake(f"{found}; return {self.objectives} numbers, or pass objectives={len(flat)}")
        return list(map(float, flat))

    def _residuals(self, result: Any) -> list[Any]:
        if type(result) is np.ndarray and result.dtype.kind == "f":
            return list(result.ravel().tolist())
        if getattr(getattr(result, "dtype", None), "kind", None) == "c":
            raise Mistake(_COMPLEX)
        entries = result if isinstance(result, list | tuple) else [result]
        if any(isinstance(each, complex | np.complexfloating) for each in entries):
            raise Failure(_COMPLEX)  # It may be the root of a number that is negative at this point only.
        check_returns(result, self.function)
        if isinstance(result, Mapping):
            raise Mistake(f"the function returned {shown(result)}; return an array of residuals")
        flat = components_of(result)
        check_form(flat, len(flat), f"the function returned {shown(result)}")
        return [None if isinstance(each, str) else each for each in flat]

    def _pair(self, result: Any) -> tuple[Any, Any]:
        if isinstance(result, tuple | list) and len(result) == 2:
            return result[0], result[1]
        items_of(result, self.function)  # A missing value fails this evaluation only.
        raise Mistake(f"the function returned {shown(result)}; with jac=True, return (value, gradient)")


class AsyncArrayFunction(ArrayFunction):
    async def __call__(self, /, **parameters: Any) -> Any:
        x = as_array(parameters.values(), self.numeric)
        return self._outputs(x, await self.function(x.copy(), *self.arguments))


def components_of(result: Any) -> list[Any]:
    """The entries of a number, a list, an array or a sparse matrix. A missing one is None."""
    return flattened(plain(result.toarray() if hasattr(result, "toarray") else result))


def _components(result: Any, size: int, place: str) -> list[Any]:
    flat = components_of(result)
    if len(flat) != size or not all(type(each) is float for each in flat):
        check_form(flat, size, f"{place} returned {shown(result)}")
    return flat if len(flat) == size else [None] * size
