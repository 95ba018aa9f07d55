"""The processor time that `auto` takes to choose a point of a large fit."""

import time

import numpy as np

from experiments.fitting.problems import Fit
from experiments.fitting.solvers import Counter, run


def milliseconds(parameters, residuals, budget):
    """Between the end of each simulation and the start of the next, on a sum of Gaussian peaks."""
    rng, t = np.random.default_rng(0), np.linspace(0, 1, residuals)[:, None]
    places = np.linspace(0.05, 0.95, parameters // 2)

    def curve(p):
        return np.exp(-(((t - places) / (0.05 * p[::2])) ** 2)) @ p[1::2]

    truth, ones = rng.uniform(0.5, 2, parameters), np.ones(parameters)
    data, clock = curve(truth) + 0.01 * rng.standard_normal(residuals), []

    def timed(p):
        clock.append(time.process_time())
        found = curve(p) - data
        clock.append(time.process_time())
        return found

    run("auto", Counter(Fit(timed, ones / 5, ones * 5, ones > 0, ones, truth), budget), 0)
    return (1000 * np.diff(clock)[1::2]).tolist()
