"""The ways of going through a long log, and the curves that are drawn from it."""

import sqlite3
import time
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import orchestra
from orchestra.log import reader, scans
from orchestra.log.connections import read
from orchestra.results.analysis.files import tail
from orchestra.results.analysis.ordering import Ordering
from orchestra.results.analysis.pace import pace
from orchestra.results.plots import convergence
from orchestra.results.plots.axes import Axis
from orchestra.results.plots.samples import Sample
from orchestra.results.summary import summarize
from tests import scenarios


def edit(log, script):
    with closing(sqlite3.connect(log)) as db:
        db.executescript(script)


async def test_a_scan_meets_each_evaluation_once_however_late_it_ends(tmp_path, monkeypatch):
    monkeypatch.setattr(scans, "STRETCH", 4)
    log = (await orchestra.run(scenarios.campaign(evaluations=10), log=tmp_path / "a.db")).log
    edit(
        log,
        "UPDATE scores SET status = 'running' WHERE id = 2;"
        "CREATE TABLE late AS SELECT * FROM scores WHERE id = 6; DELETE FROM scores WHERE id = 6",
    )
    met, mark = [], scans.Bookmark()
    for turn in range(6):
        if turn == 3:
            assert mark.done and met == [1, 3, 4, 5, 7, 8, 9, 10]
            edit(log, "UPDATE scores SET status = 'ok'; INSERT INTO scores SELECT * FROM late")
        rows, mark = read(log, partial(scans.sort_keys, mark=mark, column="value"))
        met += [row[0] for row in rows]
    assert met[8:] == [2, 6]


async def test_ordering_by_value_puts_the_feasible_best_first_and_failures_last(tmp_path, monkeypatch):
    monkeypatch.setattr(scans, "STRETCH", 7)
    objective = {"maximize": "value", "constraints": ["y <= 1"]}
    campaign = scenarios.campaign(lambda x, y: x / (x < 1.5), 40, objective=objective)
    results = await orchestra.run(campaign, log=tmp_path / "a.db")

    def ordered(column, descending=False):
        ordering = Ordering(results.log, campaign, column, descending=descending)
        while ordering.advance():
            pass
        return list(ordering.ids)

    def expected(key):
        return [one.id for one in sorted(results.evaluations(), key=key)]

    assert ordered("value") == expected(lambda e: (e.value is None, e.violation or 0, -(e.value or 0)))
    assert ordered("parameters.y", descending=True) == expected(lambda e: -e.parameters["y"])


async def test_a_sample_stays_small_and_spans_a_run_that_took_turns_with_others(tmp_path):
    results = await orchestra.run(
        scenarios.campaign(evaluations=1600, runs=["random"] * 4), log=tmp_path / "a.db"
    )
    sample = Sample(results.log, "random-2", 0, 50)
    while sample.advance():
        pass
    ids = [point.id for point in sample.points]
    assert 25 <= len(ids) <= 60 and min(ids) < 200 and max(ids) > 1400
    assert {one.run for one in results.evaluations() if one.id in ids} == {"random-2"}


async def test_time_remaining_follows_the_recent_pace_and_the_nearest_limit(tmp_path):
    campaign = scenarios.campaign(evaluations=100)
    log = (await orchestra.run(campaign, log=tmp_path / "a.db")).log
    # Two a second of late, though the whole campaign's mean is one.
    edit(
        log, f"UPDATE starts SET time = 0; UPDATE simulations SET started = {time.time()} - (100 - id) / 2.0"
    )
    summary = replace(
        read(log, lambda db: summarize(db, campaign, log)), state="running", elapsed=100, running=1
    )

    def remaining(**budget):
        return read(log, lambda db: pace(db, replace(summary, budget=summary.budget | budget))).remaining

    assert remaining(evaluations=300) == pytest.approx(100, rel=0.2)
    assert remaining(evaluations=300, time=130) == 30


@pytest.mark.parametrize("goal", ["minimize", "maximize"])
async def test_repeats_become_a_median_and_quartiles_of_their_records(tmp_path, goal):
    runs = [{"optimizer": "random", "repeat": 5}, "rash"]
    campaign = scenarios.campaign(evaluations=120, runs=runs, objective={goal: "value"})
    log = (await orchestra.run(campaign, log=tmp_path / "a.db")).log
    summary = read(log, lambda db: summarize(db, campaign, log))
    histories = convergence.extended({}, read(log, reader.records))
    chart = convergence.convergence(
        campaign, summary, histories, convergence.families(campaign), 50, log=False
    )
    drawn = {curve.name: curve for curve in chart.curves}
    records = [run.best.value for run in summary.runs if run.optimizer == "random"]
    ends = sorted(line[-1] for line in (drawn["random"].middle, *drawn["random"].quartiles))
    assert ends == pytest.approx(chart.y.place(np.quantile(records, [0.25, 0.5, 0.75])))
    assert (drawn["random"].runs, drawn["rash"].runs, drawn["rash"].quartiles) == (5, 1, None)


@given(st.lists(st.floats(allow_nan=False), min_size=1, max_size=4), st.booleans(), st.integers(2, 12))
@pytest.mark.filterwarnings("error")
def test_any_values_get_an_axis_that_holds_them_with_distinct_labels(values, log, most):
    values = [abs(value) or 1 for value in values] if log else values
    axis = Axis.around(values, log=log)
    places = axis.place([value for value in values if np.isfinite(value)])
    assert ((places >= 0) & (places <= 1)).all()
    labels = [label for _, label in axis.ticks(most)]
    assert len(set(labels)) == len(labels) <= most + 1


def test_the_tail_of_a_large_file_shows_a_progress_line_as_it_ended(tmp_path):
    (tmp_path / "out").write_bytes(b"early\n" * 100_000 + b"10%\r20%\r30%\r\ndone \xe9\n")
    assert tail(tmp_path / "out").endswith("early\n30%\ndone é")
    assert tail(tmp_path / "missing") is None
