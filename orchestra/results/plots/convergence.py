"""The runs' records as curves to plot, with repeats of one optimizer as a median and quartiles."""

import sqlite3
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from orchestra.campaign.model import IMPORTED, SUGGESTED, Campaign
from orchestra.log import fronts
from orchestra.log.reader import Record
from orchestra.results.plots.axes import Axis, Floats
from orchestra.results.summary import RunSummary, Summary

Histories = Mapping[str, Floats]
"""Each run's records, oldest first, as rows with the columns below."""
VALUE, VIOLATION, CAMPAIGN_EVALUATIONS, EVALUATIONS, ELAPSED = range(5)

MOST_CURVES = 8


def extended(histories: Histories, records: Sequence[Record]) -> Histories:
    rows: dict[str, list[tuple[float, ...]]] = {}
    for record in records:
        rows.setdefault(record.run, []).append(record[3:8])
    none = np.empty((0, 5))
    return {
        **histories,
        **{run: np.vstack([histories.get(run, none), np.array(new)]) for run, new in rows.items()},
    }


def of_fronts(campaign: Campaign, db: sqlite3.Connection) -> Histories:
    """With several objectives, once a result is feasible, the records are the hypervolumes."""
    return extended({}, [each for each in fronts.history(db) if each.run]) if campaign.goal.objectives else {}


def families(campaign: Campaign) -> dict[str, str]:
    """For each run, the first of those that repeat the same optimizer with the same options."""
    first: dict[tuple[str | None, str, str], str] = {}
    return {
        name: first.setdefault((table.name, table.label, repr(table.options)), name)
        for name, (_, table) in campaign.named_runs().items()
    }


def colours(family: Mapping[str, str]) -> dict[str, str]:
    """For each run, the name of its family's colour."""
    numbers = {first: number for number, first in enumerate(dict.fromkeys(family.values()))}
    return {run: f"series{numbers[first] % MOST_CURVES}" for run, first in family.items()}


def standing_at(history: Floats, column: int, x: Floats, *, violation: bool = False) -> Floats:
    """A run's feasible record at each x, or its violation; NaN before it has one."""
    rows = np.searchsorted(history[:, column], x, side="right") - 1
    known = (rows >= 0) & (violation | (history[rows, VIOLATION] == 0))
    return np.where(known, history[rows, VIOLATION if violation else VALUE], np.nan)


class Curve(NamedTuple):
    """Places on the y axis, at even steps along the x axis. NaN where there is nothing to draw."""

    name: str
    runs: int
    middle: Floats
    quartiles: tuple[Floats, Floats] | None


@dataclass(frozen=True)
class Convergence:
    x: Axis
    y: Axis
    x_label: str
    y_label: str
    log: bool
    curves: tuple[Curve, ...]
    """Those of the best families, best first."""
    hidden: int
    singled_out: Curve | None


def convergence(
    campaign: Campaign,
    summary: Summary,
    histories: Histories,
    family: Mapping[str, str],
    points: int,
    *,
    by_time: bool = False,
    log: bool | None = None,
    single_out: str | None = None,
) -> Convergence | None:
    """None until there is a record. With `log` None, the values choose the scale."""
    runs = [run for run in summary.runs if run.name in histories]
    if not runs:
        return None
    infeasible = all(histories[run.name][-1, VIOLATION] for run in runs)
    sign = 1 if infeasible else -1 if campaign.goal.objectives else campaign.goal.sign
    column = ELAPSED if by_time else EVALUATIONS
    end = max(
        1e-3 if by_time else 2,
        *(histories[run.name][-1, column] for run in runs),
        *([summary.elapsed] if by_time else [run.evaluations for run in runs if run.name != IMPORTED]),
    )
    x = np.linspace(0, end, points)

    def curve(name: str, members: Sequence[RunSummary]) -> Curve:
        costs = sign * np.array(
            [standing_at(histories[r.name], column, x, violation=infeasible) for r in members]
        )
        if not by_time and name not in (IMPORTED, SUGGESTED):
            last = np.searchsorted(x, max(run.evaluations for run in members))
            costs[:, last + 1 :] = np.nan
        if len(members) == 1:
            return Curve(name, 1, sign * costs[0], None)
        return _spread(name, costs, sum(family.get(run.name) == name for run in summary.runs), sign)

    grouped: dict[str, list[RunSummary]] = {}
    for run in sorted(runs, key=lambda run: run.place):
        grouped.setdefault(family.get(run.name, run.name), []).append(run)
    shown = list(grouped.items())[:MOST_CURVES]
    curves = [curve(name if len(members) > 1 else members[0].name, members) for name, members in shown]
    drawn = {c.name for c in curves if c.runs == 1}
    extra = [curve(run.name, [run]) for run in runs if run.name == single_out and run.name not in drawn]

    label = (
        "constraint violation"
        if infeasible
        else "hypervolume"
        if campaign.goal.objectives
        else campaign.goal.label
    )
    label += " (best sample)" if campaign.evaluator.noisy and not infeasible else ""
    # The first few records can lie so far out that they would flatten all the rest.
    values = np.concatenate([line[points // 50 :] for c in curves + extra for line in _lines(c)])
    values = values[np.isfinite(values)]
    if log is None:
        log = bool(values.size and sign > 0 and values.min() >= 0 and values.max() / 100 > values.min())
    origin, direction = 0.0, 1
    if log and values.size and values.min() < 0:
        origin, direction, label = sign * (sign * values).min(), sign, f"{label}, distance from the best"
    values = direction * (values - origin)
    # The best itself, or an exact zero, is drawn a decade below the nearest other value.
    floor = values[values > 0].min() / 10 if log and (values > 0).any() else 1e-16 if log else -np.inf
    y = Axis.around(np.maximum(values, floor), log=log)

    def placed(c: Curve) -> Curve:
        middle, *band = (y.place(np.maximum(direction * (line - origin), floor)) for line in _lines(c))
        return c._replace(middle=middle, quartiles=(band[0], band[1]) if band else None)

    return Convergence(
        Axis(0, float(end), "time" if by_time else "count"),
        y,
        "time" if by_time else "evaluations of each run" if len(summary.runs) > 1 else "evaluations",
        label,
        log,
        tuple(map(placed, curves)),
        len(grouped) - len(shown),
        placed(extra[0]) if extra else None,
    )


def _lines(curve: Curve) -> tuple[Floats, ...]:
    return curve.middle, *(curve.quartiles or ())


def _spread(name: str, costs: Floats, runs: int, sign: int) -> Curve:
    """Runs with no feasible record rank last: leaving them out would flatter the optimizer."""
    ordered = np.vstack([np.sort(costs, axis=0), np.full((runs - len(costs), costs.shape[1]), np.nan)])

    def quantile(share: float) -> Floats:
        row, part = divmod(share * (runs - 1), 1)
        below = ordered[int(row)]
        return np.asarray(sign * (below * (1 - part) + ordered[int(row) + 1] * part if part else below))

    return Curve(name, runs, quantile(0.5), (quantile(0.25), quantile(0.75)))
