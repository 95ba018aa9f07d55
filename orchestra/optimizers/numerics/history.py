"""Choosing from earlier results, which are often dense around an optimum that an edit has moved."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from orchestra.optimizers.search import Observation, Search, Vector

_LEAST_STEP = 0.02


def representatives(history: Sequence[Observation], count: int) -> list[Observation]:
    """At most `count` results, in their order: the best tenth, and others that cover what was explored.

    Each further result is the one furthest from those chosen. Distances count relative to the distance from
    the best result, so the choice is dense near it and sparse far away.
    """
    if len(history) <= count:
        return list(history)
    points = np.array([seen.x for seen in history])
    order = np.argsort([seen.cost for seen in history], kind="stable")
    points -= points[order[0]]
    squares = (points * points).sum(1)
    weights = 1 / (np.sqrt(squares) + _LEAST_STEP)
    gaps, rows = np.full(len(points), np.inf), []
    for number in range(count):
        row = int(order[number] if number <= count // 10 else gaps.argmax())
        rows.append(row)
        gaps = np.minimum(gaps, np.abs(squares + squares[row] - 2 * (points @ points[row])) * weights)
        gaps[row] = -1
    return [history[row] for row in sorted(rows)]


def spread_out(points: Vector, count: int, first: NDArray[np.intp] | None = None) -> NDArray[np.intp]:
    """At most `count` rows that lie far apart, in their order. They include `first`, or else the extremes."""
    if len(points) <= count:
        return np.arange(len(points))
    if first is None:
        first = np.unique(points.argmin(axis=0))[:count]
        points = (points - points.min(axis=0)) / (np.ptp(points, axis=0) + 1e-300)
    squares, gaps, rows = (points * points).sum(axis=1), np.full(len(points), np.inf), []
    for number in range(count):
        rows.append(row := int(first[number] if number < len(first) else gaps.argmax()))
        gaps = np.minimum(gaps, np.abs(squares + squares[row] - 2 * (points @ points[row])))
        gaps[row] = -1
    return np.sort(rows)


def front_and_others(history: Sequence[Observation], count: int) -> list[Observation]:
    """At most `count` results, in their order: up to half from the front, and others that lie far apart."""
    if len(history) <= count or not (feasible := [i for i, seen in enumerate(history) if seen.feasible]):
        return representatives(history, count)
    import moocore

    values = np.clip([history[i].objectives or [history[i].value] for i in feasible], -1e100, 1e100)
    kept = moocore.is_nondominated(values)
    front = np.array(feasible)[kept][spread_out(values[kept], count // 2)]
    return [history[row] for row in spread_out(np.array([seen.x for seen in history]), count, front)]


def first_step(search: Search, usual: float) -> float:
    """A standard deviation for sampling around the start: how far the better results lie from it.

    It is `usual` without a history, never more, and never so small that a moved optimum is out of reach.
    """
    results = sorted((seen for seen in search.history if seen.ok), key=lambda seen: seen.cost)
    better = results[: max(len(results) // 4, 2 * search.dimension + 2)]
    if search.start is None or len(better) == len(results):
        return usual
    spread = np.sqrt(np.mean((np.array([seen.x for seen in better]) - search.start) ** 2))
    return min(max(float(spread), _LEAST_STEP), usual)
