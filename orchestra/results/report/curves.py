"""The report's plots of curves: each series of a fit, or else the best point's outputs."""

from collections.abc import Mapping
from itertools import islice
from typing import Any, NamedTuple

from orchestra.campaign.goals.fit import Fit
from orchestra.results.plots.curves import distinct, traces
from orchestra.results.plots.fit import Overlay, overlay
from orchestra.results.report.svg import Chart

MOST_SERIES = 60
_MOST_TRACES = 12


class SeriesCharts(NamedTuple):
    plot: Overlay
    curves: Chart | None
    residuals: Chart


def fit_charts(goal: Fit, values: Mapping[str, Any]) -> list[SeriesCharts]:
    width = 960 if len(goal.series) <= 3 else 480
    return [_charts(overlay(series, values), width) for series in goal.series[:MOST_SERIES]]


def _charts(plot: Overlay, width: int) -> SeriesCharts:
    x, y, levels = plot.x.ticks(width // 80), plot.y.ticks(7), plot.residual.ticks(5)
    margin = max((len(label) for _, label in y + levels), default=0)
    x_label = plot.x_label + ", log scale" * (plot.x.kind == "log")
    dense = max(len(plot.measured.x), len(plot.residuals.x)) > width // 5
    dots = "measured dense" if dense else "measured"
    curves = None
    if plot.has_data:
        description = f"{plot.name}: simulated and measured {plot.y_label} against {plot.x_label}"
        curves = Chart(width, 290, [(place, "") for place, _ in x], y, "", description, margin)
        if dense:  # They would hide the line.
            curves.dots(*distinct(plot.measured, width // 2, 130), dots)
        curves.line(plot.simulated, "series0", "simulated")
        if not dense:
            curves.dots(*plot.measured, dots)
    residuals = Chart(width, 160, x, levels, x_label, f"{plot.name}: {plot.residual_label}", margin)
    residuals.level(0.5)
    residuals.dots(*distinct(plot.residuals, width // 2, 55), dots)
    return SeriesCharts(plot, curves, residuals)


def output_charts(outputs: Mapping[str, Any]) -> list[tuple[str, Chart]]:
    charts = []
    for trace in islice(traces(outputs, 400), _MOST_TRACES):
        description = f"{trace.name} against {trace.x_label}"
        chart = Chart(480, 240, trace.x.ticks(6), trace.y.ticks(6), trace.x_label, description)
        chart.line(trace.line, "series0", trace.name)
        charts.append((trace.name, chart))
    return charts
