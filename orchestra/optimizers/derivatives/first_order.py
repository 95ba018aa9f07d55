"""Methods whose direction costs O(n): steepest descent, conjugate gradients and the one-step secant.

Battiti and Brunato, "The LION Way" 2.0, slides on local steps. `p` is the direction, `g` the gradient,
`s` the last step and `y` the change of the gradient over it.

Departures: Polak and Ribière's β is kept non-negative, and conjugate gradients start afresh when a bound
is met or left or when successive gradients are far from orthogonal. Without that they can stall.
"""

from __future__ import annotations

from typing import Literal

import numpy as np
from pydantic import Field

from orchestra.optimizers.derivatives.line_search import line_search
from orchestra.optimizers.derivatives.walk import DescentOptions, Walk, needs_a_continuous_parameter, repeat
from orchestra.optimizers.registry import optimizer
from orchestra.optimizers.search import Search, Vector


class ConjugateGradientOptions(DescentOptions):
    formula: Literal["polak-ribiere", "fletcher-reeves"] = Field(
        "polak-ribiere", description="for the share of the last direction in the next"
    )


def first_trial(walk: Walk, p: Vector) -> Vector:
    """p scaled to the minimum along it, if the curvature is that of the last step."""
    length = float(np.linalg.norm(p))
    if length < 1e-100:
        return p
    p = p / length
    if (sy := float(walk.s @ walk.y)) > 0:
        return p * min(abs(float(walk.g @ p)) * float(walk.s @ walk.s) / sy, 1.0)
    return p * walk.first_step


def one_step_direction(g: Vector, s: Vector, y: Vector) -> Vector:
    """p = −g + As + By: one BFGS update of the identity, applied to −g."""
    b = (s @ g) / (s @ y)
    a = -(1 + (y @ y) / (s @ y)) * b + (y @ g) / (s @ y)
    p: Vector = -g + a * s + b * y
    return p


@optimizer("gradient-descent", DescentOptions, refuses=needs_a_continuous_parameter, view="slopes")
async def gradient_descent(search: Search, options: DescentOptions) -> str:
    """Steepest descent with a line search: simple, and slow in narrow valleys."""

    async def descend(walk: Walk) -> None:
        while await line_search(walk, first_trial(walk, walk.downhill)):
            pass

    return await repeat(search, options, descend)


@optimizer(
    "conjugate-gradient", ConjugateGradientOptions, refuses=needs_a_continuous_parameter, view="slopes"
)
async def conjugate_gradient(search: Search, options: ConjugateGradientOptions) -> str:
    """Conjugate gradients: each direction keeps what the line searches before it gained."""

    async def descend(walk: Walk) -> None:
        p, free = walk.downhill, walk.free
        g = -p
        while await line_search(walk, first_trial(walk, p), beta=0.1):
            last_g, g = g, -walk.downhill
            y = g - last_g
            beta = float((y if options.formula == "polak-ribiere" else g) @ g) / float(
                last_g @ last_g + 1e-300
            )
            if beta < 0 or (walk.free != free).any() or g @ last_g > 0.5 * (g @ g):
                beta = 0
            p, free = -g + beta * p, walk.free
            if g @ p >= 0:
                p = -g

    return await repeat(search, options, descend)


@optimizer("one-step-secant", DescentOptions, refuses=needs_a_continuous_parameter, view="slopes")
async def one_step_secant(search: Search, options: DescentOptions) -> str:
    """The one-step secant method: curvature from the last step alone, with no matrix."""

    async def descend(walk: Walk) -> None:
        p = first_trial(walk, walk.downhill)
        while await line_search(walk, p):
            s, y = walk.s * walk.free, walk.y * walk.free
            if s @ y > 1e-8 * np.linalg.norm(s) * np.linalg.norm(y) > 1e-150:
                # The formula takes the identity for the Hessian, so f is scaled to make that about right.
                scale = float(s @ y) / float(y @ y)
                p = one_step_direction(-scale * walk.downhill, s, scale * y)
            else:
                p = first_trial(walk, walk.downhill)

    return await repeat(search, options, descend)
