"""Reading the measured data of a fit."""

import contextlib
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from orchestra.campaign.curves import Curve
from orchestra.campaign.expressions import CONSTANTS, Expression, ExpressionError
from orchestra.campaign.fits import FitTable, Measured
from orchestra.campaign.parser import parse
from orchestra.formats.errors import FormatError
from orchestra.formats.tables.lines import NUMBER, WORD, kinds
from orchestra.formats.tables.series import columns_named, open_by_number, read_rows
from orchestra.formats.tables.sheets import Sheet, open_sheet

if TYPE_CHECKING:
    from orchestra.campaign.model import Campaign


class _Reading(NamedTuple):
    """One way to understand the text that names measurements."""

    expression: Expression | None
    """None if the text is a column's heading or number."""
    places: dict[str, list[int]]
    """The columns that each name may be. A constant is here only if it may also be a column."""


def read_measured(campaign: "Campaign") -> list[Measured | None]:
    found: list[Measured | None] = []
    constants = CONSTANTS | campaign.space.constants
    for number, fit in enumerate(campaign.objective.fit, 1):
        try:
            found.append(_series(fit, campaign.directory / fit.data, constants) if fit.data else None)
        except OSError as error:
            cause = f"cannot read {fit.data!r} ({error.strerror}); paths start at {campaign.directory}"
            raise campaign.error(f"objective.fit[{number}].data", cause) from None
        except (FormatError, ExpressionError) as error:
            hint = ' with sheet = "NAME"' if str(error).endswith("name the sheet") else ""
            raise campaign.error(f"objective.fit[{number}]", f"{fit.data}: {error}{hint}") from None
    return found


def _series(fit: FitTable, path: Path, constants: Mapping[str, Any]) -> Measured:
    sides = {"x": fit.x and fit.x.column, "y": fit.y.column, "sigma": type(fit.sigma) is str and fit.sigma}
    given = {key: column for key, column in sides.items() if isinstance(column, int | str) and column}
    sheet = _open(path, given, fit.sheet, constants)
    readings = {key: _choose(key, column, sheet, constants) for key, column in given.items()}
    used = {places[0] for reading in readings.values() for places in reading.places.values()}
    numbers, read = read_rows(sheet, sorted(used))
    if sheet.empty_row and not fit.x:
        cause = f"{sheet.place(sheet.empty_row)} is empty, and without x the rows are matched in order"
        raise FormatError(f"{cause}; write NaN there if a measurement is missing, or else remove the row")
    rows = np.flatnonzero(np.isfinite(list(read.values())).all(axis=0))
    if not len(rows):
        needed = " and ".join(sheet.names[place].strip() for place in read)
        raise FormatError(f"no row from {sheet.place()} on has numbers for {needed}; fill them in")
    series: dict[str, Curve] = {}
    for key, (expression, places) in readings.items():
        values = {name: np.array(read[place])[rows] for name, (place,) in places.items()}
        found = expression.compute({**constants, **values}) if expression else next(iter(values.values()))
        if key != "sigma" and isinstance(found, float):
            raise FormatError(
                f"{key}: {given[key]!r} is one number; give a column, or an expression of columns"
            )
        series[key] = found = np.full(len(rows), found, float)
        if not (sound := np.isfinite(found) & ((found > 0) | (key != "sigma"))).all():
            at, need = int(sound.argmin()), "above 0" if key == "sigma" else "finite"
            cause = f"{given[key]} is {found[at]:g}, but {key} must be {need}"
            raise FormatError(f"{sheet.place(numbers[rows[at]])}: {cause}; correct it, or empty the cell")
    gaps = len(numbers) - len(rows)
    return Measured(series["y"], series.get("x"), series.get("sigma"), rows.astype(float), gaps)


def _open(
    path: Path, given: Mapping[str, int | str], name: str | None, constants: Mapping[str, Any]
) -> Sheet:
    texts = [
        column
        for key, column in given.items()
        if isinstance(column, str) and not (key == "sigma" and _is_constant(column, constants))
    ]
    if not texts:
        return open_by_number(path, {column - 1 for column in given.values() if type(column) is int}, name)
    if sheet := open_sheet(path, partial(_rate, texts, constants), name):
        return sheet
    raise FormatError(f"no column is headed {texts[0]!r}; add a row of headings, or give the column's number")


def _is_constant(text: str, constants: Mapping[str, Any]) -> bool:
    with contextlib.suppress(ExpressionError):
        return all(name in constants for name in parse(text).names)
    return False


def _rate(texts: Sequence[str], constants: Mapping[str, Any], names: list[str]) -> tuple[bool, int]:
    """A row of words counts a little, so that a message can show the headings that there are."""
    readings = [list(_readings(text, names, constants)) for text in texts]
    complete = [any(one.places and all(one.places.values()) for one in some) for some in readings]
    found = sum(bool(places) for some in readings for one in some for places in one.places.values())
    shape = kinds([name.strip()[:100] for name in names[:100]])
    return all(complete), 2 * found + (shape.count(WORD) > 1 and NUMBER not in shape)


def _readings(text: str, names: Sequence[str], constants: Mapping[str, Any]) -> Iterator[_Reading]:
    """As a heading; as an expression of names; as one that spells out headings such as `v(out)`."""
    yield _Reading(None, {text: columns_named(text, names)})
    replaced = text
    spelt: dict[str, list[int]] = {}
    for heading in sorted({name.strip() for name in names if name.strip() in text}, key=len, reverse=True):
        if not heading.isidentifier() and any(map(str.isalpha, heading)) and heading != text.strip():
            spelt[stand_in := f"column_{len(spelt)}_"] = columns_named(heading, names)
            replaced = re.sub(rf"(?<![\w.]){re.escape(heading)}(?![\w.])", stand_in, replaced)
    for one in dict.fromkeys([text, replaced]):
        with contextlib.suppress(ExpressionError):
            expression = parse(one)
            places = {name: spelt.get(name) or columns_named(name, names) for name in expression.names}
            yield _Reading(
                expression, {n: found for n, found in places.items() if found or n not in constants}
            )


def _choose(key: str, column: int | str, sheet: Sheet, constants: Mapping[str, Any]) -> _Reading:
    if isinstance(column, int):
        if column > len(sheet.names):
            raise FormatError(f"there is no column {column}; {_headings(sheet)}")
        return _Reading(None, {"": [column - 1]})
    readings = list(_readings(column, sheet.names, constants))
    possible = [one for one in readings if all(one.places.values())]
    if not possible:
        missing = next(name for name, places in readings[-1].places.items() if not places)
        within = "" if missing == column else f", which {column!r} needs"
        remedy = "use one of these, or a column's number"
        raise FormatError(f"no column is headed {missing!r}{within}; {_headings(sheet)}; {remedy}")
    if possible[0].expression and possible[-1].expression and _columns(possible[0]) == _columns(possible[-1]):
        possible = possible[-1:]  # In `t/ms * 2`, the heading `t/ms` is not `t` divided by a constant.
    chosen, *others = possible
    for name, places in chosen.places.items():
        if len(places) > 1:
            both = " and ".join(str(place + 1) for place in places)
            whole = [sheet.names[place].strip() for place in places]
            remedy = "remove or rename one"
            if len(set(whole)) == len(whole):
                remedy = f"give the full heading, {' or '.join(map(repr, whole))}"
            raise FormatError(f"{sheet.place()}: columns {both} are named {name}; {remedy}")
        if name in constants and (chosen.expression or key == "sigma"):
            cause = f"in {column!r}, {name} may be the constant or column {places[0] + 1}"
            raise FormatError(f"{sheet.place()}: {cause}; rename one of them")
    for other in others:
        if other.places and _columns(other) != _columns(chosen):
            first, second = (" and ".join(sheet.names[at] for at in _columns(one)) for one in (chosen, other))
            cause = f"{column!r} may be read from {first}, or from {second}"
            raise FormatError(f"{sheet.place()}: {cause}; give the column's number, or rename the column")
    return chosen


def _columns(reading: _Reading) -> list[int]:
    return sorted({place for places in reading.places.values() for place in places})


def _headings(sheet: Sheet) -> str:
    return f"{sheet.place()} has {', '.join(name.strip()[:60] for name in sheet.names[:30])}"
