"""The values of a JSON file, one at a time: one to a line, spread over lines, or all in one list."""

import json
import re
from collections.abc import Iterator
from typing import Any

from orchestra.formats.errors import FormatError

_SPACE = re.compile(r"\s*")
_MAX_ITEM = 1 << 27


class _Stream:
    def __init__(self, pieces: Iterator[str]) -> None:
        self._pieces, self._decoder = pieces, json.JSONDecoder()
        self._text, self._position, self.line = "", 0, 1

    def _read_more(self) -> bool:
        """At least as much again, since a long value is parsed from its start each time."""
        parts, added = [self._text[self._position :]], 0
        while added <= len(parts[0]) and (piece := next(self._pieces, None)) is not None:
            parts.append(piece)
            added += len(piece)
        if len(parts) > 1:
            self._text, self._position = "".join(parts), 0
        return len(parts) > 1

    def _move(self, position: int) -> None:
        self.line += self._text.count("\n", self._position, position)
        self._position = position

    def peek(self) -> str:
        """The next character that is no space, or nothing at the end."""
        while True:
            if space := _SPACE.match(self._text, self._position):
                self._move(space.end())
            if self._position < len(self._text) or not self._read_more():
                return self._text[self._position : self._position + 1]

    def skip(self, character: str) -> bool:
        if found := self.peek() == character:
            self._position += 1
        return found

    def value(self, in_list: bool) -> Any:
        while True:
            try:
                value, end = self._decoder.raw_decode(self._text, self._position)
            except json.JSONDecodeError as error:
                at_end = self._text.find("\n", error.pos) < 0 and len(self._text) < _MAX_ITEM
                if not (at_end and self._read_more()):
                    self._move(max(error.pos, self._position) if in_list else self._position)
                    raise self.error(error.msg) from None
            except (ValueError, RecursionError):
                raise self.error("too large or too deeply nested") from None
            else:
                self._move(end)
                return value

    def error(self, cause: str) -> FormatError:
        return FormatError(f"line {self.line}: not valid JSON ({cause}); correct or remove it")


def json_items(pieces: Iterator[str]) -> Iterator[tuple[str, Any]]:
    """Each value with its place."""
    stream = _Stream(pieces)
    while stream.peek():
        line, number = stream.line, 0
        if not stream.skip("["):
            yield f"line {line}", stream.value(in_list=False)
            continue
        while not stream.skip("]"):
            if number and not stream.skip(","):
                raise stream.error("Expecting ',' delimiter")
            stream.peek()
            number += 1
            yield f"line {line}, item {number}", stream.value(in_list=True)
