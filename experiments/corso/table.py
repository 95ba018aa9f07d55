"""Table 1: evaluations needed to come within 1e-5 of the minimum."""

import math

import numpy as np

import orchestra
from experiments.corso.functions import ROWS
from experiments.harness import table

TOLERANCE = 1e-5
METHODS = {"corso": "CoRSO", "p-corso": "P-CoRSO", "clpso": "CLPSO", "differential-evolution": "DE"}
TRACED = "Hartmann-3"


def run(name, method, budget, seed):
    row = ROWS[name]
    result = orchestra.minimize(
        row.function,
        row.bounds,
        optimizer=method,
        budget=budget,
        seed=seed,
        target=row.minimum + TOLERANCE,
        # The paper's baselines keep their one population.
        options={} if "corso" in method else {"restarts": False},
    )
    error = result.fun - row.minimum
    return {
        "needed": result.records[-1][0] if result.fun <= row.minimum + TOLERANCE else None,
        "error": error,
        "records": result.records if name == TRACED else [],
    }


def quartiles(outcomes):
    """Of the evaluations needed, an unsolved run counting as infinity. Ties go to the worse run."""
    needed = [outcome["needed"] or math.inf for outcome in outcomes]
    return np.quantile(needed, [0.25, 0.5, 0.75], method="higher")


def _number(value):
    return value if isinstance(value, str) else f"{value:,.0f}" if value < math.inf else "–"


def report(outcomes):
    """A table for each method. `outcomes` has a list for each (row, method)."""
    sections = []
    for column, (method, label) in enumerate(METHODS.items()):
        lines = []
        for name, row in ROWS.items():
            if runs := outcomes.get((name, method)):
                low, median, high = map(_number, quartiles(runs))
                solved = sum(run["needed"] is not None for run in runs)
                if median == "–":
                    median = f"– (error {np.median([run['error'] for run in runs]):.2g})"
                spread = "" if low == "–" else f"{low} to {high}"
                lines.append([name, _number(row.paper[column]), median, spread, f"{solved} of {len(runs)}"])
        if lines:
            sections.append(
                f"### {label}\n\n" + table(["Function", "Paper", "Median", "Quartiles", "Solved"], lines)
            )
    return "\n\n".join(sections)
