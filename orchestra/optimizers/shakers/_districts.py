"""CoRSO's tree of districts (Sections 4 and 4.3 of the paper).

A split makes 2^N children, so the tree is lazy: it stores which cells were split, and the leaves that the
search has touched.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from orchestra.optimizers.search import Vector

Move = tuple[int, int]
"""The bit g_ij to flip: a coordinate, and a position counted from the most significant bit."""

_DEEPEST = 50
"""Cells any smaller would hold too few floating-point numbers."""


class Cell(NamedTuple):
    """A box with edge 2^−depth. Written in `depth` bits each, its indices are the paper's string."""

    depth: int
    indices: tuple[int, ...]

    @classmethod
    def around(cls, x: Vector, depth: int) -> "Cell":
        count = 1 << depth
        return cls(depth, tuple([int(u * count) if u < 1 else count - 1 for u in x.tolist()]))

    def moves(self) -> list[Move]:
        return [(i, j) for i in range(len(self.indices)) for j in range(self.depth)]

    def flipped(self, move: Move) -> "Cell":
        i, j = move
        indices = list(self.indices)
        indices[i] ^= 1 << (self.depth - 1 - j)
        return Cell(self.depth, tuple(indices))

    def random_point(self, rng: np.random.Generator) -> Vector:
        return (rng.random(len(self.indices)) + self.indices) * 0.5**self.depth

    def distance(self, x: Vector) -> float:
        """How far x lies outside, along the coordinate where that is most."""
        edge = 0.5**self.depth
        offsets = [abs(u - (index + 0.5) * edge) for u, index in zip(x.tolist(), self.indices, strict=True)]
        return max(max(offsets) - edge / 2, 0)


@dataclass(slots=True, eq=False)
class District:
    """A leaf, and what the search has learnt about it."""

    cell: Cell
    cost: float = math.inf
    """f(B): the lowest among its random samples."""
    visits: int = 0
    times_optimal: int = 0
    """The paper's r."""
    leaks: bool = False
    """Whether a local search from here has ended elsewhere."""
    minimum: Vector | None = None


class Tree:
    def __init__(self, separation: float) -> None:
        self.separation = separation
        """ε: two minima differ when they are further apart than this."""
        self.split: set[Cell] = set()
        """Apart from the root, which always is."""
        self.leaves: dict[Cell, District] = {}

    def leaf_at(self, x: Vector) -> District:
        cell = Cell.around(x, 1)
        while cell in self.split:
            cell = Cell.around(x, cell.depth + 1)
        if cell not in self.leaves:
            self.leaves[cell] = District(cell)
        return self.leaves[cell]

    def leaf_for(self, cell: Cell, rng: np.random.Generator) -> District:
        """The leaf that encloses the cell, or one that it encloses, chosen in proportion to volume."""
        return self.leaves.get(cell) or self.leaf_at(cell.random_point(rng))

    def add_minimum(self, x: Vector) -> bool:
        """Give a minimum to its leaf, splitting until no leaf holds two. False if the leaf had it already."""
        district = self.leaf_at(x)
        if (other := district.minimum) is not None:
            if math.dist(x, other) <= self.separation:
                return False
            while district is self.leaf_at(other) and district.cell.depth < _DEEPEST:
                self.split.add(district.cell)
                del self.leaves[district.cell]
                district = self.leaf_at(x)
            self.leaf_at(other).minimum = other
        district.minimum = x
        return True
