"""Which parameters matter: the total effects of a Gaussian process, judged on points it has not seen."""

from typing import NamedTuple

import numpy as np

from orchestra.results.plots.axes import Floats

FEWEST_POINTS = 20
LEAST_FIT = 0.25
"""A model that explains less of the variation than this has nothing to say."""
_GRID = 40
_MOST_POINTS = 300
_MOST_PARAMETERS = 60
_HELD_OUT = 5
"""One point in so many."""
_FITS = (24, 6)
"""Each takes one step with the hyperparameters: first on some points, then on all but the held out."""
_FIRST_PART = 120
_SHUFFLED = 600


class Importance(NamedTuple):
    shares: Floats
    """One for each parameter; they add up to 1."""
    fit: float
    """The share of the variation that the model predicts for the points that were held out."""
    points: int


def importance(x: Floats, costs: Floats) -> Importance | None:
    """`x` is in the unit cube. None if there are too few different points, or the costs are all one."""
    from orchestra.optimizers.numerics.gaussian_process import GaussianProcess

    rng = np.random.default_rng(0)
    # Optimizers crowd around their best point. One point from each cell lets the whole region speak.
    cells = np.unique((x * (_GRID if x.shape[1] > 1 else 1000)).astype(int), axis=0, return_index=True)[1]
    kept = rng.permutation(cells)[:_MOST_POINTS]
    if len(kept) < FEWEST_POINTS:
        return None
    shares, x, y = np.zeros(x.shape[1]), x[kept], costs[kept] / (np.abs(costs[kept]).max() or 1)
    y = y.clip(None, np.quantile(y, 0.98))  # A few wild values would be all that the model learns.
    if y.min() == y.max():
        return None
    unseen, seen = np.split(np.arange(len(y)), [len(y) // _HELD_OUT])
    slopes = abs((x[seen] - x[seen].mean(axis=0)).T @ y[seen])
    columns = np.sort(np.argsort(-slopes, kind="stable")[:_MOST_PARAMETERS])
    x, model = x[:, columns], GaussianProcess(rng, weighs_inputs=True)
    with np.errstate(all="ignore"):
        for rows, fits in zip((seen[:_FIRST_PART], seen), _FITS, strict=True):
            fitted = [model.fit(x[rows], y[rows, None]) for _ in range(fits)]
    if not fitted[-1]:
        return Importance(shares, 0.0, len(y))

    def predicted(points: Floats) -> Floats:
        return np.asarray(model.value_of(model.predict(points)[0][:, 0]).clip(y.min(), y.max()))

    fit = 1 - ((predicted(x[unseen]) - y[unseen]) ** 2).mean() / (
        ((y[unseen] - y[seen].mean()) ** 2).mean() or 1
    )
    points, others = x[rng.integers(len(x), size=(2, _SHUFFLED))]
    base = predicted(points)
    for place, column in enumerate(columns):  # Jansen's estimator.
        shuffled = points.copy()
        shuffled[:, place] = others[:, place]
        shares[column] = ((predicted(shuffled) - base) ** 2).mean()
    return Importance(shares / (shares.sum() or 1), max(float(fit), 0), len(y))
