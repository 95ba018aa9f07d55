"""What an engineer needs in order to trust a fit: its errors, those of its parameters, and warnings."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from orchestra.campaign.expressions import ExpressionError
from orchestra.campaign.goals.fit import Compared, Fit, Series
from orchestra.campaign.goals.uncertainty import BETTER_FIT
from orchestra.campaign.model import Campaign
from orchestra.campaign.parameters import Range
from orchestra.results.plots.axes import figure
from orchestra.wording import count

REPORT = "uncertainty"
"""Its name among a run's reports."""
_NEAR = 2e-3
"""Errors measured this near the best point, as a share of each range or value, hold there too."""
_PATTERN = 0.5
"""A correlation of neighbouring residuals above this is no noise."""
_EXACT = 1e-5
"""A fit whose relative error is below this is exact, and what is left may have any shape."""


@dataclass(frozen=True)
class SeriesSummary:
    name: str
    data: str | None
    points: int
    gaps: int
    rms: float
    largest: float
    """The largest error, with its sign."""
    outliers: int | None
    """With a robust loss: how many residuals lie beyond its scale."""

    @property
    def remarks(self) -> str:
        notes = [count(self.gaps, "gap") + " skipped"] * bool(self.gaps)
        return ", ".join(notes + ([] if self.outliers is None else [count(self.outliers, "outlier")]))


@dataclass(frozen=True)
class FitSummary:
    """At the best point. A number that is not known is None."""

    rms: dict[str, float]
    series: tuple[SeriesSummary, ...]
    standard_errors: dict[str, float | None]
    intervals: dict[str, list[float] | None]
    """They hold the true value with a probability of 95%."""
    correlations: dict[str, dict[str, float | None]]
    degrees_of_freedom: int | None
    warnings: tuple[str, ...]
    evaluation: int | None
    """The best point's id. In a noisy campaign, it is the best single sample."""
    parameters: dict[str, Any]


class Estimate(NamedTuple):
    """One parameter of a fit, as text. What is not known is empty."""

    name: str
    value: str
    error: str
    interval: str
    partner: str
    """The parameter that it is most correlated with."""


def summarize_fit(
    campaign: Campaign,
    parameters: Mapping[str, Any],
    outputs: Mapping[str, Any],
    reports: Iterable[Mapping[str, Any]],
    *,
    running: bool,
    reason: str | None = None,
    failures: int = 0,
    evaluation: int | None = None,
) -> FitSummary | None:
    """`outputs` has its curves. `reason` is why the campaign ended. None unless it is a fit."""
    goal, space = campaign.goal, campaign.space
    if not isinstance(goal, Fit):
        return None
    try:
        compared = goal.compare(parameters, outputs)
    except ExpressionError:
        return None
    series = tuple(map(summarize_series, goal.series, compared))
    near = (
        it
        for each in reports
        if isinstance(it := each.get(REPORT), dict) and _holds_at(campaign, it, parameters)
    )
    found = min(near, key=lambda it: it["value"], default={})
    patterns = _patterns(goal, compared, _has_scatter(campaign, found))
    warnings = [*_bounds(campaign, parameters, found), *found.get("warnings", ()), *patterns]
    if not found and not all(space.levels):
        warnings.append(_no_errors(campaign, sum(each.points for each in series), running, reason or ""))
    if failures and not running and (not found or any(it.startswith(BETTER_FIT) for it in warnings)):
        warnings.append(
            f"{count(failures, 'evaluation')} failed; if the failures lie next to this point, they limit the"
            " fit and more budget will not help, so remove their cause first"
        )
    return FitSummary(
        rms={each.name: each.rms for each in series},
        series=series,
        standard_errors=found.get("standard_errors") or dict.fromkeys(space.names),
        intervals=found.get("intervals") or dict.fromkeys(space.names),
        correlations=found.get("correlations", {}),
        degrees_of_freedom=found.get("degrees_of_freedom"),
        warnings=tuple(warnings),
        evaluation=evaluation,
        parameters=dict(parameters),
    )


def _no_errors(campaign: Campaign, points: int, running: bool, reason: str) -> str:
    """Why there are no standard errors, and what would bring them."""
    goal, unknowns = campaign.goal, campaign.space.levels.count(0)
    assert isinstance(goal, Fit)
    if points + sum(limit.equality for limit in goal.limits) < unknowns:
        return (
            f"there are no standard errors: {count(points, 'residual')} cannot determine"
            f" {count(unknowns, 'parameter')}; give a residual for each measured point, not their sum,"
            " or fit fewer parameters"
        )
    if running:
        return "there are no standard errors for this point yet; they are measured once the fit has converged"
    if reason.startswith("the budget of"):
        remedy = "raise the budget of evaluations"
    elif reason.startswith("the target"):
        remedy = "the target was reached before they were measured, so remove `target` and run again"
    elif reason.startswith(("the time of", "the evaluator time of")):
        remedy = "the time ran out before they were measured, so raise the time limit and run again"
    elif reason.startswith("every run"):
        remedy = "every run ended before they were measured, so add a run, or raise a run's own limit"
    else:
        remedy = "the campaign stopped before they were measured, so resume it"
    return f"there are no standard errors for this point; {remedy}"


def summarize_series(series: Series, at: Compared) -> SeriesSummary:
    errors = at.simulated - at.measured
    outliers = None if series.loss == "squares" else int((abs(at.weighted) > series.loss_scale).sum())
    gaps, largest = series.measured.gaps if series.measured else 0, float(errors[abs(errors).argmax()])
    return SeriesSummary(series.name, series.table.data, len(errors), gaps, at.rms, largest, outliers)


def estimates(fit: FitSummary) -> Iterator[Estimate]:
    for name, error in fit.standard_errors.items():
        row = fit.correlations.get(name, {})
        others = {other: r for other, r in row.items() if other != name and r is not None}
        partner = max(others, key=lambda other: abs(others[other]), default=None)
        yield Estimate(
            name,
            _rounded(fit.parameters[name], error),
            figure(error, 2),
            " to ".join(_rounded(end, error) for end in fit.intervals[name] or ()),
            f"{partner} ({others[partner]:+.3f})" if partner else "",
        )


def _rounded(value: Any, error: float | None) -> str:
    """With so many digits that the error's second one shows."""
    if not (error and value):
        return figure(value)
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2
    return figure(value, min(max(digits, 2), 12))


def _holds_at(campaign: Campaign, report: Mapping[str, Any], parameters: Mapping[str, Any]) -> bool:
    """Whether the errors were measured at this point, or next to it."""
    if not report.keys() >= {"parameters", "standard_errors", "value"}:
        return False
    for name, parameter in campaign.space.free.items():
        there, here, error = report["parameters"][name], parameters[name], report["standard_errors"][name]
        if not isinstance(parameter, Range) or (parameter.levels and error is None):
            near = there == here
        else:
            scale = min(abs(here), parameter.high - parameter.low)
            near = error is None or abs(there - here) <= max(
                error / 2, _NEAR * scale, 1e-9 * (parameter.high - parameter.low)
            )
        if not near:
            return False
    return True


def _bounds(campaign: Campaign, parameters: Mapping[str, Any], found: Mapping[str, Any]) -> Iterator[str]:
    for name, parameter in campaign.space.free.items():
        if isinstance(parameter, Range) and parameter.levels != 2:
            value, error = parameters[name], found.get("standard_errors", {}).get(name) or 0.0
            last = parameter.level(parameter.levels - 1) if parameter.levels else parameter.high
            for side, bound in (("lower", parameter.low), ("upper", last)):
                apart = abs(parameter.position(value) - parameter.position(bound))
                if apart <= 1e-9 or (
                    apart <= 1e-3 and abs(value - bound) <= max(error / 10, 1e-4 * abs(bound))
                ):
                    yield f"{name} is at its {side} bound, so the best fit may lie beyond it; widen the range"


def _has_scatter(campaign: Campaign, found: Mapping[str, Any]) -> bool:
    """Whether the standard errors show more than rounding. Bare residuals have no other measure of size."""
    points, signs = found.get("degrees_of_freedom", 0), []
    for name, error in found.get("standard_errors", {}).items():
        if error is not None and isinstance(parameter := campaign.space.free[name], Range):
            width = parameter.high - parameter.low
            least = max(_EXACT * min(abs(found["parameters"][name]), width), 1e-9 * width)
            signs.append(error * math.sqrt(points) > least)
    return bool(signs) and all(signs)


def _patterns(goal: Fit, compared: list[Compared], has_scatter: bool) -> Iterator[str]:
    """Standard errors assume independent residuals of one size."""
    sizes = {}
    for each, at in zip(goal.series, compared, strict=True):
        exact = at.rms <= _EXACT * float(abs(at.measured).max())
        if (each.measured is None and not has_scatter) or exact or len(at.x) < 10:
            continue
        scaled = at.weighted[np.argsort(at.x, kind="stable")] / abs(at.weighted).max()
        sizes[each.name] = float(np.median(abs(at.weighted)))
        likeness = float(scaled[1:] @ scaled[:-1] / (scaled @ scaled))
        if likeness > max(_PATTERN, 3 / math.sqrt(len(scaled))):
            whose = "" if each.name == "residuals" else f" of {each.name}"
            yield (
                f"the residuals{whose} form a pattern (neighbours correlate by {likeness:.2f}):"
                " this is a local minimum, the model does not explain the data, or the noise is not"
                " independent, so standard errors come out too small"
            )
    if sizes and max(sizes.values()) > 4 * min(sizes.values()):
        large, small = max(sizes, key=sizes.__getitem__), min(sizes, key=sizes.__getitem__)
        given = all(each.table.sigma is not None for each in goal.series if each.name in (large, small))
        remedy = " for their `sigma`; check both values" if given else "; give each its own `sigma`"
        yield f"the residuals of {large} are much larger than those of {small}{remedy}"
