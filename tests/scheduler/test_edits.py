"""Editing a campaign that has a log."""

import json
import shutil

import pytest

import orchestra as api
from orchestra.results.report.page import page
from orchestra.scheduler import replay
from tests import scenarios
from tests.study import Study, mass
from tests.support import orchestra, query, wait_for


@pytest.fixture
async def study(tmp_path):
    """Twenty random evaluations, which have spent the budget."""
    study = Study(tmp_path)
    study.first = await study.run()
    study.rows = list(study.first.evaluations())
    return study


def best_of(points, feasible=lambda p: p["x"] + p["y"] <= 1, value=mass):
    return min(filter(feasible, points), key=value)


async def undone(study, tables):
    """After an undo, every row is as it was, and nothing has been simulated."""
    study.tables = tables
    results = await study.run()
    assert list(results.evaluations()) == study.rows
    assert (results.best, results.records()) == (study.first.best, study.first.records())
    assert len(study.trace) == 20


@pytest.mark.parametrize(
    ("edits", "feasible", "value"),
    [
        ({"objective": {"constraints": ["stress <= -1"]}}, lambda p: p["x"] + p["y"] <= -1, mass),
        (
            {"objective": {"minimize": None, "maximize": "mass", "constraints": None}},
            bool,
            lambda p: -mass(p),
        ),
        (
            {"outputs": {"both": "mass + 9 * stress"}, "objective": {"minimize": "both"}},
            lambda p: p["x"] + p["y"] <= 1,
            lambda p: mass(p) + 9 * (p["x"] + p["y"]),
        ),
        (
            {"parameters": {"x": {"low": -2, "high": -0.5}}},
            lambda p: p["x"] + p["y"] <= 1 and p["x"] < -0.5,
            mass,
        ),
        (
            {"parameters": {"x": {"low": 0.01, "high": 9, "log": True}}},
            lambda p: p["x"] + p["y"] <= 1 and p["x"] > 0.01,
            mass,
        ),
    ],
)
async def test_the_best_is_that_of_the_new_question_and_an_undo_brings_all_back(
    study, edits, feasible, value
):
    tables, points = dict(study.tables), study.points()
    results = await study.run(**edits)
    assert results.best.parameters == best_of(points, feasible, value)
    assert abs(results.best.value) == pytest.approx(abs(value(results.best.parameters)))
    assert results.records()[-1][1] == results.best.value
    assert (len(results), results.state) == (20, "finished")
    await undone(study, tables)


async def test_results_outside_the_ranges_stay_in_the_log_and_have_no_value(study):
    outside = [point for point in study.points() if point["y"] > 0]
    results = await study.run(parameters={"y": {"low": -2, "high": 0}})
    assert study.points("status = 'outside' AND value IS NULL AND NOT feasible") == outside
    assert f"{len(outside)} outside the parameters' ranges" in study.notices
    assert "parameters.y.high: was 2, is now 0" in study.notices
    assert results.runs[0].failures == 0


async def test_points_are_known_by_their_values_not_their_places(tmp_path):
    study = Study(tmp_path, parameters={"x": {"choices": [1, 0, -1]}, "y": {"low": -1, "high": 1, "step": 1}})
    assert len(await study.run()) == 9
    results = await study.run(
        parameters={"y": {"low": -2, "high": 1, "integer": True}, "x": {"choices": [2, -1, 1]}}
    )
    assert results.reason == "every possible point has been evaluated"
    assert len(study.trace) == len(set(study.trace)) == 9 + 6
    assert len(study.column("id", "status = 'outside'")) == 3


async def test_a_parameter_can_be_fixed_and_a_constant_freed(tmp_path):
    study = Study(tmp_path, parameters={"y": 0.5}, budget={"evaluations": 5})
    await study.run()
    await study.run(parameters={"y": {"choices": [0, 0.5]}}, budget={"evaluations": 15})
    assert study.column("status") == ["ok"] * 15
    results = await study.run(parameters={"y": 0})
    assert study.points("status = 'ok'") == [point for point in study.points() if point["y"] == 0] != []
    assert results.best.parameters["y"] == 0


@pytest.mark.parametrize("optimizer", ["auto", "rash", "differential-evolution"])
async def test_after_an_edit_every_run_is_shown_all_results_that_count(tmp_path, optimizer):
    seen = []

    async def onlooker(search):
        seen.append((len(search.history), search.start))

    log, narrow = tmp_path / "a.db", {"x": {"low": 0, "high": 2}, "y": {"low": -2, "high": 2}}
    first = await api.run(scenarios.campaign(runs=["random", onlooker]), log=log)
    inside = [one for one in first.evaluations() if one.parameters["x"] >= 0]
    edited = scenarios.campaign(evaluations=120, runs=[optimizer, onlooker], parameters=narrow)
    results = await api.run(edited, log=log)
    best = min(inside, key=lambda one: one.value)
    assert seen[-1][0] == len(inside) < 50
    assert edited.space.values(edited.space.decode(seen[-1][1])) == best.parameters
    assert results.best.value < best.value
    assert len({json.dumps(one.parameters) for one in results.evaluations()}) == 120
    again = await api.run(edited.replace(budget={"evaluations": 130}), log=log)
    assert len(again) == 130
    assert not any("diverged" in notice for notice in scenarios.notices(log))


SAG = {"outputs": {"sag": {"regex": r"sag = (\S+)"}}, "objective": {"constraints": ["sag <= -1"]}}


async def test_an_added_output_is_read_from_the_kept_files_once(tmp_path):
    study = Study(tmp_path, evaluator={"keep": "all"})
    await study.run()
    tables, expected = dict(study.tables), best_of(study.points(), lambda p: p["x"] - p["y"] <= -1)
    assert (await study.run(**SAG)).best.parameters == expected
    study.tables = tables
    await study.run()
    shutil.rmtree(tmp_path / "c.db.work")
    assert (await study.run(**SAG)).best.parameters == expected
    assert len(study.trace) == 20


async def test_a_result_without_a_needed_output_is_unscored_and_may_be_simulated_again(study):
    tables, kept = dict(study.tables), {int(path.name) for path in (study.folder / "c.db.work").iterdir()}
    await study.run(**SAG)
    assert set(study.column("id", "status = 'ok'")) == kept
    assert study.column("DISTINCT error", "status = 'unscored'") == ["it has no sag"]
    await undone(study, tables)
    again = (await study.run(**SAG)) and study.points("status = 'unscored'")[0]
    orchestra("suggest", study.log, f"x={again['x']!r}", f"y={again['y']!r}")
    await study.run(budget={"evaluations": 21})
    assert study.points("id = 21 AND status = 'ok'") == [again]


async def test_a_changed_output_never_passes_for_the_old_one_and_a_renamed_one_is_not_lost(study):
    await study.run(outputs={"stress": {"regex": r"sag = (\S+)"}, "weight": {"regex": r"mass = (\S+)"}})
    for one in api.load(study.log).evaluations():
        assert one.outputs["weight"] == one.outputs["mass"]
        assert one.outputs.get("stress") in (None, one.parameters["x"] - one.parameters["y"])
        assert (one.status == "ok") == ("stress" in one.outputs)


async def test_an_output_that_nothing_needs_changes_no_result_and_no_path(tmp_path):
    study, plain = (Study(tmp_path / name, runs=[{"optimizer": "rash"}]) for name in "ab")
    await study.run(budget={"evaluations": 10})
    await study.run(budget={"evaluations": 20}, outputs=SAG["outputs"])
    await plain.run()
    assert study.trace == plain.trace


async def test_a_failure_that_was_only_an_outputs_counts_once_that_output_is_removed(tmp_path):
    study = Study(tmp_path, outputs={"odd": {"regex": r"sag = (-\S+)"}})
    study.hook('[ "$n" = 5 ] && echo "mass = 0\nstress = 0" && exit 1')
    await study.run()
    assert len(study.column("id", "status = 'failed'")) > 5
    await study.run(outputs={"odd": None})
    assert study.column("id", "status != 'ok'") == [5]


async def test_a_number_that_becomes_a_parameter_keeps_the_results(study):
    tables = dict(study.tables)
    study.write("in.txt", "{{ x }} {{ y }} {{ k }}\n")
    results = await study.run(parameters={"k": {"low": 1, "high": 5, "start": 3}})
    assert results.best.parameters == study.first.best.parameters | {"k": 3}
    # The old results keep the value that they were made with.
    await study.run(parameters={"k": {"low": 1, "high": 5, "start": 2}}, budget={"evaluations": 25})
    assert [point["k"] for point in study.points("status = 'ok'")] == [k for _, _, k in study.trace]
    study.write("in.txt", "{{ x }} {{ y }} 3\n")
    study.tables = tables
    await study.run()
    assert study.column("status") == ["ok"] * 20 + ["outside"] * 5


async def test_a_parameter_that_becomes_a_number_keeps_the_results_that_had_that_value(tmp_path):
    study = Study(tmp_path, parameters={"k": {"choices": [2, 3]}})
    study.write("in.txt", "{{ x }} {{ y }} {{ k }}\n")
    await study.run()
    study.write("in.txt", "{{ x }} {{ y }} 2.0\n")
    await study.run(parameters={"k": None})
    assert study.column("status") == ["ok" if k == 2 else "outside" for _, _, k in study.trace]


def with_another_number(study):
    study.write("in.txt", "{{ x }} {{ y }} 4\n")
    return "+ {{ x }} {{ y }} 4"


def with_a_parameter_that_starts_elsewhere(study):
    study.write("in.txt", "{{ x }} {{ y }} {{ k }}\n")
    study.edit(parameters={"k": {"low": 1, "high": 5, "start": 2}})
    return "parameters: added k"


def with_a_change_at_some_points_only(study):
    study.write("in.txt", "{{ x }} {{ y }} {{ 3 if x < 1.5 else 4 }}\n")
    return "template in.txt: its content has changed"


def with_another_command(study):
    study.edit(evaluator={"command": "sh sim.sh --fine"})
    return 'evaluator.command: was "sh sim.sh", is now "sh sim.sh --fine"'


def with_noise(study):
    study.edit(evaluator={"noisy": True})
    return "evaluator.noisy: added true"


def with_another_seed(study):
    study.edit(seed=2)
    return "seed: was 1, is now 2"


@pytest.mark.parametrize(
    "change",
    [
        with_another_number,
        with_a_parameter_that_starts_elsewhere,
        with_a_change_at_some_points_only,
        with_another_command,
        with_noise,
        with_another_seed,
    ],
)
async def test_an_edit_that_only_the_user_can_judge_is_asked_about(study, change):
    tables, before = dict(study.tables), study.log.read_bytes()
    difference = change(study)
    with pytest.raises(api.InputError, match='earlier="keep"') as refusal:
        await study.run()
    assert difference in str(refusal.value)
    assert study.log.read_bytes() == before
    assert (await study.run("ignore")).best is None
    assert study.column("DISTINCT status") == ["ignored"]
    assert (await study.run("keep")).best.value == study.first.best.value
    study.write("in.txt", "{{ x }} {{ y }} 3\n")
    await undone(study, tables)


async def test_ignored_results_stay_charged_and_each_model_gets_its_own_back(study):
    with_another_number(study)
    for _ in range(2):  # Giving the same answer again ignores nothing more.
        results = await study.run("ignore", budget={"evaluations": 25})
        assert (study.column("id", "status = 'ok'"), len(results)) == ([21, 22, 23, 24, 25], 25)
    assert study.column("model") == [1] * 20 + [2] * 5
    study.write("in.txt", "{{ x }} {{ y }} 3\n")
    assert (await study.run()).best == study.first.best
    assert study.column("status") == ["ok"] * 20 + ["ignored"] * 5


async def test_keep_does_not_bring_back_what_an_earlier_edit_set_aside(study):
    with_another_number(study)
    await study.run("ignore", budget={"evaluations": 25})
    with_another_command(study)
    for _ in range(2):
        await study.run("keep")
        assert study.column("status") == ["ignored"] * 20 + ["ok"] * 5


async def test_results_are_never_given_a_value_that_they_may_not_have_had(study):
    study.write("in.txt", "{{ width }} {{ y }} 3\n")
    with pytest.raises(api.InputError, match=r"parameters\.width: .* `start`"):
        await study.run("keep", parameters={"x": None, "width": {"low": -2, "high": 2}})
    await study.run("keep", parameters={"width": {"low": -2, "high": 2, "start": 0}})
    assert study.column("DISTINCT status") == ["outside"]


async def test_an_edited_script_passes_with_a_note_and_can_be_ignored_afterwards(study):
    study.replace("sim.sh", "(y - 1) ^ 2", "(y - 1) ^ 2 + 100")
    assert (await study.run(budget={"evaluations": 24})).best == study.first.best
    assert "sim.sh: its content has changed" in study.notices
    assert (await study.run("ignore")).best.value > 100


async def test_a_script_edited_during_the_campaign_is_noticed_before_the_next_launch(tmp_path):
    study = Study(tmp_path, budget={"evaluations": 8})
    study.hook('[ "$n" = 3 ] && sed -i "s/1) ^ 2, x/1) ^ 2 + 100, x/" "$folder/sim.sh"')
    await study.run()
    assert study.column("model") == [1] * 3 + [2] * 5
    assert study.column("value > 100") == [0] * 3 + [1] * 5
    assert "edited sim.sh: its content has changed. Evaluations from 4 on" in study.notices


MODEL = """\
import pathlib, helper

def f(x, y):
    calls = pathlib.Path(__file__).with_name("calls")
    calls.write_text((calls.read_text() if calls.exists() else "") + ".")
    if calls.read_text() == "...":
        pathlib.Path(helper.__file__).write_text("OFFSET = 100  # edited")
    return helper.OFFSET + x * x
"""


@pytest.mark.parametrize(("isolation", "models"), [("process", [1, 1, 1, 2, 2]), ("inline", [1] * 5)])
def test_the_log_tells_which_version_of_a_function_made_each_result(tmp_path, isolation, models):
    evaluator = {"command": None, "templates": None, "function": "model.py:f", "isolation": isolation}
    outputs, objective = {"mass": None, "stress": None}, {"minimize": None, "constraints": None}
    study = Study(
        tmp_path, evaluator=evaluator, outputs=outputs, objective=objective, budget={"evaluations": 5}
    )
    study.write("model.py", MODEL)
    study.write("helper.py", "OFFSET = 0")
    assert "helper.py" in orchestra("run", study.file).stderr
    assert study.column("model") == study.column("1 + (value >= 100)") == models


async def test_a_template_edited_during_the_campaign_waits_for_the_next_start(tmp_path):
    study = Study(tmp_path, budget={"evaluations": 5})
    study.hook('[ "$n" = 2 ] && echo "{{ x }} {{ y }} 4" > "$folder/in.txt"')
    await study.run()
    assert {k for _, _, k in study.trace} == {3}
    assert "in.txt has been edited; the campaign goes on with its old content" in study.notices


@pytest.mark.parametrize("earlier", ["keep", "ignore"])
async def test_a_simulation_that_was_running_during_an_edit_is_collected_as_what_it_is(
    tmp_path, start_orchestra, earlier
):
    study = Study(tmp_path, workers=2, budget={"evaluations": 6})
    study.hook('while [ "${PWD##*/}" -gt 2 ] && [ ! -e "$folder/go" ]; do sleep 0.02; done')
    runner = start_orchestra("run", study.file)
    wait_for(
        lambda: (
            len(study.column("id", "status = 'running' AND id > 2")) == 2 if len(study.trace) >= 4 else False
        )
    )
    runner.kill()
    runner.wait()
    started = len(study.trace)
    study.write("in.txt", "{{ x }} {{ y }} 4\n")
    study.write("go", "")
    await study.run(earlier, **SAG)
    assert len(study.trace) == len(set(study.trace)) == 6
    assert study.column("model") == [1] * started + [2] * (6 - started)
    for one in api.load(study.log).evaluations():
        assert one.outputs["mass"] == pytest.approx(mass(one.parameters | {"k": 2 + one.model}))
        assert one.id <= 2 or one.status == ("ignored" if (one.model, earlier) == (1, "ignore") else "ok")


async def test_an_interrupted_simulation_that_would_not_count_is_not_run_again(tmp_path, start_orchestra):
    study = Study(tmp_path, parameters={"x": {"low": -2, "high": 2, "start": 2}}, budget={"evaluations": 3})
    study.hook('[ "$n" = 1 ] && sleep 60')
    runner = start_orchestra("run", study.file)
    wait_for(lambda: study.trace)
    runner.terminate()
    runner.wait()
    results = await study.run(parameters={"x": {"low": -2, "high": 1}})
    assert (len(results), study.column("status")) == (3, ["ok"] * 3)
    assert [x for x, _, _ in study.trace].count(2) == 1


def test_the_command_line_asks_and_status_report_and_journal_show_the_edit(tmp_path):
    study = Study(tmp_path)
    orchestra("run", study.file)
    with_another_number(study)
    study.edit(objective={"constraints": ["stress <= 0"]}, parameters={"y": {"low": -2, "high": 1}})
    refused = orchestra("run", study.file, "--evaluations", 22)
    assert refused.returncode == 2
    advice = next(line for line in refused.stderr.splitlines() if "--earlier keep" in line)
    done = orchestra(*advice.partition("#")[0].split()[1:])
    assert done.returncode == 0
    assert 'objective.constraints: was "stress <= 1", is now "stress <= 0"' in done.stderr
    assert "Goal: minimize mass, with stress <= 0" in done.stdout
    status = json.loads(orchestra("status", study.log, "--json").stdout)
    outside = len(study.column("id", "status = 'outside'"))
    assert (status["evaluations"], status["excluded"]) == (22, {"outside": outside})
    assert "--earlier" not in status["command"]
    assert f"{outside} outside the parameters&#39; ranges" in (html := page(study.log))
    assert "edited parameters.y.high: was 2, is now 1" in html


async def test_arrays_and_export_show_a_result_from_before_an_edit_as_it_was(study):
    xs = [point["x"] for point in study.points()]
    results = await study.run(parameters={"x": {"low": -2, "high": 2, "integer": True}})
    assert results.arrays()["x"].tolist() == xs
    assert orchestra("export", study.log).stdout.count(",outside,") == 20


def test_minimize_takes_wider_bounds_and_asks_about_another_function(tmp_path):
    def call(f, high, budget, **more):
        return api.minimize(f, [(0, high)], budget=budget, seed=1, log=tmp_path / "a.db", **more)

    def near(x):
        return (x[0] - 3) ** 2

    assert call(near, 1, 10).x == pytest.approx([1])
    assert call(near, 5, 25).x == pytest.approx([3], abs=0.01)
    with pytest.raises(api.InputError, match="earlier="):
        call(lambda x: (x[0] - 4) ** 2 + 1, 5, 45)
    result = call(lambda x: (x[0] - 4) ** 2 + 1, 5, 45, earlier="ignore")
    assert (result.fun, result.nfev) == (pytest.approx(1, abs=1e-3), 45)
    with pytest.raises(api.InputError, match='"keep" or "ignore"'):
        call(near, 5, 45, earlier="discard")


async def test_imports_are_scored_again_too(tmp_path):
    study = Study(tmp_path, budget={"evaluations": 2})
    study.write("old.csv", "x,y,mass,stress\n1,1,0,2\n1,0,1,1\n")
    orchestra("import", study.file, tmp_path / "old.csv")
    assert (await study.run(seed=7)).best.id == -2
    assert (await study.run(objective={"constraints": ["stress <= 2"]})).best.id == -1
    assert query(study.log, "SELECT feasible FROM imports") == [(1,), (1,)]


async def test_a_copy_of_a_campaign_advises_its_own_files(study, tmp_path_factory):
    copy = shutil.copytree(study.folder, tmp_path_factory.mktemp("elsewhere") / "copy")
    said = orchestra("set", copy / "c.toml", "--evaluations", 30).stdout
    assert said.strip().endswith(f"orchestra run {copy / 'c.toml'}")


async def test_of_too_many_results_the_runs_share_the_best_with_their_constraints(tmp_path, monkeypatch):
    monkeypatch.setattr(replay, "MAX_HISTORY", 4)
    log, seen = tmp_path / "a.db", []

    async def onlooker(search):
        seen.append(search.history)

    points = [one.parameters for one in (await api.run(scenarios.campaign(), log=log)).evaluations()]
    edited = scenarios.campaign(
        evaluations=200, objective={"maximize": "y", "constraints": ["x <= 0", "y <= 9"]}
    )
    await api.run(edited.replace(runs=[{"optimizer": onlooker, "repeat": 2}]), log=log)
    best = sorted((point for point in points if point["x"] <= 0), key=lambda point: -point["y"])[:4]
    assert [-each.cost for each in seen[0]] == [point["y"] for point in points if point in best]
    assert all(len(each.constraints) == 2 and max(each.constraints) < 0 for each in seen[0])
    assert all(first is second for first, second in zip(*seen, strict=True))
