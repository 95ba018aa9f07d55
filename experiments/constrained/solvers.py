"""Each solver on one case. All begin at its start, and a point that is asked for again is free."""

import contextlib
import math
import warnings

import numpy as np

import orchestra
from experiments.benchmark import bbob
from experiments.benchmark.functions import Finished
from experiments.constrained import problems
from experiments.constrained.design import DESIGNS

PEERS = ("SLSQP", "COBYQA")


class Counted:
    """Records each improvement of the best feasible value, and ends a peer at the budget or the goal."""

    def __init__(self, case, budget, goal=-math.inf):
        self.case, self.budget, self.goal = case, budget, goal
        self.known, self.records, self._repeats = {}, [], 0

    @property
    def finished(self):
        reached = self.records and self.records[-1][1] <= self.goal
        return reached or len(self.known) >= self.budget or self._repeats > 10_000

    def evaluate(self, u):
        u = np.clip(u, 0.0, 1.0)
        self._repeats = self._repeats + 1 if u.tobytes() in self.known else 0
        if not self._repeats:
            self.known[u.tobytes()] = value, at_most, equal = self.case.outputs(u)
            feasible = at_most.max(initial=0) <= problems.TOLERANCE
            feasible &= abs(equal).max(initial=0) <= self.case.tolerance
            if feasible and (not self.records or value < self.records[-1][1]):
                self.records.append((len(self.known), value))
        return self.known[u.tobytes()]

    def __call__(self, u):
        if self.finished:
            raise Finished
        return self.evaluate(u)


def _descend(method, counted, start):
    """In the unit cube, with the objective relative to its first value, as a careful user would scale it."""
    from scipy.optimize import NonlinearConstraint, minimize

    value, at_most, equal = counted(start)
    limits = [NonlinearConstraint(lambda u: counted(u)[1], -np.inf, 0)] if len(at_most) else []
    limits += [NonlinearConstraint(lambda u: counted(u)[2], 0, 0)] if len(equal) else []
    rounded = counted.case.rounded
    if method == "SLSQP":
        options = {"ftol": 1e-5, "eps": 0.01} if rounded else {"ftol": 1e-10}
    else:
        options = {"initial_tr_radius": 0.1, "final_tr_radius": 1e-4 if rounded else 1e-7}
    size, bounds = abs(value) or 1, [(0, 1)] * len(start)
    minimize(
        lambda u: counted(u)[0] / size,
        start,
        method=method,
        bounds=bounds,
        constraints=limits,
        options=options,
    )


def _restarted(method, counted, seed):
    rng, start = np.random.default_rng(seed), counted.case.start
    with contextlib.suppress(Finished), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        while True:
            _descend(method, counted, start)
            start = rng.random(len(start))


def _auto(solver, counted, seed):
    """Every constraint is an output of the simulation, even one that is a plain formula."""
    case = counted.case
    _, at_most, equal = case.outputs(case.start)
    names = [f"g{i}" for i in range(len(at_most))] + [f"h{i}" for i in range(len(equal))]

    def outputs(x):
        value, *limits = counted.evaluate(x)
        return {"value": value} | dict(zip(names, np.concatenate(limits).tolist(), strict=True))

    orchestra.minimize(
        outputs,
        [(0, 1)] * len(case.start),
        bbob.optimizer_of(solver),
        counted.budget,
        seed,
        x0=case.start,
        constraints=[name + (" <= 0" if name[0] == "g" else " == 0") for name in names],
        tolerance=case.tolerance,
        target=counted.goal,
    )


def optimum(name, instance):
    """The least value, and the size that gaps are measured in. For a design, by SLSQP from many starts."""
    if name not in DESIGNS:
        return problems.coco_optimum(name, instance)
    case = problems.load(name, "middle", 0)
    _restarted("SLSQP", counted := Counted(case, 2500 * len(case.start)), 0)
    return counted.records[-1][1], abs(counted.records[-1][1])


def solve(solver, name, variant, instance, per_dimension, least, size):
    """For each target that was reached, the evaluations per dimension that it took; and their number."""
    case = problems.load(name, variant, instance)
    targets = least + size * 10 ** -np.arange(1, 3.1 if case.rounded else 5.1, 0.5)
    counted = Counted(case, per_dimension * len(case.start), targets[-1])
    (_restarted if solver in PEERS else _auto)(solver, counted, instance)
    hits = [next((n for n, value in counted.records if value <= target), None) for target in targets]
    return [n / len(case.start) for n in hits if n], len(targets)
