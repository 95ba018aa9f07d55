"""Every evaluation, a page at a time, in the order of any column."""

import asyncio
import contextlib
import sqlite3
from collections.abc import Sequence
from functools import partial
from typing import Any, ClassVar

from textual.app import ComposeResult
from textual.binding import Binding, BindingType

from orchestra.errors import OrchestraError
from orchestra.log import reader
from orchestra.log.connections import read
from orchestra.log.reader import Evaluation
from orchestra.results.analysis.ordering import Ordering
from orchestra.results.plots.axes import curve_length, figure
from orchestra.wording import duration
from orchestra_tui import theme
from orchestra_tui.dialogs import EvaluationDialog
from orchestra_tui.monitor import Snapshot
from orchestra_tui.panels import Cell, Column, Table
from orchestra_tui.points import in_full, status
from orchestra_tui.theme import Line
from orchestra_tui.views.base import Selection, View, fit_key

_FIRST = ("id", "run", "status", "value")


class Evaluations(View):
    """The list follows the log while the cursor is on its first row, and otherwise holds still."""

    TITLE = "Evaluations"
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("left", "column(-1)"),
        Binding("right", "column(1)"),
        Binding("o", "order"),
        Binding("f", "fit"),
    ]

    def __init__(self, selection: Selection) -> None:
        super().__init__(selection)
        self._columns: list[str] = list(_FIRST)
        self._shown: list[str] = []
        self._chosen = 0
        self._first = 1
        """The first column shown after the id, which never scrolls away."""
        self._order = "id", True
        self._ordering: tuple[tuple[str, bool], Ordering] | None = None
        self._last = 0
        self._page: dict[int, Evaluation] = {}
        self._outputs: dict[str, None] = {}

    def compose(self) -> ComposeResult:
        self._table = Table(id="evaluations", classes="framed")
        yield self._table

    def action_column(self, step: int) -> None:
        self._chosen = max(min(self._chosen + step, len(self._columns) - 1), 0)
        self.ask_again()

    def action_order(self) -> None:
        column = self._columns[self._chosen]
        self._order = column, not self._order[1] if self._order[0] == column else column in ("id", "seconds")
        self._table.action_move(-self._table.cursor)

    def on_table_heading_clicked(self, event: Table.HeadingClicked) -> None:
        self._chosen = self._columns.index(self._shown[event.column])
        self.action_order()

    async def on_table_opened(self) -> None:
        if evaluation := self._page.get(self._table.cursor):
            with contextlib.suppress(OrchestraError, OSError):  # The header tells of a log that has gone.
                evaluation = await asyncio.to_thread(in_full, self._snapshot, evaluation.id) or evaluation
            self.app.push_screen(EvaluationDialog(self._snapshot, evaluation))

    async def action_fit(self) -> None:
        if evaluation := self._page.get(self._table.cursor):
            await self.draw_fit(evaluation.id)

    async def show(self, snapshot: Snapshot) -> bool:
        table, campaign, order = self._table, snapshot.campaign, self._order
        self._snapshot = snapshot
        around = range(max(table.top - table.size.height, 0), table.top + 2 * table.size.height + 1)
        total, page, progress = await asyncio.to_thread(
            self._read, snapshot, order, around, table.cursor == 0
        )
        self._page = page
        self._outputs |= dict.fromkeys(
            [
                *(() if campaign.conditions else campaign.outputs),
                *(n for one in page.values() for n in one.outputs),
            ]
        )
        self._columns = [
            *(_FIRST if campaign.goal.has_value else _FIRST[:-1]),
            *(f"parameters.{name}" for name in campaign.space.names),
            *(f"outputs.{name}" for name in self._outputs if name != campaign.goal.label),
            "seconds",
        ]
        columns = self._lay_out(snapshot, total)
        shown = self._shown
        table.show(columns, range(total), lambda i: _row(snapshot, page.get(i), shown), "No evaluation yet.")
        place = f" {table.top + 1:,}–{min(table.top + table.size.height - 1, total):,} of {total:,}" * bool(
            total
        )
        if progress is None and order[0] == "value":
            place += ", worst first" if order[1] else ", best first"
        note = "" if progress is None else f" sorting, {progress:.0%}"
        note = note or " held; home follows again" * (snapshot.alive and table.cursor > 0)
        table.caption(
            [("Evaluations", "strong"), (place, "muted"), (note, "warn")],
            theme.keys(
                ("←→", "column"),
                ("o", "order by it"),
                ("pgup pgdn", "page"),
                ("enter", "details"),
                *fit_key(snapshot),
            ),
        )
        return progress is not None

    def _read(
        self, snapshot: Snapshot, order: tuple[str, bool], rows: range, follow: bool
    ) -> tuple[int, dict[int, Evaluation], float | None]:
        """How many rows there are, those asked for, and how far the sorting has come if it is not done."""
        (column, descending), progress = order, None
        if column == "id":
            self._ordering = None
            if follow:
                self._last = read(snapshot.log, reader.last_id)
            imported = snapshot.summary.imported
            total = self._last + imported
            places = [total - 1 - row if descending else row for row in rows if row < total]
            ids: Sequence[int] = [place - imported + (place >= imported) for place in places]
        else:
            if self._ordering is None or self._ordering[0] != order:
                self._ordering = (
                    order,
                    Ordering(snapshot.log, snapshot.campaign, column, descending=descending),
                )
            ordering = self._ordering[1]
            if (follow or not ordering.mark.done) and ordering.advance():
                progress = ordering.mark.progress
            total, ids = len(ordering.ids), ordering.ids[rows.start : rows.stop].tolist()

        def query(db: sqlite3.Connection) -> dict[int, Evaluation]:
            return {
                row: one for row, id in zip(rows, ids, strict=False) if (one := reader.evaluation(db, id))
            }

        return total, read(snapshot.log, query), progress

    def _lay_out(self, snapshot: Snapshot, total: int) -> list[Column]:
        """The id and as many columns as fit, the chosen one among them."""
        campaign, room = snapshot.campaign, self._table.size.width
        titles = {
            "id": "Id",
            "run": "Run",
            "status": "Status",
            "value": campaign.goal.label,
            "seconds": "Took",
        }
        longest = max([3, *(len(run.name) for run in snapshot.summary.runs)])
        widths = {"id": len(str(total)) + 1, "run": min(longest, 24 if room > 100 else 9), "status": 10}
        widths |= {"value": 12, "seconds": 7}
        lengthy = {
            f"outputs.{name}"
            for one in self._page.values()
            for name, value in one.outputs.items()
            if curve_length(value)
        }
        columns = []
        for number, name in enumerate(self._columns):
            title = titles.get(name, name.partition(".")[2])[:18]
            width = max(
                widths.get(name, 10 if name in lengthy else 9), len(title) + 2 * (name == self._order[0])
            )
            title += (" ▼" if self._order[1] else " ▲") * (name == self._order[0])
            roles = "accent strong underline" if number == self._chosen else "muted"
            columns.append(Column(title, width, name not in ("run", "status"), roles=roles))

        def end(first: int) -> int:
            used = columns[0].width + 2
            return next(
                (i for i in range(first, len(columns)) if (used := used + columns[i].width + 2) > room),
                len(columns),
            )

        self._first = min(self._first, max(self._chosen, 1))
        while self._first < self._chosen and end(self._first) <= self._chosen:
            self._first += 1
        kept = [0, *range(self._first, end(self._first))]
        self._shown = [self._columns[i] for i in kept]
        return [columns[i] for i in kept]


def _row(snapshot: Snapshot, evaluation: Evaluation | None, columns: Sequence[str]) -> list[Cell]:
    if evaluation is None:
        return [[("…", "muted")]]
    best = snapshot.summary.best
    roles = (
        "good strong" if best and best.id == evaluation.id else "strong" if evaluation.feasible else "muted"
    )
    own: dict[str, Cell] = {
        "id": [(str(evaluation.id), "muted")],
        "run": lambda width: [
            (theme.abridged(evaluation.run, width), snapshot.setting.colour(evaluation.run))
        ],
        "status": [status(evaluation)],
        "value": partial(_number, evaluation.value, 7, roles),
        "seconds": [("" if evaluation.seconds is None else duration(evaluation.seconds), "muted")],
    }
    cells: list[Cell] = []
    for column in columns:
        table, _, name = column.partition(".")
        cells.append(partial(_number, getattr(evaluation, table).get(name), 4, "") if name else own[column])
    return cells


def _number(value: Any, digits: int, roles: str, width: int) -> Line:
    """It gives up digits rather than its exponent."""
    if (points := curve_length(value)) is not None:
        return [(f"{points:,} pts", "muted")]
    while len(text := figure(value, digits)) > width and digits > 1:
        digits -= 1
        value = float(value) if type(value) is int else value
    return [(text, roles)]
