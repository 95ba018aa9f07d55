"""Plots in characters, which any terminal, file or message can hold."""

from collections.abc import Iterator, Sequence

import numpy as np

from orchestra.results.plots.axes import Ticks
from orchestra.results.plots.curves import Marks, dotted
from orchestra.results.plots.fit import Overlay

_COLUMNS, _ROWS, _RESIDUAL_ROWS = 64, 15, 7


def overlay_text(plot: Overlay) -> Iterator[str]:
    ticks = plot.y.ticks(_ROWS // 2)
    margin = max((len(label) for _, label in (*ticks, *plot.levels)), default=0)
    if plot.has_data:
        yield f"{'':{margin}}  {plot.y_label}: o measured, . simulated, * both"
        layers = [(dotted(plot.simulated, _COLUMNS, _ROWS), "."), (plot.measured, "o")]
        yield from _rows(ticks, _ROWS, margin, layers)
    if not plot.fault:
        yield f"{'':{margin}}  {plot.residual_label}"
        zero = Marks(np.linspace(0, 1, _COLUMNS), np.full(_COLUMNS, 0.5))
        yield from _rows(plot.levels, _RESIDUAL_ROWS, margin, [(zero, "-"), (plot.residuals, "x")])
    rule, labels = ["-"] * _COLUMNS, ""
    for place, label in plot.x.ticks(7):
        column = round(place * (_COLUMNS - 1))
        if (left := margin + 2 + column - len(label) // 2) > len(labels):
            rule[column], labels = "+", labels.ljust(left) + label
    yield f"{'':{margin}} +{''.join(rule)}"
    yield labels
    yield f"{'':{margin}}  {plot.x_label + ', log scale' * (plot.x.kind == 'log'):^{_COLUMNS}}".rstrip()


def _rows(ticks: Ticks, height: int, margin: int, layers: Sequence[tuple[Marks, str]]) -> Iterator[str]:
    cells = np.full((height, _COLUMNS), " ")
    for (x, y), mark in layers:
        rows = np.rint((1 - y.clip(0, 1)) * (height - 1)).astype(int)
        columns = np.rint(x * (_COLUMNS - 1)).astype(int)
        cells[rows, columns] = np.where(cells[rows, columns] == ".", "*", mark)
    labels = {round((1 - place) * (height - 1)): label for place, label in ticks}
    for row in range(height):
        yield f"{labels.get(row, ''):>{margin}} |{''.join(cells[row])}".rstrip()


def histogram(counts: Sequence[float]) -> str:
    """As one line of blocks."""
    return "".join(" ▁▂▃▄▅▆▇"[-(-7 * int(number) // int(max(counts)))] for number in counts)
