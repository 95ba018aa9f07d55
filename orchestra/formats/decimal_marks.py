"""Numbers as spreadsheets write them. A file's own numbers show its decimal mark; nothing is guessed."""

import math
import re
from collections.abc import Iterable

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
_NOT_FINITE = re.compile(r"[-+]?(?:nan|inf|infinity|∞)|n/?a|#[a-z/0]+[!?]?|fail(?:ed)?|error", re.IGNORECASE)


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
        mark: float(text.replace(other, "").replace(mark, ".").lower().replace("d", "e"))
        for mark, other in (".,", ",.")
        if _WITH_MARK[mark].fullmatch(text)
    }


def marks_in(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some of these cells can only be read with."""
    return {next(iter(found)) for cell in cells if len(found := readings(_tidied(cell))) == 1}


def number(text: str, mark: str | None, usual: str | None) -> float:
    """`mark` is the decimal mark that the file has shown, and `usual` the one that its kind of file has.

    NaN stands for a text that says there is no finite value. Raises ValueError with cause and remedy.
    """
    tidy = _tidied(text)
    if _NOT_FINITE.fullmatch(tidy):
        return math.nan
    found = readings(tidy)
    if not found:
        raise ValueError(f"{text!r:.60} is not a number; write it in digits, without a unit or a % sign")
    if len(set(found.values())) == 1:
        return next(iter(found.values()))
    if mark or (usual and usual in tidy):
        return found[mark or usual or "."]
    small, large = sorted(found.values(), key=abs)
    raise ValueError(f"{text!r} may mean {small:g} or {large:.15g}; write {tidy}0 or {large:.15g}")
