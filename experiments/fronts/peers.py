"""The peers. Each starts at the middle of the box, as `auto` does, and is given the constraints."""

import warnings

import numpy as np

POPULATION = 20
"""With their default of 100, the first budget would end with the first, random generation."""


def _pymoo(kind, task, evaluate, budget, seed):
    from pymoo.core.problem import ElementwiseProblem
    from pymoo.optimize import minimize

    class Wrapped(ElementwiseProblem):
        def _evaluate(self, x, out):
            out["F"], out["G"] = evaluate(x)

    first = np.random.default_rng(seed).random((POPULATION, task.dimension))
    first[0] = 0.5
    sizes = {"n_var": task.dimension, "n_obj": task.objectives, "n_ieq_constr": task.constraints}
    method = kind(pop_size=POPULATION, sampling=first)
    minimize(Wrapped(**sizes, xl=0.0, xu=1.0), method, ("n_eval", budget), seed=seed)


def nsga2(*arguments):
    from pymoo.algorithms.moo.nsga2 import NSGA2

    _pymoo(NSGA2, *arguments)


def sms_emoa(*arguments):
    from pymoo.algorithms.moo.sms import SMSEMOA

    _pymoo(SMSEMOA, *arguments)


def _optuna(name, task, evaluate, budget, seed, **options):
    import optuna
    from optuna.distributions import FloatDistribution, IntDistribution

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.simplefilter("ignore")
    sampler = getattr(optuna.samplers, name)(seed=seed, **options)
    study = optuna.create_study(directions=["minimize"] * task.objectives, sampler=sampler)
    levels = {f"x{i}": n for i, n in enumerate(task.levels.tolist())}
    space = {name: IntDistribution(0, n - 1) if n else FloatDistribution(0, 1) for name, n in levels.items()}
    study.enqueue_trial({name: n // 2 if n else 0.5 for name, n in levels.items()})
    for _ in range(budget):
        trial = study.ask(space)
        chosen = trial.params
        objectives, constraints = evaluate(
            np.array([(chosen[name] + 0.5) / n if n else chosen[name] for name, n in levels.items()])
        )
        for number, excess in enumerate(constraints):
            trial.set_constraint(str(number), excess)
        study.tell(trial, objectives)


def tpe(*arguments):
    _optuna("TPESampler", *arguments)


def gp_sampler(*arguments):
    _optuna("GPSampler", *arguments, deterministic_objective=True)


PEERS = {"pymoo NSGA-II": nsga2, "pymoo SMS-EMOA": sms_emoa, "TPE": tpe, "GPSampler": gp_sampler}
