"""Rising transformations of an output, from which a model picks the one that it fits best.

Snelson, Rasmussen and Ghahramani, "Warped Gaussian Processes" (2004). A gain, a stress or a mass is often
smooth as a logarithm, and has cliffs as it is. No transformation here depends on the output's unit.
"""

import math
from typing import NamedTuple

import numpy as np

from orchestra.optimizers.search import Vector

_POLES = np.exp(np.linspace(-3.0, 2.5, 10))[:, None]
"""How far beyond the data a logarithm's pole lies, in distances from that end of them to their median."""
_KNEES = np.array([[0.3], [1], [3]])
"""Where a constraint is compressed on both sides of its limit, in median distances from the limit."""
_PLAIN_BONUS = 1.0
"""Added to the log likelihood of leaving an output as it is."""


class Warps(NamedTuple):
    values: Vector
    """A row for each transformation: the outputs, and last the level that matters."""
    log_slopes: Vector
    """Each one's term of the log likelihood."""


def _logarithms(excess: Vector, usual: float) -> Warps:
    """Of values that are at least 0. The last, which is no result, continues linearly below 0."""
    ratios = excess / (usual * _POLES)
    values = np.log1p(np.maximum(ratios, 0)) + np.minimum(ratios, 0)
    return Warps(values, -values[:, :-1].sum(1) - (len(excess) - 1) * np.log(usual * _POLES[:, 0]))


def warps(outputs: Vector, *, constraint: bool) -> Warps:
    """The outputs must differ. The level that matters is a constraint's 0, or an objective's least value."""
    width = float(np.ptp(outputs))
    y = np.append(outputs, 0.0 if constraint else outputs.min()) / width
    low, median, high = y[:-1].min(), np.median(y[:-1]), y[:-1].max()
    falling = _logarithms(high - y, high - median or 1.0)
    parts = [
        Warps(y[None], np.array([_PLAIN_BONUS])),
        _logarithms(y - low, median - low or 1.0),
        Warps(-falling.values, falling.log_slopes),
    ]
    if constraint:
        knees = (np.median(abs(y[:-1])) or 1.0) * _KNEES
        parts.append(Warps(np.arcsinh(y / knees), -np.log(np.hypot(knees, y[:-1])).sum(1)))
    values, log_slopes = np.vstack([part.values for part in parts]), np.concatenate([p[1] for p in parts])
    return Warps(values, np.where(np.ptp(values[:, :-1], axis=1) > 0, log_slopes, -math.inf))
