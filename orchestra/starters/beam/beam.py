"""A stand-in simulator: a steel cantilever with a load at its tip. Units are mm, N, MPa and kg."""

import sys
from pathlib import Path

deck = {name: float(value) for name, value in map(str.split, Path(sys.argv[1]).read_text().splitlines())}
width, height, length, load = deck["width"], deck["height"], deck["length"], deck["load"]
inertia = width * height**3 / 12

print(f"mass = {7.85e-6 * width * height * length:.6f} kg")
print(f"stress = {load * length * height / 2 / inertia:.6f} MPa")
print(f"deflection = {load * length**3 / (3 * 210e3 * inertia):.6f} mm")
