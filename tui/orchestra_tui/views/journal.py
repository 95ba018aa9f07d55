"""Who did what to the campaign, and what its runner had to say."""

import asyncio
import textwrap
from datetime import datetime
from functools import partial

from textual.app import ComposeResult

from orchestra.log.connections import read
from orchestra.results.analysis.design import question
from orchestra.results.analysis.journal import Entry, journal
from orchestra_tui import theme
from orchestra_tui.monitor import Snapshot
from orchestra_tui.panels import Sheet
from orchestra_tui.theme import Line
from orchestra_tui.views.base import View

_ROLES = {"start": "muted", "edit": "accent", "action": "", "notice": "warn"}


class Journal(View):
    TITLE = "Journal"

    def compose(self) -> ComposeResult:
        self._sheet = Sheet(id="journal", classes="framed")
        yield self._sheet

    async def show(self, snapshot: Snapshot) -> bool:
        entries = await asyncio.to_thread(read, snapshot.log, journal)
        self._sheet.caption([("Starts, edits, steering and notices", "strong"), (" newest first", "muted")])
        self._sheet.paint(partial(_lines, snapshot, entries))
        return False


def _lines(snapshot: Snapshot, entries: list[Entry], width: int, height: int) -> list[Line]:
    summary = snapshot.summary
    said = [(f"{datetime.fromtimestamp(e.time):%b %d %H:%M:%S}", e.text, _ROLES[e.kind]) for e in entries]
    said.insert(0, ("goal", textwrap.shorten(question(snapshot.campaign), 600, placeholder=" …"), ""))
    if not snapshot.alive:
        said.insert(0, ("now", f"{summary.state}: {summary.reason}", "strong"))
    return [
        [(f"{'' if number else when:>15}  ", "muted"), *line]
        for when, text, role in said
        for number, line in enumerate(theme.wrapped(text, width - 17, role))
    ]
