"""Reproduce Table 1 and Figs. 5, 8 and 11 of the CoRSO paper. Run it again to resume."""

from collections import defaultdict

from experiments.corso import figures, table
from experiments.corso.functions import ROWS
from experiments.harness import command_line, run_jobs


def main():
    parser = command_line(__doc__, __file__)
    parser.add_argument("--runs", type=int, help="for each function and method (default: 30)")
    parser.add_argument("--functions", nargs="+", choices=ROWS, default=list(ROWS), metavar="NAME")
    parser.add_argument("--methods", nargs="+", choices=table.METHODS, default=list(table.METHODS))
    arguments = parser.parse_args()
    quick, processes = arguments.quick, arguments.processes
    output = arguments.output / "quick" if quick else arguments.output
    seeds = range(arguments.runs or (1 if quick else 30))

    jobs = [
        (name, method, 400 if quick else 200_000, seed)
        for seed in seeds
        for name in arguments.functions
        for method in arguments.methods
    ]
    outcomes = defaultdict(list)
    for (name, method, *_), outcome in run_jobs(table.run, jobs, output / "table.jsonl", processes).items():
        outcomes[name, method].append(outcome)

    jobs = [("Goldstein-Price", True, 1000 if quick else 20_000, 0)] + [
        (name, local_search, 1000 if quick else 100_000, 0)
        for name in ("Rastrigin", "Rosenbrock")
        for local_search in (True, False)
    ]
    strict = (*jobs[0], figures.STRICT)
    done = run_jobs(figures.survey, [*jobs, strict], output / "trees.jsonl", processes)
    surveys = {job[:2]: done[job] for job in jobs}

    text = f"{table.report(outcomes)}\n\n### Figs. 5 and 8\n\n{figures.survey_table(surveys)}\n"
    (output / "tables.md").write_text(text, encoding="utf-8")
    figures.figure_5(surveys.pop(("Goldstein-Price", True)), done[strict], output / "corso-fig5.png")
    figures.figure_8(surveys, output / "corso-fig8.png")
    if table.TRACED in arguments.functions:
        figures.figure_11(outcomes, output / "corso-fig11.png")
    print(f"{text}\nThe plots are in {output}")


if __name__ == "__main__":
    main()
