"""Ending a method in a space of finitely many points, once it can find no new one or hardly any.

A known point costs no simulation, so no budget ends a method that keeps proposing them.
"""

import math
from collections.abc import Coroutine
from typing import Any

from orchestra.optimizers.driving import Optimizer, Stepper
from orchestra.optimizers.numerics.lattice import Lattice
from orchestra.optimizers.search import Search, ask_driver

ALL_KNOWN = "every point has been evaluated"
_LARGEST = 200_000
"""Larger spaces are not watched: no budget of simulations comes near to covering them."""
_NEARLY_ALL = 0.9
_REPEATS = 100
"""Known points in a row after which the last tenth of the space is evaluated without the method."""


def until_all_known(optimizer: Optimizer, search: Search) -> Coroutine[Any, Any, Any]:
    """The optimizer's coroutine, watched if the space is small."""
    if search.problem.noisy or not 0 < math.prod(search.problem.levels) <= _LARGEST:
        return optimizer(search)
    return _watch(optimizer, search)


async def _watch(optimizer: Optimizer, search: Search) -> Any:
    """Pass on the optimizer's requests, and count the points that it has seen."""
    problem = search.problem
    size = math.prod(problem.levels)
    known = {problem.snap(seen.x).tobytes() for seen in search.history}
    stepper, repeats = Stepper(optimizer, search), 0
    try:
        stepper.step()
        while (request := stepper.request) is not None:
            if repeats > 0 and len(known) >= (size if repeats < _REPEATS else _NEARLY_ALL * size):
                await search.observe_all(x for x in Lattice(problem).points() if x.tobytes() not in known)
                return ALL_KNOWN
            try:
                reply = await ask_driver(request)
            except Exception as error:
                stepper.step(error=error)
                continue
            if type(request) is int:
                key = problem.snap(reply.x).tobytes()
                repeats = repeats + 1 if key in known else 0
                known.add(key)
            stepper.step(reply)
        return stepper.returned
    finally:
        stepper.close()
