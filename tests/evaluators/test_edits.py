"""What an edited campaign, a retry and an outage check need of an evaluator."""

import asyncio
import os
import sys

import pytest

from orchestra.campaign.model import Campaign
from orchestra.evaluators import workspace
from orchestra.evaluators.base import Failure, Job
from orchestra.evaluators.inputs.preview import Preview
from orchestra.evaluators.outputs.kept import KeptFiles
from tests.evaluators.rig import GATE, X, alive, cancel, job, sh, until
from tests.evaluators.test_surviving import KINDS, MODEL, NOTE, orphan

A, B = {"regex": r"a=(\S+)"}, {"regex": r"b=(\S+)"}


def rebuilt(campaign, templates=None):
    """As from the log: a function is only a name, and no template need exist."""
    copy = Campaign(**campaign.model_dump(exclude_defaults=True))
    copy.__dict__["templates"] = campaign.templates if templates is None else templates
    return copy


async def test_a_preview_shows_every_input_and_needs_no_file(rig):
    keys = {"steps": ["mesher 'a {{ x }}'", ["./solve", "{{ n }}"]], "stdin": "deck", "env": {"A": "1"}}
    campaign = rig.campaign(parameters=X | {"n": 7}, templates=["./deck", "stdin"], **keys)
    preview = Preview(rebuilt(campaign, {"./deck": b"r = {{ 1 / x }}\r\n", "stdin": b"go"}))
    texts = {"deck": "r = 0.5\r\n", "./stdin": "go", "step 1": "mesher 'a 2.0'", "step 2": "./solve 7"}
    assert preview.render({"x": 2.0}) == texts | {"stdin": "deck"}
    for values in ({"x": 0.0}, {}):
        with pytest.raises(Failure):
            preview.render(values)
    with pytest.raises(Failure, match="unknown name 'y'"):
        Preview(rig.campaign(command="solve {{ y }}")).render({"x": 1.0})


@pytest.mark.parametrize(
    ("keys", "lines"),
    [
        ({"function": "gone:f"}, 'a 7\nm "oak"\nx 1.5\n'),
        ({"command": "gone", "protocol": "persistent"}, 'a 7\nm "oak"\nx 1.5\n'),
        ({"command": "gone", "protocol": "nomad"}, "m oak\nx 1.5\na 7\n"),
        ({"command": "gone", "protocol": "dakota"}, "x 1.500000000000000e+00\na 7\nm oak\n"),
    ],
)
async def test_a_preview_lists_the_parameters_in_the_order_that_matters(rig, keys, lines):
    campaign = rig.campaign(parameters={"m": "oak", **X, "a": 7}, **keys)
    assert Preview(campaign).render({"x": 1.5})["parameters"] == lines


async def keep(rig, **keys):
    evaluator = await rig.open(keep="all", **keys)
    outcome = await evaluator.evaluate(job(1))
    evaluator.release(1, failed=outcome.status != "ok", record=False)


def read_kept(rig, outputs, **keys):
    campaign = rig.campaign(outputs=outputs, **{"command": "gone"} | keys)
    return KeptFiles(campaign).read(rig.work / "1", {"x": 1.5}, outputs)


async def test_new_outputs_are_read_from_kept_files(rig):
    await keep(rig, command=sh("echo a=1; echo b=2 > t; mv t out-$X; echo oops >&2"))
    outputs = {"a": A, "b": B | {"file": "out-{{ x }}"}, "lost": B, "twice": "2 * a"}
    assert read_kept(rig, outputs) == {"a": 1, "b": 2}
    assert read_kept(rig, outputs, fail_on="oops") == {}
    assert read_kept(rig, {"a": {"json": "a"}}, protocol="persistent") == {}
    kept = KeptFiles(rig.campaign(command="gone", outputs=outputs))
    assert kept.read(rig.work / "1", {"x": 1.5}, ["b"]) == {"b": 2}
    assert kept.read(rig.work / "2", {"x": 1.5}, ["b"]) == {}


async def test_a_wildcard_finds_a_kept_result_but_no_template(rig):
    rig.write("in-1", "a=9")
    await keep(rig, command=sh("echo a=1 > out-90; echo a=2 > out-100; echo 0"), templates="in-1")
    outputs = {"out": A | {"file": "out-*"}, "deck": A | {"file": "in-*"}}
    assert read_kept(rig, outputs, templates="in-1") == {"out": 2}


async def test_a_stream_that_was_cut_short_gives_no_output(rig):
    filler = f"yes | head -c {workspace.KEPT_OUTPUT}"
    await keep(rig, command=sh(f"echo a=1; {filler}; echo a=2; {filler}; echo b=3 >&2"))
    outputs = {"a": A, "named": A | {"file": "./stdout.orchestra"}, "b": B | {"file": "stderr"}}
    assert read_kept(rig, outputs) == {"b": 3}


@pytest.mark.parametrize("later", ["unchanged", "edited", "unlisted"])
async def test_a_copied_or_linked_input_gives_no_output(rig, later):
    for name in ("case/old", "case/new", "shared"):
        os.utime(rig.write(name, "a=1"), (1e9, 1e9))
    await keep(rig, command=sh("echo a=2 > case/new; echo 0"), files="case", links="shared")
    if later != "unchanged":
        rig.write("case/old", "a=33")
    outputs = {name: A | {"file": f"case/{name}"} for name in ("old", "new")}
    outputs["linked"] = A | {"file": "shared"}
    assert read_kept(rig, outputs, files=[] if later == "unlisted" else "case") == {"new": 2}


@pytest.mark.parametrize("protocol", ["dakota", "dakota-aprepro"])
async def test_a_position_is_read_only_if_the_driver_was_asked_the_same(rig, protocol):
    slope = {"position": 1, "derivative": "x"}
    old = {"f": {"position": 1}, "h": {"position": 3}, "df": slope}
    await keep(rig, command=sh("echo 1 2 3 [ 4 ] > $4"), protocol=protocol, outputs=old)
    new = old | {"g": {"position": 2}}
    assert read_kept(rig, new, protocol=protocol) == {"f": 1, "g": 2, "h": 3, "df": 4}
    new = {"f": {"position": 1}, "other": {"position": 3}, "dg": slope | {"position": 2}}
    assert read_kept(rig, new, protocol=protocol) == {"f": 1}


async def test_nomads_line_is_not_guessed_among_several_steps(rig):
    keys = {"steps": [sh("echo 7"), sh("echo 8")], "protocol": "nomad"}
    await keep(rig, **keys)
    assert read_kept(rig, {"f": {"position": 1}}, command=None, **keys) == {}
    await keep(rig, command=sh("echo 7 8"), protocol="nomad")
    assert read_kept(rig, {"g": {"position": 2}}, protocol="nomad") == {"g": 8}


def server(answer):
    return {"command": ["sh", "-c", f"read line; echo oops >&2; echo '{answer}'"], "protocol": "persistent"}


@pytest.mark.parametrize(
    ("keys", "b", "completed"),
    [
        ({"command": "echo a=1"}, B, True),
        ({"command": "echo a=1"}, "1 / (a - 1)", True),
        ({"command": "echo a=1"}, B | {"file": "{{ 1 / (x - 1.5) }}"}, True),
        ({"command": sh("echo a=1; exit 1")}, B, False),
        ({"command": "echo a=1 oops", "fail_on": "oops"}, B, False),
        ({"command": sh("echo a=1; echo 1 2 > $4"), "protocol": "dakota"}, {"position": 1}, True),
        ({"command": sh("echo a=1; echo FAIL > $4"), "protocol": "dakota"}, {"position": 1}, False),
        (server('{"a": 1}'), {"json": "c"}, True),
        (server('{"a": 1}'), "2 * c", True),
        (server('{"a": 1}') | {"fail_on": "oops"}, {"json": "c"}, False),
        ({"function": lambda x: {"a": 1}, "isolation": "inline"}, "1 / (a - 1)", True),
    ],
)
async def test_a_failure_is_completed_if_its_only_fault_is_an_output(rig, keys, b, completed):
    answers = "function" in keys or keys.get("protocol") == "persistent"
    outputs = {"b": b} if answers else {"a": A, "b": b}
    outcome = await rig.once(outputs=outputs, objective={"minimize": "a"}, **keys)
    assert (outcome.status, outcome.outputs, outcome.completed) == ("failed", {"a": 1}, completed)
    assert outcome.error.startswith("b: ") or not completed


@pytest.mark.parametrize(
    "keys", [server('{"a": [1, "2k", 3]}'), {"command": ["echo", '{"a": [1, "2k", 3]}']}]
)
async def test_the_count_behind_a_maximum_is_reported_and_checked(rig, keys):
    worst = {"json": "a", "pick": "max", "suffixes": "si"}
    outcome = await rig.once(outputs={"worst": worst, "short": worst | {"count": 4}}, **keys)
    assert (outcome.outputs["worst"], outcome.counts) == (2000, {"worst": 3})
    assert "found 3 where count is 4" in outcome.error and "short" not in outcome.outputs


@pytest.mark.parametrize("kind", KINDS)
async def test_a_simulation_from_before_an_edit_is_collected_by_todays_rules(rig, kind):
    await orphan(rig, **KINDS[kind])
    old = rebuilt(rig.campaign(**KINDS[kind]))
    rig.write("other.py", "def f(x, k): return 0")
    outputs = {"y": "k * value"}
    if kind == "function":
        keys = {"function": "other.py:f"}
    else:
        keys = {"command": "false", "protocol": KINDS[kind].get("protocol")}
        outputs = outputs if kind == "persistent" else {"value": {"column": 1}} | outputs
    evaluator = await rig.open(parameters=X | {"k": 2}, outputs=outputs, **keys)
    rig.write("go", "")
    assert (await evaluator.collect(job(1), old)).outputs == {"value": 1.5, "y": 3}
    assert await evaluator.collect(job(2), old) is None
    assert len(rig.lines("pids")) == 1


async def test_a_callable_is_collected_though_the_log_has_only_its_name(rig):
    keys = {"function": lambda x: 2 * x}
    await rig.once(**keys)
    outcome = await (await rig.open(**keys)).collect(job(1), rebuilt(rig.campaign(**keys)))
    assert outcome.outputs == {"value": 3}


async def test_collecting_neither_retries_nor_takes_half_of_the_steps_for_a_result(rig):
    keys = {"steps": ["true", sh(f"{NOTE}; echo 1; exit 3"), "echo 2"]}
    await rig.once(**keys)
    evaluator = await rig.open(command="true", exit_codes=[0, 3], retries=2)
    outcome = await evaluator.collect(job(1), rig.campaign(**keys))
    assert (outcome.error, len(rig.lines("pids"))) == ("step 2 (sh) exited with status 3", 1)


@pytest.mark.parametrize("how", ["another point", "cancelled"])
async def test_what_is_not_collected_is_ended(rig, how):
    simulation, _ = await orphan(rig, **KINDS["program"])
    evaluator, old = await rig.open(command="true"), rig.campaign(**KINDS["program"])
    if how == "cancelled":
        task = asyncio.create_task(evaluator.collect(job(1), old))
        await asyncio.sleep(0)
        await cancel(task)
    else:
        assert await evaluator.collect(job(1, 4.0), old) is None
    assert not alive(simulation)


@pytest.mark.parametrize("kind", ["function", "persistent"])
async def test_after_a_reload_no_worker_runs_the_old_model(rig, kind):
    rig.write("model.py", MODEL.replace("while not", "while x == 2 and not"))
    evaluator = await rig.open(workers=2, **KINDS[kind])
    busy = asyncio.create_task(evaluator.evaluate(job(1, 2)))
    await rig.pids()
    await evaluator.evaluate(job(2, 1))
    old = await rig.pids(2)
    rig.write("model.py", MODEL.replace("return x", "return 10 * x"))
    assert evaluator.reload()
    rig.write("go", "")
    assert (await busy).outputs == {"value": 2}
    outcomes = await asyncio.gather(*(evaluator.evaluate(job(n, n)) for n in (3, 4)))
    assert [outcome.outputs["value"] for outcome in outcomes] == [30, 40]
    await until(lambda: not any(map(alive, old)))


@pytest.mark.parametrize("keep", ["records", "all"])
@pytest.mark.parametrize("protocol", [None, "persistent"])
async def test_an_id_can_be_used_again_and_an_outage_check_leaves_nothing(rig, keep, protocol):
    script = (
        f"import sys; sys.stdin.readline(); print('hello'); print(open({str(rig.folder / 'v')!r}).read())"
    )
    evaluator = await rig.open(command=[sys.executable, "-S", "-c", script], protocol=protocol, keep=keep)
    for number, status in [(0, "failed"), (1, "failed"), (0, "ok"), (1, "ok")]:
        if status == "ok":
            rig.write("v", "4")
        assert (await evaluator.evaluate(job(number))).status == status
        evaluator.release(number, failed=number == 1 and status == "failed", record=number == 1)
    await evaluator.close()
    assert os.listdir(rig.work) == ["1"]


async def test_an_outage_check_of_a_killed_runner_leaves_nothing(rig):
    keys = {"command": sh(f'grep eval_id $3 > "$HERE/id"; {NOTE}; {GATE}')}
    first = await rig.open(protocol="dakota", **keys)
    task = asyncio.create_task(first.evaluate(Job(0, {"x": 1.5}, number=12)))
    (simulation,) = await rig.pids()
    first.abandon()
    await cancel(task)
    await first.close()
    second = await rig.open(protocol="dakota", **keys)
    second.release(0, failed=False, record=False)
    await second.close()
    assert not alive(simulation) and not rig.work.exists()
    assert rig.lines("id")[0].split() == ["12", "eval_id"]
