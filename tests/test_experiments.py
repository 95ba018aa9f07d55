"""The experiments that guard the scheduler still run, and the fault campaign's audit can fail."""

import subprocess
import sys
from pathlib import Path

import pytest

import orchestra
from experiments.faults.kills import audit
from tests.support import needs

ROOT = Path(__file__).parents[1]


def quickly(name, output, *arguments):
    command = [sys.executable, "-m", f"experiments.{name}", "--quick", "--output", output, *arguments]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True)


def test_a_small_fault_campaign_finds_no_fault(tmp_path):
    result = quickly("faults", tmp_path)
    assert result.returncode == 0, result.stdout + result.stderr
    assert result.stdout.endswith("| 0 | 0 | 0 | 0 | 0 | 0 |\n")


@pytest.mark.parametrize(
    ("trace", "fault"),
    [
        ("start 0.5\nend 0.5 0.5\nstart 0.7\nend 0.7 0.7\n", "lost"),
        ("start 0.5\nstart 0.5\nend 0.5 0.5\n", "repeated"),
        ("end 0.5 0.5\n", "double-charged"),
        ("start 0.5\nend 0.5 0.25\n", "misread"),
    ],
)
def test_the_audit_sees_each_kind_of_fault(tmp_path, trace, fault):
    orchestra.minimize(lambda x: x[0], [(0, 1)], "random", 1, x0=[0.5], log=tmp_path / "campaign.db")
    (tmp_path / "trace").write_text(trace)
    assert [name for name, count in audit(tmp_path).items() if count and name != "simulations"] == [fault]


@needs("perl")
def test_the_overhead_benchmark_gives_a_row_for_each_measure(tmp_path):
    result = quickly("overhead", tmp_path, "--only", "cheap", "executable", "scaling", "busy-32", "help")
    assert len(result.stdout.splitlines()) == 2 + 8, result.stderr
