"""Integer and choice parameters, against Optuna's TPE."""

import math
import statistics

import orchestra
from experiments.benchmark import bbob, designs, trials
from experiments.harness import table

SOLVERS = ("auto", "TPE")


def solve(solver, name, instance, budget):
    design = designs.load(name, instance)
    middle = [bound.get("high", 0) for bound in design.bounds]
    limits = [f"y{i} <= 0" for i in range(1, len(design.outputs(middle)))]

    def outputs(**values):
        return {f"y{i}": float(y) for i, y in enumerate(design.outputs(list(values.values())))}

    campaign = orchestra.Campaign(
        seed=instance,
        parameters={f"x{i}": bound for i, bound in enumerate(design.bounds)},
        evaluator={"function": outputs, "isolation": "inline"},
        objective={"minimize": "y0", "constraints": limits},
        budget={"evaluations": budget},
        runs=[{"optimizer": bbob.optimizer_of(solver)}],
    )
    return trials.run(solver, campaign)


def compare(bench):
    """Mixed variables: the least feasible value, median of the instances"""
    names = designs.NAMES[::6] if bench.quick else designs.NAMES
    instances, marks = ((11,), (10, 20)) if bench.quick else (range(11, 16), (50, 200))
    results = bench.run(
        solve, [(s, name, i, marks[-1]) for s in SOLVERS for name in names for i in instances]
    )

    def values(solver, name, mark):
        return [trials.best_after(results[solver, name, i, marks[-1]], mark, math.inf) for i in instances]

    def tally(some, mark):
        pairs = [p for name in some for p in zip(*(values(s, name, mark) for s in SOLVERS), strict=True)]
        return (
            f"{sum(a < b for a, b in pairs)}–{sum(a == b for a, b in pairs)}–{sum(a > b for a, b in pairs)}"
        )

    def medians(solver, name):
        return " / ".join(f"{statistics.median(values(solver, name, mark)):.4g}" for mark in marks)

    rows = [
        [name, *(medians(solver, name) for solver in SOLVERS), " / ".join(tally([name], m) for m in marks)]
        for name in names
    ]
    rows.append(["all", "", "", " / ".join(tally(names, mark) for mark in marks)])
    return table([f"after {marks[0]} / {marks[1]}", *SOLVERS, "runs won–tied–lost"], rows)
