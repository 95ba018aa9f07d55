"""Finding a user's Python function, and describing what it raises.

Worker processes import this module: it needs only the standard library.
"""

import contextlib
import importlib
import importlib.util
import inspect
import os
import sys
import time
import traceback
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from orchestra.wording import suggest

EXCERPT = 4000
"""How many characters of a traceback or of stderr go with a failure."""

_BEGAN = time.time_ns()
_STAMPS: dict[str, int] = {}
"""When each of the user's modules had last been modified, as it was loaded."""


class Unusable(Exception):
    """The function cannot be loaded, or cannot take the parameters."""


def source_file(reference: str, directory: Path) -> Path | None:
    """The file of "model.py:f"; None for "package.module:f"."""
    source = reference.rpartition(":")[0]
    return directory / source.replace("\\", "/") if source.endswith(".py") else None


def load(reference: str, directory: Path) -> Callable[..., Any]:
    source, _, name = reference.rpartition(":")
    file = source_file(reference, directory)
    if (folder := str(file.parent if file else directory)) not in sys.path:
        sys.path.insert(0, folder)
    _forget_edited(folder)
    try:
        found: Any = _import_file(file) if file else importlib.import_module(source)
    except (Exception, SystemExit) as error:
        remedy = "install it, or check the name" if isinstance(error, ImportError) else "correct it"
        raise Unusable(f"importing {source} failed: {describe(error)}; {remedy}") from None
    _STAMPS.update({path: _stamp(path) for path in _modules_in(folder).values()})
    for part in name.split("."):
        if not hasattr(found, part):
            known = [key for key, value in vars(found).items() if callable(value) and key[0] != "_"]
            raise Unusable(f"{source} has no {part!r}; {suggest(part, known) if known else 'define it'}")
        found = getattr(found, part)
    if not callable(found):
        raise Unusable(f"{name} is {found!r:.60}, not a function; name a function")
    return found  # type: ignore[no-any-return]


def _modules_in(folder: str) -> dict[str, str]:
    """The user's own modules that are loaded, with their files."""
    files = {
        name: getattr(module, "__dict__", {}).get("__file__") for name, module in list(sys.modules.items())
    }
    return {
        name: file
        for name, file in files.items()
        if isinstance(file, str)
        and file.startswith(os.path.join(folder, name.partition(".")[0]))
        and name.partition(".")[0] not in ("__main__", "orchestra")
    }


def _stamp(path: str) -> int:
    try:
        return os.stat(path).st_mtime_ns
    except OSError:
        return 0


def _forget_edited(folder: str) -> None:
    """In a long-lived process, such as a notebook, Python would go on with a module's old content."""
    modules = _modules_in(folder)
    stamps = {path: _stamp(path) for path in modules.values()}
    if any(stamp != _STAMPS[path] if path in _STAMPS else stamp > _BEGAN for path, stamp in stamps.items()):
        for name, path in modules.items():
            del sys.modules[name]
            with contextlib.suppress(OSError, ValueError, NotImplementedError):
                os.unlink(importlib.util.cache_from_source(path))  # It is dated only to the second.


def _import_file(file: Path) -> Any:
    """Under its own name, so that its classes can be pickled, unless another module has that name."""
    taken = file.stem in sys.stdlib_module_names or file.stem in sys.modules
    name = f"_orchestra_{file.stem}" if taken else file.stem
    spec = importlib.util.spec_from_file_location(name, file)
    assert spec is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    exec(compile(read_source(file), file, "exec", dont_inherit=True), vars(module))
    return module


def read_source(file: Path) -> bytes | str:
    """Python reads UTF-8 and declared encodings itself, but not UTF-16 or an undeclared code page."""
    from orchestra.formats.decoding import decode

    content = file.read_bytes()
    return content if b"coding" in b"".join(content.splitlines()[:2]) else decode(content)


def check_signature(function: Callable[..., Any], names: Collection[str]) -> None:
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):
        return  # Some compiled functions do not tell.
    check_keywords(getattr(function, "__name__", "function"), signature, names)


def check_keywords(name: str, signature: inspect.Signature, names: Collection[str]) -> None:
    try:
        signature.bind(**dict.fromkeys(names))
    except TypeError as error:
        shown = f"{name}({', '.join(signature.parameters)})"
        remedy = f"it is called with the parameters as keywords, so let it take {', '.join(names):.300}"
        raise Unusable(f"{shown:.300}: {error}; {remedy}") from None


def is_async(function: Callable[..., Any]) -> bool:
    return inspect.iscoroutinefunction(function) or inspect.iscoroutinefunction(type(function).__call__)


def describe(error: BaseException) -> str:
    """One line: the exception, and where in the user's code it was raised."""
    text = " ".join(traceback.format_exception_only(error)[-1].split())[:500]
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if not _ours(frame.filename)]
    if isinstance(error, SyntaxError) and error.filename:
        return f"{text} ({Path(error.filename).name}, line {error.lineno})"
    return f"{text} ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else text


def trace(error: BaseException) -> str:
    frame = error.__traceback__
    while frame and _ours(frame.tb_frame.f_code.co_filename):
        frame = frame.tb_next
    return "".join(traceback.format_exception(type(error), error, frame))[-EXCERPT:]


def _ours(filename: str) -> bool:
    return filename.startswith(("<frozen", str(Path(__file__).parents[1])))
