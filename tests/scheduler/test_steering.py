import asyncio
import json
import os
import re

import psutil
import pytest

import orchestra as api
from orchestra.log import steering
from orchestra.log.lock import owner_of, post
from tests.scenarios import bowl, campaign, notices, spent, trace, write_campaign
from tests.support import evaluations, orchestra, query, wait_for


class Live:
    """A campaign at work in this process, whose evaluations end only while the gate is open."""

    def __init__(self, log):
        self.log, self.gate, self.busy = log, asyncio.Event(), 0

    async def function(self, x, y):
        self.busy += 1
        try:
            await self.gate.wait()
        finally:
            self.busy -= 1
        return bowl(x, y)

    async def start(self, runs=("random", "rash"), evaluations=20, workers=2):
        self.task = asyncio.create_task(
            api.run(campaign(self.function, evaluations, runs, workers=workers), log=self.log)
        )
        await self.until(lambda: self.busy or self.task.done())

    async def steer(self, kind, run=None, **details):
        return await asyncio.to_thread(steering.steer, self.log, kind, run, details)

    async def until(self, condition):
        await asyncio.to_thread(wait_for, condition)

    async def finish(self):
        self.gate.set()
        return await asyncio.wait_for(self.task, 60)


@pytest.fixture
def live(tmp_path):
    return Live(tmp_path / "a.db")


async def test_a_pause_launches_nothing_survives_a_restart_and_is_lifted_by_resume(live):
    await live.start()
    await live.steer("pause")
    live.gate.set()
    await live.until(lambda: evaluations(live.log, "status = 'ok'") == 2)
    await live.steer("stop")
    assert (await live.finish()).state == "stopped"
    restart = asyncio.create_task(api.run(campaign(live.function, 20, ["random", "rash"]), log=live.log))
    await live.until(lambda: notices(live.log))
    assert (api.load(live.log).state, evaluations(live.log)) == ("paused", 2)
    await live.steer("resume")
    assert len(await restart) == 20
    assert query(live.log, "SELECT kind FROM actions ORDER BY rowid") == [("pause",), ("stop",), ("resume",)]


async def test_a_paused_run_keeps_its_share(live):
    await live.start()
    await live.steer("pause", "rash")
    live.gate.set()
    await live.until(lambda: evaluations(live.log, "status = 'ok'") == 11)
    assert [run.state for run in api.load(live.log).runs] == ["waiting", "paused"]
    await live.steer("resume", "rash")
    assert spent(await live.finish()) == {"random": 10, "rash": 10}


async def test_a_stopped_run_gives_up_its_share_and_stays_stopped(live):
    await live.start()
    await live.steer("stop", "rash")
    assert spent(await live.finish()) == {"random": 19, "rash": 1}
    await live.start(evaluations=30)
    assert spent(await live.finish()) == {"random": 29, "rash": 1}
    await live.steer("resume", "rash")
    await live.start(evaluations=40)
    assert spent(await live.finish()) == {"random": 29, "rash": 11}


async def test_a_set_budget_holds_until_the_campaign_asks_for_another(live):
    await live.start(["random"])
    await live.steer("set", evaluations=25, workers=5)
    live.gate.set()
    live.gate.clear()
    await live.until(lambda: live.busy == 5)
    assert len(await live.finish()) == 25
    assert "No runner is active" in await live.steer("set", evaluations=30)
    await live.start(["random"])
    assert len(await live.finish()) == 30
    await live.start(["random"], evaluations=33)
    assert len(await live.finish()) == 33


async def test_one_stuck_evaluation_can_be_ended(live):
    await live.start()
    await live.steer("end", evaluation=2)
    await live.until(lambda: evaluations(live.log, "status = 'failed'"))
    results = await live.finish()
    assert [(row.id, row.error[:8]) for row in results.evaluations() if row.error] == [(2, "ended by")]
    assert len(results) == 20


async def test_a_suggestion_goes_next_is_charged_and_reaches_the_optimizer_in_every_replay(live):
    heard = []

    async def listener(search):
        heard.append(mine := [])
        while True:
            await search.evaluate(search.random_point() / (1 + len(mine)))
            mine += [(search.spent, observation.value) for observation in search.take_suggestions()]

    await live.start([listener], workers=1)
    await live.steer("suggest", x=0.3, y=-0.4)
    results = await live.finish()
    assert (results.best.id, results.best.run, results.best.parameters) == (
        2,
        "suggested",
        {"x": 0.3, "y": -0.4},
    )
    assert spent(results) == {"listener": 19, "suggested": 1}
    await live.steer("suggest", x=1, y=1)
    await live.start([listener], evaluations=30, workers=1)
    assert spent(await live.finish()) == {"listener": 28, "suggested": 2}
    assert heard[0] == heard[1][:1] == [(2, 0)]
    assert [value for _, value in heard[1]] == [0, bowl(1, 1)]
    assert notices(live.log) == []


@pytest.mark.parametrize(
    ("kind", "run", "details", "message"),
    [
        ("pause", "rsah", {}, "there is no run 'rsah'; did you mean 'rash'?"),
        ("set", None, {}, "nothing to set"),
        ("set", None, {"time": "soon"}, "'soon' is not a duration"),
        ("suggest", None, {"x": 9, "y": 0}, "x: 9 is outside the range"),
        ("end", None, {"evaluation": 77}, "evaluation 77 is not running; those running are 1, 2"),
    ],
)
async def test_a_bad_action_is_refused_and_changes_nothing(live, kind, run, details, message):
    await live.start()
    with pytest.raises(api.InputError, match=re.escape(message)):
        await live.steer(kind, run, **details)
    post(
        live.log, json.dumps({"kind": "suggest", "run": None, "details": {"x": 9}, "user": "", "token": "t"})
    )
    post(live.log, "not JSON")
    assert len(await live.finish()) == 20
    assert query(live.log, "SELECT * FROM actions") == []


async def test_steering_is_open_to_just_those_who_may_write_the_log(live, monkeypatch):
    await live.start()
    for mode in (0o660, 0o600):
        live.log.chmod(mode)
        await live.until(lambda mode=mode: live.log.with_name("a.db.lock").stat().st_mode & 0o777 == mode)
    with monkeypatch.context() as patch, pytest.raises(api.InputError, match="only those who may write"):
        patch.setattr(os, "access", lambda path, mode: mode != os.W_OK)  # Root may write anything.
        await live.steer("pause")
    assert len(await live.finish()) == 20


def test_imports_do_not_count_as_spent_budget_in_the_answer_to_a_suggestion(tmp_path):
    file = write_campaign(tmp_path, evaluations=2)
    (tmp_path / "old.csv").write_text("x,y,value\n0,0,1\n0,1,2\n1,0,3\n")
    assert orchestra("import", file, tmp_path / "old.csv").returncode == 0
    answer = steering.steer(file.with_suffix(".db"), "suggest", None, {"x": 0.5, "y": 0.5})
    assert "evaluated next" in answer
    assert "is spent" not in answer


def test_a_detached_campaign_has_its_own_session_and_obeys_the_commands(tmp_path):
    file = write_campaign(tmp_path, evaluations=500)
    log = file.with_suffix(".db")
    (tmp_path / "hold").touch()
    assert orchestra("run", file, "--detach").returncode == 0
    runner = psutil.Process(owner_of(log).pid)
    try:
        assert os.getsid(runner.pid) == runner.pid
        for words in (["pause"], ["suggest", "x=0.3", "y=-0.4"], ["set", "--workers", "3"], ["resume"]):
            assert orchestra(words[0], file, *words[1:]).returncode == 0
        wait_for(lambda: len(trace(tmp_path, "start")) == 3)
        assert trace(tmp_path, "start")[2][1] == ("0.3", "-0.4")
        assert orchestra("stop", log, "--now").returncode == 0
        wait_for(lambda: owner_of(log) is None)
        assert api.load(log).state == "stopped"
    finally:
        (tmp_path / "hold").unlink()
        if runner.is_running():
            runner.terminate()
