"""Any output against one parameter or two: dots, the lines of a grid, and a heat map."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from orchestra.campaign.goals.sweep import SAMPLERS
from orchestra.campaign.model import Campaign
from orchestra.results.analysis import design
from orchestra.results.plots.axes import Axis, Floats, Ticks, figure
from orchestra.results.plots.curves import Marks
from orchestra.results.plots.samples import Point
from orchestra.results.summary import Summary

MOST_POINTS = 20_000
COLOURS = 8
SHADE_COLOURS = (
    *("#440154", "#482173", "#433e85", "#38588c", "#2d708e", "#25858e"),
    *("#1e9b8a", "#2ab07f", "#52c569", "#86d549", "#c2df23", "#fde725"),
)
"""Of a heat map, from low to high: steps of the viridis scale."""
SHADES = len(SHADE_COLOURS)
_MOST_LINES = 40
_MOST_CELLS = 32


def has_sweep(summary: Summary) -> bool:
    return any(run.optimizer in SAMPLERS for run in summary.runs)


class Strand(NamedTuple):
    """The points of a grid that differ in one parameter alone. A failure breaks the line."""

    marks: Marks
    colour: int
    label: str


class Against(NamedTuple):
    y: Axis
    x: Floats
    places: Floats
    """On `y`; NaN for a failure."""
    feasible: Any
    strands: list[Strand]
    legend: dict[int, str]
    hidden: int
    """How many strands are not drawn."""


class HeatMap(NamedTuple):
    scale: Axis
    values: Floats
    """A row for each cell of the second parameter, from its low end. NaN where there is no result."""
    failed: Any
    """Whether a cell has only failures."""
    ticks: tuple[Ticks, Ticks]
    is_mean: bool

    @property
    def shades(self) -> Any:
        return (np.nan_to_num(self.scale.place(self.values)) * SHADES).astype(int).clip(0, SHADES - 1)

    @property
    def key(self) -> list[tuple[int, str]]:
        """Some shades, each with a value that has it."""
        return [(min(int(place * SHADES), SHADES - 1), label) for place, label in self.scale.ticks(5)]


class Swept:
    def __init__(self, campaign: Campaign, summary: Summary, points: Sequence[Point]) -> None:
        self._space, self._points = campaign.space, points
        names = dict.fromkeys(
            name for point in points for name, value in point.outputs.items() if type(value) in (int, float)
        )
        self._label = campaign.goal.label if campaign.goal.has_value else None
        self.outputs = list(dict.fromkeys([*filter(None, [self._label]), *names]))
        self._places = np.array(
            [
                [design.position(axis, p.parameters[name]) for name, axis in self._space.free.items()]
                for p in points
            ]
        ).reshape(-1, self._space.dimension)
        self.varied = [
            i for i in range(self._space.dimension) if len(points) and np.ptp(self._places[:, i])
        ] or [0]
        self._on_grid = self._grid({run.name for run in summary.runs if run.optimizer == "grid"})

    def _grid(self, runs: Collection[str]) -> Any:
        """Another run may have paid for some of a grid's points."""
        own = self._places[np.array([point.run in runs for point in self._points], bool)]
        return np.all([np.isin(column, own[:, i]) for i, column in enumerate(self._places.T)], axis=0)

    def _values(self, output: str) -> Floats:
        found = [
            (p.value if output == self._label else p.outputs.get(output)) if p.ok else None
            for p in self._points
        ]
        return np.array([value if type(value) in (int, float) else None for value in found], float)

    @staticmethod
    def _axis(values: Floats, log: bool | None) -> Axis:
        known = values[np.isfinite(values)]
        positive = bool(known.size and known.min() > 0)
        return Axis.around(known, log=positive and (known.max() / 300 > known.min() if log is None else log))

    def against(self, output: str, parameter: int, log: bool | None = None) -> Against:
        values, x = self._values(output), self._places[:, parameter]
        places = (y := self._axis(values, log)).place(values)
        others, rows = [i for i in self.varied if i != parameter], np.flatnonzero(self._on_grid)
        groups: dict[tuple[float, ...], list[int]] = {}
        for row in rows[np.argsort(x[rows], kind="stable")].tolist():
            groups.setdefault(tuple(self._places[row, others].tolist()), []).append(row)
        lines = [groups[key] for key in sorted(groups) if len(groups[key]) > 1]
        shown = [lines[i] for i in np.linspace(0, len(lines) - 1, min(len(lines), _MOST_LINES)).astype(int)]
        levels = sorted({self._places[line[0], others[0]] for line in shown}) if others else []
        strands, legend = [], dict[int, str]()
        for line in shown:
            values_of = self._points[line[0]].parameters
            said = [f"{self._space.names[i]} = {figure(values_of[self._space.names[i]], 4)}" for i in others]
            colour = levels.index(self._places[line[0], others[0]]) if 0 < len(levels) <= COLOURS else 0
            strands.append(Strand(Marks(x[line], places[line]), colour, ", ".join(said)))
            legend |= {colour: said[0]} if 0 < len(levels) <= COLOURS else {}
        feasible = np.array([point.feasible for point in self._points], bool)
        return Against(y, x, places, feasible, strands, legend, len(lines) - len(shown))

    def heat_map(self, output: str, across: int, up: int, log: bool | None = None) -> HeatMap:
        """Of the grid if there is one. A cell shows the mean of its results."""
        rows = np.flatnonzero(self._on_grid) if self._on_grid.any() else np.arange(len(self._points))
        values = self._values(output)[rows]
        (columns, width, x), (lines, height, y) = (self._cells(i, rows) for i in (across, up))
        cells, known = lines * width + columns, ~np.isnan(values)
        tried, results = (np.bincount(each, minlength=width * height) for each in (cells, cells[known]))
        sums = np.bincount(cells[known], values[known] / results[cells[known]], width * height)
        means: Floats = np.where(results > 0, sums.astype(float), np.nan).reshape(height, width)
        failed = ((tried > 0) & (results == 0)).reshape(height, width)
        return HeatMap(self._axis(means.ravel(), log), means, failed, (x, y), bool(tried.max() > 1))

    def _cells(self, parameter: int, rows: Any) -> tuple[Any, int, Ticks]:
        """Each row's cell along one parameter, how many there are, and their labels."""
        name, places = self._space.names[parameter], self._places[rows, parameter]
        levels, first, cells = np.unique(places, return_index=True, return_inverse=True)
        if len(levels) <= (_MOST_CELLS if self._on_grid.any() else 12):
            labels = [figure(self._points[rows[row]].parameters[name], 3)[:10] for row in first]
            return cells, len(levels), [((i + 0.5) / len(levels), label) for i, label in enumerate(labels)]
        count = _MOST_CELLS if self._on_grid.any() else int(np.clip(np.sqrt(len(rows) / 2), 3, _MOST_CELLS))
        ticks = design.parameter_ticks(self._space.free[name], 6)
        return np.minimum((places * count).astype(int), count - 1), count, ticks
