"""The rows of an .xlsx workbook, one at a time."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from orchestra.formats.errors import FormatError

Cell = str | int | float
"""Text, or a number or truth value that a workbook holds as such. An empty cell is empty text."""


def is_workbook(head: bytes) -> bool:
    """Whether a file that starts so is a workbook of any kind, or another archive."""
    return head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


@contextmanager
def _opened(path: Path, *, formulas: bool = False) -> Iterator[Any]:
    import openpyxl

    # Given an open file, openpyxl does not insist on the name's ending.
    with path.open("rb") as file:
        try:
            with warnings.catch_warnings(action="ignore"):  # About styles and extensions that it leaves out.
                book = openpyxl.load_workbook(file, read_only=True, data_only=not formulas, keep_links=False)
        except Exception:  # It passes on whatever the zip and XML readers raise.
            cause = "this is not an .xlsx workbook, or it is damaged or has a password"
            raise FormatError(f"{cause}; save the sheet as CSV or as .xlsx") from None
        try:
            yield book
        finally:
            book.close()


def sheet_names(path: Path) -> list[str]:
    with _opened(path) as book:
        return [sheet.title for sheet in book.worksheets]


def _cells(book: Any, name: str) -> Iterator[tuple[Any, ...]]:
    sheet = book[name]
    sheet.reset_dimensions()  # Some programs state too small a size, and rows would be lost.
    rows = sheet.iter_rows()
    while True:
        try:
            with warnings.catch_warnings(action="ignore"):
                row = next(rows, None)
        except Exception:
            raise FormatError(f"the sheet {name!r} is damaged; save the workbook again") from None
        if row is None:
            return
        yield row


def rows(path: Path, name: str) -> Iterator[list[Cell]]:
    """Every row from the first. A formula gives its stored value, or its own text if none was stored."""
    from openpyxl.cell.read_only import EMPTY_CELL

    with ExitStack() as stack:
        written = None
        for number, row in enumerate(_cells(stack.enter_context(_opened(path)), name)):
            values = [cell.value for cell in row]
            if any(cell.value is None and cell.data_type == "n" and cell is not EMPTY_CELL for cell in row):
                if written is None:
                    written = enumerate(_cells(stack.enter_context(_opened(path, formulas=True)), name))
                formulas = next(cells for at, cells in written if at == number)
                for index, cell in enumerate(row):
                    if cell.value is None and cell.data_type == "n":
                        values[index] = formulas[index].value
            yield ["" if v is None else v if isinstance(v, str | int | float) else str(v) for v in values]
