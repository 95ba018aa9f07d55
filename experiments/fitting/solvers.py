"""Running one solver on one problem, and noting each improvement."""

import contextlib
import math
import warnings
from array import array
from functools import partial

import numpy as np
from scipy.optimize import least_squares

from experiments.fitting.problems import problem
from orchestra.cost import rank
from orchestra.optimizers import registry
from orchestra.optimizers.driving import drive
from orchestra.optimizers.fitting.measuring import with_jacobian
from orchestra.optimizers.search import Observation, Problem, Search


class Spent(Exception):
    """The budget has run out."""


class Counter:
    """The residuals as a solver calls them. Every call counts."""

    def __init__(self, fit, budget):
        self.fit, self.budget, self.calls = fit, budget, 0
        self.records = []
        """The number of the call and the sum of squares, for each improvement."""

    def __call__(self, x):
        if self.calls == self.budget:
            raise Spent
        self.calls += 1
        residuals = self.fit.residuals(np.clip(x, 0, 1))
        value = float(residuals @ residuals)
        if value < (self.records[-1][1] if self.records else math.inf):
            self.records.append((self.calls, value))
        return residuals

    def tamed(self, x):
        """For the peers: in units that suit their absolute tolerances, and a failure as a poor result."""
        residuals = self(x) * (100 / math.sqrt(self.records[0][1]))
        return np.nan_to_num(residuals, nan=1e4).clip(-1e20, 1e20)


def observation(x, residuals):
    value = float(residuals @ residuals)
    if not math.isfinite(value):
        return Observation(x, math.inf, math.nan)
    return Observation(x, rank(value, 0), value, (), array("d", residuals.tobytes()))


def run(name, counter, seed):
    """Run one of Orchestra's methods as a campaign would, with a cache. Returns its reports."""
    method, fit, known = registry.find(name), counter.fit, {}
    rng = np.random.default_rng(seed)
    search = Search(Problem(fit.dimension, fit=True), rng, start=fit.start, budget=counter.budget)
    reports = {}
    search.report = reports.update

    def simulate(x):
        if x.tobytes() not in known:
            known[x.tobytes()] = observation(x, counter(x))
        return known[x.tobytes()]

    body = partial(with_jacobian, lambda s: method.body(s, method.options()), as_sum=name != "auto")
    with contextlib.suppress(Spent):
        drive(body, search, simulate, 10 * counter.budget)
    return reports


def dfols(counter, seed, radius=0.1):
    import dfols

    np.random.seed(seed)
    start = counter.fit.start
    # It moves a start that is nearer to a bound than its first radius. It gets the given start for free.
    if np.minimum(start, 1 - start).min() < radius:
        counter(start)
        counter.calls -= 1
    dfols.solve(
        counter.tamed,
        start,
        bounds=(np.zeros(len(start)), np.ones(len(start))),
        scaling_within_bounds=True,
        rhobeg=radius,
        rhoend=1e-12,
        maxfun=counter.budget,
        do_logging=False,
    )


def scipy(counter, seed, scale=1.0):
    """The step of its differences is widened if outputs are rounded."""
    step = 1e-3 if counter.fit.printed else None
    # Shifted to [1, 2], since its step is relative to x.
    least_squares(
        lambda x: counter.tamed(x - 1),
        counter.fit.start + 1,
        bounds=(1, 2),
        x_scale=scale,
        diff_step=step,
        ftol=1e-15,
        xtol=1e-15,
        gtol=1e-15,
    )


PEERS = {
    "DFO-LS": dfols,
    "DFO-LS, radius 0.01": lambda counter, seed: dfols(counter, seed, 0.01),
    "SciPy": scipy,
    "SciPy, x_scale jac": lambda counter, seed: scipy(counter, seed, "jac"),
}
SOLVERS = {"auto": partial(run, "auto"), **PEERS}


def records(solver, name, seed, multiple):
    """The improvements within `multiple` (d + 1) calls."""
    fit = problem(name, seed)
    counter = Counter(fit, multiple * (fit.dimension + 1))
    with contextlib.suppress(Spent), np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        SOLVERS[solver](counter, seed)
    return counter.records


def facts(name, seed):
    """The dimension, the sum of squares at the start, and that near the solution."""
    fit = problem(name, seed)
    return fit.dimension, float(np.sum(fit.residuals(fit.start) ** 2)), fit.reference()
