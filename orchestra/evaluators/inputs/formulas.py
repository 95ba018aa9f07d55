"""Jinja2's grammar, changed so that a power and `where` mean what they mean in an expression."""

import re
from collections.abc import Iterator
from functools import cached_property
from typing import Any

from jinja2 import Environment, lexer, nodes
from jinja2.parser import Parser
from jinja2.sandbox import SandboxedEnvironment


class _CaretLexer(lexer.Lexer):
    """Reads `^` as `**`."""

    def __init__(self, environment: Environment) -> None:
        super().__init__(environment)
        operators = re.compile(rf"\^|{lexer.operator_re.pattern}")
        self.rules = {
            state: [r._replace(pattern=operators) if r.pattern is lexer.operator_re else r for r in rules]
            for state, rules in self.rules.items()
        }

    def tokeniter(self, *arguments: Any, **keywords: Any) -> Iterator[tuple[int, str, str]]:
        for line, kind, text in super().tokeniter(*arguments, **keywords):
            yield line, kind, "**" if (kind, text) == (lexer.TOKEN_OPERATOR, "^") else text


class FormulaEnvironment(SandboxedEnvironment):
    @cached_property
    def lexer(self) -> _CaretLexer:
        return _CaretLexer(self)


class FormulaParser(Parser):
    """`-x**2` is `-(x**2)`, and `a**b**c` is `a**(b**c)`."""

    def __init__(self, environment: Environment, source: str) -> None:
        super().__init__(environment, source)
        self._last_primary: nodes.Expr | None = None
        self._defines_where = re.search(r"\b(?:macro|set)\s+where\b", source) is not None

    def parse_call(self, node: nodes.Expr) -> Any:
        """`where` computes only the value that it chooses: the other may be undefined."""
        call = super().parse_call(node)
        if not isinstance(node, nodes.Name) or node.name != "where" or self._defines_where:
            return call
        if len(call.args) != 3 or call.kwargs or call.dyn_args or call.dyn_kwargs:
            self.fail("where takes 3 arguments, as in where(x > 0, a, b)", call.lineno)
        return nodes.CondExpr(*call.args, lineno=call.lineno)

    def parse_primary(self, *arguments: Any, **keywords: Any) -> nodes.Expr:
        self._last_primary = super().parse_primary(*arguments, **keywords)
        return self._last_primary

    def parse_pow(self) -> nodes.Expr:
        base = self.parse_unary()
        bracketed = self._last_primary  # A sign within it, as in `(-x)**2`, belongs to the base.
        return self._raised(base, bracketed, self.parse_pow()) if self.stream.skip_if("pow") else base

    def _raised(self, base: nodes.Expr, bracketed: nodes.Expr | None, exponent: nodes.Expr) -> nodes.Expr:
        if isinstance(base, nodes.Neg | nodes.Pos) and base is not bracketed:
            return type(base)(self._raised(base.node, bracketed, exponent), lineno=base.lineno)
        return nodes.Pow(base, exponent, lineno=base.lineno)
