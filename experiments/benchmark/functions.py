"""Test functions from the `ioh` package, and the score that they are measured by."""

import math

import numpy as np

TARGETS = 10 ** np.linspace(2, -8, 51)
SOLVED = 1e-8
LOW, HIGH = -5.0, 5.0


def load(family, number, dimension, instance):
    """A function of [-5, 5]^d whose minimum is 0. `family` is "bbob" or "affine"."""
    import ioh

    if family == "bbob":
        problem = ioh.get_problem(number, instance, dimension)
    else:
        problem = ioh.problem.ManyAffine(100 * instance + number, dimension)
    least = problem.optimum.y
    return lambda x: problem(np.asarray(x, dtype=float)) - least


def seed_of(number, dimension, instance):
    return (instance * 1000 + dimension) * 100 + number


class Finished(BaseException):
    """Ends a peer's run. It is no `Exception`, since some libraries swallow those."""


class Counted:
    """Records a function's improvements, and raises `Finished` at the budget or the last target."""

    def __init__(self, function, budget, target=SOLVED):
        self.function, self.budget, self.target = function, budget, target
        self.calls, self.best, self.records = 0, math.inf, []

    def __call__(self, x):
        value = self.function(x)
        self.calls += 1
        if value < self.best:
            self.best = value
            self.records.append((self.calls, value))
        if self.calls >= self.budget or value <= self.target:
            raise Finished
        return value


def hits(records):
    """For each target reached, easiest first, the moment of the record that reached it."""
    moments = []
    for moment, value in records:
        moments += [moment] * (int(np.sum(value <= TARGETS)) - len(moments))
    return moments


def score(moments, limit):
    """The share of the targets reached by then."""
    return sum(moment <= limit for moment in moments) / len(TARGETS)
