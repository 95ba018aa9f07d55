"""What opens above the views: questions, forms, one evaluation in full, and the list of keys."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from functools import partial
from typing import ClassVar, NamedTuple

from rich.text import Text
from textual import events
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal, Vertical, VerticalScroll
from textual.screen import ModalScreen
from textual.widgets import Input, Label

from orchestra.errors import OrchestraError
from orchestra.log.reader import Evaluation
from orchestra.wording import literal
from orchestra_tui import theme
from orchestra_tui.monitor import Snapshot
from orchestra_tui.panels import Panel, Sheet
from orchestra_tui.points import evaluation_lines
from orchestra_tui.theme import Line

KEYS = {
    "Look": {
        "1 to 9, 0": "change the view; those after 6 depend on the campaign",
        "↑ ↓ pgup pgdn": "move; also home, end, j, k, g and G",
        "enter, esc, tab": "open; go back; next panel",
        "x, l": "evaluations or time; linear or log",
        "o": "order the rows",
        "f": "draw the fit of the selected evaluation or run",
        "← →, [ ]": "parameter, column, example or series; run",
        "← →, < >, x, y": "walk along the front, or leap; its objectives",
        "↑ ↓, m, y": "a sweep's output; heat map; its second parameter",
        "d": "dark or light",
    },
    "Steer": {
        "p, P": "pause or resume the campaign; the selected run",
        "s, S": "stop the campaign; the selected run",
        "e": "end the selected simulation (view 3)",
        "r, R": "run a cause's failures again; all (view 5)",
        "b": "change the budget or the workers",
        "t": "try a point of your own",
    },
    "Leave": {
        "q": "leave; the campaign goes on",
        "ctrl-c": "interrupt the campaign, if started here",
    },
}


class Reading(ModalScreen[None]):
    """A text in a box that is no taller than it needs to be."""

    BINDINGS: ClassVar[list[BindingType]] = [Binding("escape,enter,q,question_mark", "dismiss")]

    def __init__(self, title: str, lines: Callable[[int], list[Line]], keys: Line | None = None) -> None:
        super().__init__()
        self._heading, self._lines, self._keys = title, lines, keys or theme.keys(("esc", "close"))

    def compose(self) -> ComposeResult:
        yield Sheet(classes="dialog")

    def on_mount(self) -> None:
        self.query_one(Sheet).caption([(self._heading, "strong")], self._keys)
        self.query_one(Sheet).paint(self._fitted)

    def _fitted(self, width: int, height: int) -> list[Line]:
        lines, sheet = self._lines(width), self.query_one(Sheet)
        sheet.styles.height = len(lines) + sheet.gutter.height
        return lines


class EvaluationDialog(Reading):
    def __init__(self, snapshot: Snapshot, evaluation: Evaluation) -> None:
        lines = partial(evaluation_lines, snapshot, evaluation)
        super().__init__(f"Evaluation {evaluation.id}", lines)


class Help(Reading):
    def __init__(self) -> None:
        rows = [
            [[("" if number else topic, "strong")], [(key, "accent")], [(meaning, "")]]
            for topic, keys in KEYS.items()
            for number, (key, meaning) in enumerate(keys.items())
        ]
        super().__init__("Keys", lambda width: theme.columns(rows))


class Question(ModalScreen[str | None]):
    """Dismissed with the key that was chosen. Enter is no answer: it may have been meant for a table."""

    def __init__(self, title: str, text: str, answers: Mapping[str, str]) -> None:
        super().__init__()
        self._heading, self._text, self._answers = title, text, answers

    def compose(self) -> ComposeResult:
        yield Panel(classes="dialog")

    def on_mount(self) -> None:
        self.query_one(Panel).caption([(self._heading, "strong warn")])
        self.query_one(Panel).paint(self._fitted)

    def _fitted(self, width: int, height: int) -> list[Line]:
        answers = {**self._answers, "n": "no, leave it as it is"}
        lines = [*theme.wrapped(self._text, width), []]
        lines += [
            [(f" {key} ", "on-accent" if key == "n" else "on-warn"), (f" {text}", "")]
            for key, text in answers.items()
        ]
        panel = self.query_one(Panel)
        panel.styles.height = len(lines) + panel.gutter.height
        return lines

    def on_key(self, event: events.Key) -> None:
        event.stop()
        if event.key in (*self._answers, "n", "escape", "q") and self.is_current:
            self.dismiss(event.key if event.key in self._answers else None)


class Field(NamedTuple):
    name: str
    value: str
    hint: str


class Form(ModalScreen[None]):
    """Hands the fields that were changed to `submit`, and stays open to show its error if it raises one."""

    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("escape", "dismiss"),
        Binding("up", "app.focus_previous", priority=True),
        Binding("down", "app.focus_next", priority=True),
    ]

    def __init__(
        self, title: str, fields: Sequence[Field], submit: Callable[[dict[str, str]], Awaitable[None]]
    ) -> None:
        super().__init__()
        self._heading, self._fields, self._submit = title, fields, submit

    def compose(self) -> ComposeResult:
        width = min(max(len(field.name) for field in self._fields), 24) + 2
        with Vertical(classes="dialog") as box:
            box.border_title, box.border_subtitle = (
                Text(self._heading),
                Text("enter apply  ↑↓ field  esc cancel"),
            )
            with VerticalScroll(can_focus=False):
                for field in self._fields:
                    name = Label(Text(field.name))
                    name.styles.width = width
                    entry = Input(theme.clean(field.value), name=field.name, compact=True)
                    entry.cursor_blink = False
                    yield Horizontal(name, entry, Label(Text(theme.clean(field.hint)), classes="hint"))
            yield Label(id="fault")

    def on_input_submitted(self) -> None:
        if not any(worker.node is self and worker.is_running for worker in self.workers):
            self.run_worker(self._apply())

    async def _apply(self) -> None:
        entries = zip(self._fields, self.query(Input), strict=True)
        changed = {
            field.name: entry.value.strip()
            for field, entry in entries
            if entry.value.strip() != theme.clean(field.value)
        }
        try:
            await self._submit(changed)
        except OrchestraError as error:
            fault = self.query_one("#fault", Label)
            fault.update(Text(literal(str(error))))
            fault.display = True
        else:
            if self.is_current:
                self.dismiss()
