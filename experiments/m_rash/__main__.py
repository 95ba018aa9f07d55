"""Reproduce the M-RASH paper's Figs. 4 and 6 to 8, and vary the first box. Run it again to resume."""

from collections import defaultdict

from experiments.harness import command_line, run_jobs
from experiments.m_rash import comparison, figures

BOX = 0.01
BOXES = (BOX, 0.03, 0.1, 0.3)


def measure(cases, runs, budget, store, processes):
    jobs = [
        (*case, method, budget, seed)
        for seed in range(runs)
        for case in cases
        for method in comparison.METHODS
    ]
    curves = defaultdict(lambda: defaultdict(list))
    for job, curve in run_jobs(comparison.run, jobs, store, processes).items():
        curves[job[:3]][job[3]].append(curve)
    return curves


def main():
    parser = command_line(__doc__, __file__)
    parser.add_argument("--runs", type=int, help="for each case (default: 30; a third for each other box)")
    parser.add_argument(
        "--functions", nargs="+", choices=comparison.FUNCTIONS, default=list(comparison.FUNCTIONS)
    )
    arguments = parser.parse_args()
    output = arguments.output / "quick" if arguments.quick else arguments.output
    runs = arguments.runs or (1 if arguments.quick else 30)
    budget = 400 if arguments.quick else 100_000
    settings = budget, output / "runs.jsonl", arguments.processes

    cases = [(name, placement, BOX) for name in arguments.functions for placement in ("centred", "shifted")]
    curves = measure(cases, runs, *settings)
    figures.histories(curves, budget, output / "m-rash-histories.png")
    text = f"### The paper's functions\n\n{comparison.report(curves)}\n"

    if cases := [
        (name, "centred", box) for name in arguments.functions if name != "Rosenbrock" for box in BOXES
    ]:
        curves = measure(cases, max(runs // 3, 1), *settings)
        figures.boxes(curves, output / "m-rash-boxes.png")
        text += f"\n### The first box\n\n{comparison.report(curves)}\n"

    figures.figure_4(8 if arguments.quick else 40, output / "m-rash-fig4.png")
    (output / "tables.md").write_text(text, encoding="utf-8")
    print(f"{text}\nThe plots are in {output}")


if __name__ == "__main__":
    main()
