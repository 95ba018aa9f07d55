"""What the portfolio needs from a member, and the two general kinds: surveys and local searches."""

import math
from abc import ABC, abstractmethod
from collections import deque
from typing import Any, NamedTuple

from orchestra.optimizers.search import INFEASIBLE, Observation, Vector


class Proposal(NamedTuple):
    x: Vector
    note: Any = None
    """Comes back to the member with the observation."""


class Member(ABC):
    """One search. Its proposals may be answered in any order, and it may be left idle for any time."""

    name: str
    finished = False
    spacing = 1.0
    """The scale that it works on. Models of a wider region leave out its points, which would crowd them."""

    @abstractmethod
    def ask(self) -> Proposal | None:
        """The next point, or None if the member has finished or must hear of earlier points first."""

    @abstractmethod
    def tell(self, note: Any, observation: Observation) -> None:
        """Take in a result, which is already in the archive. Its point may have been snapped to levels."""


class Survey(Member):
    """Evaluates the given points, and is finished when `results` holds them all, in order."""

    name = "surveys"

    def __init__(self, points: Vector) -> None:
        self._points, self._asked = points, 0
        self._results: dict[int, Observation] = {}

    @property
    def results(self) -> list[Observation]:
        return [self._results[i] for i in sorted(self._results)]

    def ask(self) -> Proposal | None:
        if self._asked == len(self._points):
            return None
        self._asked += 1
        return Proposal(self._points[self._asked - 1], self._asked)

    def tell(self, note: int, observation: Observation) -> None:
        self._results[note] = observation
        self.finished = len(self._results) == len(self._points)


class LocalSearch(Member):
    """A search that descends from a centre, and keeps track of how fast it does."""

    def __init__(self, centre: Observation, radius: float, dimension: int) -> None:
        self.centre, self.radius, self.n = centre, radius, dimension
        self.spent = 0
        self.misses = 0
        """Steps that did not do as well as the model promised."""
        self._records = deque([centre.cost], maxlen=12 * (dimension + 2))

    @property
    def record(self) -> float:
        """The least cost that this search has seen."""
        return self._records[-1]

    def _count(self, observation: Observation) -> None:
        self.spent += 1
        self._records.append(min(observation.cost, self.record))

    def pace(self, window: int) -> float:
        """How far the record fell over so many results; infinite if there have not been that many."""
        return self._records[-window] - self.record if window <= len(self._records) else math.inf

    def cannot_reach(self, rival: float) -> bool:
        """Whether this pace will not take it to a rival's cost."""
        window = 2 * self.n + 4
        if self.spent < 2 * self.n + window or not self.misses:
            return False
        if self.record >= INFEASIBLE:
            return self.pace(window) < 0.1 * self.record
        return 3 * self.pace(window) <= self.record - rival

    def follow(self, better: Observation) -> bool:
        """Move to another member's record if that is close by, and say whether it was."""
        return False

    @abstractmethod
    def rise(self, offset: Vector) -> float:
        """What the model's curvature alone would add to the objective at this offset from the centre."""
