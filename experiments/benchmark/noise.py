"""Noisy objectives: how good is the point that each method recommends?"""

import contextlib
import math
import statistics

import numpy as np

import orchestra
from experiments.benchmark import functions
from experiments.benchmark.functions import HIGH, LOW
from experiments.harness import table

SOLVERS = ("auto", "pycma")
NUMBERS = (1, 6, 8, 10, 14, 17, 21)
NOISES = {
    "f + N(0, 1)": lambda value, z: value + z,
    "f · exp N(0, ½²)": lambda value, z: value * math.exp(z / 2 - 1 / 8),
}


def pycma(function, dimension, budget, seed):
    """CMA-ES with its uncertainty handling. It recommends the mean of its distribution."""
    import cma

    counted = functions.Counted(function, budget, target=-math.inf)
    means = [np.random.default_rng(seed).uniform(-4, 4, dimension)]
    options = {"bounds": [LOW, HIGH], "seed": seed, "verbose": -9}
    with contextlib.suppress(functions.Finished):
        cma.fmin2(
            counted,
            means[0],
            2,
            options,
            noise_handler=cma.NoiseHandler(dimension, maxevals=[1, 1, 30]),
            callback=lambda strategy: means.append(strategy.result.xfavorite),
        )
    return means[-1]


def solve(solver, noise, number, dimension, instance, budget):
    """The recommended point's true value, and for `auto` its estimate and standard error."""
    function = functions.load("bbob", number, dimension, instance)
    seed = functions.seed_of(number, dimension, instance)
    rng = np.random.default_rng([seed, 1])

    def noisy(x):
        return NOISES[noise](function(x), rng.standard_normal())

    if solver == "pycma":
        return {"true": function(pycma(noisy, dimension, budget, seed))}
    result = orchestra.minimize(noisy, [(LOW, HIGH)] * dimension, budget=budget, seed=seed, noisy=True)
    error = result.reports["recommendation"]["standard_error"]
    return {"true": function(result.x), "estimate": result.fun, "error": error}


def compare(bench):
    """Noise: the true excess over the minimum at the recommended point, geometric mean"""
    numbers, instances = (NUMBERS[:2], (11,)) if bench.quick else (NUMBERS, (11, 12, 13))
    sizes = [(2, 60)] if bench.quick else [(2, 400), (5, 1000)]
    cases = {
        (noise, number): [(noise, number, d, i, budget) for d, budget in sizes for i in instances]
        for noise in NOISES
        for number in numbers
    }
    cases["all", ""] = every = [case for group in cases.values() for case in group]
    results = bench.run(solve, [(solver, *case) for solver in SOLVERS for case in every])
    rows = []
    for (noise, number), group in cases.items():
        ours, theirs = ([max(results[s, *case]["true"], 1e-8) for case in group] for s in SOLVERS)
        won = sum(a < b for a, b in zip(ours, theirs, strict=True))
        means = [f"{statistics.geometric_mean(values):.2g}" for values in (ours, theirs)]
        rows.append([noise, number and f"f{number}", *means, f"{won} of {len(group)}"])
    estimates = [results["auto", *case] for case in every]
    covered = sum(abs(r["estimate"] - r["true"]) <= 2 * r["error"] for r in estimates)
    note = (
        f"The true value lay within two standard errors of auto's estimate in {covered} of {len(every)} runs."
    )
    return table(["noise", "function", *SOLVERS, "runs won"], rows) + "\n\n" + note
