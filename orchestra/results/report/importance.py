"""Which parameters matter: a random forest's permutation importance, judged on points it has not seen."""

from typing import NamedTuple

import numpy as np

from orchestra.results.plots.axes import Floats

FEWEST_POINTS = 20
LEAST_FIT = 0.25
"""A model that explains less of the variation than this has nothing to say."""
_TREES = 30
_LEAF = 2
_GRID = 40
_MOST_POINTS = 1200
_MOST_CANDIDATES = 30


class Importance(NamedTuple):
    shares: Floats
    """One for each parameter; they add up to 1."""
    fit: float
    """The share of the objective's variation that the model predicts, out of bag."""
    points: int


def importance(x: Floats, costs: Floats) -> Importance | None:
    """`x` is in the unit cube. None if there are too few different points, or the costs are all one."""
    rng = np.random.default_rng(0)
    # Optimizers crowd around their best point. One point from each cell lets the whole region speak.
    cells = np.unique((x * (_GRID if x.shape[1] > 1 else 1000)).astype(int), axis=0, return_index=True)[1]
    kept = rng.permutation(cells)[:_MOST_POINTS]
    if len(kept) < FEWEST_POINTS:
        return None
    x, y = x[kept], costs[kept] / (np.abs(costs[kept]).max() or 1)
    y = y.clip(None, np.quantile(y, 0.95))  # A few wild values would be all that the model learns.
    if y.min() == y.max():
        return None
    y = (y - y.min()) / (y.max() - y.min())
    total, votes, losses = np.zeros(len(y)), np.zeros(len(y)), np.zeros(x.shape[1])
    for _ in range(_TREES):
        bag = rng.integers(len(y), size=len(y))
        unseen = np.setdiff1d(np.arange(len(y)), bag)
        tree = _grow(x[bag], y[bag], rng)
        predicted = _predict(tree, x[unseen])
        total[unseen] += predicted
        votes[unseen] += 1
        for column in np.unique(tree[tree[:, 0] >= 0, 0]).astype(int):
            shuffled = x[unseen]
            shuffled[:, column] = rng.permutation(shuffled[:, column])
            losses[column] += (
                (_predict(tree, shuffled) - y[unseen]) ** 2 - (predicted - y[unseen]) ** 2
            ).sum()
    judged = votes > 0
    fit = 1 - ((total[judged] / votes[judged] - y[judged]) ** 2).mean() / y.var()
    losses = losses.clip(0)
    return Importance(losses / (losses.sum() or 1), max(float(fit), 0), len(y))


def _grow(x: Floats, y: Floats, rng: np.random.Generator) -> Floats:
    """A regression tree as rows of (column or -1 for a leaf, threshold or mean, first of two children)."""
    members, nodes = [np.arange(len(y))], []
    for rows in members:
        size, values = len(rows), y[rows]
        nodes.append((-1, values.mean(), 0))
        if size <= 2 * _LEAF:
            continue
        columns = rng.permutation(x.shape[1])[: max(_MOST_CANDIDATES, x.shape[1] // 3)]
        block = x[rows[:, None], columns]
        order, ordered = block.argsort(axis=0), np.sort(block, axis=0)
        left = np.arange(1, size)[:, None]
        gains = (values - values.mean())[order].cumsum(axis=0)[:-1] ** 2 / (left * (size - left))
        gains *= (ordered[1:] > ordered[:-1]) & (left >= _LEAF) & (size - left >= _LEAF)
        cut, best = divmod(int(gains.argmax()), len(columns))
        if gains[cut, best] > 0:
            nodes[-1] = (columns[best], (ordered[cut, best] + ordered[cut + 1, best]) / 2, len(members))
            members += [rows[order[: cut + 1, best]], rows[order[cut + 1 :, best]]]
    return np.array(nodes, float)


def _predict(tree: Floats, x: Floats) -> Floats:
    columns, children = tree[:, 0].astype(int), tree[:, 2].astype(int)
    at, rows = np.zeros(len(x), int), np.arange(len(x))
    while (inner := columns[at] >= 0).any():
        at = np.where(inner, children[at] + (x[rows, columns[at]] > tree[at, 1]), at)
    return np.asarray(tree[at, 1])
