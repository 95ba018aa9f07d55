"""Fig. 4, Figs. 6 to 8, and the error against the size of the first box."""

import numpy as np

import orchestra
from experiments.corso.functions import rastrigin
from experiments.harness import pyplot
from experiments.m_rash.comparison import FUNCTIONS, METHODS, checkpoints
from orchestra.optimizers.shakers.regression import LocalRegression


def figure_4(samples, path):
    """The model of local search on Rastrigin's function in one dimension."""
    starts = np.random.default_rng(0).uniform(-10, 10, samples)
    options = {"box": 0.01, "restarts": False}
    outcomes = np.array(
        [
            orchestra.minimize(rastrigin, [(-10, 10)], "rash", 200, seed, x0=[start], options=options).fun
            for seed, start in enumerate(starts)
        ]
    )
    middle, scale = outcomes.mean(), outcomes.std()
    model = LocalRegression(starts[:, None] / 20 + 0.5, (outcomes - middle) / scale, width=0.01)
    queries = np.linspace(-10, 10, 41)
    mean, variance = model.predict(queries[:, None] / 20 + 0.5)

    figure, axes = pyplot().subplots(figsize=(7.5, 4))
    grid = np.linspace(-10, 10, 1000)
    axes.plot(grid, [rastrigin(x) for x in grid[:, None]], color="lightgray", label="Rastrigin")
    axes.errorbar(
        queries, middle + scale * mean, scale * np.sqrt(variance), capsize=2, label="model ± 1 s.d."
    )
    axes.plot(starts, outcomes, "k.", label="outcome of a local search", zorder=3)
    axes.set(xlabel="starting point", ylabel="value")
    figure.legend(loc="outside upper center", ncols=3)
    figure.savefig(path)


def histories(curves, budget, path):
    figure, grid = pyplot().subplots(2, 3, figsize=(10, 6), sharex=True, sharey="col")
    for (name, placement, _), by_method in curves.items():
        axes = grid[int(placement == "shifted"), list(FUNCTIONS).index(name)]
        for method, label in METHODS.items():
            axes.loglog(checkpoints(budget), np.mean(by_method[method], axis=0), label=label)
            axes.fill_between(
                checkpoints(budget), *np.quantile(by_method[method], [0.25, 0.75], axis=0), alpha=0.2
            )
        axes.set_title(f"{name}, {placement}")
    figure.supxlabel("evaluations")
    figure.supylabel("error: mean and quartiles")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=2)
    figure.savefig(path)


def boxes(curves, path):
    names = list(dict.fromkeys(name for name, _, _ in curves))
    figure, grid = pyplot().subplots(1, len(names), figsize=(8, 3.6), squeeze=False)
    for axes, name in zip(grid.flat, names, strict=True):
        sizes = sorted(box for function, _, box in curves if function == name)
        for method, label in METHODS.items():
            finals = [np.array(curves[name, "centred", box][method])[:, -1] for box in sizes]
            axes.loglog(sizes, [errors.mean() for errors in finals], "o-", label=label)
            axes.fill_between(sizes, *np.transpose([np.quantile(e, [0.25, 0.75]) for e in finals]), alpha=0.2)
        axes.set(title=f"{name}, centred", xlabel="first box, as a share of the range")
    grid[0, 0].set_ylabel("final error: mean and quartiles")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=2)
    figure.savefig(path)
