"""Several objectives: `auto` beside its peers, and what a large campaign costs."""

from experiments.fronts import problems, speed, trials
from experiments.fronts.peers import PEERS
from experiments.fronts.scores import Yardstick, feasible
from experiments.harness import command_line, run_jobs, table

SLOW = "GPSampler"
"""It gets the first budget and the first seed alone."""


def scores(options):
    sets = problems.TUNING if options.set == "tuning" else problems.REPORTED
    short, long = (10, 30) if options.quick else (100, 500)
    peers, seeds = list(PEERS), options.seeds
    if options.quick:
        sets, peers, seeds = {"designs": sets["designs"][:1]}, ["TPE"], seeds[:1]
    names = [name for group in sets.values() for name in group]

    def stored(function, jobs, file):
        return run_jobs(function, jobs, options.output / file, options.processes)

    def jobs(solvers):
        return [
            (solver, name, short if solver == SLOW else long, seed)
            for solver in solvers
            for name in names
            for seed in (seeds[:1] if solver == SLOW else seeds)
        ]

    references = stored(problems.reference_front, [(name, long) for name in names], "references.jsonl")
    (options.output / "auto.jsonl").unlink(missing_ok=True)
    runs = stored(trials.trial, jobs(["auto"]), "auto.jsonl")
    runs |= stored(trials.trial, jobs(peers), "peers.jsonl")
    pooled = {name: list(references[name, long]) for name in names}
    for (_, name, *_), run in runs.items():
        pooled[name] += feasible(run["seen"])
    yardsticks = {name: Yardstick(points) for name, points in pooled.items()}

    def score(solver, group, budget):
        own = [(job[1], run) for job, run in runs.items() if job[0] == solver and job[1] in sets[group]]
        return sum(yardsticks[name].score(run["seen"][:budget]) for name, run in own) / len(own)

    columns = [(group, budget) for group in sets for budget in (short, long)]
    found = {solver: [score(solver, *column) for column in columns] for solver in ("auto", *peers)}
    rows = [[solver, *(f"{share:.3f}" for share in shares)] for solver, shares in found.items()]
    leads = (ours / (max(theirs) or float("nan")) for ours, *theirs in zip(*found.values(), strict=True))
    rows.append(["`auto` over the best peer", *(f"{lead:.2f}×" for lead in leads)])
    return table(["", *(f"{group}, {budget}" for group, budget in columns)], rows)


def main():
    parts = {"scores": scores, "choosing": speed.choosing, "viewing": speed.viewing}
    parser = command_line(__doc__, __file__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--set", choices=("reported", "tuning"), default="reported")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2])
    options = parser.parse_args()
    for part in options.only:
        print(parts[part](options), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
