r"""Lines that a narrow regex passes over, as `res = ([\d.]+)` does `res = NaN` and `res = -1`.

A copy of the text gets an ordinary number in each such place. Where the pattern matches the copy and not
the text, it has passed over a value.
"""

import re
import sys
from collections import deque
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice, takewhile

import regex

from orchestra.evaluators.outputs.captures import group_of
from orchestra.formats.numbers import FAILED, MISSING, NOT_FINITE, is_number

_NAN = rf"[-+]?(?<![\w.]){NOT_FINITE}(?:\(\w*\))?(?!\w|[- ]norm)"
_NOT_FINITE = re.compile(_NAN, re.IGNORECASE)
_NO_VALUE = re.compile(
    rf"^[ \t]*(?P<banner>\*{{25,}}|\*\*+[ \t]*[a-z].*)|{_NAN}|\*\*+|(?<![\w.])(?:{FAILED}|{MISSING})(?!\w)"
    r"|(?<=[=:] )(?:error|--+|\?+)(?!\S)|(?<=[^=]= )$",
    re.IGNORECASE | re.MULTILINE,
)
_NOT_FINITE_HINTS = ("nan", "inf", "∞")
_HINTS = (
    *_NOT_FINITE_HINTS,
    *(
        "**",
        "fail",
        "verge",
        "flow",
        "n/a",
        " na",
        "na>",
        "=na",
        "null",
        "none",
        "nil",
        "undefined",
        "missing",
    ),
    *("invalid", "#div", "#val", "#ref", "#n", " error", " --", " ?", "= \n"),
)
"""One of these is in any text that `_NO_VALUE` matches. They are found many times faster."""
_FORMS = (
    ("-{}", re.compile(r"(?<![\w.])[-+−](?=\.?[0-9])")),
    ("{}e-05", re.compile(r"(?<=[0-9.])[EeDd][-+]?[0-9]+")),
    ("{}u", re.compile(r"(?<=[0-9.])(?:[Mm]eg|[fpnuµmkKMGT])\b")),
)
"""Signs, exponents and suffixes: an example of each, and how to find it."""
_FULL_FIELD = re.compile(
    rf"(?<=[^0-9][=:])(?=[-+]|\.?[0-9]|\*\*|{NOT_FINITE})|(?<=[0-9])(?=-[0-9]*\.[0-9]|\*{{3}})", re.IGNORECASE
)
"""Where a blank is missing because a value fills its field, as in `u=-4.5` and `1.5-2.5`."""
_LABEL = re.compile(r"((?:[^\W\d]\w*)?[^\w\n]*?[=:]|[^\W\d]\w*[)\]]?|^)([ \t]*)\Z")
_ANY_VALUE = r"(?:[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[EeDd][-+]?[0-9]+)?|\*{3,24})(?![\w.*]|[-:/][0-9])"
_DIGITS = re.compile("[0-9]+")

Lines = Iterator[tuple[int, list[str]]]
"""The number of each line that has captures, and these."""


class PassedOver:
    def __init__(self, pattern: regex.Pattern[str]) -> None:
        self._pattern = pattern
        self._sample = "1.0"
        self._unmatched_forms = [form for _, form in _FORMS]
        self._learnt = self._on_one_line = False
        self._needs_blanks = re.search(r"(?:\\s| |\\t\])(?![*?])", pattern.pattern) is not None
        self._word = _required_word(pattern.pattern)
        """Lines without it need no second look."""
        self._labelled: re.Pattern[str] | None = None
        """Finds a value of any form after the same label as the sample's."""
        self._blanks = ""
        """Those between that label and the sample."""
        self._bare = False
        """Whether it takes any number anywhere, and so gives no place where `failed` would stand for one."""

    def learn(self, match: regex.Match[str], text: str, seconds: float) -> None:
        """Take from a match what a number looks like here, and which other forms would match as well."""
        group = group_of(match)
        if self._learnt or not is_number((match[group] or "").strip()):
            return
        self._learnt, self._sample = True, match[group].strip()
        self._on_one_line = "\n" not in match[0] and not re.search(
            r"\\[nAZ]|\n|\(\?<?[=!]", self._pattern.pattern
        )
        self._bare = self._pattern.search(f"§ {self._sample} §", timeout=seconds) is not None
        start = text.index(self._sample, match.start(group))
        begin, end = max(match.start() - 1000, 0), start + len(self._sample)
        self._learn_label(text[max(start - 80, 0) : start], text[end : end + 80])

        def matches(example: str) -> bool:
            changed = text[begin:start] + example + text[end : match.end() + 1000]
            again = self._pattern.match(changed, match.start() - begin, timeout=seconds)
            return again is not None and example in (again[group] or "")

        plain = re.split("[EeDd]", self._sample.lstrip("-+"))[0]
        self._unmatched_forms = [form for example, form in _FORMS if not matches(example.format(plain))]

    def _learn_label(self, before: str, after: str) -> None:
        if not (found := _LABEL.search(before.rpartition("\n")[2])):
            return
        label, self._blanks = found.groups()
        start = (r"(?<!\w)" if label[0].isalpha() else "") + re.escape(label) if label else "^"
        end = ""
        if not label.endswith(("=", ":")):
            # `T1` is another name, and `Step 2 of 3` another message.
            start += r"(?![-+]?[0-9]+(?![0-9.]))" if label else ""
            words = after.partition("\n")[0].split()
            end = rf"(?=[ \t]*{_DIGITS.sub('[0-9]+', re.escape(words[0])) if words else '$'})"
        self._labelled = re.compile(rf"({start})([ \t]*{_ANY_VALUE}){end}", re.MULTILINE)

    def _like_the_sample(self, match: re.Match[str]) -> str:
        usual = self._blanks + self._sample
        return match[0] if _DIGITS.sub("0", match[2]) == _DIGITS.sub("0", usual) else match[1] + usual

    def find(self, text: str, begin: int, end: int, matched: int, seconds: float, last: bool) -> int | None:
        """Where the first line that was passed over starts, or the `last`, from `begin` up to `end`.

        `matched` is how many matches there are in that part.
        """
        if self._word and text.find(self._word, begin) < 0:
            return None
        context, part = text[max(begin - 1, 0) : begin], text[begin:]
        limit = text.count("\n", begin, end - 1)
        numbers: Sequence[int] = range(part.count("\n") + 1)
        complete = False
        if self._word and self._on_one_line:
            lines = part.split("\n")
            numbers = [number for number in range(limit + 1) if self._word in lines[number]]
            part = "\n".join(lines[number] for number in numbers) + "\n"
            complete = part.count(self._word) <= matched
        found: list[int] = []
        for copy, compare_numbers in self._copies(part, complete):
            if copy != part:
                real, changed = (self._captures(context, one, seconds) for one in (part, copy))
                differing = (
                    numbers[i] for i in _differences(real, changed, compare_numbers) if i < len(numbers)
                )
                within = takewhile(limit.__ge__, differing)
                found += deque(within, maxlen=1) if last else islice(within, 1)
        if not found:
            return None
        for _ in range(max(found) if last else min(found)):
            begin = text.index("\n", begin) + 1
        return begin

    def _copies(self, text: str, complete: bool) -> Iterator[tuple[str, bool]]:
        """Each copy, and whether a match that captures another number there counts too."""
        lower = text.lower()
        if any(hint in lower for hint in _NOT_FINITE_HINTS):
            # Two numbers, since one may be just what the pattern finds further along the line.
            for sample in (self._sample, self._sample[:-1] + ("2" if self._sample[-1] == "1" else "1")):
                yield _NOT_FINITE.sub(partial(self._replace, sample), text), True
        if self._bare or complete:
            return
        if any(hint in lower for hint in _HINTS):
            for sample in dict.fromkeys([self._sample, "1"]):
                copy = _NO_VALUE.sub(partial(self._replace, sample), text)
                if copy == text:
                    break
                yield copy, False
        if self._labelled:
            yield self._labelled.sub(self._like_the_sample, text), False
        if self._needs_blanks and (spread := _FULL_FIELD.sub(" ", text)) != text:
            yield _NO_VALUE.sub(partial(self._replace, self._sample), spread), False
        for form in self._unmatched_forms:
            text = form.sub(lambda match: "0" * len(match[0]), text)
        yield text, False

    def _replace(self, sample: str, match: re.Match[str]) -> str:
        word = match[0].lower().lstrip("-+")
        spelt_out = word[:1].isalpha() and word in self._pattern.pattern.lower()
        return match[0] if spelt_out or match.lastgroup == "banner" else sample

    def _captures(self, context: str, text: str, seconds: float) -> Lines:
        text, line, position = context + text, 0, len(context)
        captures: list[str] = []
        for match in self._pattern.finditer(text, position, timeout=seconds):
            start = max(match.start(group := group_of(match)), position)
            if (further := text.count("\n", position, start)) and captures:
                yield line, captures
                captures = []
            line, position = line + further, start
            captures.append((match[group] or "").strip())
        if captures:
            yield line, captures


def _required_word(pattern: str) -> str:
    """Letters that every match holds, if that is easy to see."""
    if re.search(r"\(\?[a-zA-Z^-]*[ix]|\\[xuUNpPQ]|\[:|\[\^?\]", pattern):
        return ""
    bare = re.sub(r"\\.|\[(?:\\.|[^\]\\])*\]", " ", pattern)
    while (simpler := re.sub(r"\([^()]*\)", " ", bare)) != bare:
        bare = simpler
    bare = re.sub(r"\w?(?:[?*]|\{[^{}]*\})", " ", bare)
    return "" if re.search(r"[|()]", bare) else max(re.findall(r"[A-Za-z_]+", bare), key=len, default="")


def _differences(real: Lines, changed: Lines, compare_numbers: bool) -> Iterator[int]:
    """The lines on which the copy has more numbers than the text has captures, or other numbers."""
    at, before = -1, list[str]()
    for line, after in changed:
        while at < line:
            at, before = next(real, (sys.maxsize, []))
        captures = before if at == line else []
        # Where the pattern captures the NaN itself, that says more.
        other = compare_numbers and after != captures and all(map(is_number, captures))
        if (other or len(after) > len(captures)) and any(map(is_number, after)):
            yield line
