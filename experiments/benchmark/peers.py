"""The peers for bounded, continuous problems. Each runs until its function raises `Finished`.

A peer is given the function, an iterator over its starting points, and a random generator.
"""

import itertools
import logging
import warnings

import numpy as np

import orchestra
from experiments.benchmark.functions import HIGH, LOW


def first_point(dimension, seed):
    """The point that `auto` evaluates first. Every peer begins there too."""
    return orchestra.minimize(lambda x: 0.0, [(LOW, HIGH)] * dimension, budget=1, seed=seed).x


def _cma_options(rng):
    return {"bounds": [LOW, HIGH], "seed": int(rng.integers(1, 2**31)), "verbose": -9}


def lq_cma_es(function, starts, rng):
    import cma

    cma.fmin_lq_surr2(function, starts.__next__, 2, _cma_options(rng), restarts=20)


def ipop_cma_es(function, starts, rng):
    import cma

    cma.fmin2(function, starts.__next__, 2, _cma_options(rng), restarts=20)


def _restarted(method, options):
    def peer(function, starts, rng):
        from scipy.optimize import minimize

        start = next(starts)
        minimize(function, start, method=method, bounds=[(LOW, HIGH)] * len(start), options=options)

    return peer


def dual_annealing(function, starts, rng):
    from scipy import optimize

    start = next(starts)
    optimize.dual_annealing(function, [(LOW, HIGH)] * len(start), rng=rng, x0=start)


def gp_sampler(function, starts, rng):
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.GPSampler(seed=int(rng.integers(2**31))))
    start = {f"x{i}": value for i, value in enumerate(next(starts).tolist())}
    study.enqueue_trial(start)
    while True:
        trial = study.ask()
        study.tell(trial, function([trial.suggest_float(name, LOW, HIGH) for name in start]))


def pybads(function, starts, rng):
    from pybads import BADS

    logging.disable(logging.WARNING)
    start = next(starts)
    bounds = [np.full(len(start), bound) for bound in (LOW, HIGH, 0.8 * LOW, 0.8 * HIGH)]
    options = {"display": "off", "uncertainty_handling": False, "random_seed": int(rng.integers(2**31))}
    BADS(lambda x: function(np.ravel(x)), start, *bounds, options=options).optimize()


PEERS = {
    "lq-CMA-ES": lq_cma_es,
    "SLSQP": _restarted("SLSQP", {"ftol": 1e-15, "maxiter": 10_000}),
    "dual annealing": dual_annealing,
    "COBYQA": _restarted("COBYQA", {"final_tr_radius": 1e-8, "maxfev": 10**6}),
    "IPOP-CMA-ES": ipop_cma_es,
    "GPSampler": gp_sampler,
    "PyBADS": pybads,
}
SAMPLE_FIRST = ("lq-CMA-ES", "IPOP-CMA-ES")
"""These never evaluate their starting point, so it is evaluated for them."""


def run(name, function, dimension, seed):
    rng, first = np.random.default_rng(seed), first_point(dimension, seed)
    starts = itertools.chain([first], (rng.uniform(-4, 4, dimension) for _ in itertools.count()))
    if name in SAMPLE_FIRST:
        function(first)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        while True:
            PEERS[name](function, starts, rng)
