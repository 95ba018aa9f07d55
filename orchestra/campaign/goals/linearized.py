"""A fit's constraints as planes at its best point, to tell how they bear on the standard errors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from orchestra.campaign.curves import Curve
from orchestra.campaign.goals.limits import Limit

_NEGLIGIBLE = 1e-9
"""A slope that is this small beside the largest is rounding."""
_REPEATED = 1e-3
"""An equality adds nothing if its normal is within this angle of what the others span."""


@dataclass(frozen=True, eq=False)
class Linearized:
    text: str
    equality: bool
    room: float
    """The distance to an inequality's limit, or an equality's tolerance."""
    normal: Curve
    """NaN where it is not known."""

    @property
    def involved(self) -> Any:
        return abs(self.normal) > _NEGLIGIBLE * abs(self.normal).max(initial=0)

    def _deviation(self, covariance: Curve, lost: Any) -> float:
        """The standard error of the constraint's value."""
        if (self.involved & lost).any() or not np.isfinite(self.normal).all():
            return math.inf
        return math.sqrt(max(float(self.normal @ covariance @ self.normal), 0))

    def ties(self, covariance: Curve, lost: Any) -> bool:
        """Whether it is an equality that holds the parameters more tightly than the data does."""
        return bool(self.equality and self.involved.any() and self.room <= self._deviation(covariance, lost))

    def binds(self, covariance: Curve, lost: Any) -> bool:
        """Whether its limit is within two standard errors, or may be."""
        return bool(self.normal.any()) and self.room <= 2 * self._deviation(covariance, lost)


def linearized(
    limits: Sequence[Limit], levels: Curve | None, normals: Curve | None, columns: Any
) -> list[Linearized]:
    """`levels` and `normals` have two rows for an equality. Only the given `columns` are kept."""
    found, row = [], 0
    for limit in limits:
        rows = slice(row, row + 1 + limit.equality)
        room = 0.0 if levels is None or len(levels) < rows.stop else -float(levels[rows].mean())
        normal = np.full(len(columns), np.nan) if normals is None else normals[row, columns]
        found.append(Linearized(limit.text, limit.equality, room, normal))
        row = rows.stop
    return found


def free_directions(ties: Sequence[Linearized], among: Any = slice(None)) -> Curve:
    """Columns that span the moves which keep the equalities. Each moves one parameter and its dependants."""
    from scipy.linalg import qr

    normals = np.array([(tie.normal * tie.involved / np.linalg.norm(tie.normal))[among] for tie in ties])
    triangle, order = qr(normals, mode="r", pivoting=True)
    rank = int((abs(triangle.diagonal()) > _REPEATED).sum())
    basis = np.eye(len(order))[:, order[rank:]]
    basis[order[:rank]] = -np.linalg.solve(triangle[:rank, :rank], triangle[:rank, rank:])
    return np.where(abs(basis) > _NEGLIGIBLE, basis, 0)
