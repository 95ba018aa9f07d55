"""A point as an engineer judges it: each parameter's place in its range, and each constraint's margin."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from orchestra.campaign.expressions import ExpressionError
from orchestra.campaign.goals.limits import Margin
from orchestra.campaign.model import Campaign
from orchestra.campaign.parameters import Choice, Range
from orchestra.results.plots.axes import Axis, figure
from orchestra.results.summary import Best, RunSummary
from orchestra.wording import count

AT_BOUND = 0.005
"""A value this near the end of its range, as a share of the range, counts as being at the bound."""
TIGHT = 0.01
"""A constraint with less room than this share of its limit is what holds the design back."""


class Place(NamedTuple):
    name: str
    value: Any
    parameter: Range | Choice
    position: float
    """From 0 to 1, on the range's own scale."""
    bound: Literal["lower", "upper"] | None

    @property
    def domain(self) -> str:
        return domain(self.parameter)


def domain(parameter: Range | Choice) -> str:
    if isinstance(parameter, Choice):
        return ", ".join(map(figure, parameter.choices[:20])) + (", …" if parameter.levels > 20 else "")
    return f"{figure(parameter.low)} to {figure(parameter.high)}{', log' if parameter.log else ''}"


def position(parameter: Range | Choice, value: Any) -> float:
    if isinstance(parameter, Choice):
        return (parameter.index(value) + 0.5) / parameter.levels
    return parameter.position(value)


def places(campaign: Campaign, parameters: Mapping[str, Any]) -> list[Place]:
    found = []
    for name, parameter in campaign.space.free.items():
        value, bound = parameters[name], None
        where = position(parameter, value)
        # With two levels, every value is at a bound, and that says nothing.
        if isinstance(parameter, Range) and parameter.levels != 2:
            last = parameter.position(parameter.level(parameter.levels - 1)) if parameter.levels else 1
            bound = "lower" if where <= AT_BOUND else "upper" if where >= last - AT_BOUND else None
        found.append(Place(name, value, parameter, where, bound))  # type: ignore[arg-type]
    return found


def parameter_ticks(parameter: Range | Choice, most: int) -> list[tuple[float, str]]:
    """Labels for an axis that runs over `position`."""
    if isinstance(parameter, Choice):
        shown = parameter.choices[:: -(-parameter.levels // max(most, 1))]
        return [(position(parameter, choice), figure(choice)[:12]) for choice in shown]
    kind: Any = "log" if parameter.log else "count" if parameter.integer else "linear"
    return Axis(parameter.low, parameter.high, kind).ticks(most)


def margins(campaign: Campaign, parameters: Mapping[str, Any], outputs: Mapping[str, Any]) -> list[Margin]:
    """Empty for a point whose outputs are unknown, such as a failure or an estimated mean."""
    try:
        return campaign.goal.margins(parameters, outputs)
    except ExpressionError:
        return []


def is_tight(margin: Margin) -> bool:
    return margin.met and "==" not in margin.text and margin.margin <= TIGHT * abs(margin.right)


def verdict(margin: Margin) -> str:
    under = f" under {margin.condition}" if margin.condition else ""
    if not margin.met:
        return f"violated by {figure(-margin.margin, 3)}{under}"
    return "met" if "==" in margin.text else f"{figure(margin.margin, 3)} to spare{under}"


def question(campaign: Campaign) -> str:
    """Today's goal in a line, such as `minimize mass, with stress <= 160`."""
    objective, goal = campaign.objective, campaign.goal
    limits = f", with {', '.join(objective.constraints)}" if objective.constraints else ""
    series = [fit.y.simulated + (f" to {fit.data}" if fit.data else "") for fit in objective.fit]
    under = f", under {count(len(campaign.conditions), 'condition')}" if campaign.conditions else ""
    if goal.objectives:
        aims = ", ".join(
            f"{'minimize' if sign > 0 else 'maximize'} {text}" for text, sign in goal.objectives.items()
        )
        return f"{aims}{limits}{under}"
    subject = ", ".join(series or objective.solve) or goal.label or "with no objective"
    return f"{goal.verb} {subject}{limits}{under}"


def record(run: RunSummary) -> str:
    """With several objectives, it is the hypervolume of the run's front."""
    if run.hypervolume is not None:
        return f"{run.hypervolume:.4f}"
    return worth(run.best) if run.best and not run.best.objectives else ""


def worth(best: Best, digits: int = 7) -> str:
    error = f" ± {figure(best.standard_error, 2)}" if best.standard_error else ""
    return figure(best.value, 5 if error else digits) + error


def caveat(campaign: Campaign, best: Best) -> str | None:
    """What a noisy campaign's best value is, and is not."""
    if best.estimated:
        return f"estimated mean, from {count(best.samples, 'sample')}" if best.samples else "estimated mean"
    return "best single sample; the true mean there is likely worse" if campaign.evaluator.noisy else None
