"""Plots in braille dots, two across and four down in each character."""

import itertools

import numpy as np
from numpy.typing import ArrayLike

from orchestra.results.plots.axes import Axis, Floats, Ticks
from orchestra.results.plots.curves import Marks, dotted
from orchestra_tui.theme import Line

_BITS = np.array([[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]])
_BRAILLE = 0x2800
_BLOCKS = "▁▂▃▄▅▆"


class Plot:
    """A frame to draw in, where x and y run from 0 to 1. What is drawn later lies on top."""

    def __init__(
        self, width: int, height: int, y: Axis | Ticks | None, *, margin: int = 3, ruled: bool = True
    ) -> None:
        self._ruled = ruled and height > 11
        self._rows = max(height - 1 - self._ruled, 1)
        ticks = y.ticks(min(self._rows * 2 // 3, self._rows // 3 + 3)) if isinstance(y, Axis) else y or []
        self._labels = {int(self._down(np.array(place))) // 4: label for place, label in ticks}
        self.margin = max([margin, *map(len, self._labels.values())])
        self.columns = max(width - self.margin - 2, 1)
        self._glyphs = np.zeros((self._rows, self.columns), int)
        self._inks = np.zeros_like(self._glyphs)
        self._washes = np.zeros_like(self._glyphs)
        self._roles = [""]

    def _down(self, y: Floats) -> Floats:
        return np.asarray(np.rint((1 - y) * (4 * self._rows - 1)))

    def _role(self, roles: str) -> int:
        self._roles.append(roles)
        return len(self._roles) - 1

    def _resampled(self, y: Floats, points: int) -> Floats:
        return np.asarray(y[np.rint(np.linspace(0, len(y) - 1, points)).astype(int)])

    def _stamp(self, dots: np.ndarray, roles: str) -> None:
        cells = (dots.reshape(self._rows, 4, self.columns, 2) * _BITS[:, None, :]).sum(axis=(1, 3))
        # A character has one colour, so it shows the topmost drawing alone.
        self._glyphs[cells > 0] = _BRAILLE + cells[cells > 0]
        self._inks[cells > 0] = self._role(roles)

    def steps(self, y: Floats, roles: str) -> None:
        """A staircase through values at even steps of x."""
        now = self._down(self._resampled(y, 2 * self.columns))
        before = np.concatenate([now[:1], now[:-1]])
        rows = np.arange(4 * self._rows)[:, None]
        self._stamp((rows >= np.fmin(now, before)) & (rows <= np.fmax(now, before)) & ~np.isnan(now), roles)

    def line(self, line: Marks, roles: str) -> None:
        self.dots(*dotted(line, 2 * self.columns, 4 * self._rows), roles)

    def band(self, one: Floats, other: Floats, roles: str) -> None:
        edges = [self._down(self._resampled(y, self.columns)) for y in (one, other)]
        middles = 4 * np.arange(self._rows)[:, None] + 1.5
        inside = (middles >= np.minimum(*edges) - 1) & (middles <= np.maximum(*edges) + 1)
        self._washes[inside] = self._role(roles)

    def dots(
        self, x: ArrayLike, y: ArrayLike, roles: str, glyph: str | None = None, *, thick: bool = False
    ) -> None:
        """Points, as single dots or as a glyph. Those beyond the top or the bottom are left out."""
        across, down = np.rint(np.asarray(x) * (2 * self.columns - 1)), self._down(np.asarray(y, float))
        inside = (down >= 0) & (down < 4 * self._rows)
        rows, columns = down[inside].astype(int), across[inside].astype(int).clip(0, 2 * self.columns - 1)
        if glyph:
            self._glyphs[rows // 4, columns // 2] = ord(glyph)
            self._inks[rows // 4, columns // 2] = self._role(roles)
        else:
            dots = np.zeros((4 * self._rows, 2 * self.columns), bool)
            dots[rows, columns] = True
            if thick:
                dots[rows ^ 1, columns] = dots[rows, columns ^ 1] = dots[rows ^ 1, columns ^ 1] = True
            self._stamp(dots, roles)

    def cells(self, chosen: np.ndarray, roles: str, glyph: str) -> None:
        """Fill these cells of a grid that covers the frame. Its first row is at the foot."""
        rows = ((np.arange(self._rows)[::-1] + 0.5) * chosen.shape[0] / self._rows).astype(int)
        columns = ((np.arange(self.columns) + 0.5) * chosen.shape[1] / self.columns).astype(int)
        inside = chosen[rows[:, None], columns]
        self._glyphs[inside], self._inks[inside] = ord(glyph), self._role(roles)

    def lines(self, ticks: Ticks) -> list[Line]:
        """The finished plot, with these places and labels along its foot."""
        lines = []
        for row in range(self._rows):
            label = self._labels.get(row, "")
            line = [(label.rjust(self.margin), "muted"), (" ┤" if label else " │", "faint")]
            text = "".join(chr(glyph or 32) for glyph in self._glyphs[row].tolist())
            start = 0
            pairs = zip(self._inks[row].tolist(), self._washes[row].tolist(), strict=True)
            for (colour, wash), stretch in itertools.groupby(pairs):
                end = start + len(list(stretch))
                line.append((text[start:end], f"{self._roles[colour]} {self._roles[wash]}"))
                start = end
            lines.append(line)
        rule, labels, indent = ["─"] * self.columns, "", self.margin + 2
        for place, label in ticks:
            column = round(place * (2 * self.columns - 1)) // 2
            left = min(indent + column - len(label) // 2, indent + self.columns - len(label))
            if left > len(labels):
                rule[column], labels = "┬", labels.ljust(left) + label
        if self._ruled:
            lines.append([(" " * self.margin + " └" + "".join(rule), "faint")])
        return [*lines, [(labels, "muted")]]


def sparkline(values: Floats) -> str:
    """Values as blocks, on a log scale if they span decades. NaN is a dot."""
    known = values[~np.isnan(values)]
    if not known.size:
        return "·" * len(values)
    axis = Axis.around(known, log=bool(0 < known.min() < known.max() / 100))
    levels = np.nan_to_num(axis.place(values) * 6, nan=-1) if known.min() < known.max() else values * 0
    return "".join("·" if not level >= 0 else _BLOCKS[min(int(level), 5)] for level in levels.tolist())
