"""Failures by cause, with one example's stderr and directory."""

import asyncio
from functools import partial
from typing import ClassVar

from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.message import Message

from orchestra.log import scans
from orchestra.log.connections import read
from orchestra.results.analysis.failures import Cause, Tally
from orchestra_tui import theme
from orchestra_tui.monitor import Snapshot
from orchestra_tui.panels import Cell, Column, Sheet, Table
from orchestra_tui.points import evaluation_lines, in_full
from orchestra_tui.views.base import Selection, View, fit_key


class Failures(View):
    TITLE = "Failures"
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("left", "example(-1)"),
        Binding("right", "example(1)"),
        Binding("f", "fit"),
        Binding("r", "retry(False)"),
        Binding("R", "retry(True)"),
    ]

    class Retry(Message):
        """The user wants the failures of this cause, or all, to be run again."""

        def __init__(self, cause: str | None) -> None:
            super().__init__()
            self.cause = cause

    def __init__(self, selection: Selection) -> None:
        super().__init__(selection)
        self._tally, self._mark = Tally(), scans.Bookmark()
        self._examples: tuple[int, ...] = ()
        self._example: int | None = None
        """It stays while newer ones come, so that it can be read."""
        self._described: int | None = None

    def compose(self) -> ComposeResult:
        self._table, self._detail = (
            Table(id="causes", classes="framed"),
            Sheet(id="example", classes="framed"),
        )
        yield self._table
        yield self._detail

    def action_example(self, step: int) -> None:
        if examples := self._examples:
            place = examples.index(self._example) + step if self._example in examples else 0
            self._example, self._detail.top = examples[place % len(examples)], 0
            self.ask_again()

    async def action_fit(self) -> None:
        if self._example:
            await self.draw_fit(self._example)

    def action_retry(self, every: bool) -> None:
        if (cause := self._table.selected) is not None:
            self.post_message(self.Retry(None if every else str(cause)))

    def on_table_moved(self) -> None:
        self._example, self._described, self._detail.top = None, None, 0

    def on_table_opened(self) -> None:
        self._detail.focus()

    def _count_on(self, snapshot: Snapshot) -> list[Cause]:
        rows, self._mark = read(snapshot.log, lambda db: scans.failures(db, self._mark))
        self._tally.add(rows)
        return self._tally.causes()

    async def show(self, snapshot: Snapshot) -> bool:
        causes, table = await asyncio.to_thread(self._count_on, snapshot), self._table
        done, total = self._mark.done, sum(cause.failures for cause in causes)
        self._detail.display = bool(causes)
        height = max(min(len(causes) + 3, self.size.height // 3 + 1), 4) if causes else self.size.height
        if table.outer_size.height != height:
            table.styles.height = height
        longest = max([5, *(len(cause.text) for cause in causes)])
        columns = [
            Column("Count", max(len(f"{total:,}"), 5), True),
            Column("", 8, need=2),
            Column("Cause", min(longest, 50), grows_to=longest),
            Column("Runs", 14, need=1, grows_to=200),
        ]

        def row(index: int) -> list[Cell]:
            cause = causes[index]
            share = theme.meter(cause.failures / total, 8, "bad")
            return [
                [(f"{cause.failures:,}", "strong")],
                share,
                [(cause.text, "")],
                [(", ".join(cause.runs), "muted")],
            ]

        table.show(
            columns, [cause.pattern for cause in causes], row, "Nothing has failed." if done else "Reading…"
        )
        table.caption(
            [("Causes", "strong"), ("" if done else f" reading, {self._mark.progress:.0%}", "warn")],
            theme.keys(("r", "run these again"), ("R", "all")) if causes else [],
        )
        if causes and done:
            self._examples = causes[table.cursor].examples
            id = self._example = self._example or self._examples[0]
            if id != self._described and (evaluation := await asyncio.to_thread(in_full, snapshot, id)):
                describe = partial(evaluation_lines, snapshot, evaluation)
                self._described = id
                self._detail.paint(lambda width, height: describe(width))
            self._detail.caption(
                [(f"Evaluation {id}", "strong")],
                theme.keys(("←→", "other examples"), *fit_key(snapshot), ("tab", "focus")),
            )
        return not done
