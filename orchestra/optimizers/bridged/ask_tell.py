"""The bridge for solvers that are asked for points and told the results."""

from __future__ import annotations

from collections.abc import Callable
from itertools import islice
from typing import Any

from orchestra.optimizers.bridged.quiet import quietly
from orchestra.optimizers.member import Member, Proposal
from orchestra.optimizers.search import Observation, Search


async def run_ask_tell(search: Search, create: Callable[[], Member], *, generational: bool = False) -> None:
    """Run a solver until it has no point to propose and none under way. It works off the event loop.

    A `generational` one is asked for all that it has to propose, and is told the results in that order.
    Any other is asked for a point per idle worker, and is told each result as it comes.
    """
    solver = await search.compute(quietly()(create))
    notes: dict[int, Any] = {}

    @quietly()
    def exchange(results: list[tuple[Any, Observation]], wanted: int | None) -> list[Proposal]:
        for result in results:
            solver.tell(*result)
        return list(islice(iter(solver.ask, None), wanted))

    results: list[tuple[Any, Observation]] = []
    while True:
        wanted = None if generational else max(search.workers - len(notes), 0)
        proposals = await search.compute(exchange, results, wanted)
        if generational:
            arrived = await search.observe_all(proposal.x for proposal in proposals)
            results = [(proposal.note, seen) for proposal, seen in zip(proposals, arrived, strict=True)]
        else:
            notes.update((search.submit(x), note) for x, note in proposals)
            arrived = [await search.next_result()] if notes else []
            results = [(notes.pop(seen.ticket), seen) for seen in arrived]
        if not results:
            return
