"""Gathers what the report shows, and fills in its template."""

import sqlite3
from collections.abc import Callable, Sequence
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
from orchestra.log import curves, reader, studies
from orchestra.log.connections import read
from orchestra.log.editions import stored_campaign
from orchestra.log.reader import Evaluation
from orchestra.results.analysis import design, trade_offs
from orchestra.results.analysis.by_condition import output_table
from orchestra.results.analysis.failures import Cause, all_causes
from orchestra.results.analysis.findings import findings
from orchestra.results.analysis.fit import estimates
from orchestra.results.analysis.journal import journal
from orchestra.results.analysis.pace import pace
from orchestra.results.analysis.sensitivity import rankings
from orchestra.results.plots import convergence
from orchestra.results.plots.axes import figure
from orchestra.results.plots.curves import described
from orchestra.results.plots.samples import Point, Sample, value_axis
from orchestra.results.plots.sweep import MOST_POINTS, SHADE_COLOURS, Swept, has_sweep
from orchestra.results.report.campaign_file import campaign_file
from orchestra.results.report.curves import fit_charts, output_charts
from orchestra.results.report.importance import FEWEST_POINTS, LEAST_FIT, Importance, importance
from orchestra.results.report.studies import SweptOutput, front_part, histogram, sweep_part
from orchestra.results.report.svg import Chart
from orchestra.results.report.timeline import timeline
from orchestra.results.summary import Summary, summarize
from orchestra.wording import count, duration, literal, not_counted

_SAMPLE = 3000
_MOST_SCATTERS = 9
_MOST_CAUSES = 20
_MOST_MODELS = 8
_MOST_HISTOGRAMS = 36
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
        history["tolerances"] = _tolerances(db, campaign)
        history["hypervolumes"] = convergence.of_fronts(campaign, db)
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
    successes = [point for point in sample.points if point.ok]
    x = np.array(
        [
            [design.position(axis, point.parameters[name]) for name, axis in campaign.space.free.items()]
            for point in successes
        ]
    )
    x = x.reshape(-1, campaign.space.dimension)
    best, goal, shown = summary.best, campaign.goal, found["shown"]
    margins = _margins(log, campaign, successes)
    models = _models(campaign, x, successes, margins) if goal.has_value else []
    trusted = [(name, model) for name, model in models if model and model.fit >= LEAST_FIT]
    largest = np.max([model.shares for _, model in trusted], axis=0) if trusted else np.zeros(x.shape[1])
    order = np.argsort(-largest, kind="stable").tolist()
    swept, sweep_one_in = _sweep(log, campaign, summary) if has_sweep(summary) else ([], 1)
    spreads = found["tolerances"].outputs if found["tolerances"] else {}
    return _template().render(
        found,
        name=log.name,
        now=datetime.now().astimezone(),
        best=best,
        colour=colour,
        runs=sorted(summary.runs, key=lambda run: run.place),
        convergence=_convergence(log, campaign, summary, family, colour, found["hypervolumes"]),
        one_in=sample.one_in,
        models=models,
        trusted=trusted,
        order=order[:30],
        scatters=[
            _scatter(campaign, summary, successes, x, i) for i in order[:_MOST_SCATTERS] if successes and best
        ],
        limits=_limits(campaign, summary, margins),
        front=read(log, partial(front_part, campaign=campaign, points=successes)),
        noisy_front=trade_offs.NOISY,
        sweep=swept,
        sweep_one_in=sweep_one_in,
        rankings=rankings(summary.runs),
        histograms=[
            (spread, histogram(name, spread)) for name, spread in list(spreads.items())[:_MOST_HISTOGRAMS]
        ],
        outputs=output_table(campaign, best.outputs if best else {}),
        series_charts=fit_charts(goal, goal.values(shown.parameters, shown.outputs)) if shown else [],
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
    environment.globals["least_fit"] = LEAST_FIT
    environment.globals |= {"not_counted": not_counted, "estimates": estimates}
    environment.globals["stylesheet"] = files.joinpath("report.css").read_text("utf-8") + "".join(
        f".shade{number} {{ color: {colour}; }}\n" for number, colour in enumerate(SHADE_COLOURS)
    )
    return environment.get_template("report.html")


def _convergence(
    log: Path,
    campaign: Campaign,
    summary: Summary,
    family: dict[str, str],
    colour: Callable[[str], str],
    histories: convergence.Histories,
) -> list[tuple[convergence.Convergence, Chart]]:
    """`histories` are the hypervolumes, if there are any."""
    after, wanted = 0, not histories
    while wanted and (records := read(log, partial(reader.records, after=after, limit=_RECORDS_AT_ONCE))):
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


def _tolerances(db: sqlite3.Connection, campaign: Campaign) -> Any:
    if studies.latest(db) is None:
        return None
    from orchestra.results.analysis.tolerance import analysed  # It loads SciPy.

    return analysed(db, campaign)


def _sweep(log: Path, campaign: Campaign, summary: Summary) -> tuple[list[SweptOutput], int]:
    sample = Sample(log, None, summary.evaluations + summary.imported, MOST_POINTS, outputs=True)
    while sample.advance():
        pass
    return sweep_part(campaign, Swept(campaign, summary, sample.points)), sample.one_in


def _models(
    campaign: Campaign, x: np.ndarray, points: Sequence[Point], margins: dict[int, list[Margin]]
) -> list[tuple[str, Importance | None]]:
    """Of each objective, and of the constraints that were missed most often."""
    goal, rows = campaign.goal, list(margins)
    values = np.array([point.objectives or [point.value or 0.0] for point in points], float)
    signs = goal.objectives or {goal.label: goal.sign}
    columns = values.reshape(-1, len(signs)).T
    models = [
        (name, importance(x, sign * column))
        for (name, sign), column in zip(signs.items(), columns, strict=True)
    ]
    limits = sorted(zip(*margins.values(), strict=True), key=lambda limit: sum(each.met for each in limit))
    return models + [
        (limit[0].text, importance(x[rows], -np.array([each.margin for each in limit])))
        for limit in limits[:_MOST_MODELS]
    ]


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


def _limits(campaign: Campaign, summary: Summary, found: dict[int, list[Margin]]) -> list[ConstraintRow]:
    everywhere = list(found.values())
    best = summary.best
    at_best = design.margins(campaign, best.parameters, best.outputs) if best else []
    return [
        ConstraintRow(
            margins[0].text, at_best[i] if at_best else None, sum(m.met for m in margins) / len(margins)
        )
        for i, margins in enumerate(zip(*(everywhere or [at_best]), strict=True))
    ]


def _margins(log: Path, campaign: Campaign, points: Sequence[Point]) -> dict[int, list[Margin]]:
    """By place among the points. Curves are read one point at a time, and for fewer if they are very long."""
    found: dict[int, list[Margin]] = {}
    if not campaign.goal.comparisons:
        return found
    names = set(campaign.goal.names)
    lengths = [
        sum(it["points"] for name, it in point.outputs.items() if name in names and curves.is_reference(it))
        for point in points
    ]
    one_in, chance = sum(lengths) / _MOST_CURVE_POINTS, np.random.default_rng(0)
    for row, (point, length) in enumerate(zip(points, lengths, strict=True)):
        if chance.random() * one_in < 1:
            outputs = point.outputs
            if length:
                outputs = read(log, partial(curves.loaded, outputs=outputs, names=names))
            if margins := design.margins(campaign, point.parameters, outputs):
                found[row] = margins
    return found


def _causes(log: Path) -> list[tuple[Cause, Evaluation | None]]:
    return [
        (
            cause,
            read(log, partial(reader.evaluation, id=cause.examples[0])) if number < _MOST_CAUSES else None,
        )
        for number, cause in enumerate(all_causes(log))
    ]
