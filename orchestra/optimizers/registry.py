"""The built-in methods. A module enrols its own with `@optimizer`; nothing else lists them."""

from __future__ import annotations

import importlib
import inspect
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict

from orchestra.optimizers.finite import until_all_known
from orchestra.optimizers.rules.guard import View
from orchestra.optimizers.sampling._sensitivity import Analysis
from orchestra.optimizers.search import Problem, Search


class Options(BaseModel):
    """The base of every method's options. `orchestra optimizers` prints each field's description."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


Body = Callable[[Search, Any], Coroutine[Any, Any, Any]]
Refusal = Callable[[Problem, Any], str | None]
Size = Callable[[Problem, Any], tuple[int, str]]
B = TypeVar("B", bound=Body)


@dataclass(frozen=True)
class Method:
    name: str
    summary: str
    body: Body
    """Takes the search and the options. If it returns text, that is shown as the reason why it ended."""
    options: type[Options]
    refuses: Refusal | None
    """Given the problem and the options, says why the method cannot be used and what to do, or None."""
    several_objectives: bool
    size: Size | None
    """For a sweep: how many evaluations it needs, and a phrase that says what they are."""
    analysis: Analysis | None
    view: View

    def refusal(self, problem: Problem, options: Options) -> str | None:
        if problem.objectives > 1 and not self.several_objectives:
            return (
                f'it has {problem.objectives} objectives, and this method takes one; use "auto" or "nsga-ii"'
            )
        return self.refuses(problem, options) if self.refuses else None


_METHODS: dict[str, Method] = {}


def optimizer(
    name: str,
    options: type[Options] = Options,
    *,
    refuses: Refusal | None = None,
    summary: str = "",
    several_objectives: bool = False,
    size: Size | None = None,
    analysis: Analysis | None = None,
    view: View = "ranks",
) -> Callable[[B], B]:
    """Enrol a method. Its summary defaults to the first line of its docstring."""

    def enrol(body: B) -> B:
        first_line = (inspect.getdoc(body) or "").partition("\n")[0]

        def watched(search: Search, options: Options) -> Coroutine[Any, Any, Any]:
            return until_all_known(lambda search: body(search, options), search)

        _METHODS[name] = Method(
            name, summary or first_line, watched, options, refuses, several_objectives, size, analysis, view
        )
        return body

    return enrol


def _import(pattern: str) -> None:
    for path in sorted(Path(__file__).parent.glob(f"*/{pattern}.py")):
        if not path.stem.startswith("_"):
            importlib.import_module(f"{__package__}.{path.parent.name}.{path.stem}")


def methods() -> dict[str, Method]:
    _import("*")
    return dict(sorted(_METHODS.items()))


def find(name: str) -> Method | None:
    """Look a method up. The module named after it is tried first, since importing them all is slow."""
    stem = name.partition(":")[0].replace("-", "_")
    if name not in _METHODS and stem.isidentifier():
        _import(stem)
    return _METHODS.get(name) or methods().get(name)
