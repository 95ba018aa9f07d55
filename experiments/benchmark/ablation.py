"""`auto` with one part left out at a time."""

import math
import statistics

import numpy as np

import orchestra
from experiments.benchmark import bbob, designs, mixed, trials
from experiments.constrained.__main__ import cases_of, shares
from experiments.constrained.solvers import solve
from experiments.harness import table

WHOLE = "auto without nothing"
"""Under this name it draws the same random numbers as the others."""
PLAIN = (
    "trust region",
    "evolution",
    "surrogate",
    "ranking model",
    "coordinates",
    "restarts",
    "ray",
    "rewards",
)
CONSTRAINED = ("surrogate", "trust region", "evolution", "restarts", "rewards")
MIXED = ("trust region", "evolution", "Bayesian", "rewards")


def _plain(bench):
    solvers = [WHOLE, *(f"auto without {part}" for part in PLAIN)]
    suites = [
        bbob.Scores(bench, solvers, family, (2, 5), (11, 12, 13), (20, 50, 200))
        for family in ("bbob", "affine")
    ]
    rows = [[solver, *(scores.pair(solver) for scores in suites)] for solver in solvers]
    return table(["at 20·d / 50·d / 200·d, 2-d and 5-d", "BBOB", "ManyAffine"], rows)


def _many(bench):
    scores = bbob.Scores(bench, [WHOLE, "auto without quasi-Newton"], "bbob", (20,), (11,))
    return table(
        ["at 50·d / 200·d, 20-d", "BBOB"], [[solver, scores.pair(solver)] for solver in scores.solvers]
    )


def escapes(solver, dimension, seed):
    """Whether it finds the deeper of two basins, from the bottom of the other."""
    near, deep = np.random.default_rng(seed).uniform(-4, 4, (2, dimension))

    def wells(x):
        return -math.exp(-np.sum((x - near) ** 2) / 8) - 2 * math.exp(-np.sum((x - deep) ** 2) / 4)

    settings = [(-5, 5)] * dimension, bbob.optimizer_of(solver), 100 * dimension, seed
    return bool(orchestra.minimize(wells, *settings, x0=near, target=-1.99).fun <= -1.99)


def _basins(bench):
    cases = [(2, 101)] if bench.quick else [(d, seed) for d in (2, 3, 4) for seed in range(101, 131)]
    names = [WHOLE, "auto without restarts"]
    results = bench.run(escapes, [(name, *case) for name in names for case in cases])
    rows = [[name, f"{sum(results[name, *case] for case in cases)} of {len(cases)}"] for name in names]
    return table(["two basins, 100·d", "runs that find the deeper"], rows)


def _constrained(bench):
    """The designs of the tuning half, from far starts and with rounded outputs."""
    names = [WHOLE, *(f"auto without {part}" for part in CONSTRAINED)]
    cases = [case for case in cases_of(bench, "tuning") if case[1] in ("far start", "four digits")]
    results = bench.run(solve, [(name, *case) for name in names for case in cases])
    rows = [[name, shares(results[name, *case] for case in cases)] for name in names]
    return table(["at 20·d / 50·d", "constrained designs"], rows)


def _mixed(bench):
    solvers = [WHOLE, *(f"auto without {part}" for part in MIXED)]
    names, instances, marks = (
        (designs.NAMES[:1], (11,), (10, 20)) if bench.quick else (designs.NAMES, range(11, 16), (50, 200))
    )
    cases = [(name, instance, marks[-1]) for name in names for instance in instances]
    results = bench.run(mixed.solve, [(solver, *case) for solver in solvers for case in cases])

    def share(solver, mark):
        """How often the whole portfolio is ahead. Within 0.1% is a draw, and counts half."""
        pairs = [
            [trials.best_after(results[s, *case], mark, math.inf) for s in (WHOLE, solver)] for case in cases
        ]
        return statistics.mean(0.5 if math.isclose(a, b, rel_tol=1e-3) else a < b for a, b in pairs)

    rows = [[solver, " / ".join(f"{share(solver, mark):.0%}" for mark in marks)] for solver in solvers[1:]]
    return table(["mixed variables", f"runs that auto wins, after {marks[0]} / {marks[1]}"], rows)


def compare(bench):
    """Ablation"""
    return "\n\n".join(part(bench) for part in (_plain, _many, _basins, _constrained, _mixed))
