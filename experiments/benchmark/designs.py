"""Mixed-variable problems: classic engineering designs, and BBOB functions with discrete coordinates."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from experiments.benchmark import functions


class Design(NamedTuple):
    bounds: list[dict]
    outputs: Callable
    """From a point to the objective, followed by the constraints, each met when at most 0."""


def real(low, high):
    return {"low": float(low), "high": float(high)}


def whole(low, high):
    return {"low": low, "high": high, "integer": True}


def choice(count):
    return {"choices": list(range(count))}


def gear_train(x):
    return [(1 / 6.931 - x[0] * x[1] / (x[2] * x[3])) ** 2]


def pressure_vessel(x):
    shell, head, radius, length = x[0] / 16, x[1] / 16, x[2], x[3]
    cost = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    cost += 3.1661 * shell**2 * length + 19.84 * shell**2 * radius
    volume = math.pi * radius**2 * (length + 4 / 3 * radius)
    return [cost, 0.0193 * radius - shell, 0.00954 * radius - head, 1 - volume / 1_296_000]


def speed_reducer(x):
    b, m, z, l1, l2, d1, d2 = x
    weight = 0.7854 * b * m**2 * (3.3333 * z**2 + 14.9334 * z - 43.0934) - 1.508 * b * (d1**2 + d2**2)
    weight += 7.4777 * (d1**3 + d2**3) + 0.7854 * (l1 * d1**2 + l2 * d2**2)
    ratios = [
        27 / (b * m**2 * z),
        397.5 / (b * m**2 * z**2),
        1.93 * l1**3 / (m * z * d1**4),
        1.93 * l2**3 / (m * z * d2**4),
        math.sqrt((745 * l1 / (m * z)) ** 2 + 16.9e6) / (110 * d1**3),
        math.sqrt((745 * l2 / (m * z)) ** 2 + 157.5e6) / (85 * d2**3),
        m * z / 40,
        5 * m / b,
        b / (12 * m),
        (1.5 * d1 + 1.9) / l1,
        (1.1 * d2 + 1.9) / l2,
    ]
    return [weight, *(ratio - 1 for ratio in ratios)]


def cantilever(x):
    """The cheapest hollow beam, 1 m long under 5 kN, from a choice of materials and of sections."""
    # Young's modulus, strength, and price per cubic metre.
    materials = [(210e9, 250e6, 7e3), (70e9, 240e6, 8e3), (110e9, 800e6, 9e4), (210e9, 600e6, 11e3)]
    (modulus, strength, price), height, wall = materials[int(x[0])], x[2], x[3] / 1000
    width = height * x[4]
    area, inertia = [(1, 1 / 12), (math.pi / 4, math.pi / 64), (1 / 2, 1 / 48)][int(x[1])]
    inner_width, inner_height = max(width - 2 * wall, 0), max(height - 2 * wall, 0)
    area *= width * height - inner_width * inner_height
    inertia *= width * height**3 - inner_width * inner_height**3
    stress, sag = 5e3 * height / (2 * inertia), 5e3 / (3 * modulus * inertia)
    return [price * area, stress / strength - 1, sag / 0.01 - 1, height / (40 * wall) - 1]


ENGINEERING = {
    "gear train": Design([whole(12, 60)] * 4, gear_train),
    "pressure vessel": Design([whole(1, 99), whole(1, 99), real(10, 200), real(10, 200)], pressure_vessel),
    "speed reducer": Design(
        [real(2.6, 3.6), real(0.7, 0.8), whole(17, 28), *[real(7.3, 8.3)] * 2, real(2.9, 3.9), real(5, 5.5)],
        speed_reducer,
    ),
    "cantilever": Design([choice(4), choice(3), real(0.03, 0.25), whole(1, 12), real(0.4, 1)], cantilever),
}

LAYOUTS = {
    "integers": [whole(0, 1), whole(0, 3), whole(0, 7), whole(0, 15), *[real(-5, 5)] * 2],
    "choices": [choice(3), choice(5), choice(8), whole(0, 9), *[real(-5, 5)] * 2],
    "discrete": [*[choice(4)] * 4, *[whole(0, 9)] * 4, *[whole(0, 1)] * 2],
}
NUMBERS = (1, 3, 8, 10, 15, 21)
NAMES = [*ENGINEERING, *(f"f{number} {layout}" for layout in LAYOUTS for number in NUMBERS)]


def load(name, instance):
    """Levels are spread evenly over [-4, 4]; those of a choice are shuffled."""
    if name in ENGINEERING:
        return ENGINEERING[name]
    number, layout = name[1:].split()
    bounds, rng = LAYOUTS[layout], np.random.default_rng(instance)
    function = functions.load("bbob", int(number), len(bounds), instance)
    places = {}
    for i, bound in enumerate(bounds):
        if "choices" in bound:
            places[i] = rng.permutation(np.linspace(-4, 4, len(bound["choices"])))
        elif "integer" in bound:
            places[i] = np.linspace(-4, 4, bound["high"] + 1)
    return Design(
        bounds, lambda x: [function([places[i][int(v)] if i in places else v for i, v in enumerate(x)])]
    )
