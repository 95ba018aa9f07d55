"""Numbers as spreadsheets write them. A file's own numbers show its decimal mark; nothing is guessed."""

import math
import re
from collections.abc import Callable, Iterable

from orchestra.formats.errors import FormatError
from orchestra.formats.numbers import NOT_FINITE, is_number, parse_number

_SPACES = "[ \u00a0\u2009\u202f'’]"
SPACED = re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:{_SPACES}\d{{3}})+(?:[.,]\d*)?", re.ASCII)
_PLAIN = {ord("−"): "-"} | {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # Full width.
_EXPONENT = r"(?:[eEdD][-+]?\d+)?"
_WITH_MARK = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+){_EXPONENT}"
        rf"|[1-9]\d{{0,2}}(?:[{other}]\d{{3}})+(?:[{mark}]\d*)?)",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_NOT_FINITE = re.compile(rf"[-+]?{NOT_FINITE}|n/?a|#[a-z/0]+[!?]?|fail(?:ed)?|error", re.IGNORECASE)


def _tidied(text: str) -> str:
    text = text.strip().removeprefix("'").translate(_PLAIN)
    if text.endswith("-") and text[0].isdigit():
        text = "-" + text[:-1]
    if text.startswith('="') and text.endswith('"'):
        text = text[2:-1]
    if text.startswith("(") and text.endswith(")"):  # An accountant's minus.
        text = "-" + text[1:-1]
    return re.sub(_SPACES, "", text) if SPACED.fullmatch(text) else text


def readings(text: str) -> dict[str, float]:
    """The text's value under each decimal mark that makes sense of it."""
    return {
        mark: _value(text.replace(other, "").replace(mark, "."))
        for mark, other in (".,", ",.")
        if _WITH_MARK[mark].fullmatch(text)
    }


def marks_in(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some of these cells can only be read with."""
    return {next(iter(found)) for cell in cells if len(found := readings(_tidied(cell))) == 1}


def number(text: str, shown: Callable[[], str | None] = lambda: None, usual: str | None = ".") -> float:
    """`shown` gives the decimal mark that the file has shown, and `usual` is that of its kind of file.

    NaN stands for a text that says there is no finite value.
    """
    if text[-4:-3] != "." and is_number(text):
        return _value(text)
    tidy = _tidied(text)
    if _NOT_FINITE.fullmatch(tidy):
        return math.nan
    found = readings(tidy)
    if not found and tidy.startswith("="):
        remedy = "open the file in a spreadsheet and save it"
        raise FormatError(f"{text!r:.60} is a formula whose value is not in the file; {remedy}")
    if not found:
        raise FormatError(f"{text!r:.60} is not a number; write it in digits, without a unit or a % sign")
    if len(set(found.values())) == 1:
        return next(iter(found.values()))
    if (mark := shown()) or (usual and usual in tidy):
        return found[mark or usual or "."]
    small, large = sorted(found.values(), key=abs)
    raise FormatError(f"{text!r} may mean {small:g} or {large:.15g}; write {tidy}0 or {large:.15g}")


def _value(text: str) -> float:
    try:
        return parse_number(text)
    except FormatError:  # It is too large.
        return math.inf
