"""Curves from columns, regexes, JSON and a function's arrays."""

import sys

import numpy as np
import pandas as pd
import pytest

from orchestra.campaign.curves import MAX_POINTS
from orchestra.evaluators.outputs import directory, points
from orchestra.evaluators.outputs.kept import KeptFiles
from orchestra.evaluators.python.returns import Mistake, Wanted, outputs_of
from orchestra.log.curves import as_lists
from tests.evaluators.rig import job


@pytest.fixture
def read(tmp_path):
    def read(content, hasty=False, **rules):
        (tmp_path / "out").write_text(content)
        rules = {name: rule | {"file": "out", "pick": "all"} for name, rule in rules.items()}
        found = directory.read_outputs(str(tmp_path), rules, [], hasty=hasty)
        return found["error"] or found["outputs"]

    return read


COLUMNS = {"t": {"column": "t"}, "v": {"column": "v"}}
NUMBERED = {"t": {"column": 1}, "v": {"column": 2}}
KEYS = {"t": {"json": "t"}, "v": {"json": "v"}}
GAPS = ["NaN", "-nan(ind)", "-Infinity", "******", "1e999", "1.#INF00"]


@pytest.mark.parametrize("at", range(3))
@pytest.mark.parametrize(
    ("head", "row", "rules", "gaps"),
    [
        ("t v\n", "{} {}\n", COLUMNS, GAPS),
        ("", "{} {}\n", NUMBERED, GAPS),
        ("t,v\n", "{},{}\n", COLUMNS, [*GAPS, ""]),
        ("t\tv\n", "{}\t{}\n", NUMBERED, [*GAPS, ""]),
        ("", "t={} v={};\n", {"t": {"regex": r"t=(\S+)"}, "v": {"regex": r"v=(\S*);"}}, [*GAPS, ""]),
        ("", '{{"t": {}, "v": {}}}\n', KEYS, ["NaN", "null", "-Infinity"]),
    ],
)
def test_a_point_that_is_not_finite_keeps_its_place(read, head, row, rules, gaps, at):
    for gap in gaps:
        content = head + "".join(row.format(t, gap if t == at else t + 0.5) for t in range(3))
        expected = {"t": [0, 1, 2], "v": [None if t == at else t + 0.5 for t in range(3)]}
        assert read(content, **rules) == expected, gap


@pytest.mark.parametrize(
    ("content", "rules", "message"),
    [
        ("t,v,w\n0,1,1\n1,oops,1\n", COLUMNS, "oops"),
        ("t v\n0 1\n1 1_0\n", COLUMNS, "'1_0' is not exactly one number"),
        ("t v\n0 1\n1\n2 3\n", COLUMNS, "line 3"),
        ("t,a\n0,1\n\nt,v\n1,2\n\nb,v\n2,3\n", COLUMNS, "line 2 has t but no v"),
        ('{"t": 0, "v": 1}\n{"t": 1}\n{"v": 2}\n', KEYS, "line 2 has t but no v"),
        ('{"t": [0], "v": [[1, 2]]}', KEYS, "is not a number"),
        ("v=1\nv=NaN\n", {"v": {"regex": r"v=(\d+)"}}, "passes over"),
        ("1 2\n3 NaN\n", {"v": {"column": 2, "count": 3}}, "found 2 where count is 3"),
    ],
)
def test_doubt_about_a_point_or_its_row_is_refused(read, content, rules, message):
    assert message in read(content, **rules)


def test_suffixes_and_count_apply_to_a_curve(read):
    rule = {"column": 2, "suffixes": "spice", "count": 3}
    assert read("0 4.7k\n1 NaN\n2 2Meg\n", v=rule) == {"v": [4700, None, 2e6]}


def test_curves_beyond_the_limits_are_refused(read, monkeypatch):
    monkeypatch.setattr(points, "MAX_POINTS", 3)
    monkeypatch.setattr(directory, "MAX_POINTS_IN_ALL", 5)
    assert read("1\n2\n3\n", v={"column": 1}) == {"v": [1, 2, 3]}
    assert "more points than the limit" in read("1\n2\n3\n4\n", v={"column": 1})
    assert "more points than the limit" in read('{"v": [1, 2, 3, 4]}', v={"json": "v"})
    assert "together, the curves exceed" in read("1 1\n2 2\n3 3\n", **NUMBERED)


def test_a_long_curve_is_not_read_on_the_event_loop(read, monkeypatch):
    monkeypatch.setattr(directory, "HASTY_SECONDS", 1000)
    with pytest.raises(directory.Slow):
        read("0.125 0.25\n" * 10_000, hasty=True, **NUMBERED)


DIVIDER = """divider
v1 a 0 pwl(0 0 1 8)
r1 a b 1
r2 b c 1
r3 c d 1
r4 d 0 1
.control
tran 0.005 1
print v(a) v(b) v(c) v(d)
wrdata sim.dat v(a) v(d)
quit
.endc
.end
"""


async def test_ngspices_pages_and_wrdata_give_whole_curves(rig):
    rig.write("in.cir", DIVIDER)
    outputs = {
        name: {"column": column, "pick": "all"}
        for name, column in zip("tad", ("time", "v(a)", "v(d)"), strict=True)
    }
    outputs |= {f"c{number}": {"column": number, "pick": "all", "file": "sim.dat"} for number in (1, 4)}
    outcome = await rig.once(
        command="ngspice -n -b in.cir", files=["in.cir"], outputs=outputs, objective={"minimize": "max(d)"}
    )
    assert outcome.error is None
    t = outcome.outputs["c1"]
    assert len(t) > 200 and t[-1] == 1
    for name, slope in {"t": 1, "a": 8, "d": 2, "c4": 2}.items():
        assert outcome.outputs[name] == pytest.approx(slope * t, rel=1e-5)


async def test_a_persistent_programs_curve_is_stored_once(rig):
    answer = '{"wave": {"v": [1, NaN, 3], "unit": "V"}}'
    outcome = await rig.once(
        command=["sh", "-c", f"while read line; do echo '{answer}'; done"],
        protocol="persistent",
        outputs={"v": {"json": "wave.v", "pick": "all", "count": 3}},
        objective={"minimize": "last(v)"},
    )
    assert (outcome.error, as_lists(outcome.outputs)) == (None, {"v": [1, None, 3], "wave": {"unit": "V"}})


def test_a_curve_from_kept_files_must_pair_up_with_the_others(rig):
    outputs = {name: rule | {"pick": "all"} for name, rule in COLUMNS.items()}
    kept = KeptFiles(rig.campaign(command="true", outputs=outputs, objective={"minimize": "last(v)"}))
    for content, expected in {"t v\n0 NaN\n1 2\n": {"v": [None, 2]}, "t a\n0 1\n\nt v\n1 2\n": {}}.items():
        assert kept.read(rig.write("1/stdout.orchestra", content).parent, {"x": 1}, ["v"]) == expected


async def test_the_longest_curve_comes_through_the_reading_helper(rig):
    script = f"""print('{{"v": [' + ','.join(['1e15'] * {MAX_POINTS}) + ']}}')"""  # It gives 20 MB.
    outputs = {"v": {"json": "v", "pick": "all"}}
    outcome = await rig.once(
        command=[sys.executable, "-c", script], outputs=outputs, objective={"minimize": "last(v)"}
    )
    assert np.array_equal(outcome.outputs["v"], np.full(MAX_POINTS, 1e15))


async def test_the_longest_curve_comes_from_a_worker_and_a_longer_one_fails(rig):
    evaluator = await rig.open(
        function=lambda x: {"v": [-0.12345678901234566] * int(x), "note": "kept"},
        isolation="process",
        objective={"minimize": "last(v)"},
    )
    outputs = (await evaluator.evaluate(job(1, MAX_POINTS))).outputs
    assert np.array_equal(outputs["v"], np.full(MAX_POINTS, -0.12345678901234566))
    assert outputs["note"] == "kept"
    assert "1,000,001 points, and the limit" in (await evaluator.evaluate(job(2, MAX_POINTS + 1))).error


@pytest.mark.parametrize(
    "array",
    [
        (1, float("inf"), 3),
        np.array([1, np.nan, 3], "float32"),
        np.ma.array([1, 2, 3], mask=[0, 1, 0]),
        pd.Series([1, None, 3], index=[5, 4, 3]),
        pd.array([1, None, 3], "Int64"),
    ],
)
def test_a_functions_array_keeps_its_gaps(array):
    assert outputs_of({"v": array}, Wanted(("v",)), dict) == {"v": [1, None, 3]}


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.ones((3, 2)), "more than one dimension"),
        (pd.DataFrame({"a": [1.0, 2.0]}), "more than one dimension"),
        (np.array([1j, 2]), "complex"),
    ],
)
def test_an_array_that_is_no_curve_is_a_mistake_only_if_it_is_read(array, message):
    with pytest.raises(Mistake, match=message):
        outputs_of({"v": array}, Wanted(("v",)), dict)
    assert outputs_of({"v": array, "w": 1.0}, Wanted(("w",)), dict)["w"] == 1
