"""What a shell writes to stderr when one of its commands dies of a signal."""

import os
import re

from orchestra.evaluators.launchers.local.children import STDERR
from orchestra.formats.text import tail

_SEARCHED = 1 << 14
_SIGNALS = (
    "Killed",
    "Terminated",
    "Segmentation fault",
    "Abort",
    "Bus error",
    "Floating point exception",
    "Floating exception",
    "Illegal instruction",
    "CPU time limit exceeded",
    "File size limit exceeded",
)
_NAME = rf"(?:{'|'.join(_SIGNALS)})(?:ed| trap)?(?:: [0-9]+)?"
# dash writes the name alone. bash writes the process id before it, and the command after it.
_REPORT = re.compile(rf"{_NAME}(?: \(core dumped\))?$|(?:.*: line [0-9]+:| ) *[0-9]+ {_NAME}(?:\s|$)")


def killed_command(directory: str) -> str | None:
    """The last such line near the end of an evaluation's stderr."""
    path = f"{directory}/{STDERR}"
    try:
        text = tail(path, _SEARCHED) if os.stat(path).st_size else ""
    except OSError:
        return None
    if not text or not any(name in text for name in _SIGNALS):
        return None
    return next(
        (" ".join(line.split())[:200] for line in text.split("\n")[::-1] if _REPORT.match(line)), None
    )
