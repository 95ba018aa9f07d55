"""Dividing a budget of evaluations among runs. Pure functions."""

import math
from collections.abc import Sequence

import numpy as np


def fair(
    total: float, weights: Sequence[float], floors: Sequence[float], caps: Sequence[float]
) -> list[float]:
    """Whole shares of `total` in proportion to the weights, each held between its floor and its cap.

    This is the highest-averages method. Lowering one cap never lowers another's share, so the final
    shares do not depend on when, or in what order, runs end.
    """
    w, low = np.array(weights, dtype=float), np.array(floors, dtype=float)
    high = np.maximum(low, caps)
    if total == math.inf or high.sum() <= total:
        return list(high.tolist())
    if low.sum() >= total:
        return list(low.tolist())
    below, above = 0.0, (total + 1) / w.min()
    while below < (level := (below + above) / 2) < above:
        if np.floor(level * w).clip(low, high).sum() <= total:
            below = level
        else:
            above = level
    shares = np.floor(below * w).clip(low, high)
    tied = np.flatnonzero(np.floor(above * w).clip(low, high) > shares)
    shares[tied[: int(total - shares.sum())]] += 1
    return list(shares.tolist())


def in_turn(
    total: float, order: Sequence[int], floors: Sequence[float], caps: Sequence[float]
) -> list[float]:
    """Give what the floors leave of `total` to the first in `order`, what that one cannot use to the next."""
    shares = list(floors)
    left = total - sum(floors)
    for index in order:
        extra = max(min(left, caps[index] - floors[index]), 0)
        shares[index] += extra
        if extra and total == math.inf:
            break
        left -= extra
    return shares
