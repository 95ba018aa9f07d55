"""Make the README's picture: the dashboard, part of the way through a real run of the demo."""

import argparse
import asyncio
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

import matplotlib
from PIL import Image, ImageDraw, ImageFont
from rich.style import Style
from textual.app import App

from orchestra_tui.app import Dashboard

CELL = 12, 24
MARGIN = 12
FONTS = Path(matplotlib.get_data_path()) / "fonts" / "ttf"
BRAILLE_DOTS = ((0, 0), (0, 1), (0, 2), (1, 0), (1, 1), (1, 2), (0, 3), (1, 3))


@cache
def font(bold: bool) -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(FONTS / f"DejaVuSansMono{'-Bold' * bold}.ttf", 20)


def draw_cell(draw: ImageDraw.ImageDraw, x: int, y: int, character: str, style: Style) -> None:
    (width, height), colour = CELL, tuple(style.color.get_truecolor())
    if "\u2800" <= character <= "\u28ff":  # The font has no braille. Terminals, too, draw it themselves.
        for bit, (column, row) in enumerate(BRAILLE_DOTS):
            if ord(character) >> bit & 1:
                left, top = x + 1 + column * width // 2, y + 1 + row * height // 4
                draw.rounded_rectangle((left, top, left + 3, top + 3), 1, colour)
    else:
        draw.text((x, y), character, colour, font(bool(style.bold)))
    if style.underline:
        draw.line((x, y + height - 2, x + width, y + height - 2), colour)


def picture(app: App) -> Image.Image:
    """What a terminal would show. Textual's own SVG depends on the fonts of whoever looks at it."""
    (columns, rows), (width, height) = app.size, CELL
    paper = app.current_theme.background
    image = Image.new("RGB", (columns * width + 2 * MARGIN, rows * height + 2 * MARGIN), paper)
    draw = ImageDraw.Draw(image)
    plain = Style(color=app.current_theme.foreground, bgcolor=paper)
    screen = app.screen._compositor.render_update(
        full=True, screen_stack=app._background_screens, simplify=True
    )
    for row, segments in enumerate(
        app.console.render_lines(screen, app.console.options.update_dimensions(columns, rows))
    ):
        x, y = MARGIN, MARGIN + row * height
        for segment in segments:
            style = plain + segment.style
            right = x + segment.cell_length * width
            if right > x:
                draw.rectangle((x, y, right - 1, y + height - 1), tuple(style.bgcolor.get_truecolor()))
                for offset, character in enumerate(segment.text):
                    draw_cell(draw, x + offset * width, y, character, style)
            x = right
    return image


async def photograph(log: Path, runner: subprocess.Popen, share: float) -> Image.Image:
    app = Dashboard(log)
    async with app.run_test(size=(110, 30)) as pilot:
        while runner.poll() is None:
            await pilot.pause(0.2)
            summary = app.snapshot and app.snapshot.summary
            if summary and summary.running and summary.evaluations >= share * summary.budget["evaluations"]:
                return picture(app)
    raise SystemExit("the demo ended before its picture was taken")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    default = Path(__file__).parents[1] / "docs" / "images" / "dashboard.png"
    parser.add_argument("--output", type=Path, default=default)
    parser.add_argument("--quick", action="store_true", help="take it early in the campaign")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder) / "rocket.db"
        command = [sys.executable, "-m", "orchestra", "demo", "--no-dashboard", "--log", str(log)]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as runner:
            try:
                image = asyncio.run(photograph(log, runner, 0.03 if options.quick else 0.75))
            finally:
                runner.terminate()
    options.output.parent.mkdir(parents=True, exist_ok=True)
    image.quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
        options.output, optimize=True
    )
    print(options.output)


if __name__ == "__main__":
    main()
