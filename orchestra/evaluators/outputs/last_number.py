"""The last number on stdout, for a campaign that has no `[outputs]`."""

import re
from collections.abc import Iterable

from orchestra.evaluators.outputs.picks import Pick
from orchestra.formats.numbers import FAILED, looks_numeric, says_no_value
from orchestra.formats.text import Window

_WORD = re.compile(r"""[^\s=:;()\[\]{}<>"'|]+""")
_ENDS_IN_FAILURE = re.compile(rf"(?<!\b0 )(?<!\bno )(?<!\bnot )\b({FAILED})\W*$", re.IGNORECASE)
_COUNTED = re.compile(r"\W*(?:step|iter|iteration|epoch)\W*\d+\b\D*$", re.IGNORECASE)
"""A line whose only number is a counter."""


def pick_last_number(windows: Iterable[Window]) -> Pick:
    """A later line that says `failed` or `None` in the number's place is taken instead, to be refused."""
    pick, label = Pick("last"), None
    for window in windows:
        end = window.end
        later: list[tuple[str, int]] = []
        while end > window.begin:
            start = max(window.text.rfind("\n", window.begin, end) + 1, window.begin)
            line = window.text[start:end]
            word = last_number(line)
            if _ENDS_IN_FAILURE.search(line[-80:]) or says_no_value(_last_word(line)):
                later.append((line, start))
            if word is not None:
                pick.add(word, window, start + line.rfind(word))
                label = _label(line, word)
                break
            end = start - 1
        for line, start in later:
            word = _last_word(line)
            if (
                _ENDS_IN_FAILURE.search(line[-80:])
                or _COUNTED.match(line)
                or _label(line, word) in ([], label)
            ):
                pick.add(word, window, start)
    return pick


def _last_word(line: str) -> str:
    return str(words[-1].rstrip(".,")) if (words := _WORD.findall(line[-200:])) else ""


def _label(line: str, word: str) -> list[str]:
    """The words before a value, without the counters among them."""
    return re.findall(r"[^\W\d]+", line[: line.rfind(word)])


def last_number(line: str) -> str | None:
    """The last word of a line that is, or was meant to be, a number."""
    for word in reversed(_WORD.findall(line)):
        parts = word.strip(",").split(",")
        # `1.5,2.5` and `a,2` are lists, but `1,500` is left whole, to be refused.
        if len(parts) > 1 and parts[-2].lstrip("-+").replace(".", "").isdigit():
            decimals = "." in parts[-2] and "." in parts[-1]
            parts = parts if decimals else [",".join(parts[-2:])]
        for part in reversed(parts):
            if looks_numeric(part):
                full_stop = part.endswith(".") and "." in part[:-1]
                return str(part[:-1] if full_stop or part.endswith("%") else part)
    return None
