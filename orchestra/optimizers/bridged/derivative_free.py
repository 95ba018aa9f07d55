"""COBYQA, and SciPy's methods that need no derivatives.

They work on u = x / widths, in which the first step is 1 and is at least one level of a discrete coordinate.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from pydantic import Field

from orchestra.optimizers.bridged.blocking import Wait, run_blocking
from orchestra.optimizers.bridged.callbacks import Callbacks
from orchestra.optimizers.derivatives.differences import first_success
from orchestra.optimizers.registry import Options, optimizer
from orchestra.optimizers.search import Observation, Search, Vector


class LocalOptions(Options):
    step: float = Field(0.1, gt=0, le=0.5, description="length of the first step, as a share of each range")
    restarts: bool = Field(True, description="start again from a random point when a local search ends")


class Scaled:
    """One local search's problem, in terms of u."""

    def __init__(self, callbacks: Callbacks, step: float) -> None:
        self.callbacks = callbacks
        self.problem = problem = callbacks.search.problem
        self.widths = np.array([max(step, min(1 / n, 0.5)) if n else step for n in problem.levels])
        self.start = callbacks.best.x / self.widths
        self.last_step = 0.3 / (max(problem.levels) * step + 1) if all(problem.levels) else 1e-9 / step
        # The solvers hold absolute thresholds, which an objective in picofarads would fall under.
        self.scale = 2.0 ** max(math.frexp(callbacks.objective(callbacks.best.x))[1], -300)
        self.bounds = [(0.0, 1 / width) for width in self.widths]

    def objective(self, u: Vector) -> float:
        return self.callbacks.objective(u * self.widths) / self.scale

    def observe(self, u: Vector) -> Observation:
        return self.callbacks.observe(u * self.widths)

    def constraints(self) -> list[Any]:
        from scipy.optimize import NonlinearConstraint

        constraint = NonlinearConstraint(lambda u: self.callbacks.constraints(u * self.widths), -np.inf, 0)
        return [constraint] if self.problem.constraints else []


def cobyqa(task: Scaled) -> None:
    """From its own package: SciPy's copy holds a global lock, under which two runs would block each other."""
    from cobyqa import minimize

    # COBYQA moves a start that is within one radius of a bound, unless it is on the bound.
    gaps = np.minimum(task.start, 1 / task.widths - task.start)
    radius = (
        1.0 if any(task.problem.levels) else float(np.clip(0.99 * gaps[gaps > 0].min(initial=2), 0.25, 1))
    )
    options = {
        "radius_init": radius,
        "radius_final": min(task.last_step, radius),
        "maxfev": 2000 * len(gaps),
        "maxiter": 4000 * len(gaps),
    }
    minimize(task.objective, task.start, bounds=task.bounds, constraints=task.constraints(), options=options)


def cobyla(task: Scaled) -> None:
    from scipy.optimize import minimize

    options = {"rhobeg": 1.0, "tol": min(task.last_step, 1), "maxiter": 2000 * len(task.start)}
    minimize(
        task.objective,
        task.start,
        method="cobyla",
        bounds=task.bounds,
        constraints=task.constraints(),
        options=options,
    )


def nelder_mead(task: Scaled) -> None:
    """It only compares points, so the costs serve as they are."""
    from scipy.optimize import minimize

    inward = np.where((task.start + 1) * task.widths <= 1, 1.0, -1.0)
    options = {
        "initial_simplex": np.vstack([task.start, task.start + np.diag(inward)]),
        "adaptive": len(inward) > 2,
        "xatol": task.last_step,
        "fatol": math.inf,
        "maxfev": 5000 * len(inward),
    }
    minimize(
        lambda u: min(task.observe(u).cost, 1e305),
        task.start,
        method="nelder-mead",
        bounds=task.bounds,
        options=options,
    )


def powell(task: Scaled) -> None:
    """Its line searches fit parabolas, so the costs are squeezed into moderate numbers in the same order.

    Given bounds it would search each line from end to end and lose the start. So x = (1 − cos v)/2 instead.
    """
    from scipy.optimize import minimize

    def squeezed(v: Vector) -> float:
        u = (1 - np.cos(v)) / 2 / task.widths
        seen = task.observe(u)
        if seen.feasible:
            return math.asinh(task.objective(u))
        return 1000 + math.log1p(min(seen.violation, 1e300))

    options = {"xtol": max(task.last_step, 1e-6), "ftol": 1e-9, "direc": np.diag(2 * task.widths)}
    v = np.arccos((1 - 2 * task.start * task.widths).clip(-1, 1))
    minimize(squeezed, v, method="powell", options=options)


def _enrol(name: str, solver: Callable[[Scaled], None], summary: str) -> None:
    @optimizer(name, LocalOptions, summary=summary, view="slopes" if "coby" in name else "ranks")
    async def repeat(search: Search, options: LocalOptions) -> str:
        def solve(first: Observation, wait: Wait) -> None:
            with suppress(FloatingPointError, np.linalg.LinAlgError):  # A broken model ends one local search.
                solver(Scaled(Callbacks(search, wait, first), options.step))

        x = search.first_point()
        while True:
            await run_blocking(search, partial(solve, await first_success(search, x)))
            if not options.restarts:
                return "converged"
            x = search.random_point()


_enrol(
    "cobyqa", cobyqa, "COBYQA: quadratic models of the objective and of each constraint; for smooth problems."
)
_enrol("scipy:cobyqa", cobyqa, "The same as cobyqa.")
_enrol("scipy:cobyla", cobyla, "SciPy's COBYLA: linear models of the objective and of each constraint.")
_enrol("scipy:nelder-mead", nelder_mead, "SciPy's Nelder-Mead simplex.")
_enrol("scipy:powell", powell, "SciPy's Powell method: line searches along conjugate directions.")
