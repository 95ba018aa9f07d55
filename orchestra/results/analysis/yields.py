"""The statistics of a tolerance study, on plain arrays."""

from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, ndtr, ndtri

from orchestra.results.plots.axes import Floats

_SPARE = 20
_ENOUGH_LOSSES = 10
"""A yield at which fewer samples would be lost lies beyond what the samples show."""
_SAMPLES_PER_TERM = 4


def yield_interval(passed: int, total: int) -> tuple[float, float]:
    """Clopper and Pearson's, which covers the truth in at least 95% of studies."""
    low = float(betaincinv(passed, total - passed + 1, 0.025)) if passed else 0.0
    return low, float(betaincinv(passed + 1, total - passed, 0.975)) if passed < total else 1.0


def contributions(scattered: Floats, values: Floats) -> Floats | None:
    """The share of the variance that each column explains, as a parabola. None with too few rows."""
    count, width = scattered.shape
    if count < _SAMPLES_PER_TERM * (width + 1) or not np.ptp(values):
        return None
    y = (values - values.mean()) / np.ptp(values)
    x = (scattered - scattered.mean(axis=0)) / (scattered.std(axis=0) + 1e-300)
    powers = [x, x * x - (x * x).mean(axis=0)][: 1 + (count >= _SAMPLES_PER_TERM * (2 * width + 1))]
    terms = np.hstack(powers)
    weights = np.linalg.lstsq(terms, y)[0]
    parts = (terms * weights).reshape(count, len(powers), width).sum(axis=1)
    # Any column explains a little by chance.
    left = ((y - terms @ weights) ** 2).sum() / (count - terms.shape[1] - 1)
    shares = np.maximum(parts.var(axis=0) - len(powers) * left / count, 0)
    return np.asarray(shares / (shares.sum() + left))


class Shifts(NamedTuple):
    by_constraint: Floats
    """By how much each margin would have to grow. Below 0, it has that much to give."""
    extrapolated: bool


def shifts_for(margins: Floats, loss: float) -> Shifts:
    """For all together to lose only this share. Those that must grow become equally likely to fail.

    Those with room to spare may shrink until they fail a twentieth as often. `margins` has a row per sample.
    Their scatter is taken to stay as it is.
    """
    extrapolated = len(margins) * loss < _ENOUGH_LOSSES - 1e-9
    mean, spread = margins.mean(axis=0), margins.std(axis=0, ddof=1)
    risks = ndtr(-mean / (spread + 1e-300))

    def shifts(risk: float) -> Floats:
        both = np.minimum([risk, risk / _SPARE], 1 - 1e-9)
        least, most = -(mean + spread * ndtri(both)[:, None])
        if not extrapolated:
            least, seen = -np.quantile(margins, both, axis=0)
            most = np.maximum(seen, most)
        return np.asarray(np.clip(0, least, most))

    def lost(risk: float) -> float:
        if extrapolated:
            return float(risks.clip(risk / _SPARE, risk)[np.ptp(margins, axis=0) > 0].sum())
        return float((margins + shifts(risk) < 0).any(axis=1).mean())

    low, high = loss / margins.shape[1], loss * _SPARE
    for _ in range(30):
        middle = (low + high) / 2
        low, high = (middle, high) if lost(middle) <= loss * (1 + 1e-9) else (low, middle)
    return Shifts(shifts(low), extrapolated)
