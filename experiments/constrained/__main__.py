"""Compare `auto` with SLSQP and COBYQA on constrained problems: the share of the targets reached."""

import statistics

from experiments.benchmark.bench import Bench
from experiments.constrained import problems, solvers
from experiments.harness import command_line, run_jobs, table

BUDGETS = (20, 50)
"""In evaluations per dimension."""


def cases_of(bench, half):
    """Each with its least value, and the size that gaps are measured in."""
    designs, coco = problems.half(half)
    instances = (1, 2) if half == "tuning" else (11, 12, 13)
    if bench.quick:
        designs, coco, instances = designs[:: len(designs) - 1], [], instances[:1]
    wanted = [(name, 0) for name in designs] + [(name, instances[0]) for name in coco]
    optima = run_jobs(solvers.optimum, wanted, bench.scores / "constrained.optima.jsonl", bench.processes)
    cases = [(name, "", instances[0], BUDGETS[-1], *optima[name, instances[0]]) for name in coco]
    return cases + [
        (name, variant, instance, BUDGETS[-1], *optima[name, 0])
        for name in designs
        for variant in problems.VARIANTS
        for instance in instances
    ]


GROUPS = {
    "inequalities only": lambda name, variant: not problems.has_equalities(name),
    "with equalities": lambda name, variant: problems.has_equalities(name),
    "designs, inequalities only": lambda name, variant: variant and not problems.has_equalities(name),
    **{f"designs, {kind}": lambda name, variant, kind=kind: variant == kind for kind in problems.VARIANTS},
    "COCO": lambda name, variant: not variant,
}


def shares(runs):
    runs = list(runs)
    means = [
        statistics.mean(sum(n <= budget for n in hits) / count for hits, count in runs) for budget in BUDGETS
    ]
    return " / ".join(f"{mean:.3f}" for mean in means)


def compare(bench, half, names):
    cases = cases_of(bench, half)
    results = bench.run(solvers.solve, [(solver, *case) for solver in names for case in cases])

    groups = {title: [case for case in cases if belongs(*case[:2])] for title, belongs in GROUPS.items()}
    rows = [
        [title, len(group), *(shares(results[s, *case] for case in group) for s in names)]
        for title, group in groups.items()
        if group
    ]
    return table(["at 20·d / 50·d", "runs", *names], rows)


def main():
    parser = command_line(__doc__, __file__)
    parser.add_argument("--half", choices=("tuning", "test"), default="test")
    parser.add_argument(
        "--solvers", nargs="+", default=["auto", *solvers.PEERS], help='or "auto without PART"'
    )
    arguments = parser.parse_args()
    bench = Bench(arguments.quick, arguments.processes, arguments.output, [])
    print(compare(bench, arguments.half, arguments.solvers))


if __name__ == "__main__":
    main()
