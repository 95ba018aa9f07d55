"""A global search along each coordinate in turn, for objectives that are a sum of one-variable terms.

Baudiš and Pošík, "Global Line Search Algorithm Hybridized with Quadratic Interpolation and Its Extension
to Separable Functions" (2015): take the vertex of a parabola through three neighbours if it promises a
record, and otherwise split the interval where a record needs the least curvature (STEP).
"""

import bisect
import math
from collections.abc import Sequence

import numpy as np

from orchestra.optimizers.auto import tuning
from orchestra.optimizers.member import Member, Proposal
from orchestra.optimizers.search import Observation


class _Line:
    """Positions along one coordinate, in order, and that coordinate's term of the objective at each."""

    def __init__(self, position: float) -> None:
        self.positions, self.terms = [position], [0.0]
        self.turns = 0
        self.clock = 0.0
        """The line with the lowest clock goes next. It is infinite while a point is under way."""

    def add(self, position: float, term: float) -> None:
        i = bisect.bisect_left(self.positions, position)
        if self.positions[i : i + 1] == [position]:
            self.terms[i] = term
        else:
            self.positions.insert(i, position)
            self.terms.insert(i, term)

    def term(self, position: float) -> float:
        return self.terms[bisect.bisect_left(self.positions, position)]

    def choose(self, here: float, resolution: float) -> float:
        """The next position, given the current one and the least change of value that counts."""
        t, f = np.array(self.positions), np.array(self.terms)
        best = int(f.argmin())
        if f[best] < self.term(here):
            return float(t[best])
        if t[0] > 0 or t[-1] < 1:
            return 1.0 if t[0] == 0 else 0.0
        self.turns += 1
        f -= f[best]
        widths = np.diff(t)
        if np.any(np.diff(f[: best + 1]) > 0) or np.any(np.diff(f[best:]) < 0):
            # There are several minima. Early on a record must be large to count, or each would be polished.
            share = tuning.COARSE_RESOLUTION ** (1 + (self.turns / tuning.COARSE_TURNS) ** 2)
            resolution = max(resolution, float(np.median(f)) * share)
        if len(t) > 2 and self.turns % tuning.SPLIT_EVERY:
            slopes = np.diff(f) / widths
            bends = np.diff(slopes) / (t[2:] - t[:-2])
            shifts = -(slopes[:-1] + bends * widths[:-1]) / (2 * bends)
            depths = f[1:-1] - bends * shifts**2
            depths[~((slopes[:-1] <= 0) & (slopes[1:] >= 0) & (np.abs(shifts) > 1e-11))] = math.inf
            i = int(depths.argmin())
            if depths[i] < -resolution:
                # A vertex close to the middle point says little while one neighbour is far away.
                wide = widths[i + 1] if widths[i + 1] > widths[i] else -widths[i]
                lopsided = abs(wide) > tuning.LOPSIDED * max(min(widths[i : i + 2]), abs(shifts[i]))
                return float(
                    t[i + 1] + (wide * tuning.SHORT_SIDE if lopsided and self.turns % 2 else shifts[i])
                )
        roots = np.sqrt(f + tuning.SPLIT_DEPTH * np.median(f) + resolution)
        i = int(((roots[:-1] + roots[1:]) / widths).argmin())
        return float(t[i] + widths[i] / 2)


class Coordinates(Member):
    name = "coordinates"
    spacing = 0.0

    def __init__(self, centre: Observation, stencil: Sequence[Observation]) -> None:
        """`stencil` is a point and others that differ from it in one coordinate each."""
        self.centre = centre
        origin = stencil[0]
        self._lines = [_Line(position) for position in origin.x.tolist()]
        for other in stencil[1:]:
            i = int(np.abs(other.x - origin.x).argmax())
            if other.ok:
                self._lines[i].add(float(other.x[i]), other.value - origin.value)
        self._left = tuning.COORDINATE_BUDGET(len(self._lines))

    def ask(self) -> Proposal | None:
        i = min(range(len(self._lines)), key=lambda i: self._lines[i].clock)
        line, x = self._lines[i], self.centre.x.copy()
        if self.finished or line.clock == math.inf:
            return None
        here = float(x[i])
        x[i] = line.choose(here, 1e-14 * abs(self.centre.value) + 1e-300)
        note = (i, line.term(here) - self.centre.value, line.clock, self.centre.value)
        line.clock = math.inf
        return Proposal(x, note)

    def tell(self, note: tuple[int, float, float, float], observation: Observation) -> None:
        i, offset, clock, before = note
        line = self._lines[i]
        line.add(float(observation.x[i]), observation.value + offset if observation.ok else max(line.terms))
        line.clock = clock + (0.5 if observation.value < before else 1)
        if observation.cost < self.centre.cost:
            self.centre = observation
        self._left -= 1 if observation.ok else tuning.COORDINATE_FAILURE
        self.finished = self._left <= 0
