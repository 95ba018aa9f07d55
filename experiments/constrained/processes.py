"""Processes and networks. HS n is problem n of Hock and Schittkowski (1981); the others are ours."""

from math import exp, log, pi, sqrt

import numpy as np

from experiments.constrained.design import design


@design((100, 1e4), (1e3, 1e4), (1e3, 1e4), *[(10, 1e3)] * 5)
def heat_exchangers(x):
    """HS 106."""
    a, b, c, d, e, f, g, h = x
    ratios = [0.0025 * (d + f), 0.0025 * (e + g - d), 0.01 * (h - e)]
    ratios += [(833.33252 * d + 100 * a) / (a * f + 83333.333), (1250 * e + b * d) / (b * g + 1250 * d)]
    return a + b + c, [*ratios, (1.25e6 + c * e) / (c * h + 2500 * e)], []


@design(*[(0.1, 10)] * 8)
def reactor(x):
    """HS 104."""
    a, b, c, d, e, f, g, h = x
    ratios = [0.0588 * e * g + 0.1 * a, 0.0588 * f * h + 0.1 * (a + b)]
    ratios += [4 * p / q + 2 / (p**0.71 * q) + 0.0588 * r / p**1.3 for p, q, r in ((c, e, g), (d, f, h))]
    return 0.4 * (a / g) ** 0.67 + 0.4 * (b / h) ** 0.67 + 10 - a - b, ratios, []


@design(
    *[(500, 2000), (5e3, 16e3), (10, 120), (1e3, 5e3), (500, 2000)],
    *[(85, 93), (90, 95), (3, 12), (1.2, 4), (145, 162)],
)
def alkylation(x):
    """HS 114, with flows that stay away from 0."""
    olefin, recycle, acid, product, makeup, strength, octane, ratio, dilution, number = x
    fits = [
        olefin * (1.12 + 0.13167 * ratio - 0.00667 * ratio**2) / product,
        (57.425 + 1.098 * ratio - 0.038 * ratio**2 + 0.325 * strength) / octane,
        (35.82 - 0.222 * number) / dilution,
        (3 * octane - 133) / number,
    ]
    slacks = (0.99, 0.99, 0.9, 0.99)
    ratios = [r for fit, slack in zip(fits, slacks, strict=True) for r in (fit * slack, 1 + slack - fit)]
    balances = [
        (olefin + makeup) / (1.22 * product),
        98e3 * acid / (product * dilution + 1e3 * acid) / strength,
        (recycle + makeup) / (olefin * ratio),
    ]
    cost = 5.04 * olefin + 0.035 * recycle + 10 * acid + 3.36 * makeup - 0.063 * product * octane
    return cost, ratios, balances


@design(*[(1e-4, 1)] * 10)
def chemical_equilibrium(x):
    """HS 112."""
    energies = [6.089, 17.164, 34.054, 5.914, 24.721, 14.986, 24.1, 10.708, 26.662, 22.179]
    atoms = [[1, 2, 2, 0, 0, 1, 0, 0, 0, 1], [0, 0, 0, 1, 2, 1, 1, 0, 0, 0], [0, 0, 1, 0, 0, 0, 1, 1, 2, 1]]
    return x @ (np.log(x / x.sum()) - energies), [], np.array(atoms) @ x / [2, 1, 1]


@design(*[(0, 1)] * 4, (0.01, 16), (0.01, 16))
def reactor_network(x):
    """Ryoo and Sahinidis (1995)."""
    a, b, c, d, u, v = x
    k, m = 0.09755988, 0.0391908
    balances = [a * (1 + k * u), 1 + b * (1 + 0.99 * k * v) - a, c * (1 + m * u) + a]
    return -d, [(sqrt(u) + sqrt(v)) / 4], [*balances, 1 + d * (1 + 0.9 * m * v) - c + b - a]


@design(*[(0, 200)] * 6, (1, 3))
def pooling(x):
    """Haverly (1978)."""
    a, b, pool_x, pool_y, c_x, c_y, sulphur = x
    loss = 6 * a + 16 * b + 10 * (c_x + c_y) - 9 * (pool_x + c_x) - 15 * (pool_y + c_y)
    qualities = [(sulphur - 2.5) * pool_x - 0.5 * c_x, (sulphur - 1.5) * pool_y + 0.5 * c_y]
    ratios = [*(1 + quality / 100 for quality in qualities), (pool_x + c_x) / 100, (pool_y + c_y) / 200]
    balances = [a + b - pool_x - pool_y, 3 * a + b - sulphur * (pool_x + pool_y)]
    return loss, ratios, [1 + balance / 200 for balance in balances]


@design(*[(0.05, 0.6)] * 7)
def water_mains(x):
    """The cheapest branching pipes that leave enough head at four ends."""
    lengths, flows = np.array([9, 6, 7, 4, 5, 3, 8]) * 100, np.array([20, 11, 9, 6, 5, 4, 5]) / 100
    drops = 10.67 * lengths * (flows / 120) ** 1.852 / x**4.87
    routes = {(0, 1, 3): 22, (0, 1, 4): 18, (0, 2, 5): 25, (0, 2, 6): 15}
    ratios = [drops[list(route)].sum() / head for route, head in routes.items()]
    return lengths @ x**1.4, [*ratios, flows[0] / (pi * x[0] ** 2 / 4) / 1.8], []


@design(*[(0.2, 20)] * 4)
def tank_cascade(x):
    """The least volume of four stirred tanks that converts 90% in a reaction of second order."""
    left = 1.0
    for time, rate in zip(x, (1.0, 1.2, 1.5, 1.1), strict=True):
        left = (sqrt(1 + 4 * rate * time * left) - 1) / (2 * rate * time)
    return (x**0.9).sum(), [x.max() / 4.5], [left / 0.1]


@design(*[(1.2, 6)] * 4, *[(1, 60)] * 3)
def compressor_train(x):
    """Four pressure ratios and three coolers' areas, for the least cost at a total ratio of 60."""
    kelvin, work, hottest = 300.0, 0.0, []
    for ratio, efficiency, area in zip(x[:4], (0.85, 0.82, 0.8, 0.76), [*x[4:], 0], strict=True):
        rise = kelvin * (ratio**0.286 - 1) / efficiency
        work += rise
        hottest.append((kelvin + rise) / 440)
        kelvin = 295 + (kelvin + rise - 295) * exp(-area / 12)
    return work + 2.5 * (x[4:] ** 0.7).sum(), hottest, [x[:4].prod() * exp(-1e-3 * x[4:].sum()) / 60]


@design(*[(0, 0.6)] * 6)
def fuel_blend(x):
    """The cheapest six fractions that meet limits on octane, vapour pressure and sulphur."""
    octane = x @ [98, 92, 70, 105, 88, 94] + 9 * x[0] * x[2] - 6 * x[1] * x[3]
    vapour = (x @ np.array([3, 7, 11, 18, 50, 5]) ** 1.25 + 1e-3) ** 0.8
    cost = x @ [9, 7, 4, 11, 3, 8.5] + 4 * x @ x
    return cost, [2 - octane / 93, vapour / 12, x @ [1, 30, 12, 0, 2, 4] / 10], [x.sum()]


@design(*[(300, 400)] * 6)
def batch_reactor(x):
    """Six temperatures that give the most of the middle product of A → B → C, within limits on cooling."""
    a, b, heats = 1.0, 0.0, []
    for kelvin in x:
        first, second = 4000 * exp(-2500 / kelvin), 6.2e5 * exp(-5000 / kelvin)
        before = a
        for _ in range(4):
            left = a / (1 + first * a / 24)
            a, b = left, (b + a - left) * exp(-second / 24)
        heats.append((before - a) / 0.25)
    return -b, [*heats[:2], a / 0.3], []


@design(*[(0.005, 0.2)] * 3, (0.002, 0.03))
def furnace_wall(x):
    """The cheapest three layers and a casing around a hot pipe, each below its highest temperature."""
    radii = 0.3 + np.cumsum([0, *x])
    resistances = [log(radii[i + 1] / radii[i]) / k for i, k in enumerate((1.1, 0.25, 0.06, 40))]
    steps = np.cumsum([*resistances, 1 / (10 * radii[-1])])
    temperatures = 1300 - 1280 * steps / steps[-1]
    cost = np.diff(radii**2) @ [900, 1400, 2500, 6000] + 150 / steps[-1]
    return cost, [*temperatures[[0, 1, 3]] / [1150, 750, 70], radii[-1] / (120 * x[3])], []


@design(*[(0.02, 0.9)] * 5)
def traffic(x):
    """Shares of five routes with the least total delay, where two share a bridge."""
    delays = np.array([10, 12, 9, 15, 11]) * (1 + 0.15 * (x / [0.2, 0.3, 0.12, 0.4, 0.18]) ** 4)
    return x @ delays, [(x[0] + x[2]) / 0.3, x @ [3, 1, 4, 1, 2] / 1.9], [x.sum()]
