"""A point that the user types as NAME=VALUE words."""

import contextlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from orchestra.campaign.parameters import Choice
from orchestra.errors import InputError
from orchestra.log.connections import read
from orchestra.log.opening import stored_campaign
from orchestra.results.summary import summarize


def read_suggestion(log: Path, words: Sequence[str]) -> dict[str, Any]:
    """Parameters that are not named keep their values at the best point, or else their start values."""
    campaign = read(log, stored_campaign)
    space, best = campaign.space, read(log, lambda db: summarize(db, campaign, log)).best
    start = np.full(space.dimension, 0.5) if space.start is None else space.start
    values = dict(best.parameters) if best else space.values(space.decode(start))
    for word in words:
        name, equals, text = (part.strip() for part in word.partition("="))
        if not equals:
            raise InputError(
                f"{word!r} is not NAME=VALUE; write, say, {space.names[0]}={values[space.names[0]]}"
            )
        values[name] = _value(campaign.parameters.get(name), text)
    return values


def _value(parameter: object, text: str) -> Any:
    if parameter == text or (isinstance(parameter, Choice) and text in parameter.choices):
        return text
    with contextlib.suppress(ValueError):
        return float(text)
    return {"true": True, "false": False}.get(text.lower(), text)
