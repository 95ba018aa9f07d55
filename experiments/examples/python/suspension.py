"""One corner of a car on a random road: the body, the wheel, and a tuned absorber on the wheel."""

import numpy as np

BODY, WHEEL, TYRE = 320.0, 40.0, 200e3  # kg, kg, N/m
SPEED, ROUGHNESS = 25.0, 64e-6  # m/s; the road's spectral density in m³ at 0.1 cycles/m
HERTZ = np.geomspace(0.2, 40, 400)


def ride(spring, damper, absorber_kg, absorber_hz, absorber_damping):
    s = 2j * np.pi * HERTZ
    omega = 2 * np.pi * absorber_hz
    strut = spring + damper * s
    mount = absorber_kg * (omega**2 + 2 * absorber_damping * omega * s)

    # Motion per unit of road height. The body and the absorber each follow the wheel.
    body_share = strut / (BODY * s**2 + strut)
    absorber_share = mount / (absorber_kg * s**2 + mount)
    wheel = TYRE / (TYRE + s**2 * (WHEEL + BODY * body_share + absorber_kg * absorber_share))
    body = body_share * wheel

    def rms(response):
        road = ROUGHNESS * 0.1**2 * SPEED / HERTZ**2
        return np.sqrt(np.trapezoid(np.abs(response) ** 2 * road, HERTZ))

    return {
        "acceleration": rms(s**2 * body),
        "travel_mm": 1e3 * rms(body - wheel),
        "tyre_load": rms(TYRE * (wheel - 1)) / (9.81 * (BODY + WHEEL + absorber_kg)),
        "absorber_mm": 1e3 * rms((absorber_share - 1) * wheel),
    }
