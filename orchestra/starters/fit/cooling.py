"""A stand-in simulator: a hot part that cools by convection and radiation. Units are s, K and W."""

import sys
from pathlib import Path

deck = {name: float(value) for name, value in map(str.split, Path(sys.argv[1]).read_text().splitlines())}
capacity, area, air, temperature = 450.0, 0.02, 293.0, 900.0

rows = ["time temperature"]
for second in range(3001):
    if second % 10 == 0:
        rows.append(f"{second} {temperature:.6f}")
    convection = deck["film"] * (temperature - air)
    radiation = deck["emissivity"] * 5.67e-8 * (temperature**4 - air**4)
    temperature -= area * (convection + radiation) / capacity
Path("cooling.out").write_text("\n".join(rows) + "\n")
