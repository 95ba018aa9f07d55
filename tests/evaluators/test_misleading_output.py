"""Output in which an earlier or unfinished value could pass for the result."""

import pytest

from orchestra.cli.check import check
from orchestra.evaluators.outputs.directory import read_outputs
from tests.evaluators.rig import job


@pytest.fixture
def read(tmp_path):
    def read(content, regex, **rule):
        (tmp_path / "out").write_text(content)
        result = read_outputs(str(tmp_path), {"y": {"file": "out", "regex": regex, **rule}}, [])
        return result["error"] or result["outputs"]["y"]

    return read


@pytest.mark.parametrize("pick", ["last", "max"])
@pytest.mark.parametrize(
    ("first", "second", "regex"),
    [
        ("stress=  99.50", "stress=*******", r"stress=\s+(\S+)"),
        ("STRESS  99.50", "STRESS*******", r"STRESS\s+(\S+)"),
        ("STRESS  99.50", "STRESS1099.50", r"STRESS\s+(\S+)"),
        ("u= 1.200E-03", "u=-4.500E-03", r"u=\s+(\S+)"),
        ("u= 1.2", "u=-4.5", r"u= ([\d.]+)"),
        ("f =  999.5", "f =10000.5", r"f =\s+(\S+)"),
        ("f =  1.5", "f = -2.5", r"f =  (\S+)"),
        ("f = 1.5", "f =-Infinity", r"f = (\S+)"),
        ("n=  999 f= 1.5", "n=10000 f= 2.5", r"n=\s+\d+ f=\s+(\S+)"),
        ("at 1.5 2.5", "at 1.5-3.5", r"at +[\d.]+ +(\S+)"),
        ("f = 1.5", "f = 2", r"f = (\d+\.\d+)"),
        ("1.5", "2", r"^(\d+\.\d+)$"),
        ("f = 1.5e-3", "f = 0.25", r"f = (\d+\.\d+e[-+]\d+)"),
    ],
)
def test_a_full_field_or_another_form_of_number_is_not_passed_over(read, first, second, regex, pick):
    assert f"passes over 'line 2: {second}'" in read(f"{first}\n{second}\n", regex, pick=pick)


@pytest.mark.parametrize(
    ("content", "regex"),
    [
        ("u=-1.0\nu= 1.5\n", r"u=\s+(\S+)"),
        ("u=-1.0\nu=1.5\n", r"u=\s*(\S+)"),
        ("T 1.5\nT1\nT2 3.5\n", r"T\s+(\S+)"),
        ("Step 1.5\nStep 2 of 3\n", r"Step (\d+\.\d+)"),
        ("1.5\n3 warnings\n", r"^(\d+\.\d+)"),
        ("f = 1.5 at n = 3\nn = 4\n", r"f = (\d+\.\d+)"),
        ("1 1.5\n2024-01-02\n", r"^\d+ +(\S+)"),
        ("y: 1.5\n12:30:00\n", r": +(\S+)"),
    ],
)
def test_lines_about_other_things_are_still_passed_over(read, content, regex):
    assert read(content, regex) == 1.5


@pytest.mark.parametrize("suffixes", ["si", "spice"])
def test_a_prefix_after_a_blank_is_not_dropped(read, suffixes):
    for regex in (r"I = (\S+)", r"I = ([\d.]+)"):
        for unit in ("mA", "k", "kOhm", "Meg"):
            assert f"only '3' of '3 {unit}'" in read(f"I = 3 {unit}\n", regex, suffixes=suffixes)
        for rest in ("A", "m/s", "as expected", "passed", "n = 4", "n 4"):
            assert read(f"I = 3 {rest}\n", regex, suffixes=suffixes) == 3
    assert read("I = 3 mA\nI = 1 A\n", r"I = (\S+ \S+)", suffixes=suffixes, pick="sum") == 1.003
    assert read("I = 3 mA\n", r"I = (\S+) mA", suffixes=suffixes) == 3
    assert "'3 failed'" in read("I = 3 failed\n", r"I = (\S+ \S+)", suffixes=suffixes)


def wrapped(shell, signal):
    return [shell, "-c", f"ulimit -c 0; sh -c 'echo 99; kill -{signal} $$'; echo done"]


@pytest.mark.parametrize("shell", ["sh", "bash"])
@pytest.mark.parametrize(("signal", "words"), {"KILL": "Killed", "SEGV": "Segmentation fault"}.items())
async def test_a_solver_that_died_under_a_wrapper_is_reported_once(rig, shell, signal, words):
    evaluator, heard = await rig.open(command=wrapped(shell, signal)), []
    evaluator.notify = heard.append
    assert [(await evaluator.evaluate(job(n))).status for n in (7, 8)] == ["ok", "ok"]
    [warning] = heard
    assert all(part in warning for part in ("evaluation 7", words, "set -eo pipefail", "fail_on"))


async def test_a_solvers_own_words_are_no_report_of_a_kill(rig):
    script = "echo 'Killed 3 particles' >&2; echo 'Terminated normally' >&2; echo 1"
    evaluator, heard = await rig.open(command=["sh", "-c", script]), []
    evaluator.notify = heard.append
    assert (await evaluator.evaluate(job(1))).status == "ok" and not heard


def test_check_shows_that_a_solver_died_under_a_wrapper(rig, capfd):
    assert check(rig.campaign(command=wrapped("bash", "KILL")), as_json=False) == 0
    assert "Warning: evaluation 1 counts as ok" in capfd.readouterr().out
