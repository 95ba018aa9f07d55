"""What `orchestra check` shows of a fit."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

from orchestra.campaign.expressions import ExpressionError
from orchestra.campaign.goals.fit import Fit
from orchestra.results.analysis.fit import SeriesSummary, summarize_series
from orchestra.results.plots.axes import figure
from orchestra.results.plots.fit import overlay
from orchestra.results.plots.text import overlay_text
from orchestra.wording import count

_MOST_PLOTS = 6


def fit_json(goal: Fit, values: Mapping[str, Any]) -> dict[str, Any]:
    """As in `status --json`, for the series that cover their data."""
    found = _summaries(goal, values).values()
    return {"rms": {each.name: each.rms for each in found}, "series": list(map(asdict, found))}


def fit_lines(goal: Fit, values: Mapping[str, Any]) -> Iterator[str]:
    summaries = _summaries(goal, values)
    for number, series in enumerate(goal.series):
        yield f"\nFit of {series.name}" + (f" to {series.table.data}" if series.table.data else "")
        if found := summaries.get(series.name):
            facts = [f"RMS error {figure(found.rms, 4)}", count(found.points, "point"), found.remarks]
            yield f"  {', '.join(filter(None, facts))}"
        if number < _MOST_PLOTS or not found:
            plot = overlay(series, values)
            if plot.fault:
                yield f"  No residuals: {plot.fault}"
            if number < _MOST_PLOTS and (found or len(plot.simulated.x)):
                yield from (f"  {line}" for line in overlay_text(plot))


def _summaries(goal: Fit, values: Mapping[str, Any]) -> dict[str, SeriesSummary]:
    found = {}
    for series in goal.series:
        with contextlib.suppress(ExpressionError):
            found[series.name] = summarize_series(series, series.compare(values))
    return found
