import asyncio
import itertools
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import orchestra
from orchestra.scheduler.shares import fair
from tests.scenarios import PLANE, Counted, Crash, bowl, campaign, spent
from tests.support import evaluations


async def three_points(search):
    await search.evaluate_all([search.random_point() for _ in range(3)])


async def slow(x, y):
    await asyncio.sleep(0.02)
    return bowl(x, y)


async def test_runs_share_by_weight_and_inherit_what_others_leave():
    runs = [
        {"optimizer": "random", "weight": 3},
        "rash",
        {"optimizer": "random", "name": "capped", "evaluations": 17},
        three_points,
    ]
    results = await orchestra.run(campaign(evaluations=220, runs=runs))
    assert spent(results) == {"random": 150, "rash": 50, "capped": 17, "three_points": 3}


async def test_a_sequential_run_keeps_its_share_beside_a_parallel_one():
    results = await orchestra.run(campaign(slow, 24, ["rash", "random"], workers=8))
    assert spent(results) == {"rash": 12, "random": 12}


@given(
    st.integers(0, 500), st.lists(st.tuples(st.floats(0.1, 9), st.integers(0, 200)), min_size=1, max_size=6)
)
def test_shares_add_up_and_never_fall_when_another_run_ends(total, runs):
    weights, caps = map(list, zip(*runs, strict=True))
    before = fair(total, weights, [0] * len(runs), caps)
    assert sum(before) == min(total, sum(caps))
    after = fair(total, weights, [0] * len(runs), [before[0] // 2, *caps[1:]])
    assert all(new >= old for old, new in zip(before[1:], after[1:], strict=True))


async def test_a_batch_never_overshoots_the_budget_or_the_workers():
    busy, most, calls = 0, 0, 0

    async def function(x, y):
        nonlocal busy, most, calls
        busy, calls = busy + 1, calls + 1
        most = max(most, busy)
        await asyncio.sleep(0.001)
        busy -= 1
        return x

    async def generations(search):
        while True:
            await search.evaluate_all(search.rng.random((40, 2)))

    results = await orchestra.run(campaign(function, 53, [generations, generations], workers=5))
    assert (len(results), calls, most) == (53, 53, 5)


async def test_a_queued_point_is_launched_early_but_no_result_is_seen_before_it_is_logged(tmp_path):
    logged = []

    async def batch(search):
        for _ in range(5):
            search.submit(search.random_point())
        while search.pending:
            await search.next_result()
            logged.append((evaluations(tmp_path / "a.db", "status = 'ok'"), evaluations(tmp_path / "a.db")))

    await orchestra.run(campaign(slow, runs=[batch]), log=tmp_path / "a.db")
    assert all(finished >= seen for seen, (finished, _) in enumerate(logged, 1))
    assert logged[0] == (1, 2)


async def test_a_maximized_target_ends_the_campaign_only_at_a_feasible_point():
    objective = {"maximize": "x", "constraints": ["z >= 1.5"]}
    results = await orchestra.run(
        campaign(lambda x, y: {"z": y}, evaluations=9000, objective=objective, budget={"target": 1.5})
    )
    rows = list(results.evaluations())
    assert results.reason == "the target is reached"
    assert [row.id for row in rows if row.feasible and row.value >= 1.5] == [len(rows)]
    assert any(row.value >= 1.5 for row in rows[:-1])


@pytest.mark.parametrize("limit", ["time", "evaluator_time"])
async def test_time_limits_end_the_campaign_and_count_across_resumes(tmp_path, limit):
    def limited(seconds):
        return campaign(slow, None, workers=3, budget={limit: seconds})

    first = await orchestra.run(limited(0.3), log=tmp_path / "a.db")
    assert "time of 0.3s" in first.reason
    assert all(row.status == "ok" for row in first.evaluations())
    assert len(first) <= (48 if limit == "time" else 18)
    assert len(await orchestra.run(limited(0.3), log=tmp_path / "a.db")) == len(first)
    assert len(
        await orchestra.run(limited(3 if limit == "evaluator_time" else 1.5), log=tmp_path / "a.db")
    ) > len(first)


async def test_one_cache_serves_all_runs_and_merges_running_duplicates():
    calls = []

    async def function(x, y):
        calls.append((x, y))
        return await slow(x, y)

    async def grid(search):
        await search.evaluate_all(itertools.product([0, 0.5, 1, 1], repeat=2))

    results = await orchestra.run(campaign(function, runs=[grid, grid], workers=6))
    assert len(calls) == len(set(calls)) == len(results) == 9
    assert [run.best.value for run in results.runs] == [bowl(0, 0)] * 2


async def test_a_noisy_evaluator_is_not_cached():
    async def repeats(search):
        await search.evaluate_all([[0.5, 0.5]] * 4)

    assert len(await orchestra.run(campaign(runs=[repeats], evaluator={"noisy": True}))) == 4


async def test_a_run_that_only_hits_the_cache_ends_and_leaves_its_share():
    async def stuck(search):
        while True:
            await search.evaluate([0.5, 0.5])

    results = await orchestra.run(campaign(runs=[stuck, "random"]))
    assert spent(results) == {"stuck": 1, "random": 49}
    assert results.runs[0].message == "it proposes only known points"


async def test_a_small_space_is_evaluated_once_and_the_campaign_ends():
    grid = {name: table | {"integer": True} for name, table in PLANE.items()}
    results = await orchestra.run(campaign(evaluations=1000, parameters=grid))
    assert (len(results), results.reason) == (25, "every possible point has been evaluated")


async def test_start_values_are_evaluated_first_and_once_whatever_the_optimizers():
    function = Counted()
    starts = {"x": PLANE["x"] | {"start": 0.7}, "y": PLANE["y"] | {"start": -1.1}}
    await orchestra.run(campaign(function, runs=["random", "rash", "rash"], parameters=starts))
    assert function.calls[0] == {"x": 0.7, "y": -1.1}
    assert function.calls.count(function.calls[0]) == 1


async def test_costs_rank_feasible_then_infeasible_then_failed():
    costs = []

    async def probe(search):
        costs.extend(await search.evaluate_all([[0.5, 0], [0.1, 0], [0.6, 0], [0.8, 0], [1, 0]]))

    def function(x, y):
        return math.nan if x == 2 else 1e9 * x

    objective = {"maximize": "value", "constraints": ["value <= 0"]}
    results = await orchestra.run(campaign(function, runs=[probe], objective=objective))
    assert costs == sorted(set(costs))
    assert costs[-1] == math.inf
    assert [(row.status, row.feasible) for row in results.evaluations()][1:] == [
        ("ok", True),
        ("ok", False),
        ("ok", False),
        ("failed", False),
    ]


async def test_a_campaign_whose_first_evaluations_all_fail_stops_early_and_says_why():
    failing = campaign(lambda x, y: {"mas": x, "converged": False}, 1000, objective={"minimize": "mass"})
    results = await orchestra.run(failing)
    assert (results.state, len(results), results.best) == ("failed", 20, None)
    assert "there is no output 'mass'; did you mean 'mas'?" in results.reason


async def test_a_supplied_gradient_reaches_the_optimizer_in_its_own_coordinates():
    seen = []

    async def probe(search):
        seen.extend(await search.observe_all([[0.4, 0.4], [0.4 + 1e-7, 0.4], [0.4, 0.4 + 1e-7]]))

    parameters = {"x": {"low": 1, "high": 100, "log": True}, "y": PLANE["y"]}
    objective = {"maximize": "x * x * y", "gradient": {"x": "2 * x * y", "y": "x * x"}}
    await orchestra.run(campaign(runs=[probe], parameters=parameters, objective=objective))
    differences = [(other.value - seen[0].value) / 1e-7 for other in seen[1:]]
    assert seen[0].gradient == pytest.approx(differences, rel=1e-4)


async def test_a_race_gives_the_rest_to_the_best_run_and_remembers_it(tmp_path):
    function = Counted(crash_at=300)
    race = campaign(
        function, 600, ["random", "rash", "random"], budget={"share": "race", "race_fraction": 0.4}
    )
    with pytest.raises(Crash):
        await orchestra.run(race, log=tmp_path / "a.db")
    results = await orchestra.run(race, log=tmp_path / "a.db")
    assert spent(results) == {"random": 80, "rash": 440, "random-2": 80}


async def test_the_runner_up_inherits_what_a_races_winner_leaves():
    async def lucky(search):
        await search.evaluate([0.575, 0.4])
        await search.evaluate_all(search.rng.random((29, 2)))

    results = await orchestra.run(campaign(evaluations=100, runs=["random", lucky], budget={"share": "race"}))
    assert spent(results) == {"random": 70, "lucky": 30}


async def test_a_race_on_evaluator_time_has_one_winner():
    budget = {"share": "race", "evaluator_time": 0.8}
    results = await orchestra.run(campaign(slow, None, ["random", "random"], budget=budget))
    order = [row.run for row in results.evaluations()]
    assert len(set(order[:2])) == 2
    assert len(set(order[9:])) <= 1
