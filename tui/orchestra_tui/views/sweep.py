"""Any output against any parameter, or over two of them as a heat map."""

import asyncio
from functools import partial
from typing import ClassVar

import numpy as np
from textual.app import ComposeResult
from textual.binding import Binding, BindingType

from orchestra.results.analysis import design
from orchestra.results.plots.samples import Sample
from orchestra.results.plots.sweep import MOST_POINTS, Swept
from orchestra_tui import theme
from orchestra_tui.monitor import Snapshot
from orchestra_tui.panels import Panel
from orchestra_tui.plots import Plot
from orchestra_tui.theme import Line
from orchestra_tui.views.base import View


class SweepView(View):
    TITLE = "Sweep"
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("left", "turn('across', -1)"),
        Binding("right", "turn('across', 1)"),
        Binding("up", "turn('output', -1)"),
        Binding("down", "turn('output', 1)"),
        Binding("y", "turn('up', 1)"),
        Binding("m", "map"),
        Binding("l", "scale"),
    ]
    can_focus = True

    _sample: Sample | None = None
    _swept: Swept | None = None
    _as_map = False
    _log: bool | None = None
    _shown_log = False

    def compose(self) -> ComposeResult:
        self._turns = {"output": 0, "across": 0, "up": 0}
        self._plot = Panel(id="sweep", classes="framed")
        yield self._plot

    def action_turn(self, what: str, step: int) -> None:
        self._turns[what] += step
        self.ask_again()

    def action_map(self) -> None:
        self._as_map = not self._as_map
        self.ask_again()

    def action_scale(self) -> None:
        self._log = self._shown_log = not self._shown_log
        self.ask_again()

    async def show(self, snapshot: Snapshot) -> bool:
        campaign, summary = snapshot.campaign, snapshot.summary
        if self._sample is None:
            most = MOST_POINTS // max(campaign.space.dimension // 4, 1)
            self._sample = Sample(
                snapshot.log, None, summary.evaluations + summary.imported, most, outputs=True
            )
        before, more = self._sample.points, await asyncio.to_thread(self._sample.advance)
        if await snapshot.read(lambda db: True) is None:
            self._sample = None  # It may hold points of a campaign that has just been edited.
            return False
        if self._swept is None or len(before) != len(self._sample.points):
            self._swept = await asyncio.to_thread(Swept, campaign, summary, self._sample.points)
        self._plot.paint(partial(self._draw, snapshot, self._swept, self._sample.one_in))
        return more

    def _draw(self, snapshot: Snapshot, swept: Swept, one_in: int, width: int, height: int) -> list[Line]:
        if not swept.outputs:
            self._plot.caption([("Sweep", "strong")])
            return theme.centred("No result with a number yet.", width, height)
        names, turns = snapshot.campaign.space.names, self._turns
        output = swept.outputs[turns["output"] % len(swept.outputs)]
        across = swept.varied[turns["across"] % len(swept.varied)]
        others = [i for i in swept.varied if i != across]
        keys = [("↑↓", "output"), ("←→", "parameter")]
        if self._as_map and others:
            up = others[turns["up"] % len(others)]
            title = [
                (" over ", "muted"),
                (names[across], "strong"),
                (" across and ", "muted"),
                (names[up], "strong"),
                (" up", "muted"),
            ]
            lines, legend = self._heat_map(swept, output, across, up, width, height - 1)
            keys += [*[("y", "other")] * (len(others) > 1), ("m", "lines")]
        else:
            title = [(" against ", "muted"), (names[across], "strong")]
            lines, legend = self._against(snapshot, swept, output, across, width, height - 1)
            keys += [("m", "heat map")] * bool(others)
        self._plot.caption(
            [(output, "strong"), *title], theme.keys(*keys, ("l", "linear" if self._shown_log else "log"))
        )
        legend += [[(f"1 in {one_in:,} shown", "muted")]] * (one_in > 1)
        return [*lines, theme.joined(legend, ("  ", ""))]

    def _against(
        self, snapshot: Snapshot, swept: Swept, output: str, across: int, width: int, height: int
    ) -> tuple[list[Line], list[Line]]:
        space, found = snapshot.campaign.space, swept.against(output, across, self._log)
        self._shown_log, plot, failed = (
            found.y.kind == "log",
            Plot(width, height, found.y),
            np.isnan(found.places),
        )
        missed, few = ~found.feasible & ~failed, len(found.x) < 150
        plot.dots(found.x[missed], found.places[missed], "muted", thick=few)
        plot.dots(found.x[found.feasible], found.places[found.feasible], "accent strong", thick=few)
        for strand in found.strands:
            plot.line(strand.marks, f"series{strand.colour}")
        plot.dots(found.x[failed], np.zeros(failed.sum()), "bad", "×")
        legend = [[("━ ", f"series{colour}"), (text, "")] for colour, text in sorted(found.legend.items())]
        legend += [[("⠶", "muted"), (" infeasible", "muted")]] * bool(missed.any() and not found.strands)
        legend += [[("×", "bad"), (" failed", "muted")]] * bool(failed.any())
        legend += [[(f"{found.hidden:,} more lines", "muted")]] * bool(found.hidden)
        parameter = space.free[space.names[across]]
        return plot.lines(design.parameter_ticks(parameter, plot.columns // 8 + 1)), legend

    def _heat_map(
        self, swept: Swept, output: str, across: int, up: int, width: int, height: int
    ) -> tuple[list[Line], list[Line]]:
        found = swept.heat_map(output, across, up, self._log)
        self._shown_log, plot = found.scale.kind == "log", Plot(width, height, found.ticks[1])
        for shade in np.unique(found.shades[~np.isnan(found.values)]).tolist():
            plot.cells(
                (found.shades == shade) & ~np.isnan(found.values),
                f"shade{shade}",
                theme.shade_glyph(shade, self.app),
            )
        plot.cells(found.failed, "bad", "×")
        legend = [
            [(theme.shade_glyph(shade, self.app) * 2, f"shade{shade}"), (f" {text}", "")]
            for shade, text in found.key
        ]
        legend += [[("×", "bad"), (" failed", "muted")]] * bool(found.failed.any())
        return plot.lines(found.ticks[0]), legend + [[("mean of each cell", "muted")]] * found.is_mean
