"""Two cheap tests of the landscape: is it a sum of one-variable terms, and is it rugged?"""

import math
from collections.abc import Sequence

import numpy as np

from orchestra.optimizers.auto import tuning
from orchestra.optimizers.auto.allocation import Role
from orchestra.optimizers.auto.members.base import LocalSearch, Survey
from orchestra.optimizers.auto.members.coordinates import Coordinates
from orchestra.optimizers.auto.members.trust_region import TrustRegion
from orchestra.optimizers.auto.tuning import URGENT
from orchestra.optimizers.search import Observation, Vector


def combine(stencil: Sequence[Observation]) -> tuple[Vector, float, float] | None:
    """Make the best move of each coordinate at once. `stencil` is a point, then one-coordinate moves.

    Returns that point, its value if the objective is separable, and the error that rounding may cause;
    or None if too few moves changed anything.
    """
    origin = stencil[0]
    x, changes = origin.x.copy(), np.zeros(len(origin.x))
    for other in sorted((other for other in stencil[1:] if other.ok), key=lambda other: -other.value):
        i = np.abs(other.x - origin.x).argmax()
        x[i], changes[i] = other.x[i], other.value - origin.value
    if np.count_nonzero(changes) < min(2, len(x)):
        return None
    return (
        x,
        origin.value + changes.sum(),
        tuning.SUM_TOLERANCE * np.abs(changes).sum() + 1e-12 * abs(origin.value),
    )


def ray(rng: np.random.Generator, x: Vector) -> Vector:
    """Evenly spaced points on a line from x into the cube."""
    direction = rng.random(len(x)) - x
    direction *= min(1, tuning.RAY_LENGTH * math.sqrt(len(x) / (direction @ direction)))
    points: Vector = x + np.linspace(1 / tuning.RAY_POINTS, 1, tuning.RAY_POINTS)[:, None] * direction
    return points


def roughness(values: Sequence[float]) -> float:
    """How far evenly spaced values are from a smooth curve, relative to their range."""
    return float(np.median(np.abs(np.diff(values, tuning.ROUGHNESS_ORDER))) / np.ptp(values))


class Diagnosis:
    """Watches the first local search, and runs each test when that search has got far enough."""

    def __init__(self, rng: np.random.Generator, without: frozenset[str], has_history: bool) -> None:
        self.rugged = False
        """Values go up and down along a ray out of the basin."""
        self.sharp = False
        """The basin is far more curved than the slopes around it: a kink, or ripples too fine for the ray."""
        self.kinked = False
        """It is sharp and the ray is smooth, so ripples are unlikely."""
        self.coordinates = Role(weight=tuning.SEPARABLE)
        """Holds a member if the objective is separable."""
        self._sum, self._ray = Role(weight=URGENT), Role(weight=URGENT)
        self._stencil = Role(weight=URGENT)
        self.roles = [self._sum, self._ray, self._stencil, self.coordinates]
        self._has_history = has_history
        self._rng = rng
        self._sum_tested, self._ray_tested = "coordinates" in without, "ray" in without
        self._first: LocalSearch | None = None
        self._origin: Observation | None = None

    def revise(self, local: LocalSearch, discrete: bool) -> None:
        self._first = self._first or local
        if (
            isinstance(self._first, TrustRegion)
            and self._first.surveyed
            and not (self._sum_tested or discrete)
        ):
            if len(self._first.stencil) > 1 or not self._has_history:
                self.test_sum(self._first.stencil)
            elif self.rugged or self.sharp:
                self._test_sum_late(local.centre)
        if not (self._ray_tested or self.coordinates.open):
            self._test_ray(local)

    def _test_sum_late(self, centre: Observation) -> None:
        """A history spared the first search its stencil. One is worth its cost only on a hard landscape."""
        survey = self._stencil.member
        if not isinstance(survey, Survey):
            moves = np.diag(
                self._rng.uniform(*tuning.LATE_STENCIL, len(centre.x)) * np.where(centre.x < 0.5, 1, -1)
            )
            self._stencil_centre, self._stencil.member = centre, Survey(centre.x + moves)
        elif survey.finished:
            self.test_sum([self._stencil_centre, *survey.results])

    def test_sum(self, stencil: Sequence[Observation]) -> None:
        if self._sum_tested:
            return
        survey, combined = self._sum.member, combine(stencil)
        if combined is None:
            self._sum_tested = True
        elif not isinstance(survey, Survey):
            self._sum.member = Survey(combined[0][None])
        elif survey.finished:
            self._sum_tested, result = True, survey.results[0]
            if abs(result.value - combined[1]) <= combined[2]:
                self.coordinates.member = Coordinates(min(result, stencil[0], key=lambda o: o.cost), stencil)

    def _test_ray(self, local: LocalSearch) -> None:
        survey = self._ray.member
        if not isinstance(survey, Survey) or self._origin is None:
            missed = local.misses > tuning.SETTLED_MISSES(len(local.centre.x))
            if (missed and local.radius < tuning.SETTLED_RADIUS) or local.finished:
                self._origin, self._ray.member = local.centre, Survey(ray(self._rng, local.centre.x))
        elif survey.finished:
            results = [result for result in survey.results if result.ok]
            values = [result.value for result in results]
            rises = np.diff(values) > 0
            self.rugged = bool(np.count_nonzero(np.diff(rises)) >= 2)
            if results and not self.rugged:
                end, origin = results[-1], self._origin
                smooth = len(results) >= tuning.SMOOTH_POINTS and roughness(values) < tuning.SMOOTH
                self.sharp = local.rise(end.x - origin.x) > tuning.SHARP[smooth] * (end.value - origin.value)
                self.kinked = self.sharp and smooth
            self._ray_tested = self.rugged or self.sharp or local.finished
