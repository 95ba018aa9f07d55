"""What a match captured, and whether that is the whole of a number."""

import re

import regex

from orchestra.evaluators.outputs.picks import Found
from orchestra.formats.errors import FormatError
from orchestra.formats.numbers import is_number, may_scale, parse_number

_EXPONENT = r"(?:[EeDdQq][-+]?[0-9]+|[-+][0-9]{3})?(?![0-9.])"
_CONTINUATION = re.compile(rf"(?:\.[0-9]+)?{_EXPONENT}")
_MORE_DIGITS = re.compile(rf"[0-9]+(?:\.[0-9]+)?{_EXPONENT}")
_LEAD_IN = re.compile(r"(?:(?<![\w.-])[-−]\.?|[0-9.][EeDd][-+]?|[0-9]+\.?|(?<![\w.])\.)\Z")
_BY_WIDTH = re.compile(r"\{[0-9]|(?<!\\)\.\.|\\d\\d(?![+*])")
_LETTERS = re.compile(r"\.?([^\W\d_]+)|\.#\w+")
_WITH_COMMA = re.compile(
    r"[-+]?(?:[0-9.]+,[0-9]+(?:[Ee][-+]?[0-9]+)?|[1-9][0-9]{0,2}(?:,[0-9]{3})+\.?[0-9]*)"
)
_UNIT_APART = re.compile(r"[ \u00a0\u202f]+([^\W\d_]+)(?![^\W\d]| *[=:])")
_WITH_UNIT_APART = re.compile(r"(\S+)\s+([^\W\d_]+)")
_NO_LONE_PREFIX = re.compile(r"[/^0-9]| +[-+]?\.?[0-9]")
"""After one letter, this shows a unit, as in `m/s`, or the name of the next value."""
_CONTEXT = 1000


def group_of(match: regex.Match[str]) -> int:
    """The first group that took part in the match, or else all of it."""
    group = 1 if match.re.groups else 0
    while match[group] is None and group < match.re.groups:
        group += 1
    return group


def captured(match: regex.Match[str], text: str, suffixes: str | None, seconds: float) -> Found:
    """The capture, with its suffix if suffixes are read. `seconds` limits each further use of the pattern."""
    group = group_of(match)
    if not (raw := match[group]) or not (capture := raw.strip()):
        return ""
    start = match.start(group) + raw.index(capture)
    end = start + len(capture)
    unit = _prefixed_unit(text, end) if suffixes and is_number(capture) else None
    if suffixes and (both := _WITH_UNIT_APART.fullmatch(capture)) and _scale(both[2]) is not None:
        return both[1] + both[2]
    if not unit and text[end : end + 1] in " \n" and text[start - 1 : start] in " \n=":
        return capture
    if not is_number(capture) and not (suffixes and capture[0] in "0123456789+-."):
        return capture

    def overlooked(position: int) -> bool:
        """Whether the pattern matches the same with another letter here, and so does not spell it out."""
        begin = max(match.start() - _CONTEXT, 0)
        other = "Q" if text[position].isupper() else "q"
        changed = text[begin:position] + other + text[position + 1 : match.end() + _CONTEXT]
        again = match.re.match(changed, match.start() - begin, timeout=seconds)
        same = again is not None and again.end() + begin == match.end()
        return same and again is not None and again[group] == raw

    by_width = _BY_WIDTH.search(match.re.pattern) is not None
    rest = _CONTINUATION.match(text, end) or (None if by_width else _MORE_DIGITS.match(text, end))
    whole = capture + rest[0] if rest and is_number(capture + rest[0]) else capture
    lead = _LEAD_IN.search(text, max(start - 20, 0), start)
    if lead and (capture[0] in "0123456789." or lead[0][-1] in "EeDd"):
        unasked = not by_width and overlooked(start - 1)
        if unasked or (start == match.start() and not lead[0].isdigit()):
            whole = lead[0] + whole
    if whole == capture and "," in (text[end : end + 1], text[start - 1 : start]):
        word = _word_around(text, start, end)
        comma = end if text[end : end + 1] == "," else start - 1
        two_decimals = re.search(r"\.(?![0-9]{3}[.,]).*,", word)  # As in the list `1.5,2`.
        if _WITH_COMMA.fullmatch(word) and not two_decimals and overlooked(comma):
            whole = word
    if whole != capture:
        return FormatError(f"the regex captured only {capture[:80]!r} of {whole[:80]!r}; capture with (\\S+)")
    if unit and overlooked(unit.start(1)):
        cause = f"the regex captured only {capture[:80]!r} of {capture + unit[0]!r:.80}"
        remedy = "if that unit scales it, capture both with (\\S+ \\S+); if not, put the unit into the regex"
        return FormatError(f"{cause}; {remedy}")
    if not (letters := _LETTERS.match(text, end)):
        return capture
    if letters[1] is None or not is_number(capture):  # `1.#INF`, or the `1M` of `1Meg`.
        return capture + letters[0]
    if letters[0][0] == "." and "." in capture:
        return capture
    if (suffixes or may_scale(letters[1])) and overlooked(letters.start(1)):
        if suffixes:
            return capture + letters[0]
        remedy = 'set suffixes = "spice" or "si" if that scales it, or put the unit into the regex'
        return FormatError(
            f"the regex captured only {capture[:80]!r} of {capture + letters[0]!r:.80}; {remedy}"
        )
    return capture


def _scale(letters: str) -> float | None:
    """None unless the letters are a prefix, a unit or both. Under SPICE's rules, any word would be."""
    try:
        return parse_number("1" + re.sub(r"^(?:(?i:meg)|K(?=.))", "k", letters), "si")
    except FormatError:
        return None


def _prefixed_unit(text: str, end: int) -> re.Match[str] | None:
    """The `mA` of `3 mA`."""
    unit = _UNIT_APART.match(text, end)
    if not unit or unit[1] in ("a", "as") or _scale(unit[1]) in (None, 1):
        return None
    return None if len(unit[1]) == 1 and _NO_LONE_PREFIX.match(text, unit.end()) else unit


def _word_around(text: str, start: int, end: int) -> str:
    before, after = text[max(start - 40, 0) : start], text[end : end + 40]
    before = before[len(before.rstrip("0123456789.,+-")) :]
    after = after[: len(after) - len(after.lstrip("0123456789.,+-eE"))]
    return (before + text[start:end] + after).strip(",")
