"""One run: its best point, the objective against a parameter, and what its method knows."""

import asyncio
from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal

from orchestra.log import curves
from orchestra.log.connections import read
from orchestra.results.analysis import design
from orchestra.results.analysis.findings import findings
from orchestra.results.plots.samples import Sample, value_axis
from orchestra.results.summary import RunSummary
from orchestra.wording import count
from orchestra_tui import theme
from orchestra_tui.header import STATE_ROLES
from orchestra_tui.monitor import Snapshot
from orchestra_tui.panels import Panel, Sheet
from orchestra_tui.plots import Plot
from orchestra_tui.points import point_lines
from orchestra_tui.theme import Line
from orchestra_tui.views.base import View, fit_key

_MOST_VALUES = 40_000
"""How many parameter values the scatter's sample may hold."""


class RunView(View):
    TITLE = "Run"
    ABOUT_A_RUN = True
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("left", "parameter(-1)"),
        Binding("right", "parameter(1)"),
        Binding("left_square_bracket", "other_run(-1)"),
        Binding("right_square_bracket", "other_run(1)"),
        Binding("l", "scale"),
        Binding("f", "fit"),
        Binding("escape", "app.view(0)"),
    ]

    _parameter = 0
    _dimension = 1
    _skipped = 0
    """How far the tables of findings are scrolled sideways, in columns."""
    _log: bool | None = None
    _shown_log = False
    _names: tuple[str, ...] = ()
    _sample: Sample | None = None
    _painted: object = None

    def compose(self) -> ComposeResult:
        self._title = Panel(id="run-title")
        self._best, self._scatter = Sheet(id="best", classes="framed"), Panel(id="scatter", classes="framed")
        self._findings = Sheet(id="findings", classes="framed")
        yield self._title
        yield Horizontal(self._best, self._scatter)
        yield self._findings

    def action_parameter(self, step: int) -> None:
        if self._findings.has_focus:
            self._skipped = max(min(self._skipped + step, self._dimension - 1), 0)
        else:
            self._parameter += step
        self.ask_again()

    def action_other_run(self, step: int) -> None:
        if self.selection.run in self._names:
            self.selection.run = self._names[
                (self._names.index(self.selection.run) + step) % len(self._names)
            ]
            self.ask_again()

    async def action_fit(self) -> None:
        if self.selection.run:
            await self.draw_fit(self.selection.run)

    def action_scale(self) -> None:
        self._log = self._shown_log = not self._shown_log
        self.ask_again()

    async def show(self, snapshot: Snapshot) -> bool:
        self._names = tuple(run.name for run in snapshot.summary.runs)
        run = snapshot.run(self.selection.run) or next(iter(snapshot.summary.runs), None)
        self._dimension = snapshot.campaign.space.dimension
        known = _known(snapshot, run, self._skipped) if run else []
        self._findings.display = bool(known)
        if run is None:
            self._best.caption([("Best point", "strong")])
            self._best.paint(partial(theme.centred, "No run has started yet."))
            return False
        self.selection.run = run.name
        self._title.paint(partial(_title, snapshot, run))
        self._best.caption(
            [
                ("Best point", "strong"),
                (f" evaluation {run.best.id}" if run.best and run.best.id else "", "muted"),
            ],
            theme.keys(("P", "pause/resume run"), ("S", "stop run")),
        )
        # Curves may be long, so they are read and drawn only when the point changes.
        point = run.best and (run.best.id or run.best)
        if (wanted := (snapshot.setting.revision, run.name, run.state, run.message, point)) != self._painted:
            best, self._painted = run.best, wanted
            if best:
                load = partial(curves.loaded, outputs=best.outputs)
                best = replace(best, outputs=await asyncio.to_thread(read, snapshot.log, load))
            self._best.paint(partial(_best, snapshot, replace(run, best=best)))
        if self._findings.outer_size.height != (height := min(len(known) + 2, self.size.height // 3 + 1)):
            self._findings.styles.height = height
        self._findings.caption([("What the method knows", "strong")], theme.keys(("tab", "focus, then ↑↓←→")))
        self._findings.paint(lambda width, height: known)

        if self._sample is None or self._sample.run != run.name:
            most = min(max(_MOST_VALUES // len(snapshot.campaign.parameters), 100), 2000)
            self._sample = Sample(snapshot.log, run.name, run.evaluations, most)
        more = await asyncio.to_thread(self._sample.advance)
        if await snapshot.read(lambda db: True) is None:
            self._sample = None  # It may hold points of a campaign that has just been edited.
            return False
        self._scatter.paint(partial(self._against_parameter, snapshot, run, self._sample))
        return more

    def _against_parameter(
        self, snapshot: Snapshot, run: RunSummary, sample: Sample, width: int, height: int
    ) -> list[Line]:
        campaign, best = snapshot.campaign, run.best
        name = campaign.space.names[self._parameter % campaign.space.dimension]
        parameter, points = campaign.space.free[name], sample.points
        x = np.array([design.position(parameter, point.parameters[name]) for point in points])
        values = np.array([point.value for point in points], float)
        feasible = np.array([point.feasible for point in points], bool)
        y = value_axis(values, campaign.goal.sign, best.value if best else None, self._log)
        self._shown_log = y.kind == "log"
        self._scatter.caption(
            [(campaign.goal.label[:20], "strong"), (" against ", "muted"), (name, "strong")],
            theme.keys(("←→", "parameter"), ("l", "linear" if self._shown_log else "log")),
        )
        if not campaign.goal.has_value:
            self._scatter.caption([("Results", "strong")])
            return theme.centred("Press 7 to plot the outputs.", width, height)
        if not points:
            return theme.centred("No evaluation to show." if sample.mark.done else "Reading…", width, height)
        colour, failed = snapshot.setting.colour(run.name), np.isnan(values)
        plot = Plot(width, height - 1, None if failed.all() else y)
        plot.dots(x[~feasible], y.place(values[~feasible]), "muted")
        plot.dots(x[feasible], y.place(values[feasible]), f"{colour} strong")
        plot.dots(x[failed], np.full(failed.sum(), campaign.goal.sign > 0), "bad", "×")
        if best:
            plot.dots(
                [design.position(parameter, best.parameters[name])], y.place([best.value]), "strong", "◆"
            )
        legend = [
            [("◆", ""), (" best", "muted")] if best else [],
            [("⠶", "muted"), (" infeasible", "muted")] if (~feasible & ~failed).any() else [],
            [("×", "bad"), (" failed", "muted")] if failed.any() else [],
            [(f"1 in {sample.one_in:,} shown", "muted")] if sample.one_in > 1 else [],
        ]
        return [
            *plot.lines(design.parameter_ticks(parameter, plot.columns // 8 + 1)),
            theme.joined(legend, ("  ", "")),
        ]


def _title(snapshot: Snapshot, run: RunSummary, width: int, height: int) -> list[Line]:
    facts: list[Line] = [
        [(" ● ", snapshot.setting.colour(run.name)), (run.name, "strong")],
        [(run.optimizer, "muted")] if run.optimizer != run.name else [],
        [(run.state, STATE_ROLES.get(run.state, "muted"))],
        [(count(run.evaluations, "evaluation"), "")],
        [(f"{run.failures:,} failed", "warn")] if run.failures else [],
    ]
    return [
        theme.apart(
            theme.joined(facts), [*theme.keys(*fit_key(snapshot), ("[ ]", "other runs")), (" ", "")], width
        )
    ]


def _best(snapshot: Snapshot, run: RunSummary, width: int, height: int) -> list[Line]:
    campaign, best = snapshot.campaign, run.best
    lines = theme.wrapped(run.message or "", width, "bad" if run.state == "failed" else "muted")
    if not campaign.goal.has_value:
        return lines + theme.centred("With no objective, no point is the best.", width, height - len(lines))
    if best is None:
        fate = "counts since the edit" if snapshot.summary.excluded else "has succeeded yet"
        return lines + theme.centred(f"No evaluation of this run {fate}.", width, height - len(lines))
    value = (design.worth(best, 9), "strong good" if best.feasible else "strong warn")
    lines.append(
        [(f"{campaign.goal.label[:24]} ", ""), value, ("" if best.feasible else " infeasible", "warn")]
    )
    lines += theme.wrapped(design.caveat(campaign, best) or "", width, "muted")
    return [*lines, *[[]] * (height > 16), *point_lines(campaign, best.parameters, best.outputs, width)]


def _known(snapshot: Snapshot, run: RunSummary, skipped: int) -> list[Line]:
    lines: list[Line] = []
    for finding in findings(snapshot.campaign, run.reports):
        lines.append([(finding.title, "accent" if finding.rows else "")])
        if finding.rows:
            rows = [[[(title, "muted")] for title in finding.header]]
            rows += [[[(cell, "")] for cell in row] for row in finding.rows]
            lines += theme.columns(
                [[row[0], *row[1 + skipped :]] for row in rows], right=range(len(finding.header))
            )
    return lines
