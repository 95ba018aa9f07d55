"""What can be told about a function from its source, without running a line of the user's code."""

import ast
import symtable
import sys
import warnings
from collections.abc import Collection
from importlib.machinery import PathFinder
from importlib.util import find_spec
from inspect import Parameter, Signature
from pathlib import Path
from typing import Any

from orchestra.evaluators.python import calling
from orchestra.evaluators.python.calling import Unusable
from orchestra.wording import suggest


def inspect_source(reference: str, directory: Path, names: Collection[str]) -> bool:
    """Whether the function is an `async def`. Raises Unusable for a fault that is plain from the text."""
    source, _, name = reference.rpartition(":")
    file = calling.source_file(reference, directory) or module_file(source, directory)
    if file is None:
        return False
    try:
        text = calling.read_source(file)
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(text, str(file))
            scope = symtable.symtable(text, str(file), "exec")  # type: ignore[arg-type]
    except OSError as error:
        raise Unusable(f"cannot read {source!r} ({error.strerror}); paths start at {directory}") from None
    except (SyntaxError, ValueError, RecursionError) as error:
        raise Unusable(f"{source} is not valid Python: {calling.describe(error)}; correct it") from None
    functions = [node for node in tree.body if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef)]
    bound = {*scope.get_identifiers(), *(node.name for node in ast.walk(tree) if isinstance(node, ast.alias))}
    if (head := name.partition(".")[0]) not in bound and not bound & {"*", "__getattr__", "globals", "exec"}:
        known = [node.name for node in functions]
        raise Unusable(f"{source} has no {head!r}; {suggest(head, known) if known else 'define it'}")
    definition = next((node for node in reversed(functions) if node.name == name), None)
    rebound = any(
        isinstance(n, ast.Name) and n.id == name and type(n.ctx) is ast.Store for n in ast.walk(tree)
    )
    if definition and not definition.decorator_list and not rebound:
        calling.check_keywords(name, _signature(definition), names)
    return isinstance(definition, ast.AsyncFunctionDef)


def module_file(module: str, directory: Path) -> Path | None:
    """A module's source, found without importing its packages; None if only an import can tell."""
    top, *inner = module.split(".")
    spec = None
    if all(part.isidentifier() for part in (top, *inner)):
        try:
            spec = PathFinder.find_spec(top, [str(directory)]) or find_spec(top)
        except ValueError:
            return None  # It is loaded, but not from a file.
    if spec is None:
        remedy = f'install it for {sys.executable}, or name a file, as in "model.py:f"'
        raise Unusable(f"there is no module {module!r}; {remedy}")
    for part in inner:
        if (spec := PathFinder.find_spec(part, list(spec.submodule_search_locations or ()))) is None:
            return None
    return Path(spec.origin) if spec.origin and spec.origin.endswith(".py") else None


def _signature(definition: ast.FunctionDef | ast.AsyncFunctionDef) -> Signature:
    given = definition.args
    positional = [(a, Parameter.POSITIONAL_ONLY) for a in given.posonlyargs]
    ordered = [*positional, *((a, Parameter.POSITIONAL_OR_KEYWORD) for a in given.args)]
    required = len(ordered) - len(given.defaults)
    rows: list[tuple[ast.arg, Any, bool]] = [(a, kind, i >= required) for i, (a, kind) in enumerate(ordered)]
    rows += [(given.vararg, Parameter.VAR_POSITIONAL, False)] if given.vararg else []
    keywords = zip(given.kwonlyargs, given.kw_defaults, strict=True)
    rows += [(a, Parameter.KEYWORD_ONLY, default is not None) for a, default in keywords]
    rows += [(given.kwarg, Parameter.VAR_KEYWORD, False)] if given.kwarg else []
    parameters = [Parameter(a.arg, kind, default=... if has else Parameter.empty) for a, kind, has in rows]
    return Signature(parameters)
