"""Digests of plain data, and what stands for an object of a library."""

import contextlib
import enum
import functools
import hashlib
import io
import marshal
import random
import site
import sys
import sysconfig
import warnings
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

_CHUNK = 1 << 16
_FLAT = {float, int, bool, str, bytes, complex, type(None)}
_RESOURCES = frozenset(
    "asyncio comm concurrent contextvars distributed ipykernel IPython ipywidgets logging matplotlib mmap "  # noqa: SIM905
    "mpi4py multiprocessing os queue rich socket sqlite3 ssl subprocess tempfile thread threading tqdm "
    "weakref zmq".split()
)
"""Packages whose objects are connections, locks, processes or displays. Only their type counts."""


def digest(*texts: str) -> str:
    return hashlib.sha256(ascii(texts).encode()).hexdigest()[:16]


def bytes_digest(data: bytes | bytearray) -> str:
    return hashlib.sha256(data).hexdigest()


@functools.cache
def _library_folders() -> tuple[str, ...]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    return tuple(f"{each}/" for each in (*folders, site.getusersitepackages(), Path(__file__).parents[2]))


def is_users_file(file: str) -> bool:
    """Whether code comes from a script, a notebook or a project, and not from an installed package."""
    installed = "/site-packages/" in file or "/dist-packages/" in file or file.endswith((".so", ".pyd"))
    return not (installed or file.startswith(("<frozen", *_library_folders())))


def is_users_module(name: str) -> bool:
    if name == "__main__":
        return True
    if file := getattr(sys.modules.get(name), "__file__", None):
        return is_users_file(file)
    return name.partition(".")[0] not in sys.stdlib_module_names and not _in_library(name)


def _in_library(name: str) -> bool:
    """For a module without a file: a part of a compiled package, or a folder without `__init__.py`."""
    package = sys.modules.get(name.partition(".")[0])
    places = [getattr(package, "__file__", None), *getattr(package, "__path__", ())]
    return any(place and not is_users_file(place) for place in places)


def public_name(value: Any) -> str:
    """A library's name for a function or class, without private modules, which versions move about."""
    modules = str(getattr(value, "__module__", None) or "").split(".")
    name = getattr(value, "__qualname__", None) or getattr(value, "__name__", "")
    return ".".join([*(part for part in modules if not part.startswith("_")), name])


def flat_digest(items: Sequence[Any]) -> str | None:
    """The quick way for a long list of numbers or text, or of rows of them. None for any other list."""
    if len(items) < 100:
        return None
    kinds = set(map(type, items))
    if kinds == {dict}:
        kinds = set(map(type, chain(chain.from_iterable(items), *map(dict.values, items))))
    elif kinds <= {tuple, list}:
        kinds = set(map(type, chain.from_iterable(items)))
    if not kinds <= _FLAT:
        return None
    total = hashlib.sha256()
    for start in range(0, len(items), _CHUNK):
        # Version 2 does not record which items are the same object.
        total.update(marshal.dumps(list(items[start : start + _CHUNK]), 2))
    return total.hexdigest()


def is_instance(value: Any, module: str, *classes: str) -> bool:
    """Like `isinstance`, for a library that may not be imported."""
    found = (getattr(sys.modules.get(module), name, None) for name in classes)
    return issubclass(type(value), tuple(each for each in found if isinstance(each, type)))


def content_of(value: Any) -> Any:
    """Simpler values that are equal exactly when two objects of a library hold the same data."""
    if is_instance(value, "numpy", "ndarray", "generic"):
        return _array(value)
    if is_instance(value, "pandas", "DataFrame"):
        return [value.columns, value.index, *(_column(column) for _, column in value.items())]
    if is_instance(value, "pandas", "Series"):
        return [value.index, _column(value)]
    if is_instance(value, "pandas", "Index"):
        return [list(value.names), _column(value)]
    if is_instance(value, "scipy.sparse", "sparray", "spmatrix"):
        entries = value.tocoo(copy=True)
        entries.sum_duplicates()
        return [entries.shape, entries.row.astype("int64"), entries.col.astype("int64"), entries.data]
    if is_instance(value, "torch", "Tensor"):
        return value.detach().cpu().numpy()
    if isinstance(value, enum.Enum):
        return [value.name, value.value]
    if isinstance(value, io.IOBase):
        return _file(value)
    return None if _is_resource(value) else _pickled_state(value)


def _array(array: Any) -> Any:
    import numpy as np

    if isinstance(array, np.ma.MaskedArray):
        return [np.ma.getmaskarray(array), np.asarray(array.compressed())]
    unit = str(getattr(array, "unit", getattr(array, "units", "")))
    array = np.asarray(array)
    if array.dtype.names:
        return [(name, array[name]) for name in array.dtype.names]
    if array.dtype.kind in "OT":
        return [array.shape, array.ravel().tolist()]
    total = hashlib.sha256()
    flags: Any = ["external_loop", "buffered", "zerosize_ok"]
    chunks: Any = np.nditer(array, flags, order="C", buffersize=_CHUNK)
    for chunk in chunks:
        if array.dtype.char in "gG":  # A long double has padding, which may hold anything.
            rounded = chunk.astype(complex)
            total.update(rounded.tobytes() + (chunk - rounded).astype(complex).tobytes())
        else:
            total.update(chunk.tobytes())
    return f"{array.dtype.str} {array.shape} {unit} {total.hexdigest()}"


def _column(column: Any) -> Any:
    if is_instance(column.dtype, "numpy", "dtype"):
        return column.to_numpy()
    if getattr(column.dtype, "tz", None):
        return [str(column.dtype), column.array.tz_convert(None).to_numpy()]
    return column.to_numpy(dtype=object, na_value=None)


def _file(file: Any) -> Any:
    """A file that is read is known by its name. One that is written is where the function keeps notes."""
    name = getattr(file, "name", None)
    return name if getattr(file, "mode", None) in ("r", "rb") and isinstance(name, str) else None


def _is_resource(value: Any) -> bool:
    """Iterators and random generators are included, because using them changes them."""
    package = str(type(value).__module__).partition(".")[0].lstrip("_")
    generator = is_instance(value, "numpy.random", "Generator", "RandomState", "BitGenerator", "SeedSequence")
    return generator or package in _RESOURCES or isinstance(value, Iterator | random.Random)


def _pickled_state(value: Any) -> Any:
    """What pickling would store, or else the attributes, or else what the object prints."""
    if isinstance(value, memoryview):
        return value.tobytes()
    with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
        reduced = value.__reduce_ex__(4)
        if isinstance(reduced, str):
            return reduced
        return [list(part) if isinstance(part, Iterator) else part for part in reduced[1:5]]
    if isinstance(value, Mapping):
        return dict(value)
    if attributes := getattr(value, "__dict__", None):
        return dict(attributes)
    return None if "0x" in (text := repr(value)) else text
