"""Every result so far, compact enough for millions: the one cache that all runs share."""

import math
from array import array

from orchestra.campaign.model import Campaign
from orchestra.campaign.objective import Score
from orchestra.optimizers.search import Observation, Vector, rank

_Details = tuple[float, float, tuple[float, ...], tuple[float, ...], tuple[float, ...]]


class Cache:
    """Results by evaluation id, and ids by key. Imports have the ids below 0, and are entered first."""

    def __init__(self, campaign: Campaign) -> None:
        self.ids: dict[bytes, int] = {}
        """Running evaluations are here too, so that a duplicate joins one instead of starting."""
        self.imports = 0
        self._space = campaign.space
        self._sign = campaign.objective.sign
        self._plain = campaign.scorer.plain
        self._keys: list[bytes] = []
        self._values = array("d")
        """To be minimized; NaN for a failure."""
        self._details: dict[int, _Details] = {}

    @property
    def next_id(self) -> int:
        return len(self._keys) - self.imports or 1

    def enter(self, id: int, key: bytes) -> None:
        """Ids arrive in rising order, perhaps with gaps."""
        if not self._keys and id < 0:
            self.imports = -id
        while len(self._keys) < id + self.imports:
            self._keys.append(b"")
            self._values.append(math.nan)
        self._keys.append(key)
        self._values.append(math.nan)
        self.ids[key] = id

    def settle(self, id: int, score: Score) -> float:
        """Store a success, and return its cost."""
        value = self._values[id + self.imports] = self._sign * score.value
        cost = rank(value, score.violation)
        if not self._plain:
            gradient = score.gradient
            if gradient:
                slopes = self._space.slopes(self.key(id))
                gradient = tuple(self._sign * g * slope for g, slope in zip(gradient, slopes, strict=True))
            self._details[id] = cost, score.violation, score.constraints, score.residuals, gradient
        return cost

    def key(self, id: int) -> bytes:
        return self._keys[id + self.imports]

    def cost(self, id: int) -> float:
        details = self._details.get(id)
        return details[0] if details else rank(self._values[id + self.imports], 0)

    def standing(self, id: int) -> tuple[float, float]:
        """A success's value, in the user's sense, and its violation."""
        details = self._details.get(id)
        return self._sign * self._values[id + self.imports], details[1] if details else 0.0

    def observation(self, id: int, x: Vector, ticket: int) -> Observation:
        value = self._values[id + self.imports]
        if details := self._details.get(id):
            return Observation(x, details[0], value, *details[2:], ticket)
        return Observation(x, rank(value, 0), value, (), (), (), ticket)

    def recall(self, id: int) -> Observation:
        """An evaluation as a run that did not ask for it sees it."""
        return self.observation(id, self._space.encode(self.key(id)), -1)
