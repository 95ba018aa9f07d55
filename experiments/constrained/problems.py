"""The cases of the benchmark: each design from several starts, and COCO's constrained suite."""

import contextlib
import functools
import tempfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from experiments.constrained import machines, processes, structures  # noqa: F401 (they enrol their designs)
from experiments.constrained.design import DESIGNS

VARIANTS = ("middle", "far start", "four digits")
TOLERANCE = 1e-6
"""By how much any solver's point may miss a constraint, relative to its limit."""
ROUNDED_TOLERANCE = 5e-4


class Case(NamedTuple):
    start: np.ndarray
    outputs: Callable
    """From the unit cube to the objective, the inequalities (met at or below 0) and the equalities."""
    rounded: bool = False

    @property
    def tolerance(self):
        return ROUNDED_TOLERANCE if self.rounded else TOLERANCE


@functools.cache
def has_equalities(name):
    return name in DESIGNS and len(DESIGNS[name].outputs(DESIGNS[name].bounds.mean(1))[2]) > 0


def half(which):
    """Designs with and without equalities are dealt out in turn, in the order of their names."""
    designs = sorted(DESIGNS, key=lambda name: (has_equalities(name), name))
    first = ("tuning", "test").index(which)
    # COCO has six sets of constraints for each objective. Both halves get some of every size.
    numbers = [number for number in range(1, 55) if (number + (number - 1) // 6) % 2 == first]
    return designs[first::2], [
        f"coco f{number} {dimension}-d" for number in numbers for dimension in (2, 5, 10)
    ]


def _four_digits(values):
    return np.array([float(f"{value:.4g}") for value in values])


def _design(name, variant, rng):
    bounds, function = DESIGNS[name]
    rounded = variant == "four digits"

    def outputs(u):
        value, at_most, equal = function(bounds[:, 0] + u * (bounds[:, 1] - bounds[:, 0]))
        printed = map(_four_digits if rounded else np.asarray, ([value], at_most, equal))
        (value,), at_most, equal = printed
        return float(value), at_most - 1.0, equal - 1.0

    if variant == "far start":
        return Case(abs(rng.integers(2, size=len(bounds)) - rng.uniform(0.02, 0.2, len(bounds))), outputs)
    return Case(rng.uniform(0.35, 0.65, len(bounds)), outputs, rounded)


@functools.cache
def _coco_suite(instance):
    import cocoex

    return cocoex.Suite("bbob-constrained", f"instances:{instance}", "dimensions:2,5,10")


def _coco_problem(name, instance):
    _, number, dimension = name.split()
    suite = _coco_suite(instance)
    return suite.get_problem_by_function_dimension_instance(int(number[1:]), int(dimension[:-2]), instance)


def _coco(name, instance):
    """From COCO's feasible start. Each constraint is relative to its value there."""
    problem = _coco_problem(name, instance)
    sizes = abs(problem.constraint(problem.initial_solution))

    def outputs(u):
        return float(problem(10 * u - 5)), problem.constraint(10 * u - 5) / sizes, np.zeros(0)

    return Case(((problem.initial_solution + 5) / 10).clip(0, 1), outputs)


def load(name, variant, instance):
    if name not in DESIGNS:
        return _coco(name, instance)
    return _design(name, variant, np.random.default_rng([instance, zlib.crc32((name + variant).encode())]))


def coco_optimum(name, instance):
    """The least value, and how far the start lies above it. COCO tells its optimum only through a file."""
    problem = _coco_problem(name, instance)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        problem._best_parameter("print")
        least = float(problem(np.loadtxt(next(Path(folder).iterdir()))))
    return least, float(problem(problem.initial_solution)) - least
