"""Standard errors against those of an exact Jacobian, and how often the 95% intervals hold the truth."""

import math
from functools import partial

import numpy as np

import orchestra
from experiments.fitting.problems import MODELS, problem, rounded
from experiments.fitting.solvers import Counter, run


def standard_errors(jacobian):
    """Up to the factor s, which does not depend on the Jacobian."""
    norms = np.linalg.norm(jacobian, axis=0) + 1e-150
    return np.linalg.norm(np.linalg.pinv(jacobian / norms), axis=1) / norms


def exact_jacobian(fit, x):
    """Five-point differences of the outputs with all their digits, each step 0.1% of its parameter."""
    steps = np.diag(fit.encode(fit.decode(x) * 1.001) - x)
    at = partial(fit.residuals, exact=True)
    return np.array(
        [(8 * (at(x + h) - at(x - h)) - at(x + 2 * h) + at(x - 2 * h)) / (12 * h.sum()) for h in steps]
    ).T


def accuracy(method, name, seed, multiple):
    """Of the last Jacobian: the worst relative error of a standard error, and whether it is at the minimum.

    None if there is no Jacobian for the best point.
    """
    fit = problem(name, seed)
    counter = Counter(fit, multiple * (fit.dimension + 1))
    jacobian = run(method, counter, seed).get("jacobian")
    best = counter.records[-1][1]
    if jacobian is None or jacobian.at.value > best:
        return None
    exact = exact_jacobian(fit, jacobian.at.x)
    deviation = np.abs(standard_errors(jacobian.matrix) / standard_errors(exact) - 1).max()
    return float(np.nan_to_num(deviation, nan=math.inf)), best < 1.1 * fit.reference()


def covered(name, digits, seed):
    """Fit new noisy data. For each parameter: does its interval hold the truth?"""
    model, truth = MODELS[name]
    truth, rng = np.array(truth), np.random.default_rng(seed)
    clean = model(*truth)
    data = clean + 0.01 * clean.std() * rng.standard_normal(len(clean))
    result = orchestra.least_squares(
        lambda p: rounded(model(*p), digits) - data,
        [(value / 10, value * 10) for value in truth],
        x0=truth * np.exp(rng.uniform(-0.5, 0.5, len(truth))),
        budget=10 * (len(truth) + 1),
        seed=seed,
    )
    return [bool(low <= value <= high) for value, (low, high) in zip(truth, result.intervals, strict=True)]
