"""Sweeps and sensitivity: which points they take, and what they find."""

import itertools
import math

import numpy as np
import pytest
from SALib.analyze import morris as salib_morris
from scipy import stats

import orchestra
from orchestra.optimizers.sampling import morris, sobol_indices
from orchestra.optimizers.search import Problem
from tests.scenarios import Counted, Crash, bowl, campaign, notices

MIXED = {
    "gap": {"low": 0.1, "high": 0.5, "start": 0.17},
    "rate": {"low": 1e-3, "high": 10, "log": True},
    "ribs": {"low": 1, "high": 9, "integer": True},
    "sheet": {"low": 0.5, "high": 1.1, "step": 0.25},
    "kind": {"choices": ["a", "b"]},
}
CUBE = {name: {"low": -math.pi, "high": math.pi} for name in "xyz"}


def run_of(name, **options):
    return [{"optimizer": name, "options": options}]


def counting():
    return Counted(lambda **values: {"size": len(str(values))})


def ishigami(x, y, z):
    return {"f": math.sin(x) + 7 * math.sin(y) ** 2 + 0.1 * z**4 * math.sin(x), "line": 1e-9 * x, "one": 1.0}


def figures(results, output, key):
    return [row[key] for row in results.runs[0].reports["sensitivity"] if row["output"] == output]


async def test_a_grid_takes_round_values_of_every_kind_of_parameter_states_its_size_and_ends(tmp_path):
    function = counting()
    results = await orchestra.run(campaign(function, None, ["grid"], parameters=MIXED), log=tmp_path / "a.db")
    axes = [0.1, 0.2, 0.3, 0.4, 0.5], [1e-3, 0.01, 0.1, 1, 10], [1, 3, 5, 7, 9], [0.5, 0.75, 1], "ab"
    assert [tuple(call.values()) for call in function.calls] == list(itertools.product(*axes))
    assert notices(tmp_path / "a.db") == ["run grid: a grid of 750 points (5 × 5 × 5 × 3 × 2)"]
    assert (results.state, results.best, len(results)) == ("finished", None, 750)
    assert {(each.status, each.value) for each in results.evaluations()} == {("ok", None)}


async def test_a_finer_grid_adds_only_its_new_points_and_one_level_holds_a_parameter(tmp_path):
    function = counting()
    for levels in (3, 5):
        held = run_of("grid", levels=dict.fromkeys(MIXED, 1) | {"rate": levels})
        await orchestra.run(campaign(function, None, held, parameters=MIXED), log=tmp_path / "a.db")
    assert [call["rate"] for call in function.calls] == [1e-3, 0.1, 10, 0.01, 1]
    assert {call["gap"] for call in function.calls} == {0.17}


async def test_a_sweep_is_even_in_a_range_that_a_search_would_zoom_into():
    function, wide = counting(), {"x": {"low": 0, "high": 1e9, "start": 1}}
    await orchestra.run(campaign(function, 64, ["sobol"], parameters=wide))
    assert sorted(int(64 * call["x"] / 1e9) for call in function.calls) == list(range(64))


async def test_raising_the_budget_extends_a_sobol_sequence_even_after_an_edit(tmp_path):
    whole, parts = Counted(), Counted()
    await orchestra.run(campaign(whole, 32, ["sobol"]))
    await orchestra.run(campaign(parts, 10, ["sobol"]), log=tmp_path / "a.db")
    results = await orchestra.run(
        campaign(parts, 32, ["sobol"], objective={"minimize": "value"}), log=tmp_path / "a.db"
    )
    assert parts.calls == whole.calls and results.best.value == min(bowl(**call) for call in whole.calls)


async def test_a_latin_hypercube_has_a_point_in_each_slice_of_each_budget(tmp_path):
    function = Counted()
    for budget in (13, 20):
        await orchestra.run(campaign(function, budget, ["latin-hypercube"]), log=tmp_path / "a.db")
    for calls in (function.calls[:13], function.calls[13:]):
        for name in "xy":
            assert sorted(int(len(calls) * (call[name] + 2) / 4) for call in calls) == list(range(len(calls)))


async def test_an_optimizer_that_is_added_later_begins_from_the_sweep(tmp_path):
    seen = []

    async def look(search):
        seen.extend([len(search.history), search.start])

    sweep = run_of("grid", levels=5)
    await orchestra.run(campaign(evaluations=None, runs=sweep), log=tmp_path / "a.db")
    results = await orchestra.run(campaign(evaluations=40, runs=[*sweep, look]), log=tmp_path / "a.db")
    assert (
        seen[0] == len(results) == 25 and seen[1].tolist() == [0.5, 0.5] and results.best.value == bowl(0, 0)
    )


async def test_listed_points_are_read_as_people_save_them_and_an_edit_of_the_file_adds_its_rows(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    function, rows = counting(), "Cases\nnote;Gap (mm);rate;ribs;sheet;kind\nfirst;0,3;1e-2;4;0,75;B\n"
    for text in (rows, rows + "again;0,3;1e-2;4;0,75;b\nlast;0,11;2;9;1;a\n"):
        (tmp_path / "p.csv").write_text(text)
        await orchestra.run(
            campaign(function, None, run_of("points", file="p.csv"), parameters=MIXED), log="a.db"
        )
    assert [tuple(call.values()) for call in function.calls] == [
        (0.3, 0.01, 4, 0.75, "b"),
        (0.11, 2, 9, 1, "a"),
    ]


@pytest.mark.parametrize(
    ("runs", "table", "message"),
    [
        (run_of("grid", levels=40_000), "", "it would have 1,600,000,000 points"),
        (run_of("grid", levels={"z": 3}), "", "levels has 'z', which is no free parameter"),
        (run_of("grid", levels=0), "", r"options.levels: 0 does not fit"),
        (run_of("points"), "", "it needs a table"),
        (run_of("points", file="q.csv"), "", "q.csv: cannot be read"),
        (run_of("points", file="p.csv"), "x,z\n1,1\n", "no column is named y"),
        (run_of("points", file="p.csv"), "x,y\n1,1\n1,3\n", "row 3: y: 3 is outside the range"),
        (run_of("points", file="p.csv"), "x,y\n1,1\n,1\n", "row 3: x: no value"),
        (run_of("points", file="p.csv"), "x,y\n", "no row below its headings"),
        (run_of("morris", trajectories=1), "", "options.trajectories: 1 does not fit"),
    ],
)
async def test_a_bad_sweep_is_refused_before_any_simulation(runs, table, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "p.csv").write_text(table)
    with pytest.raises(orchestra.InputError, match=message):
        await orchestra.run(campaign(lambda x, y: pytest.fail("it ran"), runs=runs))


async def test_sobols_indices_of_the_ishigami_function_are_the_closed_forms():
    results = await orchestra.run(campaign(ishigami, 5 * 1024 + 3, ["sobol-indices"], parameters=CUBE))
    for key, truth in (("first", [0.3139, 0.4424, 0]), ("total", [0.5576, 0.4424, 0.2437])):
        assert figures(results, "f", key) == pytest.approx(truth, abs=0.03)
        assert all(
            low <= t <= high
            for (low, high), t in zip(figures(results, "f", f"{key}_interval"), truth, strict=True)
        )
    assert figures(results, "line", "total") == pytest.approx([1, 0, 0], abs=0.01)
    assert figures(results, "one", "total") == [None] * 3 and figures(results, "f", "samples") == [1024] * 3


def test_sobols_indices_of_the_g_function_are_the_closed_forms_and_those_of_scipy_and_salib():
    from SALib.analyze.sobol import first_order, total_order

    a, options = np.array([0, 1, 4.5, 9, 99]), sobol_indices.IndicesOptions(samples=2048)
    points = np.array(list(sobol_indices.blocks(Problem(5), options, np.random.default_rng(1))))
    values = ((abs(4 * points - 2) + a) / (1 + a)).prod(axis=2)
    rows, parts = sobol_indices.indices(points, values), 1 / (3 * (1 + a) ** 2)
    first, total = (np.array([row[key] for row in rows]) for key in ("first", "total"))
    variance = (1 + parts).prod() - 1
    assert first == pytest.approx(parts / variance, abs=0.02)
    assert total == pytest.approx(parts * (1 + parts).prod() / (1 + parts) / variance, abs=0.02)
    given = {"f_A": values[None, :, 0], "f_B": values[None, :, 1], "f_AB": values.T[2:, None]}
    theirs = stats.sobol_indices(func={key: array.copy() for key, array in given.items()}, n=2048)
    assert (first, total) == (pytest.approx(theirs.first_order), pytest.approx(theirs.total_order))
    centred = values - values[:, :2].mean()
    for i in range(5):
        columns = centred[:, 0], centred[:, 2 + i], centred[:, 1]
        assert (first[i], total[i]) == pytest.approx(
            (float(first_order(*columns)), float(total_order(*columns)))
        )


def test_morriss_figures_are_those_of_salib():
    points = np.array(
        list(morris.blocks(Problem(3), morris.MorrisOptions(trajectories=30), np.random.default_rng(1)))
    )
    values = np.array([[ishigami(*(2 * math.pi * x - math.pi))["f"] for x in block] for block in points])
    problem = {"num_vars": 3, "names": list("xyz"), "bounds": [[0, 1]] * 3}
    theirs = salib_morris.analyze(problem, points.reshape(-1, 3), values.ravel(), num_levels=4)
    for key in ("mu_star", "mu", "sigma"):
        assert [row[key] for row in morris.indices(points, values)] == pytest.approx(list(theirs[key]))


@pytest.mark.parametrize("method", ["morris", "sobol-indices"])
async def test_failures_are_counted_and_a_crash_or_an_edit_repeats_nothing(method, tmp_path):
    def plane(x, y):
        if x > 1.5 and y > 1.5:
            raise ValueError("no mesh")
        return {"f": 3 * x + 0.5 * y}

    function, options = Counted(plane, crash_at=9), {"trajectories" if method == "morris" else "samples": 128}
    given = campaign(function, None, run_of(method, **options))
    with pytest.raises(Crash):
        await orchestra.run(given, log=tmp_path / "a.db")
    results = await orchestra.run(given, log=tmp_path / "a.db")
    assert all(0 < failed < 50 for failed in figures(results, "f", "failed"))
    assert np.add(figures(results, "f", "failed"), figures(results, "f", "samples")).tolist() == [128, 128]
    key, truth = ("mu_star", [12, 2]) if method == "morris" else ("total", [36 / 37, 1 / 37])
    assert figures(results, "f", key) == pytest.approx(truth, rel=0.1)
    edited = await orchestra.run(given.replace(objective={"minimize": "2 * f"}), log=tmp_path / "a.db")
    assert len(edited) == len(results) == len(function.calls)
    assert figures(edited, "2 * f", key) == pytest.approx(
        np.multiply(figures(results, "f", key), 1 + (method == "morris"))
    )


async def test_morris_is_exact_for_few_levels_and_tries_every_choice():
    def linear(a, n, k, j, m):
        return {"y": 1.2 * a + n + k / 2 + j / 4, "odd": 100.0 * (m == "r")}

    parameters = {"a": {"low": 0, "high": 1}, "m": {"choices": list("pqrst")}}
    parameters |= {
        n: {"low": 0, "high": high, "integer": True} for n, high in zip("nkj", (1, 2, 4), strict=True)
    }
    results = await orchestra.run(
        campaign(linear, 200, run_of("morris", trajectories=20), parameters=parameters)
    )
    found = {(row["output"], row["parameter"]): row for row in results.runs[0].reports["sensitivity"]}
    assert [found["y", name]["mu_star"] for name in "ankjm"] == pytest.approx([1.2, 1, 1, 1, 0])
    assert found["y", "k"]["sigma"] == pytest.approx(0, abs=1e-9) and found["odd", "m"]["mu_star"] > 10


def test_an_output_that_varies_only_by_rounding_has_no_indices():
    a = np.random.default_rng(1).random((50, 3))
    assert sobol_indices.indices(a[:, :, None], (a + 0.3) - a)[0]["total"] is None
