"""The step that a model of the residuals and the constraints suggests, within a region and the bounds."""

from typing import NamedTuple

import numpy as np

from orchestra.optimizers.fitting import tuning
from orchestra.optimizers.fitting.model import Model
from orchestra.optimizers.numerics import quadratic
from orchestra.optimizers.search import Vector


class Region(NamedTuple):
    """The offsets s = origin + basis·v with ‖v‖ ≤ 1 and low ≤ s ≤ high. A column moves one coordinate."""

    origin: Vector
    basis: Vector
    low: Vector
    high: Vector

    def offset(self, v: Vector) -> Vector:
        offset: Vector = self.origin + self.basis @ v
        return offset

    def box(self) -> tuple[Vector, Vector, Vector]:
        """The basis and the bounds on the coordinates that move, as `quadratic` takes them."""
        moving = self.basis.any(1)
        return self.basis[moving], (self.low - self.origin)[moving], (self.high - self.origin)[moving]


def _expansion(
    model: Model, residuals: Vector, region: Region, v: Vector, newton: bool
) -> tuple[Vector, Vector]:
    """The gradient at 0 and the Hessian of a quadratic that follows half the sum of squares around v."""
    s = region.offset(v)
    here, slopes = residuals + model.changes(s), model.slopes(s) @ region.basis
    hessian = slopes.T @ slopes
    if newton:
        hessian += region.basis.T @ model.hessian(s, here) @ region.basis
    return here @ slopes - hessian @ v, hessian


def _squares(model: Model, residuals: Vector, region: Region, v: Vector) -> float:
    after = residuals + model.changes(region.offset(v))
    return float(after @ after)


def free_step(model: Model, residuals: Vector, region: Region) -> Vector:
    """The v with the least sum of squares: Gauss-Newton steps on the model, and Newton's where they crawl."""
    v, box, newton = np.zeros(region.basis.shape[1]), region.box(), False
    first = least = _squares(model, residuals, region, v)
    for _ in range(tuning.INNER):
        gradient, hessian = _expansion(model, residuals, region, v, newton)
        move = quadratic.boxed_step(gradient, hessian, *box) - v
        before = least
        for share in (1, 0.4, 0.1, 0.02):
            if (squares := _squares(model, residuals, region, v + share * move)) < least:
                v, least = v + share * move, squares
                break
        if newton and before - least <= 1e-3 * min(first - least, least):
            break
        newton = not newton and least > 0.8 * before
    return v


def constrained_step(
    model: Model, residuals: Vector, limits: Model, levels: Vector, region: Region
) -> tuple[Vector, Vector]:
    """Like `free_step`, keeping `levels` plus the `limits`' changes at or below 0. Also gives multipliers."""
    v = free_step(model, residuals, region)
    if (levels + limits.changes(region.offset(v)) <= 0).all():
        return v, np.zeros(len(levels))
    basis = region.basis
    for _ in range(2):
        s = region.offset(v := v * (_ > 0))
        gradient, hessian = _expansion(model, residuals, region, v, newton=True)
        bends = np.array([basis.T @ limits.hessian(s, unit) @ basis for unit in np.eye(len(levels))])
        slopes = limits.slopes(s) @ basis - bends @ v
        at_origin = levels + limits.changes(s) - (slopes + bends @ v / 2) @ v
        models = quadratic.Models(np.vstack([2 * gradient, slopes]), np.vstack([2 * hessian[None], bends]))
        v, multipliers, _ = quadratic.constrained_step(models, at_origin, *region.box())
    return v, multipliers
