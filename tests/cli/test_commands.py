import json
import signal
import subprocess
import sys

import pytest

import orchestra as api
from orchestra.optimizers.registry import methods
from tests.scenarios import trace, write_campaign
from tests.support import evaluations, orchestra, query, wait_for


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("evaluations =", "evaluatoins =", "budget.evaluatoins: unknown key; did you mean 'evaluations'?"),
        ("low = -2", "low = 3", "parameters.x: low (3) is above high (2); swap them"),
        ("{{ y }}", "{{ why }}", "why"),
        ("[budget]", "[objective]\nminimize = 'valeu'\n[budget]", "unknown name 'valeu'"),
        ("./simulator", "no-such-simulator", "no-such-simulator"),
    ],
)
def test_bad_input_is_reported_with_status_2_before_any_budget_is_spent(tmp_path, old, new, message):
    file = write_campaign(tmp_path)
    file.write_text(file.read_text().replace(old, new))
    result = orchestra("run", file)
    assert result.returncode == 2
    assert message in result.stderr
    assert "Traceback" not in result.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["campaign.toml", "simulator"]


def test_the_starter_checks_and_runs_as_written_and_is_never_overwritten(tmp_path):
    assert orchestra("init", cwd=tmp_path).returncode == 0
    assert orchestra("init", cwd=tmp_path).returncode == 2
    checked = json.loads(orchestra("check", "campaign.toml", "--json", cwd=tmp_path).stdout)
    assert (checked["status"], checked["outputs"]["mass"]) == ("ok", 70.65)
    assert orchestra("run", "campaign.toml", "--evaluations", 40, cwd=tmp_path).returncode == 0
    status = json.loads(orchestra("status", "campaign.toml", "--json", cwd=tmp_path).stdout)
    assert (status["state"], status["evaluations"], len(status["runs"])) == ("finished", 40, 1)
    assert status["best"]["feasible"]
    assert status["best"]["value"] < 60


def test_flags_override_the_file_and_a_users_optimizer_loads_from_a_file(tmp_path):
    file = write_campaign(tmp_path / "études de cas")
    mine = (
        "async def search(search):\n    for u in (0, 0.25, 0.5, 1):\n        await search.evaluate([u, u])\n"
    )
    (file.parent / "mine.py").write_text(mine)
    flags = ["--log", "other.db", "--workers", 1, "--evaluations", 4, "--seed", 0]
    assert orchestra("run", file, *flags, "--optimizer", "mine.py:search", cwd=tmp_path).returncode == 0
    results = api.load(tmp_path / "other.db")
    assert [row.parameters["x"] for row in results.evaluations()] == [1, -2, -1, 0]
    assert (results.seed, results.runs[0].name) == (0, "mine.py:search")


def test_a_changed_template_is_refused_and_a_changed_script_is_pointed_out(tmp_path):
    file = write_campaign(tmp_path, evaluations=2)
    file.write_text(file.read_text().replace("files =", 'templates = ["deck"]\nfiles ='))
    (tmp_path / "deck").write_text("{{ x }}")
    assert orchestra("run", file).returncode == 0
    assert query(file.with_suffix(".db"), "SELECT content FROM templates") == [(b"{{ x }}",)]
    with (tmp_path / "simulator").open("a") as script:
        script.write("# A repair.\n")
    again = orchestra("run", file)
    assert (again.returncode, len(trace(tmp_path, "start"))) == (0, 2)
    assert "simulator: its content has changed" in again.stderr
    assert "Best value" in again.stdout
    (tmp_path / "deck").write_text("{{ y }}")
    refused = orchestra("run", file)
    assert refused.returncode == 2
    assert "template deck: its content has changed" in refused.stderr


def test_a_simulator_that_always_fails_ends_with_status_1_and_its_own_words(tmp_path):
    file = write_campaign(tmp_path, evaluations=500)
    (tmp_path / "simulator").write_text("#!/bin/sh\nprintf '\\033[31mno [licence]\\n' >&2; exit 3\n")
    result = orchestra("run", file)
    assert result.returncode == 1
    assert "no [licence]" in result.stderr
    assert "\x1b" not in result.stderr
    assert evaluations(file.with_suffix(".db")) < 25


def test_the_demo_can_be_interrupted_and_resumed(tmp_path, start_orchestra):
    log = tmp_path / "orchestra-demo" / "campaign.db"
    demo = start_orchestra("demo", "--evaluations", 40, cwd=tmp_path)
    wait_for(lambda: evaluations(log) >= 3)
    demo.send_signal(signal.SIGINT)
    assert demo.wait(60) == 130
    assert orchestra("demo", "--evaluations", 40, cwd=tmp_path).returncode == 0
    results = api.load(log)
    first = next(results.evaluations())
    assert [run.evaluations for run in results.runs] == [10] * 4
    assert first.feasible
    assert results.best.value > first.value


def test_every_optimizer_is_listed_with_its_options():
    listing = orchestra("optimizers").stdout
    assert [name for name in methods() if name not in listing.splitlines()] == []
    assert "restarts = true" in listing


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "orchestra", "--help"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    imported = {line.rpartition("|")[2].strip() for line in lines}
    assert "typer" in imported
    assert not imported & {"numpy", "pydantic", "textual", "asyncio"}
