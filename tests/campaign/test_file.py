import re

import pytest

import orchestra
from orchestra.campaign.fields import parse_duration
from orchestra.scheduler.plan import plan
from tests.scenarios import campaign

FILE = """\
[parameters]
width = { low = 1, high = 2 }
kind = { choices = ["a", "b"] }
[evaluator]
command = "true"
[outputs]
mass = { regex = 'm (\\S+)' }
twice = "2 * mass"
[objective]
minimize = "mass"
constraints = ["twice <= 4"]
[budget]
evaluations = 10
[[runs]]
optimizer = "rash"
"""


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[budget]", "[budgets]", "budgets: unknown key; did you mean 'budget'?"),
        ("high", "hihg", "parameters.width.hihg: unknown key; did you mean 'high'?"),
        ("choices", "choice", "parameters.kind.choice: unknown key; did you mean 'choices'?"),
        ("low = 1", "low = 5", "parameters.width: low (5) is above high (2); swap them"),
        ("low = 1", "low = 2", "write a constant as a bare number"),
        ("low = 1, ", "", "parameters.width.low: missing; add it"),
        ("low = 1", 'low = "1"', "parameters.width.low: '1' is not a number; write it without quotes"),
        ("low = 1", "low = nan", "parameters.width.low: nan is out of range"),
        ("low = 1", "low = 0, log = true", "must be above 0 on a log scale"),
        ("low = 1", "low = 0.5, integer = true", "low (0.5) is not an integer"),
        ("low = 1", "low = 1, start = 3", "start: 3 is outside the range; use 1 to 2"),
        ("low = 1", "low = 1, step = 0.5, start = 1.4", "1.4 lies between steps; the nearest is 1.5"),
        ("low = 1", "low = 1, step = 3", "step (3) is wider than the range"),
        ("{ low = 1, high = 2 }", "[1, 2]", "parameters.width: a bare list is ambiguous"),
        ('"b"]', '"a"]', "a choice is listed twice"),
        ('"b"]', '"b"], start = "c"', "'c' is not a choice; use one of 'a', 'b'"),
        ("width =", '"wing span" =', "'wing span' cannot be a name"),
        ("twice =", "width =", "outputs.width: a parameter has this name too"),
        ("2 * mass", "2 * mas", "outputs.twice: unknown name 'mas'; did you mean 'mass'?"),
        ("2 * mass", "2 * twice", "'twice' is not defined yet"),
        ("2 * mass", "2 * kind", "kind is text; arithmetic needs numbers"),
        ('minimize = "mass"', "", "objective: none is given"),
        ('minimize = "mass"', 'minimise = "mass"', "did you mean 'minimize'?"),
        ('minimize = "mass"', 'minimize = "mass"\nsolve = "mass == 1"', "both minimize and solve"),
        ('minimize = "mass"', 'solve = ["mass <= 1"]', "objective.solve[1]: 'mass <= 1' is not an equation"),
        ("twice <= 4", "twice = 4", "objective.constraints[1]: 'twice = 4': found '=' at column 7"),
        ("twice <= 4", "twice <= 1/0", "objective.constraints[1]: '1/0' divides by zero"),
        ("evaluations = 10", "evaluations = 0", "budget.evaluations: 0 does not fit"),
        ("evaluations = 10", "evaluations = 2.5", "give a whole number"),
        ("evaluations = 10", 'time = "soon"', "budget.time: 'soon' is not a duration"),
        ("evaluations = 10", 'share = "race"', "budget.share: a race takes a part of the budget"),
        ('"rash"', '"rsah"', "runs[1].optimizer: unknown optimizer 'rsah'; did you mean 'rash'?"),
        ('"rash"', '"mine.py:search"', "runs[1].optimizer:"),
        ('"rash"', '"rash"\noptions = { restart = false }', "runs[1].options.restart: unknown key; did"),
        ('"rash"', '"rash"\noptions = { box = -1 }', "runs[1].options.box: -1 does not fit"),
        ('"rash"', '"rash"\nrepeat = 1000000', "runs[1].repeat: 1000000 does not fit"),
        ('"rash"', '"rash"\nname = "a"\n[[runs]]\nname = "a"', "runs[2].name: 'a' is taken"),
        ("[[runs]]", "[runs]", "runs: {'optimizer': 'rash'} does not fit"),
        ("'m (\\S+)'", '"m (\\S+)"', "put a regex or a Windows path in 'single quotes'"),
        ("low = 1", "low =\N{NO-BREAK SPACE}1", "the character there is a no-break space"),
        ("low = 1", "low = \N{MINUS SIGN}1", "the character there is a minus sign"),
        ("low = 1", "low = .5", "correct that line where it says '.5, high = 2 }'"),
        ("[budget]", "x = " + "[" * 5000, "nested too deeply"),
        ("[budget]", "#" * 2**20, "larger than the limit"),
        ("kind =", "".join(f"p{n} = 1\n" for n in range(3000)) + "kind =", "the limit is 2,000"),
    ],
    ids=lambda text: text[:24],
)
def test_a_fault_is_named_with_its_file_place_and_remedy(tmp_path, old, new, message):
    (tmp_path / "c.toml").write_text(FILE.replace(old, new))
    with pytest.raises(orchestra.InputError, match=re.escape(message)) as raised:
        plan(orchestra.Campaign.from_file(tmp_path / "c.toml"))
    assert str(raised.value).startswith(f"{tmp_path / 'c.toml'}: ")


@pytest.mark.parametrize(
    ("given", "seconds"), [(90, 90), ("90", 90), ("90s", 90), ("15m", 900), ("1h30m", 5400), ("2d", 172800)]
)
def test_durations_are_seconds_or_text(given, seconds):
    assert parse_duration(given) == seconds


def test_adding_repeats_or_runs_renames_no_earlier_run():
    runs = [{"optimizer": "rash", "repeat": 2}, {"name": "mine", "repeat": 2}, "rash"]
    assert list(campaign(runs=runs[:1]).named_runs()) == ["rash", "rash-2"]
    assert list(campaign(runs=runs).named_runs()) == ["rash", "rash-2", "mine", "mine-2", "rash-3"]


def test_a_violation_is_relative_to_each_limit():
    limits = ["gain >= 20", "width >= 300e3", "0 <= x <= 1", "y == 2"]
    scorer = campaign(objective={"constraints": limits, "tolerance": 0.1}).goal
    score = scorer.score({"x": 0.5, "y": 2.05}, {"value": 1, "gain": 18, "width": 270e3})
    assert score.violation == pytest.approx(0.2)
    assert scorer.score({"x": 1, "y": 1.95}, {"value": 1, "gain": 20, "width": 3e5}).violation == 0
    assert scorer.score({"x": 1, "y": 1.8}, {"value": 1, "gain": 20, "width": 3e5}).violation > 0
