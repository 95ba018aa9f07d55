"""The names in a heading, and which of them a user means."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from orchestra.formats.tables.lines import (
    BLANKS,
    NUMBER,
    TAB,
    TABS,
    Line,
    filled,
    is_label,
    kind,
    split,
    split_at_wide_gaps,
)

_NO_SPACING = str.maketrans("", "", " \t\n\r\f\v_-")
_BRACKETS = r"\([^()]*\)|\[[^\[\]]*\]"
_UNIT_AT_END = re.compile(rf"(?:{_BRACKETS}|(?<=\s)/\s.*)\s*$")
_NAME = re.compile(rf'(?:"[^"]*"|(?:{_BRACKETS}|\S)+)')
_NAME_WITH_UNIT = re.compile(rf"{_NAME.pattern}(?:\s+(?:{_BRACKETS})(?!\S)|\s/\s\S+)?")
_WORDS = re.compile(r"\S+(?: \S+)*")
_MARK_AT_END = re.compile(r"(?<=\s)[*!\\]\s*$")
_VECTOR_OR_CELL = re.compile(r"\([^()]*\)|\S+")
_ENDINGS = {
    3: ["_x", "_y", "_z"],
    6: ["_xx", "_xy", "_xz", "_yy", "_yz", "_zz"],
    9: [f"_{row}{column}" for row in "xyz" for column in "xyz"],
}
"""Of the components of OpenFOAM's vectors, symmetric tensors and tensors."""
_PROBE = re.compile(r"[vi][a-z]{0,2}\([^()]*\)", re.IGNORECASE)
"""SPICE's `V(OUT)` is `v(out)`."""
_COMPONENT = r"[^()\s]+(?:\([^()\s]*\))?"
_GROUP = re.compile(rf"(?<!\S)\(+({_COMPONENT}(?:\s+{_COMPONENT})+)\)+")
_INTRODUCTION = re.compile(r"\s*(?:variables\s*=|[a-z][a-z ]{0,40}:(?=\s))", re.IGNORECASE)
_SIMPLE_UNIT = (
    r"(?:[fpnuµμmcdhkMG]?(?:[smgAKNVWJFHSTCLlΩ]|Hz|Pa|bar|mol|rad|eV|Wh|Nm|[Oo]hms?)"
    r"|(?i:(?:milli|kilo)?(?:sec(?:ond)?|met(?:er|re)|newton|volt|amp(?:ere)?|watt|gram|deg(?:ree)?|hour)s?)"
    r"|(?i:counts?|cycles|steps|percent|kelvin|celsius|pascals?|joules?|hertz|int|float|double|string)"
    r"|min|h|rpm|psi|ksi|in|ft|lbf?|dB|°[CF]?|deg[CF]|%)(?:\^?-?[0-9²³])?"
)
_UNIT = re.compile(rf"{_BRACKETS}|(?:1/)?{_SIMPLE_UNIT}(?:[*/·. ]{_SIMPLE_UNIT})*")


def loosely(text: str) -> str:
    if text.isascii():
        return text.translate(_NO_SPACING).lower().lstrip("#%")
    return re.sub(r"[\s_\-\u200b\ufeff]+", "", unicodedata.normalize("NFKC", text)).casefold().lstrip("#%")


def _without_unit(text: str) -> str:
    return loosely(_UNIT_AT_END.sub("", text))


def _without_spacing(text: str) -> str:
    return text.translate(_NO_SPACING).lstrip("#%")


def _stem(text: str) -> str:
    return _without_spacing(_UNIT_AT_END.sub("", text))


def _unit(text: str) -> str:
    found = _UNIT_AT_END.search(text)
    return unicodedata.normalize("NFKC", found[0]).translate(_NO_SPACING).strip("()[]/") if found else ""


def differs_in_meaning(name: str, heading: str) -> bool:
    """Whether case alone makes another quantity of it: `T` is not `t`, and `MW` is not `mW`."""
    unit, other = _unit(name), _unit(heading)
    is_probe = _PROBE.fullmatch(name) is not None
    if unit and other and unit != other and (not is_probe or are_units([unit, other])):
        return True
    stem = _stem(name)
    return len(stem) == 1 and stem != _stem(heading) == stem.swapcase() and not is_probe


SPELLINGS: tuple[Callable[[str], str], ...] = (str, _without_spacing, _stem, loosely, _without_unit)
"""A heading may differ from a name in case and spacing, or add a unit. The closer spelling comes first."""


def find(name: str, names: Sequence[str]) -> tuple[int, list[int]] | None:
    """How far from exact the closest spelling of a name is, and every place that has it."""
    for distance, spell in enumerate(SPELLINGS):
        whole = _without_spacing if spell is _stem else loosely if spell is _without_unit else spell
        wanted = whole(name)  # A unit that the user wrote must be there.
        places = [i for i, other in enumerate(names) if wanted and spell(other) == wanted]
        shown = {i: names[i] if whole is spell else _UNIT_AT_END.sub("", names[i]) for i in places}
        if places := [i for i in places if not differs_in_meaning(name, shown[i])]:
            return distance, places
    return None


def are_units(cells: Sequence[str]) -> bool:
    units = [cell for cell in cells if cell.strip("-–") not in ("", "1")]
    mostly = len(units) > 2 * cells.count("1") or set(cells) <= {"-", "–"}
    return mostly and all(len(unit) < 40 and _UNIT.fullmatch(unit) for unit in units)


def without_introduction(line: Line) -> Line:
    """The heading that follows Tecplot's `VARIABLES =`, or `# Columns:`."""
    found = _INTRODUCTION.match(line.body)
    if not found or line.is_notice or not (line.is_comment or "=" in found[0]):
        return line
    heading = Line(" " * found.end() + line.body[found.end() :], line.number)
    heading.text, heading.is_comment, heading.is_apart = line.text, line.is_comment, line.is_apart
    return heading


def _names_part(heading: Line) -> str:
    """A mark at the end names no column, as it is no cell at the end of a row."""
    return _MARK_AT_END.sub("", heading.body) if heading.delimiter == BLANKS else heading.body


def readings(heading: Line, delimiter: str = BLANKS) -> Iterator[list[str]]:
    """The ways to split a heading into names, above rows with this delimiter."""
    body = _names_part(heading)
    for one in dict.fromkeys((delimiter, heading.delimiter)):
        if one != BLANKS and one[0] in body:
            # Above rows without empty cells, tabs in a run only line things up.
            names = split(body, TABS if one == TAB != delimiter else one)
            yield names[: filled(names)]
            if heading.is_comment and (whole := split(heading.text, one))[:1] not in ([], names[:1]):
                yield whole[: filled(whole)]  # The mark may belong to the first name.
    if heading.delimiter in (BLANKS, TAB):
        yield split_at_wide_gaps(body)
        if delimiter == BLANKS and _GROUP.search(body):  # OpenFOAM names a vector's components so.
            yield _GROUP.sub(r"\1", body).split()
        for name in (_NAME_WITH_UNIT, _NAME):
            yield [found.strip('"') for found in name.findall(body)]


class Layout(NamedTuple):
    """How a heading and the first row under it fit together."""

    heading: Line
    delimiter: str
    cells: list[str]
    names: list[list[str]]
    """Each reading of the heading that has a name for every cell."""


def fit(heading: Line, row: Line) -> Layout | None:
    if not heading.is_comment and (layout := _with_index(heading, row, flush=True)):
        return layout
    for delimiter in _delimiters(heading, row):
        options = list(readings(heading, delimiter))
        for cells in row.splits(delimiter, long_labels=True):
            if names := [
                one
                for one in options
                if max(filled(cells), min(len(cells), 2)) <= len(one) <= len(cells)
                and not (delimiter == BLANKS and _takes_a_unit_for_a_name(one, cells))
            ]:
                width = len(names[0])
                return Layout(heading, delimiter, cells[:width], [n for n in names if len(n) == width])
            if delimiter == TAB:
                break  # TABS comes next.
    return _with_vectors(heading, row) or _with_index(heading, row, flush=False)


def _takes_a_unit_for_a_name(names: list[str], cells: list[str]) -> bool:
    """Whether `lift (N)` has become two names, and so makes up for a column that has none."""
    return any(
        re.fullmatch(_BRACKETS, name) and kind(cell) == NUMBER and not _UNIT_AT_END.search(before)
        for before, name, cell in zip(names, names[1:], cells[1:], strict=False)
    ) and not (are_units(names) or is_label(cells[0]))


def _with_index(heading: Line, row: Line, *, flush: bool) -> Layout | None:
    """gnucap and pandas leave the first column without a name. With `flush`, names end where cells do."""
    if row.delimiter != BLANKS or not heading.body[:1].isspace():
        return None
    below = list(re.finditer(r"\S+", row.body.expandtabs()))
    for name in (r"\S+", _NAME_WITH_UNIT, _WORDS):
        above = list(re.finditer(name, _names_part(heading).expandtabs()))
        if len(below) == len(above) + 1 > 1 and below[0].end() < above[0].start():
            pairs = zip(above, below[1:], strict=True)
            if all(
                a.end() == b.end() if flush or name is _WORDS else a.start() < b.end() and b.start() < a.end()
                for a, b in pairs
            ):
                return Layout(heading, BLANKS, [b[0] for b in below], [["", *(a[0] for a in above)]])
    return None


def _with_vectors(heading: Line, row: Line) -> Layout | None:
    """OpenFOAM may give a vector one name. Each component then has that name, and also one such as `U_x`."""
    if row.delimiter != BLANKS or "(" not in row.body:
        return None
    sizes = [len(cell.strip("()").split()) for cell in _VECTOR_OR_CELL.findall(row.body)]
    if not len(sizes) < sum(sizes) == len(row.cells):
        return None
    names = [
        [
            name + ending
            for name, size in zip(one, sizes, strict=True)
            for ending in endings.get(size, [""] * size)
        ]
        for one in readings(heading)
        if len(one) == len(sizes)
        for endings in ({}, _ENDINGS)
    ]
    return Layout(heading, BLANKS, row.cells, names) if names else None


def _delimiters(heading: Line, row: Line) -> tuple[str, ...]:
    # A row that is cut after its first cell has no delimiter. Its blanks or its comma are part of the cell.
    lined_up = heading.delimiter == TAB and "  " in row.body.strip()
    label = row.delimiter == BLANKS and is_label(row.cells[0]) and not lined_up
    if (label and heading.delimiter != BLANKS) or (row.delimiter == "," and heading.delimiter in ";|"):
        return (heading.delimiter,)
    if row.delimiter == TAB:
        if "\t" not in heading.body.strip():
            return TAB, TABS, BLANKS
        above, below = split(heading.body, TAB), split(row.body, TAB)
        lined_up = "" in above[1 : filled(above)] or above[0] == below[0] == ""
        return (TABS,) if lined_up else (TAB, TABS)
    if (
        row.delimiter == ","
        and "," not in heading.body
        and ", " not in row.body
        and min(len(row.body.split()), len(heading.cells)) > 1
    ):
        return BLANKS, ","  # As in `wing 2,5`.
    return (row.delimiter,)
