"""Phrases shared by messages and screens."""

import difflib
import re
from collections.abc import Iterable, Mapping

QUEUED = "queued"
_ESCAPE_SEQUENCE = re.compile(r"\x1b(?:\[[0-?]*[ -/]*[@-~]|\][^\x07\x1b\n]*(?:\x07|\x1b\\))")
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_EXCLUSIONS = {
    "outside": "outside the parameters' ranges",
    "unscored": "without an output or condition that is now needed",
    "ignored": "ignored (from another version of the model)",
}


def suggest(word: str, known: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest known one, or else a list of them."""
    names = list(known)
    by_lower_case = {name.lower(): name for name in names}
    if near := difflib.get_close_matches(word[:100].lower(), by_lower_case, n=1):
        return f"did you mean {by_lower_case[near[0]]!r}?"
    if not names:
        return "remove it"
    return "use one of " + ", ".join(names[:30]) + (", …" if len(names) > 30 else "")


def literal(text: str) -> str:
    """Foreign text made safe for a terminal: no escape sequence or control code but tab and newline."""
    return _CONTROL.sub("\ufffd", _ESCAPE_SEQUENCE.sub("", text.replace("\r\n", "\n")))


def count(number: int, noun: str) -> str:
    """`1 run`, `1,200 runs`."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def not_counted(statuses: Mapping[str, int]) -> list[str]:
    """For each reason why results do not count, how many it holds for."""
    return [
        f"{statuses[status]:,} {reason}" for status, reason in _EXCLUSIONS.items() if statuses.get(status)
    ]


def duration(seconds: float) -> str:
    """A length of time in at most two units, as a campaign file would spell it: `4.2s`, `1h30m`."""
    if seconds < 59.5:
        return f"{seconds:.2g}s" if seconds >= 0.001 or seconds == 0 else "<1ms"
    whole = round(seconds)
    for size, unit, part, subunit in ((86400, "d", 3600, "h"), (3600, "h", 60, "m")):
        if whole >= size:
            return f"{whole // size}{unit}{whole % size // part:02}{subunit}"
    return f"{whole // 60}m{whole % 60:02}s"


def is_queued(host: str | None) -> bool:
    """Whether this `host` of a running simulation is that of a job which waits in a batch queue."""
    return (host or "").partition(",")[0] == QUEUED
