"""What the tests of the shakers and the baselines share: a method driven by hand in the unit cube."""

import math
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

from orchestra.cost import rank
from orchestra.optimizers.driving import Stepper
from orchestra.optimizers.registry import find
from orchestra.optimizers.search import Computation, Observation, Problem, Search


class Trace(NamedTuple):
    points: np.ndarray
    values: np.ndarray
    batches: list[int]
    reports: dict
    message: str | None


def observed(function, x, ticket=-1):
    x = np.array(x, dtype=float)
    value = float(function(x))
    return Observation(x, rank(value, 0), value, ticket=ticket)


def trace(method, function, dimension, limit, *, seed=0, suggestions=(), search=(), **options):
    """Run a method, named or given as a coroutine function. `suggestions` maps a count to a point."""
    if isinstance(method, str):
        entry = find(method)

        def method(own):
            return entry.body(own, entry.options(**options))

    own = Search(Problem(dimension), np.random.default_rng(seed), **dict(search))
    stepper, suggestions = Stepper(method, own), dict(suggestions)
    seen, batches = [], []
    while (request := stepper.request) is not None and len(seen) < limit:
        if isinstance(request, Computation):
            stepper.step(request.function(*request.arguments))
            continue
        if submitted := stepper.take_submitted():
            batches.append(len(submitted))
        if len(seen) in suggestions:
            stepper.suggest(observed(function, suggestions[len(seen)]))
        seen.append(observed(function, stepper.pending[request], request))
        stepper.deliver(seen[-1])
    stepper.close()
    points, values = np.array([o.x for o in seen]), np.array([o.value for o in seen])
    return Trace(points, values, batches, stepper.take_reports(), stepper.returned)


def bowl(x):
    return math.dist(x, [0.3] * len(x)) ** 2


NEEDLE = (0.9, 0.1)


def bowl_with_needle(x):
    """The global minimum, −1 at `NEEDLE`, lies in a well that no search finds unaided."""
    distance = math.dist(x, NEEDLE)
    return distance - 1 if distance < 0.004 else bowl(x)


MIXED = [
    (-2, 2),
    {"low": 1, "high": 200, "integer": True, "log": True},
    {"low": 0, "high": 9, "integer": True},
    {"choices": list("abcdefg")},
]


def mixed(x):
    """0 at (0.7, 137, 7, "f")."""
    choice = (3, 1, 4, 1.5, 5, 0, 2)["abcdefg".index(x[3])]
    return (x[0] - 0.1 * x[2]) ** 2 + abs(x[1] - 137) / 50 + (x[2] - 7) ** 2 / 9 + choice


def run_quickly(experiment, output, *arguments):
    """Run an experiment's quick mode, and return the tables that it wrote."""
    command = [sys.executable, "-m", f"experiments.{experiment}", "--quick", "--processes", "1", *arguments]
    done = subprocess.run([*command, "--output", output], cwd=Path(__file__).parents[2], capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return (output / "quick" / "tables.md").read_text(encoding="utf-8")
