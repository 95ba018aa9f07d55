"""BBOB and ManyAffine: the share of the targets reached, read at two budgets from one run."""

import contextlib
import functools
import statistics

import orchestra
from experiments.benchmark import functions, peers
from experiments.benchmark.functions import HIGH, LOW, SOLVED
from experiments.harness import pyplot, table
from orchestra.optimizers.auto.auto import run_portfolio

NUMBERS = range(1, 25)
INSTANCES = range(21, 23)
EARLY, LATE = (10, 20), (50, 200)
"""Budgets, in evaluations per dimension."""
GROUPS = {
    "separable (f1–5)": range(1, 6),
    "moderate (f6–9)": range(6, 10),
    "ill-conditioned (f10–14)": range(10, 15),
    "multimodal, with a trend (f15–19)": range(15, 20),
    "multimodal, with little trend (f20–24)": range(20, 25),
}
EARLY_PEERS = ["GPSampler", "PyBADS", "COBYQA", "SLSQP", "lq-CMA-ES"]
"""The first two are too slow in 10 dimensions."""
LATE_PEERS = ["lq-CMA-ES", "SLSQP", "dual annealing", "IPOP-CMA-ES"]
"""COBYQA needs more processor time than all of these together, so it joins them on the main suite only."""


def optimizer_of(solver):
    """`auto`, or for "auto without X" the portfolio with that part left out."""
    left_out = solver.partition(" without ")[2]
    return functools.partial(run_portfolio, without=frozenset([left_out])) if left_out else "auto"


def solve(solver, family, number, dimension, instance, per_dimension):
    function = functions.load(family, number, dimension, instance)
    seed, budget = functions.seed_of(number, dimension, instance), per_dimension * dimension
    if solver in peers.PEERS:
        counted = functions.Counted(function, budget)
        with contextlib.suppress(functions.Finished):
            peers.run(solver, counted, dimension, seed)
        records = counted.records
    else:
        bounds = [(LOW, HIGH)] * dimension
        result = orchestra.minimize(function, bounds, optimizer_of(solver), budget, seed, target=SOLVED)
        records = result.records
    return {"hits": functions.hits(records)}


class Scores:
    def __init__(self, bench, solvers, family, dimensions, instances, budgets=LATE):
        self.budgets = budgets
        self.solvers, self.dimensions = solvers, (2,) if bench.quick else dimensions
        # One function of each group; most are solved early.
        self.numbers = (1, 8, 10, 17, 21) if bench.quick else NUMBERS
        instances = instances[:1] if bench.quick else instances
        cases = [
            (family, f, d, i, budgets[-1]) for i in instances for d in self.dimensions for f in self.numbers
        ]
        self.results = bench.run(solve, [(solver, *case) for solver in solvers for case in cases])

    def mean(self, solver, per_dimension, numbers=NUMBERS, dimensions=None):
        return statistics.mean(
            functions.score(result["hits"], per_dimension * d)
            for (name, _, number, d, *_), result in self.results.items()
            if name == solver and number in numbers and d in (dimensions or self.dimensions)
        )

    def pair(self, solver, digits=3, **subset):
        return " / ".join(f"{self.mean(solver, budget, **subset):.{digits}f}" for budget in self.budgets)

    def table(self):
        columns = {"all": None} | {f"{d}-d": [d] for d in self.dimensions if len(self.dimensions) > 1}
        rows = [[s, *(self.pair(s, dimensions=some) for some in columns.values())] for s in self.solvers]

        def lead(budget, some):
            ours, *theirs = (self.mean(solver, budget, dimensions=some) for solver in self.solvers)
            return f"{ours / max(theirs):.2f}×"

        leads = [" / ".join(lead(budget, some) for budget in self.budgets) for some in columns.values()]
        heading = "at " + " / ".join(f"{budget}·d" for budget in self.budgets)
        return table([heading, *columns], [*rows, ["auto ÷ best peer", *leads]])

    def losses(self):
        """The functions on which some peer scores at least 0.05 more."""
        rows = []
        for number in self.numbers:
            for budget in self.budgets:
                ours = self.mean("auto", budget, [number])
                theirs, peer = max((self.mean(peer, budget, [number]), peer) for peer in self.solvers[1:])
                if theirs >= ours + 0.05:
                    rows.append([f"f{number}", f"{budget}·d", f"{ours:.2f}", f"{theirs:.2f}", peer])
        return table(["where auto loses", "at", "auto", "best peer", ""], rows)

    def plot(self, path):
        plt = pyplot()
        figure, panels = plt.subplots(2, 3, figsize=(11, 6.4), sharex=True, sharey=True)
        budgets = [2 * 100 ** (k / 30) for k in range(31)]
        for panel, (title, numbers) in zip(
            panels.flat, ({"all 24 functions": NUMBERS} | GROUPS).items(), strict=True
        ):
            for solver in self.solvers:
                style = {"color": "black", "linewidth": 2.4, "zorder": 3} if solver == "auto" else {}
                panel.plot(budgets, [self.mean(solver, b, numbers) for b in budgets], label=solver, **style)
            panel.set(title=title, xscale="log", ylim=(0, 1.02))
            panel.set_xticks([2, 5, 10, 20, 50, 100, 200], [2, 5, 10, 20, 50, 100, 200])
        panels[0, 0].legend()
        figure.supxlabel("evaluations per dimension")
        figure.supylabel("share of targets reached")
        figure.savefig(path)
        plt.close(figure)


def early(bench):
    """The first evaluations, on BBOB and then on ManyAffine"""
    suites = [
        Scores(bench, ["auto", *some], family, dimensions, INSTANCES[:1], EARLY)
        for dimensions, some in (((2, 5), EARLY_PEERS), ((10,), EARLY_PEERS[2:]))
        for family in ("bbob", "affine")
    ]
    return "\n\n".join(scores.table() for scores in suites)


def standard(bench):
    """BBOB in 2, 5 and 10 dimensions"""
    scores = Scores(bench, ["auto", *LATE_PEERS, "COBYQA"], "bbob", (2, 5, 10), INSTANCES)
    scores.plot(bench.output / "benchmark.png")
    return f"{scores.table()}\n\n{scores.losses()}"


def twenty(bench):
    """BBOB in 20 dimensions"""
    return Scores(bench, ["auto", *LATE_PEERS], "bbob", (20,), INSTANCES[:1]).table()


def affine(bench):
    """ManyAffine mixtures in 2, 5 and 10 dimensions"""
    return Scores(bench, ["auto", *LATE_PEERS], "affine", (2, 5, 10), INSTANCES[:2]).table()
