"""Structures. HS n is problem n of Hock and Schittkowski (1981); designs without a source are our own."""

import itertools
from math import hypot, pi, sqrt

import numpy as np

from experiments.constrained.design import design


@design((0.01, 1), (0.01, 1))
def three_bar_truss(x):
    """Nowacki (1974)."""
    a, b = x
    both = sqrt(2) * a * a + 2 * a * b
    return 100 * (2 * sqrt(2) * a + b), [(sqrt(2) * a + b) / both, b / both, 1 / (sqrt(2) * b + a)], []


@design((10, 50), (0.5, 4), (0.03, 0.3))
def two_bar_truss(x):
    """Fox (1971): tubes that may yield or buckle."""
    height, diameter, wall = x
    length, area = hypot(30, height), pi * diameter * wall
    stress = 33 * length / (area * height)
    buckling = pi**2 * 3e4 * (diameter**2 + wall**2) / (8 * length**2)
    sag = 33 * length**3 / (area * 3e4 * height**2)
    return 0.6 * area * length, [stress / 100, stress / buckling, sag / 0.25], []


@design((0.1, 2), (0.1, 10), (0.1, 10), (0.1, 2))
def welded_beam(x):
    """Ragsdell and Phillips (1976)."""
    weld, length, height, width = x
    direct, radius = 6000 / (sqrt(2) * weld * length), hypot(length, weld + height) / 2
    polar = 2 * sqrt(2) * weld * length * (length**2 / 12 + (weld + height) ** 2 / 4)
    twist = 6000 * (14 + length / 2) * radius / polar
    shear = sqrt(direct**2 + direct * twist * length / radius + twist**2)
    buckling = 102372.4 * (1 - 0.0282346 * height) * height * width**3
    ratios = [shear / 13600, 16.8 / (width * height**2), weld / width, 6000 / buckling]
    cost = 1.10471 * weld**2 * length + 0.04811 * height * width * (14 + length)
    return cost, [*ratios, 8.7808 / (width * height**3)], []


@design((0.1, 6), (0.1, 6), (10, 200), (10, 200))
def pressure_vessel(x):
    """Sandgren (1990), with plates of any thickness."""
    shell, head, radius, length = x
    cost = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    cost += 3.1661 * shell**2 * length + 19.84 * shell**2 * radius
    volume = pi * radius**2 * (length + 4 / 3 * radius)
    return cost, [0.0193 * radius / shell, 0.00954 * radius / head, 1_296_000 / volume], []


@design(*[(1, 10)] * 5)
def hollow_cantilever(x):
    """Svanberg (1987)."""
    return 0.0624 * x.sum(), [(np.array([61, 37, 19, 7, 1]) / x**3).sum()], []


@design(*[(1, 5)] * 5, *[(30, 65)] * 5)
def stepped_cantilever(x):
    """Thanedar and Vanderplaats (1995), with any sizes."""
    widths, heights = x[:5], x[5:]
    stresses = 6 * 50e3 * 100 * np.arange(5, 0, -1) / (widths * heights**2)
    sag = 50e3 * 100**3 / (3 * 2e7) * (np.array([61, 37, 19, 7, 1]) * 12 / (widths * heights**3)).sum()
    return 100 * widths @ heights, [*stresses / 14e3, *heights / (20 * widths), sag / 2.7], []


@design((10, 80), (10, 50), (0.9, 5), (0.9, 5))
def i_beam(x):
    """Gold and Krishnamurty (1997): the least sag."""
    height, width, web, flange = x
    inner = max(height - 2 * flange, 0.0)
    inertia = web * inner**3 + 2 * width * flange * (4 * flange**2 + 3 * height * inner)
    stress = 180e3 * height / inertia + 15e3 * width / (inner * web**3 + 2 * flange * width**3)
    return 60e3 / inertia, [(2 * width * flange + web * inner) / 300, stress / 6], []


@design((2, 14), (0.2, 0.8))
def tubular_column(x):
    """Rao (2009)."""
    diameter, wall = x
    buckling = pi**3 * 0.85e6 * diameter * wall * (diameter**2 + wall**2) / (8 * 250**2)
    return 9.82 * diameter * wall + 2 * diameter, [5 / (pi * diameter * wall), 2500 / buckling], []


@design((20, 100), (10, 60), (40, 100), (0.5, 3))
def corrugated_bulkhead(x):
    """Kvalie (1967)."""
    width, depth, length, plate = x
    pitch = width + sqrt(max(length**2 - depth**2, 1e-9))
    ratios = [
        8.94 * pitch / (plate * depth * (0.4 * width + length / 6)),
        2.2 * (8.94 * pitch) ** (4 / 3) / (plate * depth**2 * (0.2 * width + length / 12)),
    ]
    plates = [(0.0156 * width + 0.15) / plate, (0.0156 * length + 0.15) / plate, 1.05 / plate]
    return 5.885 * plate * (width + length) / pitch, [*ratios, *plates, depth / length], []


@design((0.5, 1.5), (0.45, 1.35), (0.5, 1.5), (0.5, 1.5), (0.875, 2.625), (0.4, 1.2), (0.4, 1.2))
def car_side_impact(x):
    """Gu and others (2001), with the materials and the barrier fixed."""
    a, b, c, d, e, f, g = x
    ratios = [
        1.16 - 0.3717 * b * d - 0.0092928 * c,
        (0.261 - 0.0159 * a * b - 0.06486 * a - 0.019 * b * g + 0.0144 * c * e + 0.0154464 * f) / 0.32,
        (0.74 - 0.61 * b - 0.031296 * c - 0.031872 * g + 0.227 * b * b) / 0.32,
        (28.98 + 3.818 * c - 4.2 * a * b + 1.27296 * f - 2.68065 * g) / 32,
        (33.86 + 2.95 * c - 5.057 * a * b - 3.795 * b - 3.4431 * g + 1.45728) / 32,
        (46.36 - 9.9 * b - 4.4505 * a) / 32,
        (4.72 - 0.5 * d - 0.19 * b * c) / 4,
        (10.58 - 0.674 * a * b - 0.67275 * b) / 9.9,
        (16.45 - 0.489 * c * g - 0.843 * e * f) / 15.7,
    ]
    return 1.98 + x @ [4.9, 6.67, 6.98, 4.01, 1.78, 1e-5, 2.73], ratios, []


def truss(nodes, bars, areas, modulus, loads):
    """The volume, the stresses and the displacements. The first nodes are loaded, and the others fixed."""
    nodes, loads = np.array(nodes, float), np.ravel(loads)
    strains, lengths = np.zeros((len(bars), *nodes.shape)), np.zeros(len(bars))
    for i, (a, b) in enumerate(bars):
        lengths[i] = np.linalg.norm(nodes[b] - nodes[a])
        strains[i, b] = (nodes[b] - nodes[a]) / lengths[i] ** 2
        strains[i, a] = -strains[i, b]
    strains = strains.reshape(len(bars), -1)[:, : len(loads)]
    moves = np.linalg.solve(modulus * (strains.T * areas * lengths) @ strains, loads)
    return areas @ lengths, modulus * strains @ moves, moves


@design(*[(0.1, 35)] * 10)
def ten_bar_truss(x):
    """Schmit and Farshi (1974)."""
    nodes = [(720, 360), (720, 0), (360, 360), (360, 0), (0, 360), (0, 0)]
    bars = [(2, 4), (0, 2), (3, 5), (1, 3), (2, 3), (0, 1), (3, 4), (2, 5), (1, 2), (0, 3)]
    volume, stresses, moves = truss(nodes, bars, x, 1e4, [(0, 0), (0, -100)] * 2)
    return 0.1 * volume, [*abs(stresses) / 25, *abs(moves[1:4:2]) / 2], []


@design(*[(2, 40)] * 5, (0.5, 4), (0.5, 4))
def roof_truss(x):
    """Five areas in cm² and two heights in m, against yielding, buckling and sag."""
    nodes = [(3, x[5]), (6, x[5] + x[6]), (9, x[5]), (6, 0), (0, 0), (12, 0)]
    bars = [(4, 0), (5, 2), (0, 1), (2, 1), (0, 3), (2, 3), (1, 3), (4, 3), (5, 3)]
    areas = 1e-4 * x[[0, 0, 1, 1, 2, 2, 3, 4, 4]]
    loads = [(1e4, -6e4), (1e4, -6e4), (0, -6e4), (0, -4e4)]
    volume, stresses, moves = truss(nodes, bars, areas, 2e11, loads)
    lengths = np.array([hypot(*np.subtract(nodes[a], nodes[b])) for a, b in bars])
    buckling = -stresses * lengths**2 / (pi**2 * 2e11 * 0.6 * areas)
    return 7850 * volume, [*abs(stresses[[0, 2, 4, 6, 7]]) / 1.6e8, *buckling[:6], -moves[7] / 0.015], []


@design(*[(0.3, 3)] * 8)
def column_against_buckling(x):
    """The lightest clamped column of eight segments that carries a load."""
    heights = np.arange(8) + 0.5
    flexibility = (8 - np.maximum.outer(heights, heights)) / np.outer(x, x)
    load = 1 / np.linalg.eigvalsh(flexibility)[-1]
    return x.sum(), [0.1 / load, *0.6 / x[-2:]], []


@design((0.2, 0.6), (0.3, 1.0), (3, 60), (0.08, 0.4))
def concrete_beam(x):
    """Width and depth in m, steel in cm², and the spacing of the stirrups."""
    width, depth, steel, spacing = x
    pull = steel * 1e-4 * 420e3
    moment = 0.9 * pull * depth * (1 - min(0.59 * pull / (28e3 * width * depth), 0.9))
    shear = 0.75 * (900 * width * depth + 66 * depth / spacing)
    load = 45 + 29 * width * depth
    cost = 110 * width * depth + 0.9 * steel + 18 * (width + 2 * depth) + 1.5 * (width + depth) / spacing
    ratios = [load * 64 / 8 / moment, 4 * load / shear, steel * 1e-4 / (0.018 * width * depth)]
    return cost, [*ratios, depth / (2.5 * width), 2 * spacing / depth], []


@design(*[(-1.5, 0.5)] * 7)
def hanging_chain(x):
    """The heights of a chain of given length with the least potential energy, as in COPS."""
    heights = np.concatenate([[0], x, [0.4]])
    links = np.hypot(0.25, np.diff(heights))
    return links @ (2 + (heights[1:] + heights[:-1]) / 2), [], [links.sum() / 2.8]


@design((0.5, 5), (0.5, 12), (0.1, 4))
def silo(x):
    """A cylinder on a cone, which holds a given volume with the least plate."""
    radius, height, cone = x
    plate = pi * radius * (2 * height + 1.6 * hypot(radius, cone) + 0.7 * radius)
    return plate, [0.7 * radius / cone], [pi * radius**2 * (height + cone / 3) / 150]


@design(*[(0.2, 3)] * 6)
def tuned_frame(x):
    """Stiffnesses of six storeys, with the first two frequencies given and a limit on each drift."""
    matrix = np.diag(x + np.append(x[1:], 0)) - np.diag(x[1:], 1) - np.diag(x[1:], -1)
    first, second = np.sqrt(np.linalg.eigvalsh(matrix)[:2])
    return (x**0.8).sum(), list(np.arange(6, 0, -1) / x / 4.5), [first / 0.29, second / 0.76]


@design(*[(0.05, 1)] * 4, *[(0.1, 1.2)] * 3)
def largest_polygon(x):
    """Of unit diameter, with a vertex at the origin and four in polar coordinates, as in COPS."""
    corners = x[:4] * np.exp(1j * np.cumsum([0, *x[4:]]))
    area = (x[:3] * x[1:4]) @ np.sin(x[4:]) / 2
    return -area, [abs(a - b) ** 2 for a, b in itertools.combinations(corners, 2)], []


@design(*[(0.02, 0.12)] * 5)
def shaft_of_given_twist(x):
    """Five diameters that carry different torques."""
    torques = np.array([900, 750, 520, 400, 150])
    twist = (32 * torques * 0.4 / (pi * 8e10 * x**4)).sum()
    return 7850 * pi / 10 * x @ x, list(16 * torques / (pi * x**3) / 4.2e7), [twist / 0.035]
