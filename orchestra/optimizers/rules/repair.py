"""Moving a point to a nearby one that keeps to the rules.

Newton's method takes the shortest step that meets the linearized rules, with integers relaxed. These are then
fixed one by one. If that fails, the levels are searched. Every answer depends on the point alone, so that
replay is exact.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from orchestra.optimizers.numerics.lattice import Lattice
from orchestra.optimizers.rules.whole_numbers import nearest_on_levels
from orchestra.optimizers.search import Problem, Vector

_DIFFERENCE = 1e-7
_INSIDE = 1e-13
"""How far a step aims inside an inequality, in the unit cube. It grows tenfold with each further step."""
_EXACT = 1e-6
"""An equality is met to this share of its tolerance, if continuous parameters can do that."""
_NEWTON_STEPS, _HALVINGS = 12, 6
_BRANCHES, _LONG_BRANCHES = 20, 400
"""The integer values that are tried beyond one for each parameter: in a repair, and to find any point."""
_ANCHORS, _STARTS, _SAMPLES, _SMALL_SPACE = 12, 60, 5000, 50_000
_REMEMBERED = 20_000

Mask = NDArray[np.bool_]


def _shortest(normals: Vector, least: Vector) -> Vector | None:
    """The shortest d with normals·d ≥ least (Lawson and Hanson, 1974, Chapter 23), if there is one."""
    from scipy.optimize import nnls

    size = max(least.max(), 1e-300)
    matrix, target = np.vstack([normals.T, least / size]), np.append(np.zeros(normals.shape[1]), 1)
    try:
        residual = matrix @ nnls(matrix, target)[0] - target
    except RuntimeError:
        return None
    return np.asarray(-size * residual[:-1] / residual[-1]) if residual[-1] < -1e-12 else None


class Rules:
    def __init__(
        self,
        problem: Problem,
        excess: Callable[[Vector, bool], Sequence[float] | None],
        places: Sequence[int],
        involved: Sequence[bool],
    ) -> None:
        """`excess` gives the constraints at these places, at a point or with its integers unrounded."""
        self._problem, self._excess, self._lattice = problem, excess, Lattice(problem)
        self.places = np.array(places)
        self._firsts = np.flatnonzero(np.isin(places, problem.equalities))
        self.two_sided: Mask = np.isin(np.arange(len(places)), [*self._firsts, *(self._firsts + 1)])
        """Which are the sides of an equality."""
        self._involved: Mask = np.array(involved)
        self.continuous: Mask = self._involved & (self._lattice.levels == 0)
        self._integers: Mask = self._involved & ~self.continuous & ~self._lattice.categorical
        self._remembered = lru_cache(_REMEMBERED)(self._repair)

    def excess(self, x: Vector, relaxed: bool = False) -> Vector:
        """Each is met at or below 0. All are infinite where one cannot be computed."""
        found = self._excess(x, relaxed)
        return np.full(len(self.places), math.inf) if found is None else np.array(found)

    def allows(self, x: Vector) -> bool:
        return bool(self.excess(x).max() <= 0)

    def simulations(self, x: Vector) -> int:
        """The most that it takes to give a method which takes slopes the outputs at x."""
        return 2 if self.excess(x)[~self.two_sided].max(initial=0) > 0 else 1

    def linearized(self, x: Vector) -> tuple[Vector, Vector]:
        """By how much each is missed, with no tolerance, and the slopes along the continuous parameters."""
        misses, slopes = self._misses(self.excess(x)), np.zeros((len(self.places), len(x)))
        if np.isfinite(misses).all():
            slopes[:, self.continuous] = self._slopes(x, np.flatnonzero(self.continuous), misses, False)
        return np.nan_to_num(misses, nan=1, posinf=1), slopes

    def repair(self, x: Vector) -> Vector:
        """x itself if it keeps to the rules, and meets the equalities as exactly as it can."""
        if self._is_done(self.excess(x), np.ones(len(self.places), bool)):
            return x
        return self._remembered(self._problem.snap(x).tobytes())

    def repair_some(self, x: Vector, which: Mask) -> Vector | None:
        """Meet these rules alone, by moving continuous parameters. None if that fails."""
        return self._newton(x, self.continuous, which, relaxed=False)

    @cached_property
    def anchors(self) -> list[Vector]:
        """Some points that keep to the rules. There are none if a long search has found none."""
        rng, n = np.random.default_rng(0), self._problem.dimension
        inside = [np.full(n, 0.5), *rng.random((_STARTS, n))]
        # Rules that count what is not 0 hold on the bounds only.
        on_bounds = list(rng.uniform(-1, 2, (_STARTS, n)).clip(0, 1))
        for starts, thorough in ((inside, 2), (on_bounds, 0)):
            numbered = enumerate(map(self._problem.snap, starts))
            solved = (
                self._solve_anyhow(x, _LONG_BRANCHES if i < thorough else _BRANCHES) for i, x in numbered
            )
            if found := list(itertools.islice((x for x in solved if x is not None), _ANCHORS)):
                return found
        points = map(self._problem.snap, rng.random((_SAMPLES, n)))
        start = self._problem.ranges.start
        return list(itertools.islice(filter(self.allows, itertools.chain([start], points)), _ANCHORS))

    @cached_property
    def _all_points(self) -> Vector | None:
        """Every allowed combination of the parameters in the rules, if there are few to look through."""
        n, lattice = self._problem.dimension, self._lattice
        if not 0 < math.prod(lattice.levels[self._involved].tolist()) <= _SMALL_SPACE:
            return None
        axes = [lattice.axis(i) if self._involved[i] else [0.5] for i in range(n)]
        return np.array(list(filter(self.allows, map(np.array, itertools.product(*axes))))).reshape(-1, n)

    @cached_property
    def centre(self) -> Vector:
        """A point far inside: steps towards the middle of the largest ball within the linearized rules."""
        from scipy.optimize import linprog

        x, free, limits = self.repair(np.mean(self.anchors, axis=0)), self.continuous, ~self.two_sided
        sides = np.eye(len(x))[free]

        def walls(x: Vector) -> tuple[Vector, Vector, Vector]:
            misses, slopes = self.linearized(x)
            lengths = np.linalg.norm(slopes, axis=1)
            rows = limits & (lengths > 0)
            normals = np.vstack([slopes[rows] / lengths[rows, None], sides, -sides])
            room = np.concatenate([-misses[rows] / lengths[rows], 1 - x[free], x[free]])
            return normals, room, (slopes / (lengths[:, None] + 1e-300))[self._firsts]

        for reach in 0.5 ** np.arange(1, 1 + _HALVINGS * bool(free.any())):
            normals, room, level = walls(x)
            ball = linprog(
                np.append(0 * x, -1),
                np.column_stack([normals, np.ones(len(room))]),
                room,
                np.column_stack([level, np.zeros(len(level))]),
                np.zeros(len(level)),
                [*((-reach * each, reach * each) for each in free), (None, None)],
            )
            if ball.success and walls(y := self.repair((x + ball.x[:-1]).clip(0, 1)))[1].min() > room.min():
                x = y
        return x

    def _repair(self, key: bytes) -> Vector:
        x = np.frombuffer(key)
        if (found := self._solve_anyhow(x, _BRANCHES)) is not None:
            return found
        if self.allows(x):
            return x
        for i in np.flatnonzero(self._involved & self._lattice.categorical).tolist():
            for level in self._lattice.other_choices(x, i)[:_BRANCHES]:
                if (found := self._solve(np.where(np.arange(len(x)) == i, level, x), 0)) is not None:
                    return found
        # The rules have steps or dead ends here. Go from a point that keeps to them towards this one.
        good = min(
            (np.where(self._involved, each, x) for each in self.anchors), key=lambda y: math.dist(x, y)
        )
        held = self.continuous & (abs(good - 0.5) == 0.5)
        if held.any() and (found := self._solve(np.where(held, good, x), 0, held)) is not None:
            return found
        for _ in range(_HALVINGS):
            between = self._problem.snap((x + good) / 2)
            if (found := self._solve(between, 0)) is None:
                x = between
            else:
                good = found
        return good

    def _solve_anyhow(self, x: Vector, branches: int) -> Vector | None:
        """By rounding if that works, and else by the cheapest of the searches among the levels."""
        if (found := self._solve(x, 0)) is not None:
            return found
        if (points := self._all_points) is not None:
            gaps = np.square(points - x) @ self._involved
            return np.where(self._involved, points[gaps.argmin()], x) if len(points) else None
        if not self._integers.any():
            return None
        moving = np.flatnonzero(self._integers | self.continuous)
        if (y := nearest_on_levels(self.excess, x, self._lattice.grain, moving)) is not None:
            everything = np.ones(len(self.places), bool)
            if (found := self.repair_some(self._problem.snap(y), everything)) is not None:
                return found
        return self._solve(x, branches)

    def _solve(self, x: Vector, branches: int, held: Mask | np.bool_ = np.False_) -> Vector | None:
        everything, left = np.ones(len(self.places), bool), branches + int(self._integers.sum())

        def fix(x: Vector, loose: Mask) -> Vector | None:
            nonlocal left
            y = self._newton(x, self.continuous & ~held | loose, everything, relaxed=bool(loose.any()))
            if y is None or not loose.any():
                return y
            snapped = self._problem.snap(y)
            # The coarsest first, so that the finer ones can make up for its rounding.
            i = min(np.flatnonzero(loose), key=lambda i: (self._lattice.levels[i], abs(snapped[i] - y[i])))
            for level in self._levels_near(y, snapped, int(i)):
                if (left := left - 1) < 0:
                    break
                rest = np.arange(len(x)) != i
                if (found := fix(np.where(rest, y, level), loose & rest)) is not None:
                    return found
            return None

        found = fix(x, self._integers)
        return found if found is not None and self.allows(found) else None

    def _levels_near(self, x: Vector, snapped: Vector, i: int) -> Iterator[float]:
        """The nearest level, then the others in turn on both sides."""
        yield snapped[i]
        first = math.copysign(1e-99, x[i] - snapped[i])
        ends = {first: snapped.copy(), -first: snapped.copy()}
        while ends:
            for side, end in list(ends.items()):
                if (level := self._lattice.step(end, i, side)) == end[i]:
                    del ends[side]
                else:
                    end[i] = level
                    yield level

    def _misses(self, excess: Vector) -> Vector:
        """With each equality's tolerance taken out."""
        misses, firsts = excess.copy(), self._firsts
        misses[firsts] = (excess[firsts] - excess[firsts + 1]) / 2
        misses[firsts + 1] = -misses[firsts]
        return misses

    def _is_done(self, excess: Vector, which: Mask) -> bool:
        if excess[which].max(initial=0) > 0:
            return False
        if not (self.continuous.any() and which[self._firsts].any()):
            return True
        above, below = excess[self._firsts], excess[self._firsts + 1]
        return bool((abs(above - below) <= -_EXACT * (above + below)).all())

    def _slopes(self, x: Vector, moving: NDArray[np.intp], misses: Vector, relaxed: bool) -> Vector:
        slopes = np.zeros((len(misses), len(moving)))
        for column, i in enumerate(moving):
            moved, step = x.copy(), math.copysign(_DIFFERENCE, 0.5 - x[i])
            moved[i] += step
            if np.isfinite(there := self.excess(moved, relaxed)).all():
                slopes[:, column] = (self._misses(there) - misses) / step
        return slopes

    @cached_property
    def _ends(self) -> tuple[Vector, Vector]:
        """A relaxed integer stays between its first and its last level."""
        n = self._problem.dimension
        return self._problem.snap(np.zeros(n)), self._problem.snap(np.ones(n))

    def _newton(self, x: Vector, free: Mask, which: Mask, relaxed: bool) -> Vector | None:
        moving, excess = np.flatnonzero(free), self.excess(x, relaxed)
        (low, high), sides = (end[moving] for end in self._ends), np.eye(len(moving))
        inside = _INSIDE * (not relaxed)
        for turn in range(_NEWTON_STEPS * bool(len(moving))):
            if self._is_done(excess, which) or not np.isfinite(excess).all():
                break
            slopes = self._slopes(x, moving, misses := self._misses(excess), relaxed)
            lengths = np.linalg.norm(slopes, axis=1)
            rows = which & (lengths > 0)
            if (excess[which & ~rows] > 0).any():
                return None
            distances, normals = misses[rows] / lengths[rows], -slopes[rows] / lengths[rows, None]
            faces = np.concatenate([low - x[moving], x[moving] - high])
            faces -= _DIFFERENCE * distances.max(initial=0)  # The answer may lie right on a bound.
            step = None
            # Limits that leave no room, such as a <= b and b <= a, can only be met on the dot. If the
            # linearized rules cannot be met at all, a part of each violation is removed.
            for margin, share in ((inside * 10**turn, 1.0), (0, 1 - 1e-9), (0, 0.5), (0, 0.1)):
                least = np.minimum(distances, share * distances) + margin * ~self.two_sided[rows]
                least -= 1e-9 * abs(distances) * self.two_sided[rows] * (distances < 0)
                if (
                    step := _shortest(np.vstack([normals, sides, -sides]), np.append(least, faces))
                ) is not None:
                    break
            if step is None:
                break
            for _ in range(_HALVINGS):
                y = x.copy()
                y[moving] = (x[moving] + step).clip(low, high)
                there = self.excess(y, relaxed)
                left = self._misses(there)[rows] / lengths[rows] if np.isfinite(there).all() else distances
                if left.max(initial=0) < distances.max(initial=0):
                    break
                step /= 2
            else:
                break
            x, excess = y, there
        room = _DIFFERENCE if relaxed else 0
        return x if excess[which].max(initial=0) <= room else None
