import asyncio
import re
import threading

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import orchestra
from orchestra.scheduler import loop, scheduler
from tests.scenarios import PLANE, Counted, Crash, bowl, campaign, notices, paths, spent


@pytest.fixture
def log(tmp_path):
    return tmp_path / "a.db"


async def test_a_finished_campaign_does_nothing_until_its_budget_is_raised(log, tmp_path):
    function = Counted()
    for evaluations in (40, 40, 10):
        assert len(await orchestra.run(campaign(function, evaluations, ["rash"]), log=log)) == 40
    assert len(function.calls) == 40
    await orchestra.run(campaign(function, 70, ["rash"]), log=log)
    await orchestra.run(campaign(Counted(), 70, ["rash"]), log=tmp_path / "whole.db")
    assert len(function.calls) == 70
    assert paths(log) == paths(tmp_path / "whole.db")


@pytest.mark.parametrize("crash_at", [1, 17, 58])
async def test_runs_that_meet_in_the_cache_resume_exactly(tmp_path, crash_at):
    grid = {name: {"low": -7, "high": 7, "integer": True} for name in PLANE}
    whole, broken = Counted(), Counted(crash_at=crash_at)
    runs = ["rash", "random", "auto", "rash"]
    await orchestra.run(campaign(whole, 90, runs, parameters=grid), log=tmp_path / "whole.db")
    with pytest.raises(Crash):
        await orchestra.run(campaign(broken, 90, runs, parameters=grid), log=tmp_path / "broken.db")
    await orchestra.run(campaign(broken, 90, runs, parameters=grid), log=tmp_path / "broken.db")
    assert paths(tmp_path / "broken.db") == paths(tmp_path / "whole.db")


async def test_a_long_resume_shows_its_progress(log, monkeypatch):
    await orchestra.run(campaign(evaluations=10_000), log=log)
    monkeypatch.setattr(loop, "TICK_SECONDS", 0.001)
    seen = []
    await scheduler.Scheduler(campaign(evaluations=10_001), log, on_progress=seen.append).conduct()
    activities = list(dict.fromkeys(progress.activity for progress in seen if progress.activity))
    assert activities[0] == "reading the log: 10,000 evaluations"
    assert len(activities) > 2
    assert all(re.fullmatch(r"replaying: [\d,]+ of 10,000", activity) for activity in activities[1:])


async def test_a_drawn_seed_is_logged_and_used_again(log, tmp_path):
    first = await orchestra.run(campaign(evaluations=5, seed=None), log=log)
    await orchestra.run(campaign(evaluations=9, seed=None), log=log)
    await orchestra.run(campaign(evaluations=9, seed=first.seed), log=tmp_path / "again.db")
    assert paths(log) == paths(tmp_path / "again.db")
    assert (await orchestra.run(campaign(evaluations=1, seed=None))).seed != first.seed


async def test_replay_repeats_the_order_of_results_the_budget_and_the_workers(log):
    lives = []

    async def uneven(x, y):
        await asyncio.sleep(0.004 * (x + 2))
        return bowl(x, y)

    async def sensitive(search):
        lives.append(seen := [])
        last = 0
        while True:
            while search.pending < search.workers:
                search.submit((search.random_point() + last + 1 / search.budget) % 1)
            observation = await search.next_result()
            last = observation.value
            seen.append((observation.ticket, search.budget, search.workers))

    for evaluations, workers in [(30, 5), (50, 2), (70, 7)]:
        await orchestra.run(campaign(uneven, evaluations, [sensitive], workers=workers), log=log)
    assert notices(log) == []
    assert lives[1][:25] == lives[0][:25] != sorted(lives[0][:25])
    assert lives[2][:48] == lives[1][:48]
    assert {seen[1:] for seen in lives[2]} == {(30, 5), (50, 2), (70, 7)}


@pytest.mark.parametrize("change", ["another point", "an early end", "an extra request"])
async def test_a_divergence_keeps_everything_is_told_once_and_carries_on(log, change):
    changed, starts = False, []

    async def walker(search):
        starts.append((search.start, len(search.history)))
        while True:
            x = search.random_point()
            if changed and search.spent == 5 and not search.history:
                if change == "an early end":
                    return
                x = x / 2 if change == "another point" else x
                if change == "an extra request":
                    search.submit([0.1, 0.1])
            assert await search.evaluate(x) == pytest.approx(bowl(*(4 * x - 2)))

    function = Counted()
    first = await orchestra.run(campaign(function, 20, [walker]), log=log)
    before, changed = paths(log)["walker"], True
    for evaluations in (30, 40):
        results = await orchestra.run(campaign(function, evaluations, [walker]), log=log)
    assert paths(log)["walker"][:20] == before
    assert len(results) == len(function.calls) == 40
    assert ["diverged" in notice for notice in notices(log)] == [True]
    assert starts[-1][1] == 20
    assert (4 * starts[-1][0] - 2).tolist() == pytest.approx(list(first.best.parameters.values()))


async def test_runs_may_be_added_changed_and_removed_on_resume(log):
    await orchestra.run(campaign(evaluations=20, runs=["rash", "random"]), log=log)
    runs = [{"optimizer": "rash", "options": {"box": 0.3}}, {"optimizer": "random", "name": "new"}]
    results = await orchestra.run(campaign(evaluations=50, runs=runs), log=log)
    assert spent(results) == {"rash": 20, "random": 10, "new": 20}
    assert results.runs[1].state == "retired"
    assert notices(log) == ["run rash has a new optimizer or options; it goes on from its best point"]


async def test_an_exception_in_one_optimizer_is_explained_and_the_others_go_on(log):
    broken = True

    async def faulty(search):
        while True:
            await search.evaluate(search.random_point())
            if broken and search.spent == 4:
                raise KeyError("oops")

    results = await orchestra.run(campaign(runs=[faulty, "random"]), log=log)
    assert (results.state, spent(results)) == ("finished", {"faulty": 4, "random": 46})
    assert re.fullmatch(r"KeyError: 'oops' \(test_replay.py, line \d+\)", results.runs[0].message)
    broken = False
    results = await orchestra.run(campaign(evaluations=60, runs=[faulty, "random"]), log=log)
    assert spent(results) == {"faulty": 14, "random": 46}


@pytest.mark.parametrize(
    ("misstep", "message"),
    [
        (lambda search: search.evaluate([0.5, 2]), "outside the unit cube"),
        (lambda search: search.evaluate([0.5, float("nan")]), "outside the unit cube"),
        (lambda search: search.evaluate([0.5]), "a point must have shape (2,)"),
        (lambda search: search.next_result(), "submit() a point first"),
        (lambda search: asyncio.sleep(0.01), "may await only the methods of `search`"),
        (lambda search: search.compute(int, "x"), "invalid literal"),
    ],
)
async def test_a_misstep_in_an_optimizer_is_named(misstep, message):
    async def mine(search):
        await misstep(search)

    results = await orchestra.run(campaign(runs=[mine]))
    assert results.state == "failed"
    assert message in results.reason


async def test_a_computation_has_one_blas_thread_and_the_users_function_keeps_its_own():
    def threads(**_):
        return max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")

    seen = []

    async def thinker(search):
        seen.extend([await search.compute(threads), await search.evaluate([0, 0])])

    with threadpool_limits(2):
        await orchestra.run(campaign(threads, runs=[thinker]))
    assert seen == [1, 2]


async def test_a_long_computation_holds_up_no_other_run():
    others_done = threading.Event()

    async def thinker(search):
        assert await search.compute(others_done.wait, 30)

    async def worker(search):
        await search.evaluate_all(search.rng.random((5, 2)))
        others_done.set()

    async def function(x, y):
        return x

    results = await orchestra.run(campaign(function, runs=[thinker, worker], workers=2))
    assert [run.state for run in results.runs] == ["finished", "finished"]
