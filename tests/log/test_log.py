import json
import os
import resource
import socket
import sqlite3
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from types import SimpleNamespace

import psutil
import pytest

import orchestra as api
from orchestra.log.connections import Changed, viewing
from orchestra.log.lock import STALE_SECONDS, owner_of
from orchestra.log.schema import VERSION
from tests.scenarios import Counted, bowl, campaign, trace, write_campaign
from tests.support import evaluations, orchestra, query, wait_for


@pytest.fixture
def log(tmp_path):
    return tmp_path / "a.db"


async def test_plain_sql_reads_the_one_file(log):
    def function(x, y):
        return {"value": x if x < 1 else float("inf"), "note": "it's; DROP TABLE runs", "spare": y}

    objective = {"maximize": "value", "constraints": ["spare >= 0"]}
    await api.run(campaign(function, objective=objective), log=log)
    assert [path.name for path in log.parent.iterdir()] == ["a.db"]
    sql = "SELECT id, run, status, value, feasible, parameters, outputs, seconds, error FROM evaluations"
    rows = query(log, sql)
    assert [row[:2] for row in rows] == [(id, "random") for id in range(1, 51)]
    assert {row[2] for row in rows} == {"ok", "failed"}
    for _, _, status, value, feasible, parameters, outputs, seconds, error in rows:
        x, y = json.loads(parameters).values()
        assert (status, value, feasible) == (("ok", x, y >= 0) if x < 1 else ("failed", None, 0))
        assert (error is None) == (x < 1)
        assert x >= 1 or json.loads(outputs) == function(x, y)
        assert seconds >= 0


def truncate(log):
    os.truncate(log, log.stat().st_size // 2)


def replace_with_text(log):
    log.write_text("notes\n" * 100)


def replace_with_another_database(log):
    log.unlink()
    with closing(sqlite3.connect(log)) as other:
        other.execute("CREATE TABLE evaluations (id)")


def stamp_as_newer(log):
    with closing(sqlite3.connect(log)) as newer:
        newer.execute(f"PRAGMA user_version = {VERSION + 1}")


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (truncate, "damaged or truncated"),
        (replace_with_text, "not an Orchestra log"),
        (replace_with_another_database, "not an Orchestra log"),
        (stamp_as_newer, "written by a newer Orchestra"),
    ],
)
async def test_an_unusable_log_is_explained_and_left_untouched(log, harm, message):
    await api.run(campaign(evaluations=500), log=log)
    harm(log)
    before = log.read_bytes()
    with pytest.raises(api.InputError, match=message):
        await api.run(campaign(evaluations=600), log=log)
    with pytest.raises(api.InputError, match=message):
        api.load(log)
    assert log.read_bytes() == before
    assert [path.name for path in log.parent.iterdir()] == ["a.db"]


def test_a_log_that_cannot_grow_stops_the_campaign_cleanly_and_loses_nothing(tmp_path):
    file = write_campaign(tmp_path, evaluations=40)
    full = orchestra(
        "run", file, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (400_000,) * 2)
    )
    assert full.returncode == 1
    assert "the disk is full" in full.stderr
    assert "Traceback" not in full.stderr
    assert 0 < evaluations(file.with_suffix(".db")) < 40
    assert orchestra("run", file).returncode == 0
    assert evaluations(file.with_suffix(".db"), "status = 'ok'") == 40
    assert len({point for _, point in trace(tmp_path, "end")}) == 40


@pytest.mark.parametrize("file_system", ["ext4", "nfs4"])
async def test_a_viewer_frozen_in_mid_read_changes_nothing(log, monkeypatch, file_system):
    mounts = [
        SimpleNamespace(mountpoint="/", fstype="xfs"),
        SimpleNamespace(mountpoint=str(log.parent), fstype=file_system),
    ]
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: mounts)
    frozen, side_files = [], set()

    def function(x, y):
        if not frozen:
            frozen.append(view := viewing(log))
            view.__enter__().execute("SELECT * FROM evaluations").fetchall()
        side_files.update(path.name for path in log.parent.iterdir())
        return bowl(x, y)

    for budget in (300, 600):
        assert len(await api.run(campaign(function, budget), log=log)) == budget
    with suppress(Changed):  # A viewer that held no lock is told that its view is out of date.
        frozen[0].__exit__(None, None, None)
    assert ("a.db-wal" in side_files) == (file_system == "ext4")


async def test_the_runner_waits_for_a_program_that_locks_the_log(log, caplog):
    said = caplog.handler.stream  # Through `caplog`, the function's fingerprint would reach every test.

    def lock_until_noticed():
        with closing(sqlite3.connect(log)) as editor:
            editor.execute("BEGIN IMMEDIATE")
            locked.set()
            wait_for(lambda: "another program has locked the log" in said.getvalue())

    def function(x, y):
        if not locked.is_set():
            editors.submit(lock_until_noticed)
            locked.wait()
        return x

    locked = threading.Event()
    with ThreadPoolExecutor() as editors:
        assert len(await api.run(campaign(function), log=log)) == 50
    assert "waiting for it" in caplog.text


async def test_a_runner_on_another_host_is_respected_until_its_heartbeat_stops(log):
    await api.run(campaign(evaluations=5), log=log)
    lock = log.with_name("a.db.lock")
    lock.write_text(json.dumps({"pid": 4321, "host": "node17", "born": 5.0}) + "\n")
    with pytest.raises(api.InputError, match="already in use by process 4321 on node17"):
        await api.run(campaign(), log=log)
    os.utime(lock, (0, time.time() - STALE_SECONDS - 1))
    assert len(await api.run(campaign(), log=log)) == 50


def test_a_reused_process_id_is_not_taken_for_the_runner(log):
    born = psutil.Process().create_time() - psutil.boot_time()
    for earlier, found in [(0, True), (100, False)]:
        owner = {"pid": os.getpid(), "host": socket.gethostname(), "born": born - earlier}
        log.with_name("a.db.lock").write_text(json.dumps(owner) + "\n")
        assert (owner_of(log) is not None) == found


async def test_a_new_log_never_collects_the_files_of_a_deleted_one(log):
    (old := log.with_name("a.db.work") / "1").mkdir(parents=True)
    (old / "result").write_text("kept")
    await api.run(campaign(Counted()), log=log)
    assert not old.exists()
    assert (log.with_name("a.db.work-old1") / "1" / "result").read_text() == "kept"
