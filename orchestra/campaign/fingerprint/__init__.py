"""What makes a Python function this function and no other, as short digests by readable label.

A fingerprint covers the code, and all that the code reads: bound arguments, closures, attributes, and the
user's own globals and helper functions. It leaves out the state that the function itself changes, such as a
counter or a cache. Most of that state is plain from the code (`uses`); `own_changes` observes the rest.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

from orchestra.campaign.fingerprint.walk import digests_of

_running: dict[int, dict[str, str]] = {}
"""The fingerprint of each function that is inside `own_changes`, by the function's id."""
_originals: dict[tuple[str | None, str, str | None], str | None] = {}
"""From a function's code, a label, and the digest that its calls left behind, to the digest before them."""


def fingerprint(function: Callable[..., Any]) -> dict[str, str]:
    """Digests by labels such as "code", "argument observed" or "global TABLE". The function is not called."""
    if id(function) in _running:
        return dict(_running[id(function)])
    found = digests_of(function)
    code = found.get("code")
    labels = [*found, *(label for owner, label, _ in list(_originals) if owner == code)]
    restored = {label: _originals.get((code, label, found.get(label)), found.get(label)) for label in labels}
    return {label: digest for label, digest in restored.items() if digest is not None}


@contextlib.contextmanager
def own_changes(function: Callable[..., Any]) -> Iterator[None]:
    """What changes within this block is the function's own work, and does not change its fingerprint."""
    before = _running[id(function)] = fingerprint(function)
    try:
        yield
    finally:
        _running.pop(id(function), None)
        after = digests_of(function)
        for label in before.keys() | after.keys():
            if before.get(label) != after.get(label):
                _originals[after.get("code"), label, after.get(label)] = before.get(label)
