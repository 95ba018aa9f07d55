"""One point or one evaluation, spelt out: where it lies, how it meets the constraints, why it failed."""

from collections.abc import Mapping
from datetime import datetime
from itertools import islice
from typing import Any

from orchestra.campaign.model import Campaign
from orchestra.campaign.parameters import Range
from orchestra.log import reader
from orchestra.log.connections import read
from orchestra.log.reader import Evaluation
from orchestra.log.schema import EXCLUDED
from orchestra.results.analysis import design
from orchestra.results.analysis.by_condition import OutputTable, output_table
from orchestra.results.analysis.files import directory_of
from orchestra.results.plots.axes import figure
from orchestra.results.plots.curves import described, traces
from orchestra.wording import duration
from orchestra_tui import theme
from orchestra_tui.monitor import Snapshot
from orchestra_tui.plots import Plot
from orchestra_tui.theme import Line, Span

_MOST_TRACES = 4


def in_full(snapshot: Snapshot, id: int) -> Evaluation | None:
    """An evaluation with its curves. It reads the log."""
    return read(
        snapshot.log, lambda db: (found := reader.evaluation(db, id)) and reader.with_curves(db, found)
    )


def heading(text: str) -> list[Line]:
    return [[], [(text, "muted strong")]]


def status(evaluation: Evaluation) -> Span:
    if evaluation.status == "ok":
        return ("ok", "good") if evaluation.feasible else ("infeasible", "warn")
    if evaluation.status in EXCLUDED:
        return evaluation.status, "muted"
    return evaluation.status, "accent" if evaluation.status == "running" else "bad"


def point_lines(
    campaign: Campaign, parameters: Mapping[str, Any], outputs: Mapping[str, Any], width: int
) -> list[Line]:
    lines = parameter_lines(campaign, parameters, width)
    if margins := design.margins(campaign, parameters, outputs):
        rows = []
        for margin in margins:
            role = "bad" if not margin.met else "warn" if design.is_tight(margin) else "good"
            name = [("✓ " if margin.met else "✗ ", role), (margin.text, "")]
            rows.append(
                [
                    name,
                    [(figure(margin.left, 5) * (width >= 56), "")],
                    [
                        (design.verdict(margin._replace(condition=None)), role),
                        (f" {margin.condition or ''}", "muted"),
                    ],
                ]
            )
        room = width - 19 - max(len(margin.condition or "") for margin in margins)
        lines += heading("Constraints") + theme.columns(rows, right=[1], most=max(room, 10))
    if (table := output_table(campaign, outputs)).rows:
        lines += heading("Outputs by condition") + _by_condition(table, width)
    if table.others.keys() - {campaign.goal.label}:
        texts = {name: described(value, 7, brief=width < 56) for name, value in table.others.items()}
        rows = [[[(name, "")], [(text, "")]] for name, text in texts.items()]
        lines += heading("Outputs") + theme.columns(rows, most=max(width - 16, 10))
    for trace in islice(traces(outputs, 2 * width), _MOST_TRACES):
        plot = Plot(width, 7, trace.y)
        plot.line(trace.line, "series0")
        lines += heading(f"{trace.name} against {trace.x_label}") + plot.lines(
            trace.x.ticks(plot.columns // 9)
        )
    return lines


def _by_condition(table: OutputTable, width: int) -> list[Line]:
    """As many conditions side by side as there is room for."""
    names = min(max(map(len, table.rows)), width // 3)
    across, lines = max((width - names) // (max(9, *map(len, table.conditions)) + 2), 1), []
    for first in range(0, len(table.conditions), across):
        part = slice(first, first + across)
        rows = [[[], *([(name, "muted")] for name in table.conditions[part])]]
        rows += [
            [[(name, "")], *([(figure(value, 5), "")] for value in row[part])]
            for name, row in table.rows.items()
        ]
        lines += theme.columns(rows, right=range(1, across + 1), most=max(width // 3, 10))
    return lines


def parameter_lines(campaign: Campaign, parameters: Mapping[str, Any], width: int) -> list[Line]:
    try:
        campaign.space.key(parameters)
    except ValueError:  # It is from before an edit, and has no place in today's ranges.
        return theme.columns(
            [[[(name, "")], [(figure(value), "strong")]] for name, value in parameters.items()]
        )
    places = design.places(campaign, parameters)
    rows = [
        [[(p.name, "warn" if p.bound else "")], [(figure(p.value), "strong warn" if p.bound else "strong")]]
        for p in places
    ]
    starts = theme.columns(rows, right=[1], most=max(width // 3, 12))
    ends = [
        (figure(p.parameter.low, 4), figure(p.parameter.high, 4))
        if isinstance(p.parameter, Range)
        else ("", "")
        for p in places
    ]
    low, high = (max(map(len, side)) for side in zip(*ends, strict=True))
    room = width - theme.length(starts[0]) - low - high - 4
    roomy = room >= 30
    track = max(min(room - 10 * roomy, 40), 3)
    lines = []
    for start, place, (first, last) in zip(starts, places, ends, strict=True):
        if not isinstance(place.parameter, Range):
            lines.append([*start, (f"  {place.domain}", "muted")])
            continue
        at = round(place.position * (track - 1))
        mark = {"lower": "◀", "upper": "▶", None: "●"}[place.bound]
        note = " at bound" if place.bound else " log" if place.parameter.log else ""
        if place.bound and not roomy:  # With no room for both, the words take the place of the track.
            side = f"{place.bound} " if room + low + high >= 14 else ""
            lines.append([*start, (f"  {mark} at {side}bound", "warn")])
            continue
        if room < 3:  # The track alone.
            short = max(room + low + high + 2, 1)
            at = round(place.position * (short - 1))
            lines.append(
                [*start, ("  " + "─" * at, "faint"), (mark, "accent"), ("─" * (short - 1 - at), "faint")]
            )
            continue
        lines.append(
            [
                *start,
                (f"  {first:>{low}} ", "warn" if place.bound == "lower" else "muted"),
                ("─" * at, "faint"),
                (mark, "warn strong" if place.bound else "accent"),
                ("─" * (track - 1 - at), "faint"),
                (f" {last:<{high}}", "warn" if place.bound == "upper" else "muted"),
                (note * roomy, "warn" if place.bound else "muted"),
            ]
        )
    return lines


def evaluation_lines(snapshot: Snapshot, evaluation: Evaluation, width: int) -> list[Line]:
    log, campaign, models = snapshot.log, snapshot.campaign, max(snapshot.summary.model, evaluation.model)
    facts = [[status(evaluation)], [("run ", "muted"), (evaluation.run, "")]]
    if evaluation.value is not None:
        facts.insert(1, [(f"{campaign.goal.label} ", "muted"), (figure(evaluation.value, 10), "strong")])
    timing: list[Line] = []
    if evaluation.started:
        timing.append([(f"{datetime.fromtimestamp(evaluation.started):%Y-%m-%d %H:%M:%S}", "muted")])
    if evaluation.seconds is not None:
        timing.append([("took ", "muted"), (duration(evaluation.seconds), "")])
    if evaluation.host:
        timing.append([("on ", "muted"), (evaluation.host, "")])
    if models > 1:
        now = f", now {snapshot.summary.model}" * (evaluation.model != snapshot.summary.model)
        timing.append([("model version ", "muted"), (str(evaluation.model), ""), (now, "muted")])
    lines = [theme.joined(facts + timing)]
    if theme.length(lines[0]) > width:
        lines = [theme.joined(facts), theme.joined(timing)]
    if evaluation.status in EXCLUDED:
        lines += theme.wrapped(f"It is not counted since an edit: {evaluation.error}", width, "warn")
    else:
        lines += theme.wrapped(evaluation.error or "", width, "bad")
    if directory := directory_of(log, evaluation):
        lines += theme.wrapped(f"Directory: {directory}{'' if directory.exists() else ' (not kept)'}", width)
    if evaluation.stderr and evaluation.stderr.strip():
        lines += heading("End of its output") + theme.wrapped(evaluation.stderr.strip("\n"), width)
    return (
        lines
        + heading("Parameters")
        + point_lines(campaign, evaluation.parameters, evaluation.outputs, width)
    )
