"""Lines of text, and the colours of the two themes.

A line is a list of spans, each a text and the names of its roles. Nothing is ever parsed as markup.
"""

import textwrap
from collections.abc import Container, Iterable, Sequence
from functools import cache
from typing import Any, NamedTuple

from rich.cells import cell_len, set_cell_size
from rich.style import Style
from textual.app import App
from textual.color import Color
from textual.theme import Theme

from orchestra.results.plots.sweep import SHADE_COLOURS
from orchestra.wording import literal

Span = tuple[str, str]
Line = list[Span]

DARK = Theme(
    "orchestra-dark",
    primary="#6cb6ff",
    secondary="#8b96a5",
    accent="#6cb6ff",
    success="#6bd08b",
    warning="#f0c05a",
    error="#ff7b72",
    foreground="#d8dee7",
    background="#14171c",
    surface="#1e232b",
    panel="#3a424e",
    dark=True,
)
LIGHT = Theme(
    "orchestra-light",
    primary="#0a62c9",
    secondary="#626c79",
    accent="#0a62c9",
    success="#17753a",
    warning="#9a6200",
    error="#c9252d",
    foreground="#1f2630",
    background="#fcfcfc",
    surface="#eceff3",
    panel="#c3cad4",
    dark=False,
)
_SERIES = {
    True: ("#6cb6ff", "#f5a35c", "#6bd08b", "#d2a0ff", "#5ad4d4", "#ff8fb8", "#d9d266", "#a5b1c2"),
    False: ("#0a62c9", "#c25700", "#17853f", "#8442d6", "#00808a", "#c52b7c", "#807400", "#566274"),
}


class Palette(NamedTuple):
    dark: bool = True
    depth: str | None = "truecolor"
    """Rich's name for the colours that the terminal has; None if it has none."""


@cache
def _roles(palette: Palette) -> dict[str, Style]:
    dark, depth = palette
    theme = DARK if dark else LIGHT
    paper = Color.parse(str(theme.background))
    inks = {"accent": theme.primary, "good": theme.success, "warn": theme.warning, "bad": theme.error}
    inks |= {"muted": theme.secondary, "faint": theme.panel}
    inks |= {f"series{number}": colour for number, colour in enumerate(_SERIES[dark])}
    inks |= {f"shade{number}": colour for number, colour in enumerate(SHADE_COLOURS)}
    roles = {
        "strong": Style(bold=True),
        "underline": Style(underline=True),
        "bar": Style(bgcolor=theme.surface),
    }
    for name, colour in inks.items():
        roles[name] = Style(color=colour)
        roles[f"on-{name}"] = Style(color=theme.background, bgcolor=colour, bold=True)
        roles[f"wash-{name}"] = Style(bgcolor=paper.blend(Color.parse(str(colour)), 0.17).hex)
    roles["cursor"] = roles["wash-accent"]
    if depth != "truecolor":
        # With fewer colours, the nearest to a pale tint is either garish or the background itself.
        grey = Style(bgcolor="grey19" if dark else "grey89") if depth == "256" else Style()
        roles |= {name: grey for name in roles if name.startswith("wash-") or name == "bar"}
        roles["cursor"] = grey or Style(reverse=True)
    return roles


@cache
def style(roles: str, palette: Palette, base: Style) -> Style:
    return Style.chain(base, *(_roles(palette)[role] for role in roles.split()))


def shade_glyph(shade: int, app: App[Any]) -> str:
    """A terminal with few colours shows a heat map by density."""
    is_rich = app.is_headless or (not app.no_color and app.console.color_system in ("truecolor", "256"))
    return "█" if is_rich else "·░▒▓█"[shade * 5 // len(SHADE_COLOURS)]


def clean(text: str) -> str:
    """Foreign text as one harmless line."""
    return (
        text if text.isascii() and text.isprintable() else " ".join(literal(text).expandtabs().splitlines())
    )


def length(line: Iterable[Span]) -> int:
    total = 0
    for text, _ in line:
        total += len(text) if text.isascii() and text.isprintable() else cell_len(clean(text))
    return total


def merged(line: Iterable[Span]) -> Line:
    """The same line, cleaned, in as few spans as will do: drawing costs by the span."""
    spans: Line = []
    for text, roles in line:
        if spans and (
            roles == spans[-1][1] or (not roles and text.isspace() and _shows_no_blank(spans[-1][1]))
        ):
            spans[-1] = spans[-1][0] + clean(text), spans[-1][1]
        elif text:
            spans.append((clean(text), roles))
    return spans


@cache
def _shows_no_blank(roles: str) -> bool:
    look = style(roles, Palette(), Style())
    return not (look.bgcolor or look.underline)


def fit(line: Sequence[Span], width: int, *, right: bool = False) -> Line:
    """The line at exactly this width: padded, or cut with an ellipsis."""
    spare = width - length(line)
    if spare >= 0:
        return [(" " * spare, ""), *line] if right else [*line, (" " * spare, "")]
    kept: Line = []
    for text, roles in line if width > 0 else ():
        size = cell_len(text := clean(text))
        if size >= width:
            return [*kept, (set_cell_size(text, width - 1) + "…", roles)]
        kept.append((text, roles))
        width -= size
    return kept


def abridged(name: str, width: int) -> str:
    """A run's name, cut in the middle: its end tells it from its repeats."""
    end = min(4, width // 2)
    return name if len(name) <= width else f"{name[: max(width - end - 1, 0)]}…{name[len(name) - end :]}"


def apart(left: Sequence[Span], right: Sequence[Span], width: int) -> Line:
    """One part at each end. The left one gives way."""
    room = width - length(right) - 1
    return [*fit(left, room), (" ", ""), *right] if right and room > 10 else fit(left, width)


def joined(parts: Iterable[Sequence[Span]], between: Span = (" · ", "muted")) -> Line:
    return [span for part in parts if part for span in (between, *part)][1:]


def tinted(line: Iterable[Span], role: str) -> Line:
    """With a role beneath each span's own."""
    return [(text, f"{role} {roles}") for text, roles in line]


def wrapped(text: str, width: int, roles: str = "") -> list[Line]:
    pieces = (
        textwrap.wrap(line, max(width, 1), break_on_hyphens=False) or [""]
        for line in literal(text).splitlines()
    )
    return [[(piece, roles)] for line in pieces for piece in line]


def centred(text: str, width: int, height: int) -> list[Line]:
    """What an empty panel says."""
    lines = wrapped(text, width - 2, "muted")
    above: list[Line] = [[] for _ in range((height - len(lines)) // 2)]
    return above + [[(" " * ((width - length(line)) // 2), ""), *line] for line in lines]


def keys(*pairs: tuple[str, str]) -> Line:
    return joined(([(key, "accent strong"), (f" {meaning}", "muted")] for key, meaning in pairs), ("  ", ""))


def meter(share: float, width: int, role: str) -> Line:
    whole, half = divmod(round(2 * width * min(max(share, 0), 1)), 2)
    return [("━" * whole + "╸" * half, role), ("━" * (width - whole - half), "faint")]


def columns(
    rows: Sequence[Sequence[Sequence[Span]]], right: Container[int] = (), most: int = 40
) -> list[Line]:
    """Rows of cells, lined up. All but the last column are cut at `most`."""
    widths = [min(max(map(length, column)), most) for column in zip(*rows, strict=True)]
    last = len(widths) - 1

    def cell(index: int, content: Sequence[Span]) -> Sequence[Span]:
        return (
            content
            if index == last and index not in right
            else fit(content, widths[index], right=index in right)
        )

    return [
        joined((cell(i, content) for i, content in enumerate(row) if widths[i]), ("  ", "")) for row in rows
    ]
