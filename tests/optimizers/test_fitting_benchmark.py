"""The benchmark of fits has the published problems, and counts fairly."""

import numpy as np
import pytest

from experiments.fitting import errors, more_wild, solvers

AT_THE_START = {
    "helical_valley-3-far": 1.06e4,
    "kowalik_osborne-4": 5.31317e-3,
    "meyer-3": 1.69361e9,
    "watson-12": 73.6782,
    "chebyquad-11": 2.67406e-2,
    "osborne_1-5": 16.1741,
    "osborne_2-11": 2.09342,
    "bdqrtic-12": 1808,
    "mancino-12-far": 1.13001e13,
    "heart-8": 9.38567,
}
"""Sums of squares that Moré and Wild publish with their problems."""


def test_the_problems_of_more_and_wild_have_their_published_values():
    found = {name: np.sum(f(factor * x) ** 2) for name, (f, x, factor) in more_wild.PROBLEMS.items()}
    assert len(found) == 53
    assert {name: found[name] for name in AT_THE_START} == pytest.approx(AT_THE_START, rel=1e-5)


@pytest.mark.parametrize("solver", ["auto", "SciPy"])
def test_a_solver_begins_at_the_start_and_stops_at_its_budget(solver):
    d, first, _ = solvers.facts("diode/rounded", 1)
    records = solvers.records(solver, "diode/rounded", 1, 3)
    assert records[0] == (1, pytest.approx(first))
    assert d + 1 < records[-1][0] <= 3 * (d + 1)


def test_the_standard_errors_of_a_badly_scaled_fit_are_those_of_the_exact_jacobian():
    deviation, at_minimum = errors.accuracy("auto", "arrhenius/rounded", 1, 10)
    assert at_minimum
    assert deviation < 0.05
