import numpy as np
import pytest

import orchestra

BOX = [(0, 1)] * 2


def curve(x):
    return x[0], 1 - x[0] ** 0.5 + x[1]


def test_it_returns_exactly_the_non_dominated_feasible_calls():
    calls = []

    def f(x):
        calls.append(x)
        return [np.nan, 1] if len(calls) < 3 else np.array(curve(x))

    result = orchestra.pareto(f, BOX, "random", 80, 1, constraints=lambda x: x[0] - 0.2)
    assert len(calls) == result.nfev == 80 and result.success
    values = [curve(x) for x in calls[2:] if x[0] >= 0.2]
    front = sorted(v for v in values if not any(o != v and o[0] <= v[0] and o[1] <= v[1] for o in values))
    assert result.fun.tolist() == [list(v) for v in front] == [list(curve(x)) for x in result.x]


def test_a_second_call_resumes_the_log_without_a_call_to_learn_the_size(tmp_path):
    calls = []

    def f(x):
        calls.append(tuple(x))
        return (*curve(x), x[1] - x[0])

    for budget in (20, 20, 30):
        result = orchestra.pareto(f, BOX, "random", budget, 1, x0=[0.1, 0.2], log=tmp_path / "a.db")
        assert len(set(calls)) == len(calls) == budget == result.nfev
    assert calls[0] == (0.1, 0.2) and result.fun.shape == (len(result.x), 3)


def test_workers_and_a_stated_number_of_objectives():
    result = orchestra.pareto(curve, BOX, "random", 12, 1, workers=2, objectives=2)
    assert result.nfev == 12 and result.fun.tolist() == [list(curve(x)) for x in result.x]


def test_without_a_feasible_point_the_arrays_are_empty():
    result = orchestra.pareto(curve, BOX, "random", 10, 1, constraints=lambda x: x[0] - 2)
    assert not result.success and result.x.shape == result.fun.shape == (0, 2)
    failed = orchestra.pareto(lambda x: 1 / 0, BOX, "random", 10, 1)
    assert not failed.success and failed.nfev == 10 and "ZeroDivisionError" in failed.message


@pytest.mark.parametrize(
    ("f", "arguments", "message"),
    [
        (lambda x: x[0], {}, "use `minimize` for one"),
        (lambda x: {"a": 1, "b": 2}, {}, "a list with a number for each objective"),
        (curve, {"objectives": 3}, "return 3 numbers, or pass objectives=2"),
        (curve, {"objectives": 1}, "objectives: 1 does not fit"),
        (lambda x: pytest.fail("it was called"), {"optimizer": "rash"}, "rash cannot take this problem"),
    ],
)
def test_mistakes_are_named(f, arguments, message):
    with pytest.raises(orchestra.InputError, match=message):
        orchestra.pareto(f, BOX, **{"optimizer": "random", "budget": 5} | arguments)
