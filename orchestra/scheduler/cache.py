"""Every result so far, compact enough for millions: the one cache that all runs share."""

import itertools
import math
from array import array
from collections import deque
from collections.abc import Callable, Iterable, Sequence

from orchestra.campaign.goals.base import Score
from orchestra.campaign.model import Campaign
from orchestra.cost import rank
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
        self._goal = campaign.goal
        self._plain = campaign.goal.plain
        self._keys: list[bytes] = []
        self._values = array("d")
        """To be minimized; NaN for a failure."""
        self._scores: dict[int, Score] = {}
        """Empty for a plain goal."""

    @property
    def next_id(self) -> int:
        return max(len(self._keys) - self.imports, 1)

    def enter(self, id: int, key: bytes) -> None:
        """Ids arrive in rising order, perhaps with gaps. One that does not count has an empty key."""
        if not self._keys and id < 0:
            self.imports = -id
        while len(self._keys) < id + self.imports:
            self._keys.append(b"")
            self._values.append(math.nan)
        self._keys.append(key)
        self._values.append(math.nan)
        if key:
            self.ids[key] = id

    def exclude(self, id: int) -> None:
        """It has turned out not to count."""
        if self.ids.get(key := self.key(id)) == id:
            del self.ids[key]
        self._keys[id + self.imports] = b""

    def settle(self, id: int, score: Score) -> None:
        """Store a success."""
        self._values[id + self.imports] = score.minimized
        if not self._plain:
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
        score = self._scores.get(id)
        return score.cost if score else rank(self._values[id + self.imports], 0)

    def score(self, id: int) -> Score:
        """That of a success."""
        return self._scores.get(id) or self._goal.of_value(self._goal.sign * self._values[id + self.imports])

    def observation(self, id: int, x: Vector, ticket: int) -> Observation:
        value = self._values[id + self.imports]
        if not (score := self._scores.get(id)):
            return Observation(x, rank(value, 0), value, (), (), (), ticket)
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
        return self._scores.values()

    def recall(self, id: int) -> Observation:
        """An evaluation as a run that did not ask for it sees it."""
        return self.observation(id, self._space.encode(self.key(id)), -1)
