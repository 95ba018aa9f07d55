"""What a function returns is read as the number that it is, as a failure, or as a mistake."""

import collections
import datetime
import decimal
import fractions
import json
import math
import re

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import orchestra
from tests.scenarios import campaign, query

BOX = [(0, 2), (0, 2)]
MISSING = [
    None,
    math.nan,
    -math.inf,
    np.ma.masked,
    np.ma.masked_array(0.0, True),
    np.ma.masked_array([0], [True]),
    [np.ma.masked],
    pd.NA,
    pd.NaT,
    pd.Series([None], dtype="Float64"),
    pd.DataFrame([[pd.NA]]),
    np.datetime64("NaT"),
    np.timedelta64("NaT", "ns"),
    np.timedelta64(0, "ns"),
    np.array([0], "M8[ns]"),
    decimal.Decimal("NaN"),
    1j,
    np.complex128(0),
    np.array([1j], np.complex64),
    "0",
    np.str_("0"),
    b"0",
    "diverged",
    [],
]


def failures_of(log):
    return [error for (error,) in query(log, "SELECT error FROM evaluations WHERE status != 'ok'")]


async def at_each(search):
    for share in np.linspace(0, 1, len(MISSING) + 1):
        await search.evaluate(np.array([share, 0.0]))


@pytest.mark.parametrize("place", ["value", "item", "pair", "constraint", "component", "gradient"])
def test_a_missing_value_never_becomes_a_number(place, tmp_path):
    def given(x):
        index = round(x[0] / 2 * len(MISSING))
        return MISSING[index - 1] if index else 5.0

    settings = {
        "value": {"f": given},
        "item": {"f": lambda x: {"value": given(x)}},
        "pair": {"f": lambda x: (given(x), x), "jac": True},
        "constraint": {"f": lambda x: 5 - x[0], "constraints": given},
        "component": {"f": lambda x: 5 - x[0], "constraints": lambda x: [1.0, given(x)]},
        "gradient": {"f": lambda x: 5 - x[0], "jac": lambda x: [given(x), 0.0]},
    }[place]
    result = orchestra.minimize(bounds=BOX, optimizer=at_each, x0=[0, 0], log=tmp_path / "a.db", **settings)
    assert (result.fun, len(failures_of(tmp_path / "a.db"))) == (5, len(MISSING))


def test_a_number_may_come_in_any_wrapping():
    wrappings = [
        int,
        np.float32,
        np.longdouble,
        decimal.Decimal,
        fractions.Fraction,
        lambda v: [v],
        lambda v: (v,),
        lambda v: np.array([[v]], np.longdouble),
        lambda v: np.ma.masked_array([v], [False]),
        lambda v: pd.Series([v], dtype="Float64"),
        lambda v: pd.DataFrame([[v]]),
    ]
    forms = [lambda v: v, lambda v: {"value": v}, collections.namedtuple("Result", "value")]
    for wrap in wrappings:
        for form in forms:
            f, limit = lambda x: form(wrap(3)), optimize.NonlinearConstraint(lambda x: wrap(2), 2, 2)  # noqa: B023
            result = orchestra.minimize(f, BOX, "random", 1, constraints=limit if form is forms[1] else ())
            assert (result.fun, result.success) == (3, True), wrap(3)


class Unprintable:
    def __str__(self):
        raise RuntimeError


async def test_an_item_that_nothing_uses_is_stored_and_fails_nothing(tmp_path):
    cycle = []
    cycle.append(cycle)
    items = {
        "life": (math.inf, None),
        "gaps": (np.ma.masked_array([1, 2, np.nan], [False, True, False]), [1, None, None]),
        "table": ({1: pd.Series([1, None], dtype="Int64")}, {"1": [1, None]}),
        "huge": (10**400, None),
        "day": (datetime.date(2020, 1, 2), "2020-01-02"),
        "days": (np.array(["2020-01-02", "NaT"], "M8[D]"), ["2020-01-02", None]),
        "pole": (np.complex128(1 + 2j), "(1+2j)"),
        "set": ({1}, "{1}"),
        "name": ("a\udcff", "a\\udcff"),
        "cycle": (cycle, ["..."]),
        "odd": (Unprintable(), "<Unprintable>"),
    }
    extras = {name: given for name, (given, _) in items.items()}
    await orchestra.run(campaign(lambda x, y: {"value": 1, **extras}), log=tmp_path / "a.db")
    ((status, outputs),) = query(tmp_path / "a.db", "SELECT DISTINCT status, outputs FROM evaluations")
    assert (status, json.loads(outputs)) == ("ok", {"value": 1} | {k: v for k, (_, v) in items.items()})


@pytest.mark.parametrize(
    "tables", [{"objective": {"constraints": ["life >= 1"]}}, {"outputs": {"years": "life / 365"}}]
)
async def test_an_item_that_is_used_fails_the_evaluation_and_is_named(tables):
    results = await orchestra.run(campaign(lambda x, y: {"value": 1, "life": math.inf}, **tables))
    assert results.best is None
    assert "life has no value: it is NaN, infinite or missing" in results.reason


def forgets_to_return(x):
    x.sum()


@pytest.mark.parametrize(
    ("f", "settings", "message"),
    [
        (lambda x: x, {}, "which has 2 values; return one number"),
        (lambda x: (1.0, None), {}, "which has 2 values; return one number"),
        (lambda x: {"value": x}, {}, "returned value = array("),
        (lambda x: {"values": 1.0}, {}, "no 'value', which the campaign needs; did you mean 'values'?"),
        (lambda x: "1.5\n", {}, "which is text; convert it with `float()`"),
        (lambda x: np.complex128(2), {}, "which is complex"),
        (lambda x: optimize.Bounds(), {}, "return a number, or a dict of outputs"),
        (lambda x: 1.0, {"jac": True}, "with jac=True, return (value, gradient)"),
        (lambda x: 1.0, {"jac": lambda x: [1, 2, 3]}, "jac returned [1, 2, 3], which has 3 values; return 2"),
        (lambda x: 1.0, {"constraints": lambda x: None if x[0] == 1 else x}, "had no value at x0"),
        (lambda x: 1.0, {"constraints": "stress <= 1"}, "returned no 'stress'"),
    ],
)
def test_a_mistake_in_the_interface_costs_one_simulation(f, settings, message):
    calls = []
    with pytest.raises(orchestra.InputError, match=re.escape(message)):
        orchestra.minimize(lambda x: calls.append(x) or f(x), BOX, "random", 30, 1, **settings)
    assert len(calls) == 1


def test_a_forgotten_return_is_a_mistake():
    with pytest.raises(orchestra.InputError, match="returns nothing"):
        orchestra.minimize(forgets_to_return, BOX)


@pytest.mark.parametrize(
    "failure", [None, "diverged", 1j, {}, {"converged": False, "steps": 9}, (math.nan, 0), ValueError("no")]
)
def test_a_failure_at_the_first_point_is_no_mistake(failure):
    result = orchestra.minimize(lambda x: x[0] or failure, BOX, "random", 5, 1, x0=[0, 0])
    assert (result.success, result.nfev) == (True, 5)


@pytest.mark.parametrize("workers", [1, 2])
def test_the_same_log_serves_once_the_mistake_is_corrected(workers, tmp_path):
    settings = {
        "bounds": BOX,
        "optimizer": "random",
        "budget": 5,
        "workers": workers,
        "log": tmp_path / "a.db",
    }
    with pytest.raises(orchestra.InputError, match="return one number"):
        orchestra.minimize(lambda x: x, **settings)
    assert orchestra.minimize(lambda x: x[0], **settings).success
