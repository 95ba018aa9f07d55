"""The evaluations' ids in the order of one column, so that any page of a long log is a few look-ups."""

import contextlib
import math
from pathlib import Path
from typing import Any

import numpy as np
from pydantic_core import from_json

from orchestra.campaign.model import Campaign
from orchestra.log import scans
from orchestra.log.connections import read
from orchestra.results.plots.axes import curve_length


class Ordering:
    """Holds the evaluations that have ended. Those with nothing in the column come last either way.

    Curves are ordered by their number of points.
    """

    def __init__(self, log: Path, campaign: Campaign, column: str, *, descending: bool) -> None:
        self.ids = np.empty(0, np.int64)
        self.mark = scans.Bookmark()
        self._keys = np.empty(0)
        self._log, self._column = log, column
        self._direction = -1 if descending else 1
        choices = getattr(campaign.parameters.get(column.removeprefix("parameters.")), "choices", ())
        words = sorted(choice for choice in choices if isinstance(choice, str))
        words = list(campaign.named_runs()) if column == "run" else words
        self._ranks = {word[:100]: rank for rank, word in enumerate(words)}

    def advance(self) -> bool:
        """Read on a little. Returns whether there is more to read."""
        rows, self.mark = read(self._log, lambda db: scans.sort_keys(db, self.mark, self._column))
        if rows:
            ids = np.array([id for id, _ in rows])
            keys = self._direction * np.array([self._number(key) for _, key in rows])
            order = np.argsort(keys, kind="stable")
            places = np.searchsorted(self._keys, keys[order], side="right")
            self._keys = np.insert(self._keys, places, keys[order])
            self.ids = np.insert(self.ids, places, ids[order])
        return not self.mark.done

    def _number(self, key: Any) -> float:
        if isinstance(key, str) and key.startswith(('{"curve":"', "[")):
            with contextlib.suppress(ValueError):
                if (points := curve_length(from_json(key))) is not None:
                    return points
        if isinstance(key, str):  # Text that the campaign does not list is grouped, in the order met.
            return (
                self._ranks.setdefault(key[:100], len(self._ranks)) if len(self._ranks) < 30_000 else math.nan
            )
        return math.nan if key is None else float(key)
