"""Arithmetic over parameters and outputs. It runs on a small stack: never Python's `eval`."""

import math
import operator
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from orchestra.campaign.by_condition import REDUCERS, ByCondition, applied
from orchestra.campaign.curves import CURVE_FUNCTIONS, READERS, Curve, CurveError, as_curve
from orchestra.wording import suggest

REDUCE = "reduce it to one number, for example with max(), mean() or last()"

REDUCE_CONDITIONS = "reduce it to one number with min(), max() or mean(), or name one condition"

CONSTANTS = {"pi": math.pi}
_ADDITIVE = (operator.add, operator.sub, operator.neg, operator.pos, abs)
_CAUSES: dict[type, str] = {ZeroDivisionError: "divides by zero", OverflowError: "is not finite"}


class Apply(NamedTuple):
    function: Callable[..., Any]
    arguments: int
    on_curves: Callable[..., Any]
    """The same where some arguments are arrays. It gives NaN where `function` would raise."""
    name: str = ""
    condition: str | None = None
    """If it only takes this condition's value."""

    @property
    def reduces(self) -> bool:
        return self.name in REDUCERS and self.arguments == 1


Step = float | str | Apply
"""Push a number, push a name's value, or apply a function to the top of the stack."""


class _NeedsArrays(Exception):
    """The quick way, for numbers, does not do."""


class ExpressionError(ValueError):
    """An expression cannot be read, or has no finite value."""


@dataclass(frozen=True)
class Expression:
    text: str
    steps: tuple[Step, ...]

    @property
    def names(self) -> tuple[str, ...]:
        """The names that it reads, in order of appearance. They may include `CONSTANTS`."""
        return tuple(dict.fromkeys(step for step in self.steps if isinstance(step, str)))

    def evaluate(self, values: Mapping[str, Any]) -> float:
        """Its value, which must be one number."""
        if isinstance(found := self.compute(values), float):
            return found
        raise ExpressionError(f"{self.text!r} is a curve of {len(found):,} points; {REDUCE}")

    def compute(self, values: Mapping[str, Any]) -> float | Curve:
        """A finite number, or a curve, which may hold NaN."""
        if len(self.steps) == 1:  # Most are one name or one number.
            only: Any = self.steps[0]
            if type(only := values.get(only) if type(only) is str else only) is float and only - only == 0:
                return only
        stack: list[float] = []
        try:
            for step in self.steps:
                if isinstance(step, str):
                    found = values.get(step)
                    number = found if type(found) is float and found - found == 0 else _look_up(step, values)
                elif isinstance(step, float):
                    number = step
                else:
                    function, count = step.function, step.arguments
                    number = float(function(*stack[-count:]))
                    del stack[-count:]
                if not math.isfinite(number):
                    raise OverflowError
                stack.append(number)
        except _NeedsArrays:
            return self._with_arrays(values)
        except ExpressionError:
            raise
        except (ArithmeticError, ValueError) as error:
            if any(isinstance(step, Apply) and step.name in CURVE_FUNCTIONS for step in self.steps):
                return self._with_arrays(values)  # `where` may leave out the part that is undefined.
            raise self._fault(_CAUSES.get(type(error), "is undefined"), values) from None
        return stack[0]

    def _fault(self, cause: str, values: Mapping[str, Any]) -> ExpressionError:
        numbers = [name for name in self.names[:8] if isinstance(values.get(name), int | float)]
        shown = ", ".join(f"{name} = {values[name]}" for name in numbers)
        return ExpressionError(f"{self.text!r} {cause}" + (f" at {shown}" if shown else ""))

    def _with_arrays(self, values: Mapping[str, Any]) -> float | Curve:
        found, last = self.by_condition(values), self.steps[-1]
        if isinstance(found, ByCondition) and isinstance(last, Apply) and last.reduces:
            found = self._finite(self._apply_to_each(last, [found]), values)  # It has reduced the curves.
        if isinstance(found, ByCondition):
            raise ExpressionError(f"{self.text!r} has a value for each condition; {REDUCE_CONDITIONS}")
        return found

    def by_condition(self, values: Mapping[str, Any]) -> float | Curve | ByCondition:
        """As `compute`, but it may have a value for each condition."""
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for step in self.steps:
                if isinstance(step, Apply):
                    stack[-step.arguments :] = [self._apply_to_each(step, stack[-step.arguments :])]
                elif not isinstance(step, str):
                    stack.append(np.float64(step))
                elif type(given := values.get(step)) is ByCondition:
                    named = {f"{name}.{step}": value for name, value in given.items()}
                    stack.append(
                        ByCondition(zip(given, (_array(name, named) for name in named), strict=True))
                    )
                else:
                    stack.append(_array(step, values))
        if type(found := stack[0]) is ByCondition:
            return ByCondition((name, self._finite(each, values, name)) for name, each in found.items())
        return self._finite(found, values)

    def _finite(self, found: Any, values: Mapping[str, Any], condition: str | None = None) -> float | Curve:
        if np.ndim(found):
            return np.asarray(found, float)
        if not math.isfinite(found):
            raise self._fault("is not finite" + (f" under {condition}" if condition else ""), values)
        return float(found)

    def under(self, condition: str) -> "Expression":
        """Its value under one condition."""
        return Expression(self.text, (*self.steps, Apply(operator.pos, 1, operator.pos, "", condition)))

    def varies(self, single: Collection[str], is_curve: Callable[[str], bool]) -> bool:
        """Whether it has a value for each condition. Bare names do, unless they are `single`."""
        stack: list[tuple[bool, bool]] = []
        for step in self.steps:
            if isinstance(step, Apply):
                varying, curves = zip(*stack[-step.arguments :], strict=True)
                curve = _gives_curve(step, curves)
                stack[-step.arguments :] = [(any(varying) and (any(curves) or not step.reduces), curve)]
            elif isinstance(step, str):
                stack.append(("." not in step and step not in single, is_curve(step.rpartition(".")[2])))
            else:
                stack.append((False, False))
        return stack[0][0]

    def _apply_to_each(self, step: Apply, arguments: list[Any]) -> Any:
        if ByCondition not in map(type, arguments):
            return self._apply(step, arguments)
        if step.condition is not None:
            return arguments[0][step.condition]
        return applied(lambda *each: self._apply(step, list(each)), step.reduces, arguments)

    def _apply(self, step: Apply, arguments: list[Any]) -> Any:
        lengths = sorted({len(each) for each in arguments[step.name == "interp" :] if np.ndim(each)})
        if len(lengths) > 1:
            raise ExpressionError(f"{self.text!r} joins curves of {lengths[0]:,} and {lengths[-1]:,} points")
        try:
            return step.on_curves(*arguments)
        except CurveError as error:
            raise ExpressionError(f"{self.text!r}: the curve {error}") from None

    def is_curve(self, curves: Collection[str]) -> bool:
        """Whether its value is a curve, given the names that are."""
        stack: list[bool] = []
        for step in self.steps:
            if isinstance(step, Apply):
                stack[-step.arguments :] = [_gives_curve(step, stack[-step.arguments :])]
            else:
                stack.append(isinstance(step, str) and step.rpartition(".")[2] in curves)
        return stack[0]

    def largest_term(self, values: Mapping[str, Any]) -> float:
        """The size that its rounding errors are relative to: 0.3 for `0.1 + 0.2 - 0.3`."""
        if terms := self._plain_terms:  # The usual case, for each of a million results.
            found: list[Any] = [values.get(term) if isinstance(term, str) else term for term in terms]
            if set(map(type, found)) == {float} and math.isfinite(sum(magnitudes := list(map(abs, found)))):
                return float(max(magnitudes))
        size = abs(self.evaluate(values))  # It raises what the steps below would.
        if len(self.steps) == 1 or not self._is_arithmetic(values):
            return size
        stack: list[tuple[float, float]] = []
        for step in self.steps:
            if isinstance(step, Apply):
                function, count = step.function, step.arguments
                numbers, sizes = zip(*stack[-count:], strict=True)
                del stack[-count:]
                number = float(function(*numbers))
                if function in _ADDITIVE:
                    size = max(sizes)
                elif function is operator.mul:
                    size = max(sizes[0] * abs(numbers[1]), sizes[1] * abs(numbers[0]))
                else:
                    size = sizes[0] / abs(numbers[1]) if function is operator.truediv else abs(number)
            else:
                size = abs(number := _look_up(step, values) if isinstance(step, str) else step)
            stack.append((number, min(size, 1e308)))
        return stack[0][1]

    @cached_property
    def _plain_terms(self) -> list[str | float]:
        """Its names and numbers, if it only adds and subtracts them."""
        if any(isinstance(step, Apply) and step[0] not in _ADDITIVE for step in self.steps):
            return []
        return [step for step in self.steps if not isinstance(step, Apply)]

    def _is_arithmetic(self, values: Mapping[str, Any]) -> bool:
        return not any(
            step.name in CURVE_FUNCTIONS
            if isinstance(step, Apply)
            else isinstance(values.get(str(step)), list | np.ndarray | ByCondition)
            for step in self.steps
        )

    @property
    def is_sum_of_products(self) -> bool:
        return all(step[0] in (*_ADDITIVE, operator.mul) for step in self.steps if isinstance(step, tuple))


def _gives_curve(step: Apply, curves: Sequence[bool]) -> bool:
    """Given which of its arguments are curves."""
    return curves[0] if step.name == "interp" else any(curves) and not (step.name in READERS or step.reduces)


def _array(name: str, values: Mapping[str, Any]) -> Any:
    return np.float64(_look_up(name, values)) if (curve := as_curve(values.get(name))) is None else curve


def _look_up(name: str, values: Mapping[str, Any]) -> float:
    value = values.get(name, CONSTANTS.get(name))
    if name not in values and value is None:
        raise ExpressionError(f"there is no output {name!r}; {suggest(name, values)}")
    if value is None:
        raise ExpressionError(f"{name} has no value: it is NaN, infinite or missing")
    if not isinstance(value, int | float) or not math.isfinite(value):
        if type(value) is ByCondition or as_curve(value) is not None:
            raise _NeedsArrays
        raise ExpressionError(f"{name} is {value!r:.60}, not a finite number")
    return float(value)
