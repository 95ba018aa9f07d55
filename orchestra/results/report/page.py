"""Gathers what the report shows, and fills in its template."""

import sqlite3
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from functools import partial
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np

from orchestra.campaign.goals.limits import Margin
from orchestra.campaign.model import Campaign
from orchestra.formats.decoding import decode
from orchestra.log import curves, reader
from orchestra.log.connections import read
from orchestra.log.editions import stored_campaign
from orchestra.log.reader import Evaluation
from orchestra.results.analysis import design
from orchestra.results.analysis.failures import Cause, all_causes
from orchestra.results.analysis.findings import findings
from orchestra.results.analysis.fit import estimates
from orchestra.results.analysis.journal import journal
from orchestra.results.analysis.pace import pace
from orchestra.results.plots import convergence
from orchestra.results.plots.axes import figure
from orchestra.results.plots.curves import described
from orchestra.results.plots.samples import Point, Sample, value_axis
from orchestra.results.report.campaign_file import campaign_file
from orchestra.results.report.curves import fit_charts, output_charts
from orchestra.results.report.importance import FEWEST_POINTS, LEAST_FIT, Importance, importance
from orchestra.results.report.svg import Chart
from orchestra.results.report.timeline import timeline
from orchestra.results.summary import Summary, summarize
from orchestra.wording import count, duration, literal, not_counted

_SAMPLE = 3000
_MOST_SCATTERS = 9
_MOST_CAUSES = 20
_MOST_CURVE_POINTS = 100_000_000
_RECORDS_AT_ONCE = 50_000
_LONGEST_TEMPLATE = 100_000


class ConstraintRow(NamedTuple):
    """A constraint at the best point, and over the campaign."""

    text: str
    at_best: Margin | None
    met: float


def page(log: Path) -> str:
    def basics(db: sqlite3.Connection) -> dict[str, Any]:
        campaign = stored_campaign(db)
        summary = summarize(db, campaign, log, arrays=True)
        history: dict[str, Any] = {
            "starts": reader.starts(db),
            "journal": journal(db),
            "sources": reader.sources(db),
        }
        shown = (
            reader.evaluation(db, summary.fit.evaluation) if summary.fit and summary.fit.evaluation else None
        )
        history["shown"] = shown and reader.with_curves(db, shown)
        return {"campaign": campaign, "summary": summary, "pace": pace(db, summary), **history}

    found = read(log, basics)
    campaign, summary, sources = found["campaign"], found["summary"], found["sources"]
    family = convergence.families(campaign)
    colours = convergence.colours(family)

    def colour(run: str) -> str:
        return colours.get(run, "muted")

    sample = Sample(log, None, summary.evaluations + summary.imported, _SAMPLE, outputs=True)
    while sample.advance():
        pass
    successes = [point for point in sample.points if point.value is not None]
    x = np.array(
        [
            [design.position(axis, point.parameters[name]) for name, axis in campaign.space.free.items()]
            for point in successes
        ]
    )
    x = x.reshape(-1, campaign.space.dimension)
    weights = importance(x, campaign.goal.sign * np.array([point.value for point in successes], float))
    trusted = weights is not None and weights.fit >= LEAST_FIT
    order = list(np.argsort(-weights.shares, kind="stable") if weights and trusted else range(x.shape[1]))
    best, goal, shown = summary.best, campaign.goal, found["shown"]
    return _template().render(
        found,
        name=log.name,
        now=datetime.now().astimezone(),
        best=best,
        colour=colour,
        runs=sorted(summary.runs, key=lambda run: run.place),
        convergence=_convergence(log, campaign, summary, family, colour),
        one_in=sample.one_in,
        weights=weights,
        ranked=_ranked(campaign, weights, order) if weights and trusted else [],
        scatters=[
            _scatter(campaign, summary, successes, x, int(i)) for i in order[:_MOST_SCATTERS] if successes
        ],
        limits=_limits(log, campaign, summary, successes),
        series_charts=fit_charts(goal, shown.parameters | shown.outputs) if shown else [],
        output_charts=output_charts(best.outputs) if best and not shown else [],
        causes=_causes(log),
        timeline=timeline(log, colour),
        recipe=campaign_file(sources.definition, summary.seed, summary.workers, summary.budget),
        templates={
            name: (decode(content[:_LONGEST_TEMPLATE]), len(content) > _LONGEST_TEMPLATE)
            for name, content in sources.templates.items()
        },
    )


def _template() -> jinja2.Template:
    files = resources.files(__package__)
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: files.joinpath(name).read_text("utf-8")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: literal(value) if type(value) is str else value,
    )
    environment.filters |= {
        "figure": figure,
        "described": described,
        "duration": duration,
        "counted": count,
        "grouped": "{:,}".format,
    }
    environment.filters["moment"] = lambda time: (
        f"{datetime.fromtimestamp(time).astimezone():%Y-%m-%d %H:%M:%S %Z}"
    )
    environment.globals |= {"design": design, "findings": findings, "fewest_points": FEWEST_POINTS}
    environment.globals |= {"not_counted": not_counted, "estimates": estimates}
    environment.globals["stylesheet"] = files.joinpath("report.css").read_text("utf-8")
    return environment.get_template("report.html")


def _convergence(
    log: Path, campaign: Campaign, summary: Summary, family: dict[str, str], colour: Callable[[str], str]
) -> list[tuple[convergence.Convergence, Chart]]:
    histories: convergence.Histories = {}
    after = 0
    while records := read(log, partial(reader.records, after=after, limit=_RECORDS_AT_ONCE)):
        histories, after = convergence.extended(histories, records), records[-1].id
    charts = []
    for by_time in (False, True):
        if plot := convergence.convergence(campaign, summary, histories, family, 500, by_time=by_time):
            description = f"{plot.y_label} against {plot.x_label}"
            chart = Chart(480, 320, plot.x.ticks(6), plot.y.ticks(7), plot.x_label, description)
            for curve in reversed(plot.curves):
                if curve.quartiles:
                    chart.band(*curve.quartiles, colour(curve.name))
                chart.steps(curve.middle, colour(curve.name), curve.name)
            charts.append((plot, chart))
    return charts


def _ranked(campaign: Campaign, weights: Importance, order: Sequence[int]) -> list[tuple[str, float]]:
    return [(campaign.space.names[i], float(weights.shares[i])) for i in order[:30]]


def _scatter(
    campaign: Campaign, summary: Summary, points: Sequence[Point], x: np.ndarray, column: int
) -> Chart:
    name, best = campaign.space.names[column], summary.best
    parameter = campaign.space.free[name]
    values, feasible = np.array([p.value for p in points], float), np.array([p.feasible for p in points])
    axis = value_axis(values, campaign.goal.sign, best.value if best else None)
    description = f"{campaign.goal.label} against {name}"
    chart = Chart(310, 230, design.parameter_ticks(parameter, 5), axis.ticks(5), name, description)
    chart.dots(x[~feasible, column], axis.place(values[~feasible]), "infeasible")
    chart.dots(x[feasible, column], axis.place(values[feasible]), "series0")
    if best:
        chart.dots([design.position(parameter, best.parameters[name])], axis.place([best.value]), "best")
    return chart


def _limits(log: Path, campaign: Campaign, summary: Summary, points: Sequence[Point]) -> list[ConstraintRow]:
    everywhere = [found for found in _margins(log, campaign, points) if found]
    best = summary.best
    at_best = design.margins(campaign, best.parameters, best.outputs) if best else []
    return [
        ConstraintRow(
            margins[0].text, at_best[i] if at_best else None, sum(m.met for m in margins) / len(margins)
        )
        for i, margins in enumerate(zip(*(everywhere or [at_best]), strict=True))
    ]


def _margins(log: Path, campaign: Campaign, points: Sequence[Point]) -> Iterator[list[Margin]]:
    """Curves are read for one point at a time. Where they are very long, fewer points are looked at."""
    if not campaign.goal.comparisons:
        return
    names = set(campaign.goal.names)
    lengths = [
        sum(it["points"] for name, it in point.outputs.items() if name in names and curves.is_reference(it))
        for point in points
    ]
    one_in, chance = sum(lengths) / _MOST_CURVE_POINTS, np.random.default_rng(0)
    for point, length in zip(points, lengths, strict=True):
        if chance.random() * one_in < 1:
            outputs = point.outputs
            if length:
                outputs = read(log, partial(curves.loaded, outputs=outputs, names=names))
            yield design.margins(campaign, point.parameters, outputs)


def _causes(log: Path) -> list[tuple[Cause, Evaluation | None]]:
    return [
        (
            cause,
            read(log, partial(reader.evaluation, id=cause.examples[0])) if number < _MOST_CAUSES else None,
        )
        for number, cause in enumerate(all_causes(log))
    ]
