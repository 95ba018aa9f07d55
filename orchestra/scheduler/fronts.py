"""With several objectives: each run's front, as the results arrive."""

import time
from collections import Counter

import numpy as np

from orchestra.campaign.goals.front import GrowingFront
from orchestra.log.fronts import PUT_GAIN, packed
from orchestra.log.hypervolumes import Hypervolumes
from orchestra.log.writer import Writer

_SHARE_OF_TIME = 0.05
"""Measuring hypervolumes takes no more than this."""


class Fronts:
    def __init__(self, writer: Writer, objectives: int) -> None:
        self.hypervolumes = known = writer.read(lambda db: Hypervolumes(db, objectives))
        self.left: list[int] = []
        """The evaluations that are on no front any more. Whoever deletes their files empties it."""
        self._writer, self._objectives = writer, objectives
        self._fronts: dict[str, GrowingFront] = {}
        self._holders: Counter[int] = Counter()
        self._next_measurement = 0.0
        for run in known.runs:
            ids = [known.evaluations[place] for place in known.front(run)]
            self._fronts[run] = GrowingFront(ids, known.points(known.front(run)))
            self._holders.update(ids)

    def __contains__(self, id: int) -> bool:
        return id in self._holders

    def offer(self, run: str, id: int, point: tuple[float, ...], counts: tuple[int, int, float]) -> bool:
        """Returns whether a feasible result joins the run's front. `counts` are those of a record."""
        if run not in self._fronts:
            self._fronts[run] = GrowingFront([], np.empty((0, self._objectives)))
        if (beaten := self._fronts[run].add(id, point)) is None:
            return False
        self._holders[id] += 1
        for other in beaten:
            self._holders[other] -= 1
            if not self._holders[other]:
                del self._holders[other]
                self.left.append(other)
        gain = self.hypervolumes.add(run, id, counts[0], point)
        self._writer.write([(PUT_GAIN, (gain, run, id, *counts, packed(point)))])
        return True

    def measure(self, *, final: bool = False) -> None:
        """A `final` measurement depends on the results alone, not on when earlier ones were made."""
        if (begin := time.monotonic()) >= self._next_measurement or final:
            self._writer.write(self.hypervolumes.measure(exact_scale=final))
            self._next_measurement = begin + (time.monotonic() - begin) / _SHARE_OF_TIME
