"""The table of points that a sweep is given."""

from functools import partial

from orchestra.campaign.cells import value_of
from orchestra.campaign.model import Campaign
from orchestra.campaign.parameters import Range
from orchestra.errors import InputError
from orchestra.formats.errors import FormatError
from orchestra.formats.guarding import unguarded
from orchestra.formats.tables.headings import find
from orchestra.formats.tables.sheets import Sheet, open_sheet
from orchestra.wording import suggest

MAX_ROWS = 1_000_000


def read_points(campaign: Campaign, file: str, sheet: str | None) -> list[bytes]:
    """Each row's key. Columns that are no parameter are passed over. Raises InputError."""
    names = campaign.space.names

    def rate(headings: list[str]) -> tuple[bool, int]:
        found = sum(bool(_places(name, headings)) for name in names)
        return found == len(names), found

    try:
        if (table := open_sheet(campaign.directory / file, rate, sheet)) is None:
            raise FormatError(f"no row names the columns; begin with one that has {', '.join(names[:30])}")
        return _keys(campaign, table)
    except OSError as error:
        cause = f"cannot be read ({error.strerror}); paths start at {campaign.directory}"
        raise InputError(f"{file}: {cause}") from None
    except ValueError as error:
        raise InputError(f"{file}: {error}") from None


def _places(name: str, headings: list[str]) -> list[int]:
    """`orchestra export` writes a name that it needs for itself as `parameters.NAME`."""
    plain = [unguarded(heading.strip()) for heading in headings]
    found = find(f"parameters.{name}", plain) or find(name, plain)
    return found[1] if found else []


def _keys(campaign: Campaign, table: Sheet) -> list[bytes]:
    space, columns = campaign.space, {}
    for name in campaign.parameters:
        # A constant's column must agree with it, unless that heading is a free parameter's.
        places = [
            i for i in _places(name, table.names) if name in space.free or table.names[i].strip() == name
        ]
        if len(places) > 1:
            raise FormatError(f"{table.place()}: two columns are named {name}; remove or rename one")
        if places:
            columns[name] = places[0]
        elif name in space.free:
            raise FormatError(f"{table.place()}: no column is named {name}; {suggest(name, table.names)}")
    if len(set(columns.values())) < len(columns):
        raise FormatError(
            f"{table.place()}: one column may be either of two parameters; give each its exact name"
        )
    table.in_use = list(columns.values())
    table.has_numbers = any(isinstance(axis, Range) for axis in space.free.values())
    keys = []
    for number, cells in table.rows():
        values = {}
        try:
            for name, index in columns.items():
                try:
                    values[name] = value_of(
                        campaign.parameters[name], cells[index], partial(table.number, index=index)
                    )
                except ValueError as error:
                    raise ValueError(f"{name}: {error}") from None
            keys.append(space.key(values))
        except ValueError as error:
            table.refuse_remark(number, cells)
            raise FormatError(f"{table.place(number)}: {error}") from None
        if len(keys) > MAX_ROWS:
            raise FormatError(f"it has more than {MAX_ROWS:,} rows; use fewer")
    if not keys:
        raise FormatError("it has no row below its headings; add the points")
    return keys
