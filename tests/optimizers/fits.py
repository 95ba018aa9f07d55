"""A fit with a known Jacobian, and a driver that shows all that an optimizer does on it."""

import math
from array import array
from types import SimpleNamespace

import numpy as np
from scipy.optimize import least_squares

from orchestra.cost import rank
from orchestra.optimizers.auto.auto import run_portfolio
from orchestra.optimizers.driving import Stepper
from orchestra.optimizers.fitting.measuring import with_jacobian
from orchestra.optimizers.search import ANY, Observation, Problem, Search

T = np.linspace(0, 3, 30)
START = np.array([0.2, 0.7, 0.6])


def curve(x):
    return 4 * x[0] * np.exp(-3 * x[1] * T) + x[2]


DATA = curve([0.6, 0.3, 0.4]) + 0.02 * np.random.default_rng(0).standard_normal(len(T))


def decay(x):
    return curve(x) - DATA


def slopes(x):
    fall = np.exp(-3 * x[1] * T)
    return np.column_stack([4 * fall, -12 * x[0] * T * fall, np.ones(len(T))])


BEST = least_squares(decay, START, slopes, xtol=1e-15, ftol=1e-15, gtol=1e-15).x
LEAST = float(decay(BEST) @ decay(BEST))


def rounded(values, digits):
    return np.array([float(f"{value:.{digits - 1}e}") for value in values])


def deviations(jacobian):
    return np.sqrt(np.linalg.inv(jacobian.T @ jacobian).diagonal())


def observe(residuals, x, limits=lambda x: ()):
    found = np.asarray(residuals(x), float)
    if not math.isfinite(value := float(found @ found)):
        return Observation(x, math.inf, math.nan)
    levels = tuple(limits(x))
    return Observation(x, rank(value, sum(max(g, 0) for g in levels)), value, levels, array("d", found))


def run(residuals, budget, start=START, optimizer=run_portfolio, limits=lambda x: (), problem=(), **settings):
    """Results come in the order of submission. `busy` is how many were pending before each."""
    start, suggestion = np.array(start, float), settings.pop("suggestion", None)
    problem = Problem(len(start), fit=True, constraints=len(limits(start)), **dict(problem))
    rng = np.random.default_rng(settings.pop("seed", 0))
    search = Search(problem, rng, start=start, **{"budget": budget} | settings.pop("planned", {}), **settings)
    stepper, seen, busy = Stepper(lambda search: with_jacobian(optimizer, search), search), [], []
    while (request := stepper.compute_here()) is not None and len(seen) < budget:
        ticket = next(iter(stepper.pending)) if request == ANY else request
        busy.append(search.pending)
        seen.append(observe(residuals, stepper.pending[ticket], limits)._replace(ticket=ticket))
        if suggestion is not None and len(seen) == 2:
            stepper.suggest(observe(residuals, suggestion, limits))
        stepper.deliver(seen[-1])
    reports = stepper.take_reports()
    stepper.close()
    best = min(seen, key=lambda observation: observation.cost)
    return SimpleNamespace(seen=seen, best=best, busy=busy, reports=reports, returned=stepper.returned)
