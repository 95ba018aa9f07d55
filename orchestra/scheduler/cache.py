"""Every result so far, compact enough for millions: the one cache that all runs share."""

import itertools
import math
from array import array
from collections import deque
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from orchestra.campaign.goals.base import Score
from orchestra.campaign.goals.front import nondominated
from orchestra.campaign.model import Campaign
from orchestra.cost import INFEASIBLE
from orchestra.optimizers.search import Observation, Vector

_RESIDUALS_HELD = 20_000_000


class Cache:
    """Results by evaluation id, and ids by key. Imports have the ids below 0, and are entered first."""

    def __init__(
        self, campaign: Campaign, read_residuals: Callable[[int], Sequence[float]] | None = None
    ) -> None:
        """With `read_residuals`, only a fit's latest residuals are held in memory."""
        self.residuals = 0
        """How many each success has."""
        self._read_residuals = read_residuals if campaign.goal.is_fit else None
        self._held: deque[int] = deque()
        self.ids: dict[bytes, int] = {}
        """Running evaluations are here too, so that a duplicate joins one instead of starting."""
        self.imports = 0
        self._space = campaign.space
        goal = self._goal = campaign.goal
        self._whole = bool(goal.is_fit or goal.equations or goal.has_gradient)
        self._width = (
            0 if self._whole or goal.plain else 1 + goal.constraints + len(goal.objectives) + goal.pieces
        )
        self._keys: list[bytes] = []
        self._values = array("d")
        """To be minimized; NaN for a failure."""
        self._costs = array("d")
        self._counting: NDArray[np.bool_] | None = None
        """Whether each id has a key, as `counting` last found. Every run asks the same."""
        self._limits = array("d")
        """For each id, the violation, constraints, objectives and pieces, if a score has nothing else."""
        self._scores: dict[int, Score] = {}
        """Only where a score has residuals or a gradient, since each takes hundreds of bytes."""
        self._recalled: dict[int, Observation] = {}
        """After an edit all runs are shown the same results, so they share the observations."""

    @property
    def next_id(self) -> int:
        count = len(self._keys) - self.imports
        return count if count > 0 else 1

    def enter(self, id: int, key: bytes) -> None:
        """Ids arrive in rising order, perhaps with gaps. One that does not count has an empty key."""
        if not self._keys and id < 0:
            self.imports = -id
        while len(self._keys) < id + self.imports:
            self._keys.append(b"")
            self._values.append(math.nan)
            self._costs.append(math.inf)
        self._keys.append(key)
        self._values.append(math.nan)
        self._costs.append(math.inf)
        if key:
            self.ids[key] = id

    def exclude(self, id: int) -> None:
        """It has turned out not to count."""
        if self.ids.get(key := self.key(id)) == id:
            del self.ids[key]
        self._keys[id + self.imports], self._counting = b"", None

    def restore(self, id: int, key: bytes) -> None:
        """It has turned out to count after all."""
        self._keys[id + self.imports], self._counting = key, None
        self.ids.setdefault(key, id)

    def settle(self, id: int, score: Score) -> None:
        """Store a success."""
        place = id + self.imports
        self._values[place], self._costs[place] = score.minimized, score.cost
        if width := self._width:
            limits, begin = self._limits, place * width
            if len(limits) < begin:
                limits.frombytes(bytes(limits.itemsize * (begin - len(limits))))
            limits[begin : begin + width] = array(
                "d", (score.violation, *score.constraints, *score.objectives, *score.pieces)
            )
        elif self._whole:
            self._scores[id] = score
            self.residuals = len(score.residuals)
            if self._read_residuals:
                self._held.append(id)

    @property
    def most_observations(self) -> int:
        """How many fit into the memory that residuals may take."""
        return max(_RESIDUALS_HELD // max(self.residuals, 1), 20)

    def shed(self) -> None:
        """Call it when all results are in the log."""
        while len(self._held) > self.most_observations:
            id = self._held.popleft()
            self._scores[id] = self._scores[id]._replace(residuals=())

    def key(self, id: int) -> bytes:
        return self._keys[id + self.imports]

    def cost(self, id: int) -> float:
        return self._costs[id + self.imports]

    def counting(self, last: int) -> NDArray[np.int64]:
        """The ids from 1 to `last` that count."""
        if self._counting is None or len(self._counting) != last:
            keys = itertools.islice(self._keys, self.imports + 1, self.imports + last + 1)
            self._counting = np.fromiter(map(bool, keys), bool)
        return np.flatnonzero(self._counting) + 1

    def best_of(self, ids: NDArray[np.int64], most: int) -> list[int]:
        """In rising order of id. Of equals, the first are taken."""
        if len(ids) > most and self._goal.objectives:
            ids = self._front_and_latest(ids, most)
        elif len(ids) > most:
            costs = np.frombuffer(self._costs)[ids + self.imports]
            near = np.flatnonzero(costs <= np.partition(costs, most - 1)[most - 1])
            ids = ids[near[np.argsort(costs[near], kind="stable")[:most]]]
        return sorted(ids.tolist())

    def _front_and_latest(self, ids: NDArray[np.int64], most: int) -> NDArray[np.int64]:
        feasible = ids[np.frombuffer(self._costs)[ids + self.imports] < INFEASIBLE]
        begin = 1 + self._goal.constraints
        points = np.frombuffer(self._limits).reshape(-1, self._width)[feasible + self.imports, begin:]
        front = feasible[nondominated(points)]
        front = front[np.linspace(0, len(front) - 1, min(len(front), most)).astype(int)]
        return np.append(front, np.setdiff1d(ids, front)[::-1][: most - len(front)])

    def score(self, id: int) -> Score:
        """That of a success."""
        if self._whole:
            return self._scores[id]
        place, width = id + self.imports, self._width
        violation, *rest = self._limits[place * width : (place + 1) * width] or (0.0,)
        goal, minimized = self._goal, self._values[place]
        middle = goal.constraints + len(goal.objectives)
        parts = (
            tuple(rest[: goal.constraints]),
            (),
            (),
            tuple(rest[goal.constraints : middle]),
            tuple(rest[middle:]),
        )
        return Score(goal.sign * minimized, minimized, self._costs[place], violation, *parts)

    def observation(self, id: int, x: Vector, ticket: int) -> Observation:
        place = id + self.imports
        value = self._values[place]
        if (width := self._width) and value == value:
            if width > 1 + self._goal.constraints:
                full = self.score(id)
                return Observation(x, full.cost, value, full.constraints, (), (), ticket, *full[-2:])
            constraints = tuple(self._limits[place * width + 1 : (place + 1) * width])
            return Observation(x, self._costs[place], value, constraints, (), (), ticket)
        if not (score := self._scores.get(id)):
            return Observation(x, self._costs[place], value, (), (), (), ticket)
        if gradient := score.gradient:
            slopes = self._space.slopes(self.key(id))
            gradient = tuple(g * slope for g, slope in zip(gradient, slopes, strict=True))
        residuals = score.residuals or (self._read_residuals(id) if self._read_residuals else ())
        return Observation(x, score.cost, value, score.constraints, residuals, gradient, ticket)

    def latest_successes(self, most: int) -> list[int]:
        """Newest first, and no imports."""
        ids = (id for id in range(self.next_id - 1, 0, -1) if not math.isnan(self._values[id + self.imports]))
        return list(itertools.islice(ids, most))

    def scores(self) -> Iterable[Score]:
        """Those of all successes, unless the goal is plain."""
        if not self._width:
            return self._scores.values()
        return (
            self.score(place - self.imports) for place, value in enumerate(self._values) if value == value
        )

    def recall(self, id: int) -> Observation:
        """An evaluation as a run that did not ask for it sees it."""
        return self.observation(id, self._space.encode(self.key(id)), -1)

    def history(self, ids: list[int]) -> list[Observation]:
        """`recall` for each. Those that the last call gave are not made again."""
        costs, imports, last = self._costs, self.imports, self._recalled
        self._recalled = {
            id: known if (known := last.get(id)) and known.cost == costs[id + imports] else self.recall(id)
            for id in ids
        }
        return list(self._recalled.values())
