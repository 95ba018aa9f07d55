import tomllib
from html.parser import HTMLParser

import numpy as np
import pytest

import orchestra
from orchestra.results.report import timeline
from orchestra.results.report.campaign_file import campaign_file
from orchestra.results.report.importance import LEAST_FIT, importance
from orchestra.results.report.page import page
from tests import scenarios, support

HOSTILE = '<script>alert("x")</script>'


class Page(HTMLParser):
    """The text under each id, and every tag with its attributes."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.text, self._id = [], {}, None
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        self._id = dict(attributes).get("id", self._id)

    def handle_endtag(self, tag):
        if tag == "pre" and self._id == "campaign":
            self._id = "repeat"

    def handle_data(self, data):
        self.text[self._id] = self.text.get(self._id, "") + data


def model(idle, strong, kind):
    if idle > 0.9:
        raise ValueError(HOSTILE)
    return {"value": 1 + 10 * strong, "heat": strong + idle}


async def test_the_page_stands_alone_says_what_was_found_and_keeps_foreign_text_as_text(tmp_path):
    unit = {"low": 0, "high": 1}
    campaign = scenarios.campaign(
        model,
        150,
        [{"optimizer": "random", "repeat": 3, "name": HOSTILE}],
        parameters={"idle": unit, "strong": unit, "kind": {"choices": [HOSTILE, "b"]}},
        objective={"constraints": ["heat <= 1.5"]},
    )
    results = await orchestra.run(campaign, log=tmp_path / "a.db")
    assert support.orchestra("report", results.log).returncode == 0
    report = Page((tmp_path / "a.html").read_text())

    assert not {tag for tag, _ in report.tags} & {"script", "link", "img", "iframe"}
    assert all(found.get("href", "#").startswith("#") and "src" not in found for _, found in report.tags)
    assert not any("nan" in found.get("d", "") for _, found in report.tags)
    assert f"{results.best.parameters['strong']:.9g}" in report.text["best"]
    assert "heat <= 1.5" in report.text["constraints"] and "to spare" in report.text["constraints"]
    assert "median and quartiles" in report.text["convergence"]
    assert report.text["parameters"].index("strong") < report.text["parameters"].index("idle")
    failures = sum(run.failures for run in results.runs)
    assert f"{failures} × ValueError: {HOSTILE}" in report.text["failures"]
    assert sum(tag == "rect" for tag, _ in report.tags) == 150
    assert f"numpy {np.__version__}" in report.text["repeat"]


async def test_the_campaign_on_the_page_repeats_the_campaign(tmp_path):
    first = await orchestra.run(
        scenarios.campaign(evaluations=10, runs=["rash"], seed=None), log=tmp_path / "a.db"
    )
    (tmp_path / "again.toml").write_text(Page(page(first.log)).text["campaign"])
    again = await orchestra.run(orchestra.Campaign.from_file(tmp_path / "again.toml"))
    assert scenarios.paths(again.log) == scenarios.paths(first.log)


def test_the_campaign_on_the_page_keeps_awkward_text():
    outputs = {"a": {"regex": r"^a\s+(\S+)"}, "é": {"regex": 'it\'s "\\d"\n\x7f'}}
    evaluator = {"command": ["run"], "env": {"MODE": "fast"}}
    tables = tomllib.loads(campaign_file({"evaluator": evaluator, "outputs": outputs}, 7, 2, {"time": None}))
    assert tables["outputs"] == outputs
    assert tables["evaluator"]["env"] == {"MODE": "fast"}


@pytest.mark.parametrize(
    ("function", "evaluations", "said"),
    [
        (lambda x, y: 1 / 0, 25, "No evaluation has succeeded"),
        (lambda x, y: 4.0, 25, "It cannot be said yet"),
        (lambda x, y: 0.0, 1, "No evaluation has failed"),
        (lambda x, y: 8e307 * x, 25, "Best design"),
    ],
)
@pytest.mark.filterwarnings("error")
async def test_a_degenerate_campaign_has_a_page_too(tmp_path, function, evaluations, said):
    results = await orchestra.run(scenarios.campaign(function, evaluations), log=tmp_path / "a.db")
    assert said in page(results.log)


async def test_a_long_campaign_s_timeline_shows_the_load_instead_of_each_evaluation(tmp_path, monkeypatch):
    monkeypatch.setattr(timeline, "_MOST_BOXES", 10)
    results = await orchestra.run(scenarios.campaign(evaluations=15), log=tmp_path / "a.db")
    html = page(results.log).partition('<section id="workers">')[2].partition("</section>")[0]
    assert "<rect" not in html and "How many simulations were under way" in html


def test_the_timeline_packs_lanes_and_cuts_out_a_long_break():
    starts, seconds = np.array([0, 1, 4, 1000.0]), np.array([4, 5, 2, 3.0])
    starts, breaks = timeline._without_breaks(starts, seconds)
    assert (list(starts), list(breaks), timeline._lanes(starts, seconds)) == ([0, 1, 4, 6], [6], [0, 1, 0, 0])
    assert list(timeline._work_done(starts, seconds, np.array([0, 2, 9.0]))) == [0, 3, 14]


def test_importance_finds_an_interaction_and_is_not_misled_by_a_crowd_at_the_best_point():
    rng = np.random.default_rng(1)
    x = np.vstack([rng.random((250, 4)), 0.5 + 1e-4 * rng.normal(size=(2000, 4))])
    found = importance(x, (x[:, 0] - 0.5) * (x[:, 2] - 0.5))
    assert found.fit > LEAST_FIT and found.shares[[0, 2]].min() > 0.35 and found.shares[[1, 3]].max() < 0.05


def test_importance_admits_that_noise_explains_nothing():
    rng = np.random.default_rng(1)
    assert importance(rng.random((150, 3)), rng.random(150)).fit < LEAST_FIT
