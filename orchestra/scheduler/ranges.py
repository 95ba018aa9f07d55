"""The campaign's parameters as a sweep needs them: evenly spaced in the user's own values."""

import numpy as np

from orchestra.campaign.model import Campaign
from orchestra.campaign.parameters import Range
from orchestra.optimizers.search import Ranges, Vector

_DIGITS = 13


class CampaignRanges(Ranges):
    def __init__(self, campaign: Campaign) -> None:
        self._campaign, self._space = campaign, campaign.space
        self.names = self._space.names
        self._ranges = {
            i: axis for i, axis in enumerate(self._space.free.values()) if isinstance(axis, Range)
        }
        self._zooms = [(i, axis, zoom) for i, axis in self._ranges.items() if (zoom := axis.zoom)]
        self._listed: dict[tuple[str, str | None], list[Vector]] = {}

    @property
    def start(self) -> Vector:
        return self._space.encode(self._space.key(self._space.start_values()))

    def even(self, shares: Vector) -> Vector:
        if not self._zooms:
            return shares
        x = shares.copy()
        for i, axis, zoom in self._zooms:
            x[i] = zoom.position(axis.low + shares[i] * (axis.high - axis.low))
        return x

    def steps(self, coordinate: int, count: int) -> list[float]:
        axis, values = self._ranges[coordinate], self._space.start_values()
        last = axis.level(axis.levels - 1) if axis.levels else axis.high
        wanted = (np.geomspace if axis.log else np.linspace)(axis.low, last, count).tolist()
        if axis.levels:
            wanted = [axis.level(round((value - axis.low) / axis.spacing)) for value in wanted]
        keys = (self._space.key(values | {self.names[coordinate]: value}) for value in dict.fromkeys(wanted))
        return [float(self._space.locate(key)[coordinate]) for key in keys]

    def rounded(self, x: Vector) -> Vector:
        values, starts = self._space.values(self._space.decode(x)), self.start
        for i, axis in self._ranges.items():
            name = self.names[i]
            if x[i] == starts[i] and axis.start is not None:
                values[name] = axis.start
            elif not axis.levels and axis.low < values[name] < axis.high:
                size = values[name] if axis.log else max(abs(axis.low), abs(axis.high))
                nice = round(values[name], _DIGITS - 1 - int(np.floor(np.log10(size))))
                # A range may be narrower than the digits that are kept.
                if abs(nice - values[name]) < 1e-9 * (axis.high - axis.low):
                    values[name] = min(max(nice, axis.low), axis.high)
        return self._space.encode(self._space.key(values))

    def listed(self, file: str, sheet: str | None) -> list[Vector]:
        if (file, sheet) not in self._listed:
            from orchestra.campaign.listed_points import read_points

            self._listed[file, sheet] = list(
                map(self._space.encode, read_points(self._campaign, file, sheet))
            )
        return self._listed[file, sheet]
