"""A result is never passed off as one of another version of the model."""

import json

import pytest

import orchestra as api
from tests.study import Study
from tests.support import orchestra


async def test_a_simulation_that_may_have_read_an_edited_link_belongs_to_neither_version(tmp_path):
    study = Study(tmp_path, evaluator={"links": ["table"]}, budget={"evaluations": 5})
    study.write("table", "old")
    study.hook('[ "$n" = 3 ] && echo new > table')
    await study.run()
    assert study.column("model") == [1, 1, 2, 3, 3]
    study.write("table", "old")
    await study.run("ignore")
    assert study.column("status") == ["ok"] * 2 + ["ignored"] * 3


async def test_correcting_the_start_of_a_new_parameter_corrects_the_kept_results(tmp_path):
    study = Study(tmp_path, budget={"evaluations": 4})
    await study.run()
    study.write("in.txt", "{{ x }} {{ y }} {{ k }}\n")
    for start, earlier, labelled in ((2, "keep", 2), (4, None, 2), (3, None, 3), (5, None, 3)):
        await study.run(earlier, parameters={"k": {"low": 1, "high": 5, "start": start}})
        assert {point["k"] for point in study.points()} == {labelled}


async def test_a_constant_that_the_simulator_never_gets_is_part_of_the_question(tmp_path):
    study = Study(tmp_path, parameters={"limit": 1, "k": 3}, objective={"constraints": ["stress <= limit"]})
    study.write("in.txt", "{{ x }} {{ y }} {{ k }}\n")
    await study.run()
    await study.run(parameters={"limit": -1})
    assert study.column("feasible") == [point["x"] + point["y"] <= -1 for point in study.points()]
    assert study.column("DISTINCT status") == ["ok"]
    await study.run(parameters={"k": 4})
    assert study.column("DISTINCT status") == ["outside"]


def test_keeping_the_results_of_minimize_judges_them_by_todays_constraint_function(tmp_path):
    def call(least, budget, **more):
        limit = {"type": "ineq", "fun": lambda x, least: x.sum() - least, "args": (least,)}
        log = tmp_path / "a.db"
        return api.minimize(
            lambda x: x @ x, [(0, 9)] * 2, "auto", budget, 1, constraints=limit, log=log, **more
        )

    assert call(8, 25).x.sum() == pytest.approx(8, abs=0.1)
    assert call(12, 45, earlier="keep").x.sum() == pytest.approx(12, abs=0.1)
    assert call(8, 45).x.sum() == pytest.approx(8, abs=0.1)
    assert call(12, 45).x.sum() == pytest.approx(12, abs=0.1)


async def test_a_module_edited_between_two_calls_in_one_process_is_loaded_anew(tmp_path):
    evaluator = {"command": None, "templates": None, "function": "model.py:f", "isolation": "inline"}
    blank = {"outputs": {"mass": None, "stress": None}, "objective": {"minimize": None, "constraints": None}}
    study = Study(tmp_path, evaluator=evaluator, **blank)
    study.write("model.py", "import offsets\n\ndef f(x, y):\n    return offsets.K + x * x\n")
    for offset, budget in ((100, 2), (200, 4)):
        study.write("offsets.py", f"K = {offset}")
        assert (await study.run("ignore", budget={"evaluations": budget})).best.value // 100 == offset // 100


async def test_status_says_when_the_best_is_from_another_version(tmp_path):
    study = Study(tmp_path, budget={"evaluations": 3})
    await study.run()
    study.replace("sim.sh", "(y - 1) ^ 2", "(y - 1) ^ 2 + 100")
    await study.run(outputs={"sag": {"regex": "Sag = (.+)"}})
    assert "No kept file gave sag" in study.notices
    assert "made by version 1 of the model, which is now 2" in orchestra("status", study.log).stdout
    assert json.loads(orchestra("status", study.log, "--json").stdout)["best"]["model"] == 1
