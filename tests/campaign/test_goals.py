import pytest

import orchestra
from tests.scenarios import campaign

UNITS = [1e-15, 1e-12, 1e-9, 1e-6]


def feasible(constraint, parameters=(), **outputs):
    goal = campaign(objective={"constraints": constraint}).goal
    return goal.score({"x": 0.1, "y": 0.2, **dict(parameters)}, {"value": 0.0, **outputs}).violation == 0


@pytest.mark.parametrize(
    ("constraint", "holds"),
    [
        ("x + y <= 0.3", True),
        ("x + y - 0.3 <= 0", True),
        ("0.3 - x - y >= 0", True),
        ("1e9 * (x + y - 0.3) <= 0", True),
        ("total <= 0.3", True),
        ("3e17 * (x + y) == 9e16", True),
        ("x + y > 0.3", False),
        ("x + y < 0.3", False),
        ("x + y <= 0.299999999999", False),
        ("x * 1e-30 <= 0", False),
    ],
)
def test_sides_that_differ_only_by_rounding_are_equal(constraint, holds):
    assert feasible(constraint, total=0.1 + 0.2) == holds


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("form", ["c == {0}", "c - {0} == 0", "c == other", "c - other == 0"])
def test_an_equality_of_small_quantities_is_not_met_by_everything(form, unit):
    text = form.format(4.7 * unit)
    assert feasible(text, c=4.7000001 * unit, other=4.7 * unit)
    assert not feasible(text, c=4.701 * unit, other=4.7 * unit)


def test_a_tolerance_that_is_given_is_absolute():
    goal = campaign(objective={"constraints": "value == 1e-12", "tolerance": 1e-6}).goal
    assert goal.score({}, {"value": 9e-7}).violation == 0


@pytest.mark.parametrize("unit", [*UNITS, 1])
async def test_a_root_is_found_in_any_unit(unit):
    problem = campaign(
        lambda c: c + c * c / unit,
        runs=["auto"],
        parameters={"c": {"low": 0.1 * unit, "high": 10 * unit}},
        objective={"solve": f"value == {6 * unit}"},
    )
    results = await orchestra.run(problem)
    assert results.reason == "the equations are solved"
    assert results.best.parameters["c"] == pytest.approx(2 * unit, rel=1e-5, abs=0)


@pytest.mark.parametrize("optimizer", ["auto", "scipy:nelder-mead"])
async def test_more_equations_than_unknowns_give_the_least_squares_point(optimizer):
    objective = {"solve": [f"value == {measured}" for measured in (0, 0.1, 0.2, 10)]}
    parameters = {"x": {"low": -20, "high": 20}}
    results = await orchestra.run(
        campaign(lambda x: x, 80, [optimizer], parameters=parameters, objective=objective)
    )
    assert results.best.parameters["x"] == pytest.approx(2.575, abs=1e-3)
    assert results.best.value == pytest.approx(7.425, abs=1e-3)


@pytest.mark.parametrize("unit", [1e-12, 1e-6, 1])
def test_an_equality_that_is_a_function_holds_in_any_unit(unit):
    total = {"type": "eq", "fun": lambda x: x[0] + x[1] - 4.7 * unit}
    bounds = [(unit, 10 * unit)] * 2
    result = orchestra.minimize(
        lambda x: ((x / unit) ** 2).sum(), bounds, budget=60, seed=1, constraints=total
    )
    assert result.success
    assert result.x.sum() / unit == pytest.approx(4.7, rel=1e-4)


def test_a_constraint_function_on_steps_allows_for_rounding():
    layer = {"low": 0, "high": 0.3, "step": 0.1}
    result = orchestra.minimize(
        lambda x: (x[0] - 0.1) ** 2 + (x[1] - 0.2) ** 2,
        [layer] * 2,
        constraints=lambda x: 0.3 - (x[0] + x[1]),
    )
    assert result.x.tolist() == [0.1, 0.2]


@pytest.mark.parametrize("key", ["constraints", "solve"])
async def test_a_default_tolerance_that_tells_nothing_gets_a_warning(key, caplog):
    for unit, warned in ((1, False), (1e-12, True)):
        await orchestra.run(
            campaign(lambda x, y, unit=unit: unit * (x - 1), 5, objective={key: "value == 0"})
        )
        assert ("set `tolerance`" in caplog.text) == warned


@pytest.mark.parametrize("high", [1e-6, 1e-3, 1])
async def test_a_range_of_many_decades_does_not_widen_the_tolerance(high):
    decades = {"low": 1e-12, "high": high, "log": True}
    problem = campaign(
        lambda c: c, 100, ["auto"], parameters={"c": decades}, objective={"solve": "c - 4.7e-12 == 0"}
    )
    assert (await orchestra.run(problem)).best.parameters["c"] == pytest.approx(4.7e-12, rel=1e-5, abs=0)
    equality = {"type": "eq", "fun": lambda x: x[0] - 4.7e-12}
    result = orchestra.minimize(lambda x: x[0], [decades], budget=40, seed=1, constraints=equality)
    assert not result.success or result.x[0] == pytest.approx(4.7e-12, rel=1e-5, abs=0)


def test_a_small_term_does_not_narrow_the_tolerance_where_the_others_are_large():
    assert feasible("x + 1e-9 == y", {"x": 1.0, "y": 1 + 5e-7})
    assert not feasible("x + 1e-9 == y", {"x": 0.0, "y": 5e-7})


async def test_an_output_never_takes_a_parameters_place():
    objective = {"constraints": "x >= 1"}
    echoed = await orchestra.run(campaign(lambda x, y: {"value": x, "x": x, "y": 100}, objective=objective))
    assert echoed.best.parameters["x"] >= 1
    with pytest.raises(orchestra.InputError, match=r"x is .* as a parameter and 100.0 as an output"):
        await orchestra.run(campaign(lambda x, y: {"value": x, "x": 100.0}, objective=objective))
