"""Machines and circuits. HS n is problem n of Hock and Schittkowski (1981); the others are ours."""

from math import asin, cos, exp, log, pi, sin, sqrt

import numpy as np

from experiments.benchmark import designs
from experiments.constrained.design import design


@design((0.05, 0.2), (0.25, 1.3), (2, 15))
def tension_spring(x):
    """Arora (1989), with wire of at most 0.2 inches."""
    wire, coil, turns = x
    shear = (4 * coil**2 - wire * coil) / (12566 * (coil - wire) * wire**3) + 1 / (5108 * wire**2)
    ratios = [71785 * wire**4 / (coil**3 * turns), shear, coil**2 * turns / (140.45 * wire)]
    return (turns + 2) * coil * wire**2, [*ratios, (wire + coil) / 1.5], []


@design((2.6, 3.6), (0.7, 0.8), (17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5, 5.5))
def speed_reducer(x):
    """Golinski (1973), with any number of teeth."""
    weight, *excesses = designs.speed_reducer(x)
    return weight, np.add(excesses, 1), []


@design((20, 50), (1, 10), (20, 50), (0.1, 60))
def gas_compressor(x):
    """Beightler and Phillips (1976)."""
    a, b, c, d = x
    cost = 8.61e5 * sqrt(a / d) * b / c ** (2 / 3) + 3.69e4 * c + (7.72e8 * b**0.219 - 765.43e6) / a
    return cost, [(d + 1) / b**2], []


@design(*[(2, 8)] * 2, *[(8, 14)] * 2, (0.3, 1.2), (0.3, 1.2))
def transformer(x):
    """HS 93, in a box around its solution."""
    a, b, c, d, e, f = x
    first, second = a * d * (a + b + c), b * c * (a + 1.57 * b + d)
    cost = (0.0204 + 0.0607 * e * e) * first + (0.0187 + 0.0437 * f * f) * second
    return cost, [2070 / x.prod(), 0.00062 * e * e * first + 0.00058 * f * f * second], []


@design((78, 102), (33, 45), *[(27, 45)] * 3)
def himmelblau(x):
    """HS 83, a model of a plant."""
    a, b, c, d, e = x
    u = 85.334407 + 0.0056858 * b * e + 0.0006262 * a * d - 0.0022053 * c * e
    v = 80.51249 + 0.0071317 * b * e + 0.0029955 * a * b + 0.0021813 * c * c
    w = 9.300961 + 0.0047026 * c * e + 0.0012547 * a * c + 0.0019085 * c * d
    cost = 5.3578547 * c * c + 0.8356891 * a * e + 37.293239 * a - 40792.141
    return cost, [u / 92, v / 110, 90 / v, w / 25, 20 / w], []


@design((60, 80), (90, 110), (1, 3), (200, 1000), (2, 9))
def clutch_brake(x):
    """Osyczka (2002), with any sizes."""
    inner, outer, thickness, force, surfaces = x
    area, arm = pi * (outer**2 - inner**2), 2 / 3 * (outer**3 - inner**3) / (outer**2 - inner**2)
    torque, speed = 0.5e-3 * force * surfaces * arm, pi * arm * 250 / 30e3
    ratios = [20 / (outer - inner), (surfaces + 1) * (thickness + 0.5) / 30, force / area]
    stopping = 55 * pi * 250 / 30 / (torque + 3)
    mass = 7.8e-6 * area * thickness * (surfaces + 1)
    return mass, [*ratios, force / area * speed / 10, 60 / torque, stopping / 15], []


@design((4, 20), (5, 40), (20, 80), (3e3, 2e4))
def light_aircraft(x):
    """Hoburg and Abbeel (2014): aspect ratio, wing area, speed and weight for the least drag."""
    aspect, area, speed, weight = x
    pressure = 1.23 * speed**2 / 2
    friction = 0.074 / (1.23 * speed * sqrt(area / aspect) / 1.78e-5) ** 0.2
    drag = 0.031 / area + 1.2 * 2.05 * friction + (weight / (pressure * area)) ** 2 / (pi * aspect * 0.95)
    wing = 45.24 * area + 8.71e-5 * 3.8 * aspect**1.5 * sqrt(4940 * weight * area) / 0.12
    return pressure * area * drag, [weight / (0.5 * 1.23 * 22**2 * 1.5 * area)], [(4940 + wing) / weight]


@design(*[(1, 20)] * 7)
def gate_sizing(x):
    """Seven logic gates with the least worst delay, within an area and a power."""
    loads = [x[3], x[3] + x[4], x[4] + x[6], x[5] + x[6], x[6], 10, 10]
    delays = (1 + np.array(loads)) / x + 0.3
    paths = [(0, 3, 5), (0, 3, 6), (1, 3, 5), (1, 3, 6), (1, 4, 6), (2, 4, 6), (2, 6)]
    power = x @ [1, 1.6, 1, 1.05, 0.5, 1, 1]
    return power, [*(delays[list(path)].sum() / 7 for path in paths), x.sum() / 40], []


@design(*[(20, 90)] * 4, (20, 120))
def step_cone_pulley(x):
    """Rao (2009): four steps that take one belt. Sizes are in mm."""
    diameters, width, ratios = x[:4] / 1e3, x[4] / 1e3, np.array([750, 450, 250, 150]) / 350
    belts = pi * diameters / 2 * (1 + ratios) + (ratios - 1) ** 2 * diameters**2 / 12 + 6
    grips = np.exp([0.35 * (pi - 2 * asin((r - 1) * d / 6)) for r, d in zip(ratios, diameters, strict=True)])
    powers = 1.75e6 * 8e-3 * width * (1 - 1 / grips) * pi * diameters * 350 * ratios / 60
    mass = 7200 * width * pi / 4 * (diameters**2 * (1 + ratios**2)).sum()
    return mass, list(559.5 / powers), list(1 + 10 * (belts[1:] - belts[0]))


@design((0, 1200), (0, 1200), (-0.55, 0.55), (-0.55, 0.55))
def power_flow(x):
    """HS 74."""
    p, q, a, b = x
    balances = [
        sin(-a - 0.25) + sin(-b - 0.25) + (894.8 - p) / 1e3,
        sin(a - 0.25) + sin(a - b - 0.25) + (894.8 - q) / 1e3,
        sin(b - 0.25) + sin(b - a - 0.25) + 1.2948,
    ]
    cost = 3 * p + 1e-6 * p**3 + 2 * q + 2e-6 / 3 * q**3
    return cost, [1 + a - b - 0.55, 1 + b - a - 0.55], np.add(balances, 1)


@design((100, 500), (50, 200), (80, 300), (50, 150), (50, 200), (50, 120))
def economic_dispatch(x):
    """Six generators that meet a demand and the losses of the lines."""
    cost = 1270 + x @ [7, 10, 8.5, 11, 10.5, 12] + x**2 @ [0.007, 0.0095, 0.009, 0.009, 0.008, 0.0075]
    losses = 1e-5 * x**2 @ [1.7, 1.4, 3.1, 2.4, 12.9, 15] + 2e-5 * x[0] * x[1]
    return cost, [(x[0] + x[2]) / 690], [(x.sum() - losses) / 1263]


@design((1, 400), (1, 100), (0.2, 30))
def rocket_stages(x):
    """The lightest three stages, in tonnes, that give one tonne a speed."""
    above = 1 + np.array([x[1] + x[2], x[2], 0])
    speed = np.array([2.8, 3.2, 4.3]) @ np.log((above + x) / (above + x * [0.07, 0.1, 0.14]))
    return 1 + x @ [1, 1.5, 4], [(above[0] + x[0]) / (above[0] + 0.07 * x[0]) / 3.2], [speed / 11]


@design(*[(-1.5, 1.5)] * 5)
def robot_arm(x):
    """Five joints that reach a place at an angle with the least torque, passing above an obstacle."""
    joints = np.cumsum(np.array([1, 0.8, 0.7, 0.5, 0.3]) * np.exp(1j * np.cumsum(x)))
    arms = joints[-1].real - np.append(0, joints[:-1].real)
    effort = 0.1 * arms @ arms + x @ x
    return effort, [0.7 / (0.1 + abs(joints[2] - 2.2 - 0.3j))], [joints[-1].real / 2.3, joints[-1].imag / 1.4]


@design(*[(-3, 3)] * 8)
def train_run(x):
    """Eight settings of the throttle that cover a distance and stop, with the least energy."""
    speed, speeds = 0.0, []
    for push in x:
        speed += 0.5 * (push - 0.1 * speed - 0.08 * speed * abs(speed))
        speeds.append(speed)
    return x @ x + 0.5 * x @ speeds, [speeds[i] / 1.45 for i in (2, 3, 4)], [sum(speeds) / 8, 1 + speed]


@design((5, 60), (0.2, 3), (4, 25), (0.1, 2.5), (5, 40))
def choke(x):
    """Turns, and wire, core, gap and window in mm, for the lightest inductor of 200 µH at 8 A."""
    turns, wire, core, gap, window = x
    path, turn = 4 * (core + window), 4 * core + 2 * window
    henry = 4e-10 * pi * turns**2 * core**2 * (1 + gap / core) / (gap + path / 2000)
    loss = 64 * 2.2e-5 * turns * turn / (pi * wire**2 / 4)
    grams = 4.8e-3 * core**2 * path + 7e-3 * wire**2 * turns * turn
    tesla = henry * 9 / (turns * core**2 * 1e-6)
    return grams, [2e-4 / henry, tesla / 0.3, turns * wire**2 / (0.5 * window**2), loss / 2.5], []


@design((0.1, 0.6), (0.02, 0.3), (0.01, 0.2), (200, 1500))
def flywheel(x):
    """Radius, rim, width and speed of the lightest ring that stores an energy."""
    radius, rim, width, speed = x
    inner = radius * (1 - rim)
    mass = 7800 * pi * (radius**2 - inner**2) * width + 40 * radius**2
    energy = 7800 * pi * width * (radius**4 - inner**4) * speed**2 / 4
    stress = 7800 * speed**2 * (3.3 * radius**2 + 0.7 * inner**2) / 4
    windage = 2e-4 * speed**2.8 * radius**3.6 * (radius + 5 * width)
    return mass, [5e5 / energy, stress / 3e8, windage / 60, width / (0.6 * radius)], []


@design((20, 80), (10, 80), (15, 120), (5, 80))
def journal_bearing(x):
    """Diameter and length in mm, clearance in µm and viscosity in mPa s, for the least friction."""
    diameter, length, clearance, viscosity = x * [1e-3, 1e-3, 1e-6, 1e-3]
    pressure = 5e3 / (diameter * length)
    number = viscosity * 50 / pressure * (diameter / (2 * clearance)) ** 2
    film = clearance * (1 - exp(-2.2 * (number * (length / diameter) ** 1.4) ** 0.7))
    watts = 2 * pi**3 * viscosity * 2500 * length * diameter**3 / (2 * clearance) * (1 + 0.03 / number**0.5)
    heating = watts / (1.7e6 * 2 * diameter * clearance * 50 * length + 3)
    return watts, [1.5e-5 / film, pressure / 3e6, heating / 25, length / diameter], []


@design(*[(0.3, 3)] * 3, *[(0.3, 3)] * 2)
def ladder_filter(x):
    """Three capacitors and two coils: the most damping at twice the edge, with a flat pass band."""

    def loss(frequency):
        voltage, current = 1.0, 1.0
        for shunt, series in zip(x[:3], [*x[3:], 0], strict=True):
            current += 1j * frequency * shunt * voltage
            voltage += 1j * frequency * series * current
        return abs(voltage + current) ** 2 / 4

    return -log(loss(2)), [loss(cos(k * pi / 16)) / 1.1 for k in range(8)], []
