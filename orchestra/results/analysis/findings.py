"""What a method has reported, such as its local minima, as small tables of text."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from orchestra.campaign.model import Campaign
from orchestra.campaign.parameters import Choice
from orchestra.results.analysis.fit import REPORT
from orchestra.results.plots.axes import figure

_MOST_ROWS = 200


class Finding(NamedTuple):
    title: str
    """For a finding with no rows, it says everything."""
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    total: int = 0
    """How many rows there would be, were they not limited."""


def findings(campaign: Campaign, reports: Mapping[str, Any]) -> list[Finding]:
    """Anything may have been reported, by a user's own method too: what has no known shape is abridged."""
    # In a noisy campaign the recommendation is the run's record, and is shown as that.
    shown = "recommendation" if campaign.evaluator.noisy else None
    return [
        _finding(campaign, name, it)
        for name, it in reports.items()
        if it not in ([], {}) and name not in (shown, REPORT) and not _is_sensitivity(name, it)
    ]


def _is_sensitivity(name: str, content: Any) -> bool:
    """It is drawn as bars. A user's own method may report something else by that name."""
    rows = content if isinstance(content, list) else [None]
    return name == "sensitivity" and isinstance(rows[0], dict) and {"output", "failed"} <= rows[0].keys()


def _finding(campaign: Campaign, name: str, content: Any) -> Finding:
    items = content if isinstance(content, list) else [content]
    if not all(isinstance(item, dict) for item in items):
        return Finding(f"{name}: {figure(content)}")
    if all(map(_is_point, items)):
        score = campaign.goal.of_value
        items = sorted(items, key=lambda p: score(p["value"] or 0, 0 if p.get("feasible") else 1).cost)
    cells = [_cells(campaign, item) for item in items[:_MOST_ROWS]]
    header = list(dict.fromkeys(key for row in cells for key in row))
    rows = [[row.get(key, "") for key in header] for row in cells]
    return Finding(f"{name} ({len(items):,})" if len(items) > 1 else name, header, rows, len(items))


def _is_point(item: Any) -> bool:
    return (
        isinstance(item, dict)
        and isinstance(item.get("parameters"), dict)
        and isinstance(item.get("value", ""), int | float | None)
    )


def _cells(campaign: Campaign, item: dict[str, Any]) -> dict[str, str]:
    if _is_point(item):
        return _point(campaign, item, None)
    inner = next((key for key, value in item.items() if _is_point(value)), None)
    if inner is None:
        return {key: _brief(value) for key, value in item.items()}
    own = {key: _brief(value) for key, value in item.items() if key not in (inner, "covariance")}
    return own | _point(campaign, item[inner], item.get("covariance"))


def _brief(value: Any) -> str:
    return f"[{len(value)} items]" if isinstance(value, list) and len(str(value)) > 40 else figure(value, 4)


def _point(campaign: Campaign, point: dict[str, Any], covariance: Any) -> dict[str, str]:
    space, value = campaign.space, figure(point["value"])
    if error := point.get("standard_error"):
        value = f"{figure(point['value'], 5)} ± {figure(error, 2)}"
    cells = {name: figure(point["parameters"].get(name), 5) for name in space.names}
    with contextlib.suppress(ValueError, TypeError, LookupError):
        # A covariance is in the unit cube, where the methods work.
        slopes = space.slopes(space.key(point["parameters"])) if covariance else []
        for i, (name, slope) in enumerate(zip(space.names, slopes, strict=False)):
            if not isinstance(space.free[name], Choice):
                spread = slope * math.sqrt(covariance[i][i])
                cells[name] = f"{figure(point['parameters'][name], 4)} ± {figure(spread, 2)}"
    label = campaign.goal.label
    heading = "objective" if label in cells else label
    return {heading: value + ("" if point.get("feasible") else " (infeasible)"), **cells}
