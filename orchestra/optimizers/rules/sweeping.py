"""Sweeps that keep to the rules."""

from collections.abc import Iterable, Iterator

import numpy as np

from orchestra.errors import InputError
from orchestra.optimizers.search import Problem, Vector
from orchestra.wording import count

_TRIES, _FEWER_TRIES = 2000, 10
"""Points that are passed over before one is drawn into the region: at first, and once that has happened."""
_CHECKED = 2000


def allowed(problem: Problem, points: Iterable[Vector]) -> Iterable[Vector]:
    """For a design whose points must not move."""
    return filter(problem.rules.allows, points) if problem.rules else points


def size_within(problem: Problem, points: Iterable[Vector], size: int, phrase: str) -> tuple[int, str]:
    """A design's size and its phrase, less the points that break a rule. Raises InputError if all do."""
    if not problem.rules:
        return size, phrase
    kept = sum(1 for _ in allowed(problem, points))
    if not kept:
        remedy = 'choose values that meet them, or use "sobol"'
        raise InputError(f"every point breaks a constraint on the parameters; {remedy}")
    left_out = f"; {count(size - kept, 'point')} outside the constraints will not be simulated"
    return kept, phrase + left_out * (kept < size)


def spread_within(problem: Problem, points: Iterable[Vector], rng: np.random.Generator) -> Iterator[Vector]:
    """Those of an endless stream that keep to the rules, once they are moved onto the equalities.

    If hardly any do, points are drawn in towards the region's centre, which fills it less evenly.
    """
    if not (rules := problem.rules):
        yield from points
        return
    passed, tries = 0, _FEWER_TRIES if rules.two_sided.any() else _TRIES
    for x in points:
        if rules.two_sided.any():
            moved = rules.repair(x)
            on_a_limit = rules.excess(moved)[~rules.two_sided].max(initial=-1) > -1e-9
            fits = not (on_a_limit or (rules.continuous & (abs(moved - 0.5) > 0.5 - 1e-9)).any())
        else:
            moved, fits = x, rules.allows(x)
        if not fits and (passed := passed + 1) >= tries:
            edge, tries = rules.repair(x), _FEWER_TRIES
            inward = (1 - rng.random() ** (1 / len(x))) * (rules.centre - edge) * rules.continuous
            moved, fits = rules.repair(edge + inward), True
        if fits:
            passed = 0
            yield moved


def needs_the_whole_box(problem: Problem, options: object) -> str | None:
    """The refusal of a design for sensitivity. With points left out, its indices would be wrong."""
    if not problem.rules:
        return None
    shares = np.random.default_rng(0).random((_CHECKED, problem.dimension))
    points = map(problem.ranges.even, np.vstack([shares, shares.round()]))
    if not all(map(problem.rules.allows, points)):
        return (
            "it varies each parameter over its whole range, and a constraint on the parameters forbids some"
            " of those points; narrow the ranges, or remove the constraint"
        )
    return None
