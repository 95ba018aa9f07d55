"""M-RASH against Repeated RASH on the functions of the paper's Table 1."""

import math

import numpy as np

import orchestra
from experiments.corso.functions import rastrigin, rosenbrock
from experiments.harness import table

METHODS = {"rash": "Repeated RASH", "m-rash": "M-RASH"}
SOLVED = 1e-9
"""A run stops at this error, and counts as having exactly this error."""


def schaffer(point):
    """How far Schaffer's function lies below its maximum of 1."""
    r = math.hypot(*point.tolist())
    return 0.5 + (math.sin(r) ** 2 - 0.5) / (1 + 0.001 * r * r) ** 2


FUNCTIONS = {
    "Rosenbrock": (rosenbrock, 10, 100),
    "Rastrigin": (rastrigin, 10, 10),
    "Schaffer": (schaffer, 2, 100),
}
"""Each with its dimension and the half-width of its domain."""


def checkpoints(budget):
    return np.geomspace(10, budget, 41).round()


def run(name, placement, box, method, budget, seed):
    """The error of the record at each checkpoint."""
    function, dimension, half = FUNCTIONS[name]
    # Moving the domain moves the optimum within it. Both methods get the same shift for a seed.
    shift = np.random.default_rng(seed).uniform(-0.8, 0.8, dimension) * half * (placement == "shifted")
    bounds = [(centre - half, centre + half) for centre in shift.tolist()]
    result = orchestra.minimize(function, bounds, method, budget, seed, options={"box": box}, target=SOLVED)
    when, errors = np.transpose(result.records)
    return np.maximum(errors[when.searchsorted(checkpoints(budget), "right") - 1], SOLVED).tolist()


def report(curves):
    """A line for each case. `curves[function, placement, box][method]` has a row for each run."""
    lines = []
    for case, by_method in curves.items():
        finals = [np.array(by_method[method])[:, -1] for method in METHODS]
        cells = []
        for errors in finals:
            low, median, high = np.quantile(errors, [0.25, 0.5, 0.75])
            solved = np.count_nonzero(errors <= SOLVED)
            cells += [
                f"{errors.mean():.3g} ± {round(errors.std(), 15):.2g}",
                f"{median:.3g} ({low:.3g} to {high:.3g})",
                solved,
            ]
        lines.append([*case, len(finals[0]), *cells, f"{finals[1].mean() / finals[0].mean():.2g}"])
    columns = [f"{label}: {what}" for label in METHODS.values() for what in ("mean", "median", "solved")]
    return table(["Function", "Optimum", "Box", "Runs", *columns, "Ratio of means"], lines)
