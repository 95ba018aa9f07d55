"""A step along the constraints, for a search that moves one coordinate at a time.

Such a search stops dead at any constraint that is oblique to the axes, and would take the spot for a
minimum. But its shots have measured the slopes of the objective and the constraints, which is enough to
find a direction that lowers all of them (Zoutendijk's method of feasible directions).
"""

import numpy as np

from orchestra.optimizers.search import Observation, Search, Vector


def feasible_direction(x: Vector, slopes: Vector, stride: float) -> Vector | None:
    """A unit vector that descends every row of `slopes` and stays in the cube, if there is one.

    It is opposite to the shortest vector in the convex hull of the normalized rows, plus the cone of the
    outward normals of the faces within `stride`.
    """
    from scipy.optimize import nnls  # Slow to import, and only constraints need it.

    lengths = np.hypot.reduce(np.abs(slopes), axis=1, keepdims=True)
    if not np.all((lengths > 0) & (lengths < np.inf)):
        return None
    axes = np.eye(len(x))
    normals = np.vstack([slopes / lengths, -axes[x < stride / 10], axes[x > 1 - stride / 10]])
    in_hull = np.arange(len(normals)) < len(slopes)
    try:
        weights = nnls(np.vstack([normals.T, in_hull]), np.append(np.zeros(len(x)), 1))[0]
    except RuntimeError:
        return None
    shortest: Vector = weights @ normals
    length = float(np.linalg.norm(shortest))
    return -shortest / length if length > 1e-12 else None


class Slider:
    def __init__(self, search: Search, stride: float) -> None:
        self._search = search
        self._stride = stride
        self._slopes = np.zeros((1 + search.problem.constraints, search.dimension))
        self._blocked = False

    def measure(self, i: int, before: Observation, shots: list[Observation]) -> None:
        """Learn from the shots along the continuous coordinate i."""
        self._blocked |= before.feasible and any(shot.ok and not shot.feasible for shot in shots)
        known = [observation for observation in (before, *shots) if observation.ok]
        if len(known) > 1:
            a, b = known[-2:]  # Both shots, if there are two: a central difference.
            run = float(b.x[i] - a.x[i])
            pairs = zip((a.value, *a.constraints), (b.value, *b.constraints), strict=True)
            self._slopes[:, i] = [(new - old) / run for old, new in pairs]

    async def slide(self, here: Observation, least: float) -> Observation:
        """If a constraint blocked a shot since the last call, step along it by at least `least`."""
        blocked, self._blocked = self._blocked, False
        if not blocked:
            return here
        self._stride = max(self._stride, least)
        with np.errstate(all="ignore"):
            reach = np.linalg.norm(self._slopes[1:], axis=1) * self._stride
            near = np.append(True, np.array(here.constraints) + reach > 0)
            direction = feasible_direction(here.x, self._slopes[near], self._stride)
        while direction is not None:
            there = await self._search.observe((here.x + self._stride * direction).clip(0, 1))
            if not there.cost < here.cost:
                break
            here, self._stride = there, 2 * self._stride
        self._stride /= 2
        return here
