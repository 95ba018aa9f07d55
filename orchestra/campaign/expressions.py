"""Arithmetic over parameters and outputs. Parsed here and run on a small stack: never Python's `eval`."""

import math
import operator
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from orchestra.campaign.curves import CURVE_FUNCTIONS, READERS, Curve, CurveError, as_curve, for_curves
from orchestra.wording import suggest

MAX_LENGTH = 10_000
MAX_NESTING = 100
REDUCE = "make one number of it, as with max(), mean() or last()"

CONSTANTS = {"pi": math.pi}
_UNARY = "sqrt exp log log10 log2 sin cos tan asin acos atan sinh cosh tanh floor ceil degrees radians"
FUNCTIONS: dict[str, tuple[Callable[..., Any], int | None]] = {
    **{name: (getattr(math, name), 1) for name in _UNARY.split()},
    "abs": (abs, 1),
    "round": (round, 1),
    "atan2": (math.atan2, 2),
    "hypot": (math.hypot, None),
    "min": (lambda *numbers: min(numbers), None),
    "max": (lambda *numbers: max(numbers), None),
}
"""Each function with its number of arguments; None means one or more."""

_SUMS = {"+": operator.add, "-": operator.sub}
_PRODUCTS = {"*": operator.mul, "/": operator.truediv, "//": operator.floordiv, "%": operator.mod}
_ADDITIVE = (operator.add, operator.sub, operator.neg, operator.pos, abs)
_RELATIONS = {"<=": operator.le, ">=": operator.ge, "==": operator.eq, "<": operator.lt, ">": operator.gt}
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>[^\W\d]\w*)|\*\*|//|[<>=!]=|\S"
)

_CAUSES: dict[type, str] = {ZeroDivisionError: "divides by zero", OverflowError: "is not finite"}


class Apply(NamedTuple):
    function: Callable[..., Any]
    arguments: int
    on_curves: Callable[..., Any]
    """The same where some arguments are arrays. It gives NaN where `function` would raise."""
    name: str = ""


Step = float | str | Apply
"""Push a number, push a name's value, or apply a function to the top of the stack."""


def _operator(function: Callable[..., Any], arguments: int = 2) -> Apply:
    return Apply(function, arguments, function)


def _truth(relation: Callable[..., Any]) -> Apply:
    return Apply(relation, 2, lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, relation(a, b))[()])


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
                    function, count, _, _ = step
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
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for step in self.steps:
                if isinstance(step, Apply):
                    stack[-step.arguments :] = [self._apply(step, stack[-step.arguments :])]
                elif isinstance(step, str) and (curve := as_curve(values.get(step))) is not None:
                    stack.append(curve)
                else:
                    stack.append(np.float64(_look_up(step, values) if isinstance(step, str) else step))
        if np.ndim(found := stack[0]):
            return np.asarray(found, float)
        if not math.isfinite(found):
            raise self._fault("is not finite", values)
        return float(found)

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
                given = stack[-step.arguments :]
                reduces = step.name in READERS or (step.name in ("min", "max") and step.arguments == 1)
                stack[-step.arguments :] = [given[0] if step.name == "interp" else any(given) and not reduces]
            else:
                stack.append(step in curves)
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
            if isinstance(step, tuple):
                function, count, _, _ = step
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
            else isinstance(values.get(str(step)), list | np.ndarray)
            for step in self.steps
        )

    @property
    def is_sum_of_products(self) -> bool:
        return all(step[0] in (*_ADDITIVE, operator.mul) for step in self.steps if isinstance(step, tuple))


def _look_up(name: str, values: Mapping[str, Any]) -> float:
    value = values.get(name, CONSTANTS.get(name))
    if name not in values and value is None:
        raise ExpressionError(f"there is no output {name!r}; {suggest(name, values)}")
    if value is None:
        raise ExpressionError(f"{name} has no value: it is NaN, infinite or missing")
    if not isinstance(value, int | float) or not math.isfinite(value):
        if as_curve(value) is not None:
            raise _NeedsArrays
        raise ExpressionError(f"{name} is {value!r:.60}, not a finite number")
    return float(value)


@dataclass(frozen=True)
class Comparison:
    left: Expression
    relation: str
    right: Expression

    @property
    def text(self) -> str:
        return f"{self.left.text} {self.relation} {self.right.text}"


class _Parser:
    """Recursive descent with Python's precedence; `^` is a power too."""

    def __init__(self, text: str) -> None:
        if len(text) > MAX_LENGTH:
            raise ExpressionError(f"longer than {MAX_LENGTH:,} characters; split it into several outputs")
        self.text = text
        self.tokens = list(_TOKEN.finditer(text))
        self.position = 0
        self.depth = 0
        self.steps: list[Step] = []

    def peek(self) -> str:
        return self.tokens[self.position][0] if self.position < len(self.tokens) else ""

    def take(self) -> str:
        token = self.peek()
        self.position += 1
        return token

    def offset(self) -> int:
        return self.tokens[self.position].start() if self.peek() else len(self.text)

    def unexpected(self, wanted: str) -> ExpressionError:
        found = f"{self.peek()[:40]!r} at column {self.offset() + 1}" if self.peek() else "the end"
        return ExpressionError(f"{self.text[:200]!r}: found {found}; expected {wanted}")

    def expression(self) -> Expression:
        begin, self.steps = self.offset(), []
        self.sum()
        return Expression(self.text[begin : self.offset()].strip(), tuple(self.steps))

    def sum(self) -> None:
        self.chain(_SUMS, lambda: self.chain(_PRODUCTS, self.factor))

    def chain(self, operators: Mapping[str, Callable[..., Any]], operand: Callable[[], None]) -> None:
        operand()
        while self.peek() in operators:
            function = operators[self.take()]
            operand()
            self.steps.append(_operator(function))

    def factor(self) -> None:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise ExpressionError(f"nested more than {MAX_NESTING} deep; split it into several outputs")
        if self.peek() in _SUMS:
            sign = operator.neg if self.take() == "-" else operator.pos
            self.factor()
            self.steps.append(_operator(sign, 1))
        else:
            self.atom()
            if self.peek() in ("**", "^"):
                self.take()
                self.factor()
                self.steps.append(Apply(math.pow, 2, np.power))
        self.depth -= 1

    def atom(self) -> None:
        kind = self.tokens[self.position].lastgroup if self.peek() else None
        if kind == "number" and math.isfinite(float(self.peek())):
            self.steps.append(float(self.take()))
        elif kind == "name":
            name = self.take()
            if self.peek() == "(":
                self.call(name)
            else:
                self.steps.append(name)
        elif self.peek() == "(":
            self.take()
            self.inner()
            self.close()
        else:
            raise self.unexpected("a finite number, a name or (")

    def inner(self) -> None:
        """Within brackets, a comparison is a number too: 1 where it holds, and 0 where it does not."""
        self.sum()
        if self.peek() in _RELATIONS:
            relation = _RELATIONS[self.take()]
            self.sum()
            self.steps.append(_truth(relation))
            if self.peek() in _RELATIONS:
                raise self.unexpected("one comparison in each bracket, as in (1 < x) * (x < 2)")

    def call(self, name: str) -> None:
        known = FUNCTIONS | CURVE_FUNCTIONS
        if name not in known:
            raise ExpressionError(f"unknown function {name[:40]!r}; {suggest(name, known)}")
        function, wanted = known[name]
        given = 0
        while self.peek() == ("," if given else "("):
            self.take()
            self.inner()
            given += 1
        self.close()
        if wanted not in (None, given):
            raise ExpressionError(f"{name}() was given {given} arguments; give it {wanted}")
        self.steps.append(
            Apply(function, given, function if name in CURVE_FUNCTIONS else for_curves(name), name)
        )

    def close(self) -> None:
        if self.peek() != ")":
            raise self.unexpected(")")
        self.take()


@lru_cache(maxsize=4096)
def parse(text: str) -> Expression:
    parser = _Parser(text)
    expression = parser.expression()
    if parser.peek():
        raise parser.unexpected("an operator such as + or *")
    return expression


def parse_comparisons(text: str) -> list[Comparison]:
    """Read `a <= b`, or a chain such as `1 <= a <= 2` as one comparison per link."""
    parser = _Parser(text)
    sides, relations = [parser.expression()], []
    while parser.peek() in _RELATIONS:
        relations.append(parser.take())
        sides.append(parser.expression())
    if parser.peek() or not relations:
        raise parser.unexpected("a comparison: <=, >= or ==")
    links = zip(relations, pairwise(sides), strict=True)
    return [Comparison(left, relation, right) for relation, (left, right) in links]
