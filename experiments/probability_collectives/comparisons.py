"""The three comparisons of "Parametric Learning for Blackbox Optimization", on noisy Rosenbrock and Woods."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import orchestra
from experiments import harness

LOW, HIGH = -4.0, 4.0
DRAWS = 1000


def rosenbrock(x):
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


def woods(x):
    coupling = 10.1 * ((1 - x[1]) ** 2 + (1 - x[3]) ** 2) + 19.8 * (1 - x[1]) * (1 - x[3])
    return rosenbrock(x) + 90 * (x[3] - x[2] ** 2) ** 2 + (1 - x[2]) ** 2 + coupling


class Case(NamedTuple):
    function: Callable
    dimension: int
    noise: float
    budget: int


CASES = {"Rosenbrock": Case(rosenbrock, 2, 0.25, 500), "Woods": Case(woods, 4, 0.5, 1200)}
SINGLE = {"components": 1}
DEFAULTS = "mixtures, cross-validation"
VARIANTS = {
    "one Gaussian": SINGLE,
    "indicator, best 10%": SINGLE | {"validation": "indicator", "percentile": 10},
    "indicator, best 5%": SINGLE | {"validation": "indicator", "percentile": 5},
    "uniform weights": SINGLE | {"weights": "uniform"},
    "sample variance": SINGLE | {"weights": "sample-variance"},
    DEFAULTS: {},
    "mixtures, stacking": {"model_choice": "stacking"},
}
COMPARISONS = {
    "What sets β (Fig. 1)": ["one Gaussian", "indicator, best 10%", "indicator, best 5%"],
    "Weights of the batches (Fig. 2a)": ["one Gaussian", "uniform weights", "sample variance"],
    "Choice of model (Fig. 2b)": ["one Gaussian", DEFAULTS, "mixtures, stacking"],
}


def expected_cost(function, distribution, rng):
    """E[G] without noise under a reported distribution, from 1,000 draws per component."""
    total = 0.0
    for component in distribution:
        mean = list(component["mean"]["parameters"].values())
        covariance = np.array(component["covariance"]) * (HIGH - LOW) ** 2
        total += component["weight"] * function(rng.multivariate_normal(mean, covariance, DRAWS).T).mean()
    return float(total)


def run(name, variant, budget, seed):
    """(evaluations, E[G]) after each batch. The last is that of the distribution given as the answer."""
    case = CASES[name]
    rng = np.random.default_rng([seed, 1])
    reports = orchestra.minimize(
        lambda x: case.function(x) + rng.uniform(-case.noise, case.noise),
        [(LOW, HIGH)] * case.dimension,
        optimizer="probability-collectives",
        options=VARIANTS[variant] | {"trace": True},
        noisy=True,
        budget=budget,
        seed=seed,
    ).reports
    steps = [(step["evaluations"], step["distribution"]) for step in reports["trace"]]
    steps[-1] = steps[-1][0], reports["distribution"]
    return [(spent, expected_cost(case.function, distribution, rng)) for spent, distribution in steps]


def summary(curves):
    from scipy.stats import mannwhitneyu

    rows = []
    for variant in VARIANTS:
        rows.append([variant])
        for name in CASES:
            final, single = (curves[name, which][:, -1, 1] for which in (variant, "one Gaussian"))
            low, median, high = np.percentile(final, [25, 50, 75])
            p = "" if variant == "one Gaussian" else f"{mannwhitneyu(final, single).pvalue:.1g}"
            rows[-1] += [f"{median:.2g} ({low:.2g} to {high:.2g})", f"{final.mean():.3g}", p]
    return harness.table(["", *(title for name in CASES for title in (name, "mean", "p"))], rows)


def plot(curves, path):
    plt = harness.pyplot()
    figure, axes = plt.subplots(len(CASES), len(COMPARISONS), figsize=(12, 6.5), sharey="row")
    for row, name in zip(axes, CASES, strict=True):
        for panel, (title, variants) in zip(row, COMPARISONS.items(), strict=True):
            for variant in variants:
                spent, costs = curves[name, variant][0, :, 0], curves[name, variant][:, :, 1]
                low, median, high = np.percentile(costs, [25, 50, 75], axis=0)
                panel.semilogy(spent, median, label=variant)
                panel.fill_between(spent, low, high, alpha=0.15)
            panel.set(title=title, xlabel="evaluations")
            panel.legend(loc="lower left")
        row[0].set_ylabel(f"{name}: E[G], median and quartiles")
    figure.savefig(path, dpi=80)


def main():
    arguments = harness.command_line(__doc__, __file__).parse_args()
    seeds = range(1, 2 if arguments.quick else 51)
    budgets = {name: case.budget // 10 if arguments.quick else case.budget for name, case in CASES.items()}
    jobs = [(name, variant, budgets[name], seed) for variant in VARIANTS for name in CASES for seed in seeds]
    # The defaults were picked from these variants, so they are measured again on seeds that had no say.
    fresh = {name: [(name, DEFAULTS, budgets[name], seed + len(seeds)) for seed in seeds] for name in CASES}
    jobs += [job for more in fresh.values() for job in more]
    done = harness.run_jobs(run, jobs, arguments.output / "runs.jsonl", arguments.processes)
    curves = {
        (name, variant): np.array([done[name, variant, budgets[name], seed] for seed in seeds])
        for name in CASES
        for variant in VARIANTS
    }
    print(f"Final E[G], {len(seeds)} runs: median (quartiles), mean, Mann-Whitney p against one Gaussian\n")
    print(summary(curves), end="\n\n")
    for name, more in fresh.items():
        low, median, high = np.percentile([done[job][-1][1] for job in more], [25, 50, 75])
        print(f"The defaults on {name}, other seeds: {median:.2g} ({low:.2g} to {high:.2g})")
    plot(curves, arguments.output / f"probability-collectives{'-quick' if arguments.quick else ''}.png")
