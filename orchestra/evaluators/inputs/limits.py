"""Limits on rendering. Checks are put only where a template can grow, so plain placeholders have none."""

import math
import re
from collections.abc import Collection, Iterable, Mapping, Sized
from itertools import islice
from typing import Any

from jinja2 import Template, nodes, pass_context
from jinja2.visitor import NodeTransformer

MAX_TURNS = 10_000_000
MAX_CALLS = 200_000
MAX_TEXT = 1 << 28
MAX_VALUE = 1 << 24
_USED = "turns used"
"""No template can write this name."""
_PADDING = ("center", "indent", "ljust", "rjust", "zfill", "expandtabs", "batch", "slice")
_WIDTH = re.compile(r"(?:%|\{[^{}:]*:)[-+ #<>^=]*(?:[0-9]*\.)?([0-9]{8,})")


class TooLarge(Exception):
    def __init__(self, limit: str) -> None:
        super().__init__(f"rendering exceeds the limit of {limit}; let a step write this input")


def _fits(size: int) -> None:
    if size > MAX_VALUE:
        raise TooLarge(f"{MAX_VALUE:,} characters or items in one value")


@pass_context
def _loop(context: Any, items: Iterable[Any], inner: list[list[Any]], text: int) -> Any:
    """`inner` has the arguments of the ranges that each turn is certain to go through."""
    items = items if isinstance(items, Sized) else list(items)
    used, turns = context[_USED], len(items)
    used[0] += turns
    used[2] += turns * text
    ahead = math.prod(len(range(*ends)) for ends in inner if all(type(end) is int for end in ends))
    if max(used[0], turns * ahead) > MAX_TURNS:
        raise TooLarge(f"{MAX_TURNS:,} turns of loops")
    if used[2] > MAX_TEXT:
        raise TooLarge("256 MB of text")
    return items


@pass_context
def _call(context: Any, _: None) -> None:
    context[_USED][1] += 1
    if context[_USED][1] > MAX_CALLS:
        raise TooLarge(f"{MAX_CALLS:,} calls of macros")


@pass_context
def _value(_: Any, value: Any) -> Any:
    if isinstance(value, str | list | tuple):
        _fits(len(value))
    return value


@pass_context
def _times(_: Any, left: Any, right: Any) -> Any:
    if type(left) is float or type(right) is float:
        return left * right
    for items, times in ((left, right), (right, left)):
        if isinstance(items, str | list | tuple) and isinstance(times, int):
            _fits(len(items) * times)
    if type(product := left * right) is int:
        float(product)  # Overflows where an expression would.
    return product


@pass_context
def _width(_: Any, value: Any) -> Any:
    if isinstance(value, int):
        _fits(value)
    return value


@pass_context
def _format(_: Any, value: Any) -> Any:
    for digits in _WIDTH.findall(value) if isinstance(value, str) else ():
        _fits(int(digits))
    return value


FILTERS = {check.__name__: check for check in (_loop, _call, _value, _times, _width, _format)}


def _checked(check: str, node: nodes.Expr, *arguments: nodes.Expr) -> nodes.Filter:
    return nodes.Filter(node, check, list(arguments), [], None, None, lineno=node.lineno)


class Limiter(NodeTransformer):
    """`assigned` are the names that the template sets, and `reals` the parameters that are floats."""

    def __init__(self, assigned: Collection[str], reals: Collection[str]) -> None:
        self._assigned, self._reals = assigned, reals

    def _is_real(self, node: nodes.Node) -> bool:
        if isinstance(node, nodes.Name):
            return node.name in self._reals and node.name not in self._assigned
        if isinstance(node, nodes.Add | nodes.Sub | nodes.Mul):
            return self._is_real(node.left) or self._is_real(node.right)
        return isinstance(node, nodes.Div) or (isinstance(node, nodes.Const) and type(node.value) is float)

    def _inner_ranges(self, loop: nodes.For) -> list[nodes.List]:
        for child in () if loop.test else loop.body:
            if isinstance(child, nodes.For) and isinstance(call := child.iter, nodes.Call):
                plain = all(isinstance(end, nodes.Const | nodes.Name) for end in call.args)
                same = not any(name.name in self._assigned for name in call.find_all(nodes.Name))
                if call.node == nodes.Name("range", "load") and call.args and plain and same:
                    return [nodes.List(list(call.args)), *self._inner_ranges(child)]
        return []

    def visit(self, node: nodes.Node, *_: Any, **__: Any) -> Any:
        inner = self._inner_ranges(node) if isinstance(node, nodes.For) else []
        real = self._is_real(node)
        self.generic_visit(node)
        if isinstance(node, nodes.For):
            parts = (part for child in node.body if isinstance(child, nodes.Output) for part in child.nodes)
            text = sum(len(part.data) for part in parts if isinstance(part, nodes.TemplateData))
            items: Any = node.iter
            node.iter = _checked("_loop", items, nodes.List(inner), nodes.Const(0 if node.test else text))
        if isinstance(node, nodes.Macro) or (isinstance(node, nodes.For) and node.recursive):
            node.body.insert(0, nodes.ExprStmt(_checked("_call", nodes.Const(None, lineno=node.lineno))))
        elif isinstance(node, nodes.Mul) and not real:
            return _checked("_times", node.left, node.right)
        elif isinstance(node, nodes.Concat | nodes.Add) and not real:
            return _checked("_value", node)
        elif isinstance(node, nodes.Mod):
            node.left = self._as_format(node.left)
        elif isinstance(node, nodes.Filter):
            return self._applied(node, node.name, node)
        elif isinstance(node, nodes.Call) and isinstance(node.node, nodes.Getattr):
            return self._applied(node, node.node.attr, node.node)
        return node

    def _as_format(self, node: nodes.Expr) -> nodes.Expr:
        harmless = isinstance(node, nodes.Const) and not _WIDTH.search(str(node.value))
        return node if harmless or self._is_real(node) else _checked("_format", node)

    def _applied(self, node: nodes.Filter | nodes.Call, name: str, owner: Any) -> nodes.Expr:
        """A filter or a method. `owner.node` is what it works on, and None in a `filter` block."""
        if name in _PADDING:
            node.args = [_checked("_width", argument) for argument in node.args]
            for keyword in node.kwargs:
                keyword.value = _checked("_width", keyword.value)
        elif name == "format" and owner.node is not None:
            owner.node = self._as_format(owner.node)
        return _checked("_value", node) if name in ("join", "replace") and owner.node is not None else node


def render_counting(template: Template, values: Mapping[str, Any]) -> str:
    """Render a template that has loops or macros."""
    pieces, size = template.generate({**values, _USED: [0, 0, 0]}), 0
    parts = []
    while batch := list(islice(pieces, 32)):
        parts.append("".join(batch))
        if (size := size + len(parts[-1])) > MAX_TEXT:
            raise TooLarge("256 MB of text")
    return "".join(parts)
