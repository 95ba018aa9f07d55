"""The nearest point on the levels that meets linear rules, by mixed-integer programming."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from orchestra.optimizers.search import Vector

_NODES = 2000
"""A limit on the work that, unlike one on time, gives the same answer on every run."""
_PROBE = 1e-3
"""The unit of a continuous coordinate."""


def nearest_on_levels(
    excess: Callable[[Vector], Vector], x: Vector, grain: Vector, moving: NDArray[np.intp]
) -> Vector | None:
    """x is on the levels, which are `grain` apart. The rules are taken to be linear, so check the answer."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    whole, here, n = grain[moving] > 0, excess(x), len(moving)
    units = np.where(whole, grain[moving], _PROBE) * np.copysign(1, 0.5 - x[moving])
    moves = np.eye(len(x))[moving] * units[:, None]
    theres = np.array([excess(x + move) for move in moves])
    if not (np.isfinite(theres).all() and np.isfinite(here).all()):
        return None
    slopes = (theres - here).T
    sizes = abs(slopes).max(1) + 1e-300
    if (here[sizes < 1e-200] > 0).any():
        return None
    rows, eye = sizes >= 1e-200, np.eye(n)
    low, high = np.sort([-x[moving] / units, (1 - x[moving]) / units], axis=0)
    found = milp(  # Each move, in its units, and then its length.
        np.append(np.zeros(n), abs(units) / abs(units).max()),
        constraints=LinearConstraint(
            np.block([[slopes[rows] / sizes[rows, None], 0 * slopes[rows]], [eye, -eye], [-eye, -eye]]),
            ub=np.append(-here[rows] / sizes[rows], np.zeros(2 * n)),
        ),
        integrality=np.append(whole, np.zeros(n)),
        bounds=Bounds(
            np.append(np.where(whole, np.ceil(low), low), np.zeros(n)),
            np.append(np.where(whole, np.floor(high), high), np.full(n, np.inf)),
        ),
        options={"node_limit": _NODES, "mip_rel_gap": 0.2},
    )
    return None if found.x is None else np.asarray(x + found.x[:n] @ moves).clip(0, 1)
