"""A quasi-Newton trust region, for evaluators that supply the gradient.

Nocedal and Wright, "Numerical Optimization" (2006), Algorithm 4.1 with the damped BFGS of Procedure 18.2.
"""

import math

import numpy as np

from orchestra.optimizers.portfolio.member import LocalSearch, Proposal
from orchestra.optimizers.portfolio.quadratic import boxed_step
from orchestra.optimizers.search import Observation, Vector


class Descent(LocalSearch):
    name = "gradient descent"

    def __init__(self, centre: Observation, radius: float) -> None:
        super().__init__(centre, radius, len(centre.x))
        self._hessian = np.zeros((len(centre.x),) * 2)
        self._busy = False

    def rise(self, offset: Vector) -> float:
        return float(offset @ self._hessian @ offset / 2)

    def ask(self) -> Proposal | None:
        if self._busy or self.finished:
            return None
        x, g, radius = self.centre.x, np.array(self.centre.gradient), self.radius
        free = np.flatnonzero(~((x <= 0) & (g > 0) | (x >= 1) & (g < 0)))
        step = np.zeros_like(x)
        if len(free):
            hessian, basis = self._hessian[np.ix_(free, free)] * radius**2, radius * np.eye(len(free))
            step[free] = radius * boxed_step(g[free] * radius, hessian, basis, -x[free], 1 - x[free])
        gain = -(g + self._hessian @ step / 2) @ step
        self.finished = not gain > 1e-15 * abs(self.centre.value) or radius < 1e-14
        self._busy = True
        return None if self.finished else Proposal((x + step).clip(0, 1), gain)

    def tell(self, note: float, observation: Observation) -> None:
        self._busy, self.spacing = False, self.radius
        self._count(observation)
        s = observation.x - self.centre.x
        ratio = (self.centre.value - observation.value) / note if observation.gradient else -1
        self.misses += ratio < 0.1
        if ratio > 0.5:
            self.radius = max(self.radius, 2 * math.sqrt(s @ s))
        elif not ratio > 0.1:
            self.radius = math.sqrt(s @ s) / 2
        if not observation.gradient:
            return
        y = np.subtract(observation.gradient, self.centre.gradient)
        if not self._hessian.any() and s @ y > 0:
            self._hessian = (s @ y) / (s @ s) * np.eye(len(s))
        hs = self._hessian @ s
        if s @ hs > 0:
            theta = 1 if s @ y >= 0.2 * s @ hs else 0.8 * (s @ hs) / (s @ hs - s @ y)
            r = theta * y + (1 - theta) * hs
            self._hessian += np.outer(r, r / (s @ r)) - np.outer(hs, hs / (s @ hs))
        if observation.cost < self.centre.cost:
            self.centre = observation
