"""The widgets that every screen is made of. Each repaints only those of its lines that have changed."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, ClassVar, NamedTuple

from rich.segment import Segment
from rich.style import Style
from rich.text import Text
from textual import events
from textual.binding import Binding, BindingType
from textual.geometry import Region
from textual.message import Message
from textual.strip import Strip
from textual.widget import Widget

from orchestra_tui import theme
from orchestra_tui.theme import Line

Painter = Callable[[int, int], list[Line]]
"""Makes a panel's lines, given its width and height."""


class Panel(Widget):
    ALLOW_SELECT = False

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.lines: list[Line] = []
        self._painter: Painter = lambda width, height: []
        self._captions: tuple[Line, Line, theme.Palette] = [], [], theme.Palette()

    @property
    def _palette(self) -> theme.Palette:
        app = self.app
        depth = "truecolor" if app.is_headless else None if app.no_color else app.console.color_system
        return theme.Palette(app.current_theme.dark, depth)

    def paint(self, painter: Painter) -> None:
        self._painter = painter
        self.repaint()

    def repaint(self) -> None:
        width, height = self.size
        old, self.lines = self.lines, self._visible(width, height) if width > 0 and height > 0 else []
        for y in range(max(len(old), len(self.lines))):
            if old[y : y + 1] != self.lines[y : y + 1]:
                self.refresh(Region(0, y, width, 1))

    def _visible(self, width: int, height: int) -> list[Line]:
        return self._painter(width, height)[:height]

    def caption(self, title: Line, keys: Line | None = None) -> None:
        """Write on the top and the bottom of the frame."""
        palette = self._palette
        if self._captions != (captions := (title, keys or [], palette)):
            self._captions = captions
            self.border_title, self.border_subtitle = (
                Text.assemble(
                    *((theme.clean(text), theme.style(roles, palette, Style())) for text, roles in line)
                )
                for line in captions[:2]
            )

    def on_resize(self) -> None:
        self.repaint()

    def render_lines(self, crop: Region) -> list[Strip]:
        self._look = self._palette, self.rich_style, self.size.width  # Too dear for each line.
        return super().render_lines(crop)

    def render_line(self, y: int) -> Strip:
        palette, base, width = self._look
        line = theme.fit(self.lines[y] if y < len(self.lines) else [], width)
        return Strip(
            [Segment(text, theme.style(roles, palette, base)) for text, roles in theme.merged(line)], width
        )


class Scrolling(Panel, can_focus=True):
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("up,k", "move(-1)"),
        Binding("down,j", "move(1)"),
        Binding("pageup", "page(-1)"),
        Binding("pagedown,space", "page(1)"),
        Binding("home,g", f"move({-(10**15)})"),
        Binding("end,G", f"move({10**15})"),
    ]
    top = 0

    def action_move(self, lines: int) -> None:
        self.top += lines
        self.repaint()

    def action_page(self, direction: int) -> None:
        self.action_move(direction * max(self.size.height - 1, 1))

    def on_mouse_scroll_down(self) -> None:
        self.action_move(3)

    def on_mouse_scroll_up(self) -> None:
        self.action_move(-3)

    def _with_thumb(self, lines: list[Line], total: int, width: int) -> list[Line]:
        height = len(lines)
        if total <= height:
            return lines
        size = max(height * height // total, 1)
        first = round((height - size) * self.top / (total - height))
        return [
            [*theme.fit(line, width - 1), ("▐", "muted") if first <= y < first + size else (" ", "")]
            for y, line in enumerate(lines)
        ]


class Sheet(Scrolling):
    """Text that may be longer than its panel."""

    def _visible(self, width: int, height: int) -> list[Line]:
        lines = self._painter(width, height)
        if len(lines) > height:
            lines = self._painter(width - 2, height)
        self.top = max(min(self.top, len(lines) - height), 0)
        return self._with_thumb(lines[self.top : self.top + height], len(lines), width)


class Column(NamedTuple):
    title: str
    width: int
    right: bool = False
    need: int = 0
    """Where room is short, the column with the highest number goes first. One with 0 stays."""
    grows_to: int = 0
    roles: str = "muted"


Cell = Line | Callable[[int], Line]


class Table(Scrolling):
    """Rows under a cursor. Only those on screen are ever made, so there may be millions."""

    BINDINGS: ClassVar[list[BindingType]] = [Binding("enter", "open")]

    class Moved(Message):
        pass

    class Opened(Message):
        pass

    class HeadingClicked(Message):
        def __init__(self, column: int) -> None:
            super().__init__()
            self.column = column

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.cursor = 0
        self._keys: Sequence[Hashable] = ()
        self._columns: Sequence[Column] = ()
        self._row: Callable[[int], Sequence[Cell]] = lambda index: ()
        self._empty = ""
        self._widths: dict[int, int] = {}

    @property
    def selected(self) -> Any:
        return self._keys[self.cursor] if self._keys else None

    def show(
        self,
        columns: Sequence[Column],
        keys: Sequence[Hashable],
        row: Callable[[int], Sequence[Cell]],
        empty: str = "",
        at: Hashable = None,
    ) -> None:
        """The cursor stays with its key, so that a command never hits a row that has slid under it."""
        key = self.selected if at is None else at
        self._columns, self._keys, self._row, self._empty = columns, keys, row, empty
        known = key is not None and key in self._keys
        self.cursor = self._keys.index(key) if known else max(min(self.cursor, len(self._keys) - 1), 0)
        self.repaint()

    def action_move(self, lines: int) -> None:
        self.cursor = max(min(self.cursor + lines, len(self._keys) - 1), 0)
        self.repaint()
        self.post_message(self.Moved())

    def action_page(self, direction: int) -> None:
        self.top += direction * (self.size.height - 1)
        super().action_page(direction)

    def action_open(self) -> None:
        if self._keys:
            self.post_message(self.Opened())

    def on_click(self, event: events.Click) -> None:
        if (place := event.get_content_offset(self)) is None:
            return
        if place.y == 0:
            left = 0
            for index, width in self._widths.items():
                if left <= place.x < (left := left + width + 2):
                    self.post_message(self.HeadingClicked(index))
        elif self.top + place.y <= len(self._keys):
            self.action_move(self.top + place.y - 1 - self.cursor)
            if event.chain == 2:
                self.action_open()

    def _visible(self, width: int, height: int) -> list[Line]:
        total, room = len(self._keys), max(height - 1, 1)
        if not total:
            return theme.centred(self._empty, width, height)
        self.top = max(min(self.top, self.cursor, total - room), self.cursor - room + 1, 0)
        inner = width - 2 * (total > room)
        self._widths = _share_out(self._columns, inner)
        rows = [self._line(self._row(i), inner) for i in range(self.top, min(self.top + room, total))]
        rows[self.cursor - self.top] = theme.tinted(rows[self.cursor - self.top], "cursor")
        heading = self._line([[(column.title, column.roles)] for column in self._columns], inner)
        return [heading, *self._with_thumb(rows, total, width)]

    def _line(self, cells: Sequence[Cell], width: int) -> Line:
        parts = []
        for index, size in self._widths.items():
            cell = cells[index] if index < len(cells) else []
            parts.append(
                theme.fit(cell(size) if callable(cell) else cell, size, right=self._columns[index].right)
            )
        return theme.fit(theme.joined(parts, ("  ", "")), width)


def _share_out(columns: Sequence[Column], width: int) -> dict[int, int]:
    """The width of each column that there is room for."""
    widths = {index: column.width for index, column in enumerate(columns) if column.width}
    spare = width + 2 - sum(size + 2 for size in widths.values())
    for index in sorted(widths, key=lambda index: -columns[index].need):
        if spare < 0 and columns[index].need:
            spare += widths.pop(index) + 2
    for index in widths:
        extra = max(min(spare, columns[index].grows_to - widths[index]), 0)
        widths[index] += extra
        spare -= extra
    return widths
