"""The front of several objectives, for any pair of them, and one of its designs in full."""

import asyncio
from functools import partial
from typing import ClassVar

import numpy as np
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal

from orchestra.log.reader import Evaluation
from orchestra.results.analysis import trade_offs
from orchestra.results.front import Front, read_front
from orchestra.results.plots import fronts
from orchestra.results.plots.axes import figure
from orchestra.results.plots.samples import Sample
from orchestra.wording import count
from orchestra_tui import theme
from orchestra_tui.monitor import Snapshot
from orchestra_tui.panels import Panel, Sheet
from orchestra_tui.plots import Plot
from orchestra_tui.points import heading, in_full, point_lines
from orchestra_tui.theme import Line
from orchestra_tui.views.base import View

_OTHERS = 1500


class FrontView(View):
    TITLE = "Front"
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("left", "walk(-1)"),
        Binding("right", "walk(1)"),
        Binding("shift+left,less_than_sign", "leap(-1)"),
        Binding("shift+right,greater_than_sign", "leap(1)"),
        Binding("x", "objective(0)"),
        Binding("y", "objective(1)"),
        Binding("c", "compromise"),
        Binding("l", "scale"),
    ]

    _front: Front | None = None
    _sample: Sample | None = None
    _pair = 0, 1
    _objectives = 2
    _steps = 0
    _chosen: tuple[int, np.ndarray] | None = None
    """The design under the cursor and its objectives. Until the user walks, it is the compromise."""
    _design: Evaluation | None = None
    _log: bool | None = None
    _shown_log = False

    def compose(self) -> ComposeResult:
        self._plot, self._facts = Panel(id="front", classes="framed"), Sheet(id="member", classes="framed")
        yield Horizontal(self._plot, self._facts)

    def action_walk(self, steps: int) -> None:
        self._steps += steps
        self.ask_again()

    def action_leap(self, direction: int) -> None:
        self.action_walk(direction * max(len(self._front.ids) // 10 if self._front else 0, 1))

    def action_objective(self, side: int) -> None:
        pair = list(self._pair)
        pair[side] = (pair[side] + 1) % self._objectives
        if pair[0] == pair[1] and self._objectives > 2:
            pair[side] = (pair[side] + 1) % self._objectives
        self._pair = self._pair[::-1] if pair[0] == pair[1] else (pair[0], pair[1])
        self.ask_again()

    def action_compromise(self) -> None:
        self._chosen = None
        self.ask_again()

    def action_scale(self) -> None:
        self._log = self._shown_log = not self._shown_log
        self.ask_again()

    async def show(self, snapshot: Snapshot) -> bool:
        goal, summary = snapshot.campaign.goal, snapshot.summary
        self._objectives = len(goal.objectives)
        front = await snapshot.read(partial(read_front, goal=goal, earlier=self._front))
        if front is None:
            return False
        self._front, is_first = front, self._sample is None
        if self._sample is None:  # The front is drawn before the other results are read.
            self._sample = Sample(snapshot.log, None, summary.evaluations + summary.imported, _OTHERS)
        more = is_first or await asyncio.to_thread(self._sample.advance)
        values = front.minimized * list(goal.objectives.values())
        row, place = self._walked(front, values) if len(values) else (None, 0)
        if row is None:
            self._design = None
        elif self._design is None or self._design.id != front.ids[row]:
            self._design = await asyncio.to_thread(in_full, snapshot, int(front.ids[row]))
        which = f" {place + 1:,} of {len(values):,}" if self._design else ""
        self._facts.caption(
            [(f"Evaluation {self._design.id}" if self._design else "Design", "strong"), (which, "muted")],
            theme.keys(("c", "balanced"), ("↑↓", "scroll")),
        )
        digits = trade_offs.digits(values) if len(values) else []
        balanced = self._chosen is None and len(values) > 2
        self._facts.paint(partial(_facts, snapshot, self._design, digits, balanced))
        self._plot.paint(partial(self._draw, snapshot, values, row, self._sample))
        return more

    def _walked(self, front: Front, values: np.ndarray) -> tuple[int, int]:
        """The row under the cursor, and its place from the left. One that has left the front passes it on."""
        if self._chosen is None:
            row = trade_offs.compromise(front.minimized)
        elif len(rows := np.flatnonzero(front.ids == self._chosen[0])):
            row = int(rows[0])
        else:
            row = int(
                (abs(values - self._chosen[1]) / (np.ptp(values, axis=0) + 1e-300)).sum(axis=1).argmin()
            )
        order = np.argsort(values[:, self._pair[0]], kind="stable")
        place = min(max(int(np.flatnonzero(order == row)[0]) + self._steps, 0), len(order) - 1)
        if self._steps or self._chosen:
            self._steps, row = 0, int(order[place])
            self._chosen = int(front.ids[row]), values[row]
        return row, place

    def _draw(
        self, snapshot: Snapshot, values: np.ndarray, row: int | None, sample: Sample, width: int, height: int
    ) -> list[Line]:
        goal, (i, j) = snapshot.campaign.goal, self._pair
        names, (others, feasible) = list(goal.objectives), fronts.objectives_of(goal, sample.points)
        beside = others[feasible] if len(values) else others
        x, y = (fronts.axis(values[:, k], beside[:, k], self._log) for k in (i, j))
        self._shown_log = "log" in (x.kind, y.kind)
        self._plot.caption(
            [(names[j][:20], "strong"), (" against ", "muted"), (names[i][:20], "strong")],
            theme.keys(("←→", "walk"), ("x y", "objectives"), ("l", "linear" if self._shown_log else "log")),
        )
        if not (len(values) or len(others)):
            return theme.centred("No result yet.", width, height)
        plot = Plot(width, height - 1, y)
        for rows, roles in (
            (others[~feasible], "faint"),
            (others[feasible], "muted"),
            (values, "accent strong"),
        ):
            marks = fronts.inside(x.place(rows[:, i]), y.place(rows[:, j]))
            plot.dots(*marks, roles, thick=rows is values and len(values) < 2 * plot.columns)
        if row is not None:
            plot.dots(x.place(values[[row], i]), y.place(values[[row], j]), "warn strong", "◆")
        legend = [
            [("⠶", "accent strong"), (f" {count(len(values), 'design')}", "muted")],
            [("⠂", "muted"), (" dominated", "muted")] if feasible.any() else [],
            [("⠂", "faint"), (" infeasible", "muted")] if not feasible.all() else [],
        ]
        return [*plot.lines(x.ticks(plot.columns // 9)), theme.joined(legend, ("  ", ""))]


def _facts(
    snapshot: Snapshot, design: Evaluation | None, digits: list[int], balanced: bool, width: int, height: int
) -> list[Line]:
    if design is None:
        return theme.centred("The front is empty until a result meets every constraint.", width, height)
    campaign, objectives = snapshot.campaign, design.objectives or {}
    rows = [
        [
            [("↓ " if sign > 0 else "↑ ", "muted"), (name, "")],
            [(figure(objectives.get(name), n), "strong good")],
        ]
        for (name, sign), n in zip(campaign.goal.objectives.items(), digits, strict=True)
    ]
    lines = (
        theme.columns(rows, most=max(width - 14, 10)) + [[("The balanced compromise", "muted")]] * balanced
    )
    lines += theme.wrapped(trade_offs.NOISY * campaign.evaluator.noisy, width, "muted")
    return lines + heading("Parameters") + point_lines(campaign, design.parameters, design.outputs, width)
