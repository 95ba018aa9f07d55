import math

import numpy as np
import pytest

import orchestra
from orchestra.campaign.expressions import ExpressionError
from orchestra.campaign.parser import FUNCTIONS, parse
from tests.scenarios import campaign

NAN = math.nan
VALUES = {"t": np.array([0.0, 1, 2, 4]), "v": [0, 3, 1.5, 2], "gap": [1, None, 3, 4], "k": 2}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("max(v) / last(v) - 1", 0.5),
        ("min(v) + first(v) + sum(v) + mean(t)", 6.5 + 1.75),
        ("rms(t)", math.sqrt(21 / 4)),
        ("integral(t, v)", 1.5 + 2.25 + 3.5),
        ("interp(3, t, v)", 1.75),
        ("interp(-3, -t, v)", 1.75),
        ("interp(2, t, gap) + last(gap)", 7),
        ("crossing(t, v, 1.5)", 0.5),
        ("settling(t, v, 0.25)", 3),
        ("settling(t, v, 5)", 0),
        ("max(t * (abs(v - last(v)) > 0.25))", 2),
        ("sum(where(t > 1, gap, 0))", 7),
        ("where(k > 2, sqrt(-k), k) + mean(k)", 4),
        ("max(v, 2) * k", [4, 6, 4, 4]),
        ("interp(t / 2, t, v)", [0, 1.5, 3, 1.5]),
        ("log(v)", [-math.inf, math.log(3), math.log(1.5), math.log(2)]),
    ],
)
def test_expressions_work_on_curves(text, expected):
    assert parse(text).compute(VALUES) == pytest.approx(expected)
    assert parse(text).is_curve({"t", "v", "gap"}) == isinstance(expected, list)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_gives_at_each_point_what_it_gives_for_a_number(name):
    text = f"{name}(x)" if FUNCTIONS[name][1] == 1 else f"{name}(x, 0.3) + x // 0.3 - -x % 0.3 + 2 ^ x"
    points = [0.1, 0.5, 0.9]
    assert parse(text).compute({"x": points}) == pytest.approx(
        [parse(text).evaluate({"x": x}) for x in points]
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("v", "is a curve of 4 points"),
        ("max(gap)", "not finite at point 2 of 4"),
        ("sum((gap > 0))", "not finite at point 2 of 4"),
        ("interp(0.5, t, gap)", "not finite at x = 0.5"),
        ("interp(4.01, t, v)", "ends at x = 4, before 4.01"),
        ("interp(-1, t, v)", "starts at x = 0, after -1"),
        ("interp(1, v, t)", "not monotonic in x: 1.5 follows 3 at point 3"),
        ("crossing(t, v, 9)", "never reaches that level"),
        ("mean(v + short)", "joins curves of 1 and 4 points"),
        ("mean(none)", "has no points"),
    ],
)
def test_what_a_curve_cannot_answer_is_refused(text, message):
    with pytest.raises(ExpressionError, match=message):
        parse(text).evaluate(VALUES | {"short": [1], "none": []})


def test_a_wide_logarithmic_sweep_is_not_extrapolated_at_its_fine_end():
    sweep = {"f": [10.0**n for n in range(10)], "v": list(range(10))}
    with pytest.raises(ExpressionError, match="starts at x = 1, after"):
        parse("interp(0.9, f, v)").compute(sweep)


def test_equal_values_of_x_are_a_jump():
    step = {"t": [0, 1, 1, 1, 2], "v": [0, 1, 7, 5, 6], "at": [0.5, 1, 1.5]}
    assert parse("interp(at, t, v)").compute(step).tolist() == [0.5, 5, 5.5]


def test_a_constraint_on_a_curve_holds_at_every_point():
    goal = campaign(objective={"constraints": ["v <= where(t > 1, 1.75, 4)"]}).goal
    outputs = VALUES | {"value": 0.0}
    assert goal.score({}, outputs).constraints == (0.25,)
    assert goal.margins({}, outputs)[0][1:5] == (2, 1.75, -0.25, False)
    assert goal.score({}, outputs | {"v": [4, 4, 1.75, 0]}).violation == 0
    with pytest.raises(ExpressionError, match="not finite at point 2"):
        goal.score({}, outputs | {"v": VALUES["gap"]})


def test_an_objective_that_is_a_curve_is_refused_before_any_simulation():
    outputs = {"v": {"column": 2, "pick": "all"}, "twice": "2 * v"}
    with pytest.raises(orchestra.InputError, match=r"objective\.minimize: twice is a curve; reduce it to"):
        campaign().replace(evaluator={"command": "true"}, outputs=outputs, objective={"minimize": "twice"})
