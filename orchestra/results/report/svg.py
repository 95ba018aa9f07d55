"""Plots as inline SVG. Their colours are classes, which the page's stylesheet fills in for either theme."""

import numpy as np
from markupsafe import Markup, escape
from numpy.typing import ArrayLike

from orchestra.results.plots.axes import Floats, Ticks
from orchestra.results.plots.curves import Marks


class Chart:
    """A frame to draw in, where x and y run from 0 to 1. What lies outside it is cut off."""

    def __init__(
        self, width: int, height: int, x: Ticks, y: Ticks, x_label: str, description: str, margin: int = 0
    ) -> None:
        """`margin` is the least room for the labels of y, in characters. It lines up two charts."""
        foot = 42 if x_label else 6
        self._left, self._top = 14 + 7 * max([margin, *(len(label) for _, label in y)]), 8
        self._width, self._height = width - self._left - 16, height - self._top - foot
        self._marks: list[str] = []
        left, top, right, bottom = self._left, self._top, width - 16, height - foot
        self._frame = [f'<svg viewBox="0 0 {width} {height}" role="img" aria-label="{escape(description)}">']
        for place, label in y:
            at = f"{bottom - place * self._height:.1f}"
            self._frame.append(f'<path class="grid" d="M{left} {at}H{right}"/>')
            self._frame.append(
                f'<text x="{left - 8}" y="{at}" dy="4" text-anchor="end">{escape(label)}</text>'
            )
        for place, label in x:
            at = f"{left + place * self._width:.1f}"
            self._frame.append(f'<path class="axis" d="M{at} {bottom}v4"/>')
            self._frame.append(
                f'<text x="{at}" y="{bottom + 17}" text-anchor="middle">{escape(label)}</text>'
            )
        self._frame.append(f'<path class="axis" d="M{left} {top}V{bottom}H{right}"/>')
        middle = (left + right) // 2
        self._frame.append(
            f'<text class="name" x="{middle}" y="{height - 5}" text-anchor="middle">{escape(x_label)}</text>'
        )

    def _points(self, x: ArrayLike, y: ArrayLike) -> list[str]:
        pairs = zip(np.asarray(x) * self._width, (1 - np.asarray(y)) * self._height, strict=True)
        return [f"{across:.1f} {down:.1f}" for across, down in pairs]

    def _staircase(self, y: Floats, known: np.ndarray) -> list[str]:
        x, y = np.linspace(0, 1, len(y))[known], y[known]
        corners = np.flatnonzero(np.diff(y, prepend=np.inf))
        return self._points(np.append(x[corners].repeat(2)[1:], x[-1]), y[corners].repeat(2))

    def steps(self, y: Floats, kind: str, title: str) -> None:
        """A staircase through values at even steps of x."""
        if (known := ~np.isnan(y)).any():
            path = "L".join(self._staircase(y, known))
            self._marks.append(f'<path class="line {kind}" d="M{path}"><title>{escape(title)}</title></path>')

    def line(self, line: Marks, kind: str, title: str) -> None:
        known = ~np.isnan(line.y)
        after_break = np.append(True, ~known[:-1])[: len(known)][known]
        points = zip(self._points(line.x[known], line.y[known]), after_break, strict=True)
        if path := "".join(f"M{point}h0" if first else f"L{point}" for point, first in points):
            self._marks.append(f'<path class="line {kind}" d="{path}"><title>{escape(title)}</title></path>')

    def level(self, y: float) -> None:
        self._marks.append(f'<path class="axis" d="M0 {(1 - y) * self._height:.1f}H{self._width}"/>')

    def band(self, one: Floats, other: Floats, kind: str) -> None:
        if (known := ~np.isnan(one + other)).any():
            path = "L".join(self._staircase(one, known) + self._staircase(other, known)[::-1])
            self._marks.append(f'<path class="band {kind}" d="M{path}Z"/>')

    def dots(self, x: ArrayLike, y: ArrayLike, kind: str) -> None:
        if points := dict.fromkeys(self._points(x, y)):
            self._marks.append(f'<path class="dots {kind}" d="M{"h0M".join(points)}h0"/>')

    def box(self, x: float, y: float, width: float, height: float, kind: str, title: str) -> None:
        size = f'width="{max(width * self._width - 0.3, 0.4):.1f}" height="{height * self._height:.1f}"'
        place = f'x="{x * self._width:.1f}" y="{(1 - y - height) * self._height:.1f}"'
        self._marks.append(f'<rect class="{kind}" {place} {size}><title>{escape(title)}</title></rect>')

    def label(self, x: float, y: float, text: str) -> None:
        place = f'x="{x * self._width + 5:.1f}" y="{(1 - y) * self._height:.1f}"'
        self._marks.append(f'<text class="name" {place}>{escape(text)}</text>')

    def rule(self, x: float) -> None:
        self._marks.append(f'<path class="break" d="M{x * self._width:.1f} 0V{self._height}"/>')

    def __html__(self) -> Markup:
        width, height = self._width + 12, self._height + 8
        window = f'x="{self._left - 6}" y="{self._top - 4}" width="{width}" height="{height}"'
        inner = f'<svg {window} viewBox="-6 -4 {width} {height}">'
        return Markup("".join([*self._frame, inner, *self._marks, "</svg></svg>"]))
