"""The methods that take several objectives."""

import math

import moocore
import numpy as np
import pytest
from scipy.stats import norm

import orchestra
from orchestra.optimizers.baselines.nsga_ii import crowding
from orchestra.optimizers.numerics.boxes import Boxes
from orchestra.optimizers.registry import methods
from orchestra.scheduler.plan import plan
from tests.scenarios import Counted, Crash, campaign, notices

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SEVERAL = ["auto", "nsga-ii", "optuna", "random"]
TWO = {"minimize": ["near", "far"]}
MIXED = {
    "x": {"low": -2, "high": 2},
    "y": {"low": -2, "high": 2, "integer": True},
    "kind": {"choices": ["a", "b"]},
}


def bowls(x, y, kind="b"):
    extra = 1.0 * (kind != "b")
    return {"near": (x + 1) ** 2 + y * y + extra, "far": (x - 1) ** 2 + y * y + extra}


def missing(values):
    """The share of the hypervolume of the bowls' front that these lack."""
    return 1 - moocore.hypervolume(np.array(values) / 4, ref=[1.1, 1.1]) / (1.21 - 1 / 6)


def values_of(results):
    assert [run.message for run in results.runs if run.state == "failed"] == []
    return np.array([list(each.objectives.values()) for each in results.front])


@pytest.mark.parametrize("objectives", [2, 3, 5])
def test_the_boxes_are_exactly_what_no_point_dominates(objectives):
    points, boxes = np.random.default_rng(0).random((25, objectives)).round(1), Boxes.everywhere(objectives)
    for point in points:
        boxes = boxes.without(point)
    ones = np.ones(objectives)
    left = boxes.below(ones).shares(np.zeros((1, objectives)), ones).sum()
    assert left == pytest.approx(1 - moocore.hypervolume(points, ref=ones))


def test_the_expected_gain_is_the_mean_gain_of_random_outcomes():
    front, means = np.array([[0.2, 0.8], [0.6, 0.3]]), (0.4, 0.5)
    boxes = Boxes.everywhere(2).without(front[0]).without(front[1]).below(np.ones(2))

    def shortfall(mean):
        def at(levels):
            z = np.maximum((levels[None] - mean) / 0.2, -40)
            return 0.2 * (z * norm.cdf(z) + norm.pdf(z))

        return at

    outcomes = np.random.default_rng(0).normal(means, 0.2, (4000, 2))
    gains = [moocore.hypervolume([*front, y], ref=[1, 1]) for y in outcomes] - np.float64(
        moocore.hypervolume(front, ref=[1, 1])
    )
    assert boxes.expected_gain(list(map(shortfall, means)), np.ones(2))[0] == pytest.approx(
        gains.mean(), rel=0.05
    )


def test_crowding_is_as_in_the_paper():
    assert crowding(np.array([[0, 40.0], [1, 20], [4, 0], [2, 10]])).tolist() == [
        math.inf,
        1.25,
        math.inf,
        1.25,
    ]


@pytest.mark.parametrize("method", methods())
def test_a_method_takes_several_objectives_or_names_those_that_do(method):
    if not methods()[method].several_objectives:
        with pytest.raises(orchestra.InputError, match=r'it has 2 objectives.*"auto" or "nsga-ii"'):
            plan(campaign(bowls, runs=[method], objective=TWO))
    elif method != "points":
        assert plan(campaign(bowls, runs=[method], objective=TWO))


@pytest.mark.parametrize("method", SEVERAL)
async def test_it_resumes_exactly_with_failures_constraints_integers_and_choices(method, tmp_path):
    def flaky(x, y, kind):
        return bowls(x, y, kind) if x < 1.2 else {}

    def given(function):
        return campaign(
            function, 50, [method], parameters=MIXED, objective=TWO | {"constraints": ["x >= -0.5"]}
        )

    whole, broken = Counted(flaky), Counted(flaky, crash_at=44)
    values_of(await orchestra.run(given(whole)))
    with pytest.raises(Crash):
        await orchestra.run(given(broken), log=tmp_path / "a.db")
    results = await orchestra.run(given(broken), log=tmp_path / "a.db")
    assert broken.calls == whole.calls and notices(tmp_path / "a.db") == []
    if method == "auto":
        assert len(results.front) > 15 and results.best.value == pytest.approx(0.25, abs=0.02)
        assert {(each.parameters["y"], each.parameters["kind"]) for each in results.front} == {(0, "b")}


@pytest.mark.parametrize(("unit", "shift"), [(1, 0), (1e9, 0), (1e-9, 1e-5)])
async def test_auto_covers_the_front_with_its_ends_whatever_the_units(unit, shift):
    objective = {"minimize": "near", "maximize": f"{shift} - {unit} * far"}
    found = values_of(await orchestra.run(campaign(bowls, 40, ["auto"], objective=objective)))
    found[:, 1] = (shift - found[:, 1]) / unit
    assert missing(found) < 0.025 and found.min(axis=0) == pytest.approx([0, 0], abs=0.01)


async def test_auto_spreads_the_points_of_many_workers_and_replays_them(tmp_path):
    async def slow(x, y):
        return bowls(x, y)

    for evaluations in (30, 56):
        results = await orchestra.run(
            campaign(slow, evaluations, ["auto"], objective=TWO, workers=8), log=tmp_path / "a.db"
        )
    assert missing(values_of(results)) < 0.025 and notices(tmp_path / "a.db") == []


async def test_auto_goes_on_from_a_campaign_that_had_one_objective(tmp_path):
    await orchestra.run(campaign(bowls, 30, ["auto"], objective={"minimize": "near"}), log=tmp_path / "a.db")
    results = await orchestra.run(campaign(bowls, 60, ["auto"], objective=TWO), log=tmp_path / "a.db")
    assert missing(values_of(results)) < 0.025


async def test_auto_follows_an_equality():
    objective = TWO | {"constraints": ["y == 0.5 + 0.2 * sin(2 * x)"]}
    found = values_of(await orchestra.run(campaign(bowls, 150, ["auto"], objective=objective)))
    assert len(found) > 10 and np.ptp(found, axis=0).min() > 2.5


@pytest.mark.parametrize("second", ["2 * near", "7"])
async def test_auto_converges_where_the_objectives_do_not_conflict(second):
    results = await orchestra.run(campaign(bowls, 30, ["auto"], objective={"minimize": ["near", second]}))
    assert len(values_of(results)) == 1 and results.best.value < 1e-3


def test_auto_beats_random_points_with_six_objectives():
    centres = np.vstack([np.eye(3), -np.eye(3)])
    found = [
        orchestra.pareto(lambda x: ((x - centres) ** 2).sum(axis=1), [(-3, 3)] * 3, method, 40, 1)
        for method in ("auto", "random")
    ]
    ours, theirs = (moocore.hypervolume(each.fun, ref=np.full(6, 4.4)) for each in found)
    assert ours > 2 * theirs and (found[0].fun.min(axis=0) < 0.3).all()


async def test_nsga_ii_converges_to_the_front_and_takes_one_objective_too():
    assert missing(values_of(await orchestra.run(campaign(bowls, 1200, ["nsga-ii"], objective=TWO)))) < 0.005
    assert (await orchestra.run(campaign(evaluations=1200, runs=["nsga-ii"]))).best.value < 1e-4
