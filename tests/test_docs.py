"""The manual's examples run, and it leaves nothing out."""

import inspect
import json
import os
import re
import shlex
import tomllib
from pathlib import Path

import pytest
import typer

import orchestra as api
from orchestra.campaign.batch import BatchTable
from orchestra.campaign.curves import CURVE_FUNCTIONS
from orchestra.campaign.evaluator import EvaluatorTable
from orchestra.campaign.fits import FitTable, Sides
from orchestra.campaign.objective import Objective
from orchestra.campaign.outputs import OutputTable
from orchestra.campaign.parameters import Choice, Range
from orchestra.campaign.parser import FUNCTIONS
from orchestra.campaign.plan_tables import BudgetTable, RunTable
from orchestra.cli.commands import app
from orchestra.log.reader import Evaluation
from orchestra.optimizers.registry import methods
from tests.scenarios import campaign
from tests.support import needs, orchestra, query

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


def text(*names):
    return "\n".join((ROOT / "docs" / f"{name}.md").read_text() for name in names)


def blocks(name, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text(name), re.DOTALL | re.MULTILINE)


def unmentioned(names, *pages):
    code = " ".join(re.findall(r"```.*?```|`[^`]+`", text(*pages), re.DOTALL))
    return [name for name in names if not re.search(rf"(?<![\w-]){re.escape(name)}(?![\w-])", code)]


def test_the_readmes_campaign_runs_beside_the_starter(tmp_path):
    assert orchestra("init", cwd=tmp_path).returncode == 0
    (tmp_path / "campaign.toml").write_text(*blocks("../README", "toml"))
    assert orchestra("run", "campaign.toml", cwd=tmp_path).returncode == 0
    height = (4 * 6 * 2000 * 1500 / 160) ** (1 / 3)
    assert api.load(tmp_path / "campaign.db").best.parameters["height"] == pytest.approx(height, rel=0.01)


@needs("ngspice")
def test_the_tutorial_works_as_typed(tmp_path):
    (tmp_path / "filter.cir").write_text(*blocks("tutorial", "spice"))
    (tmp_path / "campaign.toml").write_text(*blocks("tutorial", "toml"))
    for line in "".join(blocks("tutorial", "sh")).splitlines():
        result = orchestra(*shlex.split(line.partition(">")[0])[1:], cwd=tmp_path)
        assert result.returncode == 0, result.stderr
    results = api.load(tmp_path / "campaign.db")
    best, start = map(float, re.findall(r"−([\d.]+) dB", text("tutorial")))
    assert next(results.evaluations()).value == pytest.approx(-start, abs=0.05)
    assert (len(results), results.best.feasible) == (100, True)
    assert results.best.value == pytest.approx(-best, abs=0.5)


@needs("ngspice")
def test_the_calibration_tutorial_works_as_typed_and_finds_the_values_behind_its_data(tmp_path):
    for name, language in {"speaker.cir": "spice", "measured.csv": "csv", "campaign.toml": "toml"}.items():
        (content,) = blocks("calibration", language)
        assert content == (ROOT / "experiments" / "examples" / "loudspeaker" / name).read_text()
        (tmp_path / name).write_text(content)
    printed = ""
    for line in "".join(blocks("calibration", "sh")).splitlines():
        result = orchestra(*shlex.split(line)[1:], cwd=tmp_path, env=os.environ | {"TMPDIR": str(tmp_path)})
        assert result.returncode == 0, result.stderr
        printed += result.stdout
    assert blocks("calibration", "text")[0] in printed
    fit = api.load(tmp_path / "campaign.db").fit
    assert fit.warnings == ()
    rows = re.findall(r"^(\w_c\w+) +(\S+) +(\S+) ", blocks("calibration", "text")[1], re.MULTILINE)
    truth = dict(re.findall(r"`(\w+) = ([\d.e-]+)`", text("calibration")))
    assert [name for name, _, _ in rows] == list(fit.parameters)
    for name, value, error in rows:
        assert fit.standard_errors[name] == pytest.approx(float(error), rel=0.1)
        assert fit.parameters[name] == pytest.approx(float(value), abs=float(error) / 4)
        assert fit.intervals[name][0] < float(truth[name]) < fit.intervals[name][1]


@needs("ngspice")
def test_the_worked_study_works_as_typed_and_repeats_no_simulation(tmp_path):
    (tmp_path / "regulator.cir").write_text(*blocks("study-tutorial", "spice"))
    (head, *steps), printed = blocks("study-tutorial", "toml"), []
    for step, commands in zip([*steps, steps[-1]], blocks("study-tutorial", "sh"), strict=True):
        (tmp_path / "campaign.toml").write_text(f"{head}\n{step}")
        for line in commands.splitlines():
            result = orchestra(
                *shlex.split(line)[1:], cwd=tmp_path, env=os.environ | {"TMPDIR": str(tmp_path)}
            )
            assert result.returncode == 0, result.stderr
        printed.append(result.stdout)
    assert "64 evaluations" in printed[1] and blocks("study-tutorial", "text")[0] in printed[1]
    assert len(re.findall(r"to spare under cold", printed[2])) == 2
    assert api.load(tmp_path / "campaign.db").best.value == pytest.approx(2.59, abs=0.02)
    assert 15 < float(re.search(r"Yield of evaluation \d+: ([\d.]+)%", printed[3])[1]) < 45
    ((launches, different),) = query(
        tmp_path / "campaign.db", "SELECT count(*), count(DISTINCT parameters) FROM simulations"
    )
    assert launches == different == 64 + 2 * 5 + 3 * (150 - 64) + 3 * 100


@pytest.mark.parametrize(
    "code",
    [code for page in ("python", "optimizers", "trade-offs") for code in blocks(page, "python")],
    ids=len,
)
def test_a_python_example_runs_and_its_assertions_hold(code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "assert" in code
    exec(code, {"__name__": "example"})


@pytest.mark.parametrize("toml", [*blocks("campaign-file", "toml"), *blocks("migrating", "toml")], ids=len)
def test_a_campaign_example_is_valid(toml):
    tables = tomllib.loads(toml)
    assert campaign().replace(**tables).model_dump(exclude_defaults=True).keys() >= tables.keys()


async def test_the_sql_example_runs(tmp_path):
    results = await api.run(campaign(), log=tmp_path / "a.db")
    top = query(tmp_path / "a.db", *blocks("log", "sql"))[0]
    assert json.dumps(top[2:]) == json.dumps([results.best.value, results.best.parameters["x"]])


def test_every_command_and_flag_is_documented():
    commands = typer.main.get_command(app).commands
    flags = {flag for command in commands.values() for p in command.params for flag in p.opts if "--" in flag}
    assert unmentioned([f"orchestra {name}" for name in commands], "commands") == []
    assert unmentioned(flags, "commands", "results") == []


def test_every_key_function_method_name_and_column_is_documented():
    keys = [
        key
        for model in (api.Campaign, Range, Choice, Objective, BudgetTable, RunTable)
        for key in model.model_fields
    ]
    assert unmentioned([*keys, *FUNCTIONS, *CURVE_FUNCTIONS], "campaign-file") == []
    assert unmentioned([*FitTable.model_fields, *Sides.model_fields], "fitting") == []
    assert unmentioned(EvaluatorTable.model_fields, "simulators", "campaign-file") == []
    assert unmentioned(BatchTable.model_fields, "batch") == []
    assert unmentioned(OutputTable.model_fields, "outputs", "simulators") == []
    assert unmentioned([name for name in methods() if ":" not in name], "optimizers") == []
    assert unmentioned([*api.__all__, *inspect.signature(api.minimize).parameters], "python") == []
    assert unmentioned([name for name in vars(api.Search) if name[0] != "_"], "optimizers") == []
    assert unmentioned([*Evaluation.__dataclass_fields__, "ticket", "point"], "log") == []


def test_every_link_leads_somewhere_and_every_page_is_linked():
    targets = {
        (page.parent / link).resolve()
        for page in PAGES
        for link in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    }
    assert [target for target in targets if not target.exists()] == []
    assert [page for page in PAGES[1:] if page.resolve() not in targets] == []
