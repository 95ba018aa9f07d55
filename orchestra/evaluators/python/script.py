"""A worker process stands in for the user's script, so that the function can start a process pool there.

A pool sends functions and classes by name, and a spawned process finds them by running the script again.
Worker processes import this module: it needs only the standard library.
"""

import functools
import io
import pickle
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, NamedTuple, Self

STAY_HERE = 'keep it in this process: isolation = "inline", or `minimize` without `workers` and `timeout`'


class Script(NamedTuple):
    definitions: dict[tuple[str, str], Any]
    """The functions and classes that were sent with their code, by module and name."""
    file: str | None
    module: str | None
    """Its name, if it was started with `python -m`."""
    arguments: list[str]
    start_method: str | None

    @classmethod
    def here(cls, definitions: dict[tuple[str, str], Any]) -> Self:
        main, processes = sys.modules["__main__"], sys.modules.get("multiprocessing")
        module = getattr(getattr(main, "__spec__", None), "name", None)
        method = processes.get_start_method(allow_none=True) if processes else None
        return cls(definitions, getattr(main, "__file__", None), module, sys.argv, method)

    def install(self) -> None:
        for (module, name), definition in self.definitions.items():
            parts = module.split(".")
            for package in (".".join(parts[: count + 1]) for count in range(len(parts))):
                sys.modules.setdefault(package, ModuleType(package))
            setattr(sys.modules[module], name, definition)
        main = sys.modules["__main__"]
        if self.file:
            main.__file__ = self.file
        if self.module:
            main.__spec__ = ModuleSpec(self.module, None)
        sys.argv[:] = self.arguments
        if self.start_method:
            import multiprocessing

            multiprocessing.set_start_method(self.start_method, force=True)


def unpickle(data: bytes) -> Any:
    reader = pickle.Unpickler(io.BytesIO(data))
    function = reader.load()
    reader.load().install()
    return function


def cached(function: Callable[..., Any], settings: dict[str, Any]) -> Any:
    return functools.lru_cache(**settings)(function)
