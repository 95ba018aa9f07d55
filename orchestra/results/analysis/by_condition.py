"""A design's outputs as a table with a column for each condition."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from orchestra.campaign.model import Campaign


class OutputTable(NamedTuple):
    conditions: tuple[str, ...]
    rows: dict[str, list[Any]]
    """By output, its value under each condition; None where there is none."""
    others: dict[str, Any]
    """Those that do not differ by condition. Without conditions, all."""


def output_table(campaign: Campaign, outputs: Mapping[str, Any]) -> OutputTable:
    places = {name: number for number, name in enumerate(campaign.conditions)}
    rows: dict[str, list[Any]] = {}
    others = {}
    for name, value in outputs.items():
        condition, dot, base = name.partition(".")
        if dot and condition in places:
            rows.setdefault(base, [None] * len(places))[places[condition]] = value
        else:
            others[name] = value
    return OutputTable(tuple(places), rows, others)
