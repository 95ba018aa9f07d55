"""One series of a fit at one point: simulated against measured, and the residuals."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from orchestra.campaign.expressions import ExpressionError
from orchestra.campaign.goals.fit import Series
from orchestra.results.plots.axes import Axis, Floats, Ticks, figure
from orchestra.results.plots.curves import NO_MARKS, Marks, distinct, placed, spans_decades, thinned

COLUMNS, ROWS = 600, 200
"""The finest grid that any viewer draws on."""
_BEYOND = 100
"""A log axis ends this factor beyond the data. A simulator's first time steps may be 1e-12."""


@dataclass(frozen=True)
class Overlay:
    name: str
    x_label: str
    y_label: str
    residual_label: str
    x: Axis
    y: Axis
    residual: Axis
    """Its middle is 0."""
    levels: Ticks
    """For a low plot of the residuals: 0, and the largest one with either sign."""
    simulated: Marks
    measured: Marks
    residuals: Marks
    has_data: bool
    """If not, the simulator gave the residuals themselves, and there is nothing else to draw."""
    fault: str | None
    """Why there are no residuals."""


def overlay(series: Series, values: Mapping[str, Any], log: bool | None = None) -> Overlay:
    """Whatever can be drawn, of a failure too. With `log` None, the data choose the scale of x."""
    table, data, fault = series.table, series.measured, None
    xs, ys = _simulated(series, values)
    try:
        compared = series.compare(values)
        at, residuals = compared.x, compared.weighted
    except ExpressionError as error:
        at, residuals, fault = np.empty(0), np.empty(0), str(error)
    x, y = (data.rows + 1 if data.x is None else data.x, data.y) if data else (at, np.empty(0))
    x_axis = _x_axis(x, xs, spans_decades(x) and table.x is not None if log is None else log)
    x_axis = x_axis if table.x or x_axis.kind == "log" else replace(x_axis, kind="count")
    y_axis = Axis.around(np.concatenate([y, ys[(xs >= x_axis.low) & (xs <= x_axis.high)]]))
    largest = float(abs(residuals[np.isfinite(residuals)]).max(initial=0)) or 1.0
    residual_axis = Axis.around([-largest, largest])
    return Overlay(
        name=series.name,
        x_label=_heading(table.x.column, table.x.simulated) if table.x else "point number",
        y_label=_heading(table.y.column, table.y.simulated),
        residual_label="residuals, in sigmas" if table.sigma else "residuals",
        x=x_axis,
        y=y_axis,
        residual=residual_axis,
        levels=[(float(residual_axis.place(it)), figure(it, 2)) for it in (-largest, 0.0, largest)],
        simulated=thinned(placed(xs, ys, x_axis, y_axis), COLUMNS),
        measured=distinct(placed(x, y, x_axis, y_axis), COLUMNS, ROWS) if data else NO_MARKS,
        residuals=distinct(placed(at, residuals, x_axis, residual_axis), COLUMNS, ROWS),
        has_data=data is not None,
        fault=fault,
    )


def _heading(column: int | str, simulated: str) -> str:
    return column if isinstance(column, str) else simulated


def _simulated(series: Series, values: Mapping[str, Any]) -> tuple[Floats, Floats]:
    try:
        xs, ys = series.simulated(values)
    except ExpressionError:
        return np.empty(0), np.empty(0)
    xs = np.arange(1.0, len(ys) + 1) if xs is None else xs
    # Where their lengths differ, nobody can say which x belongs to which y.
    return (xs, ys) if len(xs) == len(ys) else (np.empty(0), np.empty(0))


def _x_axis(measured: Floats, simulated: Floats, log: bool) -> Axis:
    if log and (positive := measured[measured > 0]).size:
        near = (simulated >= positive.min() / _BEYOND) & (simulated / _BEYOND <= positive.max())
        return Axis.around(np.concatenate([positive, simulated[near]]), log=True)
    return Axis.around(np.concatenate([measured, simulated]))
