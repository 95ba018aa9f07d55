"""Constrained designs with two or three objectives, from their published formulas.

Each function returns the objectives, and the constraints, which are met when at most 0. Most are as collected
by Tanabe and Ishibuchi, "An easy-to-use real-world multi-objective optimization problem suite" (2020).
"""

import math


def two_bar_truss(x):
    """Deb and Srinivasan (2006): volume and stress."""
    a, b, y = x
    long, short = math.hypot(4, y), math.hypot(1, y)
    stress = max(20 * long / (y * a), 80 * short / (y * b))
    return [a * long + b * short, stress], [stress / 1e5 - 1]


def welded_beam(x):
    """Ray and Liew (2002): cost and deflection."""
    h, length, t, b = x
    radius = math.hypot(length, h + t) / 2
    inertia = 2 * math.sqrt(2) * h * length * (length**2 / 12 + (h + t) ** 2 / 4)
    direct, twist = 6000 / (math.sqrt(2) * h * length), 6000 * (14 + length / 2) * radius / inertia
    shear = math.sqrt(direct**2 + direct * twist * length / radius + twist**2)
    buckling = 64746.022 * (1 - 0.0282346 * t) * t * b**3
    objectives = [1.10471 * h * h * length + 0.04811 * t * b * (14 + length), 2.1952 / (b * t**3)]
    return objectives, [shear / 13600 - 1, 504000 / (b * t * t) / 30000 - 1, h - b, 1 - buckling / 6000]


def disc_brake(x):
    """Ray and Liew (2002): mass and stopping time."""
    inner, outer, force, surfaces = x
    gap = max(outer - inner, 1e-3)
    squares, cubes = gap * (outer + inner), gap * (outer**2 + outer * inner + inner**2)
    objectives = [4.9e-5 * squares * (surfaces - 1), 9.82e6 * squares / (force * surfaces * cubes)]
    return objectives, [
        1 - (outer - inner) / 20,
        force / (3.14 * squares) / 0.4 - 1,
        2.22e-3 * force * cubes / squares**2 - 1,
        1 - 2.66e-2 * force * surfaces * cubes / squares / 900,
    ]


def speed_reducer(x):
    """Golinski's, as in Farhang-Mehr and Azarm (2002): weight and the first shaft's stress."""
    b, m, z, l1, l2, d1, d2 = x
    weight = 0.7854 * b * m * m * (10 * z * z / 3 + 14.933 * z - 43.0934) - 1.508 * b * (d1**2 + d2**2)
    weight += 7.477 * (d1**3 + d2**3) + 0.7854 * (l1 * d1**2 + l2 * d2**2)
    stress = math.sqrt((745 * l1 / (m * z)) ** 2 + 1.69e7) / (0.1 * d1**3)
    ratios = [
        27 / (b * m * m * z),
        397.5 / (b * (m * z) ** 2),
        1.93 * l1**3 / (m * z * d1**4),
        1.93 * l2**3 / (m * z * d2**4),
        m * z / 40,
        b / (12 * m),
        5 * m / b,
        (1.5 * d1 + 1.9) / l1,
        (1.1 * d2 + 1.9) / l2,
        stress / 1300,
        math.sqrt((745 * l2 / (m * z)) ** 2 + 1.575e8) / (110 * d2**3),
    ]
    return [weight, stress], [ratio - 1 for ratio in ratios]


def i_beam(x):
    """Hajela and Shih (1990): cross-section and deflection."""
    height, width, web, flange = x
    clear = max(height - 2 * flange, 0)
    inertia = web * clear**3 + 2 * width * flange * (4 * flange**2 + 3 * height * clear)
    stress = 180000 * height / inertia + 15000 * width / (clear * web**3 + 2 * flange * width**3)
    return [2 * width * flange + web * clear, 60000 / inertia], [stress / 16 - 1]


def car_side(x):
    """Jain and Deb (2014): weight, the force on a passenger, and the speed of the pillar."""
    a, b, c, d, e, f, g = x
    force = 4.72 - 0.5 * d - 0.19 * b * c
    middle, front = 10.58 - 0.674 * a * b - 0.67275 * b, 16.45 - 0.489 * c * g - 0.843 * e * f
    weight = 1.98 + 4.9 * a + 6.67 * b + 6.98 * c + 4.01 * d + 1.78 * e + 0.00001 * f + 2.73 * g
    upper = 0.214 + 0.00817 * e - 0.0587118 * a + 0.03099 * b * f - 0.018 * b * g + 0.030408 * c
    ratios = [
        1.16 - 0.3717 * b * d - 0.0092928 * c,
        (0.261 - 0.0159 * a * b - 0.06486 * a - 0.019 * b * g + 0.0144 * c * e + 0.0154464 * f) / 0.32,
        (upper - 0.00364 * e * f - 0.018 * b * b) / 0.32,
        (0.74 - 0.61 * b - 0.031296 * c - 0.031872 * g + 0.227 * b * b) / 0.32,
        (28.98 + 3.818 * c - 4.2 * a * b + 1.27296 * f - 2.68065 * g) / 32,
        (33.86 + 2.95 * c - 5.057 * a * b - 3.795 * b - 3.4431 * g + 1.45728) / 32,
        (46.36 - 9.9 * b - 4.4505 * a) / 32,
        force / 4,
        middle / 9.9,
        front / 15.7,
    ]
    return [weight, force, (middle + front) / 2], [ratio - 1 for ratio in ratios]


def bulk_carrier(x):
    """Parsons and Scott (2004): cost of transport, light ship weight, and yearly cargo."""
    length, beam, depth, draft, knots, block = x
    displacement = 1.025 * length * beam * draft * block
    froude = 0.5144 * knots / math.sqrt(9.8065 * length)
    a, b = 4977.06 * block**2 - 8105.61 * block + 4456.51, -10847.2 * block**2 + 12817 * block - 6960.32
    power = displacement ** (2 / 3) * knots**3 / (a + b * froude)
    outfit = length**0.8 * beam**0.6 * depth**0.3 * block**0.1
    steel = 0.034 * length**1.7 * beam**0.7 * depth**0.4 * block**0.5
    light = steel + outfit + 0.17 * power**0.9
    dead = displacement - light
    daily, days = 0.19 * power * 24 / 1000 + 0.2, 5000 / (24 * knots)
    cargo = dead - daily * (days + 5) - 2 * math.sqrt(dead)
    trips = 350 / (days + 2 * (cargo / 8000 + 0.5))
    costs = 0.26 * (2000 * steel**0.85 + 3500 * outfit + 2400 * power**0.8) + 40000 * dead**0.3
    costs += (105 * daily * days + 6.3 * dead**0.8) * trips
    stability = 0.53 * draft + (0.085 * block - 0.002) * beam**2 / (draft * block) - 1 - 0.52 * depth
    ratios = [
        6 * beam / length,
        length / (15 * depth),
        length / (19 * draft),
        draft / (0.45 * dead**0.31),
        draft / (0.7 * depth + 0.7),
        dead / 500_000,
        3000 / dead,
        froude / 0.32,
        2 - stability / (0.07 * beam),
    ]
    return [costs / (cargo * trips), light, -cargo * trips], [ratio - 1 for ratio in ratios]


def machining(x):
    """Ghiassi and others (1984), in logarithms: roughness, integrity and removal rate of a milled face."""
    speed, feed, depth = x
    roughness = 7.49 - 0.44 * speed + 1.16 * feed - 0.61 * depth
    integrity = -4.13 + 0.92 * speed - 0.16 * feed + 0.43 * depth
    life = 21.90 - 1.94 * speed - 0.30 * feed - 1.04 * depth
    return [roughness, -integrity, 11.33 - speed - feed - depth], [
        roughness - 4.32,
        3.91 - integrity,
        3.4 - life,
    ]


def cantilever(x):
    """Deb (2001): weight and deflection of a round bar."""
    d, length = x[0] / 1000, x[1] / 1000
    deflection = 64 * length**3 / (3 * 207e6 * math.pi * d**4)
    limits = [32 * length / (math.pi * d**3) / 3e5 - 1, deflection / 0.005 - 1]
    return [7800 * math.pi * d * d * length / 4, deflection], limits


def spring(x):
    """Kannan and Kramer (1994): volume and stress."""
    turns, coil, wire = x
    index = coil / wire
    stress = 8000 * ((4 * index - 1) / (4 * index - 4) + 0.615 / index) * coil / (math.pi * wire**3)
    stiffness = 11.5e6 * wire**4 / (8 * turns * coil**3)
    free = 1000 / stiffness + 1.05 * (turns + 2) * wire
    limits = [stress / 189000 - 1, free / 14 - 1, (coil + wire) / 3 - 1, 1 - index / 3, 1 - 560 / stiffness]
    return [math.pi**2 * coil * wire**2 * (turns + 2) / 4, stress], limits


def vessel(x):
    """A pressure vessel's cost, volume and length."""
    shell, head, radius, length = x
    cost = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    cost += 3.1661 * shell**2 * length + 19.84 * shell**2 * radius
    volume = math.pi * radius**2 * (length + 4 / 3 * radius)
    limits = [0.0193 * radius / shell - 1, 0.00954 * radius / head - 1, 1 - volume / 1_296_000]
    return [cost, -volume, length + 2 * radius], limits


def osyczka(x):
    """Osyczka and Kundu (1995)."""
    a, b, c, d, e, f = x
    first = -(25 * (a - 2) ** 2 + (b - 2) ** 2 + (c - 1) ** 2 + (d - 4) ** 2 + (e - 1) ** 2)
    limits = [2 - a - b, a + b - 6, b - a - 2, a - 3 * b - 2, (c - 3) ** 2 + d - 4, 4 - (e - 3) ** 2 - f]
    return [first, sum(v * v for v in x)], limits


def tanaka(x):
    """Tanaka and others (1995): a front in pieces."""
    a, b = x
    wave = 1 + 0.1 * math.cos(16 * math.atan2(a, b)) - a * a - b * b
    return [a, b], [wave, (a - 0.5) ** 2 + (b - 0.5) ** 2 - 0.5]


def capped_sphere(x):
    """Jain and Deb's C2-DTLZ2 (2014)."""
    radius, a, b = 1 + sum((v - 0.4) ** 2 for v in x[2:]), x[0] * math.pi / 2, x[1] * math.pi / 2
    f = [radius * math.cos(a) * math.cos(b), radius * math.cos(a) * math.sin(b), radius * math.sin(a)]
    corner = min(sum(v * v for v in f) - 2 * v + 1 for v in f)
    return f, [min(corner, sum((v - 3**-0.5) ** 2 for v in f)) - 0.16]


# The function and the ranges. A range of two ints holds whole numbers.
REPORTED = {
    "two-bar truss": (two_bar_truss, [(1e-5, 0.01), (1e-5, 0.01), (1.0, 3.0)]),
    "welded beam": (welded_beam, [(0.125, 5.0), (0.1, 10.0), (0.1, 10.0), (0.125, 5.0)]),
    "disc brake": (disc_brake, [(55.0, 80.0), (75.0, 110.0), (1000.0, 3000.0), (11, 20)]),
    "speed reducer": (
        speed_reducer,
        [(2.6, 3.6), (0.7, 0.8), (17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5.0, 5.5)],
    ),
    "I-beam": (i_beam, [(10.0, 80.0), (10.0, 50.0), (0.9, 5.0), (0.9, 5.0)]),
    "car side": (
        car_side,
        [(0.5, 1.5), (0.45, 1.35), (0.5, 1.5), (0.5, 1.5), (0.875, 2.625), (0.4, 1.2), (0.4, 1.2)],
    ),
    "bulk carrier": (
        bulk_carrier,
        [(150.0, 274.32), (20.0, 32.31), (13.0, 25.0), (10.0, 11.71), (14.0, 18.0), (0.63, 0.75)],
    ),
    "machining": (machining, [(6.40, 7.09), (0.69, 2.89), (3.91, 4.61)]),
}
TUNING = {
    "cantilever": (cantilever, [(10.0, 50.0), (200.0, 1000.0)]),
    "spring": (spring, [(1, 32), (1.0, 3.0), (0.2, 0.5)]),
    "vessel": (vessel, [(0.5, 6.0), (0.3, 6.0), (10.0, 200.0), (10.0, 240.0)]),
    "Osyczka": (osyczka, [(0.0, 10.0), (0.0, 10.0), (1.0, 5.0), (0.0, 6.0), (1.0, 5.0), (0.0, 10.0)]),
    "Tanaka": (tanaka, [(0.0, math.pi)] * 2),
    "capped sphere": (capped_sphere, [(0.0, 1.0)] * 6),
}
