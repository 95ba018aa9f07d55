"""The flight of a water rocket. Usage: python rocket.py DECK

A point mass leaves a rail and flies in a vertical plane, with quadratic drag. The air in the tank expands
adiabatically: it drives out the water (Bernoulli), then leaves through the nozzle itself (isentropic,
choked at first). Stability is Barrowman's estimate for the empty rocket, in body diameters.
"""

import sys
from math import cos, hypot, pi, radians, sin, sqrt

G, ATMOSPHERE, AIR, WATER, PET, GAMMA = 9.81, 101325.0, 1.2, 1000.0, 1380.0, 1.4
TANK, RAIL, PAYLOAD = 0.002, 1.5, 0.04  # m³, m, kg
BOOST_STEP, COAST_STEP = 2.5e-4, 2e-3  # s
# Length in diameters, pressure drag, centre of pressure as a share of the length.
NOSES = {"dome": (0.5, 0.2, 0.33), "cone": (2.0, 0.1, 0.667), "ogive": (2.5, 0.04, 0.466)}


def airframe(deck: dict[str, float], nose: str) -> tuple[float, float, float]:
    """The empty mass, the drag area and the stability."""
    d, span, fins = deck["diameter"] / 1e3, deck["fin_span"] / 1e3, deck["fins"]
    fineness, nose_drag, nose_centre = NOSES[nose]
    section, tip, chord = pi * d**2 / 4, fineness * d, 0.8 * span
    body = TANK / section
    fin_area, nose_area = fins * span * chord * 0.75, 0.65 * pi * d * tip
    parts = [  # Mass, and distance from the tip.
        (PAYLOAD + deck["ballast"] / 1e3, 0.5 * tip),
        (PET * 4e-4 * nose_area, 0.6 * tip),
        (PET * deck["wall"] / 1e3 * (pi * d * body + 2 * section), tip + body / 2),
        (0.02 + 1.1 * fin_area, tip + body - chord / 2),
    ]
    mass = sum(m for m, _ in parts)
    fin_lift = (1 + d / (2 * span + d)) * 4 * fins * (span / d) ** 2 / (1 + hypot(1, span / (0.75 * chord)))
    fin_lift *= {5: 0.948, 6: 0.913}.get(int(fins), 1)  # Crowded fins shade each other.
    centre = (2 * nose_centre * tip + fin_lift * (tip + body - 0.6 * chord)) / (2 + fin_lift)
    wetted = nose_area + pi * d * body + 2 * fin_area
    drag_area = (nose_drag + 0.12) * section + 0.005 * wetted + 0.5 * fins * span * 0.002
    return mass, drag_area, (centre - sum(m * x for m, x in parts) / mass) / d


def air_jet(pressure: float, density: float, throat: float) -> tuple[float, float]:
    """The mass flow and the thrust of air that leaves a converging nozzle."""
    ratio = max(ATMOSPHERE / pressure, (2 / (GAMMA + 1)) ** (GAMMA / (GAMMA - 1)))
    speed = sqrt(2 * GAMMA / (GAMMA - 1) * pressure / density * (1 - ratio ** (1 - 1 / GAMMA)))
    flow = density * ratio ** (1 / GAMMA) * speed * throat
    return flow, flow * speed + (ratio * pressure - ATMOSPHERE) * throat


def fly(deck: dict[str, float], empty: float, drag_area: float) -> tuple[float, float, float]:
    """The distance, the apogee, and the peak acceleration in g."""
    throat, full = pi * (deck["nozzle"] / 2e3) ** 2, ATMOSPHERE + deck["pressure"] * 1e5
    water, packed = deck["water"] * TANK, AIR * full / ATMOSPHERE
    air = packed * (TANK - water)
    ux, uy = cos(radians(deck["angle"])), sin(radians(deck["angle"]))
    x = y = vx = vy = apogee = peak = 0.0
    while y >= 0:
        density = air / (TANK - water)
        pressure = full * (density / packed) ** GAMMA
        mass, thrust = empty + air + WATER * water, 0.0
        if pressure > 1.001 * ATMOSPHERE and water > 0:
            thrust = 2 * throat * (pressure - ATMOSPHERE)
            water = max(water - throat * sqrt(2 * (pressure - ATMOSPHERE) / WATER) * BOOST_STEP, 0)
        elif pressure > 1.001 * ATMOSPHERE:
            flow, thrust = air_jet(pressure, density, throat)
            air -= flow * BOOST_STEP
        speed, step = hypot(vx, vy), BOOST_STEP if thrust else COAST_STEP
        push = (thrust - AIR * drag_area * speed**2 / 2) / mass
        if hypot(x, y) < RAIL:
            along = push - G * uy
            if vy + along * uy * step <= 0:
                sys.exit("error: too little thrust to leave the rail")
            ax, ay = along * ux, along * uy
        else:
            ax, ay = push * vx / speed, push * vy / speed - G
        vx, vy = vx + ax * step, vy + ay * step
        x, y = x + vx * step, y + vy * step
        apogee, peak = max(apogee, y), max(peak, push)
    return x - y * vx / vy, apogee, peak / G


def main() -> None:
    with open(sys.argv[1]) as file:
        words = dict(line.split() for line in file)
    nose = words.pop("nose")
    deck = {name: float(value) for name, value in words.items()}
    empty, drag_area, stability = airframe(deck, nose)
    distance, apogee, peak = fly(deck, empty, drag_area)
    print(f"empty mass         {1e3 * empty:10.2f} g")
    print(f"stability          {stability:10.5f} diameters")
    print(f"hoop stress        {deck['pressure'] / 10 * deck['diameter'] / (2 * deck['wall']):10.4f} MPa")
    print(f"peak acceleration  {peak:10.4f} g")
    print(f"apogee             {apogee:10.4f} m")
    print(f"distance           {distance:10.4f} m")


if __name__ == "__main__":
    main()
