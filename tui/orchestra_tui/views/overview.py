"""Every run at a glance: the records as curves, and a row for each."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import numpy as np
from textual.app import ComposeResult
from textual.binding import Binding, BindingType

from orchestra.results.analysis import design
from orchestra.results.plots import convergence
from orchestra.results.summary import RunSummary
from orchestra.wording import not_counted
from orchestra_tui import theme
from orchestra_tui.header import STATE_ROLES, when
from orchestra_tui.monitor import Snapshot
from orchestra_tui.panels import Cell, Column, Panel, Table
from orchestra_tui.plots import Plot, sparkline
from orchestra_tui.theme import Line
from orchestra_tui.views.base import View

_ORDERS: dict[str, Callable[[RunSummary], Any]] = {
    "as listed": lambda run: 0,
    "best first": lambda run: run.place,
    "latest improvement first": lambda run: -(run.improved or 0),
    "most failures first": lambda run: -run.failures,
}


class Overview(View):
    TITLE = "Overview"
    ABOUT_A_RUN = True
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("x", "axis"),
        Binding("l", "scale"),
        Binding("o", "order"),
    ]

    _browsing = False
    """Until the user moves the cursor, no run is singled out from its repeats."""
    _shown_run: str | None = None
    _by_time = False
    _log: bool | None = None
    _shown_log = False
    _order: int | None = None

    def compose(self) -> ComposeResult:
        self._plot, self._table = Panel(id="records", classes="framed"), Table(id="runs", classes="framed")
        yield self._plot
        yield self._table

    def action_axis(self) -> None:
        self._by_time = not self._by_time
        self.ask_again()

    def action_scale(self) -> None:
        self._log = self._shown_log = not self._shown_log
        self.ask_again()

    def action_order(self) -> None:
        self._order = ((self._order or 0) + 1) % len(_ORDERS)
        self.ask_again()

    def on_table_moved(self) -> None:
        self.selection.run = self._shown_run = self._table.selected
        self._browsing = True
        self.ask_again()

    async def on_table_opened(self) -> None:
        await self.app.run_action("view(1)")

    async def show(self, snapshot: Snapshot) -> bool:
        runs, table = snapshot.summary.runs, self._table
        if self._order is None and runs:
            self._order = int(len(runs) > convergence.MOST_CURVES)
        order, key = list(_ORDERS.items())[self._order or 0]
        listed = sorted(runs, key=key)
        height = max(min(len(runs) + 3, self.size.height // 2), 4)
        if table.outer_size.height != height:
            table.styles.height = height
        names = [run.name for run in listed]
        at = self.selection.run if self.selection.run != self._shown_run else None  # Chosen in another view.
        table.show(
            _columns(snapshot), names, lambda i: _row(snapshot, listed[i]), "No run has started yet.", at
        )
        self.selection.run = self._shown_run = table.selected
        table.caption(
            [(f"Runs ({len(runs):,})", "strong"), (f" {order}" if self._order else "", "muted")],
            theme.keys(("enter", "open"), ("o", "order"), ("P", "pause/resume run"), ("S", "stop run")),
        )
        self._plot.paint(partial(self._records, snapshot))
        return False

    def _records(self, snapshot: Snapshot, width: int, height: int) -> list[Line]:
        cast, selected = snapshot.setting, self.selection.run if self._browsing else None
        chart = convergence.convergence(
            cast.campaign,
            snapshot.summary,
            snapshot.records,
            cast.family,
            2 * width,
            by_time=self._by_time,
            log=self._log,
            single_out=selected,
        )
        if chart is None:
            self._plot.caption([("Records", "strong")])
            if snapshot.summary.excluded:
                why = ", ".join(not_counted(snapshot.summary.excluded))
                return theme.centred(f"Not counted: {why}. Press 4 to see them.", width, height)
            if not snapshot.campaign.goal.has_value:
                return theme.centred(
                    "With no objective there are no records. Press 7 for the results.", width, height
                )
            failed = "Every evaluation so far has failed. Press 5 to see why."
            return theme.centred(failed if snapshot.summary.failures else "No result yet.", width, height)
        self._shown_log = chart.log
        self._plot.caption(
            [(chart.y_label, "strong"), (f" against {chart.x_label}{', log scale' * chart.log}", "muted")],
            theme.keys(
                ("x", "evaluations" if self._by_time else "time"), ("l", "linear" if chart.log else "log")
            ),
        )
        legend = _legend(snapshot, chart)
        plot = Plot(width, height - bool(legend), chart.y)
        for curve in sorted(chart.curves, key=lambda curve: curve.name != selected)[::-1]:
            if curve.quartiles:
                plot.band(*curve.quartiles, f"wash-{cast.colour(curve.name)}")
            plot.steps(curve.middle, f"{cast.colour(curve.name)} strong")
        if chart.singled_out:
            plot.steps(chart.singled_out.middle, "")
        return [*plot.lines(chart.x.ticks(plot.columns // 9)), *([legend] if legend else [])]


def _legend(snapshot: Snapshot, chart: convergence.Convergence) -> Line:
    """Only where the table's colours do not say it all."""
    repeats = any(curve.quartiles for curve in chart.curves)
    if not (repeats or chart.hidden):
        return []
    entries = [
        [("━ ", snapshot.setting.colour(c.name)), (c.name, ""), (f" ×{c.runs}" * (c.runs > 1), "muted")]
        for c in chart.curves
    ]
    if chart.singled_out:
        entries.insert(0, [("━ ", ""), (f"run {chart.singled_out.name}", "")])
    entries.append([(f"+{chart.hidden} more" * bool(chart.hidden), "muted")])
    entries.append([("median, quartiles" * repeats, "muted")])
    return theme.joined((entry for entry in entries if theme.length(entry)), ("  ", ""))


def _columns(snapshot: Snapshot) -> list[Column]:
    runs = snapshot.summary.runs

    def widest(title: str, *texts: str) -> tuple[str, int]:
        return title, max(map(len, (title, *texts)))

    name = max([3, *(len(run.name) for run in runs)]) + 2
    constrained = bool(snapshot.campaign.objective.constraints)
    return [
        Column("Run", min(name, 14), grows_to=min(name, 32)),
        Column(*widest("State", *(run.state for run in runs))),
        Column(
            ("Hypervolume" if snapshot.campaign.goal.objectives else "Record") + "  " * constrained,
            max([12, *(len(design.record(r)) for r in runs)]) + 2 * constrained,
            True,
        ),
        Column(*widest("Evals", *(f"{run.evaluations:,}" for run in runs)), True),
        Column(*widest("Share", *(f"{run.quota or 0:,}" for run in runs)), True, need=4),
        Column(*widest("Failed", *(f"{run.failures:,}" for run in runs)), True, need=1),
        Column("Improved", 10, True, need=2),
        Column("Trend", 6, need=3, grows_to=32),
        Column("Note", 16 * any(run.message for run in runs), need=5, grows_to=500),
    ]


def _row(snapshot: Snapshot, run: RunSummary) -> list[Cell]:
    colour, best, overall = snapshot.setting.colour(run.name), run.best, snapshot.summary.best
    record: Line = []
    if best:
        leads = overall is not None and best.value == overall.value and best.feasible
        leads = leads if run.hypervolume is None else run.place == 1
        record = [(design.record(run), "good strong" if leads else "" if best.feasible else "warn")]
        if snapshot.campaign.objective.constraints:
            record.append((" ✓", "good") if best.feasible else (" ✗", "warn"))
    improved: Line = []
    if run.improved is not None:
        since = snapshot.summary.elapsed - run.improved
        fresh = snapshot.alive and since < max(3, snapshot.summary.elapsed / 50)
        improved = [(when(snapshot, run.improved), "good" * fresh)]

    def trend(width: int) -> Line:
        if (history := snapshot.records.get(run.name)) is None:
            return []
        x = np.linspace(0, max(run.evaluations, history[-1, convergence.EVALUATIONS]), width + 1)[1:]
        return [(sparkline(convergence.standing_at(history, convergence.EVALUATIONS, x)), colour)]

    return [
        lambda width: [("● ", colour), (theme.abridged(run.name, width - 2), "")],
        [(run.state, "muted" if run.state == "finished" else STATE_ROLES.get(run.state, "muted"))],
        record,
        [(f"{run.evaluations:,}", "")],
        [("" if run.quota is None else f"{run.quota:,}", "muted")],
        [(f"{run.failures:,}", "warn" if run.failures else "muted")],
        improved,
        trend,
        [(run.message or "", "muted")],
    ]
