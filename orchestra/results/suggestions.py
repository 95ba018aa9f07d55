"""A point that the user types as NAME=VALUE words."""

import contextlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from orchestra.campaign.model import Campaign
from orchestra.campaign.parameters import Choice
from orchestra.errors import InputError
from orchestra.log.connections import read
from orchestra.log.editions import stored_campaign
from orchestra.results.summary import Best, summarize


def starting_point(campaign: Campaign, best: Best | None) -> dict[str, Any]:
    return dict(best.parameters) if best else campaign.space.start_values()


def read_suggestion(log: Path, words: Sequence[str]) -> dict[str, Any]:
    """Parameters that are not named keep their values at the best point, or else their start values."""
    campaign = read(log, stored_campaign)
    space, best = campaign.space, read(log, lambda db: summarize(db, campaign, log)).best
    values = starting_point(campaign, best)
    for word in words:
        name, equals, text = (part.strip() for part in word.partition("="))
        if not equals:
            raise InputError(
                f"{word!r} is not NAME=VALUE; write, say, {space.names[0]}={values[space.names[0]]}"
            )
        values[name] = typed_value(campaign.parameters.get(name), text)
    try:
        broken = campaign.rules.broken(space.values(space.key(values)))
    except ValueError:  # A value that does not fit gets a message of its own later.
        broken = None
    if broken:
        raise InputError(f"this point breaks {broken}, so it is not simulated; choose values that meet it")
    return values


def typed_value(parameter: object, text: str) -> Any:
    """What a text means for a parameter. Whether it is in range is checked later."""
    if parameter == text or (isinstance(parameter, Choice) and text in parameter.choices):
        return text
    with contextlib.suppress(ValueError):
        return float(text)
    return {"true": True, "false": False}.get(text.lower(), text)
