import json
import re

import numpy as np

import orchestra
from orchestra.cli.status import describe
from orchestra.results.analysis.failures import Tally
from tests import scenarios


async def status(tmp_path, *arguments, **tables):
    await orchestra.run(scenarios.campaign(*arguments, **tables), log=tmp_path / "a.db")
    return describe(tmp_path / "a.db", as_json=False)


async def corners(search):
    points = [await search.observe(np.array(x, float)) for x in ((0, 0.25), (1, 1), (0.5, 0.5))]
    search.report(minima=points[::-1], temperature=0.5, odd={"nested": [[1] * 99]})


async def test_status_shows_the_best_point_its_bounds_margins_and_what_the_method_knows(tmp_path):
    objective = {"constraints": ["z <= 1.5"]}
    text = await status(tmp_path, lambda x, y: {"value": x + y, "z": y}, 9, [corners], objective=objective)
    assert "3 of 9 evaluations, 0 failed" in text
    assert "Best value: -3 " in text
    assert re.search(r"x +-2 +at its lower bound\n +y +-1\n", text)
    assert re.search(r"z <= 1.5 +2.5 to spare", text)
    assert re.search(r"minima \(3\)\n.*\n +-3 +-2 +-1\n +0 +0 +0\n +4 \(infeasible\)", text)
    assert "temperature: 0.5" in text


async def test_a_noisy_best_is_called_a_sample_unless_it_is_an_estimate(tmp_path):
    async def estimating(search):
        await search.evaluate(np.array([0.5, 0.5]))
        search.recommend(
            orchestra.Estimate(x=np.array([0.5, 0.5]), value=7.5, standard_error=0.25, samples=12)
        )

    assert "best single sample" in await status(tmp_path, evaluations=5, evaluator={"noisy": True})
    text = await status(tmp_path, evaluations=9, evaluator={"noisy": True}, runs=["random", estimating])
    assert "Best value: 7.5 ± 0.25 (estimated mean, from 12 samples" in text


async def test_status_stays_short_with_150_runs_and_json_lists_them_all(tmp_path):
    text = await status(tmp_path, evaluations=300, runs=[{"optimizer": "random", "repeat": 150}])
    found = json.loads(describe(tmp_path / "a.db", as_json=True))
    assert len(text.splitlines()) <= 24 and "140 runs with no better record" in text
    assert re.search(rf"record\n{found['best']['run']} ", text)
    assert (found["state"], found["evaluations"], len(found["runs"])) == ("finished", 300, 150)


async def test_failures_are_counted_by_cause_and_carry_no_control_codes(tmp_path):
    def failing(x, y):
        raise ValueError(f"\x1b[2Jdiverged at {x:.4f}")

    text = await status(tmp_path, failing, 12)
    assert re.search(r"12 +ValueError: diverged at …", text) and "\x1b" not in text


def test_exit_statuses_are_different_causes_but_measurements_are_not():
    errors = ["exit status 1", "exit status 2", "exit status 2", "dt 1e-09 in /w/12/a", "dt 2.5 in /w/13/a"]
    causes = Tally((id, "run", error) for id, error in enumerate(errors)).causes()
    assert [(cause.text, cause.examples) for cause in causes] == [
        ("exit status 2", (2, 1)),
        ("dt … in /w/…/a", (4, 3)),
        ("exit status 1", (0,)),
    ]
