"""Curves to calibrate, with parameters in their natural units: regressions and differential equations."""

import numpy as np
from scipy.integrate import odeint

T = np.linspace(0, 1, 41)[1:]


def decays(a, j, b, k):
    return a * np.exp(-j * 2e-3 * T) + b * np.exp(-k * 2e-3 * T)


def arrhenius(factor, energy, order):
    kelvin, concentration = 500 + 120 * T, 1 + np.arange(40) % 4
    return factor * np.exp(-energy / (8.314 * kelvin)) * concentration**order


def diode(saturation, ideality, resistance):
    amperes = 10 ** (-7 + 6 * T)
    return 0.02585 * ideality * np.log1p(amperes / saturation) + resistance * amperes


def dose_response(floor, top, half, slope):
    return floor + top / (1 + (half / 10 ** (-9 + 4 * T)) ** slope)


def peaks(a, p, v, b, q, w, background):
    x = 1e-6 * T
    return a * np.exp(-(((x - p) / v) ** 2)) + b / (1 + ((x - q) / w) ** 2) + background


def impedance(series, transfer, capacitance, exponent, diffusion):
    s = 1j * 10 ** (6 * T[::2] - 1)
    return (series + 1 / (capacitance * s**exponent + 1 / (transfer + diffusion / s**0.5))).view(float)


def hardening(stress, saturation, rate, modulus):
    return stress + saturation * (1 - np.exp(-rate * 0.2 * T)) + modulus * 0.2 * T


def growth(size, shift, rate, shape):
    return size / (1 + np.exp(shift - rate * 15 * T)) ** (1 / shape)


def rational(a, b, c, d, e, f):
    x = 800 * T
    return (a + x * (b + c * x)) / (1 + x * (d + x * (e + f * x)))


def vibration(amplitude, damping, frequency, phase, offset):
    return offset + amplitude * np.exp(-damping * 0.01 * T) * np.sin(frequency * 0.01 * T + phase)


def relaxation(a, b, c, s, t, u, rest):
    return rest + np.exp(-(10 ** (5 * T[:, None] - 2)) / [s, t, u]) @ [a, b, c]


def _solve(slopes, initial, times):
    states, report = odeint(slopes, initial, [0, *times], rtol=1e-10, atol=1e-13, full_output=True)
    return states[1:] if report["message"] == "Integration successful." else np.nan * states[1:]


def predator_prey(birth, predation, death, conversion):
    def slopes(y, _):
        return y[0] * (birth - predation * y[1]), y[1] * (conversion * y[0] - death)

    return _solve(slopes, [3000, 400], 8 * T[1::2]).ravel()


def robertson(slow, fast, middle):
    def slopes(y, _):
        first, second = slow * y[0] - middle * y[1] * y[2], fast * y[1] ** 2
        return -first, first - second, second

    return (_solve(slopes, [1, 0, 0], 10 ** (5 * T[1::3] - 3.5)) * [1, 2e4, 1]).ravel()


def epidemic(contact, onset, recovery, seeds):
    def slopes(y, _):
        infections = contact * y[0] * y[2]
        return -infections, infections - onset * y[1], onset * y[1] - recovery * y[2]

    return _solve(slopes, [1e6, 0, seeds], 80 * T[1::2])[:, 1:].ravel()


def drug(absorption, most, half, out, back, volume):
    def slopes(y, _):
        uptake, exchange = absorption * y[0], out * y[1] - back * y[2]
        return -uptake, uptake - exchange - most * y[1] / (half * volume + y[1]), exchange

    return _solve(slopes, [1e-3, 0, 0], 8e4 * T**2)[:, 1] / volume


def pinene(a, b, c, d, e):
    def slopes(y, _):
        return -(a + b) * y[0], a * y[0], b * y[0] - (c + d) * y[2] + e * y[4], c * y[2], d * y[2] - e * y[4]

    return _solve(slopes, [100, 0, 0, 0, 0], 36000 * T[4::5]).ravel()


def cooling(capacity, conductance, radiation, sink, coupling):
    def slopes(y, _):
        flow = coupling * (y[0] - y[1])
        return -(flow + radiation * (y[0] ** 4 - 300**4)) / capacity, (
            flow - conductance * (y[1] - 300)
        ) / sink

    return _solve(slopes, [1100, 300], 3000 * T[1::2]).ravel()


REGRESSIONS = {
    decays: (3e-6, 900, 8e-6, 7000),
    arrhenius: (4e7, 9e4, 1.4),
    diode: (3e-12, 1.6, 2.5),
    dose_response: (120, 4e3, 6e-8, 1.3),
    peaks: (900, 3.5e-7, 9e-8, 600, 6.5e-7, 8e-8, 70),
    impedance: (20, 250, 2e-5, 0.85, 90),
    hardening: (2.5e8, 1.8e8, 30, 6e8),
    growth: (700, 5.3, 0.76, 1.3),
    rational: (1.1, 0.12, 4e-4, 6e-3, 2e-5, 3e-8),
    vibration: (2e-4, 250, 1500, 0.7, 5e-5),
    relaxation: (4e6, 2e6, 1e6, 0.08, 2, 70, 5e5),
}
EQUATIONS = {
    predator_prey: (0.9, 1.5e-3, 0.7, 3e-4),
    robertson: (0.04, 3e7, 1e4),
    epidemic: (6e-7, 0.25, 0.12, 200),
    drug: (4e-4, 4e-8, 8e-3, 2e-4, 8e-5, 0.03),
    pinene: (5.9e-5, 3e-5, 2e-5, 2.7e-4, 4e-5),
    cooling: (900, 1.2, 8e-10, 2500, 2),
}
"""Each model with typical values of its parameters."""

WELL_KNOWN = {
    arrhenius: (1, 2),
    diode: (1,),
    peaks: (1, 4),
    impedance: (3,),
    vibration: (2, 3),
}
"""The parameters that an engineer would know to within tens of percent. They get narrow, linear ranges."""
