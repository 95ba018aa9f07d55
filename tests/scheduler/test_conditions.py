"""Each design under several conditions: what is simulated, what that costs, and what an edit keeps."""

import json
import os
import random
import signal
from collections import Counter

import numpy as np
import pytest

import orchestra
from tests.scenarios import Counted, Crash, campaign
from tests.study import Study
from tests.support import orchestra as command
from tests.support import query, wait_for

CORNERS = {"light": {"k": 1}, "usual": {"k": 3}, "heavy": {"k": 9}}
WORST = {"minimize": "max(mass)", "constraints": ["stress <= 1"]}


def cornered(folder, conditions=CORNERS, **edits):
    study = Study(folder, conditions=conditions, objective=WORST, **edits)
    study.write("in.txt", "{{ x }} {{ y }} {{ k }}\n")
    return study


def mass(point, k):
    return k * (point["x"] - 1) ** 2 + (point["y"] - 1) ** 2


def repeats(study):
    return [launch for launch, number in Counter(study.trace).items() if number > 1]


async def test_each_design_is_simulated_under_each_condition_and_charged_once(tmp_path):
    study = cornered(
        tmp_path, workers=2, outputs={"spread": "heavy.mass - light.mass", "double": "2 * mass + k"}
    )
    results = await study.run(budget={"evaluations": 6})
    assert len(results) == 6 and len(study.trace) == 18 and not repeats(study)
    for each in results.evaluations():
        masses = {name: mass(each.parameters, values["k"]) for name, values in CORNERS.items()}
        assert each.value == pytest.approx(max(masses.values())) and each.parameters.keys() == {"x", "y"}
        assert each.outputs["spread"] == pytest.approx(masses["heavy"] - masses["light"])
        assert each.outputs["usual.double"] == pytest.approx(2 * masses["usual"] + 3)
    kept = {path.name for path in (tmp_path / "c.db.work").iterdir()}
    assert {f"{results.best.id}.{name}" for name in CORNERS} <= kept and len(kept) < 18
    ((total, summed),) = query(
        study.log, "SELECT total(seconds), (SELECT total(seconds) FROM simulations) FROM evaluations"
    )
    assert total == pytest.approx(summed)
    assert "heavy.mass" in results.arrays() and "mass" not in results.arrays()


async def test_a_failure_skips_the_conditions_that_have_not_started_and_a_retry_runs_only_those(tmp_path):
    study = cornered(tmp_path, budget={"evaluations": 3})
    study.hook('[ "$n" = 5 ] && { echo cracked >&2; exit 1; }')
    failed = list((await study.run()).evaluations())[1]
    assert (failed.status, failed.stderr.strip(), failed.directory) == ("failed", "cracked", "2.usual")
    assert failed.error.startswith("usual: ") and [k for *_, k in study.trace] == [1, 3, 9, 1, 3, 1, 3, 9]
    assert command("retry", study.log).returncode == 0
    assert [k for *_, k in study.trace[8:]] == [3, 9] and study.column("status") == ["ok"] * 3


def test_each_simulation_takes_a_worker_and_survives_a_kill_on_its_own(tmp_path, start_orchestra):
    study = cornered(tmp_path, workers=2, budget={"evaluations": 3})
    study.hook('[ "$k" = 1 ] || until [ -e "$folder/go" ]; do sleep 0.02; done')
    runner = start_orchestra("run", study.file)
    wait_for(lambda: len(study.trace) == 3)
    states = "SELECT condition, status FROM simulations ORDER BY id"
    assert query(study.log, states) == [("light", "ok"), ("usual", "running"), ("heavy", "running")]
    os.killpg(runner.pid, signal.SIGKILL)
    runner.wait()
    study.write("go", "")
    assert command("run", study.file).returncode == 0
    assert len(study.trace) == 9 and not repeats(study) and study.column("status") == ["ok"] * 3


def test_a_simulation_that_runs_through_an_edit_counts_for_the_condition_with_its_values(
    tmp_path, start_orchestra
):
    study = cornered(tmp_path, workers=3, budget={"evaluations": 1})
    study.hook('until [ -e "$folder/go" ]; do sleep 0.02; done')
    runner = start_orchestra("run", study.file)
    wait_for(lambda: len(study.trace) == 3)
    os.killpg(runner.pid, signal.SIGKILL)
    runner.wait()
    study.edit(conditions={"light": None, "slight": {"k": 1}, "heavy": {"k": 20}})
    study.write("go", "")
    assert command("run", study.file).returncode == 0
    best = orchestra.load(study.log).best
    assert sorted(k for *_, k in study.trace) == [1, 3, 9, 20]
    assert best.outputs["slight.mass"] == pytest.approx(mass(best.parameters, 1))
    assert best.value == pytest.approx(mass(best.parameters, 20))


async def test_an_added_condition_runs_only_what_the_best_designs_lack_and_an_undo_brings_the_rest_back(
    tmp_path,
):
    study = cornered(tmp_path, {"light": {"k": 1}, "usual": {"k": 3}})
    before = await study.run()
    after = await study.run(conditions={"heavy": {"k": 9}})
    assert len(after) == 20 and [k for *_, k in study.trace[40:]] == [9] * 4
    assert Counter(study.column("status")) == {"ok": 4, "unscored": 16}
    assert study.column("status", f"id = {before.best.id}") == ["ok"]
    assert after.best.value == pytest.approx(mass(after.best.parameters, 9))
    (other, *_) = study.points("status = 'unscored'")
    assert (
        command("suggest", study.log, *(f"{name}={value!r}" for name, value in other.items())).returncode == 0
    )
    assert len(await study.run(budget={"evaluations": 21})) == 21 and len(study.trace) == 44 + 1 + 3
    undone = await study.run(conditions={"heavy": None})
    assert (
        study.column("status") == ["ok"] * 21
        and undone.best.value <= before.best.value
        and not repeats(study)
    )


async def test_results_from_before_there_were_conditions_count_for_the_one_with_their_values(tmp_path):
    study = Study(tmp_path, runs=[{"optimizer": "grid", "options": {"levels": 3}}])
    await study.run()
    study.write("in.txt", "{{ x }} {{ y }} {{ k }}\n")
    results = await study.run(conditions=CORNERS, objective=WORST)
    assert len(results) == 9 and len(study.trace) == 27 and not repeats(study)
    study.tables["conditions"] = {}
    plain = await study.run(parameters={"k": 9}, objective={"minimize": "mass"})
    assert len(study.trace) == 27 and study.column("status") == ["ok"] * 9
    assert all(each.value == pytest.approx(mass(each.parameters, 9)) for each in plain.evaluations())


async def test_an_outage_under_one_condition_costs_nothing(tmp_path):
    study = cornered(tmp_path, budget={"evaluations": 8}, evaluator={"outage_wait": 0.01})
    study.hook('[ "$n" -gt 6 ] && [ "$k" = 9 ] && exit 1')
    assert "outage" in (await study.run()).reason
    study.hook("")
    await study.run()
    assert study.column("status") == ["ok"] * 8
    assert query(study.log, "SELECT count(*) FROM simulations WHERE evaluation AND status = 'ok'") == [(24,)]


def model(x, y, k):
    return {"mass": mass({"x": x, "y": y}, k), "stress": x + y + k / 10, "v": k * np.array([x, y, 1.0])}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("mean(stress)", 3 + 13 / 30),
        ("sum(k * stress)", 3.1 + 9.9 + 35.1),
        ("max(stress) - min(stress)", 0.8),
        ("max(light.stress, usual.k)", 3.1),
        ("max(v)", 18),
        ("mean(max(v))", 26 / 3),
        ("min(last(v) + heavy.k)", 10),
    ],
)
async def test_an_objective_joins_the_conditions_as_written(text, expected):
    start = {"x": {"low": 0, "high": 3, "start": 1}, "y": {"low": 0, "high": 3, "start": 2}}
    given = campaign(model, 1, conditions=CORNERS, parameters=start, objective={"minimize": text})
    assert (await orchestra.run(given)).best.value == pytest.approx(expected)


async def test_an_optimizer_sees_each_condition_s_constraint_and_its_piece_of_a_worst_case():
    seen = []

    async def probe(search):
        seen.append(await search.observe([0.75, 1.0]))

    limits = ["stress <= 4", "max(mass) <= 2", "mean(stress) <= 8", "heavy.stress <= 2", "x <= 2"]
    objective = {"maximize": "1 + min(stress)", "constraints": limits}
    results = await orchestra.run(campaign(model, 1, [probe], conditions=CORNERS, objective=objective))
    assert seen[0].pieces == pytest.approx([-4.1, -4.3, -4.9]) and seen[0].value == max(seen[0].pieces)
    assert seen[0].constraints[:6] == pytest.approx([-0.225, -0.175, -0.025, -0.5, -0.5, -0.5])
    goal = campaign(model, conditions=CORNERS, objective=objective).goal
    margins = goal.margins(results.best.parameters, results.best.outputs)
    assert [margin.condition for margin in margins] == ["heavy", None, None, None, None]


async def test_auto_finds_the_kink_of_a_worst_case_in_a_few_designs():
    def bowls(x, y, a, b):
        return {"f": (x - a) ** 2 + 3 * (y - b) ** 2}

    corners = {"p": {"a": 1, "b": 0}, "q": {"a": -1, "b": 0}, "r": {"a": 0, "b": 1}}
    results = await orchestra.run(
        campaign(bowls, 25, ["auto"], conditions=corners, objective={"minimize": "max(f)"})
    )
    assert results.best.value == pytest.approx(4 / 3, abs=1e-5)


async def test_a_fit_takes_one_series_from_each_experiment(tmp_path, monkeypatch):
    def decay(x, y, dose):
        return {"t": np.linspace(0, 2, 41), "c": dose * x * np.exp(-y * np.linspace(0, 2, 41))}

    monkeypatch.chdir(tmp_path)
    for name, dose in (("low", 1), ("high", 5)):
        rows = "".join(f"{t},{dose * 1.5 * np.exp(-0.7 * t)}\n" for t in (0, 0.5, 1, 2))
        (tmp_path / f"{name}.csv").write_text(f"t,c\n{rows}")
    fits = [{"data": f"{name}.csv", "x": "t", "y": "c", "condition": name} for name in ("low", "high")]
    doses = {"low": {"dose": 1}, "high": {"dose": 5}}
    results = await orchestra.run(
        campaign(decay, 40, ["auto"], conditions=doses, objective={"fit": fits}), log="a.db"
    )
    assert results.best.parameters == pytest.approx({"x": 1.5, "y": 0.7}, abs=1e-4)
    assert list(results.fit.rms) == ["low.c", "high.c"]
    assert "<svg" in command("report", "a.db", "-o", "-").stdout


async def test_a_front_keeps_its_designs_when_a_condition_is_added(tmp_path):
    function, objective = Counted(model), {"minimize": ["max(mass)", "mean(stress)"]}
    few = {name: CORNERS[name] for name in ("light", "usual")}
    before = await orchestra.run(
        campaign(function, 40, conditions=few, objective=objective), log=tmp_path / "a.db"
    )
    after = await orchestra.run(
        campaign(function, 40, conditions=CORNERS, objective=objective), log=tmp_path / "a.db"
    )
    assert len(before.front) >= len(after.front) > 2 and 80 < len(function.calls) < 100
    assert all(each.value == pytest.approx(mass(each.parameters, 9)) for each in after.front)


@pytest.mark.parametrize("seed", range(6))
async def test_through_random_edits_and_crashes_no_simulation_repeats_and_each_score_is_right(seed, tmp_path):
    rng, function, budget = random.Random(seed), Counted(model), 0
    for _ in range(10):
        chosen = {
            name: {"k": k}
            for name, k in zip(
                rng.sample("abcd", 3), rng.sample(range(1, 6), rng.randint(1, 3)), strict=False
            )
        }
        limit, budget = rng.choice([0.5, 2]), budget + rng.choice([0, 4])
        given = campaign(
            function,
            max(budget, 1),
            rng.sample(["auto", "random", "sobol", "rash"], 2),
            conditions=chosen,
            parameters={
                "x": {"low": -2, "high": rng.choice([1, 2])},
                "y": {"low": -2, "high": 2, "start": 0},
            },
            objective={"minimize": "max(mass)", "constraints": [f"stress <= {limit}"]},
        )
        function.crash_at = len(function.calls) + rng.randrange(12)
        try:
            results = await orchestra.run(given, log=tmp_path / "a.db")
        except Crash:
            continue
        assert len(results) <= max(budget, 1) and results.state == "finished"
        counting = [each for each in results.evaluations() if each.status == "ok"]
        for each in counting:
            true = [model(**each.parameters, **values) for values in chosen.values()]
            assert each.value == max(outputs["mass"] for outputs in true)
            assert each.feasible == all(outputs["stress"] <= limit for outputs in true)
        feasible = [each.value for each in counting if each.feasible]
        assert not feasible or results.best.value == min(feasible)
        assert sum(run.evaluations for run in results.runs) == len(list(results.evaluations()))
    assert len({json.dumps(call) for call in function.calls}) == len(function.calls)


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        (
            {"objective": {"minimize": "mass"}},
            r"objective.minimize: mass has a value for each .* max\(mass\)",
        ),
        ({"objective": {"minimize": "heavi.mass"}}, "no condition 'heavi'; did you mean 'heavy'"),
        ({"objective": {"minimize": "heavy.mas"}}, "unknown name 'mas'"),
        ({"objective": {"minimize": "heavy.x"}}, "x does not differ by condition"),
        ({"conditions": {"odd": {"x": 1, "k": 2}}}, "conditions.odd.x: it is a free parameter"),
        ({"conditions": {"odd": {"k": 2, "j": 1}}}, "conditions.light: it has no j"),
        ({"conditions": {"odd": {"k": 3.0}}}, "conditions.odd: it has the same values as usual"),
        ({"conditions": {"odd": {"k": [1]}}}, "conditions.odd.k: "),
        ({"conditions": {"two words": {"k": 2}}}, "cannot be a name"),
        ({"objective": {"minimize": None, "fit": [{"y": "mass"}]}}, 'add condition = "light"'),
        ({"objective": {"minimize": None, "fit": [{"y": "mass", "condition": "x"}]}}, "no condition 'x'"),
    ],
)
async def test_bad_conditions_are_refused_before_any_simulation(tmp_path, edits, message):
    study = cornered(tmp_path)
    with pytest.raises(orchestra.InputError, match=message):
        await study.run(**edits)
    assert study.trace == []


def test_check_and_status_show_each_condition_and_the_one_that_binds(tmp_path):
    study = cornered(tmp_path, budget={"evaluations": 2})
    study.edit(objective={"constraints": ["mass <= 5"]})
    checked = command("check", study.file, env=os.environ | {"TMPDIR": str(tmp_path)}).stdout
    assert "mass <= 5: NOT met, by 5 under heavy" in checked
    for printed in (checked, command("run", study.file).stdout):
        assert ["light", "usual", "heavy"] in [line.split() for line in printed.splitlines()]
        assert " under heavy" in printed


@pytest.mark.parametrize(
    "evaluator",
    [{"command": "echo {{ load }}"}, {"command": ["sh", "-c", "echo $LOAD"], "env": {"LOAD": "{{ load }}"}}],
)
async def test_a_command_and_its_variables_get_each_conditions_values(evaluator, tmp_path):
    given = orchestra.Campaign(
        parameters={"x": {"low": 0, "high": 1}, "load": 1},
        conditions={"light": {}, "heavy": {"load": 100}},
        evaluator=evaluator,
        objective={"minimize": "x", "constraints": ["value <= 10"]},
        budget={"evaluations": 1},
    )
    (only,) = (await orchestra.run(given, log=tmp_path / "a.db")).evaluations()
    assert only.outputs == {"light.value": 1, "heavy.value": 100} and not only.feasible


async def test_an_added_condition_completes_the_best_design_before_those_of_an_earlier_sweep(tmp_path):
    def lever(x, t):
        return {"p": x * t + 1, "g": x / t}

    async def run(evaluations, runs, **tables):
        given = campaign(lever, evaluations, runs, parameters={"x": {"low": 0, "high": 10}, "t": 1}, **tables)
        return await orchestra.run(given, log=tmp_path / "a.db")

    objective, two = {"minimize": "max(p)", "constraints": ["g >= 2.05"]}, {"usual": {}, "hot": {"t": 2}}
    await run(41, [{"optimizer": "grid", "options": {"levels": 41}}], objective={"minimize": "p"})
    before = await run(60, ["auto"], conditions=two, objective=objective)
    after = await run(60, ["auto"], conditions=two | {"mild": {"t": 1.5}}, objective=objective)
    assert after.best.id == before.best.id and after.best.value == pytest.approx(9.2, rel=1e-3)


async def test_time_in_the_evaluator_stays_spent_when_a_condition_changes(tmp_path):
    study = cornered(tmp_path)
    for edit in ({}, {"heavy": {"k": 8}}, {"usual": None}):
        await study.run(budget={"evaluations": 6}, conditions=edit)
        ((charged, evaluations),) = query(study.log, "SELECT seconds, evaluations FROM runs")
        assert evaluations == 6
        assert [(pytest.approx(charged),)] == query(study.log, "SELECT sum(seconds) FROM simulations")
