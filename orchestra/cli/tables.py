"""Rows of text, lined up."""

from collections.abc import Container, Iterator, Sequence

from orchestra.wording import literal


def table(rows: Sequence[Sequence[str]], right: Container[int] = ()) -> Iterator[str]:
    rows = [[" ".join(literal(cell).splitlines()) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (cell.rjust(widths[i]) if i in right else cell.ljust(widths[i]) for i, cell in enumerate(row))
        yield "  ".join(cells).rstrip()
