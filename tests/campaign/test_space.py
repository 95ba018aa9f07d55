from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import orchestra
from tests.scenarios import campaign

PARAMETERS = {
    "plain": {"low": -0.1, "high": 0.7},
    "fixed": "steel",
    "ratio": {"low": 1e4, "high": 1e6, "log": True},
    "count": {"low": -2, "high": 3, "integer": True},
    "even": {"low": 2, "high": 9, "integer": True, "step": 2},
    "cells": {"low": 1, "high": 1000, "integer": True, "log": True},
    "sheet": {"low": -0.3, "high": 0.3, "step": 0.1},
    "kind": {"choices": ["a", 1, True, 2.5]},
}
SPACE = campaign(parameters=PARAMETERS).space


def at(u):
    return SPACE.values(SPACE.decode(np.broadcast_to(u, SPACE.dimension).astype(float)))


def test_the_corners_are_exactly_the_bounds():
    assert list(at(0).values()) == [-0.1, "steel", 1e4, -2, 2, 1, -0.3, "a"]
    assert list(at(1).values()) == [0.7, "steel", 1e6, 3, 8, 1000, 0.3, 2.5]


def test_the_middle_of_a_log_range_is_the_geometric_mean():
    assert at(0.5)["ratio"] == pytest.approx(1e5)


def test_each_level_has_an_equal_share_and_a_tidy_value():
    points = [at(u) for u in (np.arange(420) + 0.5) / 420]
    assert Counter(p["count"] for p in points) == dict.fromkeys(range(-2, 4), 70)
    assert Counter(repr(p["sheet"]) for p in points) == dict.fromkeys(
        ["-0.3", "-0.2", "-0.1", "0.0", "0.1", "0.2", "0.3"], 60
    )
    assert Counter(repr(p["kind"]) for p in points) == dict.fromkeys(["'a'", "1", "True", "2.5"], 105)


@given(st.lists(st.floats(0, 1), min_size=7, max_size=7).map(np.array))
def test_a_point_survives_every_round_trip(x):
    key = SPACE.decode(x)
    assert SPACE.key(SPACE.values(key)) == key
    assert SPACE.decode(SPACE.snap(x)) == key
    assert SPACE.values(SPACE.decode(SPACE.encode(key))) == pytest.approx(SPACE.values(key))


def test_start_values_arrive_exactly_even_when_another_coordinate_moves():
    starts = {"ratio": PARAMETERS["ratio"] | {"start": 82e3}, "plain": PARAMETERS["plain"] | {"start": 0.3}}
    space = campaign(parameters=starts | {"free": {"low": 0, "high": 4}}).space
    assert space.values(space.decode(space.start)) == {"ratio": 82e3, "plain": 0.3, "free": 2}
    moved = np.array([*space.start[:2], 1])
    assert space.values(space.decode(moved)) == {"ratio": 82e3, "plain": 0.3, "free": 4}


WIDE = [
    {"low": -1e20, "high": 1e20, "start": 1},
    {"low": 0, "high": 1e299, "start": 82e3},
    {"low": -1e12, "high": -2, "start": -2},
    {"low": -1, "high": 1, "start": 1e-12},
    {"low": -1e-30, "high": 1e12, "start": 0},
    {"low": -1e15, "high": 1e15},
    {"low": -(10**15), "high": 10**15, "start": 3, "integer": True},
]


@pytest.mark.parametrize("table", WIDE)
def test_a_very_wide_range_resolves_its_start_and_still_reaches_both_bounds(table):
    space = campaign(parameters={"x": table}).space

    def value(u):
        return space.values(space.decode(np.array([u])))["x"]

    positions = np.linspace(0, 1, 2001)
    values = [value(u) for u in positions]
    assert (values[0], values[-1]) == (table["low"], table["high"])
    assert values == sorted(values)
    start = table.get("start", 0)
    assert space.start_values() == {"x": start}
    assert sum(abs(x - start) < 10 * max(abs(start), start == 0) for x in values) >= 5
    assert [space.encode(space.key({"x": x}))[0] for x in values] == pytest.approx(positions, abs=1e-4)
    for u in [] if "integer" in table else np.random.default_rng(0).random(200):
        slope = (value(u + 1e-9) - value(u - 1e-9)) / 2e-9
        assert space.slopes(space.decode(np.array([u]))) == pytest.approx([slope], rel=1e-3)


@pytest.mark.parametrize("table", [{"start": 1e6}, {}, {"start": 5e11}])
def test_a_range_of_large_numbers_stays_linear(table):
    space = campaign(parameters={"x": {"low": 0, "high": 1e12} | table}).space
    assert space.values(space.decode(np.array([0.25]))) == {"x": 2.5e11}


@pytest.mark.parametrize(
    ("bounds", "start", "unit"),
    [
        ((-1e12, 1e12), 1, 1),
        ((0, 1e20), 1, 1),
        ((-1e100, 1e100), 1, 1),
        ((-1e20, 1e20), 0, 1),
        ((-1, 1), 1e-12, 1e-12),
        ({"low": -(10**15), "high": 10**15, "integer": True}, 1, 1),
        # Here the bounds are right, and the start is far too small.
        ((-9, 9), 1e-12, 1),
        ((0, 1e9), 1, 1e8),
        ((0, 1e12), 0, 1e11),
    ],
)
def test_the_optimum_is_found_whether_the_start_or_the_bounds_show_its_size(bounds, start, unit):
    def distance(x):
        return ((x / unit - [2, 3, 5]) ** 2).sum()

    result = orchestra.minimize(distance, [bounds] * 3, x0=[start] * 3, budget=100, seed=1, target=1e-4)
    assert result.x / unit == pytest.approx([2, 3, 5], abs=0.01)
