"""A result is as good in nanometres as in gigapascals."""

import math

import pytest

import orchestra
from orchestra.campaign.goals.sweep import SAMPLERS
from orchestra.optimizers.registry import methods
from tests.optimizers.test_contract import posed
from tests.scenarios import campaign

FACTORS = [1e-9, 1e9]
LIMITS = {
    "limit": (["g <= {g}", "h <= 2"], 0.3),
    "zero limit": (["g - {g} <= 0", "h <= 2"], 0.3),
    "between outputs": (["g <= one", "h <= 2"], 0.3),
    "equality": (["g == {g}"], 0.3),
    "equality of outputs": (["g == one"], 0.3),
    "rule": (["x / {x} + y + z == 1"], 0.3),
}


def in_units(f=1, g=1, x=1):
    """The least value is 0.3 if the parameters add up to 1."""

    def outputs(**values):
        a, b, c = values["x"] / x, values["y"], values["z"]
        value = (a - 0.7) ** 2 + (b - 0.5) ** 2 + (c - 0.4) ** 2 + 0.18
        return {"value": f * value, "g": g * math.exp(a + b + c - 1), "one": float(g), "h": a * a + b}

    parameters = {"x": {"low": 0, "high": 2 * x}, "y": {"low": 0, "high": 2}, "z": {"low": 0, "high": 2}}
    return outputs, parameters


@pytest.mark.parametrize("kind", LIMITS)
@pytest.mark.parametrize("what", ["f", "g", "x"])
@pytest.mark.parametrize("factor", FACTORS)
async def test_auto_solves_a_constrained_problem_in_any_units(kind, what, factor):
    units, (texts, least) = {"f": 1, "g": 1, "x": 1, what: factor}, LIMITS[kind]
    function, parameters = in_units(**units)
    objective = {"minimize": "value", "constraints": [text.format(**units) for text in texts]}
    target = {"target": (least + 1e-4) * units["f"]}
    attempt = campaign(function, 60, ["auto"], budget=target, parameters=parameters, objective=objective)
    best = (await orchestra.run(attempt)).best
    assert best.feasible
    assert best.value / units["f"] == pytest.approx(least, abs=1e-4)


@pytest.mark.parametrize("method", sorted(methods().keys() - SAMPLERS))
async def test_every_method_does_as_well_in_any_units(method):
    async def gap(f, g, x):
        def outputs(**values):
            a, b = values["x"] / x, values.get("y", -0.4)
            value = (a - 0.3) ** 2 + 3 * (b + 0.4) ** 2
            return {"value": f * value, "g": g * (a + b), "left": a**3 + a - 0.327, "right": b + 0.4}

        plane = {"x": {"low": -2 * x, "high": 2 * x}, "y": {"low": -2, "high": 2}}
        attempts = (
            posed(method, outputs, parameters, [f"g <= {g}"], evaluations=40)
            for parameters in (plane, {"x": plane["x"]})
        )
        best = (
            await orchestra.run(next(each for each in attempts if isinstance(each, orchestra.Campaign)))
        ).best
        assert best.feasible
        return outputs(**best.parameters)["value"] / f

    usual = await gap(1, 1, 1)
    assert await gap(1e-9, 1e9, 1e9) <= 3 * usual + 1e-4
    assert await gap(1e9, 1e-9, 1e-9) <= 3 * usual + 1e-4


@pytest.mark.parametrize("factor", FACTORS)
def test_an_equality_function_is_met_in_any_units(factor):
    limit = {"type": "eq", "fun": lambda x: factor * (x @ x - 1)}
    result = orchestra.minimize(sum, [(-2, 2)] * 2, budget=50, seed=1, constraints=limit)
    assert result.fun == pytest.approx(-math.sqrt(2), abs=1e-4)


@pytest.mark.parametrize("total", ["x0 + x1 + x2 + x3 + x4", "total"])
def test_500_units_are_shared_out(total):
    def function(x):
        return {"value": ((x - [100, 50, 200, 30, 10]) ** 2).sum(), "total": x.sum()}

    result = orchestra.minimize(
        function, [(0, 500)] * 5, budget=100, seed=2, x0=[100] * 5, constraints=f"{total} == 500", target=2421
    )
    assert result.fun == pytest.approx(2420, abs=1)
