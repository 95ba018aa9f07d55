"""The two general kinds of member: surveys and local searches, and what trust regions share."""

import math
from abc import abstractmethod
from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from orchestra.cost import INFEASIBLE
from orchestra.optimizers.auto import tuning
from orchestra.optimizers.member import Member, Proposal
from orchestra.optimizers.search import Observation, Vector


def stencil_of(rng: np.random.Generator, x: Vector, radius: float, order: Iterable[int]) -> Iterator[Vector]:
    """A move along each coordinate, to a random side unless a bound is in the way."""
    for i in order:
        moved, move = x.copy(), radius * rng.uniform(*tuning.STENCIL_MOVES) * rng.choice([-1, 1])
        moved[i] += move if 0 <= x[i] + move <= 1 else -move
        yield moved


def stretch_of(hessian: Vector, gradient: Vector, drift: float) -> tuple[Vector, Vector]:
    """The curvature's axes, and factors that stretch a region where it is flat but keep its volume."""
    values, vectors = np.linalg.eigh(hessian)
    least = tuning.SLOPE_AS_CURVATURE * math.sqrt(gradient @ gradient)
    logs = np.log(np.abs(values) + least + tuning.FLATTEST * np.abs(values).max() + 1e-300)
    logs = (logs - logs.mean()).clip(-tuning.MOST_RESHAPE, tuning.MOST_RESHAPE)
    return vectors, np.exp(-drift / 2 * (logs - logs.mean()))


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
        self._records = deque([centre.cost], maxlen=tuning.RECORDS_KEPT(dimension))

    @property
    def record(self) -> float:
        """The least cost that this search has seen."""
        return self._records[-1]

    def _count(self, observation: Observation) -> None:
        self.spent += 1
        self._records.append(min(observation.cost, self.record))

    def inherit(self, cost: float) -> None:
        """Count a cost that was found elsewhere as seen by this search."""
        self._records[-1] = min(self.record, cost)

    def pace(self, window: int) -> float:
        """How far the record fell over so many results; infinite if there have not been that many."""
        return self._records[-window] - self.record if window <= len(self._records) else math.inf

    def cannot_reach(self, rival: float) -> bool:
        """Whether this pace will not take it to a rival's cost."""
        window = tuning.HOPE_WINDOW(self.n)
        if self.spent < 2 * self.n + window or not self.misses:
            return False
        if self.record >= INFEASIBLE:
            return self.pace(window) < tuning.HOPEFUL_RELIEF * self.record
        return tuning.HOPE_WINDOWS * self.pace(window) <= self.record - rival

    def follow(self, better: Observation) -> bool:
        """Move to another member's record if that is close by, and say whether it was."""
        return False

    @abstractmethod
    def rise(self, offset: Vector) -> float:
        """What the model's curvature alone would add to the objective at this offset from the centre."""
