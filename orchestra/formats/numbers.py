"""Numbers as simulators print them. A piece of text is read whole or refused: never a part of it."""

import math
import re
from decimal import Decimal

from orchestra.formats.errors import FormatError

_NUMBER = re.compile(r"([-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+))(?:[EeDdQq]([-+]?[0-9]+))?")
# Fortran drops the letter from an exponent of three digits. With two decimals or fewer, `1.50-120` is as
# likely to be a number followed by a negative integer.
_LETTERLESS = re.compile(r"([-+]?[0-9]?\.(?:[0-9]{3,}|[0-9]+(?=\+)))([-+][1-9][0-9]{2})")
NOT_FINITE = r"(?:[qs]?nanq?|inf(?:inity)?|∞)"
FAILED = r"(?:fail(?:ed|ure)?|diverged|unconverged|(?:not|no)[ _]converge(?:d|nce)|(?:over|under)flow)"
MISSING = r"(?:<?n/?a>?|null|none|nil|undefined|missing|invalid|\#(?:n/a|div/0!|value!|ref!|num!|name\?))"
"""Regular expressions, for any case, of what is printed in the place of a number."""
_NO_VALUE = re.compile(rf"{FAILED}|{MISSING}|error", re.IGNORECASE)
_GAP = re.compile(
    rf"|\*+|{MISSING}|[-+−]?(?:{NOT_FINITE}(?:\(\w*\))?|1\.\#(?:inf|ind|[qs]nan)0*(?:e\+0+)?)", re.IGNORECASE
)
_NUMERIC = re.compile(rf"[-+−]?(?:[.,]?\d|{NOT_FINITE}+(?![a-z_])|\*\*)", re.IGNORECASE)

_SMALL = {"f": -15, "p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3}
_SPICE = {"meg": 6, "k": 3, "g": 9, "t": 12, **_SMALL}
_SI = {"y": -24, "z": -21, "a": -18, **_SMALL, "k": 3, "M": 6, "G": 9, "T": 12, "P": 15}
_SI_UNIT = re.compile(r"[AVWFHSJNCTsmgΩΩ]|Hz|Pa|Nm|Wh|Ah|VA|eV|dB|mol|rad|[Oo]hms?")
_WITHOUT_PREFIX = re.compile(r"kg|Pa|Nm|psi|mins?|minutes?|mol|ft|nd|th|pts?|fps|mph|ppm|px")


def parse_number(text: str, suffixes: str | None = None) -> float:
    """Raises FormatError, quoting the text, unless it is exactly one finite number.

    `suffixes` is "spice" or "si", and admits `4.7k` and `4.7kOhm`.
    """
    text = text.strip().replace("−", "-")
    if parts := _NUMBER.fullmatch(text) or _LETTERLESS.fullmatch(text):
        number = float(f"{parts[1]}e{parts[2] or 0}")
    elif suffixes and (parts := _NUMBER.match(text)) and text[parts.end() :].isalpha():
        number = _scaled(parts, text, suffixes)
    else:
        raise FormatError(f"{text[:80]!r} {_fault(text)}")
    if not math.isfinite(number):
        raise FormatError(f"{text[:80]!r} is too large")
    return number


def _scaled(parts: re.Match[str], text: str, suffixes: str) -> float:
    """The scale goes into the exponent, so that `4.7n` is exactly `4.7e-9`."""
    digits, letters = Decimal(parts[1]), text[parts.end() :]
    lower, power = letters.lower(), None
    if len(parts[2] or "") > 9 or lower == "e" or re.search(NOT_FINITE, lower):
        raise FormatError(f"{text[:80]!r} is not exactly one number")
    if suffixes == "spice":
        if lower.startswith("mil"):
            digits, power = digits * 254, -7
        elif letters == "a":
            raise FormatError(f"{text[:80]!r} may mean atto or amperes: simulators differ")
        else:  # As in SPICE, any other letters are a unit.
            power = next((power for prefix, power in _SPICE.items() if lower.startswith(prefix)), 0)
    elif letters[0] in _SI and (len(letters) == 1 or _SI_UNIT.fullmatch(letters[1:])):
        power = _SI[letters[0]]
    elif _SI_UNIT.fullmatch(letters):
        power = 0
    if power is None:
        remedy = 'for K and Meg, set suffixes = "spice"'
        raise FormatError(
            f"{text[:80]!r} ends in {letters[:20]!r}, which is not an SI prefix or unit; {remedy}"
        )
    return float(f"{digits:f}e{int(parts[2] or 0) + power}")


def _fault(text: str) -> str:
    if "**" in text:
        return "is not a number: the value did not fit its field"
    if re.fullmatch(f"[-+]?{NOT_FINITE}", text, re.IGNORECASE):
        return "is not finite"
    if re.fullmatch(r"[-+]?[0-9.]*,[0-9][-+0-9.,EeDd]*", text):
        return "is ambiguous: a comma may mark decimals, thousands or a list"
    if (parts := _NUMBER.match(text)) and may_scale(text[parts.end() :]):
        return 'is not exactly one number; if its suffix scales it, set suffixes = "spice" or "si"'
    return "is not exactly one number" if looks_numeric(text) else "is not a number"


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text) or _LETTERLESS.fullmatch(text))


def is_gap(text: str) -> bool:
    """Whether a cell is empty, or holds what is printed for a number that is not finite or does not fit."""
    return _GAP.fullmatch(text.strip()) is not None


def may_scale(letters: str) -> bool:
    """Whether letters that touch a number may multiply it, as `u` and `kHz` do, and `s` and `V` do not."""
    scales = letters[:1].lower() in _SPICE or letters == "a"
    return scales and letters.isalpha() and not _WITHOUT_PREFIX.fullmatch(letters)


def looks_numeric(word: str) -> bool:
    """Whether a word stands where a number should. `NaN` and `****` do: they must be refused, not skipped."""
    return _NUMERIC.match(word) is not None


def says_no_value(word: str) -> bool:
    """Whether a word such as `failed`, `null` or `#N/A` says that there is no number."""
    return _NO_VALUE.fullmatch(word) is not None
