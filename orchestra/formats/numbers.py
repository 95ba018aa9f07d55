"""Numbers as simulators print them. A piece of text is read whole or refused: never a part of it."""

import math
import re

from orchestra.formats.errors import FormatError

_NUMBER = re.compile(r"([-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+))(?:[EeDdQq]([-+]?[0-9]+))?")
# Fortran drops the letter from an exponent of three digits. With two decimals or fewer, `1.50-120` is as
# likely to be a number followed by a negative integer.
_LETTERLESS = re.compile(r"([-+]?[0-9]?\.(?:[0-9]{3,}|[0-9]+(?=\+)))([-+][1-9][0-9]{2})")
_NOT_FINITE = r"(?:[qs]?nanq?|inf(?:inity)?)"
_NUMERIC = re.compile(rf"[-+−]?(?:[.,]?\d|{_NOT_FINITE}+(?![a-z_])|\*\*)", re.IGNORECASE)
_CONTINUATION = re.compile(r"(?:\.[0-9]+)?(?:[EeDdQq][-+]?[0-9]+|[-+][0-9]{3})?(?![0-9.])")
_LEAD_IN = re.compile(r"(?:(?<![\w.-])-|[0-9.][EeDd][-+]?|[0-9]\.)\Z")
_WORD = re.compile(r"""[^\s=:;()\[\]{}<>"'|]+""")


def parse_number(text: str) -> float:
    """Raises FormatError, quoting the text, unless it is exactly one finite number."""
    text = text.strip().replace("−", "-")
    if parts := _NUMBER.fullmatch(text) or _LETTERLESS.fullmatch(text):
        if math.isfinite(number := float(f"{parts[1]}e{parts[2] or 0}")):
            return number
        cause = "is too large"
    elif "**" in text:
        cause = "is not a number: the value did not fit its field"
    elif re.fullmatch(f"[-+]?{_NOT_FINITE}", text, re.IGNORECASE):
        cause = "is not finite"
    elif re.fullmatch(r"[-+]?[0-9.]*,[0-9][-+0-9.,EeDd]*", text):
        cause = "is ambiguous: a comma may mark decimals, thousands or a list"
    else:
        cause = "is not exactly one number" if looks_numeric(text) else "is not a number"
    raise FormatError(f"{text[:80]!r} {cause}")


def looks_numeric(word: str) -> bool:
    """Whether a word stands where a number should. `NaN` and `****` do: they must be refused, not skipped."""
    return _NUMERIC.match(word) is not None


def surrounding_number(text: str, start: int, end: int, anchored: bool) -> str | None:
    """The longer number of which a capture is only a part, as `0.12` is of `0.12D+04`, if there is one.

    `anchored` says that the pattern itself accounts for what comes before the capture.
    """
    rest = _CONTINUATION.match(text, end)
    lead = None if anchored else _LEAD_IN.search(text, max(start - 3, 0), start)
    if not (lead or (rest and rest[0])):
        return None
    whole = text[start:end] + (rest[0] if rest else "")
    if lead and (whole[:1].isdigit() or whole[:1] == "." or lead[0][-1] in "EeDd"):
        return lead[0] + whole
    whole = whole.lstrip()
    return whole if rest and rest[0] and (_NUMBER.fullmatch(whole) or _LETTERLESS.fullmatch(whole)) else None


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
