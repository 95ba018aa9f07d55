import csv
import io
import json
import math
import os

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import orchestra
from orchestra.cli import export_import
from orchestra.formats.guarding import guarded, unguarded
from orchestra.log import scans
from orchestra.results.exporting import table
from orchestra.results.exporting.formats import as_csv, as_json_lines
from tests import scenarios, support
from tests.support import query

PARAMETERS = {
    "x": {"low": -2, "high": 2},
    "n": {"low": 1, "high": 9, "integer": True},
    "status": {"choices": ["=1+1", "plain, with a comma", "@SUM(A1)"]},
    "gap": 0.5,
}


def model(x, n, status, gap):
    if n == 3:
        raise ValueError("no;=HYPERLINK(1)\nsecond line")
    return {"value": x * n, "error": -gap, "modes": [1, n]} | ({"rare": 1.5} if n == 9 else {})


@pytest.fixture
async def log(tmp_path, monkeypatch):
    monkeypatch.setattr(table, "_PAGE", 7)
    monkeypatch.setattr(scans, "STRETCH", 11)
    await orchestra.run(scenarios.campaign(model, 60, parameters=PARAMETERS), log=tmp_path / "a.db")
    return tmp_path / "a.db"


def csv_rows(log):
    return list(csv.DictReader(io.StringIO("".join(as_csv(log)), newline="")))


async def test_csv_holds_every_evaluation_to_the_last_digit(log):
    stored = query(log, "SELECT id, status, value, parameters FROM evaluations")
    rows = csv_rows(log)
    assert [
        (int(r["id"]), r["status"], float(r["value"]) if r["value"] else None, float(r["x"])) for r in rows
    ] == [(id, status, value, json.loads(parameters)["x"]) for id, status, value, parameters in stored]
    assert {r["rare"] for r in rows} == {"", "1.5"}


async def test_a_name_that_is_taken_gets_a_column_of_its_own(log):
    row = next(row for row in csv_rows(log) if row["status"] == "ok")
    assert unguarded(row["parameters.status"]) in PARAMETERS["status"]["choices"]
    assert (row["outputs.error"], row["error"]) == ("-0.5", "")


async def test_text_never_becomes_a_formula_and_negative_numbers_stay_numbers(log):
    rows = csv_rows(log)
    assert {row["parameters.status"] for row in rows} == {"'=1+1", "plain, with a comma", "'@SUM(A1)"}
    assert any(";'=HYPERLINK" in row["error"] for row in rows)
    assert any(row["x"].startswith("-") for row in rows)


@given(st.text("=+-@'\"; \t\r\nab", max_size=12))
def test_guarded_text_starts_no_formula_and_can_be_restored(text):
    for delimiter in ";\t\n":
        assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in guarded(text).split(delimiter))
    assert unguarded(guarded(text)) == text


async def test_json_lines_hold_what_the_results_hold(log):
    lines = [json.loads(line) for line in "".join(as_json_lines(log)).splitlines()]
    assert [(line["id"], line["parameters"], line["outputs"], line["error"]) for line in lines] == [
        (one.id, one.parameters, one.outputs, one.error) for one in orchestra.load(log).evaluations()
    ]


async def test_export_streams_and_ends_though_the_log_grows(log):
    pieces = as_json_lines(log)
    assert next(pieces).count("\n") == 7
    await orchestra.run(scenarios.campaign(model, 90, parameters=PARAMETERS), log=log)
    assert "".join(pieces).count("\n") == 53


async def test_arrays_have_a_fitting_type_for_each_column(log):
    results = orchestra.load(log)
    arrays = results.arrays()
    assert list(arrays) == list(csv_rows(log)[0])
    kinds = {
        name: arrays[name].dtype.kind for name in ("id", "x", "n", "feasible", "rare", "modes", "started")
    }
    assert kinds == {
        "id": "i",
        "x": "f",
        "n": "i",
        "feasible": "b",
        "rare": "f",
        "modes": "O",
        "started": "M",
    }
    assert np.array_equal(np.isnan(arrays["value"]), arrays["n"] == 3)
    assert np.nanmin(arrays["value"]) == results.best.value


async def test_a_dataframe_is_indexed_by_id_even_without_a_file():
    results = await orchestra.run(scenarios.campaign(evaluations=12))
    frame = results.dataframe()
    assert list(frame.index) == list(range(1, 13))
    assert frame["value"].idxmin() == results.best.id
    assert math.isclose(
        frame["started"].iloc[0].timestamp(), next(results.evaluations()).started, abs_tol=1e-3
    )


async def test_the_file_s_ending_chooses_the_format(log, tmp_path):
    assert support.orchestra("export", log, "-o", tmp_path / "out.jsonl").returncode == 0
    assert json.loads((tmp_path / "out.jsonl").read_text().splitlines()[0])["id"] == 1


@pytest.mark.parametrize("name", ["a.db", "a.db-wal", "link", "campaign.toml", "no/folder.csv", "a.xlsx"])
async def test_an_unsuitable_output_is_refused_and_nothing_is_lost(log, tmp_path, name):
    (tmp_path / "campaign.toml").write_text("seed = 1")
    os.link(log, tmp_path / "link")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(orchestra.InputError, match=name):
        export_import.export(log, tmp_path / name, None)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_missing_log_leaves_an_earlier_export_alone(tmp_path):
    (tmp_path / "out.csv").write_text("earlier")
    with pytest.raises(orchestra.InputError, match="no such log"):
        export_import.export(tmp_path / "missing.db", tmp_path / "out.csv", None)
    assert (tmp_path / "out.csv").read_text() == "earlier"
