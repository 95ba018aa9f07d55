"""Figs. 5 and 8, the tree over a landscape, and Fig. 11, the progress on Hartmann-3."""

import numpy as np

import orchestra
from experiments.corso import functions
from experiments.corso.table import METHODS, TOLERANCE, TRACED
from experiments.harness import pyplot, table

LANDSCAPES = {
    "Goldstein-Price": (functions.goldstein_price, -2, 2, 3),
    "Rastrigin": (functions.rastrigin, -5.12, 5.12, 0),
    "Rosenbrock": (functions.rosenbrock, -5, 10, 0),
}
STRICT = 1e-12
"""A separation below the precision, at which each approach to a minimum counts as a new one."""


def survey(name, local_search, budget, seed, separation=1e-3):
    """One run in two dimensions: what it evaluated, and the points that split its districts."""
    function, low, high, minimum = LANDSCAPES[name]
    calls = []

    def noted(x):
        calls.append([*x.tolist(), function(x)])
        return calls[-1][2]

    result = orchestra.minimize(
        noted,
        [(low, high)] * 2,
        "corso",
        budget,
        seed,
        options={"local_search": local_search, "separation": separation},
    )
    marks = result.reports.get("minima" if local_search else "landmarks", [])
    samples, trails = separate(calls) if local_search else (calls, [])
    return {
        "marks": [list(mark["parameters"].values()) for mark in marks],
        "samples": np.round(samples, 3)[:, :2].tolist(),
        "trails": [np.round(trail, 3)[:, :2].tolist() for trail in trails],
        "local share": 1 - len(samples) / len(calls),
        "error": result.fun - minimum,
        "near": next((count for count, value in result.records if value - minimum < 1e-3), None),
    }


def separate(calls):
    """Tell the districts' samples from the local searches, whose shots keep one coordinate unchanged.

    Returns the samples, and the improving points of each local search.
    """

    def in_line(a, b):
        return a[0] == b[0] or a[1] == b[1]

    samples, trails, here = [], [], None
    for call, following in zip(calls, [*calls[1:], [None, None]], strict=True):
        # A trend step is in line with nothing before it, but a shot from it or from `here` follows.
        if here and (
            in_line(call, here)
            or in_line(following, here)
            or (call[2] < here[2] and in_line(following, call))
        ):
            if call[2] < here[2]:
                trails[-1].append(here := call)
        elif in_line(following, call):
            trails.append([here := call])
        else:
            samples.append(call)
            here = None
    return samples, trails


def borders(marks, corner, edge, root=True):
    """The lines that split a square. The marks fix the tree: a district is split if it holds two."""
    if not (root or len(marks) > 1) or edge < 1e-3:
        return
    x, y = middle = corner + edge / 2
    yield [(corner[0], y), (corner[0] + edge, y)]
    yield [(x, corner[1]), (x, corner[1] + edge)]
    for side in np.array([(0, 0), (0, 1), (1, 0), (1, 1)]):
        inside = marks[np.all((marks >= middle) == side, axis=1)]
        yield from borders(inside, corner + side * edge / 2, edge / 2, root=False)


def _thinned(items, most):
    return items[:: len(items) // most + 1]


def _draw(axes, name, run):
    from matplotlib.collections import LineCollection

    _, low, high, _ = LANDSCAPES[name]
    marks = np.reshape(run["marks"], (-1, 2))
    samples, trails = _thinned(run["samples"], 3000), _thinned(run["trails"], 30)
    axes.plot(*np.transpose(samples), ".", color="silver", markersize=2, label="samples", zorder=0)
    lines = list(borders(marks, np.array([low, low], dtype=float), high - low))
    axes.add_collection(LineCollection(lines, colors="black", linewidths=0.6, label="districts"))
    if trails:
        axes.add_collection(LineCollection(trails, linewidths=0.9, alpha=0.6, label="local searches"))
        axes.plot(*marks.T, "x", color="tab:red", markersize=5, label="minima")
    axes.set(xlim=(low, high), ylim=(low, high), aspect="equal")


def figure_5(usual, strict, path):
    figure, (left, right) = pyplot().subplots(1, 2, figsize=(8.6, 4.7))
    _draw(left, "Goldstein-Price", usual)
    _draw(right, "Goldstein-Price", strict)
    left.set_title("Goldstein-Price, default separation")
    right.set_title(f"separation = {STRICT}")
    figure.legend(*left.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(path)


def figure_8(runs, path):
    """`runs` has a run for each (landscape, local search)."""
    figure, grid = pyplot().subplots(2, 2, figsize=(8, 8))
    for axes, ((name, local_search), run) in zip(grid.flat, runs.items(), strict=True):
        _draw(axes, name, run)
        axes.set_title(f"{name}, {'with' if local_search else 'without'} local search")
    figure.savefig(path)


def survey_table(runs):
    header = ["Function", "Local search", "Final error", "Evaluations to 1e-3", "Minima", "In local searches"]
    lines = [
        [
            name,
            "yes" if local_search else "no",
            f"{run['error']:.1g}",
            f"{run['near']:,}" if run["near"] else "–",
            len(run["marks"]) if local_search else "",
            f"{run['local share']:.0%}" if local_search else "",
        ]
        for (name, local_search), run in runs.items()
    ]
    return table(header, lines)


def figure_11(outcomes, path):
    figure, axes = pyplot().subplots(figsize=(7, 4))
    counts = np.arange(1, 3501, 10)
    for method, label in METHODS.items():
        curves = []
        for run in outcomes.get((TRACED, method), []):
            when, values = np.transpose(run["records"])
            curves.append(values[when.searchsorted(counts, "right") - 1] - functions.ROWS[TRACED].minimum)
        if curves:
            low, median, high = np.quantile(np.maximum(curves, TOLERANCE), [0.25, 0.5, 0.75], axis=0)
            axes.plot(counts, median, label=label)
            axes.fill_between(counts, low, high, alpha=0.2)
    axes.set(
        yscale="log",
        xlabel="evaluations",
        ylabel="error of the record",
        title=f"{TRACED}: median and quartiles",
    )
    figure.legend(loc="outside right center")
    figure.savefig(path)
