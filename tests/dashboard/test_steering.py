import os

import pytest

from tests import scenarios
from tests.dashboard.driving import watching
from tests.support import evaluations, query, wait_for


@pytest.fixture
def held(tmp_path, start_orchestra):
    """A live campaign whose two simulations talk, and wait for as long as the file `hold` exists."""
    file = scenarios.write_campaign(tmp_path, evaluations=5000, runs=("rash", "random"))
    chatter = (
        'echo "meshing [$1]"; while [ -e "$3/hold" ]; do [ -e "$3/say" ] && echo solving >&2; sleep 0.2; done'
    )
    script = scenarios.SIMULATOR.replace('while [ -e "$3/hold" ]; do sleep 0.02; done', chatter)
    (tmp_path / "simulator").write_text(script)
    (tmp_path / "hold").touch()
    runner = start_orchestra("run", file)
    wait_for(lambda: len(scenarios.trace(tmp_path, "start")) == 2)
    yield file.with_suffix(".db"), runner
    (tmp_path / "hold").unlink(missing_ok=True)


def actions(log):
    return query(log, "SELECT kind, run, details FROM actions")


async def test_keys_steer_a_live_campaign_and_the_destructive_ones_ask_first(held, tmp_path):
    log, runner = held
    async with watching(log) as user:
        await user.sees("RUNNING", "2/2 busy")
        await user.presses("p", "PAUSED")
        await user.presses("down P", "Run random is paused")
        await user.presses("S", r"Stop run random\?")
        await user.presses("enter n 3", r"meshing \[1\.0\]")
        (tmp_path / "say").touch()
        await user.sees(r"stderr.*\n│ solving")
        await user.presses("e", r"End simulation 1\?")
        await user.presses("y", "1 failed")

        await user.presses("b", "Budget and workers")
        await user.presses("x enter", "'x' does not fit")
        await user.presses("backspace 1 enter", r"End the campaign\?")
        await user.presses("n b", "Budget and workers")
        await user.presses("9 9 down down 3 enter", "2/99", "/3 busy")
        await user.presses("t", "Try a point")
        await user.presses("7 enter", "7 is outside the range")
        await user.presses("backspace 0 enter", "evaluated next")
        await user.presses("p", "RUNNING", r"suggested .* x=0 y=1")

        await user.presses("s", r"Stop the campaign\?")
        await user.presses("e", "STOPPED", "To resume: orchestra run")
        await user.presses("6", "ended evaluation 1", "set evaluations to 99 and workers to 3")
    assert runner.wait(30) == 0
    assert actions(log) == [
        ("pause", None, "{}"),
        ("pause", "random", "{}"),
        ("end", None, '{"evaluation":1}'),
        ("set", None, '{"evaluations":99,"workers":3}'),
        ("suggest", None, '{"x":0.0,"y":1.0}'),
        ("resume", None, "{}"),
        ("stop", None, '{"now":true}'),
    ]


async def test_a_reader_cannot_steer_sees_records_arrive_and_sees_a_dead_runner_as_interrupted(
    held, tmp_path, monkeypatch
):
    log, runner = held
    # Permissions do not bind root, as whom tests often run.
    access = os.access
    monkeypatch.setattr(
        os, "access", lambda path, mode, **rest: (path, mode) != (log, os.W_OK) and access(path, mode, **rest)
    )
    async with watching(log) as user:
        await user.sees("read-only", "No result yet")
        await user.presses("p", "you need write access")
        (tmp_path / "hold").unlink()
        await user.sees(r"Best value \d", r"about \S+ left")
        runner.kill()
        await user.sees("INTERRUPTED", "its runner has died", "To resume: orchestra run")
    assert actions(log) == [] and evaluations(log, "status = 'ok'")
