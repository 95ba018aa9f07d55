"""The dashboard shows the current question, through edits, outages and failures that are run again."""

import asyncio

from orchestra.scheduler import outage
from tests.dashboard.driving import watching
from tests.study import Study, mass
from tests.support import query

FAULTS = """\
[ "$n" = 3 -o "$n" = 6 -o "$n" = 9 ] && exit 3
[ "$n" = 12 ] && exit 4
[ "$n" = 20 ] && while [ -e "$folder/hold" ]; do sleep 0.02; done"""


async def test_an_open_dashboard_follows_an_edit_and_its_undoing(tmp_path):
    study = Study(tmp_path)
    before = await study.run()
    points = study.points()
    outside = [id for id, point in enumerate(points, 1) if point["x"] > 0]
    best = min(mass(point) for point in points if point["x"] <= 0 and point["x"] + point["y"] <= 0.5)
    async with watching(study.log) as user:
        await user.presses("2", "stress <= 1 ", f"Best mass {before.best.value:.7g}")
        await study.run(
            parameters={"x": {"low": -2, "high": 0}}, objective={"constraints": ["stress <= 0.5"]}
        )
        await user.sees(f"Best mass {best:.7g}", f"{len(outside)} not counted", r"stress <= 0\.5 ", "─ 0 ")
        await user.presses("4", rf"│ +{outside[-1]} +random +outside ")
        await user.presses("down " * (20 - outside[-1]) + "enter", "not counted", "outside the range")
        await user.presses("escape 6", "edited", r"parameters\.x\.high: was 2, is now 0", "Of 20 earlier")
        await user.sees(r"minimize mass, with stress <= 0\.5")
        await study.run(parameters={"x": {"low": -2, "high": 2}}, objective={"constraints": ["stress <= 1"]})
        await user.sees(f"Best mass {before.best.value:.7g}", r"(?s)was 0, is now 2.*was 2, is now 0")
        assert "not counted" not in user.screen


async def test_results_that_are_set_aside_or_lack_an_output_say_so_with_their_model(tmp_path):
    study = Study(tmp_path, budget={"evaluations": 6}, evaluator={"keep": "none"})
    await study.run()
    async with watching(study.log) as user:
        await study.run(outputs={"sag": {"regex": r"sag = (\S+)"}}, objective={"minimize": "sag"})
        await user.sees("6 not counted", "No result counts since the edit", "Press 4")
        await user.presses("4", r"6 +random +unscored")
        study.write("in.txt", "{{ x }} {{ y }} {{ k }}\n")
        await study.run("ignore", parameters={"k": {"choices": [4, 5]}}, budget={"evaluations": 9})
        await user.sees(r"9 +random +(ok|infeasible)", r"6 +random +ignored", "Best sag")
        await user.presses("end enter", "Evaluation 1 ", "model version 1, now 2")
        await user.presses("escape 2", "Best point evaluation [789]", "sag against x")


async def test_an_outage_is_spelt_out_at_the_top_until_it_ends(tmp_path, monkeypatch):
    monkeypatch.setattr(outage, "FIRST_DELAY", 0.2)
    study = Study(tmp_path, budget={"evaluations": 1})
    await study.run()
    study.hook('[ "$n" -gt 4 ] && { echo "no licence" >&2; exit 1; }')
    async with asyncio.TaskGroup() as tasks, watching(study.log) as user:
        tasks.create_task(study.run(budget={"evaluations": 10}))
        await user.sees("WAITING", "worked before", r"next try", "1, idle")
        study.hook("")
        await user.sees("FINISHED", "10/10", "0 failed")


async def test_r_runs_one_causes_failures_again_and_capital_r_all(tmp_path):
    study = Study(tmp_path, budget={"evaluations": 1})
    await study.run()
    study.hook(FAULTS)
    study.write("hold", "")
    async with asyncio.TaskGroup() as tasks, watching(study.log) as user:
        running = tasks.create_task(study.run(budget={"evaluations": 20}))
        await user.presses("5", r"3 .*status 3", r"1 .*status 4", "20/20")
        await user.presses("R", r"Run 4 failed evaluations again\?")
        await user.presses("n", "Causes")
        await user.presses("r", r"Run 3 failed evaluations again\?")
        await user.presses("y", "3 fail.* again")
        (tmp_path / "hold").unlink()
        await running
        await user.sees("FINISHED", " 1 failed", "Evaluation 12 ")
        assert "status 3" not in user.screen
        await user.presses("R", r"Run 1 failed evaluation again\?")
        await user.presses("y", "No runner is active")
        await study.run()
        await user.sees("0 failed", "Nothing has failed", "20/20")
        await user.presses("6", r"asked to run 3 failures \(3, 6, 9\) again")
    assert query(study.log, "SELECT id FROM scores WHERE reruns") == [(3,), (6,), (9,), (12,)]
