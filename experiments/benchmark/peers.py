"""The peers for bounded, continuous problems. Each runs until its function raises `Finished`."""

import warnings

import numpy as np

from experiments.benchmark.functions import HIGH, LOW


def _cma_options(rng):
    return {"bounds": [LOW, HIGH], "seed": int(rng.integers(1, 2**31)), "verbose": -9}


def lq_cma_es(function, dimension, rng):
    import cma

    start = lambda: rng.uniform(-4, 4, dimension)  # noqa: E731
    cma.fmin_lq_surr2(function, start, 2, _cma_options(rng), restarts=20)


def ipop_cma_es(function, dimension, rng):
    import cma

    start = lambda: rng.uniform(-4, 4, dimension)  # noqa: E731
    cma.fmin2(function, start, 2, _cma_options(rng), restarts=20)


def _restarted(method, options):
    def peer(function, dimension, rng):
        from scipy.optimize import minimize

        bounds = [(LOW, HIGH)] * dimension
        minimize(function, rng.uniform(-4, 4, dimension), method=method, bounds=bounds, options=options)

    return peer


def dual_annealing(function, dimension, rng):
    from scipy import optimize

    optimize.dual_annealing(function, [(LOW, HIGH)] * dimension, rng=rng)


PEERS = {
    "lq-CMA-ES": lq_cma_es,
    "SLSQP": _restarted("SLSQP", {"ftol": 1e-15, "maxiter": 10_000}),
    "dual annealing": dual_annealing,
    "COBYQA": _restarted("COBYQA", {"final_tr_radius": 1e-8, "maxfev": 10**6}),
    "IPOP-CMA-ES": ipop_cma_es,
}


def run(name, function, dimension, seed):
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        while True:
            PEERS[name](function, dimension, rng)
