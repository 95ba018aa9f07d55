"""`auto` on minimax problems: with a condition for each function, and with their maximum as one output."""

import asyncio
import math
from functools import cache

import numpy as np
from scipy.optimize import minimize

import orchestra
from experiments.harness import command_line, run_jobs, table

SHARES = (1e-2, 1e-3, 1e-4)
"""The targets: so much of the gap between the start and the optimum is left."""
BUDGET = 100
"""Designs for each parameter. A target that is not reached counts as reached at the budget."""


def rosen_suzuki(x):
    a, b, c, d = x
    f = a * a + b * b + 2 * c * c + d * d - 5 * a - 5 * b - 21 * c + 7 * d
    limits = (
        a * a + b * b + c * c + d * d + a - b + c - d - 8,
        a * a + 2 * b * b + c * c + 2 * d * d - a - d - 10,
        2 * a * a + b * b + c * c + 2 * a - b - d - 5,
    )
    return [f, *(f + 10 * g for g in limits)]


def wong(x):
    a, b, c, d, e, f, g = x
    base = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2 + 10 * e**6 + 7 * f * f + g**4
    base -= 4 * f * g + 10 * f + 8 * g
    limits = (
        2 * a * a + 3 * b**4 + c + 4 * d * d + 5 * e - 127,
        7 * a + 3 * b + 10 * c * c + d - e - 282,
        23 * a + b * b + 6 * f * f - 8 * g - 196,
        4 * a * a + b * b - 3 * a * b + 2 * c * c + 5 * f - 11 * g,
    )
    return [base, *(base + 10 * each for each in limits)]


def exponential_fit(x):
    errors = [x[0] + x[1] * t + x[2] * math.exp(x[3] * t) - 1 / (2 + t) for t in (-1, -0.6, 0, 0.6, 1)]
    return [*errors, *(-error for error in errors)]


def load_cases(x):
    """The stresses in four bars under three loads, with a price on their material."""
    areas, loads = np.exp(x), [[3, 1, 0.5, 1], [0.5, 2.5, 1, 0.2], [1, 0.3, 2, 2]]
    return [math.hypot(*(load / areas)) + 0.3 * areas.sum() for load in loads]


def corners(dimension, count):
    """Bowls with other centres and axes, some of them far from quadratic."""
    rng = np.random.default_rng([dimension, count])
    centres, axes = rng.uniform(-1, 1, (count, dimension)), rng.normal(size=(count, dimension, dimension))
    powers = rng.uniform(0.6, 1.4, count)

    def values(x):
        offsets = np.einsum("kij,kj->ki", axes + np.eye(dimension), x - centres)
        return ((1 + (offsets**2).sum(axis=1)) ** powers).tolist()

    return values


def _cb(first):
    return lambda x: [first(*x), (2 - x[0]) ** 2 + (2 - x[1]) ** 2, 2 * math.exp(x[1] - x[0])]


# The functions, the number of parameters, and the half-width of the box. The first six are as collected by
# Lukšan and Vlček, "Test problems for nonsmooth unconstrained and linearly constrained optimization" (2000).
PROBLEMS = {
    "CB2": (_cb(lambda a, b: a * a + b**4), 2, 3),
    "CB3": (_cb(lambda a, b: a**4 + b * b), 2, 3),
    "DEM": (lambda x: [5 * x[0] + x[1], x[1] - 5 * x[0], x[0] ** 2 + x[1] ** 2 + 4 * x[1]], 2, 5),
    "LQ": (lambda x: [-x[0] - x[1], x[0] ** 2 + x[1] ** 2 - x[0] - x[1] - 1], 2, 2),
    "Rosen-Suzuki": (rosen_suzuki, 4, 4),
    "Wong 1": (wong, 7, 5),
    "exponential fit": (exponential_fit, 4, 2),
    "load cases": (load_cases, 4, 2),
    **{
        f"{count} corners, {n}-d": (corners(n, count), n, 3) for n, count in ((3, 3), (5, 4), (8, 5), (10, 3))
    },
}


@cache
def optimum(name):
    """By SLSQP on the smooth form, from several starts."""
    function, n, width = PROBLEMS[name]
    found = []
    for x in np.random.default_rng(0).uniform(-width, width, (8, n)) / 3:
        limits = {"type": "ineq", "fun": lambda v: v[-1] - np.array(function(v[:-1]))}
        bounds, start = [(-width, width)] * n + [(None, None)], [*x, max(function(x))]
        v = minimize(
            lambda v: v[-1], start, bounds=bounds, constraints=limits, tol=1e-13, options={"maxiter": 500}
        ).x
        found.append(max(function(v[:-1])))
    return min(found)


def designs_needed(name, seed, apart):
    function, n, width = PROBLEMS[name]
    start = np.random.default_rng(seed).uniform(-width, width, n) / 3
    first, best = max(function(start)), optimum(name)

    def simulate(case=None, **x):
        values = function(np.array(list(x.values())))
        return {"f": max(values) if case is None else values[case]}

    targets = [best + share * (first - best) for share in SHARES]
    campaign = orchestra.Campaign(
        seed=seed,
        parameters={f"x{i}": {"low": -width, "high": width, "start": x} for i, x in enumerate(start)},
        conditions={f"case{k}": {"case": k} for k in range(len(function(start))) if apart},
        evaluator={"function": simulate, "isolation": "inline"},
        objective={"minimize": "max(f)"},
        budget={"evaluations": BUDGET * n, "target": targets[-1]},
    )
    records = asyncio.run(orchestra.run(campaign)).records()
    return [next((spent for spent, value in records if value <= target), BUDGET * n) for target in targets]


def main():
    parser = command_line(__doc__, __file__)
    parser.add_argument("--seeds", type=int, nargs="+", default=list(range(11, 16)))
    options = parser.parse_args()
    names, seeds = (["CB2"], options.seeds[:1]) if options.quick else (list(PROBLEMS), options.seeds)
    jobs = [(name, seed, apart) for name in names for seed in seeds for apart in (False, True)]
    (store := options.output / "worst-case.jsonl").unlink(missing_ok=True)
    found = run_jobs(designs_needed, jobs, store, options.processes)
    hidden, apart = (np.array([[found[n, s, side] for s in seeds] for n in names]) for side in (False, True))
    pairs = zip(names, np.median(hidden, axis=1), np.median(apart, axis=1), strict=True)
    rows = [[name, *(f"{b:g} against {a:g}" for a, b in zip(*pair, strict=True))] for name, *pair in pairs]
    rows.append(
        ["Ratio, geometric mean", *(f"{r:.2f}" for r in np.exp(np.log(apart / hidden).mean(axis=(0, 1))))]
    )
    print(
        table(
            ["Designs with conditions, and without", *(f"{share:g} of the gap left" for share in SHARES)],
            rows,
        )
    )


if __name__ == "__main__":
    main()
