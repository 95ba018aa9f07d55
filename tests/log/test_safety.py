"""What must not get into a log, and what must not be missing from one."""

import json
import shutil
import sqlite3
from contextlib import suppress
from types import SimpleNamespace
from urllib.parse import quote

import psutil
import pytest

import orchestra as api
from orchestra.campaign.secrets import Redactor, withheld
from orchestra.results.report.page import page
from tests import scenarios
from tests.study import Study
from tests.support import evaluations, orchestra, wait_for

SECRETS = {
    "APIKEY": "s3c-a",
    "SSH_KEYS": "s3c-b\ns3c-second-line",
    "DB_PW": "s3c-c",
    "ODD_NAME": "s3c-long-enough",
    "SERVER": "db://me:s3c-d@host/{{ x }}",
}


async def test_secrets_reach_neither_log_nor_export_nor_report(tmp_path, monkeypatch):
    monkeypatch.setenv("INHERITED_TOKEN", "s3c-inherited")
    study = Study(
        tmp_path,
        evaluator={"env": SECRETS | {"MODE": "fast"}, "fail_on": "refused"},
        budget={"evaluations": 3},
    )
    study.hook(
        '[ "$n" = 2 ] && echo "refused $APIKEY $DB_PW $ODD_NAME $SERVER $SSH_KEYS $INHERITED_TOKEN" >&2'
    )
    await study.run()
    await study.run(evaluator={"env": SECRETS | {"APIKEY": "s3c-new", "MODE": "fast"}})
    report, export = page(study.log), orchestra("export", study.log, "--format", "jsonl").stdout
    assert "refused ${APIKEY} ${DB_PW}" in export and "fast" in report
    assert "evaluator.env.APIKEY: was" in study.notices
    assert "s3c" not in report + export + study.log.read_bytes().decode("latin-1")


def test_ordinary_settings_are_not_taken_for_secrets():
    env = {
        "OMP_NUM_THREADS": "4",
        "LD_LIBRARY_PATH": "/opt/solver/lib",
        "TOL": "0.0000001",
        "W": "{{ width }}",
    }
    assert withheld(env) == env
    assert Redactor(env, {"PWD": "/home/user/study"})("4 in /opt/solver/lib") == "4 in /opt/solver/lib"


@pytest.fixture
def waiting(tmp_path, start_orchestra):
    """A runner whose sixth simulation waits for the file `go`."""
    study = Study(tmp_path / "live")
    study.hook('while [ "$n" = 6 ] && [ ! -e "$folder/go" ]; do sleep 0.02; done')
    study.runner = start_orchestra("run", study.file)
    wait_for(lambda: len(study.trace) == 6)
    yield study
    study.write("go", "")


def test_the_log_file_alone_is_complete_after_a_quiet_moment(waiting, tmp_path):
    def copy_is_whole():
        for old in tmp_path.glob("backup.db*"):
            old.unlink()
        with suppress(sqlite3.DatabaseError):  # It was copied in the middle of a write.
            return evaluations(shutil.copy(waiting.log, tmp_path / "backup.db")) == 6

    wait_for(copy_is_whole, 20)


def test_a_deleted_lock_file_admits_no_second_runner_and_steering_goes_on(waiting):
    lock = waiting.log.with_name("c.db.lock")
    runner = psutil.Process(waiting.runner.pid)
    runner.suspend()  # So that it cannot put the file back first.
    try:
        lock.unlink()
        second = orchestra("run", waiting.file)
    finally:
        runner.resume()
    assert second.returncode == 2 and f"already in use by process {runner.pid}" in second.stderr
    wait_for(lock.exists)
    orchestra("stop", waiting.log, "--now")
    assert (waiting.runner.wait(30), len(waiting.trace)) == (0, 6)


async def test_a_viewer_on_a_network_mount_refuses_a_log_of_which_it_sees_a_part(tmp_path, monkeypatch):
    (mount := tmp_path / "nfs").mkdir()

    def copying(x, y):
        if not (mount / "a.db").exists():
            for name in ("a.db", "a.db-wal"):
                shutil.copy(tmp_path / name, mount)
        return x

    await api.run(scenarios.campaign(copying, 5), log=tmp_path / "a.db")
    mounts = [
        SimpleNamespace(mountpoint="/", fstype="xfs"),
        SimpleNamespace(mountpoint=str(mount), fstype="nfs4"),
    ]
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: mounts)
    with pytest.raises(api.InputError, match="cannot be read on a network file system"):
        api.load(mount / "a.db")
    assert len(await api.run(scenarios.campaign(copying, 8), log=mount / "a.db")) == 8
    (mount / "a.db-journal").write_bytes(b"a write that was cut short")
    with pytest.raises(api.OrchestraError, match="a write to it is not finished"):
        api.load(mount / "a.db")


def test_a_secret_is_found_when_it_is_cut_escaped_or_a_key():
    secret = 'tok-0123456789"abc\\def'
    redact = Redactor({"API_TOKEN": secret}, {})
    for shown in (secret[:15], secret[9:], json.dumps(secret)[1:-1], repr(secret)[1:-1], quote(secret)):
        assert redact(f"refused {shown}") == "refused ${API_TOKEN}"
    assert redact.within({"seen": {secret: 1.0}}) == {"seen": {"${API_TOKEN}": 1.0}}
