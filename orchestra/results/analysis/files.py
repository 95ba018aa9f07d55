"""A simulation's own files."""

import os
from pathlib import Path

from orchestra.formats.decoding import decode
from orchestra.log.location import work_directory
from orchestra.log.reader import Evaluation

_TAIL_BYTES = 16_384


def directory_of(log: Path, evaluation: Evaluation) -> Path | None:
    """Where it runs or ran. A log from elsewhere cannot point outside its work directory."""
    name = evaluation.directory
    if not name or Path(name).is_absolute() or ".." in Path(name).parts:
        return None
    return work_directory(log) / name


def tail(path: Path) -> str | None:
    """The end of a file that is being written, as a terminal would show it; None if there is no file."""
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            start = file.seek(max(file.seek(0, os.SEEK_END) - _TAIL_BYTES, 0))
            content = file.read(_TAIL_BYTES)
    except OSError:
        return None
    # A progress display returns to the start of its line, and writes over it.
    lines = [line.rstrip(b"\r").rpartition(b"\r")[2] for line in content.split(b"\n")]
    return decode(b"\n".join(lines[1:] if start and any(lines[1:]) else lines)).rstrip("\n")
