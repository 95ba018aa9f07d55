"""Running a campaign with a Python evaluator, by `auto` or by a peer that handles constraints and levels.

A peer gets what Orchestra gives its own optimizers: the unit cube, the first point of `auto`, constraints
relative to their limits, and repeated points for free.
"""

import asyncio
import contextlib
import functools
import warnings

import numpy as np

import orchestra
from experiments.benchmark.functions import Finished


class Trials:
    """Evaluates points of the unit cube, and raises `Finished` at the budget."""

    def __init__(self, campaign):
        self.campaign, self.space = campaign, campaign.space
        self.constraints = campaign.goal.constraints
        self.records, self.known, self._repeats = [], {}, 0

    @property
    def finished(self):
        return len(self.known) >= self.campaign.budget.evaluations or self._repeats > 5000

    def __call__(self, x):
        """The objective to minimize followed by the constraints, or None for a failure."""
        if self.finished:
            raise Finished
        key = self.space.decode(np.clip(x, 0.0, 1.0))
        self._repeats = self._repeats + 1 if key in self.known else 0
        if key not in self.known:
            self.known[key] = self._evaluate(self.space.values(key))
        return self.known[key]

    def _evaluate(self, parameters):
        campaign, sign = self.campaign, self.campaign.goal.sign
        try:
            score = campaign.goal.score(parameters, campaign.evaluator.function(**parameters))
        except (ValueError, ArithmeticError):
            return None
        if not score.violation and (not self.records or sign * score.value < sign * self.records[-1][1]):
            self.records.append((len(self.known) + 1, score.value))
        return np.array([sign * score.value, *score.constraints])

    def first_point(self, rng):
        """That of `auto` the first time, and a random point after that."""
        if self.known:
            return rng.random(self.space.dimension)
        if self.space.start is not None:
            return self.space.start
        blank = {"function": lambda **_: 0.0, "isolation": "inline"}
        once = self.campaign.replace(evaluator=blank, objective={}, budget={"evaluations": 1})
        return self.space.encode(self.space.key(asyncio.run(orchestra.run(once)).best.parameters))


def cobyqa(trials, rng):
    """A failure counts as the worst outputs seen so far, which harms the models less than infinity."""
    from scipy.optimize import NonlinearConstraint, minimize

    seen, imputed = [], {}

    def outputs(x):
        if (result := trials(x)) is None:
            worst = np.max(seen, axis=0) if seen else np.full(1 + trials.constraints, 1e3)
            return imputed.setdefault(x.tobytes(), worst)
        seen.append(result)
        return result

    minimize(
        lambda x: outputs(x)[0],
        trials.first_point(rng),
        method="COBYQA",
        bounds=[(0, 1)] * trials.space.dimension,
        constraints=[NonlinearConstraint(lambda x: outputs(x)[1:], -np.inf, 0)] if trials.constraints else [],
        options={"initial_tr_radius": 0.1, "final_tr_radius": 1e-4},
    )


def nomad(trials, rng):
    """Discrete coordinates are NOMAD's integers, and constraints use its progressive barrier."""
    import PyNomad

    levels = np.array(trials.space.levels)
    high = np.where(levels > 0, levels - 1, 1)

    def blackbox(point):
        if trials.finished:
            return 0
        x = np.array([point.get_coord(i) for i in range(len(levels))])
        result = trials(np.where(levels > 0, (x + 0.5) / np.maximum(levels, 1), x))
        if result is not None:
            point.setBBO(" ".join(map(repr, result.tolist())).encode())
        return int(result is not None)

    x = trials.first_point(rng)
    settings = [
        "BB_OUTPUT_TYPE OBJ" + " PB" * trials.constraints,
        f"BB_INPUT_TYPE ( {' '.join('I' if count else 'R' for count in levels)} )",
        f"MAX_BB_EVAL {trials.campaign.budget.evaluations - len(trials.known)}",
        f"SEED {rng.integers(10_000)}",
        "DISPLAY_DEGREE 0",
    ]
    start = np.where(levels > 0, np.minimum(np.floor(x * levels), high), x)
    PyNomad.optimize(blackbox, start.tolist(), [0.0] * len(levels), high.astype(float).tolist(), settings)


def optuna_with(sampler, trials, rng):
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    space = trials.space
    study = optuna.create_study(sampler=getattr(optuna.samplers, sampler)(seed=int(rng.integers(2**31))))
    axes = list(zip(space.names, space.levels, space.categorical, strict=True))
    first = zip(axes, trials.first_point(rng).tolist(), strict=True)
    study.enqueue_trial({name: min(int(u * n), n - 1) if n else u for (name, n, _), u in first})

    def suggest(trial, name, levels, categorical):
        if not levels:
            return trial.suggest_float(name, 0, 1)
        if categorical:
            return (trial.suggest_categorical(name, range(levels)) + 0.5) / levels
        return (trial.suggest_int(name, 0, levels - 1) + 0.5) / levels

    # A sampler slows down as its study grows, so one that mostly repeats itself is replaced.
    for _ in range(3 * trials.campaign.budget.evaluations):
        trial = study.ask()
        result = trials(np.array([suggest(trial, *axis) for axis in axes]))
        if result is None:
            study.tell(trial, state=optuna.trial.TrialState.FAIL)
            continue
        for number, excess in enumerate(result[1:]):
            trial.set_constraint(str(number), excess)
        study.tell(trial, result[0])


PEERS = {
    "GPSampler": functools.partial(optuna_with, "GPSampler"),
    "COBYQA": cobyqa,
    "NOMAD": nomad,
    "TPE": functools.partial(optuna_with, "TPESampler"),
}


def run(solver, campaign):
    """(evaluations so far, value) at each improvement of the best feasible value."""
    if solver not in PEERS:
        return asyncio.run(orchestra.run(campaign)).records()
    trials, rng = Trials(campaign), np.random.default_rng(campaign.seed)
    with contextlib.suppress(Finished), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        while not trials.finished:
            PEERS[solver](trials, rng)
    return trials.records


def best_after(records, evaluations, otherwise):
    return next((value for moment, value in reversed(records) if moment <= evaluations), otherwise)
