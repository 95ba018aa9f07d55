"""One equation in one unknown: what has been seen of it, and the global search for a change of sign."""

from __future__ import annotations

import itertools
import math
from collections.abc import Awaitable, Callable, Iterable

import numpy as np

from orchestra.optimizers.numerics.history import representatives
from orchestra.optimizers.search import Observation, Search

FAILURES = 16
"""Failed evaluations inside one bracket that end the work on it."""
CLOSER_LOOKS = 12
"""Evaluations spent on each dip of the residual, and on each edge of a failing region."""
PLACES = 3
"""How many of those get a closer look."""
MOST_RECALLED = 200


class Solved(Exception):
    """A residual is within the tolerance. It unwinds the search from whatever depth."""


class ScalarEquation:
    """The residuals seen so far, by position in the range. A failure is NaN."""

    def __init__(self, search: Search) -> None:
        self.search = search
        self.f: dict[float, float] = {}
        self._seen: dict[float, Observation] = {}
        self._rootless: dict[tuple[float, float], str] = {}
        self._infeasible_roots: list[float] = []

    def snap(self, x: float) -> float:
        return float(self.search.problem.snap(np.array([min(max(x, 0.0), 1.0)]))[0])

    async def look(self, *positions: float) -> None:
        """Evaluate those that are new, as many at once as there are workers."""
        new = [x for x in dict.fromkeys(map(self.snap, positions)) if x not in self.f]
        while new:
            now, new = new[: self.search.workers], new[self.search.workers :]
            for x, seen in zip(now, await self.search.observe_all([x] for x in now), strict=True):
                self._add(x, seen)

    def _add(self, x: float, seen: Observation) -> None:
        self._seen[x] = seen
        self.f[x] = seen.residuals[0] if seen.ok else math.nan
        if abs(self.f[x]) <= self.search.problem.tolerance:
            if seen.feasible:
                raise Solved
            self._infeasible_roots.append(x)

    def recall(self) -> None:
        """Take in the history. Of a tight cluster far from the root, one point is enough."""
        history = sorted(representatives(self.search.history, MOST_RECALLED), key=lambda seen: seen.cost)
        for seen in history:
            x = self.snap(seen.x[0])
            gap = 0.05 * abs(x - history[0].x[0]) + 1e-6
            residual = seen.residuals[0] if seen.ok else math.nan
            if all(abs(x - other) > gap or residual * f < 0 for other, f in self.f.items()):
                self._add(x, seen)

    async def at(self, x: float) -> float:
        await self.look(x)
        return self.f[self.snap(x)]

    def successes(self) -> list[float]:
        return sorted(x for x, f in self.f.items() if not math.isnan(f))

    def nearest_zero(self) -> list[float]:
        return sorted(self.successes(), key=lambda x: abs(self.f[x]))

    def brackets(self) -> list[tuple[float, float]]:
        """Neighbouring successes of opposite sign that may yet hold a root, those nearest to zero first."""
        f = self.f
        pairs = [(a, b) for a, b in itertools.pairwise(self.successes()) if (f[a] < 0) != (f[b] < 0)]
        pairs = [pair for pair in pairs if not any(x in self._infeasible_roots for x in pair)]
        alive = [(a, b) for a, b in pairs if not any(low <= a and b <= high for low, high in self._rootless)]
        return sorted(alive, key=lambda pair: min(abs(f[pair[0]]), abs(f[pair[1]])))

    def between(self, a: float, b: float) -> float | None:
        """An untried position near the middle, if there is one."""
        trials = (self.snap(a + share * (b - a)) for share in (0.5, 0.25, 0.75))
        return next((x for x in trials if min(a, b) < x < max(a, b) and x not in self.f), None)

    async def narrow(
        self, a: float, b: float, model: Callable[[ScalarEquation], float | None] | None
    ) -> None:
        """Close in on a change of sign (the slides' Fig. 18.5). Returns only if it holds no root.

        The model's root is taken if it is inside and the bracket has halved in the last three steps.
        """
        f = self.f
        past: list[tuple[float, float]] = []
        while True:
            past.append((b - a, abs(f[b] - f[a])))
            # Across a root the gap between the residuals shrinks with the bracket; across a jump it stays.
            stays = any(width > 100 * (b - a) and gap < 1.5 * past[-1][1] for width, gap in past)
            if b - a < 2e-16 or (b - a < 1e-9 and stays):
                break
            x = model(self) if model and (len(past) < 4 or b - a < past[-4][0] / 2) else None
            failed = sorted(x for x in f if a < x < b)
            if len(failed) >= FAILURES:
                break
            if x is None or not a < (x := self.snap(x)) < b or x in f:
                gaps = [(a, failed[0]), (failed[-1], b)] if failed else [(a, b)]
                if len(failed) % 4 == 3:  # The simulator may work again between the failures.
                    gaps = list(itertools.pairwise(failed)) + gaps
                gaps.sort(key=lambda gap: gap[0] - gap[1])
                x = next((x for gap in gaps if (x := self.between(*gap)) is not None), None)
            if x is None:
                break
            await self.look(x)
            if x in self._infeasible_roots:
                return
            if not math.isnan(f[x]):
                a, b = (x, b) if (f[x] < 0) == (f[a] < 0) else (a, x)
        self._rootless[a, b] = self._diagnosis(a, b)

    def _diagnosis(self, a: float, b: float) -> str:
        change = f"from {self.f[a]:.3g} to {self.f[b]:.3g}"
        if b - a > 1e-9 and any(a < x < b for x in self.f):
            where = f"between {a:.1%} and {b:.1%} of the range"
            return f"the residual goes {change} {where}, where the evaluations fail; a root may lie there"
        jump = f"no root in range: the residual jumps across zero, {change}"
        if self.search.problem.levels[0]:
            return f"{jump}, between two neighbouring values; raise `tolerance` or allow finer steps"
        return f"{jump}, at {a:.1%} of the range; if that is only rounding, raise `tolerance`"

    async def survey(self, intervals: int, found: Callable[[], Awaitable[None]]) -> None:
        """Look for changes of sign: at the ends, on ever finer grids, then in dips and beside failures."""
        for x in _grid(intervals):
            await found()
            await self.look(*x)
        await found()
        for place in self._dips()[:PLACES]:
            for _ in range(CLOSER_LOOKS):
                if (closer := self._closer_look(place)) is None:
                    break
                if abs(await self.at(closer)) < abs(self.f[place]):
                    place = closer
                if self.brackets():
                    await found()
                    break

    def _neighbours(self, x: float) -> list[float]:
        positions = sorted(self.f)
        i = positions.index(x)
        return positions[max(i - 1, 0) : i] + positions[i + 1 : i + 2]

    def _dips(self) -> list[float]:
        """Points nearer to zero than their neighbours, where the residual might reach it unseen."""
        f = self.f
        return [
            x
            for x in self.nearest_zero()
            if x not in self._infeasible_roots
            and not any(abs(f[n]) < abs(f[x]) or f[n] * f[x] < 0 for n in self._neighbours(x))
            and any(f[n] != f[x] for n in self._neighbours(x))
        ]

    def _closer_look(self, x: float) -> float | None:
        """Halfway to a failing neighbour, or else at the vertex of the parabola through the neighbours."""
        f = self.f
        around = sorted(self._neighbours(x), key=lambda n: (not math.isnan(f[n]), -abs(n - x)))
        if math.isnan(f[around[0]]):
            return self.between(x, around[0])
        if len(around) == 1:  # At an end of the range one look shows whether the residual turns back.
            return self.between(x, around[0]) if abs(around[0] - x) > 0.04 else None
        (u, du), (v, dv) = ((n - x, f[n] - f[x]) for n in around)
        if du * v != dv * u and abs(u) < 20 * abs(v):
            vertex = self.snap(x + (du * v * v - dv * u * u) / (2 * (du * v - dv * u)))
            if min(around) < vertex < max(around) and vertex not in f:
                return vertex
        return self.between(x, around[0])

    def why_unsolved(self) -> str:
        """Why the search ends without a root. The evidence is reported, in the user's units."""
        closest = next(iter(self.nearest_zero()), None)
        if closest is None:
            return f"all {len(self.f)} evaluations failed"
        if self._infeasible_roots:
            where = f"at {self._infeasible_roots[0]:.1%} of the range"
            return f"no root in range meets the constraints; one that breaks them lies {where}"
        if self._rootless:
            pair = min(self._rootless, key=lambda pair: min(abs(self.f[x]) for x in pair))
            self.search.report(sign_change=[self._seen[x] for x in pair])
            return self._rootless[pair]
        sign = "negative" if self.f[closest] < 0 else "positive"
        place = f"at {closest:.1%} of the range"
        remedy = "check the equation, or raise the option `intervals`"
        if closest in (self.snap(0), self.snap(1)):
            place, remedy = f"at the {'low' if closest < 0.5 else 'high'} end", "widen the range"
        failed = len(self.f) - len(self.successes())
        return (
            f"no root in range: the residual is {sign} at all {len(self.successes())} points"
            f"{f' that did not fail ({failed} did)' if failed else ' tried'}, "
            f"and nearest to zero ({self.f[closest]:.3g}) {place}; {remedy}"
        )


def _grid(intervals: int) -> Iterable[list[float]]:
    """Equally spaced positions, coarse to fine, in groups of at most four."""
    yield [0.0, 1.0]
    spans = [(0, intervals)]
    while spans := [(a, b) for a, b in spans if b - a > 1]:
        middles = [(a + b) // 2 / intervals for a, b in spans]
        yield from (middles[i : i + 4] for i in range(0, len(middles), 4))
        spans = [half for a, b in spans for half in ((a, (a + b) // 2), ((a + b) // 2, b))]
