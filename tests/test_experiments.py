"""The experiments that guard the scheduler still run, and the fault campaign's audit can fail."""

import itertools
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

import orchestra
from experiments.faults.audit import FAULTS, audit
from tests.support import needs

ROOT = Path(__file__).parents[1]


def quickly(name, output, *arguments):
    command = [sys.executable, "-m", f"experiments.{name}", "--quick", "--output", output, *arguments]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True)


@pytest.mark.slow
def test_a_small_fault_campaign_finds_no_fault(tmp_path):
    result = quickly("faults", tmp_path)
    assert result.returncode == 0, result.stdout + result.stderr
    assert result.stdout.endswith("| 0 " * (len(FAULTS) + 1) + "|\n")


# Evaluation 2 fails in an outage, a check fails and one succeeds, and it is run again.
SOUND = """\
start 0.5 1
end 0.5 1 0.5
start 0.7 2
end 0.7 2 outage
start 0.5 0
end 0.5 0 outage
start 0.5 0
end 0.5 0 0.5
start 0.7 2
end 0.7 2 0.7
"""
RERUN = "start 0.7 2\nend 0.7 2 0.7\n"
ITS_LOG = """
DELETE FROM simulations;
INSERT INTO simulations
       (id, started, evaluation, repeats, status, parameters, outputs, stderr, model, edition)
VALUES (1, 1, 1, NULL, 'ok', '{"x": 0.5}', '{"value": 0.5}', NULL, 1, 1),
       (2, 2, 2, NULL, 'failed', '{"x": 0.7}', '{}', 'no licence', 1, 1),
       (3, 3, NULL, 1, 'failed', '{"x": 0.5}', '{}', 'no licence', 1, 1),
       (4, 4, NULL, 1, 'ok', '{"x": 0.5}', '{"value": 0.5}', NULL, 1, 1),
       (5, 5, 2, NULL, 'ok', '{"x": 0.7}', '{"value": 0.7}', NULL, 1, 1);
UPDATE scores SET simulation = 5, value = 0.7 WHERE id = 2;
"""
NOT_RUN_AGAIN = """
DELETE FROM simulations WHERE id = 5;
UPDATE scores SET simulation = 2, status = 'failed', value = NULL WHERE id = 2
"""
CHARGED_TWICE = """
INSERT INTO scores (id, run, simulation, status, value, point) VALUES (3, 'random', 5, 'ok', 0.7, '')
"""


@pytest.mark.parametrize(
    ("trace", "damage", "faults"),
    [
        (SOUND, "", []),
        (SOUND + "start 0.9 3\nend 0.9 3 0.9\n", "", ["lost"]),
        (SOUND + RERUN, "", ["repeated"]),
        (SOUND + "start 0.5 0\n", "", ["repeated"]),
        (SOUND.replace("start 0.5 0", "start 0.7 0"), "", ["repeated"]),
        (SOUND, "UPDATE simulations SET status = 'ok' WHERE id = 3", ["repeated"]),
        (SOUND, CHARGED_TWICE, ["double-charged"]),
        (SOUND, "UPDATE scores SET value = 0.25 WHERE id = 1", ["misread"]),
        (SOUND.removesuffix(RERUN), NOT_RUN_AGAIN, ["outage charged"]),
        (SOUND, "INSERT INTO notices VALUES (0, 'run a diverged from its log', NULL)", ["diverged"]),
    ],
    ids=itertools.count(),
)
def test_the_audit_sees_each_kind_of_fault(tmp_path, trace, damage, faults):
    orchestra.minimize(lambda x: x[0], [(0, 1)], "random", 2, x0=[0.5], log=tmp_path / "campaign.db")
    with closing(sqlite3.connect(tmp_path / "campaign.db")) as db:
        db.executescript(ITS_LOG + damage)
    (tmp_path / "trace").write_text(trace)
    counts = audit(tmp_path, kills=0)
    assert [fault for fault in FAULTS if counts[fault]] == faults


@pytest.mark.slow
def test_the_comparison_with_a_release_gives_a_row(tmp_path):
    # A shallow clone lacks the release, so the code is compared with its own last commit.
    result = quickly("release", tmp_path, "--release", "HEAD", "--only", "function")
    assert len(result.stdout.splitlines()) == 2 + 1, result.stderr


@needs("perl")
@pytest.mark.slow
def test_the_overhead_benchmark_gives_a_row_for_each_measure(tmp_path):
    result = quickly("overhead", tmp_path, "--only", "cheap", "executable", "scaling", "busy-32", "help")
    assert len(result.stdout.splitlines()) == 2 + 8, result.stderr


@pytest.mark.slow
@pytest.mark.parametrize(("name", "rows"), [("fronts", 5 + 3 + 3), ("worst_case", 4), ("constrained", 8)])
def test_the_benchmarks_of_fronts_worst_cases_and_constraints_give_their_tables(name, rows, tmp_path):
    result = quickly(name, tmp_path)
    assert sum(line.startswith("|") for line in result.stdout.splitlines()) == rows, result.stderr
