"""Files as text, in pieces of bounded size."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from orchestra.formats.decoding import decoder, detect
from orchestra.formats.errors import FormatError

BLOCK = 1 << 22
OVERLAP = 1 << 20
"""In a file larger than a block, no match may be longer than this."""
_PIECE = 1 << 18
_STRIDE = 1 << 12
_COLOUR = re.compile(r"\x1b\[[0-?]*[ -/]*[@-~]|\ufeff")


class Window(NamedTuple):
    """The part from `begin` to `end` is this window's own, in whole lines. The rest is context."""

    text: str
    begin: int
    end: int
    last: bool
    line: int | None
    """The number of the text's first line, if known."""

    def quote(self, position: int) -> str:
        """The line at this position, with its number."""
        start, stop = self.text.rfind("\n", 0, position) + 1, self.text.find("\n", position)
        shown = self.text[max(start, position - 120) : min(position + 120, stop if stop >= 0 else 1 << 62)]
        number = "" if self.line is None else f"line {self.line + self.text.count(chr(10), 0, start)}: "
        return number + shown.strip()


def _clean(text: str) -> str:
    return _COLOUR.sub("", text) if "\x1b" in text or "\ufeff" in text else text


def windows(path: str, offset: int = 0, block: int = BLOCK) -> Iterator[Window]:
    with open(path, "rb", buffering=0) as file:
        left = os.fstat(file.fileno()).st_size - offset
        decode = None
        if offset:
            file.seek(offset)
        text, begin, line = "", 0, 1
        while True:
            data = file.read(max(min(left, block), 0))
            left -= len(data)
            decode = decode or decoder(detect(data)[0]).decode
            last = left <= 0 or not data
            text += _clean(decode(data, last))
            del data
            if last:
                text = text.removesuffix("\x1a")
                yield Window(text, begin, len(text), True, line)
                return
            if (limit := len(text) - OVERLAP) > begin:
                end = text.rfind("\n", max(begin, limit - OVERLAP), limit) + 1 or limit
                yield Window(text, begin, end, False, line)
                begin = min(end, 1000)
                line += text.count("\n", 0, end - begin)
                text = text[end - begin :]


def lines(windows: Iterable[Window], tick: Callable[[Window], object] = id) -> Iterator[str]:
    """Each line, without its end. `tick` is called now and then, and may raise to stop the reading."""
    for window in windows:
        position = window.begin
        while position < window.end:
            tick(window)
            stop = window.text.find("\n", min(position + _STRIDE, window.end - 1), window.end) + 1
            if (stop or window.end) - position >= OVERLAP + _STRIDE or not (stop or window.last):
                raise FormatError("a line is longer than the limit of a million characters")
            yield from window.text[position : stop - 1 if stop else window.end].split("\n")
            position = stop or window.end


def pieces(path: Path) -> Iterator[str]:
    """A user's file from start to end, as `decode` reads it. Pieces may end anywhere."""
    with path.open("rb") as file:
        data = file.read(_PIECE)
        decode, first = decoder(detect(data)[0]).decode, True
        while data:
            following = file.read(_PIECE)
            piece = decode(data, not following)
            if "\0" in piece:
                raise FormatError("this is not text")
            piece = piece.lstrip("\ufeff") if first else piece
            yield piece if following else piece.removesuffix("\x1a")
            data, first = following, False


def tail(path: str, size: int) -> str:
    """About the last `size` bytes, from the start of a line where there is one."""
    with open(path, "rb") as file:
        encoding, _ = detect(file.read(1024))
        start = max(file.seek(0, os.SEEK_END) - size, 0) // 4 * 4
        file.seek(start)
        text = _clean(decoder(encoding).decode(file.read(size + 4), final=True)).removesuffix("\x1a")
    return text.partition("\n")[2] or text if start else text
