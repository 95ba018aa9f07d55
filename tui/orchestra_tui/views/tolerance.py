"""The latest tolerance study: its yield, what loses it, and how the outputs scatter."""

import time
from functools import partial
from typing import TYPE_CHECKING

from textual.app import ComposeResult

from orchestra.results.plots.axes import figure
from orchestra.results.plots.text import histogram
from orchestra_tui import theme
from orchestra_tui.monitor import Snapshot
from orchestra_tui.panels import Sheet
from orchestra_tui.theme import Line
from orchestra_tui.views.base import View

if TYPE_CHECKING:
    from orchestra.results.analysis.tolerance import Tolerances

_SHARE_OF_TIME = 0.2


class ToleranceView(View):
    TITLE = "Yield"

    _read_for: object = None
    _next_read = 0.0

    def compose(self) -> ComposeResult:
        self._sheet = Sheet(id="yield", classes="framed")
        yield self._sheet

    async def show(self, snapshot: Snapshot) -> bool:
        from orchestra.results.analysis.tolerance import analysed  # It loads SciPy.

        wanted, begin = (snapshot.study, snapshot.samples), time.monotonic()
        if wanted != self._read_for and begin >= self._next_read:
            if found := await snapshot.read(partial(analysed, campaign=snapshot.campaign)):
                self._read_for = wanted
                self._sheet.caption(
                    [("Yield", "strong"), (f" of {found.subject}", "muted")], theme.keys(("↑↓", "scroll"))
                )
                self._sheet.paint(partial(_lines, found))
            self._next_read = begin + min((time.monotonic() - begin) / _SHARE_OF_TIME, 10)
        return False


def _lines(found: "Tolerances", width: int, height: int) -> list[Line]:
    from orchestra.results.analysis.tolerance import percent

    lines = theme.wrapped(found.headline[0].upper() + found.headline[1:], width, "strong")
    for cause, number in list(found.failures.items())[:3]:
        lines += theme.wrapped(f"{number:,} failed: {cause}", width, "bad")

    def titles(*texts: str) -> list[Line]:
        return [[(text, "muted strong" if not place else "muted")] for place, text in enumerate(texts)]

    if found.constraints:
        rows = [
            titles(
                "Constraint", "missed", "of losses", "margin", f"for {percent(found.target)}", "scatters with"
            )
        ]
        for each in found.constraints:
            short = each.needed is not None and each.margin is not None and each.needed > each.margin
            name = [(each.text, ""), (f" {each.condition or ''}", "muted")]
            missed = [(f"{each.violated:,}", "bad" if each.violated else "good")]
            figures = (
                [(f"{each.share:.0%}", "")],
                [(figure(each.margin, 3), "")],
                [(figure(each.needed, 3), "warn" * short)],
            )
            rows.append([name, missed, *figures, [(each.cause, "")]])
        lines += [[], *theme.columns(rows, right=(1, 2, 3, 4), most=max(width // 3, 12))]
    if found.outputs:
        rows = [titles("Output", "mean", "std", "min", "", "max", "scatters with")]
        for output, spread in found.outputs.items():
            texts = output, figure(spread.mean, 4), figure(spread.std, 2), figure(spread.min, 4)
            bars = [(histogram(spread.histogram["counts"]), "accent")]
            rows.append(
                [*([(text, "")] for text in texts), bars, [(figure(spread.max, 4), "")], [(spread.cause, "")]]
            )
        lines += [[], *theme.columns(rows, right=(1, 2, 3), most=max(width // 5, 12))]
    for note in found.notes:
        lines += [[], *theme.wrapped(note, width, "muted")]
    return lines
