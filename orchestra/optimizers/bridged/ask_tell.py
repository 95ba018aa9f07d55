"""The bridge for solvers that are asked for points and told the results."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Protocol

from orchestra.optimizers.bridged.quiet import quietly
from orchestra.optimizers.search import Observation, Search, Vector


class Solver(Protocol):
    generational: bool
    """Whether it waits for all the points that it asked for before it asks again."""

    def ask(self, idle: int) -> Sequence[Vector]:
        """Points for `idle` workers, or a generation. With none, and none under way, the solver has ended."""

    def tell(self, number: int, observation: Observation) -> None:
        """The result for the point of that number, counting all that it has asked for from 0."""


async def run_ask_tell(search: Search, create: Callable[[], Solver]) -> None:
    """Run a solver to its end. It is created, asked and told off the event loop."""
    solver = await search.compute(quietly()(create))
    numbers: dict[int, int] = {}
    asked = 0

    @quietly()
    def exchange(results: list[tuple[int, Observation]], idle: int) -> Sequence[Vector]:
        for result in results:
            solver.tell(*result)
        return solver.ask(idle)

    results: list[tuple[int, Observation]] = []
    while True:
        points = await search.compute(exchange, results, max(search.workers - len(numbers), 0))
        first, asked = asked, asked + len(points)
        if solver.generational:
            results = list(enumerate(await search.observe_all(points), first))
        else:
            numbers.update((search.submit(x), number) for number, x in enumerate(points, first))
            arrived = [await search.next_result()] if numbers else []
            results = [(numbers.pop(seen.ticket), seen) for seen in arrived]
        if not results:
            return
