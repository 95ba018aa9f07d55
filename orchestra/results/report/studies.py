"""The report's charts of a front, a sweep and a tolerance study."""

import itertools
import sqlite3
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from orchestra.campaign.model import Campaign
from orchestra.results.analysis import design, trade_offs
from orchestra.results.front import designs, read_front
from orchestra.results.plots import fronts
from orchestra.results.plots.axes import Axis, figure
from orchestra.results.plots.curves import Marks, distinct
from orchestra.results.plots.samples import Point
from orchestra.results.plots.sweep import Swept
from orchestra.results.report.svg import Chart
from orchestra.results.summary import Best

if TYPE_CHECKING:
    from orchestra.results.analysis.tolerance import Spread

_SELECTED = 15
_MOST_PAIRS = 15
_MOST_STRINGS = 300
_MOST_OUTPUTS = 40
_MOST_PARAMETERS = 12
_MOST_MAPS = 6
_DOTS = 60, 45
"""One dot is drawn for each cell of such a grid."""


class FrontPart(NamedTuple):
    charts: list[tuple[str, Chart]]
    parallel: Chart | None
    selection: list[tuple[Best, str]]
    size: int
    digits: list[int]


def front_part(db: sqlite3.Connection, campaign: Campaign, points: Sequence[Point]) -> FrontPart | None:
    goal = campaign.goal
    if not (goal.objectives and len((front := read_front(db, goal)).ids)):
        return None
    names, values = list(goal.objectives), front.minimized * list(goal.objectives.values())
    balanced = trade_offs.compromise(front.minimized)
    others, feasible = fronts.objectives_of(goal, points)
    charts = []
    for i, j in itertools.islice(itertools.combinations(range(len(names)), 2), _MOST_PAIRS):
        x, y = (fronts.axis(values[:, k], others[feasible, k]) for k in (i, j))
        size = (720, 420) if len(names) == 2 else (420, 320)
        chart = Chart(*size, x.ticks(6), y.ticks(7), names[i], f"{names[j]} against {names[i]}")
        for rows, kind in (
            (others[~feasible], "infeasible"),
            (others[feasible], "dominated"),
            (values, "member"),
        ):
            chart.dots(*distinct(fronts.inside(x.place(rows[:, i]), y.place(rows[:, j])), 240, 160), kind)
        chart.dots(x.place(values[[balanced], i]), y.place(values[[balanced], j]), "best")
        charts.append((names[j], chart))
    chosen = trade_offs.selection(front.minimized, names, _SELECTED)
    selection = list(zip(designs(db, front.ids[list(chosen)].tolist()), chosen.values(), strict=True))
    parallel = _parallel(campaign, values, front.ids.tolist(), balanced) if len(names) > 2 else None
    return FrontPart(charts, parallel, selection, len(front.ids), trade_offs.digits(front.minimized))


def _parallel(campaign: Campaign, values: np.ndarray, ids: list[int], balanced: int) -> Chart:
    """Each objective has an axis from its worst value on the front, below, to its best."""
    signs = np.array(list(campaign.goal.objectives.values()))
    best, worst = signs * (signs * values).min(axis=0), signs * (signs * values).max(axis=0)
    heights = 0.06 + 0.88 * np.where(
        best != worst, (values - worst) / np.where(best != worst, best - worst, 1), 0.5
    )
    x = np.linspace(0.08, 0.92, len(signs))
    labels = [(place, name[:24]) for place, name in zip(x.tolist(), campaign.goal.objectives, strict=True)]
    chart = Chart(
        940, 340, labels, [(0.06, "worst"), (0.94, "best")], " ", "Parallel coordinates of the front"
    )
    for row in np.linspace(0, len(values) - 1, min(len(values), _MOST_STRINGS)).astype(int).tolist():
        said = ", ".join(
            f"{n} = {figure(float(v))}" for n, v in zip(campaign.goal.objectives, values[row], strict=True)
        )
        chart.line(Marks(x, heights[row]), "string series0", f"evaluation {ids[row]}: {said}")
    chart.line(Marks(x, heights[balanced]), "best", f"evaluation {ids[balanced]}: balanced")
    for place, top, foot in zip(x.tolist(), best.tolist(), worst.tolist(), strict=True):
        chart.rule(place)
        chart.label(place, 0.965, figure(top, 4))
        chart.label(place, 0.005, figure(foot, 4))
    return chart


class SweptOutput(NamedTuple):
    name: str
    charts: list[tuple[Chart, dict[int, str], int]]
    """Each with its legend, and how many lines are left out."""
    maps: list[tuple[str, Chart, list[tuple[int, str]]]]
    """Each with its heading, and the values of some of its shades."""


def sweep_part(campaign: Campaign, swept: Swept) -> list[SweptOutput]:
    return [
        SweptOutput(
            name,
            [_against(campaign, swept, name, i) for i in swept.varied[:_MOST_PARAMETERS]],
            [
                _heat_map(campaign, swept, name, *pair)
                for pair in itertools.islice(itertools.combinations(swept.varied, 2), _MOST_MAPS)
            ],
        )
        for name in swept.outputs[:_MOST_OUTPUTS]
    ]


def _against(
    campaign: Campaign, swept: Swept, output: str, parameter: int
) -> tuple[Chart, dict[int, str], int]:
    name, plot = campaign.space.names[parameter], swept.against(output, parameter)
    ticks = design.parameter_ticks(campaign.space.free[name], 5)
    chart = Chart(310, 230, ticks, plot.y.ticks(5), name, f"{output} against {name}")
    for strand in plot.strands:
        chart.line(strand.marks, f"thin series{strand.colour}", strand.label)
    failed = np.isnan(plot.places)
    for rows, kind in (
        (~plot.feasible, "infeasible"),
        (plot.feasible, "member" if not plot.strands else "ink"),
    ):
        chart.dots(*distinct(Marks(plot.x[rows], plot.places[rows]), *_DOTS), kind)
    chart.dots(*distinct(Marks(plot.x[failed], np.zeros(failed.sum())), *_DOTS), "failed")
    return chart, plot.legend, plot.hidden


def _heat_map(
    campaign: Campaign, swept: Swept, output: str, across: int, up: int
) -> tuple[str, Chart, list[tuple[int, str]]]:
    names, found = campaign.space.names, swept.heat_map(output, across, up)
    height, width = found.values.shape
    x, y = (ticks[:: -(-len(ticks) // most) or 1] for ticks, most in zip(found.ticks, (6, 10), strict=True))
    chart = Chart(310, 250, x, y, names[across], f"{output} over {names[across]} and {names[up]}")
    for (row, column), value in np.ndenumerate(found.values):
        if found.failed[row, column] or not np.isnan(value):
            kind = "failed" if np.isnan(value) else f"shade{found.shades[row, column]}"
            title = "failed" if np.isnan(value) else figure(float(value))
            chart.box(column / width, row / height, 1 / width, 1 / height, kind, title)
    return f"{names[up]} against {names[across]}{', mean of each cell' * found.is_mean}", chart, found.key


def histogram(name: str, spread: "Spread") -> Chart:
    edges, counts = np.array(spread.histogram["edges"]), spread.histogram["counts"]
    x = Axis.around([*edges, spread.mean if spread.nominal is None else spread.nominal])
    y = Axis(0, 1.05 * max(counts), "count")
    chart = Chart(310, 190, x.ticks(4), y.ticks(4), name, f"Histogram of {name}")
    for (left, right), number in zip(itertools.pairwise(x.place(edges).tolist()), counts, strict=True):
        chart.box(left, 0, max(right - left, 0.02), number / y.high, "series0", f"{number:,} samples")
    if spread.nominal is not None:
        chart.rule(float(x.place(spread.nominal)))
    return chart
