"""The two versions of Orchestra, and timing a process of either."""

import contextlib
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from experiments.viewers import finish

RELEASE = "7cef61a"
ROOT = Path(__file__).resolve().parents[2]


class Cost(NamedTuple):
    seconds: float
    cpu: float
    megabytes: float = 0.0
    printed: str = ""


@contextlib.contextmanager
def using(code: Path) -> Iterator[None]:
    """Python processes that start meanwhile take Orchestra from this folder, and today's experiments."""
    before = dict(os.environ)
    os.environ.update(PYTHONPATH=os.pathsep.join(map(str, (code, code / "tui", ROOT))), PYTHONSAFEPATH="1")
    try:
        yield
    finally:
        os.environ.clear()
        os.environ.update(before)


def python(code: Path, *arguments: object, capture: bool = False) -> Cost:
    with using(code):
        began = time.perf_counter()
        output = subprocess.PIPE if capture else subprocess.DEVNULL
        command = [sys.executable, *map(str, arguments)]
        with subprocess.Popen(command, stdout=output, stderr=subprocess.STDOUT, text=True) as process:
            printed = process.stdout.read() if process.stdout else ""
            try:
                cpu, megabytes = finish(process)
            except SystemExit as failure:
                raise SystemExit(f"{failure}\n{printed}") from None
    return Cost(time.perf_counter() - began, cpu, megabytes, printed)


def unpack(folder: Path, commit: str) -> Path:
    """Returns the folder. Both sides are compiled, so that neither pays for that in a measure."""
    archive = subprocess.run(["git", "archive", commit, "orchestra", "tui"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        raise SystemExit(f"cannot unpack {commit}; use a clone with its history: {archive.stderr.decode()}")
    folder.mkdir()
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)
    for code in (folder, ROOT):
        python(code, "-m", "compileall", "-q", code / "orchestra", code / "tui")
        found = python(code, "-c", "import orchestra; print(orchestra.__file__)", capture=True).printed
        if not Path(found.strip()).is_relative_to(code):
            raise SystemExit(f"Python takes Orchestra from {found.strip()}, not from {code}")
    return folder
