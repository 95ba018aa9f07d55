"""A log answers for the function that made it, and for no other."""

import os
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from scipy import optimize

import orchestra


def misfit(x, observed=0.5):
    return (x[0] - observed) ** 2


def closure(data):
    return lambda x: misfit(x, data.mean())


@pytest.mark.parametrize(
    ("settings", "label"),
    [
        (lambda n: {"f": partial(misfit, observed=n)}, "argument observed"),
        (lambda n: {"args": (n,)}, "argument observed"),
        (lambda n: {"f": closure(np.full(3, n))}, "closure data"),
        (lambda n: {"jac": lambda x: n * x}, "jac"),
        (
            lambda n: {"constraints": {"type": "ineq", "fun": lambda x, m: m - x[0], "args": (n,)}},
            "constraint 1",
        ),
        (lambda n: {"constraints": [abs, optimize.LinearConstraint([[n]], ub=1)]}, "constraint 2"),
    ],
)
def test_another_problem_is_refused_unless_the_user_decides(settings, label, tmp_path):
    def search(n, budget, **more):
        given = {"f": misfit, **settings(n), **more}
        return orchestra.minimize(
            bounds=[(0, 1)], optimizer="random", budget=budget, log=tmp_path / "a.db", **given
        )

    assert [search(0.25, budget).nfev for budget in (3, 5)] == [3, 5]
    with pytest.raises(orchestra.InputError, match=f"(?s)differs in its {label}\\b.*earlier"):
        search(0.75, 9)
    assert search(0.75, 7, earlier="keep").nfev == 7
    assert search(0.75, 9).nfev == 9


def test_a_constraints_limit_may_change_and_the_results_are_scored_again(tmp_path):
    def search(most):
        limit = optimize.LinearConstraint([[1]], ub=most)
        return orchestra.minimize(
            lambda x: -x[0], [(0, 1)], "random", 50, 1, constraints=limit, log=tmp_path / "a"
        )

    assert 0.6 < search(0.7).x[0] <= 0.7
    assert 0.2 < search(0.3).x[0] <= 0.3


def test_a_function_that_changes_its_own_data_resumes_in_the_same_process(tmp_path):
    settings = {"offset": 1}

    def f(x):
        settings.update(zip("ab", x, strict=True))
        return sum(settings.values())

    search = partial(orchestra.minimize, f, [(0, 1)] * 2, "random", log=tmp_path / "a.db")
    assert [search(budget).nfev for budget in (3, 6, 9)] == [3, 6, 9]
    settings["offset"] = 2
    with pytest.raises(orchestra.InputError, match="closure settings"):
        search(12)


def test_a_script_resumes_after_it_was_moved_and_its_budget_was_raised(tmp_path):
    script = """
import argparse, time, numpy as np, orchestra
options = argparse.Namespace(budget=?, names={"a", "bb", "ccc"})
started, calls, noise = time.time(), [], np.random.default_rng()
def f(x):
    calls.append(x)
    if len(calls) > 99:
        print(time.time() - started)
    return x[0] * sum(map(len, options.names)) + 0 * noise.random()
print(orchestra.minimize(f, [(0, 1)], "random", options.budget, log="a.db").nfev, len(calls))
"""
    printed = []
    for budget in (3, 8):
        (file := tmp_path / f"script{budget}.py").write_text(
            "# A note.\n" * budget + script.replace("?", str(budget))
        )
        environment = os.environ | {"PYTHONHASHSEED": str(budget)}
        printed.append(
            subprocess.check_output([sys.executable, file], cwd=tmp_path, env=environment, text=True)
        )
    assert printed == ["3 3\n", "8 5\n"]
