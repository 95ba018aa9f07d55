"""SciPy's methods that use derivatives, each as a `Descent` of `derivatives.walk`.

So they share its finite differences, which suit printed outputs and go out together, and its handling of
discrete coordinates. A method that takes no constraints minimizes the walk's merit. One that takes no
bounds works on u, where x = (1 − cos u)/2.
"""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from orchestra.optimizers.bridged.blocking import Wait, run_blocking
from orchestra.optimizers.bridged.callbacks import Callbacks
from orchestra.optimizers.derivatives.walk import DescentOptions, Walk, needs_a_continuous_parameter, repeat
from orchestra.optimizers.registry import optimizer
from orchestra.optimizers.search import Observation, Search, Vector


class ScipyMethod(NamedTuple):
    title: str
    options: dict[str, float]
    bounds: bool = False
    constraints: bool = False
    hessian: bool = False


SOLVERS = {
    "slsqp": ScipyMethod("sequential quadratic programming", {"ftol": 1e-14}, bounds=True, constraints=True),
    "trust-constr": ScipyMethod(
        "interior-point trust region", {"gtol": 1e-10}, bounds=True, constraints=True
    ),
    "l-bfgs-b": ScipyMethod("limited-memory BFGS", {"ftol": 1e-14, "gtol": 1e-10}, bounds=True),
    "tnc": ScipyMethod("truncated Newton method", {}, bounds=True),
    "bfgs": ScipyMethod("BFGS", {"gtol": 1e-10}),
    "cg": ScipyMethod("conjugate gradients", {"gtol": 1e-10}),
    "newton-cg": ScipyMethod("Newton method with conjugate gradients", {"xtol": 1e-9}, hessian=True),
    "dogleg": ScipyMethod("dogleg trust region", {"gtol": 1e-10}, hessian=True),
    "trust-ncg": ScipyMethod("trust region with conjugate gradients", {"gtol": 1e-10}, hessian=True),
    "trust-krylov": ScipyMethod("trust region with Lanczos iterations", {"gtol": 1e-10}, hessian=True),
    "trust-exact": ScipyMethod("trust region with nearly exact steps", {"gtol": 1e-10}, hessian=True),
}
PATIENCE = 12
"""Points in a row, nearer each other than the gradient can resolve, that end a call of the solver."""


class _Stalled(Exception):
    pass


class Task:
    """One call of a solver, on the walk's continuous coordinates."""

    def __init__(self, name: str, walk: Walk, wait: Wait) -> None:
        self.name, self.solver, self.walk, self.wait = name, SOLVERS[name], walk, wait
        self.callbacks = Callbacks(walk.search, wait, walk.here)
        self.free = walk.differences.coordinates
        self.best = self._last = walk.here
        self._close_calls = 0
        self._worst = self._score(walk.here)
        self._jacobians = {walk.here.x.tobytes(): walk.jacobian}
        # Solvers take their first step from the gradient's length, and their tolerances are absolute.
        self.scale = float(np.linalg.norm(self._weights(walk.here) @ walk.jacobian)) / walk.first_step or 1.0

    def _x(self, u: Vector) -> Vector:
        x = self.walk.here.x.copy()
        x[self.free] = u if self.solver.bounds else (1 - np.cos(u)) / 2
        return x

    def _score(self, seen: Observation) -> float:
        return self.callbacks.objective(seen.x) if self.solver.constraints else self.walk.merit(seen)

    def _weights(self, seen: Observation) -> Vector:
        weights = self.walk.merit.weights(seen)
        if self.solver.constraints:
            weights[self.walk.merit.split :] = 0
        return weights

    def _observe(self, u: Vector) -> Observation:
        seen = self.callbacks.observe(self._x(u))
        if seen is not self._last:
            near = np.abs(seen.x - self._last.x).max() < 10 * self.walk.resolution
            self._last, self._close_calls = seen, self._close_calls + 1 if near else 0
            if self._close_calls > PATIENCE:
                raise _Stalled
        return seen

    def _jacobian(self, u: Vector) -> tuple[Observation, Vector]:
        """At a failed point, that of the best point stands in."""
        seen = self._observe(u)
        seen = seen if seen.ok else self.best
        if (key := seen.x.tobytes()) not in self._jacobians:
            self._jacobians = {key: self.wait(self.walk.differences.jacobian, seen)}
        return seen, self._jacobians[key][:, self.free]

    def value(self, u: Vector) -> float:
        seen = self._observe(u)
        if not seen.ok:
            return self._worst / self.scale + 0.01
        self._worst = max(self._worst, self._score(seen))
        self.best = min(self.best, seen, key=self.walk.merit)
        return self._score(seen) / self.scale

    def _slope(self, u: Vector) -> Vector:
        seen, jacobian = self._jacobian(u)
        return self._weights(seen) @ jacobian / self.scale

    def gradient(self, u: Vector) -> Vector:
        return self._slope(u) if self.solver.bounds else self._slope(u) * np.sin(u) / 2

    def hessian(self, u: Vector) -> Vector:
        seen, jacobian = self._jacobian(u)
        h = self.wait(self.walk.differences.hessian, seen, self._weights(seen))[np.ix_(self.free, self.free)]
        h = (h + self.walk.merit.known_curvature(seen, jacobian)) / self.scale
        h = h * np.outer(np.sin(u), np.sin(u)) / 4 + np.diag(self._slope(u) * np.cos(u) / 2)
        if self.name == "dogleg":  # It gives up on a Hessian that is not positive definite.
            h += np.eye(len(u)) * max(0, 1e-9 - 2 * np.linalg.eigvalsh(h)[0])
        return np.asarray(h)

    def solve(self) -> Observation:
        """Returns the best point: by cost if the solver took the constraints, else by the walk's merit."""
        from scipy.optimize import Bounds, NonlinearConstraint, minimize

        solver, merit, x = self.solver, self.walk.merit, self.walk.here.x[self.free]
        keywords: dict[str, Any] = {"options": dict(solver.options)}
        if solver.bounds:
            keywords["bounds"] = Bounds(np.zeros(len(x)), np.ones(len(x)), self.name == "trust-constr")
        if solver.hessian:
            keywords["hess"] = self.hessian
        if self.walk.here.constraints and solver.constraints:
            keywords["constraints"] = NonlinearConstraint(
                lambda u: self.callbacks.constraints(self._x(u)),
                -np.inf,
                0,
                jac=lambda u: self._jacobian(u)[1][merit.split :],
            )
        elif self.walk.here.constraints:  # Stop in time for the multipliers' next update.
            keywords["options"]["maxfun" if self.name == "tnc" else "maxiter"] = 10 + 5 * len(x)
            if self.name != "newton-cg":
                keywords["options"]["gtol"] = 0.01 * self.walk.first_step
        if self.name == "trust-constr" or not solver.bounds:  # On a bound these could not move.
            x = x.clip(1e-4, 1 - 1e-4)
        with suppress(_Stalled, FloatingPointError, np.linalg.LinAlgError):
            u = x if solver.bounds else np.arccos(1 - 2 * x)
            minimize(self.value, u, jac=self.gradient, method=self.name, **keywords)
        if not solver.constraints:
            return self.best
        if self._last.ok and not self._last.feasible:  # Rounded outputs can leave it just outside.
            latest = next(iter(self._jacobians.values()))
            self.callbacks.add(self.wait(self.walk.restore, self._last, latest))
        return self.callbacks.best


async def _descend(name: str, walk: Walk) -> None:
    there = await run_blocking(walk.search, lambda wait: Task(name, walk, wait).solve())
    if np.abs(there.x - walk.here.x).max() > walk.resolution:
        await walk.move_to(there, ends_stage=True)


def _enrol(name: str) -> None:
    summary = f"SciPy's {SOLVERS[name].title}."

    @optimizer(
        f"scipy:{name}", DescentOptions, refuses=needs_a_continuous_parameter, view="slopes", summary=summary
    )
    async def method(search: Search, options: DescentOptions) -> str:
        return await repeat(search, options, partial(_descend, name))


for _name in SOLVERS:
    _enrol(_name)
