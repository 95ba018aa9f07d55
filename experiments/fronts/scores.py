"""The share of the targets that a solver's evaluations reach."""

import moocore
import numpy as np

TARGETS = 10 ** (-0.25 * np.arange(1, 13))
"""Of the missing hypervolume: 0.56 down to 0.001."""


def feasible(seen):
    return [objectives for objectives in seen if objectives is not None]


class Yardstick:
    """The front of all these points is scaled to the unit cube. The hypervolume is taken up to 1.1."""

    def __init__(self, points):
        front = moocore.filter_dominated(np.array(points))
        self._ideal, self._widths = front.min(axis=0), np.ptp(front, axis=0)
        self._whole = self._volume(front)

    def _volume(self, points):
        reference = np.full(len(self._ideal), 1.1)
        return moocore.hypervolume((np.array(points) - self._ideal) / self._widths, ref=reference)

    def missing(self, seen):
        """As a share of the reference front's hypervolume."""
        return 1 - self._volume(points) / self._whole if (points := feasible(seen)) else 1.0

    def score(self, seen):
        return float(np.mean(self.missing(seen) <= TARGETS))
