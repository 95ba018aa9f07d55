"""The part of objective space that no known point dominates, as disjoint boxes. Lower is better."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from orchestra.optimizers.search import Vector


class Boxes(NamedTuple):
    """A row for each box. The outer ones reach to infinity."""

    lower: Vector
    upper: Vector

    @classmethod
    def everywhere(cls, objectives: int) -> Self:
        return cls(np.full((1, objectives), -np.inf), np.full((1, objectives), np.inf))

    def without(self, point: Vector) -> "Boxes":
        """What is left once this point dominates its part. A box that it cuts becomes one per objective."""
        cut = (self.upper > point).all(axis=1)
        lowers, uppers = [self.lower[~cut]], [self.upper[~cut]]
        lower, upper = self.lower[cut], self.upper[cut]
        for k, level in enumerate(point.tolist()):
            below = lower[:, k] < level
            lowers.append(lower[below])
            uppers.append(upper[below])
            uppers[-1][:, k] = level
            lower[below, k] = level
        return Boxes(np.concatenate(lowers), np.concatenate(uppers))

    def below(self, reference: Vector) -> "Boxes":
        inside = (self.lower < reference).all(axis=1)
        return Boxes(self.lower[inside], np.minimum(self.upper[inside], reference))

    def shares(self, points: Vector, widths: Vector) -> Vector:
        """For each point and box, the volume that the point dominates of it, in units of `widths`."""
        volumes = np.ones((len(points), len(self.lower)))
        for k, width in enumerate(widths.tolist()):
            sides = self.upper[:, k] - np.maximum(self.lower[:, k], points[:, k, None])
            volumes *= np.maximum(sides, 0) / width
        return volumes

    def largest(self, sizes: Vector, count: int) -> "Boxes":
        rows = np.sort(np.argsort(-sizes, kind="stable")[:count])
        return Boxes(self.lower[rows], self.upper[rows])

    def expected_gain(self, shortfalls: list[Callable[[Vector], Vector]], widths: Vector) -> Vector:
        """The expected hypervolume improvement of points whose objectives are independent.

        `shortfalls[k](levels)` is E[max(level − objective k, 0)], with a row for each point. The gain in one
        box is the product of its differences between the box's sides (Yang, Emmerich et al., 2019).
        """
        gains = np.ones(1)
        for k, shortfall in enumerate(shortfalls):
            levels, places = np.unique(np.append(self.lower[:, k], self.upper[:, k]), return_inverse=True)
            values = shortfall(levels) / widths[k]
            lower, upper = np.split(places, 2)
            gains = gains * np.maximum(values[:, upper] - values[:, lower], 0)
        return np.asarray(gains.sum(axis=1))
