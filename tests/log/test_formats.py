"""Logs that earlier releases really wrote."""

import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

import orchestra as api
from orchestra.log.schema import VERSION
from tests import scenarios
from tests.support import evaluations, orchestra, query, wait_for

ROOT = Path(__file__).parents[2]
FIXTURES = ROOT / "tests" / "fixtures" / "logs"
RELEASE_1 = "7cef61a"


def rows(results):
    return [[e.id, e.run, e.status, e.value, e.parameters] for e in results.evaluations(imported=True)]


def copy_of(name, tmp_path):
    folder = shutil.copytree(FIXTURES / name, tmp_path / "copy")
    return (
        folder / "campaign.toml",
        folder / "campaign.db",
        json.loads((folder / "expected.json").read_text()),
    )


def format_of(log):
    return query(log, "PRAGMA user_version")[0][0]


@pytest.mark.parametrize("version", range(1, VERSION + 1))
async def test_a_log_of_every_format_opens_whole_and_resumes(tmp_path, version):
    file, log, expected = copy_of(f"version-{version}", tmp_path)
    results = api.load(log)
    assert format_of(log) == version
    assert rows(results) == expected
    assert results.best.feasible
    resumed = await api.run(api.Campaign.from_file(file))
    assert len(resumed) == 40
    assert rows(resumed)[: len(expected)] == expected


def test_the_migration_keeps_every_promised_column_and_all_history(tmp_path):
    file, log, expected = copy_of("version-1", tmp_path)
    columns = ", ".join(row[1] for row in query(log, "PRAGMA table_info(evaluations)"))
    queries = [
        f"SELECT {columns} FROM evaluations WHERE status != 'running'",
        f"SELECT {columns} FROM imports",
        "SELECT id, run, evaluation, value, violation, evaluations, elapsed FROM records",
        "SELECT * FROM actions",
        "SELECT time, text FROM notices",
    ]
    before = [query(log, sql) for sql in queries]
    assert orchestra("run", file, "--evaluations", sum(row[0] > 0 for row in expected)).returncode == 0
    assert format_of(log) == VERSION
    assert [query(log, sql)[: len(old)] for sql, old in zip(queries, before, strict=True)] == before


@pytest.mark.parametrize("name", ["version-1", "version-1-running"])
def test_viewers_read_format_1_without_changing_it(tmp_path, name):
    _, log, expected = copy_of(name, tmp_path)
    files = [path for path in (log, log.with_name("campaign.db-wal")) if path.exists()]
    before = [path.read_bytes() for path in files]
    assert json.loads(orchestra("status", log, "--json").stdout)["best"]["feasible"]
    assert len(orchestra("export", log).stdout.splitlines()) == len(expected) + 1
    report = orchestra("report", log, "-o", "-").stdout
    assert "Best design" in report and "example-licence" not in report
    assert [path.read_bytes() for path in files] == before


@pytest.mark.parametrize("edited", [False, True])
async def test_simulations_that_format_1_left_running_are_collected_or_run_again(tmp_path, edited):
    file, log, expected = copy_of("version-1-running", tmp_path)
    if edited:
        file.write_text(file.read_text().replace("<= 160", "<= 120").replace("high = 200", "high = 300"))
    results = await api.run(api.Campaign.from_file(file))
    assert rows(results)[:24] == expected[:24]
    assert [row[4] for row in rows(results)[24:26]] == [row[4] for row in expected[24:]]
    assert (len(results), evaluations(log, "id IN (25, 26) AND status = 'ok'")) == (40, 2)
    finished = (log.parent / "finished").read_text().splitlines()
    ((outage_checks,),) = query(log, "SELECT count(*) FROM simulations WHERE repeats IS NOT NULL")
    assert len(finished) - outage_checks == len(set(finished)) >= evaluations(log, "status = 'ok'")
    assert not any("diverged" in notice for notice in scenarios.notices(log))
    assert b"example-licence" not in log.read_bytes()


async def test_a_failure_of_format_1_that_was_only_an_outputs_can_count_again(tmp_path):
    file, log, _ = copy_of("version-1-running", tmp_path)
    text = file.read_text()
    file.write_text("\n".join(line for line in text.splitlines() if "stress" not in line))
    await api.run(api.Campaign.from_file(file))
    assert query(log, "SELECT id FROM evaluations WHERE status = 'failed' AND id < 25") == [
        (2,),
        (3,),
        (8,),
        (14,),
        (24,),
    ]


KILLED_AT = """\
import os, signal, sqlite3, sys
from orchestra.cli import main

left, connect = int(sys.argv.pop(1)), sqlite3.connect

def count(statement):
    global left
    if (left := left - 1) == 0:
        os.kill(os.getpid(), signal.SIGKILL)

def traced(*arguments, **options):
    db = connect(*arguments, **options)
    db.execute("PRAGMA cache_size = 1")  # So that the transaction's pages reach the disk at once.
    db.set_trace_callback(count)
    return db

sqlite3.connect = traced
main()
"""


def test_a_kill_at_any_point_of_the_migration_leaves_one_whole_format(tmp_path):
    file, log, expected = copy_of("version-1-running", tmp_path)
    formats = []
    while VERSION not in formats:
        command = [
            sys.executable,
            "-c",
            KILLED_AT,
            str(20 + 22 * len(formats)),
            "run",
            file,
            "--evaluations",
            "26",
        ]
        subprocess.run(command, capture_output=True, timeout=60)
        formats.append(format_of(log))
        assert rows(api.load(log))[:24] == expected[:24]
        assert query(log, "PRAGMA integrity_check") == [("ok",)]
    assert formats.count(1) >= 4
    assert orchestra("run", file).returncode == 0
    assert evaluations(log, "status != 'running'") == 40


def test_a_refused_edit_leaves_the_old_format_for_the_old_release(tmp_path):
    file, log, _ = copy_of("version-1-running", tmp_path)
    (log.parent / "beam.in").write_text("{{ height }} {{ width }}\n")
    assert orchestra("run", file).returncode == 2
    assert format_of(log) == 1


def has_history():
    found = subprocess.run(["git", "cat-file", "-e", RELEASE_1], cwd=ROOT, capture_output=True)
    return found.returncode == 0


@pytest.fixture
def release(tmp_path):
    """A folder in which `python -m orchestra` is the first release."""
    if not (os.environ.get("CI") or has_history()):
        pytest.skip("the clone lacks the first release")
    archive = subprocess.check_output(["git", "archive", RELEASE_1, "orchestra"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(tmp_path / "release", filter="data")
    return tmp_path / "release"


def test_a_dakota_driver_never_gets_its_variables_in_another_order_unasked(tmp_path, release):
    (file := tmp_path / "c.toml").write_text(
        "[parameters]\nload = 2.5\nx = { low = 0, high = 1 }\ny = { low = 0, high = 1 }\n[evaluator]\n"
        """command = ["sh", "-c", "sed -n 3p $0 > $1"]\nprotocol = "dakota"\n[budget]\nevaluations = 2\n"""
    )
    assert orchestra("run", file, cwd=release).returncode == 0
    assert "was load, x, y; is now x, y, load" in orchestra("run", file).stderr
    assert orchestra("run", file, "--earlier", "keep").returncode == 0
    file.write_text(file.read_text().replace("x = { low = 0, high = 1 }", "x = 0.5"))
    assert "was x, y, load; is now y, load, x" in orchestra("run", file).stderr


def test_simulations_that_the_first_release_still_runs_are_adopted(tmp_path, start_orchestra, release):
    file = scenarios.write_campaign(folder := tmp_path / "study", evaluations=6)
    (folder / "hold").touch()
    old = start_orchestra("run", file, cwd=release)
    wait_for(lambda: len(scenarios.trace(folder, "start")) == 2)
    old.kill()
    old.wait()
    log = file.with_suffix(".db")
    assert format_of(log) == 1
    file.write_text(file.read_text().replace("high = 2", "high = 3"))
    new = start_orchestra("run", file)
    wait_for(lambda: format_of(log) == VERSION)
    (folder / "hold").unlink()
    assert new.wait(60) == 0
    assert len(scenarios.trace(folder, "start")) == evaluations(log, "status = 'ok'") == 6


def test_a_log_of_minimize_from_the_first_release_can_be_told_of_another_function(tmp_path, release):
    def call(offset, more, **options):
        code = f"import orchestra; f = lambda x: x[0] + {offset}\n"
        code += (
            f"print(orchestra.minimize(f, [(0, 1)], 'random', log={str(tmp_path / 'a.db')!r}, {more}).fun)"
        )
        return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)

    call(0, "budget=3", cwd=release)
    assert "a change would not be noticed" in call(100, "budget=4").stderr
    assert float(call(100, "budget=4, earlier='ignore'").stdout) >= 100
