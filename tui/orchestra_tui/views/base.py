"""What the dashboard asks of a view."""

from dataclasses import dataclass
from typing import ClassVar

from textual.message import Message
from textual.widget import Widget

from orchestra_tui.monitor import Snapshot


def fit_key(snapshot: Snapshot) -> list[tuple[str, str]]:
    return [("f", "draw fit")] * snapshot.campaign.goal.is_fit


@dataclass
class Selection:
    """What the views have in common."""

    run: str | None = None
    fit: int | str | None = None
    """What the Fit view draws: an evaluation, a run's best point, or by default the campaign's."""


class View(Widget):
    TITLE: ClassVar[str]
    ABOUT_A_RUN: ClassVar[bool] = False
    """Whether the selected run is in sight, so that keys may steer it."""

    class Stale(Message):
        """The user has asked for something that the view has yet to read or draw."""

    def __init__(self, selection: Selection) -> None:
        super().__init__()
        self.selection = selection

    async def show(self, snapshot: Snapshot) -> bool:
        """Draw the snapshot, reading a little more of the log if need be. True asks for another turn."""
        raise NotImplementedError

    def ask_again(self) -> None:
        self.post_message(self.Stale())

    async def draw_fit(self, subject: int | str) -> None:
        self.selection.fit = subject
        await self.app.run_action("fit")

    def on_table_moved(self) -> None:
        self.ask_again()

    def on_resize(self) -> None:
        self.ask_again()
