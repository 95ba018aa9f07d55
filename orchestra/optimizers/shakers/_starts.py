"""Starting points that come from the user."""

from orchestra.optimizers.search import Observation, Search, Vector


class Starts:
    """The start values, then each suggested point, best first. Every one gets a local search."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self._first = search.start
        self._suggestions: list[Observation] = []

    def beat(self, cost: float) -> bool:
        """Whether a suggestion is better than `cost`, so that the local search under way should give way."""
        if new := self._search.take_suggestions():
            self._suggestions += [suggestion for suggestion in new if suggestion.ok]
            self._suggestions.sort(key=lambda suggestion: suggestion.cost)
        return bool(self._suggestions) and self._suggestions[0].cost < cost

    def take(self) -> Vector | None:
        if (first := self._first) is not None:
            self._first = None
            return first
        return self._suggestions.pop(0).x if self.beat(float("inf")) else None

    def take_or_draw(self) -> Vector:
        x = self.take()
        return self._search.random_point() if x is None else x
