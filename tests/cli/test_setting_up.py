"""Starters, the schema, help and completion."""

import json
import re
import subprocess
import tomllib
import typing

import jsonschema
import pydantic
import pytest
import typer

import orchestra as api
from orchestra.cli.commands import app
from tests.support import needs, orchestra
from tests.test_docs import PAGES, ROOT


def started(folder, job, *commands):
    assert orchestra("init", "--job", job, cwd=folder).returncode == 0
    done = [orchestra(*command.split(), "campaign.toml", cwd=folder) for command in commands]
    assert [each.returncode for each in done] == [0] * len(done), done[-1].stderr
    return api.load(folder / "campaign.db"), done[-1].stdout


def test_the_fit_starter_finds_the_values_behind_its_data(tmp_path):
    fit = started(tmp_path, "fit", "check", "run --evaluations 30")[0].fit
    for name, value in {"film": 12, "emissivity": 0.7}.items():
        assert abs(fit.parameters[name] - value) < 3 * fit.standard_errors[name] < 0.1 * value


def test_the_trade_off_starter_has_a_front(tmp_path):
    assert len(started(tmp_path, "trade-off", "run --evaluations 20", "export --front")[1].splitlines()) > 4


def test_the_sweep_starter_ends_by_itself(tmp_path):
    assert len(started(tmp_path, "sweep", "run")[0]) == 35


def test_the_tolerance_starter_loses_some_parts(tmp_path):
    assert 0.5 < json.loads(started(tmp_path, "tolerance", "tolerance --samples 30 --json")[1])["yield"] < 1


@pytest.fixture(scope="module")
def validator():
    schema = json.loads(orchestra("schema").stdout)
    jsonschema.Draft7Validator.check_schema(schema)
    return jsonschema.Draft7Validator(schema)


def test_the_schema_describes_every_key_of_every_table(validator):
    def tables(node):
        if isinstance(node, dict) and "properties" in node:
            yield {key for key, form in node["properties"].items() if form["description"]}
        for child in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
            yield from tables(child)

    def models(kind):
        if isinstance(kind, type) and issubclass(kind, pydantic.BaseModel):
            yield kind
            yield from (model for field in kind.model_fields.values() for model in models(field.annotation))
        yield from (model for each in typing.get_args(kind) for model in models(each))

    described = list(tables(validator.schema))
    for model in models(api.Campaign):
        assert any(model.model_fields.keys() <= keys for keys in described), model


def test_the_schema_accepts_every_campaign_that_ships_and_the_manuals_tables(validator):
    files = [path for top in ("orchestra", "experiments", "tests") for path in (ROOT / top).rglob("*.toml")]
    texts = [path.read_text() for path in files]
    for page in PAGES:
        texts += re.findall(r"^```toml\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)
    tables = [table for table in map(tomllib.loads, texts) if table.keys() & api.Campaign.model_fields.keys()]
    assert len(tables) > 40
    for table in tables:
        validator.validate({"parameters": {}, "evaluator": {}} | table)


@pytest.mark.parametrize(
    "fault",
    [{"worker": 2}, {"parameters": {"x": {"low": 0}}}, {"evaluator": {"keep": "some"}}, {"workers": 0}],
)
def test_the_schema_finds_faults(validator, fault):
    assert not validator.is_valid({"parameters": {}, "evaluator": {}} | fault)


def test_help_lists_every_command_once_under_a_heading():
    text = orchestra("--help").stdout
    assert sorted(re.findall(r"^  (\w+)  ", text, re.MULTILINE)) == sorted(typer.main.get_group(app).commands)
    assert "\nSteer:\n  pause" in text


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("re", "report resume retry"),
        ("run a.toml --e", "--earlier --evaluations"),
        ("init --job t", "tolerance trade-off"),
        ("run a.toml --optimizer cm", "cma-es"),
        ("completion b", "bash"),
        ("run cam", ""),
    ],
)
def test_bash_completes_commands_flags_and_values(typed, offered):
    words = f"COMP_WORDS=(orchestra {typed}); COMP_CWORD={len(typed.split())}"
    script = f"{orchestra('completion', 'bash').stdout}\n{words}; _orchestra; echo ${{COMPREPLY[*]}}"
    assert sorted(subprocess.check_output(["bash", "-c", script], text=True).split()) == offered.split()


@needs("fish")
def test_fish_completes_values():
    script = f"{orchestra('completion', 'fish').stdout}\ncomplete -C 'orchestra init --job t'"
    assert subprocess.check_output(["fish", "-c", script], text=True).split() == ["tolerance", "trade-off"]


@needs("zsh")
def test_zsh_takes_the_script(tmp_path):
    script = f"ZDOTDIR={tmp_path}\n{orchestra('completion', 'zsh').stdout}\necho $_comps[orchestra]"
    assert "-F _orchestra" in subprocess.check_output(["zsh", "-f", "-c", script], text=True)
