"""One column of the tables in a text, by its heading or its number, in constant memory."""

from collections.abc import Callable, Iterable

from orchestra.formats.tables.by_name import ByName
from orchestra.formats.tables.by_number import ByNumber
from orchestra.formats.tables.table import C, Marks


def read_column(lines: Callable[[], Iterable[str]], column: int | str, new_collector: Callable[[], C]) -> C:
    """The collector that was given the column's cells. The first column is 1, and the last is -1.

    The text is read a second time if its decimal comma showed only after a cell that depends on it.
    """
    marks: dict[str, Marks] = {}
    reader: ByName[C] | ByNumber[C]
    for _ in range(2):
        if isinstance(column, str):
            reader = ByName(column, new_collector, marks)
        else:
            reader = ByNumber(column, new_collector, marks)
        reader.read(lines())
        reader.finish()
        if not any(one.came_too_early and one.shown == {","} for one in marks.values()):
            break
    return reader.result()
