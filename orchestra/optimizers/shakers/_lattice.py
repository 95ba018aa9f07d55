"""Moves on integer and choice coordinates, where a step of less than one level changes nothing."""

from orchestra.optimizers.search import Observation, Search, Vector


class Lattice:
    def __init__(self, search: Search) -> None:
        self._search = search
        self._levels = search.problem.levels
        self._categorical = search.problem.categorical
        self.snap = search.problem.snap
        self.discrete = [i for i, levels in enumerate(self._levels) if levels]
        self.continuous = [i for i, levels in enumerate(self._levels) if not levels]

    def step(self, x: Vector, i: int, length: float) -> float:
        """Coordinate i of the snapped point x after a step of `length`, or of one level if that is more."""
        moved, levels = x.copy(), self._levels[i]
        # On a log scale some levels are far narrower than 1/levels, so feel for the edge from close by.
        reach = max(abs(length), 0.03 / levels)
        while True:
            moved[i] = min(x[i] + reach, 1) if length > 0 else max(x[i] - reach, 0)
            if (level := float(self.snap(moved)[i])) != x[i] or reach >= 1:
                return level
            reach *= 1.5

    def other_choices(self, x: Vector, i: int) -> list[float]:
        levels = self._levels[i]
        current = min(int(x[i] * levels), levels - 1)
        return [(level + 0.5) / levels for level in range(levels) if level != current]

    def neighbours(self, x: Vector) -> list[Vector]:
        """The points that differ from x in one integer, by one level, or in one choice."""
        points = []
        for i in self.discrete:
            ordered = not self._categorical[i]
            for level in (
                [self.step(x, i, tiny) for tiny in (-1e-99, 1e-99)] if ordered else self.other_choices(x, i)
            ):
                if level != x[i]:
                    points.append(x.copy())
                    points[-1][i] = level
        return points

    async def best_neighbour(self, here: Observation) -> Observation:
        """Evaluate the neighbours side by side. Returns `here` itself unless one is better."""
        neighbours = await self._search.observe_all(self.neighbours(here.x))
        return min([here, *neighbours], key=lambda observation: observation.cost)
