"""The views that only some campaigns have a use for. Each is imported when needed, for a quick start."""

from functools import cache
from pkgutil import resolve_name

from orchestra.campaign.goals.sweep import SAMPLERS, SENSITIVITY_METHODS
from orchestra_tui.monitor import Snapshot
from orchestra_tui.views.base import View


@cache
def view(name: str) -> type[View]:
    kind: type[View] = resolve_name(f"orchestra_tui.views.{name.lower()}:{name}View")
    return kind


def offered(snapshot: Snapshot) -> list[type[View]]:
    goal, methods = snapshot.campaign.goal, {run.optimizer for run in snapshot.summary.runs}
    uses = {
        "Fit": goal.is_fit,
        "Front": bool(goal.objectives),
        "Sweep": not methods.isdisjoint(SAMPLERS),
        "Sensitivity": not methods.isdisjoint(SENSITIVITY_METHODS),
        "Tolerance": snapshot.study is not None,
    }
    return [view(name) for name, used in uses.items() if used]


def first(snapshot: Snapshot) -> type[View] | None:
    """The one that shows what the campaign is doing just now."""
    if snapshot.is_studying:
        return view("Tolerance")
    if snapshot.campaign.goal.objectives:
        return view("Front")
    if snapshot.campaign.goal.has_value:
        return None
    return view("Sensitivity" if snapshot.campaign.runs[0].label in SENSITIVITY_METHODS else "Sweep")
