"""Arithmetic over parameters and outputs. Parsed here and run on a small stack: never Python's `eval`."""

import math
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Any

from orchestra.wording import suggest

MAX_LENGTH = 10_000
MAX_NESTING = 100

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
_RELATIONS = ("<=", ">=", "==", "<", ">")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>[^\W\d]\w*)|\*\*|//|[<>=!]=|\S"
)

_CAUSES: dict[type, str] = {ZeroDivisionError: "divides by zero", OverflowError: "is not finite"}

Step = float | str | tuple[Callable[..., Any], int]
"""Push a number, push a name's value, or apply a function to the top of the stack."""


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
        stack: list[float] = []
        try:
            for step in self.steps:
                if isinstance(step, str):
                    number = _look_up(step, values)
                elif isinstance(step, float):
                    number = step
                else:
                    function, count = step
                    number = float(function(*stack[-count:]))
                    del stack[-count:]
                if not math.isfinite(number):
                    raise OverflowError
                stack.append(number)
        except ExpressionError:
            raise
        except (ArithmeticError, ValueError) as error:
            shown = ", ".join(f"{name} = {values[name]}" for name in self.names[:8] if name in values)
            cause = _CAUSES.get(type(error), "is undefined") + (f" at {shown}" if shown else "")
            raise ExpressionError(f"{self.text!r} {cause}") from None
        return stack[0]

    def largest_term(self, values: Mapping[str, Any]) -> float:
        """The size that its rounding errors are relative to: 0.3 for `0.1 + 0.2 - 0.3`."""
        if len(self.steps) == 1:
            return abs(self.evaluate(values))
        self.evaluate(values)  # It raises what the steps below would.
        stack: list[tuple[float, float]] = []
        for step in self.steps:
            if isinstance(step, tuple):
                function, count = step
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
            self.steps.append((function, 2))

    def factor(self) -> None:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise ExpressionError(f"nested more than {MAX_NESTING} deep; split it into several outputs")
        if self.peek() in _SUMS:
            sign = operator.neg if self.take() == "-" else operator.pos
            self.factor()
            self.steps.append((sign, 1))
        else:
            self.atom()
            if self.peek() in ("**", "^"):
                self.take()
                self.factor()
                self.steps.append((math.pow, 2))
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
            self.sum()
            self.close()
        else:
            raise self.unexpected("a finite number, a name or (")

    def call(self, name: str) -> None:
        if name not in FUNCTIONS:
            raise ExpressionError(f"unknown function {name[:40]!r}; {suggest(name, FUNCTIONS)}")
        function, wanted = FUNCTIONS[name]
        given = 0
        while self.peek() == ("," if given else "("):
            self.take()
            self.sum()
            given += 1
        self.close()
        if wanted not in (None, given):
            raise ExpressionError(f"{name}() was given {given} arguments; give it {wanted}")
        self.steps.append((function, given))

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
