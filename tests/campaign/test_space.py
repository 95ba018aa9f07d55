from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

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
