"""The distinct local minima that CoRSO has found: the alternative designs that it reports."""

from bisect import bisect

import numpy as np

from orchestra.optimizers.search import Observation, Search

_FLAT = 20
"""A simulator that prints few digits flattens a minimum, so equal values match over this many separations."""


class Minima:
    def __init__(self, search: Search, separation: float) -> None:
        self.found: list[Observation] = []
        """Best first."""
        self._search = search
        self._separation = separation
        self._points = np.empty((0, search.dimension))
        self._landmarks: list[Observation] = []

    def match(self, observation: Observation) -> int | None:
        """The place in `found` of the best minimum that counts as the same point, if any."""
        offsets = self._points - observation.x
        distances = np.sqrt(np.einsum("ij,ij->i", offsets, offsets)) / self._separation
        for place in np.flatnonzero(distances <= _FLAT):
            if distances[place] <= 1 or self.found[place].cost == observation.cost:
                return int(place)
        return None

    def add(self, observation: Observation) -> None:
        """Keep a minimum, or the better of it and its match."""
        twin = self.match(observation)
        if twin is not None:
            if self.found[twin].cost <= observation.cost:
                return
            del self.found[twin]
            self._points = np.delete(self._points, twin, axis=0)
        place = bisect(self.found, observation.cost, key=lambda minimum: minimum.cost)
        self.found.insert(place, observation)
        self._points = np.insert(self._points, place, observation.x, axis=0)
        if observation.feasible:
            self._search.report(minima=[minimum for minimum in self.found if minimum.feasible])

    def add_landmark(self, observation: Observation) -> None:
        """Keep a point that split districts as a minimum would, but that no local search has confirmed."""
        self._landmarks.append(observation)
        self._search.report(landmarks=self._landmarks.copy())
