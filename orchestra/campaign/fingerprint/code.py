"""A function's code: its digest, and the names that it uses.

The digest is that of the syntax tree, which is the same in every Python version. Where there is no source,
or the file no longer holds the code that runs, it is that of the bytecode.
"""

import ast
import contextlib
import dis
import functools
import linecache
import warnings
from collections.abc import Iterator
from importlib.machinery import PathFinder
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any, NamedTuple

from orchestra.campaign.fingerprint.uses import Definition, Use, nested_code, uses_in_bytecode, uses_in_source
from orchestra.campaign.fingerprint.values import digest, is_users_file

_GLOBAL = ("LOAD_GLOBAL", "STORE_GLOBAL", "LOAD_NAME")
_WITHOUT_MEANING = {"ctx", "kind", "type_comment", "annotation", "returns", "type_params", "type_ignores"}


class Code(NamedTuple):
    digest: str
    uses: dict[str, Use]
    globals: list[str]
    imports: list[str]
    """The modules that it imports when it is called."""


def read_code(function: FunctionType) -> Code:
    code = function.__code__
    instructions = [each for inner in nested_code(code) for each in dis.get_instructions(inner)]
    names = sorted({each.argval for each in instructions if each.opname in _GLOBAL})
    imports = sorted({each.argval for each in instructions if each.opname == "IMPORT_NAME"})
    with contextlib.suppress(SyntaxError, ValueError, RecursionError):
        if definition := _definition(code, function.__globals__):
            body = [ast.Return(definition.body)] if isinstance(definition, ast.Lambda) else definition.body
            text = digest(_signature(code), _tree(body))
            return Code(text, uses_in_source(definition), names, imports)
    return Code(_bytecode(code), uses_in_bytecode(code), names, imports)


def module_digest(name: str) -> str | None:
    """The digest of a module of the user's own, imported or not. None for any other."""
    spec = None
    for part in name.split("."):
        folders = None if spec is None else list(spec.submodule_search_locations or ())
        if not part or (spec := PathFinder.find_spec(part, folders)) is None:
            return None
    if spec and spec.origin and is_users_file(spec.origin):
        with contextlib.suppress(OSError, SyntaxError, ValueError), warnings.catch_warnings(action="ignore"):
            return digest(_tree(ast.parse(Path(spec.origin).read_bytes())))
    return None


def parameters_of(code: CodeType) -> tuple[str, ...]:
    """The positional parameters, then those that take only a keyword."""
    return code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]


def _signature(code: CodeType) -> str:
    return repr((parameters_of(code), code.co_argcount))


def _tree(node: Any) -> str:
    """Like `ast.dump`, without docstrings, annotations, and the empty fields that newer Pythons add."""
    if isinstance(node, list):
        kept = [each for each in node if not (type(each) is ast.Expr and type(each.value) is ast.Constant)]
        return f"[{','.join(map(_tree, kept))}]"
    if isinstance(node, ast.Constant):
        return repr(node.value)
    if not isinstance(node, ast.AST):
        return repr(node)
    fields = [(name, value) for name, value in ast.iter_fields(node) if value not in (None, [])]
    shown = [f"{name}={_tree(value)}" for name, value in fields if name not in _WITHOUT_MEANING]
    return f"{type(node).__name__}({','.join(shown)})"


def _bytecode(code: CodeType) -> str:
    """The same wherever the function stands: in any file, on any line, or alone in a notebook cell."""
    ignored = ("NOP", "EXTENDED_ARG", "PUSH_NULL")
    instructions = list(dis.get_instructions(code))
    position, count = {}, 0
    for each in instructions:
        position[each.offset] = count
        count += each.opname not in ignored
    steps = [
        (
            each.opname.replace("LOAD_METHOD", "LOAD_ATTR"),
            position[each.argval] if each.opcode in dis.hasjrel else _operand(code, each),
        )
        for each in instructions
        if each.opname not in ignored
    ]
    return digest(_signature(code), repr(steps))


def _operand(code: CodeType, instruction: dis.Instruction) -> str:
    value = code.co_consts[instruction.arg or 0] if instruction.opcode in dis.hasconst else instruction.argval
    if isinstance(value, CodeType):
        return _bytecode(value)
    return repr(sorted(map(repr, value)) if isinstance(value, frozenset) else value)


def _definition(code: CodeType, namespace: dict[str, Any]) -> Definition | None:
    """The definition in the source that compiles to this very code."""
    linecache.checkcache(code.co_filename)
    source = "".join(linecache.getlines(code.co_filename, namespace))
    if not source:
        return None
    definitions, compiled = _parsed(source)
    wanted = _bytecode(code)
    same_name = [each for each in compiled if each.co_name == code.co_name]
    for candidate in sorted(same_name, key=lambda each: abs(each.co_firstlineno - code.co_firstlineno)):
        if _bytecode(candidate) == wanted:
            return next(_definitions_of(candidate, definitions), None)
    return None


@functools.lru_cache(maxsize=16)
def _parsed(source: str) -> tuple[list[Definition], list[CodeType]]:
    """The definitions in a file, outer ones first, and the code that the file compiles to."""
    with warnings.catch_warnings(action="ignore"):
        tree = ast.parse(source)
        module = compile(tree, "<source>", "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT, dont_inherit=True)
    return [node for node in ast.walk(tree) if isinstance(node, Definition)], list(nested_code(module))


def _definitions_of(code: CodeType, definitions: list[Definition]) -> Iterator[Definition]:
    """Several lambdas may share a line: the right one is the innermost whose body holds all the code."""
    spans = [
        ((line, column), (last or line, end))
        for line, last, column, end in code.co_positions()
        if line is not None and column is not None and end
    ]
    for node in reversed(definitions):
        if not isinstance(node, ast.Lambda):
            first_line = min(each.lineno for each in (node, *node.decorator_list))
            if (node.name, first_line) == (code.co_name, code.co_firstlineno):
                yield node
        elif code.co_name == "<lambda>" and node.lineno == code.co_firstlineno and spans:
            body = node.body
            begin, end = (body.lineno, body.col_offset), (body.end_lineno or 0, body.end_col_offset or 0)
            if all(begin <= first and last <= end for first, last in spans):
                yield node
