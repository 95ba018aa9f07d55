"""Several objectives: the front, its hypervolume, and what depends on them."""

import itertools
import json

import moocore
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import orchestra
from orchestra.campaign.goals.front import GrowingFront, Scale
from orchestra.log import fronts
from orchestra.log.connections import read
from tests.support import orchestra as command
from tests.support import query

BOX = {"x": {"low": 0, "high": 1}, "y": {"low": 0, "high": 1}}
TWO = {"minimize": "mass", "maximize": "stiffness", "constraints": ["y <= 0.8"]}


def beam(x, y):
    if 0.4 < x < 0.45:
        raise ValueError("it buckles")
    return {"mass": round(x + y, 2), "stiffness": 1e9 * round(x**0.5 - y / 2, 2), "cost": (y - 0.6) ** 2}


def campaign(objective=TWO, evaluations=150, runs=({"optimizer": "random", "repeat": 2},), **budget):
    return orchestra.Campaign(
        seed=1,
        parameters=BOX,
        evaluator={"function": beam, "isolation": "inline"},
        objective=objective,
        budget={"evaluations": evaluations, **budget},
        runs=runs,
    )


def dominates(a, b):
    return a != b and all(p <= q for p, q in zip(a, b, strict=True))


def true_front(results, signs):
    points = {
        each.id: tuple(sign * each.outputs[name] for name, sign in signs.items())
        for each in results.evaluations(imported=True)
        if each.feasible
    }
    return {id for id, point in points.items() if not any(dominates(p, point) for p in points.values())}


def ids(results):
    return {each.id for each in results.front}


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.tuples(*[st.integers(0, 5)] * 3), max_size=80))
def test_a_growing_front_is_the_non_dominated_part_of_what_it_was_given(points):
    front, members = GrowingFront([], np.empty((0, 3))), set()
    for id, point in enumerate(points):
        if (beaten := front.add(id, point)) is not None:
            members = members - set(beaten) | {id}
        assert front.add(id, point) is None
    assert members == {i for i, point in enumerate(points) if not any(dominates(p, point) for p in points)}


@pytest.mark.parametrize("unit", [1e-9, 1, 1e300])
def test_the_hypervolume_does_not_depend_on_units(unit):
    points = np.array([[0, 1], [0.5, 0.5], [1, 0]]) * [unit, 7] + [unit, -3]
    assert Scale.of(points).hypervolume(points) == pytest.approx((0.21 + 0.25) / 1.21)


def test_the_estimate_for_many_objectives_is_near_the_exact_hypervolume():
    points = abs(np.random.default_rng(0).normal(size=(120, 6)))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    scale = Scale.of(points)
    exact = moocore.hypervolume(scale.normalized(points), ref=np.full(6, 1.1)) / 1.1**6
    assert scale.hypervolume(points) == pytest.approx(exact, rel=0.01)


async def test_the_front_is_the_feasible_non_dominated_rows_with_ties(tmp_path):
    results = await orchestra.run(campaign(evaluations=1500), log=tmp_path / "a.db")
    assert ids(results) == true_front(results, {"mass": 1, "stiffness": -1})
    assert len({tuple(each.objectives.values()) for each in results.front}) < len(results.front)
    assert all(
        each.objectives == {n: each.outputs[n] for n in ("mass", "stiffness")} for each in results.front
    )
    assert results.best.id in ids(results) and results.best.value == results.front[0].objectives["mass"]
    points = np.array([list(each.objectives.values()) for each in results.front]) * [1, -1]
    assert results.hypervolume == pytest.approx(Scale.of(points).hypervolume(points))
    assert all(0 < run.hypervolume <= results.hypervolume for run in results.runs)
    for _, rows in itertools.groupby(
        sorted(read(results.log, fronts.history), key=lambda r: r.run), lambda r: r.run
    ):
        values = [row.value for row in rows]
        assert len(values) > 5 and values == sorted(values)


async def test_the_objective_that_is_written_first_gives_the_value(tmp_path):
    first = await orchestra.run(campaign(), log=tmp_path / "a.db")
    swapped = await orchestra.run(campaign({"maximize": "stiffness"} | TWO), log=tmp_path / "a.db")
    assert ids(swapped) == ids(first)
    assert swapped.best.value == max(each.outputs["stiffness"] for each in first.front)
    assert list(orchestra.load(tmp_path / "a.db").front[0].objectives) == ["stiffness", "mass"]


async def test_objectives_are_added_turned_and_dropped_in_one_log(tmp_path):
    log, spent = tmp_path / "a.db", 0
    for objective, signs in [
        ({"minimize": "mass"}, None),
        (TWO, {"mass": 1, "stiffness": -1}),
        ({"minimize": ["mass", "cost"], "maximize": "stiffness"}, {"mass": 1, "cost": 1, "stiffness": -1}),
        ({"minimize": "mass", "maximize": ["cost", "stiffness"]}, {"mass": 1, "cost": -1, "stiffness": -1}),
        ({"minimize": ["cost"]}, None),
    ]:
        results = await orchestra.run(campaign(objective, spent := spent + 150), log=log)
        assert len(results) == spent == query(log, "SELECT count(*) FROM simulations")[0][0]
        assert ids(results) == (true_front(results, signs) if signs else set())
        assert (results.hypervolume is None) == (signs is None)


async def test_a_resumed_campaign_has_the_front_and_hypervolume_of_an_uninterrupted_one(tmp_path):
    await orchestra.run(campaign(evaluations=60), log=tmp_path / "a.db")
    resumed, whole = await orchestra.run(campaign(), log=tmp_path / "a.db"), await orchestra.run(campaign())
    assert [each.parameters for each in resumed.front] == [each.parameters for each in whole.front]
    assert [run.hypervolume for run in resumed.runs] == [run.hypervolume for run in whole.runs]


async def test_a_race_goes_to_the_larger_hypervolume_and_a_coroutine_sees_every_objective():
    seen = []

    async def lightest(search):
        for step in itertools.count(1):
            await search.evaluate([0, 1e-5 * step])

    async def spread(search):
        while True:
            seen.append(await search.observe([0.5 + search.rng.random() / 2, 0.01]))

    runs = [{"optimizer": lightest}, {"optimizer": spread}]
    results = await orchestra.run(campaign(evaluations=100, runs=runs, share="race"))
    assert {run.name: (run.evaluations, run.place) for run in results.runs} == {
        "lightest": (10, 2),
        "spread": (90, 1),
    }
    assert results.best.run == "lightest"
    outputs = beam(*seen[0].x)
    assert seen[0].objectives == (outputs["mass"], -outputs["stiffness"]) and seen[0].value == outputs["mass"]


def test_the_front_keeps_its_directories_and_takes_imports(tmp_path):
    file = tmp_path / "c.toml"
    file.write_text("""
        seed = 1
        parameters = { x = { low = 0, high = 1 }, y = { low = 0, high = 1 } }
        evaluator.command = ["sh", "-c", "echo a={{ x }} b={{ y }}"]
        outputs = { a = { regex = 'a=(\\S+)' }, b = { regex = 'b=(\\S+)' } }
        objective.minimize = ["a", "b"]
        runs = [{ optimizer = "random" }]
    """)
    (tmp_path / "old.csv").write_text("x,y,a,b\n0,1,0,1\n0,0.9,0,0.9\n1,0,1,0\n")
    assert command("import", file, tmp_path / "old.csv").returncode == 0
    imported = orchestra.load(file)
    assert ids(imported) == {-2, -3} and imported.best.id == -2 and imported.hypervolume > 0
    for evaluations in (15, 40):
        assert command("run", file, "--evaluations", evaluations, "--no-dashboard").returncode == 0
    results = orchestra.load(file)
    assert ids(results) == true_front(results, {"a": 1, "b": 1})
    own = [(each.id, tuple(each.objectives.values())) for each in results.evaluations()]
    kept = {id for id, point in own if not any(dominates(other, point) for _, other in own)}
    assert {int(path.name) for path in (tmp_path / "c.db.work").iterdir()} == kept
    assert json.loads(query(results.log, "SELECT objectives FROM evaluations")[0][0]).keys() == {"a", "b"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"objective": {"minimize": ["mass", "mass"]}}, r"minimize\[2\]: mass is an objective already"),
        ({"objective": {"minimize": "mass", "maximize": "mass"}}, "an objective already"),
        ({"objective": {"minimize": []}}, "objective.minimize: .* give text in quotes, or a list"),
        ({"objective": {"minimize": ["mass", "cost +"]}}, r"objective.minimize\[2\]"),
        ({"objective": TWO | {"solve": "mass == 1"}}, "both minimize and solve"),
        ({"target": 1}, "budget.target: one number cannot stand for several"),
        ({"runs": [{"optimizer": "rash"}]}, "rash cannot take this problem"),
    ],
)
async def test_what_does_not_go_with_several_objectives_is_refused(changes, message):
    with pytest.raises(orchestra.InputError, match=message):
        await orchestra.run(campaign(**changes))


def scripted(points):
    async def script(search):
        for point in points:
            await search.evaluate(point)

    return [{"optimizer": script}]


@pytest.mark.parametrize(
    "objective", [{"minimize": "x"}, {"minimize": "1e6 + x"}, {"minimize": ["x", "1 - x"]}]
)
async def test_stall_ends_a_campaign_after_so_many_evaluations_with_too_little_gain(objective, tmp_path):
    points = [[x, 0] for x in (0.9, 0.8, 0.7, 0.6, 0.5)] + [[0.5 - 1e-7 * n, 0] for n in range(1, 99)]
    for _ in range(2):
        results = await orchestra.run(
            campaign(objective, runs=scripted(points), stall=10), log=tmp_path / "a.db"
        )
        assert len(results) == 15 and results.state == "finished" and "stalled" in results.reason
    edited = campaign(objective, 200, runs=scripted(points), stall=10)
    assert len(await orchestra.run(edited, log=tmp_path / "a.db")) == 25


async def test_small_gains_that_add_up_are_no_stall():
    points = [[0.9, 0]] + [[0.3 - 1e-4 * n, 0] for n in range(60)]
    assert len(await orchestra.run(campaign({"minimize": "x"}, runs=scripted(points), stall=10))) == 61


async def test_gains_at_the_small_end_of_an_objective_that_spans_decades_are_no_stall():
    points = [[0, 0], [0.5, 0]] + [[0.5 + 1e-5 * n, 0.02 * n] for n in range(1, 41)]
    given = campaign({"minimize": ["x", "10 ** (-10 * x - 5 * y)"]}, runs=scripted(points), stall=10)
    assert len(await orchestra.run(given)) == len(points)


async def test_status_shows_enough_digits_to_tell_the_designs_apart(tmp_path):
    given = campaign({"minimize": ["2.4e9 + 100 * x", "1 - x"]}, runs=scripted([[0.25, 0], [0.5, 0]]))
    await orchestra.run(given, log=tmp_path / "a.db")
    printed = command("status", tmp_path / "a.db").stdout
    assert "2400000025" in printed and "2400000050" in printed
