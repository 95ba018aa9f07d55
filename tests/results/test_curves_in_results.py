"""Curves in `Results`, exports and imports."""

import csv
import io
import json
from functools import partial

import numpy as np
import pytest

import orchestra
from orchestra.errors import InputError
from orchestra.log.connections import read
from orchestra.results.exporting import table
from orchestra.results.exporting.formats import as_csv, as_json_lines
from tests import scenarios
from tests.results.test_import import bring, import_results, imported
from tests.support import query

T = np.linspace(0, 1, 9001)


def ramp(a):
    if a > 0.8:
        raise ValueError("diverged")
    return {"t": T, "v": np.where(T == 0, np.nan, a * T), "counts": [1, 2]}


def fit(evaluations=8):
    objective = {"fit": [{"data": "measured.csv", "x": "t", "y": "twice"}]}
    parameters = {"a": {"low": 0, "high": 1, "start": 0.9}}
    return scenarios.campaign(
        ramp, evaluations, ("random",), parameters=parameters, outputs={"twice": "2 * v"}, objective=objective
    )


@pytest.fixture
async def log(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(table, "_POINTS", 30_000)
    (tmp_path / "measured.csv").write_text("t,twice\n0.5,0.5\n1,1\n")
    await orchestra.run(fit(), log="a.db")
    return tmp_path / "a.db"


async def test_results_and_exports_give_the_points(log):
    results = orchestra.load(log)
    lines = [json.loads(line) for line in "".join(as_json_lines(log)).splitlines()]
    csv.field_size_limit(1 << 25)
    rows = list(csv.DictReader(io.StringIO("".join(as_csv(log)))))
    arrays, frame = results.arrays(), results.dataframe()
    assert {one.status for one in results.evaluations()} == {"ok", "failed"}
    for at, one in enumerate(results.evaluations()):
        if one.status == "ok":
            curve = ramp(one.parameters["a"])["v"]
            expected = [None, *curve[1:]]
            assert one.outputs["v"] == lines[at]["outputs"]["v"] == json.loads(rows[at]["v"]) == expected
            np.testing.assert_array_equal(arrays["v"][at], curve)
            np.testing.assert_array_equal(frame["v"][one.id], curve)
        else:
            assert (arrays["v"][at], rows[at]["v"]) == (None, "")
    for page in table.pages(partial(read, log), imported=True):
        assert sum(one.status == "ok" for one in page) <= 2


@pytest.mark.parametrize("export", [as_csv, as_json_lines, None])
async def test_a_round_trip_is_exact_and_a_run_goes_on_from_it(log, tmp_path, export):
    data = tmp_path / "export" if export else log
    if export:
        data.write_text("".join(export(log)))
    csv.field_size_limit(1 << 17)
    import_results(fit(), data, tmp_path / "b.db")
    before, after = list(orchestra.load(log).evaluations()), imported(tmp_path / "b.db")
    assert [(e.status, e.value, e.outputs) for e in after] == [(e.status, e.value, e.outputs) for e in before]
    assert query(tmp_path / "b.db", "SELECT max(length(outputs)) < 500 FROM simulations") == [(1,)]
    assert (await orchestra.run(fit(1), log="b.db")).best.value <= orchestra.load(log).best.value


PROGRAM = orchestra.Campaign(
    parameters={"a": {"low": 0, "high": 1}},
    evaluator={"command": "true"},
    outputs={"v": {"column": 1, "pick": "all"}, "mass": {"column": 2}},
    objective={"minimize": "max(v) + mass"},
)


def test_an_imported_curve_fails_only_where_a_point_is_needed(tmp_path):
    bring(tmp_path, 'a,v,mass\n0,"[1, 3]",1\n1,"[1, null]",1\n', PROGRAM)
    found = [(one.value, one.outputs["v"]) for one in imported(tmp_path / "new.db")]
    assert found == [(4, [1, 3]), (None, [1, None])]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ("3,1", "v: 3 is one number, but this output is a curve"),
        ('"[1, 2",1', "v: .* is not a list of numbers"),
        ('"[[1], [2]]",1', "v: .* is not a list of numbers"),
        ("[1],[1]", "mass: .* is not a number"),
    ],
)
def test_a_cell_of_the_wrong_kind_is_refused(tmp_path, cells, message):
    with pytest.raises(InputError, match=f"row 2: {message}"):
        bring(tmp_path, f"a,v,mass\n0,{cells}\n", PROGRAM)
