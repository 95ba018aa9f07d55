"""A trust region on quadratic models."""

import math
from collections import deque
from typing import Any

import numpy as np

from orchestra.optimizers.portfolio import quadratic
from orchestra.optimizers.portfolio.archive import Archive, outputs_of
from orchestra.optimizers.portfolio.member import Member, Proposal
from orchestra.optimizers.search import Observation, Vector


class Region(Member):
    name = "region"

    def __init__(
        self, archive: Archive, rng: np.random.Generator, centre: Observation, radius: float
    ) -> None:
        n = len(centre.x)
        self.archive, self.rng = archive, rng
        self.best = self.centre = centre
        self.radius = radius
        self.basis, self.inverse = np.eye(n), np.eye(n)
        self.hessians = np.zeros((1, n, n))
        self._repair = 0
        self._stepping = False
        self._idle = 0
        self.spent = 0
        self._design: deque[Vector] = deque()
        for side in (1, -1)[:2]:
            for i in range(n):
                x = centre.x.copy()
                step = side * radius * (1 if x[i] <= 0.5 else -1)
                x[i] += step if 0 <= x[i] + step <= 1 else -2 * step
                self._design.append(x.clip(0, 1))
        self._unanswered = len(self._design)

    def ask(self) -> Proposal | None:
        if self._design:
            return Proposal(self._design.popleft(), "design")
        if self.finished or self._unanswered or self._stepping:
            return None
        archive, centre = self.archive, self.centre
        n = len(centre.x)
        usable = np.flatnonzero(archive.costs < math.inf)
        u = (archive.points[usable] - centre.x) @ self.inverse.T / self.radius
        squares = (u * u).sum(1)
        squares[squares < 1e-12] = math.inf
        near = np.argsort(squares)[: min(int(1.0 * n * (n + 3) / 2) + 2, 2 * n + 80)]
        near = near[squares[near] < 1e12]
        changes = archive.outputs[usable[near], :1] - centre.value
        g, hessians, covariance = quadratic.fit(u[near], changes, self.hessians * self.radius**2)
        self.hessians = hessians / self.radius**2
        basis = self.basis * self.radius
        variances, directions = np.linalg.eigh(covariance)
        self._poor = variances[-1] > 1.0
        step = quadratic.boxed_step(g[0], hessians[0], basis, -centre.x, 1 - centre.x)
        gain = -(g[0] + 0.5 * hessians[0] @ step) @ step
        length = math.sqrt(step @ step)
        tiny = not gain > 1e-15 * abs(centre.value) or length < 1e-4
        self.gain = gain
        if tiny and not self._poor:
            self.radius *= 0.1
            self._idle += 1
            self.finished = self._idle > 2
        if tiny or (self._repair and self._poor):
            self._repair = max(0, self._repair - 1)
            v = directions[:, -1] * 0.5
            v *= -1 if v @ g[0] > 0 else 1
            basis = self.basis * self.radius
            x, other = centre.x + basis @ v, centre.x - basis @ v
            if np.abs(x - x.clip(0, 1)).sum() > np.abs(other - other.clip(0, 1)).sum():
                x = other
            if tiny:
                self.radius *= 0.8
            return Proposal(x.clip(0, 1), "geometry")
        self._repair = 0
        self._reshape()
        self._stepping = True
        return Proposal((centre.x + basis @ step).clip(0, 1), (gain, length, centre.value))

    def _reshape(self) -> None:
        values, vectors = np.linalg.eigh(self.hessians[0])
        values = np.abs(values)
        if not values.max() > 0:
            return
        logs = np.log(values + 1e-6 * values.max())
        stretch = np.exp(-0.1 * (logs - logs.mean()).clip(-2, 2) / 2)
        stretch /= np.exp(np.log(stretch).mean())
        change = vectors * stretch
        basis = self.basis @ change
        inverse = (vectors / stretch).T @ self.inverse
        if (basis * basis).sum() * (inverse * inverse).sum() < 1e12:
            self.basis, self.inverse = basis, inverse
            self.hessians = change.T @ self.hessians @ change

    def tell(self, note: Any, observation: Observation) -> None:
        self.spent += 1
        if note == "design":
            self._unanswered -= 1
        elif note != "geometry":
            self._stepping = False
            gain, length, before = note
            ratio = (before - observation.value) / gain if observation.ok else -1
            if ratio > 0.7:
                self.radius *= max(0.5, 2 * length)
            elif ratio > 0.1:
                self.radius *= max(0.5, length)
            else:
                self._repair = 1
                self.radius *= 0.9 if self._poor else 0.6
            self.radius = min(self.radius, 1.0)
        if observation.cost < self.centre.cost:
            if self.centre.value - observation.value > 1e-13 * abs(observation.value):
                self._idle = 0
            self.best = self.centre = observation
        if self.radius < 1e-13:
            self.finished = True
