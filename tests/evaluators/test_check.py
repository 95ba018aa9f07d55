import json
import os

import pytest

from orchestra.campaign.model import Campaign
from orchestra.cli.check import check
from tests.support import orchestra

CAMPAIGN = r"""
[parameters]
gap = { low = 0, high = 10, start = 2 }
n = { low = 1, high = 3, integer = true }
[evaluator]
command = "cat deck"
templates = ["deck"]
[outputs]
mass = { regex = '^mass = (\S+)' }
cost = "mass * n"
[objective]
minimize = "cost"
constraints = ["mass <= 1.5"]
"""


@pytest.fixture
def explain(rig, capfd):
    def explain(deck, campaign=CAMPAIGN, as_json=False):
        rig.write("deck", deck)
        status = check(Campaign.from_file(rig.write("campaign.toml", campaign)), as_json)
        return status, capfd.readouterr().out

    return explain


def test_check_shows_each_step_and_writes_nothing_beside_the_campaign(rig, explain):
    status, text = explain("\x1b[2Jtitle\nmass = {{ gap }}\n")
    assert status == 0 and "\x1b" not in text
    for expected in (
        "n = 2  (no start given)",
        "2 | mass = 2.0",
        "cat deck",
        "exited with status 0",
        "from stdout, line 2: mass = 2.0",
        "minimize: cost = 4",
        "mass <= 1.5: NOT met, by 0.5",
    ):
        assert expected in text
    directory = text.partition("Directory  ")[2].splitlines()[0]
    assert os.path.isfile(f"{directory}/deck")
    assert sorted(os.listdir(rig.folder)) == ["campaign.toml", "deck"]


def test_check_shows_the_lines_nearest_to_a_missing_output(explain):
    status, text = explain("filler\n" * 100 + "Mass: {{ gap }}\n" + "filler\n" * 100)
    assert status == 1
    assert "the nearest lines:\n        line 101: Mass: 2.0\n" in text
    assert "101 | Mass: 2.0\n       … and 200 other lines" in text


def test_check_names_a_signal_and_a_forgotten_input(explain):
    assert "killed by SIGFPE" in explain("kill -FPE $$", CAMPAIGN.replace("cat deck", "sh deck"))[1]
    assert "deck is beside the campaign" in explain("", CAMPAIGN.replace("templates", "# "))[1]


def test_an_objective_that_cannot_be_computed_fails_the_check(explain):
    status, text = explain("mass = 0", CAMPAIGN.replace('"cost"', '"1 / cost"'), as_json=True)
    assert (status, json.loads(text)["status"]) == (1, "failed")


@pytest.mark.parametrize("isolation", ["inline", "process"])
def test_json_stays_valid_when_the_function_prints(rig, isolation):
    rig.write("model.py", "print('loading')\ndef f(x):\n    print('working')\n    return x")
    text = "parameters.x = { low = 0, high = 4 }\n"
    text += f"evaluator = {{ function = 'model.py:f', isolation = '{isolation}' }}"
    result = orchestra("check", rig.write("campaign.toml", text), "--json")
    report = json.loads(result.stdout)
    assert (result.returncode, report["status"], report["outputs"]) == (0, "ok", {"value": 2})
    assert result.stderr.split() == ["loading", "working"]


@pytest.mark.parametrize("as_json", [False, True])
def test_check_prints_no_secret(explain, as_json):
    campaign = CAMPAIGN.replace('"cat deck"', '"sh deck"\nenv = { TOKEN = "swordfish-42" }')
    status, text = explain("echo mass $TOKEN; echo refused $TOKEN >&2; exit 1", campaign, as_json)
    assert status == 1 and "refused ${TOKEN}" in text and "swordfish" not in text
