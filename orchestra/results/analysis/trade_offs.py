"""A few designs that stand for a front: its ends, a balanced compromise, and an even selection."""

from collections.abc import Sequence

import numpy as np

from orchestra.campaign.goals.front import Points, Scale

NOISY = "Each design is a single sample, so noise makes this front too optimistic."


def compromise(minimized: Points) -> int:
    """The row whose worst objective is nearest to its best value, as a share of the front's width."""
    losses = Scale.of(minimized).normalized(minimized)
    return int(np.lexsort((losses.sum(axis=1), losses.max(axis=1)))[0])


def selection(minimized: Points, objectives: Sequence[str], count: int) -> dict[int, str]:
    """Rows, in their order, each with what is special about it. The others lie as far apart as they can."""
    losses = Scale.of(minimized).normalized(minimized)
    remarks: dict[int, list[str]] = {}
    for column, name in zip(losses.T, objectives, strict=True):
        tied = np.flatnonzero(column == column.min())
        remarks.setdefault(int(tied[losses[tied].sum(axis=1).argmin()]), []).append(f"best {name}")
    if len(minimized) > 2:
        remarks.setdefault(compromise(minimized), []).append("balanced")
    gaps = np.min([((losses - losses[row]) ** 2).sum(axis=1) for row in remarks], axis=0)
    while len(remarks) < count and gaps.max() > 0:
        remarks[row := int(gaps.argmax())] = []
        gaps = np.minimum(gaps, ((losses - losses[row]) ** 2).sum(axis=1))
    return {row: ", ".join(remarks[row]) for row in sorted(remarks)}


def digits(minimized: Points) -> list[int]:
    """For each objective, how many tell the designs apart."""
    sizes, widths = abs(minimized).max(axis=0) / 2, np.ptp(minimized / 2, axis=0)
    needed = np.log10(np.divide(sizes, widths, out=np.ones_like(sizes), where=widths > 0))
    return list((np.ceil(needed) + 3).clip(6, 15).astype(int).tolist())
