"""The simulations under way, with the live end of their output."""

import asyncio
import time
from functools import partial
from typing import ClassVar

from textual.app import ComposeResult
from textual.binding import Binding, BindingType

from orchestra.log.reader import Evaluation
from orchestra.results.analysis.files import directory_of, tail
from orchestra.results.analysis.launches import Launch
from orchestra.results.plots.axes import figure
from orchestra.wording import duration, is_queued
from orchestra_tui import theme
from orchestra_tui.dialogs import EvaluationDialog
from orchestra_tui.header import age
from orchestra_tui.monitor import Snapshot
from orchestra_tui.panels import Cell, Column, Panel, Table
from orchestra_tui.theme import Line
from orchestra_tui.views.base import View


class Running(View):
    TITLE = "Running"
    BINDINGS: ClassVar[list[BindingType]] = [Binding("e", "end")]

    def compose(self) -> ComposeResult:
        self._table, self._output = (
            Table(id="simulations", classes="framed"),
            Panel(id="output", classes="framed"),
        )
        yield self._table
        yield self._output

    async def action_end(self) -> None:
        if self._table.selected is not None and (id := self._snapshot.running[self._table.cursor].id):
            await self.app.run_action(f"end({id})")

    def on_table_opened(self) -> None:
        self.app.push_screen(EvaluationDialog(self._snapshot, self._snapshot.running[self._table.cursor]))

    async def show(self, snapshot: Snapshot) -> bool:
        self._snapshot, running, table = snapshot, snapshot.running, self._table
        height = max(min(max(snapshot.summary.workers, len(running)) + 3, self.size.height // 2), 5)
        if table.outer_size.height != height:
            table.styles.height = height
        columns = [
            Column("Id", max([4, *(len(one.name) for one in running)]), True),
            Column("Run", max([3, *(min(len(one.run), 22) for one in running)])),
            Column("Elapsed", 7, True),
            Column("", 10, need=2),
            Column("Where", max([0, *(min(len(one.host or ""), 32) for one in running)]), need=1),
            Column("Parameters", 10, grows_to=1000),
        ]
        table.show(
            columns, [one.name for one in running], lambda i: _row(snapshot, running[i]), _idle(snapshot)
        )
        table.caption(
            _title(snapshot), theme.keys(("enter", "details"), ("e", "end simulation")) if running else []
        )
        if not running:
            self._output.caption([("Output", "strong")])
            self._output.paint(lambda width, height: [])
            return False
        chosen = running[table.cursor]
        directory = directory_of(snapshot.log, chosen)
        stdout, stderr = [
            await asyncio.to_thread(tail, directory / f"{name}.orchestra") if directory else None
            for name in ("stdout", "stderr")
        ]
        self._output.caption(
            [(f"Output of {chosen.name}", "strong")], [(str(directory), "muted")] if directory else []
        )
        self._output.paint(partial(_output, chosen, stdout, stderr))
        return False


def _title(snapshot: Snapshot) -> Line:
    if not snapshot.alive and snapshot.summary.running:
        return [("Left unfinished", "strong"), (" resuming collects or repeats them", "muted")]
    facts = {"mean": snapshot.typical, "timeout": snapshot.campaign.evaluator.timeout}
    said = ", ".join(f"{name} {duration(seconds)}" for name, seconds in facts.items() if seconds)
    return [("Simulations", "strong"), (f" {said}" if said else "", "muted")]


def _idle(snapshot: Snapshot) -> str:
    if snapshot.summary.state == "running" and 0 < (snapshot.typical or 0) < 0.1:
        return "Evaluations are too quick to catch under way."
    return "No simulation is running."


def _row(snapshot: Snapshot, evaluation: Launch) -> list[Cell]:
    elapsed, typical = time.time() - (evaluation.started or 0), snapshot.typical
    slow = snapshot.is_slow(evaluation)
    queued = is_queued(evaluation.host)
    progress = (
        theme.meter(elapsed / typical, 10, "accent") if typical and snapshot.alive and not queued else []
    )
    return [
        [(evaluation.name, "muted")],
        [(evaluation.run, snapshot.setting.colour(evaluation.run))],
        [(age(elapsed), "warn strong" if slow else "muted" * queued)],
        [("slow", "warn")] if slow else progress,
        [(evaluation.host or "", "")],
        theme.joined(
            (
                [(f"{name}=", "muted"), (figure(evaluation.parameters.get(name), 4), "")]
                for name in snapshot.campaign.space.names[:30]
            ),
            (" ", ""),
        ),
    ]


def _output(
    evaluation: Evaluation, stdout: str | None, stderr: str | None, width: int, height: int
) -> list[Line]:
    if is_queued(evaluation.host):
        return theme.centred("It waits in the queue.", width, height)
    if stdout is None and stderr is None and not evaluation.directory:
        where = f"It runs on {evaluation.host}, out of sight." if evaluation.host else "It writes to no file."
        return theme.centred(where, width, height)
    if not (stdout or stderr):
        return theme.centred("It has written nothing yet.", width, height)

    def end(text: str, room: int, role: str) -> list[Line]:
        return theme.wrapped("\n".join(text.split("\n")[-room:]), width, role)[-room:] if room > 0 else []

    errors: list[Line] = []
    if stderr:
        errors = [[("stderr", "muted strong")], *end(stderr, height // 3 if stdout else height - 1, "warn")]
    return end(stdout or "", height - len(errors), "") + errors
