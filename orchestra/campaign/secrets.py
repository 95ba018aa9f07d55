"""Values of `env` that must reach neither the log nor what is made from it."""

import hashlib
import json
import re
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote

_SECRET_NAME = re.compile(
    r"secret|token|passw|passphrase|credential|cookie|auth(?!or)|webhook|keys?(?![a-z])|(?:^|_)(?:pass|pw|pat|pin)$"
    r"|.pwd$(?<!oldpwd)",
    re.IGNORECASE,
)
_HARMLESS_NAME = re.compile(r"(?:PATH|DIR|HOME|ROOT|THREADS|LANG|DISPLAY)$|^LC_")
_WITHHELD = re.compile(r"\(withheld [0-9a-f]{4}\)")
_PLACEHOLDER = re.compile(r"\{\{.*?\}\}|\{%.*?%\}")
_LONG = 8
"""A value of this many characters may be a secret, whatever its name."""
_LONGEST_PART = 300
_SHORTEST = 4
"""Shorter text is too common to be replaced in a message."""


def _pieces(value: str) -> list[str]:
    """The fixed parts of a value, line by line."""
    return [line.strip() for piece in _PLACEHOLDER.split(value) for line in piece.splitlines()]


def _is_secret(name: str, value: str) -> bool:
    if _WITHHELD.fullmatch(value):
        return False
    if _SECRET_NAME.search(name) or re.search(r"://[^/\s]*:[^/\s]*@", value):
        return True
    is_path = value.startswith(("/", "./", "{{ campaign_dir", "{{campaign_dir"))
    is_decimal = re.fullmatch(r"[-+]?\d*\.\d+(?:[eE][-+]?\d+)?", value)
    return (
        not (_HARMLESS_NAME.search(name) or is_path or is_decimal) and len("".join(_pieces(value))) >= _LONG
    )


def withheld(env: Mapping[str, str]) -> dict[str, str]:
    """Each secret is replaced by four digits of its digest: enough to notice a change, and no more."""
    return {
        name: f"(withheld {hashlib.sha256(ascii(value).encode()).hexdigest()[:4]})"
        if _is_secret(name, value)
        else value
        for name, value in env.items()
    }


class Redactor:
    """Writes `${NAME}` where a text holds a secret. Of the inherited variables, only the name tells."""

    def __init__(self, env: Mapping[str, str], inherited: Mapping[str, str]) -> None:
        secrets = {n: v for n, v in inherited.items() if _SECRET_NAME.search(n) and len(v) >= _LONG}
        secrets = {name: value for name, value in secrets.items() if not value.startswith("/")}
        secrets |= {name: value for name, value in env.items() if _is_secret(name, value)}
        self._names: dict[str, str] = {}
        for name, value in secrets.items():
            passwords = re.findall(r"://[^/\s:]*:([^/\s]*)@", value)
            for piece in (piece for piece in [*_pieces(value), *passwords] if len(piece) >= _SHORTEST):
                spellings = (
                    piece,
                    json.dumps(piece)[1:-1],
                    repr(piece)[1:-1],
                    quote(piece, "", errors="replace"),
                )
                self._names |= dict.fromkeys(spellings, name)
                if _SECRET_NAME.search(name):  # A message may have been shortened at either end.
                    for whole in spellings:
                        for length in range(_LONG, min(len(whole), _LONGEST_PART)):
                            self._names |= {whole[:length]: name, whole[-length:]: name}
        self._pattern: re.Pattern[str] | None = None
        self.has_secrets = bool(self._names)

    def __call__(self, text: str | None) -> str | None:
        if not (text and self._names):
            return text
        self._pattern = self._pattern or re.compile(
            "|".join(map(re.escape, sorted(self._names, key=len, reverse=True)))
        )
        return self._pattern.sub(lambda found: f"${{{self._names[found[0]]}}}", text)

    def within(self, value: Any, *, top: bool = True) -> Any:
        """For outputs. Text that equals a setting whose name suggests no secret is a result, and stays."""
        if type(value) is dict:
            return {
                name if top else self(name): item if type(item) is float else self.within(item, top=False)
                for name, item in value.items()
            }
        if type(value) is list:
            return [self.within(item, top=False) for item in value]
        if type(value) is not str or (value in self._names and not _SECRET_NAME.search(self._names[value])):
            return value
        return self(value)
