"""Local quadratic models of the outputs, and the steps that they suggest.

Everything here is in a trust region's own coordinates u, where the region is the unit ball.
"""

import contextlib
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dpotrf, dpotrs

from orchestra.optimizers.search import Vector


class Models(NamedTuple):
    """Output k changes by gradients[k]·u + ½ uᵀ hessians[k] u. The objective is output 0."""

    gradients: Vector
    hessians: Vector

    def changes(self, u: Vector) -> Vector:
        changes: Vector = (self.gradients + 0.5 * self.hessians @ u) @ u
        return changes

    @property
    def sizes(self) -> Vector:
        """About how much each output can change within the region."""
        return np.asarray(
            np.sqrt((self.gradients**2).sum(1) + 0.25 * (self.hessians**2).sum((1, 2))) + 1e-150
        )

    def part(self, rows: NDArray[np.intp], units: Vector) -> "Models":
        return Models(self.gradients[rows] / units[:, None], self.hessians[rows] / units[:, None, None])

    def slopes(self, u: Vector) -> Vector:
        slopes: Vector = self.gradients + self.hessians @ u
        return slopes


class Pieces(NamedTuple):
    """Of an objective that is the largest of several smooth functions."""

    models: Models
    gaps: Vector
    """How far each lies below the largest, at the centre."""

    def change(self, u: Vector) -> float:
        return float((self.models.changes(u) - self.gaps).max())


def fit(u: Vector, changes: Vector, hessians: Vector) -> tuple[Models, Vector]:
    """Fit each column of `changes`, moving little from `hessians`. Also returns the gradients' covariance.

    This is Powell's least-change update ("The NEWUOA software", 2006) read as Bayesian regression, with
    cubic terms as the error. Far points then count for less, and no set of points is degenerate.
    """
    m, n = u.shape
    inner = u @ u.T
    slope = 700
    kernel = inner * (slope + inner * (0.5 + 1e-2 * inner))
    bends = 0.5 * ((u @ hessians) * u).sum(2).T
    kernel.flat[:: m + 1] += 1e-3 * inner.diagonal() ** 3 + 1e-11 * kernel.diagonal()
    scale = 1 / np.sqrt(kernel.diagonal())[:, None]
    factor, failed = dpotrf(kernel * scale * scale.T, lower=1)
    if failed:
        raise np.linalg.LinAlgError("the points do not determine a model")
    solved = scale * dpotrs(factor, scale * np.hstack([changes - bends, u]), lower=1)[0]
    weights = solved[:, :-n].T
    models = Models(slope * weights @ u, hessians + (u.T * weights[:, None, :]) @ u)
    return models, slope * (np.eye(n) - slope * u.T @ solved[:, -n:])


def ball_step(g: Vector, hessian: Vector, radius: float = 1.0, *, exact: bool = False) -> Vector:
    """Minimize gᵀu + ½uᵀHu subject to ‖u‖ ≤ radius (Moré and Sorensen, 1983).

    A fitted model is served well by a length within 1%, and its negative curvature may be an error of the
    fit. So only an `exact` step is solved to full precision, and follows such curvature where g does not.
    """
    values, vectors = np.linalg.eigh(hessian)
    a = g @ vectors
    size = math.sqrt(a @ a) or exact * abs(values[0])
    if not size > 0:
        return np.zeros_like(g)
    a, values = a / size, values / size
    shift = max(0.0, (np.abs(a) / radius - values).max()) + 1e-14 * (1 + abs(values[0]))
    for _ in range(20):
        shifted = values + shift
        step = a / shifted
        length = math.sqrt(step @ step)
        if length < (1 + 1e-10 if exact else 1.01) * radius:
            break
        shift += (length / radius - 1) * length**2 / (step @ (step / shifted))
    if exact and length < radius and values[0] < -1e-10 * np.abs(values).max():  # The "hard case".
        step[0], length = math.copysign(math.sqrt(radius**2 - step[1:] @ step[1:]), step[0]), radius
    result: Vector = vectors @ step * -(radius / max(length, radius))
    return result


def boxed_step(
    g: Vector, hessian: Vector, basis: Vector, low: Vector, high: Vector, *, exact: bool = False
) -> Vector:
    """Like `ball_step`, with low ≤ basis·u ≤ high: walk to the first bound in the way, hold it, go on."""
    u = np.zeros_like(g)
    target = ball_step(g, hessian, exact=exact)
    held = np.zeros(len(g), dtype=bool)
    for _ in range(min(len(g), 12)):
        here, move = basis @ u, basis @ (target - u)
        room = np.full(len(g), math.inf)
        np.divide(np.where(move > 0, high, low) - here, move, out=room, where=~held & (move != 0))
        first = max(room.min(), 0)
        if first >= 1:
            return target
        u = u + first * (target - u)
        held |= room <= first + 1e-9
        free = np.linalg.qr(basis[held].T, mode="complete")[0][:, held.sum() :]
        fixed = u - free @ (u @ free)
        if held.all() or fixed @ fixed > 0.999:
            break
        radius = math.sqrt(1 - fixed @ fixed)
        reduced = (g + hessian @ fixed) @ free, free.T @ hessian @ free
        target = fixed + free @ ball_step(*reduced, radius, exact=exact)
    return u


def constrained_step(
    models: Models, levels: Vector, basis: Vector, low: Vector, high: Vector, *, pieces: Pieces | None = None
) -> tuple[Vector, Vector, Vector]:
    """Like `boxed_step`, keeping `levels` plus each constraint's change at or below 0.

    Constraints that the centre violates are elastic: if they cannot be met, their sum is made least.
    With `pieces`, the largest of them takes the objective's place: a last variable bounds them all.
    Returns the step, and estimates of the Lagrange multipliers of the constraints and of the pieces.
    """
    from scipy.optimize import minimize, nnls

    n = len(low)
    sizes = models.sizes
    near = np.flatnonzero(levels > -1.5 * sizes[1:])
    kept = np.concatenate([[0], near + 1])
    scaled = models.part(kept, sizes[kept])
    start = np.minimum(levels[near] / sizes[near + 1], 3)
    violated = np.flatnonzero(start > 0)
    prices = sizes[near + 1][violated]
    prices = 30 * np.maximum(prices / prices.max(initial=0), 0.1)
    reach = np.sqrt((basis * basis).sum(1))
    faces = np.vstack([basis, -basis]) / np.tile(reach, 2)[:, None]
    gaps = np.concatenate([-low, high]) / np.tile(reach, 2)
    faces, gaps = faces[gaps < 1], gaps[gaps < 1]
    rivals, below, places = _rivals(pieces, sizes[0], n)
    bounded, slacks = int(pieces is not None), slice(n, n + len(violated))
    jacobian = np.zeros((1 + len(near) + len(gaps) + len(below), n + len(violated) + bounded))
    last = 1 + len(near) + len(gaps)
    jacobian[1 + len(near) : last, :n] = faces
    jacobian[1 + violated, n + np.arange(len(violated))] = 1
    jacobian[last:, -1] = 1

    def room(v: Vector) -> Vector:
        u = v[:n]
        slack = -start - scaled.changes(u)[1:]
        slack[violated] += v[slacks]
        rooms = [np.array([(1 - u @ u) / 2]), slack, faces @ u + gaps]
        return np.concatenate([*rooms, v[-1] + below - rivals.changes(u)] if bounded else rooms)

    def room_slopes(v: Vector) -> Vector:
        jacobian[0, :n] = -v[:n]
        jacobian[1 : 1 + len(near), :n] = -scaled.slopes(v[:n])[1:]
        if bounded:
            jacobian[last:, :n] = -rivals.slopes(v[:n])
        return jacobian

    def slopes(v: Vector) -> Vector:
        return np.concatenate(
            [np.zeros(n), prices, np.ones(1)] if bounded else [scaled.slopes(v[:n])[0], prices]
        )

    v = minimize(
        lambda v: (v[-1] if bounded else scaled.changes(v[:n])[0]) + prices @ v[slacks],
        np.concatenate([np.zeros(n), start[violated], np.zeros(bounded)]),
        jac=slopes,
        method="SLSQP",
        bounds=[(-1, 1)] * n + [(0, None)] * len(violated) + [(None, None)] * bounded,
        constraints={"type": "ineq", "fun": room, "jac": room_slopes},
        options={"maxiter": 30, "ftol": 1e-9},
    ).x
    step = v[:n] / max(1, math.sqrt(v[:n] @ v[:n]))
    active, free = np.flatnonzero(room(v) < 1e-4), [*range(n), *[-1] * bounded]
    multipliers = np.zeros(len(jacobian))
    if len(active):
        wanted = slopes(v)[free] if bounded else scaled.slopes(step)[0]
        with contextlib.suppress(RuntimeError):  # It may not converge; the caller has a floor for prices.
            multipliers[active] = nnls(room_slopes(v)[active][:, free].T, wanted, maxiter=200)[0]
    lagrange, weights = np.zeros(len(levels)), np.zeros(len(pieces.gaps) if pieces else 0)
    lagrange[near] = multipliers[1 : 1 + len(near)] * sizes[0] / sizes[near + 1]
    weights[places] = multipliers[last:]
    return step, lagrange, weights


def _rivals(pieces: Pieces | None, unit: float, n: int) -> tuple[Models, Vector, NDArray[np.intp]]:
    """The pieces that may become the largest within the region, their gaps, and their places."""
    if pieces is None:
        return Models(np.zeros((0, n)), np.zeros((0, n, n))), np.zeros(0), np.zeros(0, np.intp)
    places = np.flatnonzero(pieces.gaps < 1.5 * (pieces.models.sizes + unit))
    return pieces.models.part(places, np.full(len(places), unit)), pieces.gaps[places] / unit, places
