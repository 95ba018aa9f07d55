"""The distinct local minima that CoRSO has found: the alternative designs that it reports."""

from bisect import bisect

import numpy as np

from orchestra.optimizers.search import Observation, Search

_BLUR = 20
"""Separations over which a minimum may be misplaced when a simulator's few digits flatten it."""


class Minima:
    def __init__(self, search: Search, separation: float) -> None:
        self._search = search
        self._separation = separation
        self._found: list[Observation] = []  # Best first.
        self._points = np.empty((0, search.dimension))
        self._landmarks: list[Observation] = []

    def match(self, observation: Observation) -> Observation | None:
        """The best known minimum that counts as the same point, if any."""
        place = self._place(observation, self._separation)
        return None if place is None else self._found[place]

    def add(self, observation: Observation, blur: float) -> Observation:
        """Keep the end of a local search, or its match if that is no worse. Returns the one kept."""
        blurred = blur > self._separation / 100
        twin = self._place(observation, self._separation * (_BLUR if blurred else 1))
        if twin is not None:
            if self._found[twin].cost <= observation.cost:
                return self._found[twin]
            del self._found[twin]
            self._points = np.delete(self._points, twin, axis=0)
        place = bisect(self._found, observation.cost, key=lambda minimum: minimum.cost)
        self._found.insert(place, observation)
        self._points = np.insert(self._points, place, observation.x, axis=0)
        if observation.feasible:
            self._search.report(minima=[minimum for minimum in self._found if minimum.feasible])
        return observation

    def add_landmark(self, observation: Observation) -> None:
        """Keep a point that split districts as a minimum would, but that no local search has confirmed."""
        self._landmarks.append(observation)
        self._search.report(landmarks=self._landmarks.copy())

    def _place(self, observation: Observation, radius: float) -> int | None:
        offsets = self._points - observation.x
        near = np.flatnonzero(np.einsum("ij,ij->i", offsets, offsets) <= radius**2)
        return int(near[0]) if len(near) else None
