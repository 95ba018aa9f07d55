"""Simulated against measured, and how far to trust the parameters."""

import asyncio
import sqlite3
from collections.abc import Hashable
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal

from orchestra.campaign.expressions import ExpressionError
from orchestra.campaign.goals.fit import Fit
from orchestra.log import reader
from orchestra.log.connections import read
from orchestra.log.reader import Evaluation
from orchestra.results.analysis.fit import FitSummary, SeriesSummary, estimates, summarize_series
from orchestra.results.plots.axes import figure
from orchestra.results.plots.fit import Overlay, overlay
from orchestra.results.summary import best_sample
from orchestra.wording import count
from orchestra_tui import theme
from orchestra_tui.monitor import Snapshot
from orchestra_tui.panels import Panel, Sheet
from orchestra_tui.plots import Plot
from orchestra_tui.points import heading, status
from orchestra_tui.theme import Line
from orchestra_tui.views.base import View

_SIMULATED, _MEASURED = "series0", "series1"
_LISTED_SERIES = 9


class Shown(NamedTuple):
    evaluation: Evaluation
    series: list[SeriesSummary | None]
    """None for one that does not cover its data."""


class FitView(View):
    TITLE = "Fit"
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("left", "series(-1)"),
        Binding("right", "series(1)"),
        Binding("left_square_bracket", "other_run(-1)"),
        Binding("right_square_bracket", "other_run(1)"),
        Binding("l", "scale"),
        Binding("escape", "best"),
    ]

    _series = 0
    _log: bool | None = None
    _shown_log = False
    _runs: tuple[str, ...] = ()
    _shown: Shown | None = None
    _read_for: Hashable = None
    _drawn_for: Hashable = None
    """Curves are read and drawn only when these change, so a long one costs nothing in between."""

    def compose(self) -> ComposeResult:
        self._title = Panel(id="fit-title")
        self._plot, self._facts = Panel(id="overlay", classes="framed"), Sheet(id="trust", classes="framed")
        yield self._title
        yield Horizontal(self._plot, self._facts)

    def action_series(self, step: int) -> None:
        self._series, self._log = self._series + step, None
        self.ask_again()

    def action_other_run(self, step: int) -> None:
        choices: list[int | str | None] = [None, *self._runs]
        place = choices.index(self.selection.fit) if self.selection.fit in choices else 0
        self.selection.fit = choices[(place + step) % len(choices)]
        self.ask_again()

    def action_scale(self) -> None:
        self._log = self._shown_log = not self._shown_log
        self.ask_again()

    def action_best(self) -> None:
        self.selection.fit = None
        self.ask_again()

    async def show(self, snapshot: Snapshot) -> bool:
        goal, summary, subject = snapshot.campaign.goal, snapshot.summary, self.selection.fit
        assert isinstance(goal, Fit)
        self._runs = tuple(run.name for run in summary.runs if run.best)
        number = self._series % len(goal.series)
        shown = await asyncio.to_thread(read, snapshot.log, partial(self._read, snapshot, goal, subject))
        self._title.paint(partial(_title, snapshot, subject, shown))
        fit = summary.fit if summary.fit and shown and summary.fit.evaluation == shown.evaluation.id else None
        warnings = fit.warnings if fit else ()
        self._facts.caption(
            [("Errors", "strong"), (f" {count(len(warnings), 'warning')}" * bool(warnings), "warn")],
            theme.keys(("↑↓", "scroll")),
        )
        self._facts.paint(lambda width, height: _facts(goal, fit, shown, number, width))
        if (wanted := (self._read_for, number, self._log)) != self._drawn_for:
            values = goal.values(shown.evaluation.parameters, shown.evaluation.outputs) if shown else {}
            self._overlay = await asyncio.to_thread(overlay, goal.series[number], values, self._log)
            self._plot.paint(partial(_plots, self._overlay, shown is not None))
            self._drawn_for, self._shown_log = wanted, self._overlay.x.kind == "log"
        several = len(goal.series) > 1
        self._plot.caption(
            [
                (self._overlay.y_label[:24], "strong"),
                (f" against {self._overlay.x_label}{', log scale' * self._shown_log}", "muted"),
            ],
            theme.keys(
                *[("←→", f"series {number + 1} of {len(goal.series):,}")] * several,
                ("l", "linear" if self._shown_log else "log"),
            ),
        )
        return False

    def _read(
        self, snapshot: Snapshot, goal: Fit, subject: int | str | None, db: sqlite3.Connection
    ) -> Shown | None:
        fit = snapshot.summary.fit
        if isinstance(subject, str):
            found = best_sample(db, subject)
        else:
            id = subject or (fit and fit.evaluation)
            found = reader.evaluation(db, id) if id else None
        if (wanted := (snapshot.setting.revision, found and (found.id, found.status))) != self._read_for:
            self._shown = _compared(goal, reader.with_curves(db, found)) if found else None
            self._read_for = wanted
        return self._shown


def _compared(goal: Fit, evaluation: Evaluation) -> Shown:
    values, summaries = goal.values(evaluation.parameters, evaluation.outputs), list[SeriesSummary | None]()
    for series in goal.series:
        try:
            summaries.append(summarize_series(series, series.compare(values)))
        except ExpressionError:
            summaries.append(None)
    return Shown(evaluation, summaries)


def _title(
    snapshot: Snapshot, subject: int | str | None, shown: Shown | None, width: int, height: int
) -> list[Line]:
    name = "Best fit" if subject is None else f"Best of {subject}" if isinstance(subject, str) else "Selected"
    facts: list[Line] = [[(f" {name}", "strong")]]
    if shown:
        evaluation = shown.evaluation
        facts.append([(f"evaluation {evaluation.id}", "")])
        if not evaluation.feasible:
            facts.append([status(evaluation)])
        if evaluation.value is not None:
            facts.append([(f"{snapshot.campaign.goal.label} " * (width >= 100), "muted")])
            facts[-1].append((figure(evaluation.value, 7), ""))
    keys = theme.keys(*[("esc", "best fit")] * (subject is not None), ("[ ]", "runs"))
    return [theme.apart(theme.joined(facts), [*keys, (" ", "")], width)]


def _plots(plot: Overlay, has_result: bool, width: int, height: int) -> list[Line]:
    """The curves above and the residuals below, on one x axis."""
    why = theme.wrapped(f"No residuals: {plot.fault}", width, "bad")[:3] if plot.fault else []
    why = why if has_result else [[("No result yet.", "muted")]]
    if not plot.has_data and why:
        return why
    lower = 0 if why else max(height // 6, 3) * 2 if plot.has_data else height - 1
    upper = height - lower - (len(why) or 1) - 1
    margin = max(Plot(width, upper + 1, plot.y, ruled=False).margin, *(len(text) for _, text in plot.levels))
    top = Plot(width, upper + (not why), plot.y, margin=margin, ruled=False)
    bottom = Plot(width, lower, plot.levels, margin=margin, ruled=False)
    ticks, indent = plot.x.ticks(top.columns // 9 + 1), (" " * (margin + 2), "")
    sparse = height >= 24 and max(len(plot.measured.x), len(plot.residuals.x)) <= top.columns // 2
    lines: list[Line] = []
    if plot.has_data:
        if dense := len(plot.measured.x) > 2 * top.columns:  # They would hide the line.
            top.dots(*plot.measured, _MEASURED)
        top.line(plot.simulated, _SIMULATED)
        if not dense:
            top.dots(*plot.measured, f"{_MEASURED} strong", thick=sparse)
        legend = [("•", _MEASURED), (" measured  ", "muted"), ("━", _SIMULATED), (" simulated", "muted")]
        lines = [[indent, *legend], *top.lines(ticks)]
    if why:
        return lines + why
    bottom.steps(np.array([0.5]), "faint")
    bottom.dots(*plot.residuals, f"{_MEASURED} strong", thick=sparse)
    return [*lines[:-1], [indent, (plot.residual_label, "muted")], *bottom.lines(ticks)]


def _facts(goal: Fit, fit: FitSummary | None, shown: Shown | None, number: int, width: int) -> list[Line]:
    if shown is None:
        return theme.wrapped("There is no result to compare yet.", width, "muted")
    evaluation = shown.evaluation
    lines = theme.wrapped(evaluation.error or "", width, "bad" if evaluation.status == "failed" else "warn")
    lines += heading("RMS error")[not lines :] + _series(goal, shown, number, width) + heading("Parameters")
    if fit is None:
        rows = [[[(name, "")], [(figure(value), "strong")]] for name, value in evaluation.parameters.items()]
        note = theme.wrapped("Standard errors are shown for the best fit.", width, "muted")
        return [*lines, *theme.columns(rows, most=width // 2), [], *note]
    rows = [
        [
            [(row.name, "")],
            [(row.value, "strong"), (f" ± {row.error}" if row.error else "", "")],
            [(row.interval, "muted")],
        ]
        for row in estimates(fit)
    ]
    table = theme.columns(rows)
    if any(fit.intervals.values()) and max(map(theme.length, table)) <= width:
        lines[-1].append((" ± standard error, 95% interval", "muted"))
    else:
        room = width - max(theme.length(row[1]) for row in rows) - 2
        table = theme.columns([row[:2] for row in rows], most=max(room, 4))
    lines += table + (heading("Warnings") if fit.warnings else [])
    for warning in fit.warnings:
        for place, line in enumerate(theme.wrapped(warning, width - 2, "warn")):
            lines.append([("  " if place else "• ", "warn"), *line])
    return lines


def _series(goal: Fit, shown: Shown, number: int, width: int) -> list[Line]:
    """The one that is drawn, among its neighbours."""
    first = max(min(number - _LISTED_SERIES // 2, len(goal.series) - _LISTED_SERIES), 0)
    rows = [
        [
            [(series.name, "accent strong" if place == number else "")],
            [(figure(found.rms, 4), "strong") if found else ("none", "bad")],
        ]
        for place, (series, found) in enumerate(zip(goal.series, shown.series, strict=True))
        if first <= place < first + _LISTED_SERIES
    ]
    lines = theme.columns(rows, most=max(width - 12, 4))
    if found := shown.series[number]:
        text = ", ".join(filter(None, [count(found.points, "point"), found.remarks]))
        lines += theme.wrapped(f"{found.name}: " * (len(rows) > 1) + text, width, "muted")
    return lines
