"""Compare `auto` with DFO-LS and SciPy on fits, and check its standard errors and its speed.

The peers' results are stored for each problem, and run only once. Orchestra always runs afresh.
"""

import numpy as np

from experiments.fitting import errors, problems, solvers, timing
from experiments.harness import command_line, run_jobs, table

TOLERANCES = np.array([1e-3, 1e-5, 1e-7, 1e-9])
BUDGETS = (5, 25)
"""In multiples of d + 1. `auto` is told its budget, so it has a run for each."""
SEEDS = {"tuning": (1, 2), "report": (101,)}


def groups(names):
    found = {"All": names} | {group: set(members) & set(names) for group, members in problems.GROUPS.items()}
    return found | {
        f"Of the last two: {f}": [n for n in names if n.endswith(f"/{f}")] for f in problems.FORMS
    }


def scores(stored, fresh, names, seeds):
    cases = [(name, seed) for name in names for seed in seeds]
    facts = stored(solvers.facts, cases, "problems")
    runs = stored(solvers.records, [(peer, *case, 25) for peer in solvers.PEERS for case in cases], "peers")
    runs |= fresh(solvers.records, [("auto", *case, budget) for case in cases for budget in BUDGETS], "auto")
    least = {case: facts[case][2] for case in cases}
    for (_, name, seed, _), records in runs.items():
        least[name, seed] = min(least[name, seed], records[-1][1])

    def share(solver, case, budget):
        d, first, _ = facts[case]
        records = runs[(solver, *case, budget if solver == "auto" else 25)]
        reached = min(value for call, value in records if call <= budget * (d + 1))
        return np.mean(reached - least[case] <= TOLERANCES * (first - least[case]))

    for budget in BUDGETS:
        rows = []
        for group, members in groups(names).items():
            if chosen := [case for case in cases if case[0] in members]:
                shares = [
                    np.mean([share(solver, case, budget) for case in chosen]) for solver in solvers.SOLVERS
                ]
                ratio = shares[0] / max(*shares[1:], 1e-9)
                rows.append([group, len(chosen), *(f"{each:.3f}" for each in shares), f"{ratio:.2f}"])
        yield table([f"Within {budget}(d+1)", "Runs", *solvers.SOLVERS, "Ratio to the best peer"], rows)


def standard_errors(fresh, names, seeds):
    rows = []
    for method, budget in (("auto", 5), ("auto", 10), ("rash", 10)):
        jobs = [(method, name, seeds[0], budget) for name in names if "/" in name]
        found = [each for each in fresh(errors.accuracy, jobs, "errors").values() if each]
        deviations, converged = np.array(found, float).reshape(-1, 2).T
        at_minimum = deviations[converged > 0]
        within = [f"{np.sum(each < 0.05)} of {len(each)}" for each in (deviations, at_minimum)]
        rows.append([method, f"{budget}(d+1)", f"{len(found)} of {len(jobs)}", *within])
    yield table(["Optimizer", "Budget", "Fits with a Jacobian", "Within 5%", "Of those at the minimum"], rows)


def coverage(fresh, fits):
    found = fresh(errors.covered, [("decays", 4, seed) for seed in range(fits)], "coverage")
    shares = [f"{share:.1%}" for share in np.mean(list(found.values()), axis=0)]
    yield table(
        ["Fits", "First amplitude", "First rate", "Second amplitude", "Second rate"], [[fits, *shares]]
    )


def speed(fresh, size):
    (times,) = fresh(timing.milliseconds, [size], "timing").values()
    figures = (np.median(times), np.mean(times), np.quantile(times, 0.95), max(times))
    header = ["Parameters", "Residuals", "Evaluations", "Median ms", "Mean", "95th percentile", "Most"]
    yield table(header, [[*size, *(f"{figure:.0f}" for figure in figures)]])


def main():
    parser = command_line(__doc__, __file__)
    parser.add_argument("--set", choices=SEEDS, default="report", help="which starts, boxes and data")
    parser.add_argument("--only", choices=["scores", "errors", "coverage", "speed"])
    arguments = parser.parse_args()
    names, seeds = [name for group in problems.GROUPS.values() for name in group], SEEDS[arguments.set]
    if arguments.quick:
        names, seeds = ["rosenbrock-2", "diode/rounded"], seeds[:1]

    def stored(function, jobs, name):
        return run_jobs(function, jobs, arguments.output / f"{name}.jsonl", arguments.processes)

    def fresh(function, jobs, name):
        (arguments.output / f"{name}.jsonl").unlink(missing_ok=True)
        return stored(function, jobs, name)

    parts = {
        "scores": scores(stored, fresh, names, seeds),
        "errors": standard_errors(fresh, names, seeds),
        "coverage": coverage(fresh, 2 if arguments.quick else 200),
        "speed": speed(fresh, (4, 100, 30) if arguments.quick else (20, 10_000, 210)),
    }
    for part, tables in parts.items():
        for text in tables if arguments.only in (None, part) else ():
            print(text, end="\n\n", flush=True)


if __name__ == "__main__":
    main()
