"""CoRSO and P-CoRSO, as their users see them."""

import math

import numpy as np
import pytest

import orchestra
from experiments.corso import table
from experiments.corso.functions import ROWS
from tests.optimizers.shaking import bowl, run_quickly, trace

HIMMELBLAU = [(3, 2), (-2.805118, 3.131312), (-3.779310, -3.283186), (3.584428, -1.848126)]


def himmelblau(x):
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2


def places(result):
    return [tuple(minimum["parameters"].values()) for minimum in result.reports["minima"]]


@pytest.mark.parametrize(("method", "digits"), [("corso", 17), ("corso", 4), ("p-corso", 4)])
def test_each_minimum_is_reported_once_however_few_digits_the_simulator_prints(method, digits):
    result = orchestra.minimize(
        lambda x: float(f"{5 + himmelblau(x):.{digits}g}"), [(-5, 5)] * 2, method, 5000, 0
    )
    assert np.array(sorted(places(result))) == pytest.approx(np.array(sorted(HIMMELBLAU)), abs=0.02)


async def test_minima_come_best_first_in_the_users_sense_and_are_all_feasible():
    campaign = orchestra.Campaign(
        seed=0,
        parameters={"x": {"low": 0, "high": 20}},
        evaluator={"function": lambda x: x * math.sin(x), "isolation": "inline"},
        objective={"maximize": "value", "constraints": ["x <= 17"]},
        budget={"evaluations": 2000},
        runs=[{"optimizer": "corso"}],
    )
    minima = (await orchestra.run(campaign, log=None)).runs[0].reports["minima"]
    assert [minimum["value"] for minimum in minima] == pytest.approx([14.1724, 7.9167, 1.8197], abs=1e-3)
    assert all(minimum["feasible"] for minimum in minima)


def test_stalls_against_an_oblique_constraint_are_not_reported_as_minima():
    wall = {"type": "ineq", "fun": lambda x: x[0] + 2 * x[1] - 1}
    result = orchestra.minimize(lambda x: x @ x, [(-2, 2)] * 2, "corso", 2000, 0, constraints=wall)
    assert places(result) == [pytest.approx((0.2, 0.4), abs=1e-4)]


def test_a_flat_objective_has_no_minima():
    assert trace("corso", lambda x: 1, 2, 300).reports == {}


def test_a_districts_neighbours_go_out_together():
    run = trace("corso", bowl, 6, 30)
    assert run.batches[:3] == [1, 6, 5]
    halves = run.points[:7] >= 0.5
    assert ((halves[1:] != halves[0]) == np.eye(6)).all()


@pytest.mark.parametrize("method", ["corso", "p-corso"])
def test_the_first_local_search_is_from_the_start(method):
    def two_wells(x):
        return min(math.dist(x, (0.2, 0.2)), math.dist(x, (0.9, 0.9)) - 1e-3)

    run = trace(method, two_wells, 2, 400, search={"start": np.full(2, 0.9), "budget": 400})
    assert list(run.points[0]) == [0.9, 0.9]
    assert list(run.reports["minima"][0].x) == [0.9, 0.9]


@pytest.mark.parametrize(
    ("budget", "options", "race"),
    [(200_000, {}, 2000), (1000, {}, 150), (200, {}, 50), (None, {"race": 90}, 90)],
)
def test_members_go_out_together_until_the_race_ends(budget, options, race):
    run = trace("p-corso", bowl, 2, race + 40, search={"budget": budget}, **options)
    together = next(number for number, size in enumerate(run.batches) if size < 5)
    assert sum(run.batches[: together - 1]) < race <= sum(run.batches[:together])
    assert max(run.batches[together:]) < 5


@pytest.mark.parametrize("seed", range(4))
def test_the_member_with_the_record_gets_the_rest(seed):
    def egg_box(x):
        return float(np.cos(200 * x).sum() + x.sum())

    run = trace("p-corso", egg_box, 2, 330, seed=seed, race=300, box=0.002)
    assert np.abs(run.points[315:] - run.points[run.values[:300].argmin()]).max() < 0.01


def test_the_benchmark_functions_have_their_stated_minima():
    optima = {
        "Goldstein-Price": (0, -1),
        "Hartmann-3": (0.114589, 0.555649, 0.852547),
        "Hartmann-6": (0.20169, 0.150011, 0.476874, 0.275332, 0.311652, 0.6573),
        "Shekel-5": (4.00004, 4.00013, 4.00004, 4.00013),
        "Shekel-7": (4.00057, 4.00069, 3.99949, 3.99961),
        "Shekel-10": (4.00075, 4.00059, 3.99966, 3.99951),
    }
    for name, row in ROWS.items():
        x = np.array(optima.get(name, [name.startswith("Rosenbrock")] * row.dimension), dtype=float)
        assert row.function(x) == pytest.approx(row.minimum, abs=2e-7), name


@pytest.mark.parametrize("name", ["Sphere-10", "Zakharov-10"])
def test_corso_needs_fewer_evaluations_than_the_paper(name):
    assert table.run(name, "corso", ROWS[name].paper[0], 100)["needed"]


@pytest.mark.slow
def test_the_quick_reproduction_writes_its_tables_and_plots(tmp_path):
    text = run_quickly("corso", tmp_path, "--functions", "Hartmann-3", "Zakharov-30")
    assert text.count("| Zakharov-30 |") == 4
    assert len(list(tmp_path.glob("quick/corso-*.png"))) == 3
