"""What `auto` promises, beyond the contract that every method keeps."""

import functools
import math
import zlib

import numpy as np
import pytest

import orchestra
from orchestra.cost import rank
from orchestra.optimizers.auto.auto import run_portfolio
from orchestra.optimizers.driving import Stepper, drive
from orchestra.optimizers.search import Computation, Observation, Problem, Search

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

OPTIMUM = np.array([1.3, -2.1, 0.7, 3.2, -0.4])


def box(dimension):
    return [(-5, 5)] * dimension


def turned(x):
    rotation = np.linalg.qr(np.random.default_rng(0).standard_normal((len(x), len(x))))[0]
    return rotation @ (x - OPTIMUM[: len(x)])


def spent(result):
    return {row["member"]: row["evaluations"] for row in result.reports["members"]}


def test_it_solves_a_rotated_valley_a_million_times_steeper_across_than_along():
    def valley(x):
        z = turned(x)
        return np.logspace(0, 6, 5) @ (z**2 + z**4 / 10)

    assert orchestra.minimize(valley, box(5), budget=500, seed=1, target=1e-8).fun <= 1e-8


def test_it_searches_each_coordinate_of_a_separable_function_and_only_of_such_a_one():
    def rastrigin(z):
        return np.sum(z**2 + 10 - 10 * np.cos(2 * np.pi * z))

    separable = orchestra.minimize(lambda x: rastrigin(x - OPTIMUM), box(5), budget=500, seed=1, target=1e-8)
    assert separable.fun <= 1e-8
    assert max(spent(separable), key=spent(separable).get) == "coordinates"
    assert "coordinates" not in spent(
        orchestra.minimize(lambda x: rastrigin(turned(x)), box(5), budget=60, seed=1)
    )


def test_it_follows_the_trend_of_a_rippled_funnel_past_its_local_minima():
    def rippled(x):
        r = np.linalg.norm(turned(x))
        return math.sqrt(r) * (1 + math.sin(50 * r**0.2) ** 2)

    result = orchestra.minimize(rippled, box(3), budget=700, seed=1)
    assert result.fun <= 0.06
    assert max(spent(result), key=spent(result).get) == "evolution"


def test_it_leaves_the_basin_of_the_start_values_for_a_deeper_one():
    def wells(x):
        return -math.exp(-np.sum((x - 2) ** 2) / 8) - 2 * math.exp(-np.sum((x + 3) ** 2) / 4)

    assert orchestra.minimize(wells, box(3), budget=600, seed=1, x0=[2, 2, 2], target=-1.99).fun <= -1.99


def spring(x):
    """A coil spring's weight and four ratios that must not exceed 1. The least weight is 0.012665."""
    wire, coil, turns = x
    shear = (4 * coil**2 - wire * coil) / (12566 * (coil - wire) * wire**3) + 1 / (5108 * wire**2)
    ratios = [
        71785 * wire**4 / (coil**3 * turns),
        shear,
        coil**2 * turns / (140.45 * wire),
        (wire + coil) / 1.5,
    ]
    return np.array([(turns + 2) * coil * wire**2, *ratios])


@pytest.mark.parametrize(
    ("handicap", "tolerance"), [("none", 1e-4), ("a fifth fail", 0.005), ("three digits", 0.02)]
)
def test_it_finds_a_constrained_optimum_with_no_start_values(handicap, tolerance):
    def outputs(x):
        return np.array([float(f"{y:.3g}") for y in spring(x)]) if handicap == "three digits" else spring(x)

    def weight(x):
        return math.nan if handicap == "a fifth fail" and zlib.crc32(x.tobytes()) % 5 == 0 else outputs(x)[0]

    goal, bounds = 0.012665 * (1 + tolerance), [(0.05, 0.2), (0.25, 1.3), (2, 15)]
    result = orchestra.minimize(
        weight, bounds, budget=250, seed=1, constraints=lambda x: 1 - outputs(x)[1:], target=goal
    )
    assert result.feasible
    assert result.fun <= goal


def test_it_meets_an_equality_constraint():
    circle = {"type": "eq", "fun": lambda x: x @ x - 3}
    result = orchestra.minimize(np.sum, box(3), budget=200, seed=1, constraints=circle, target=-2.999)
    assert result.feasible
    assert result.x == pytest.approx([-1, -1, -1], abs=0.05)


def test_it_finds_the_best_choice_and_integer_and_then_polishes_the_rest():
    def cost(x):
        return [3, 1, 4, 0, 2][int(x[0])] + (x[1] - 13) ** 2 / 9 + (x[2] - x[0] / 3) ** 2

    bounds = [{"choices": [0, 1, 2, 3, 4]}, {"low": 0, "high": 20, "integer": True}, (-5, 5)]
    result = orchestra.minimize(cost, bounds, budget=120, seed=1, target=1e-9)
    assert result.x == pytest.approx([3, 13, 1], abs=1e-4)


@pytest.mark.parametrize("workers", [1, 7])
def test_it_proposes_each_point_of_a_small_grid_once_and_then_ends(workers):
    levels, seen = np.array([4, 5, 2]), []

    def cost(x):
        seen.append(tuple(x))
        return x @ x

    def snap(x):
        return (np.minimum(np.floor(x * levels), levels - 1) + 0.5) / levels

    problem = Problem(3, (4, 5, 2), (False, True, False), snap=snap)
    drive(run_portfolio, Search(problem, np.random.default_rng(1), workers=workers), cost, 1000)
    assert len(seen) == len(set(seen)) == 40


def test_under_noise_it_recommends_by_estimated_mean_and_says_so():
    rng, samples = np.random.default_rng(0), []

    def noisy(x):
        samples.append(np.sum((x - 1) ** 2) + rng.standard_normal())
        return samples[-1]

    result = orchestra.minimize(noisy, box(3), budget=300, seed=1, noisy=True)
    true = np.sum((result.x - 1) ** 2)
    assert true < 0.2
    assert min(samples) < -1
    assert result.fun == pytest.approx(true, abs=0.5)
    assert "estimated mean" in result.message


def test_a_supplied_gradient_saves_evaluations():
    weights = np.linspace(1, 10, 30)
    result = orchestra.minimize(
        lambda x: weights @ np.cosh(x - 1) - weights.sum(),
        box(30),
        jac=lambda x: weights * np.sinh(x - 1),
        budget=60,
        seed=1,
        target=1e-8,
    )
    assert result.fun <= 1e-8


def test_it_descends_in_a_hundred_dimensions():
    def chain(x):
        return np.sum((x - 1) ** 2) + np.sum(np.diff(x) ** 2) / 10

    result = orchestra.minimize(chain, box(100), budget=520, seed=1)
    assert result.fun < result.records[0][1] / 100


@pytest.mark.parametrize("scale", [1e-250, 1e-30, 1e30, 1e90])
def test_the_unit_of_the_objective_does_not_stop_it(scale):
    result = orchestra.minimize(lambda x: scale * np.sum(turned(x) ** 4), box(2), budget=250, seed=1)
    assert result.x == pytest.approx(OPTIMUM[:2], abs=0.05)


def test_the_members_accounts_add_up_to_the_evaluations_and_the_improvement():
    result = orchestra.minimize(lambda x: np.abs(turned(x)).sum(), box(2), budget=40, seed=1)
    accounts = result.reports["members"]
    assert sum(row["evaluations"] for row in accounts) == 40
    assert sum(row["records"] for row in accounts) == len(result.records)
    assert sum(row["gain"] for row in accounts) == pytest.approx(result.records[0][1] - result.fun)


def observed(x, value, constraints=(), ticket=-1):
    return Observation(x, rank(value, sum(max(g, 0) for g in constraints)), value, constraints, ticket=ticket)


def settle(stepper):
    while isinstance(request := stepper.request, Computation):
        stepper.step(request.function(*request.arguments))


@pytest.mark.parametrize(
    ("problem", "workers", "results"),
    [
        (Problem(4), 3, 300),
        (Problem(4), 256, 3000),
        (Problem(4, constraints=1), 16, 300),
        (Problem(4, noisy=True), 16, 400),
    ],
)
def test_it_keeps_every_worker_busy_and_improves_while_one_simulation_never_ends(problem, workers, results):
    rng, best = np.random.default_rng(2), math.inf
    stepper = Stepper(run_portfolio, Search(problem, np.random.default_rng(1), workers=workers))
    for _ in range(results):
        settle(stepper)
        assert len(stepper.pending) == workers
        ticket = int(rng.choice([ticket for ticket in stepper.pending if ticket != 5]))
        x = stepper.pending[ticket]
        value = float(np.sum((x - 0.3) ** 2) + (x[0] - x[1]) ** 2)
        best = min(best, value)
        stepper.deliver(observed(x, value, (x.sum() - 1.5,) * problem.constraints, ticket))
    stepper.close()
    assert best < 1e-4


def test_it_builds_on_earlier_results_instead_of_surveying_again():
    def bowl(x):
        return float(np.sum((x - 0.3) ** 2) + (x[0] - x[1]) ** 2)

    history = [observed(x, bowl(x)) for x in np.random.default_rng(0).uniform(0.2, 0.5, (40, 5))]
    start = min(history, key=lambda observation: observation.cost)
    search = Search(Problem(5), np.random.default_rng(1), start=start.x, history=history)
    assert drive(run_portfolio, search, bowl, 5).value < start.value / 100


def test_it_follows_up_a_suggestion_in_a_basin_too_narrow_to_find():
    def pitted(x):
        return float(min(1 + np.sum((x - 0.3) ** 2) + x[0] * x[1], 500 * np.sum((x - 0.9) ** 2)))

    stepper, values = Stepper(run_portfolio, Search(Problem(5), np.random.default_rng(1))), []
    for count in range(200):
        settle(stepper)
        if count == 100:
            stepper.suggest(observed(np.full(5, 0.91), pitted(np.full(5, 0.91))))
        ((ticket, x),) = stepper.pending.items()
        values.append(pitted(x))
        stepper.deliver(observed(x, values[-1], ticket=ticket))
    stepper.close()
    assert min(values[:100]) > 1
    assert min(values) < 1e-6


def beam(x, limit, digits=15):
    """A cantilever's weight and its deflection, which must not exceed `limit`."""
    sides = 1 + 9 * x
    weight, sag = (
        float(f"{y:.{digits}g}") for y in (sides.sum(), np.array([61, 37, 19, 7, 1]) @ sides**-3.0)
    )
    return observed(x, weight, (sag / limit - 1,))


def points_made(problem, function, count, history=(), target=-math.inf):
    """The observations of a run of `count`, up to the first that reaches the target."""
    made, best = [], min(history, key=lambda observation: observation.cost, default=None)
    search = Search(problem, np.random.default_rng(1), start=best and best.x, history=history)
    drive(run_portfolio, search, lambda x: made.append(function(x)) or made[-1], count)
    return made[: next((i + 1 for i, seen in enumerate(made) if seen.cost <= target), count)], search


@pytest.mark.parametrize(("digits", "copies"), [(15, 0), (5, 0), (15, 5000)])
def test_after_a_tighter_limit_it_needs_fewer_simulations_than_a_fresh_start(digits, copies):
    problem, rng = Problem(5, constraints=1), np.random.default_rng(0)
    earlier = [seen.x for seen in points_made(problem, lambda x: beam(x, 1, digits), 100)[0]]
    optimum = min(earlier, key=lambda x: beam(x, 1).cost)
    earlier += list(optimum + 1e-5 * rng.standard_normal((copies, 5)))
    tighter = functools.partial(beam, limit=0.7, digits=digits)
    target = 1.002 * 21.4737 / 0.7 ** (1 / 3)
    warm, fresh = (points_made(problem, tighter, 60, h, target)[0] for h in (list(map(tighter, earlier)), []))
    assert warm[-1].cost <= target
    assert len(warm) <= 0.8 * len(fresh)


def test_under_noise_it_goes_on_from_the_best_mean_of_a_history_and_not_from_its_luckiest_sample():
    rng = np.random.default_rng(0)

    def noisy(x):
        return observed(x, 3 * np.sum((x - 0.3) ** 2) + 0.5 * rng.standard_normal())

    history = [*map(noisy, rng.random((300, 2))), observed(np.array([0.85, 0.7]), -2.0)]
    made, search = points_made(Problem(2, noisy=True), noisy, 10, history)
    assert np.mean([seen.x for seen in made], axis=0) == pytest.approx([0.3, 0.3], abs=0.12)
    assert search._reports["recommendation"].x == pytest.approx([0.3, 0.3], abs=0.15)


def test_with_a_history_it_still_finds_out_that_a_rugged_function_is_separable():
    def rastrigin(x):
        z = 10 * x - 5 - OPTIMUM[:3]
        return observed(x, float(np.sum(z**2 + 10 - 10 * np.cos(2 * np.pi * z))))

    history = list(map(rastrigin, np.random.default_rng(0).uniform(0.3, 0.5, (60, 3))))
    made, search = points_made(Problem(3), rastrigin, 400, history, 1e-6)
    assert made[-1].value <= 1e-6
    assert "coordinates" in {row["member"] for row in search._reports["members"]}
