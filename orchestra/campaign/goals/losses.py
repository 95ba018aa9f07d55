"""Robust losses. Each is about r² for a residual well within its scale, and grows more slowly beyond.

A fit hands optimizers the signed roots of the losses, so that their sum of squares is its value.
"""

from typing import NamedTuple

import numpy as np

from orchestra.campaign.curves import Curve


def root(loss: str, scale: float, residuals: Curve) -> Curve:
    if loss == "squares":
        return residuals
    z = abs(residuals) / scale
    if loss == "huber":
        size = np.where(z <= 1, z, np.sqrt(np.maximum(2 * z - 1, 0)))
    elif loss == "soft_l1":
        size = z * np.sqrt(2 / (np.hypot(1, z) + 1))
    else:
        size = np.sqrt(np.log1p(z * z))
    return np.asarray(np.copysign(scale * size, residuals))


class Influence(NamedTuple):
    """At each residual r, for the loss ρ."""

    pull: Curve
    """ρ'(r) / 2, which is r for plain squares."""
    stiffness: Curve
    """ρ''(r) / 2."""
    slope: Curve
    """The derivative of `root`."""


def influence(loss: str, scale: float, roots: Curve) -> Influence:
    """From what `root` gave."""
    ones = np.ones_like(roots)
    if loss == "squares":
        return Influence(roots, ones, ones)
    size = abs(roots) / scale
    if loss == "huber":
        pull, stiffness = np.minimum(size, 1), np.where(size <= 1, ones, 0)
    elif loss == "soft_l1":
        length = size * size / 2 + 1
        pull, stiffness = size * np.sqrt(1 + size * size / 4) / length, length**-3.0
    else:
        share = np.exp(-size * size)  # 1 / (1 + z²)
        pull, stiffness = np.sqrt(-np.expm1(-size * size) * share), share * (2 * share - 1)
    slope = np.where(size > 1e-8, pull / np.maximum(size, 1e-8), 1)
    return Influence(np.copysign(scale * pull, roots), stiffness, slope)
