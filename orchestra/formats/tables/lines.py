"""One line of text as cells."""

import csv
import re
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache

from orchestra.formats.decimal_marks import SPACED
from orchestra.formats.numbers import NOT_FINITE, is_number, looks_numeric, says_no_value

NUMBER, ABSENT, MIXED, WORD = "namw"
"""The kinds of cell. NaN is a NUMBER, `n/a` is ABSENT, and `2nd` and `12:30` are MIXED."""
BLANKS, TAB, TABS = " ", "\t", "\t\t"
"""Delimiters. With TAB each tab ends a cell, and with TABS a run of them only lines things up."""

_COMMENT = re.compile(r"\s*(?:#(?![A-Z/0]+[!?](?:\W|$)|N/A)|%|!|//)[#%!/]*")
_REMARK = re.compile(r"(?<=\s)(?:#(?:\s.*)?|[*!]|<-.*)$")
_RULE = re.compile(r"[-=_*+|:~.#\s─-╿]+")
_QUOTED = re.compile(r'"[^"]*"')
_TWO_NUMBERS = re.compile(r"[0-9.)][ \t]+[-+.(]?[0-9][^:]{0,100}$")
_IN_VECTOR = rf"[-+]?(?:[.0-9][-+.0-9e]*|{NOT_FINITE}|\*\*+)"
_VECTOR = re.compile(rf"[(\[] *(?:{_IN_VECTOR} +[^\s()]|[^\s()]{{1,40}} +{_IN_VECTOR} +{_IN_VECTOR})", re.I)
_BRACKET = re.compile(r"((?<![\w.])[^\W\d]\w*\((?:[^()\s]|\([^()\s]*\))*\))|[()\[\]]")
"""The group passes over a label such as `mag(U)`."""
_WIDE_GAP = re.compile(r"\s{2,}|\t")
_IN_A_NUMBERS_PLACE = re.compile(
    rf"\*+|[-+−]?(?:(?i:{NOT_FINITE})(?:\(\w*\))?|[.,]?[0-9][0-9.,]*(?:[Ee][-+]?[0-9]+|[fpnuµmkKMGT]|Meg)?)"
)
_SENTENCE = re.compile(r"(?<!\S)(?:of|the|for|with|was|has|and|not)(?!\S)|[=:](?:\s|$)|(?:\.\.\.|[!?])$")
_PROSE = re.compile(
    r"(?<!\S)(?:in|to|at|is|on|by|from|now|done|after|(?!speed|feed)[a-z]{2,}ed)(?!\S)"
    r"|^\W*[A-Za-z]{2,}ing\s|^[A-Z][a-z]+(?: [a-z]{2,})+$|[a-z]{3}\.$|="
)
_NOTICE = re.compile(
    r"\W*(?:(?i:warn(?:ing)?\b|(?:note|notice|info|debug|caution)\s*[:\]])|NOTE\b|INFO\b|DEBUG\b)"
)
_ANY_NUMBER = re.compile(r"(?<![\w.])[-+]?[.0-9][-+.0-9eEdD]*")


@lru_cache(maxsize=4096)
def kind(cell: str) -> str:
    if not cell.strip("-–—?") or (says_no_value(cell) and cell.lower() != "error"):
        return ABSENT
    if is_number(cell) or _IN_A_NUMBERS_PLACE.fullmatch(cell):
        return NUMBER
    return MIXED if looks_numeric(cell) else WORD


def is_label(cell: str) -> bool:
    """Whether a row's first cell names the row, as `wing` and `2nd` do."""
    return kind(cell) == WORD or (kind(cell) == MIXED and any(map(str.isalpha, cell)))


def kinds(cells: Sequence[str]) -> str:
    return "".join(map(kind, cells))


def filled(cells: Sequence[str]) -> int:
    """How many cells there are, without the empty ones at the end."""
    count = len(cells)
    while count and not cells[count - 1]:
        count -= 1
    return count


def split(text: str, delimiter: str) -> list[str]:
    if delimiter == BLANKS:
        text = _REMARK.sub("", text.replace("\t", " ").strip()).rstrip()
        if _VECTOR.search(text):
            text = _BRACKET.sub(lambda found: found[1] or " ", text).strip()
        if '"' not in text:
            return text.split()
    elif delimiter == TABS:
        return [cell for cell in split(text, TAB) if cell]
    elif delimiter == "|":
        text = text.strip().removeprefix("|").removesuffix("|")
    try:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        cells = text.split(delimiter)
    # Between tabs, ngspice ends the real part of a complex number with a comma.
    return [cell.strip().removesuffix("," if delimiter == TAB else "") for cell in cells]


def split_at_wide_gaps(text: str) -> list[str]:
    return [cell.strip('"') for cell in _WIDE_GAP.split(text.strip())]


def _holds_two_numbers(cell: str) -> bool:
    if cell.startswith(("(", "[")):
        return _VECTOR.search(cell) is not None
    return looks_numeric(cell) and _TWO_NUMBERS.search(cell) is not None


class Line:
    def __init__(self, text: str, number: int) -> None:
        self.text, self.number = text, number
        text = text.replace("│", "|").replace("┃", "|")
        if text.endswith(" \\"):  # pandas ends a heading so where more columns follow below.
            text = text[:-1]
        mark = _COMMENT.match(text)
        self.is_comment = mark is not None
        self.body = " " * mark.end() + text[mark.end() :] if mark else text
        """The text, with blanks for the mark of a comment."""
        self.is_apart = self.is_underlined = False
        """Whether an empty line or a rule comes before it, and whether a rule comes after it."""

    def __str__(self) -> str:
        return f"line {self.number} ({' '.join(self.text.split())[:60]!r})"

    @property
    def is_empty(self) -> bool:
        return not self.body.strip(' \t\f\v\u00a0,;"') and self.text.strip() != '""'

    @property
    def is_rule(self) -> bool:
        return _RULE.fullmatch(self.body) is not None

    def expect(self, delimiter: str, width: int) -> None:
        """Take the table's delimiter if it fits, though a cell's text may hold another."""
        cells = split(self.body, delimiter) if delimiter in (",", "|") else []
        if len(cells) == width and not any(re.search(r"[0-9][;\t ]+[-+.]?[0-9]", cell) for cell in cells):
            self.delimiter = delimiter

    @cached_property
    def delimiter(self) -> str:
        bare = _QUOTED.sub("", self.body) if '"' in self.body else self.body
        for delimiter in (";", TAB, "|", ","):
            if delimiter in bare:
                # In `1,5 2,5` the commas are no delimiters, and tabs may stand between groups of numbers.
                cells = [
                    c for c in split(self.body, delimiter) if delimiter != ";" or not SPACED.fullmatch(c)
                ]
                if not any(map(_holds_two_numbers, cells)):
                    return delimiter
        return BLANKS

    @cached_property
    def cells(self) -> list[str]:
        return split(self.body, TABS if self.delimiter == TAB else self.delimiter) or [""]

    @cached_property
    def kinds(self) -> str:
        return kinds(self.cells[: filled(self.cells) or 1])

    @property
    def has_only_words(self) -> bool:
        return not self.kinds.strip(WORD) and self.cells[-1] != "" and self.body.split("\t")[1:] != [""]

    def splits(self, delimiter: str, long_labels: bool) -> Iterator[list[str]]:
        """The ways to read it as a row with this delimiter. A long label has several words."""
        if delimiter not in (BLANKS, TAB, TABS):
            yield split(self.body, delimiter)
        elif delimiter != BLANKS and self.delimiter == TAB:
            yield from (split(self.body, one) for one in dict.fromkeys((delimiter, TABS)))
        elif delimiter == BLANKS or not is_label(self.cells[0]) or "  " in self.body.strip():
            words = split(self.body, BLANKS)
            long_labels = long_labels and bool(kinds(words).strip(NUMBER + ABSENT))
            wide = split_at_wide_gaps(self.body) if long_labels else []
            if len(wide) > 1 and not any(map(_TWO_NUMBERS.search, wide)):
                yield wide
            yield words
            if long_labels:
                yield _with_words_joined(words)

    @cached_property
    def is_sentence(self) -> bool:
        """Whether it cannot be a heading."""
        spaced = self.delimiter == BLANKS and not _WIDE_GAP.search(self.body.strip())
        bare = re.sub(r'"[^"]*"|\([^()]*\)|\[[^\[\]]*\]', "x", self.body).strip()
        spaced = spaced and not all(word.endswith(":") for word in bare.split())
        return self.is_notice or (spaced and _SENTENCE.search(bare) is not None)

    @cached_property
    def is_prose(self) -> bool:
        """Whether it is more likely a title or a message than a heading."""
        body = self.body.strip()
        spaced = not _WIDE_GAP.search(body) and (self.delimiter == BLANKS or body.count(", ") == 1)
        return self.is_sentence or (spaced and _PROSE.search(body) is not None)

    @property
    def is_notice(self) -> bool:
        """Whether it is a warning or the like, which may stand among the rows."""
        found = _NOTICE.match(self.body)
        return found is not None and (self.delimiter == BLANKS or ":" in self.body[: found.end() + 2])

    @cached_property
    def wording(self) -> str:
        """The text without its numbers, so that `Step 1` and `Step 2` are the same title."""
        return " ".join(_ANY_NUMBER.sub("0", self.body).split())


def _with_words_joined(words: list[str]) -> list[str]:
    """Words that follow each other are one cell. In the first cell, so are `2nd` and a date with its time."""
    cells: list[list[str]] = []
    is_open = False
    for word in words:
        is_text = kind(word) == WORD or (kind(word) == MIXED and len(cells) <= is_open)
        if is_text and is_open:
            cells[-1].append(word)
        else:
            cells.append([word])
        is_open = is_text
    return [" ".join(cell) for cell in cells]
