"""Text in a CSV file that no spreadsheet takes for a formula."""

import re
from functools import lru_cache

# Where a spreadsheet may see the start of a cell: with other regional settings, it splits at ; or a tab.
_CELL_START = r"(?:^|(?<=[;\t\r\n]))"
_FORMULA = r"""(?=[\s'"]*[-=+@－＝＋＠])"""
_UNGUARDED = re.compile(_CELL_START + _FORMULA)
_GUARD = re.compile(f"{_CELL_START}'{_FORMULA}")


@lru_cache(maxsize=4096)
def guarded(text: str) -> str:
    """Text that no spreadsheet takes for a formula: an apostrophe goes before each that might be one."""
    return _UNGUARDED.sub("'", text)


def unguarded(text: str) -> str:
    return _GUARD.sub("", text)
