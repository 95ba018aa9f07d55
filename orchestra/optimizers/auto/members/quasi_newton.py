"""A quasi-Newton descent, on a supplied gradient or on finite differences.

Nocedal and Wright, "Numerical Optimization" (2006): the damped BFGS update of Procedure 18.2, with a line
search that is projected onto the bounds and interpolates parabolas (Section 3.5).
"""

import math
from collections.abc import Generator

import numpy as np

from orchestra.optimizers.auto import tuning
from orchestra.optimizers.auto.members.base import LocalSearch, Survey
from orchestra.optimizers.member import Proposal
from orchestra.optimizers.numerics.secant import bfgs
from orchestra.optimizers.search import Observation, Vector

_Rounds = Generator[Vector, list[Observation], None]
"""Yields rows of points, and is sent their results."""


class QuasiNewton(LocalSearch):
    name = "quasi-Newton"

    def __init__(self, centre: Observation, radius: float) -> None:
        super().__init__(centre, radius, len(centre.x))
        self.iterations = 0
        self._supplied = bool(centre.gradient)
        self._gradient = np.array(centre.gradient)
        self._hessian = np.zeros((self.n, self.n))
        self._rounds = self._descend()
        self._round: Survey | None = None

    def rise(self, offset: Vector) -> float:
        return float(offset @ self._hessian @ offset / 2)

    def ask(self) -> Proposal | None:
        try:
            if self._round is None:
                self._round = Survey(next(self._rounds))
            elif self._round.finished:
                self._round = Survey(self._rounds.send(self._round.results))
        except StopIteration:
            self.finished = True
            return None
        return self._round.ask()

    def tell(self, note: int, observation: Observation) -> None:
        assert self._round is not None
        self.spacing = 0.0
        self._count(observation)
        self._round.tell(note, observation)

    def _descend(self) -> _Rounds:
        yield from self._differentiate()
        # A low first curvature is soon corrected by the line searches; a high one would linger.
        slope = math.sqrt(self._gradient @ self._gradient)
        by_differences = tuning.FLAT_FIRST_HESSIAN if self.n > tuning.MANY_DIMENSIONS else 1
        first = 1 / self.radius if self._supplied else by_differences
        self._hessian = np.eye(self.n) * slope * first
        while slope > 0:
            old, g = self.centre, self._gradient
            free = np.flatnonzero(~((old.x <= 0) & (g > 0) | (old.x >= 1) & (g < 0)))
            direction = np.zeros(self.n)
            direction[free] = -np.linalg.solve(self._hessian[np.ix_(free, free)], g[free])
            if not -g @ direction > 1e-15 * abs(old.value):
                return
            yield from self._search_line(direction)
            if self.centre is old:
                return
            yield from self._differentiate()
            s, y = self.centre.x - old.x, self._gradient - g
            self._hessian = bfgs(self._hessian, s, y, least=tuning.DAMPING)
            self.radius = math.sqrt(s @ s)
            self.iterations += 1
            self.misses += 1 if self._supplied else 1 + self.n // tuning.DIMENSIONS_PER_MISS

    def _differentiate(self) -> _Rounds:
        """Forward differences that balance rounding against curvature. A failed one keeps its last slope."""
        x, value = self.centre.x, self.centre.value
        if self._supplied:
            self._gradient = np.array(self.centre.gradient)
            return
        curvatures = self._hessian.diagonal()
        h = np.sqrt(1e-15 * (abs(value) + 1e-300) / (curvatures + 1e-300)).clip(*tuning.DIFFERENCE_STEPS)
        h = np.where(x < 0.5, x + h, x - h) - x
        results = yield x + np.diag(h)
        slopes = (np.array([result.value for result in results]) - value) / h - curvatures * h / 2
        self._gradient = np.where(np.isfinite(slopes), slopes, self._gradient if self.iterations else 0)

    def _search_line(self, direction: Vector) -> _Rounds:
        """Move the centre. When a gradient costs many evaluations, a few more on the line are worth it."""
        origin, slope = self.centre, self._gradient @ direction
        length = math.sqrt(direction @ direction)
        t = min(1, max(tuning.LONGEST_TRIAL * self.radius, tuning.LEAST_REACH) / length)
        refinements, (least, most) = 0 if self._supplied else 2, tuning.LINE_FACTORS
        for _ in range(tuning.LINE_POINTS):
            (result,) = yield (origin.x + t * direction).clip(0, 1)[None]
            found = self.centre is not origin
            if result.cost < self.centre.cost:
                self.centre = result
            elif found:
                return
            bend = result.value - origin.value - slope * t
            ratio = min(max(-slope * t / (2 * bend), least), most) if bend > 0 else most
            if not result.ok:
                ratio = tuning.LINE_AFTER_FAILURE
            if self.centre is result:
                if not refinements or abs(ratio - 1) < tuning.LINE_PRECISION:
                    return
                refinements -= 1
            t *= ratio
