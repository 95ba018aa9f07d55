"""The application: one loop that reads the log and has the header and the current view draw it."""

import asyncio
import contextlib
import os
import signal
import time
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import ClassVar

from textual import events
from textual.app import App, ComposeResult
from textual.binding import Binding, BindingType

from orchestra.errors import OrchestraError
from orchestra_tui import theme
from orchestra_tui.attachment import LINGER_SECONDS, Attachment
from orchestra_tui.dialogs import Help
from orchestra_tui.header import header
from orchestra_tui.monitor import Snapshot, look
from orchestra_tui.panels import Panel, Scrolling
from orchestra_tui.steering import Commands
from orchestra_tui.theme import Line
from orchestra_tui.views import special
from orchestra_tui.views.base import Selection, View
from orchestra_tui.views.evaluations import Evaluations
from orchestra_tui.views.failures import Failures
from orchestra_tui.views.journal import Journal
from orchestra_tui.views.overview import Overview
from orchestra_tui.views.run import RunView
from orchestra_tui.views.running import Running

USUAL: tuple[type[View], ...] = (Overview, RunView, Running, Evaluations, Failures, Journal)
"""The special views that a campaign has a use for take the next keys."""
_KEYS = "1234567890"
POLL_SECONDS = 0.5
_MESSAGE_SECONDS = 8


class Dashboard(App[str]):
    """Its result, if it has one, is to be printed once the terminal is restored."""

    CSS_PATH = "dashboard.tcss"
    TITLE = "orchestra"
    ENABLE_COMMAND_PALETTE = False
    BINDINGS: ClassVar[list[BindingType]] = [
        *(Binding(key, f"view({number})") for number, key in enumerate(_KEYS)),
        Binding("p", "pause"),
        Binding("P", "pause_run"),
        Binding("s", "stop"),
        Binding("S", "stop_run"),
        Binding("b", "limits"),
        Binding("t", "suggest"),
        Binding("d", "switch_theme"),
        Binding("question_mark,f1", "help"),
        Binding("q", "quit"),
        Binding("ctrl+c", "interrupt", priority=True),
    ]

    def __init__(self, log: Path, runner: int | None = None) -> None:
        super().__init__()
        self.snapshot: Snapshot | None = None
        self._path = log
        self._attachment = None if runner is None else Attachment(runner)
        self._selection = Selection()
        self._views: dict[type[View], View] = {}
        self._current: type[View] | None = None
        self._wanted: int | None = None
        """A view that was asked for before the log was read."""
        self._front: View | None = None
        self._stale = asyncio.Event()
        self._next_look = 0.0
        self._message: tuple[str, str, float] | None = None
        self._trouble: str | None = None
        # Many terminals name their colours in COLORFGBG; 7 and 15 are the light backgrounds.
        light = os.environ.get("COLORFGBG", "").endswith((";7", ";15")) or not self.current_theme.dark
        self.register_theme(theme.DARK)
        self.register_theme(theme.LIGHT)
        self.theme = (theme.LIGHT if light else theme.DARK).name

    def compose(self) -> ComposeResult:
        self._header, self._tabs, self._footer = Panel(id="header"), Panel(id="tabs"), Panel(id="footer")
        yield from (self._header, self._tabs, self._footer)

    def on_mount(self) -> None:
        if not self.is_headless:
            for number in (signal.SIGTERM, signal.SIGHUP):
                asyncio.get_running_loop().add_signal_handler(number, self.exit)
        if self._attachment:
            self.set_interval(0.1, self._leave_if_orphaned)
        self.run_worker(self._follow())

    def _leave_if_orphaned(self) -> None:
        """The shell has taken the terminal back by now."""
        if self._attachment and not self._attachment.runner_lives:
            command = self.snapshot and self.snapshot.summary.command
            self.exit(f"The runner has died. To resume: {command or 'run the same command again'}")

    async def on_event(self, event: events.Event) -> None:
        if self._attachment and isinstance(event, events.Key | events.MouseDown):
            self._attachment.touch()
        await super().on_event(event)

    # Reading and drawing.

    async def _follow(self) -> None:
        while self.is_running:
            self._stale.clear()
            try:
                more = await self._draw()
                self._trouble = None
            except (OrchestraError, OSError) as error:
                more, self._trouble = False, str(error)
                self._next_look = time.monotonic() + POLL_SECONDS
            if self.is_running:
                self._draw_frame()
            if not more:
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(self._stale.wait(), max(self._next_look - time.monotonic(), 0.01))

    async def _draw(self) -> bool:
        earlier = snapshot = self.snapshot
        if snapshot is None or snapshot.behind or time.monotonic() >= self._next_look:
            self._next_look = time.monotonic() + POLL_SECONDS
            snapshot = self.snapshot = await asyncio.to_thread(look, self._path, earlier)
        if earlier and snapshot.setting.revision.starts != earlier.setting.revision.starts:
            self._message = None  # It may say that no runner is at work.
        if earlier and not snapshot.setting.continues(earlier.setting):
            while self._views:
                await self._views.popitem()[1].remove()
        if not self.is_running:
            return False
        if self._wanted is not None:
            self.action_view(self._wanted)
        if self._current not in self._offered:  # At first, or after an edit has changed the goal.
            first = special.first(snapshot)
            self._current = first if first and first in self._offered else next(iter(self._offered))
        view = await self._view(self._current)
        return await view.show(snapshot) or snapshot.behind

    async def _view(self, kind: type[View]) -> View:
        """Bring a view to the front. It is made when first wanted, which keeps the start quick."""
        view = self._views.get(kind)
        if view is None or view is not self._front:
            for other in self._views.values():
                other.display = False
            if view is None:
                view = self._views[kind] = kind(self._selection)
                await self.screen_stack[0].mount(view, before=self._footer)
            view.display, self._front = True, view
            self.screen_stack[0].set_focus(
                next(iter(view.query(Scrolling)), view if view.can_focus else None)
            )
        return view

    def _draw_frame(self) -> None:
        snapshot, message = self.snapshot, self._news()
        lines = (
            header(snapshot, message, self.size.width)
            if snapshot
            else theme.wrapped(self._trouble or "", self.size.width, "bad")
        )
        if self._header.size.height != (height := len(lines) + (self.size.height >= 30)):
            self._header.styles.height = height
        self._header.paint(lambda width, height: lines)
        self._tabs.paint(lambda width, height: [[span for tab in self._tab_labels() for span in tab]])
        self._footer.paint(lambda width, height: [self._keys(width)])

    def _news(self) -> tuple[str, str] | None:
        if self._trouble:
            return self._trouble, "bad"
        attachment, snapshot = self._attachment, self.snapshot
        if attachment and snapshot:
            stay = attachment.seconds_to_stay(campaign_alive=snapshot.alive)
            if stay <= 0:
                self.exit()
            elif attachment.interrupts == 1:
                return "Letting the simulations under way finish. Press Ctrl-C again to end them.", "warn"
            elif attachment.interrupts:
                return "Ending the simulations under way.", "warn"
            elif not snapshot.alive and stay > LINGER_SECONDS and not self._saying():
                return "The campaign has ended. Press q for its summary.", "accent"
        return self._saying()

    def _saying(self) -> tuple[str, str] | None:
        return self._message[:2] if self._message and time.monotonic() < self._message[2] else None

    @property
    def _offered(self) -> dict[type[View], int]:
        """Each with its number. The usual views keep theirs when one is left out."""
        snapshot, unused = self.snapshot, set[type[View]]()
        if snapshot and not snapshot.campaign.goal.has_value:  # There is no best point, and no record.
            unused = {RunView} if len(snapshot.summary.runs) > 1 else {RunView, Overview}
        views = *USUAL, *(special.offered(snapshot) if snapshot else ())
        return {view: number for number, view in enumerate(views[: len(_KEYS)]) if view not in unused}

    def _tab_labels(self) -> list[Line]:
        """Where room is short, the other views' names are cut."""
        offered, labels = self._offered, list[Line]()
        for most in range(12, 0, -1):
            labels = [
                [(f" {_KEYS[number]} {view.TITLE} ", "on-accent")]
                if view is self._current
                else [(f" {_KEYS[number]} ", "accent strong"), (f"{_cut(view.TITLE, most)} ", "muted")]
                for view, number in offered.items()
            ]
            if sum(map(theme.length, labels)) <= self.size.width:
                break
        return labels

    def _keys(self, width: int) -> Line:
        snapshot = self.snapshot
        pause = "resume" if snapshot and snapshot.summary.state == "paused" else "pause"
        steering = [("p", pause), ("s", "stop")] if snapshot and snapshot.alive else []
        left = theme.keys(*steering, ("b", "budget"), ("t", "try a point"))
        if snapshot and not snapshot.writable:
            left = [("read-only: you may not write this log", "muted")]
        goes_on = snapshot and snapshot.alive and width >= 100
        right = theme.keys(
            ("d", "theme"), ("?", "keys"), ("q", "leave; the campaign goes on" if goes_on else "leave")
        )
        return theme.tinted(theme.apart([(" ", ""), *left], [*right, (" ", "")], width), "bar")

    def on_view_stale(self) -> None:
        self._stale.set()

    def on_click(self, event: events.Click) -> None:
        left = 0
        labels = self._tab_labels() if event.widget is self._tabs else ()
        for number, label in zip(self._offered.values(), labels, strict=False):
            if left <= event.x < (left := left + theme.length(label)):
                self.action_view(number)

    def say(self, text: str, role: str = "accent") -> None:
        self._message, self._next_look = (text, role, time.monotonic() + _MESSAGE_SECONDS), 0
        self._stale.set()

    # Keys.

    def action_view(self, number: int) -> None:
        self._wanted = number if self.snapshot is None else None
        if view := next((view for view, its in self._offered.items() if its == number), None):
            self._current = view
            self._stale.set()

    def action_fit(self) -> None:
        if (fit := special.view("Fit")) in self._offered:
            self.action_view(self._offered[fit])

    def action_switch_theme(self) -> None:
        self.theme = (theme.LIGHT if self.current_theme.dark else theme.DARK).name
        self._stale.set()

    def action_help(self) -> None:
        self.push_screen(Help())

    def action_interrupt(self) -> None:
        if self._attachment and (self.snapshot is None or self.snapshot.alive):
            self._attachment.interrupt()
            self._stale.set()
        else:
            self.exit()

    def _command(self, command: Callable[[Commands], Awaitable[None]]) -> None:
        async def carry_out(snapshot: Snapshot) -> None:
            try:
                await command(Commands(self, snapshot, self.say))
            except (OrchestraError, OSError) as error:
                self.say(str(error), "bad")

        if self.snapshot and not self.snapshot.writable:
            self.say("To steer, you need write access to the log; ask its owner.", "bad")
        elif self.snapshot:
            self.run_worker(carry_out(self.snapshot))

    @property
    def _run_in_sight(self) -> str | None:
        return self._selection.run if self._current and self._current.ABOUT_A_RUN else None

    def action_pause(self) -> None:
        self._command(Commands.pause)

    def action_pause_run(self) -> None:
        self._command(lambda commands: commands.pause_run(self._run_in_sight))

    def action_stop(self) -> None:
        self._command(Commands.stop)

    def action_stop_run(self) -> None:
        self._command(lambda commands: commands.stop_run(self._run_in_sight))

    def action_end(self, evaluation: int) -> None:
        self._command(lambda commands: commands.end(evaluation))

    def on_failures_retry(self, message: Failures.Retry) -> None:
        self._command(lambda commands: commands.retry(message.cause))

    def action_limits(self) -> None:
        self._command(Commands.limits)

    def action_suggest(self) -> None:
        run = self._selection.run if self._current is RunView else None
        self._command(lambda commands: commands.suggest(run))


def _cut(title: str, most: int) -> str:
    return title if len(title) <= most + 1 else f"{title[:most]}."
