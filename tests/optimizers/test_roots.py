"""Root finding, through `[objective] solve`, against SciPy's roots."""

import math
import re

import numpy as np
import pytest
from scipy.optimize import brentq, least_squares, root

import orchestra

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
ONE_UNKNOWN = ["bisection", "secant", "newton-root", "hybrid-root", "broyden-root"]
BRACKETING = ONE_UNKNOWN[:4]
SYSTEMS = ["newton-root", "broyden-root"]
SQUARE = {"x": {"low": -1, "high": 1}, "y": {"low": -1, "high": 1}}


async def solve(method, function, parameters, equations=("f == 0",), tolerance=1e-10, **objective):
    campaign = orchestra.Campaign(
        seed=1,
        parameters=parameters,
        evaluator={"function": function, "isolation": "inline"},
        objective={"solve": list(equations), "tolerance": tolerance, **objective},
        budget={"evaluations": 3000},
        runs=[{"optimizer": method}],
    )
    return await orchestra.run(campaign)


async def solve_line(method, f, low, high, tolerance=1e-10, **more):
    return await solve(
        method, lambda x: {"f": f(x)}, {"x": {"low": low, "high": high, **more}}, tolerance=tolerance
    )


async def complaint(attempt):
    results = await attempt
    assert results.state == "failed"
    return results.reason


@pytest.mark.parametrize("method", ONE_UNKNOWN)
@pytest.mark.parametrize(
    ("f", "low", "high"),
    [
        (lambda x: x**3 - 2 * x - 5, 1, 4),
        (lambda x: math.cos(x) - x, -1, 3),
        (lambda x: math.exp(x) - 1e4, 0, 12),
        (lambda x: math.atan(20 * (x - 0.77)), -5, 9),  # Newton's plain iteration diverges here.
        (lambda x: x**3 - 2 * x + 2, -3, 3),  # And here it is caught by a local minimum of |f|.
    ],
)
async def test_it_finds_scipys_root(method, f, low, high):
    results = await solve_line(method, f, low, high)
    assert results.best.parameters["x"] == pytest.approx(brentq(f, low, high, xtol=1e-14), abs=1e-9)


async def test_the_default_needs_a_third_of_bisections_evaluations():
    counts = [
        len(await solve_line(method, lambda x: math.cos(x) - x, -1, 3)) for method in ("auto", "bisection")
    ]
    assert 3 * counts[0] <= counts[1]


@pytest.mark.parametrize("method", BRACKETING)
@pytest.mark.parametrize(
    "f",
    [
        lambda x: (x - 0.71) * (x - 0.72),  # Both roots lie between two points of the grid.
        lambda x: (x - 0.71) ** 2,  # It touches zero.
        lambda x: x - 0.71 if 0.6 < x < 0.9 else math.nan,  # The ends and the middle fail.
        lambda x: math.tanh(300 * (0.71 - x)) if x < 0.715 else math.nan,  # The root is beside the failures.
        lambda x: math.nan if hash(x) % 3 == 0 else math.expm1(4 * (x - 0.71)),
        lambda x: 1 / (x - 0.4321) - 1 / (0.71 - 0.4321) if x > 0.4321 else -1e-3,  # A jump comes first.
        lambda x: math.tanh(1e7 * (x - 0.71)),  # Steep, but no jump.
    ],
)
async def test_it_finds_a_root_that_the_ends_do_not_show(method, f):
    results = await solve_line(method, f, 0, 1, tolerance=1e-8)
    assert abs(f(results.best.parameters["x"])) <= 1e-8


@pytest.mark.parametrize("method", BRACKETING)
@pytest.mark.parametrize(
    ("f", "said"),
    [
        (lambda x: x - 3, "no root in range: the residual is negative .* at the high end; widen the range"),
        (lambda x: (x - 0.3) ** 2 + 1, r"no root in range: the residual is positive .* \(1\) at 30.0%"),
        (
            lambda x: x + (1 if x > 0.3 else -1),
            "no root in range: .* jumps across zero, from -0.7 to 1.3, at 30.0%",
        ),
        (lambda x: 1 / (x - 0.31234567), "jumps across zero"),
        (lambda x: round(x, 3) - 0.30051, "if that is only rounding, raise `tolerance`"),
        (
            lambda x: math.nan if 0.3 < x < 0.4 else x - 0.35,
            "where the evaluations fail; a root may lie there",
        ),
    ],
)
async def test_it_says_why_there_is_no_root(method, f, said):
    assert re.search(said, await complaint(solve_line(method, f, 0, 1)))


async def test_a_stepped_unknown_is_solved_or_the_gap_is_named():
    results = await solve_line("auto", lambda n: n * n - 361**2, 1, 1000, integer=True)
    assert results.best.parameters == {"x": 361}
    said = await complaint(solve_line("auto", lambda n: n * n - 50, 1, 1000, integer=True))
    assert "from -1 to 14, between two neighbouring values" in said


@pytest.mark.parametrize("method", ONE_UNKNOWN)
async def test_it_passes_over_a_root_that_breaks_a_constraint(method):
    unknown = {"x": {"low": -3, "high": 2.9, "start": 1}}
    results = await solve(method, lambda x: {"f": x * x - 2}, unknown, constraints=["x <= 0"])
    assert results.best.parameters["x"] == pytest.approx(-math.sqrt(2))
    said = await complaint(solve(method, lambda x: {"f": x - 2}, unknown, constraints=["x <= 0"]))
    assert "no root in range" in said


def tridiagonal(x):
    padded = np.pad(x, 1)
    return (3 - 2 * x) * x - padded[:-2] - 2 * padded[2:] + 1


async def solve_system(method, f, start, low, high, tolerance=1e-10):
    def function(**x):
        return {f"f{i}": float(value) for i, value in enumerate(f(np.array(list(x.values()))))}

    parameters = {f"x{i}": {"low": low, "high": high, "start": x} for i, x in enumerate(start)}
    equations = [f"f{i} == 0" for i in range(len(f(np.array(start, float))))]
    results = await solve(method, function, parameters, equations, tolerance)
    return np.array(list(results.best.parameters.values())), len(results)


@pytest.mark.parametrize("method", SYSTEMS)
@pytest.mark.parametrize(
    ("f", "start"),
    [
        (lambda x: [10 * (x[1] - x[0] ** 2), 1 - x[0]], [-1.2, 1]),
        (
            lambda x: [1e5 * (x[0] ** 2 + x[1] ** 2 - 2), 1e-2 * (math.exp(x[0] - 1) + x[1] ** 3 - 2)],
            [1.5, 1.9],
        ),
        (lambda x: np.arctan([5 * (x[0] + x[1] - 1), 5 * (x[0] - x[1])]), [1, 0.8]),
        (tridiagonal, [-1] * 6),
    ],
)
async def test_it_finds_scipys_root_of_a_system(method, f, start):
    x, _ = await solve_system(method, f, start, -2, 2, tolerance=1e-9)
    assert x == pytest.approx(root(f, start, method="lm").x, abs=1e-6)


async def test_broydens_updates_save_evaluations():
    newton, broyden = [(await solve_system(method, tridiagonal, [-1] * 10, -2, 2))[1] for method in SYSTEMS]
    assert broyden < 0.6 * newton


@pytest.mark.parametrize("method", SYSTEMS)
async def test_it_solves_outputs_of_few_digits_with_spare_unknowns_or_spare_equations(method):
    def printed(x):
        return [round(math.exp(x[0]) + x[1] * x[2], 3) - 2.5, round(x[0] - x[1] ** 3, 3) - 0.1]

    x, _ = await solve_system(method, printed, [0, 0.2, 0.1], -1, 1, tolerance=1e-9)
    assert printed(x) == pytest.approx([0, 0], abs=1e-9)

    def decay(x):
        return x[0] * np.exp(-x[1] * np.arange(4)) - [2.0, 1.213, 0.736, 0.446]

    x, _ = await solve_system(method, decay, [1, 1], 0, 3, tolerance=5e-4)
    assert x == pytest.approx(least_squares(decay, [1, 1]).x, abs=1e-3)


@pytest.mark.parametrize("method", SYSTEMS)
async def test_a_system_whose_root_is_out_of_range_says_so(method):
    said = await complaint(solve(method, lambda x, y: {"f": x + y}, SQUARE, ["f == 5", "x == y"]))
    assert "no root in range from 10 starting points: the largest residual came down to 3" in said


@pytest.mark.parametrize("method", ONE_UNKNOWN)
def test_a_root_finder_refuses_a_problem_without_equations(method):
    with pytest.raises(orchestra.InputError, match="there is no equation"):
        orchestra.minimize(sum, [(0, 1)], optimizer=method)


async def test_a_method_for_one_unknown_names_the_one_for_systems():
    with pytest.raises(orchestra.InputError, match="use broyden-root"):
        await solve("bisection", lambda x, y: {"f": x + y}, SQUARE)
