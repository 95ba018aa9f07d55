"""How much each parameter matters to each output, as bars with their intervals."""

from functools import partial

from textual.app import ComposeResult

from orchestra.results.analysis.sensitivity import Bar, Ranking, rankings
from orchestra_tui import theme
from orchestra_tui.monitor import Snapshot
from orchestra_tui.panels import Sheet
from orchestra_tui.theme import Line
from orchestra_tui.views.base import View

_MOST_BARS = 30


class SensitivityView(View):
    TITLE = "Sensitivity"

    def compose(self) -> ComposeResult:
        self._sheet = Sheet(id="sensitivity", classes="framed")
        yield self._sheet

    async def show(self, snapshot: Snapshot) -> bool:
        self._sheet.caption(
            [("Sensitivity", "strong"), (" a bar is pale over its 95% interval", "muted")],
            theme.keys(("↑↓", "scroll")),
        )
        self._sheet.paint(partial(_lines, rankings(snapshot.summary.runs)))
        return False


def _lines(found: list[Ranking], width: int, height: int) -> list[Line]:
    if not found:
        return theme.centred("There are no figures yet, or an edit has made them void.", width, height)
    lines: list[Line] = []
    for ranking in found:
        lines += [[]] * bool(lines)
        lines.append([(ranking.output, "strong"), (f"  {ranking.run}, {ranking.basis}", "muted")])
        lines += theme.wrapped(f"Warning: {ranking.warning}" * bool(ranking.warning), width, "warn")
        shown, size = (3 if width < 100 else 4), min(max(width - 58, 8), 50)
        rows: list[list[Line]] = [[[], [], *([(title, "muted")] for title in ranking.headings[:shown])]]
        for bar in ranking.bars[:_MOST_BARS]:
            cells = [[(text, "muted" if place % 2 else "")] for place, text in enumerate(bar.cells[:shown])]
            rows.append([[(bar.parameter, "")], _bar(bar, ranking.longest, size), *cells])
        lines += theme.columns(rows, right=(2, 4), most=max(size, 24))
    return lines


def _bar(bar: Bar, longest: float, size: int) -> Line:
    low, value, high = (
        round(size * min(max(end / longest, 0), 1))
        for end in sorted([*(bar.interval or [bar.value or 0.0] * 2), bar.value or 0.0])
    )
    return [("█" * low + "▓" * (value - low) + "░" * (high - value), "accent"), (" " * (size - high), "")]
