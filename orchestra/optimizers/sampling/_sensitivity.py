"""What the two designs for sensitivity share.

Such a design is a stream of blocks of points. It depends on the seed alone, so the scheduler can make it
again, look up every output of its points, and have them analysed.
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from orchestra.optimizers.search import Problem, Vector

FEWEST_BLOCKS = 4
"""With fewer, an index has no interval worth the name, and is not given."""
_RESAMPLES = 500


class Analysis(NamedTuple):
    blocks: Callable[[Problem, Any, np.random.Generator], Iterator[Vector]]
    """Given the options. Each block has a row for each of its points."""
    place: Callable[[Problem, Vector], Vector]
    """The point that is evaluated for such a row."""
    indices: Callable[[Vector, Vector, Sequence[bool]], list[dict[str, Any]]]
    """Given blocks, one output there (NaN for a failure) and the choices: the figures of each parameter."""


def interval(statistic: Callable[..., Any], *samples: Vector) -> list[list[float]]:
    """95% bootstrap intervals of each of the statistic's values. The samples are paired."""
    from scipy.stats import bootstrap

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # A resample may be constant.
        found = bootstrap(
            samples,
            statistic,
            n_resamples=_RESAMPLES,
            batch=max(2_000_000 // len(samples[0]), 1),
            paired=True,
            method="percentile",
            rng=np.random.default_rng(0),
        )
        ends = np.nanquantile(np.atleast_2d(found.bootstrap_distribution), [0.025, 0.975], axis=-1)
    return list(ends.T.tolist())
