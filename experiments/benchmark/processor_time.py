"""What choosing points costs: processor time per evaluation, early and late in a run."""

import time

import numpy as np

import orchestra
from experiments.benchmark import functions
from experiments.benchmark.functions import HIGH, LOW
from experiments.harness import table


def solve(_, kind, dimension, budget):
    """Rotated Rastrigin, which takes microseconds. The times include Orchestra's own bookkeeping."""
    function, moments = functions.load("bbob", 15, dimension, 11), []
    noise = np.random.default_rng(1)

    def timed(x):
        moments.append(time.process_time())
        return function(x) + (noise.standard_normal() if kind == "noisy" else 0)

    bounds = [
        {"low": LOW, "high": HIGH, "integer": kind == "half integers" and i % 2 == 0}
        for i in range(dimension)
    ]
    limits = (lambda x: np.sin(x[:4] + x[-4:]) + 0.3) if kind == "4 constraints" else ()
    orchestra.minimize(timed, bounds, budget=budget, seed=11, constraints=limits, noisy=kind == "noisy")
    gaps = 1000 * np.diff(moments)
    return [gaps.mean(), gaps[: len(gaps) // 10].mean(), gaps[-len(gaps) // 10 :].mean(), gaps.max()]


def measure(bench):
    """Processor time: milliseconds per evaluation"""
    cases = [("plain", 10, 100_000), ("plain", 100, 5000)]
    cases += [(kind, 10, 2000) for kind in ("4 constraints", "half integers", "noisy")]
    if bench.quick:
        cases = [(kind, dimension, 60) for kind, dimension, _ in cases]
    results = bench.run(solve, [("auto", *case) for case in cases])
    rows = [[kind, d, f"{n:,}", *(f"{ms:.2f}" for ms in times)] for (_, kind, d, n), times in results.items()]
    return table(
        ["problem", "dimensions", "evaluations", "mean", "first tenth", "last tenth", "longest"], rows
    )
