"""Reading the text of an expression or a comparison."""

import math
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from orchestra.campaign.curves import CURVE_FUNCTIONS, for_curves
from orchestra.campaign.expressions import Apply, Expression, ExpressionError, Step
from orchestra.wording import suggest

MAX_LENGTH = 10_000
MAX_NESTING = 100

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
_RELATIONS = {"<=": operator.le, ">=": operator.ge, "==": operator.eq, "<": operator.lt, ">": operator.gt}
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>[^\W\d]\w*(?:\.[^\W\d]\w*)?)"
    r"|\*\*|//|[<>=!]=|\S"
)


def _operator(function: Callable[..., Any], arguments: int = 2) -> Apply:
    return Apply(function, arguments, function)


def _truth(relation: Callable[..., Any]) -> Apply:
    return Apply(relation, 2, lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, relation(a, b))[()])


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
