"""NSGA-II: Deb, Pratap, Agarwal and Meyarivan, "A fast and elitist multiobjective genetic algorithm" (2002).

Parents are chosen by tournaments on rank and crowding distance, and bred by simulated binary crossover and
polynomial mutation. Constraints rank as in Section VI. A generation is evaluated side by side.

Departures: a child that leaves its range is put on the bound. Choices are exchanged and drawn anew, since
they have no order. A child that equals a member or an earlier child is bred again.
"""

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from orchestra.optimizers.numerics.history import front_and_others
from orchestra.optimizers.numerics.lattice import Lattice
from orchestra.optimizers.registry import Options, optimizer
from orchestra.optimizers.search import Observation, Search, Vector

_BREEDINGS = 10


class GeneticOptions(Options):
    population: int = Field(40, ge=4, le=100_000, description="members; the paper has 100, for large budgets")
    crossover: float = Field(0.9, ge=0, le=1, description="chance that two parents are crossed")
    crossover_index: float = Field(
        15, ge=0, description="the higher, the nearer children are to their parents"
    )
    mutation_index: float = Field(20, ge=0, description="the higher, the shorter a mutation is")


def crowding(values: Vector) -> Vector:
    """Within one front: the sum over the objectives of the gap between each point's neighbours."""
    distances = np.zeros(len(values))
    for column in values.T / 2:  # Halves cannot overflow.
        order = np.argsort(column, kind="stable")
        if (width := column[order[-1]] - column[order[0]]) > 0:
            distances[order[1:-1]] += (column[order[2:]] - column[order[:-2]]) / width
            distances[order[[0, -1]]] = np.inf
    return distances


def ranked(members: list[Observation]) -> list[Observation]:
    """Best first: the feasible by front and then by crowding distance, the others by violation."""
    import moocore

    feasible = [member for member in members if member.feasible]
    rest = sorted((member for member in members if not member.feasible), key=lambda member: member.cost)
    if not feasible or not feasible[0].objectives:
        return sorted(feasible, key=lambda member: member.cost) + rest
    values = np.array([member.objectives for member in feasible])
    fronts, distances = moocore.pareto_rank(values), np.empty(len(values))
    for front in np.unique(fronts):
        distances[fronts == front] = crowding(values[fronts == front])
    return [feasible[place] for place in np.lexsort((-distances, fronts))] + rest


def breed(
    rng: np.random.Generator, points: Vector, categorical: NDArray[np.bool_], options: GeneticOptions
) -> Vector:
    """As many children as there are points, which are in the order of their rank."""
    size, n = points.shape
    a, b = points[rng.integers(size, size=(2, 2, size)).min(axis=0)]
    u = rng.random((size, n))
    spread = np.where(u < 0.5, 2 * u, 0.5 / (1 - u)) ** (1 / (options.crossover_index + 1))
    crossed = (rng.random((size, 1)) < options.crossover) & (rng.random((size, n)) < 0.5)
    mixed = (a + b) / 2 + rng.choice([-1, 1], (size, n)) * spread * (a - b) / 2
    children = np.where(crossed, np.where(categorical, b, mixed), a)
    u, power = rng.random((size, n)), 1 / (options.mutation_index + 1)
    steps = np.where(u < 0.5, (2 * u) ** power - 1, 1 - (2 - 2 * u) ** power)
    mutated = np.where(categorical, u, children + steps)
    return np.where(rng.random((size, n)) < min(1 / n, 0.5), mutated, children).clip(0, 1)


def _new_children(search: Search, lattice: Lattice, points: Vector, options: GeneticOptions) -> list[Vector]:
    """Random points make up for any that breeding does not find."""
    known, children = {x.tobytes() for x in lattice.snap(points)}, []
    for _ in range(_BREEDINGS):
        for child in lattice.snap(breed(search.rng, points, lattice.categorical, options)):
            if (key := child.tobytes()) not in known:
                known.add(key)
                children.append(child)
        if len(children) >= len(points):
            return children[: len(points)]
    return [*children, *search.rng.random((len(points) - len(children), search.dimension))]


@optimizer("nsga-ii", GeneticOptions, several_objectives=True)
async def nsga_ii(search: Search, options: GeneticOptions) -> None:
    """NSGA-II: the best-known genetic algorithm for several objectives."""
    size, lattice = options.population, Lattice(search.problem)
    # The other half stays random, since a history is often one tight cluster.
    members = ranked([seen for seen in front_and_others(search.history, 1000) if seen.ok])[: size // 2]
    fresh = search.rng.random((size - len(members), search.dimension))
    if search.start is not None and not members:
        fresh[0] = search.start
    members += await search.observe_all(fresh)
    while True:
        members = ranked(members + search.take_suggestions())[:size]
        points = np.array([member.x for member in members])
        members += await search.observe_all(_new_children(search, lattice, points, options))
