"""Reading a campaign file into plain tables."""

import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from orchestra.campaign.fields import MAX_FILE_BYTES
from orchestra.errors import InputError
from orchestra.formats.decoding import decode


def read_tables(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        remedy = "check the path, or write a campaign file with `orchestra init`"
        raise InputError(f"cannot be read ({error.strerror}); {remedy}") from None
    if content.startswith(b"SQLite format 3"):
        raise InputError("this is a log; give the campaign file")
    if len(content) > MAX_FILE_BYTES:
        raise InputError("larger than the limit of 1 MB for a campaign file; keep data in `files`")
    text = decode(content)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("lists or tables are nested too deeply; flatten them") from None
    except ValueError as error:
        raise InputError(f"not valid TOML: {error}; {_remedy(str(error), text)}") from None


def _remedy(complaint: str, text: str) -> str:
    place = re.search(r"at line (\d+), column (\d+)", complaint)
    rest = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :] if place else ""
    # Word processors and web pages put in look-alikes: no-break spaces, curly quotes, a typographic minus.
    if rest and not rest[0].isascii() and not rest[0].isalpha():
        return f"the character there is a {unicodedata.name(rest[0], 'control code').lower()}; type it again"
    if "\\" in complaint or "escape" in complaint.lower() or "hex value" in complaint:
        return "put a regex or a Windows path in 'single quotes'"
    return f"correct that line where it says {rest.strip()[:40]!r}" if rest.strip() else "correct that line"
