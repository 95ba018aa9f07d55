"""The rows of the paper's Table 1. The paper gives no domains; these are the customary ones.

The functions are called some hundred million times, so they use plain floats where those beat numpy.
"""

from collections.abc import Callable
from functools import partial
from math import cos, dist, exp, tau
from operator import mul
from typing import NamedTuple

import numpy as np


def goldstein_price(point):
    x, y = point.tolist()
    a = 1 + (x + y + 1) ** 2 * (19 - 14 * x + 3 * x * x - 14 * y + 6 * x * y + 3 * y * y)
    b = 30 + (2 * x - 3 * y) ** 2 * (18 - 32 * x + 12 * x * x + 48 * y - 36 * x * y + 27 * y * y)
    return a * b


def _hartmann(steepness, centres):
    scales, centres = np.sqrt(steepness), np.array(centres) / 1e4
    wells = list(zip((1.0, 1.2, 3.0, 3.2), scales.tolist(), (scales * centres).tolist(), strict=True))

    def hartmann(point):
        x = point.tolist()
        return -sum([depth * exp(-(dist(tuple(map(mul, a, x)), p) ** 2)) for depth, a, p in wells])

    return hartmann


hartmann3 = _hartmann(
    [[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]],
    [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]],
)
hartmann6 = _hartmann(
    [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ],
    [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ],
)

_SHEKEL = [
    ((4.0, 4.0, 4.0, 4.0), 0.1),
    ((1.0, 1.0, 1.0, 1.0), 0.2),
    ((8.0, 8.0, 8.0, 8.0), 0.2),
    ((6.0, 6.0, 6.0, 6.0), 0.4),
    ((3.0, 7.0, 3.0, 7.0), 0.4),
    ((2.0, 9.0, 2.0, 9.0), 0.6),
    ((5.0, 5.0, 3.0, 3.0), 0.3),
    ((8.0, 1.0, 8.0, 1.0), 0.7),
    ((6.0, 2.0, 6.0, 2.0), 0.5),
    ((7.0, 3.6, 7.0, 3.6), 0.5),
]


def shekel(wells, point):
    x = tuple(point.tolist())
    return -sum([1 / (dist(x, centre) ** 2 + c) for centre, c in wells])


def rastrigin(x):
    return float(x.dot(x)) + 10 * (len(x) - sum(map(cos, (tau * x).tolist())))


def rosenbrock(x):
    head = x[:-1]
    valley, slope = x[1:] - head * head, head - 1.0
    return float(100 * valley.dot(valley) + slope.dot(slope))


def sphere(x):
    return float(x.dot(x))


_HALVES = np.arange(1, 31) / 2


def zakharov(x):
    s = float(x.dot(_HALVES[: len(x)])) ** 2
    return float(x.dot(x)) + s + s * s


class Row(NamedTuple):
    function: Callable
    dimension: int
    domain: tuple[float, float]
    minimum: float
    paper: tuple[int | str, ...]
    """The paper's medians for CoRSO, P-CoRSO, CLPSO and DE."""

    @property
    def bounds(self):
        return [self.domain] * self.dimension


ROWS = {
    "Goldstein-Price": Row(goldstein_price, 2, (-2, 2), 3, (5276, 2814, 4021, 716)),
    "Hartmann-3": Row(hartmann3, 3, (0, 1), -3.8627798, (804, 2253, 3291, 1172)),
    "Hartmann-6": Row(hartmann6, 6, (0, 1), -3.3223680, (1847, 3229, 13306, "–")),
    "Rastrigin-10": Row(rastrigin, 10, (-5.12, 5.12), 0, (10190, 11569, 51241, "–")),
    "Rastrigin-30": Row(rastrigin, 30, (-5.12, 5.12), 0, (94401, 64300, 143952, "–")),
    "Rosenbrock-10": Row(rosenbrock, 10, (-5, 10), 0, (80852, 82159, "–", 29862)),
    "Rosenbrock-30": Row(rosenbrock, 30, (-5, 10), 0, ("20% solved", "3% solved", "–", "–")),
    "Shekel-5": Row(partial(shekel, _SHEKEL[:5]), 4, (0, 10), -10.1531997, (28127, 4642, 74757, 4283)),
    "Shekel-7": Row(partial(shekel, _SHEKEL[:7]), 4, (0, 10), -10.4029406, (40419, 4843, 30909, 4006)),
    "Shekel-10": Row(partial(shekel, _SHEKEL), 4, (0, 10), -10.5364098, (42972, 5060, 26264, 4321)),
    "Sphere-10": Row(sphere, 10, (-5.12, 5.12), 0, (2964, 4366, 15615, 6044)),
    "Sphere-30": Row(sphere, 30, (-5.12, 5.12), 0, (12174, 13797, 61440, "–")),
    "Zakharov-10": Row(zakharov, 10, (-5, 10), 0, (18992, 20181, 28950, 16254)),
    "Zakharov-30": Row(zakharov, 30, (-5, 10), 0, (172276, 173163, "–", "–")),
}
