import os
import subprocess
import sys
from importlib.util import find_spec

import pytest

from orchestra.errors import InputError
from orchestra.evaluators.base import Job
from orchestra.evaluators.inputs.program import ProgramInputs
from tests.evaluators.rig import job, sh

STUDY = """
method list_parameter_study list_of_points 0.125 -3.5e-7 12 1 1 1
variables
  continuous_design 2 descriptors 'gap' 'a_rather_long_descriptor'
  discrete_design_range 1 descriptors 'teeth'
  discrete_design_set integer 1 elements_per_variable 2 elements 2 4 descriptors 'poles'
    string 1 elements_per_variable 2 elements 'brass' 'steel' descriptors 'metal'
    real 1 elements_per_variable 2 elements 1.5 2.5 descriptors 'sheet'
  continuous_state 1 initial_state 300.5 descriptors 'load'
  discrete_state_range 1 initial_state 3 descriptors 'cells'
  discrete_state_set string 1 elements_per_variable 1 elements 'fast' descriptors 'mode'
  active design
interface fork analysis_drivers 'driver' analysis_components 'mesh.msh' 'fine'
  parameters_file 'params.in' results_file 'results.out' {format}
responses response_functions 2 descriptors 'mass' 'wear' {gradients} no_hessians
"""
CONSTANTS = {"mode": "fast", "cells": 3, "load": 300.5}
PARAMETERS = {
    **CONSTANTS,
    "sheet": {"choices": [1.5, 2.5]},
    "poles": {"choices": [2, 4]},
    "metal": {"choices": ["brass", "steel"]},
    "gap": {"low": 0, "high": 1},
    "teeth": {"low": 1, "high": 20, "integer": True},
    "a_rather_long_descriptor": {"low": -1, "high": 1},
}
POINT = {"metal": "steel", "gap": 0.125, "teeth": 12, "a_rather_long_descriptor": -3.5e-7}
POINT |= {"sheet": 2.5, "poles": 4, **CONSTANTS}
POSITIONS = {"mass": {"position": 1}, "wear": {"position": 2}}


@pytest.mark.skipif(not find_spec("dakota") and not os.environ.get("CI"), reason="Dakota is not installed")
@pytest.mark.parametrize(("protocol", "gradients"), [("dakota", False), ("dakota-aprepro", True)])
async def test_a_driver_cannot_tell_us_from_dakota(rig, protocol, gradients):
    results = "1.5 mass\n2.5e0 wear\n" + "[ 3 4 ]\n[ 5 6 ]\n" * gradients
    seen = rig.folder / "seen"
    script = f'echo "$@" $DAKOTA_PARAMETERS_FILE $DAKOTA_RESULTS_FILE | cat - "$1" > "{seen}"'
    rig.write("driver", f"#!/bin/sh\n{script}\nprintf '{results}' > \"$2\"\n", 0o755)
    study = STUDY.format(
        format="aprepro" * ("aprepro" in protocol),
        gradients="analytic_gradients" if gradients else "no_gradients",
    )
    dakota = f"import dakota.environment as d; d.study(callbacks={{}}, input_string={study!r}).execute()"
    real = subprocess.run([sys.executable, "-c", dakota], capture_output=True, text=True)
    assert real.returncode == 0, real.stderr
    by_dakota = seen.read_text()
    seen.unlink()

    slopes = {"dm": {"position": 1, "derivative": "gap"}, "dw": {"position": 2, "derivative": list(POINT)[3]}}
    outputs = POSITIONS | (slopes if gradients else {})
    outcome = await rig.once(
        command="driver",
        protocol=protocol,
        parameters=PARAMETERS,
        at=POINT,
        outputs=outputs,
        analysis_components=["mesh.msh", "fine"],
    )
    assert seen.read_text() == by_dakota
    assert outcome.outputs == {"mass": 1.5, "wear": 2.5} | ({"dm": 3, "dw": 6} if gradients else {})


@pytest.mark.parametrize(
    ("script", "error"),
    [
        ("echo 1 2 > r; exit 3", None),
        ("printf '1 info\\n2\\nwear' > r", None),
        ("echo 1 2 > r; exit 255", "status 255"),
        ("echo 1 2 > r; kill -ABRT $$", "SIGABRT"),
        ("echo ' FAILED to mesh' > r", "reported 'FAILED to mesh'"),
        ("echo 1 mass > r", "1 value where"),
        ("echo 1 2 3 > r", "3 values where"),
        ("echo 1 mass nan wear > r", "'nan' is not finite"),
        ("true", "wrote no such file"),
    ],
)
async def test_dakotas_rules_decide_whether_a_driver_failed(rig, script, error):
    keys = {"protocol": "dakota", "parameters_file": "p", "results_file": "r", "outputs": POSITIONS}
    outcome = await rig.once(command=sh(f'[ "$3 $4" = "p r" ] || exit 255; {script}'), **keys)
    assert error in outcome.error if error else outcome[:2] == ("ok", {"mass": 1, "wear": 2})


async def test_a_gradient_of_the_wrong_length_is_a_failure(rig):
    outputs = {"f": {"position": 1}, "df": {"position": 1, "derivative": "x"}}
    outcome = await rig.once(command=sh("echo 1 [ 2 3 ] > $4"), protocol="dakota", outputs=outputs)
    assert "1 gradient in [ ], with 1 number each" in outcome.error


@pytest.mark.parametrize(
    ("script", "error"),
    [
        ('[ "$(cat $3)" = "1.5 7" ] && echo 1 2; echo 3', None),
        ("echo 1 2; exit 1", "status 1"),
        ("echo 1; echo 2", "has 1 value"),
        ("echo 1 -", "'-' is not a number"),
        ("echo nan 2", "not finite"),
    ],
)
async def test_nomads_rules_decide_whether_a_black_box_failed(rig, script, error):
    keys = {"parameters": {"x": {"low": 0, "high": 2}, "n": 7}, "at": {"x": 1.5, "n": 7}}
    outcome = await rig.once(steps=["echo meshing", sh(script)], protocol="nomad", outputs=POSITIONS, **keys)
    assert error in outcome.error if error else outcome[:2] == ("ok", {"mass": 1, "wear": 2})


async def test_a_black_box_may_write_its_outputs_to_a_file(rig):
    keys = {"protocol": "nomad", "outputs_file": "x.txt.output", "outputs": POSITIONS}
    outcome = await rig.once(steps=["echo meshing", sh("echo log; echo 1 2 > $3.output")], **keys)
    assert outcome.outputs == {"mass": 1, "wear": 2}


SERVER = """
import json, os, sys, time
print("Solver 2.0", flush=True)
time.sleep(float(open("start-up").read()))
for line in sys.stdin:
    x = json.loads(line)["x"]
    print("solving", x, file=sys.stderr, flush=True)
    if x == "crash": os._exit(5)
    if x == "hang": time.sleep(600)
    if x == "early": print('{"iteration": 1}', flush=True); time.sleep(0.2)
    answer = {
        "twice": '{"value": 7, "at": {"pid": 0}}\\n{"value": 8}',
        "broken": "{oops",
        "refuse": '{"error": "no mesh"}',
        "nan": '{"value": NaN, "at": {"pid": 0}}',
    }.get(x, json.dumps({"value": x, "at": {"pid": os.getpid()}}))
    os.write(1, f"progress 50%\\r\\n{answer}\\r\\n".encode())
"""


async def open_server(rig, start_up=0, **keys):
    rig.write("server.py", SERVER)
    rig.write("start-up", "{{ delay }}")
    return await rig.open(
        command=[sys.executable, "-S", "server.py"],
        protocol="persistent",
        templates="start-up",
        parameters={"x": {"low": 0, "high": 9}, "delay": start_up},
        outputs={"pid": {"json": "at.pid"}},
        objective={"minimize": "value"},
        **keys,
    )


async def test_a_persistent_program_starts_once_and_off_the_timeouts_clock(rig):
    evaluator = await open_server(rig, start_up=0.7, timeout=0.5)
    outcomes = [await evaluator.evaluate(job(n, n)) for n in (1, 2, 3)]
    assert [outcome.outputs["value"] for outcome in outcomes] == [1, 2, 3]
    assert len({outcome.outputs["pid"] for outcome in outcomes}) == 1


async def test_after_any_mishap_a_persistent_program_answers_the_right_request(rig):
    evaluator = await open_server(rig, timeout=1)
    mishaps = {
        "crash": "exited with status 5 before it answered",
        "hang": "timeout",
        "early": "has no 'value'",
        "twice": "two answers",
        "broken": "not valid JSON",
        "refuse": "reported 'no mesh'",
        "nan": "not finite",
    }
    for number, (x, error) in enumerate(mishaps.items()):
        outcome = await evaluator.evaluate(Job(100 + number, {"x": x}))
        assert error in outcome.error and outcome.stderr == f"solving {x}"
        assert (await evaluator.evaluate(job(number, number))).outputs["value"] == number


async def test_a_persistent_program_that_exits_after_answering_costs_no_evaluation(rig):
    evaluator = await rig.open(command=["sh", "-c", "read line; echo 7; sleep 0.05"], protocol="persistent")
    assert [(await evaluator.evaluate(job(n))).outputs for n in range(3)] == [{"value": 7}] * 3


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"protocol": "persistent", "command": "cat {{ x }}"}, "one process serves many"),
        ({"protocol": "persistent", "outputs": {"y": {"regex": "a"}}}, "answers in JSON"),
        ({"protocol": "nomad", "outputs": {"y": {"regex": "a"}}}, "none has a position"),
        ({"protocol": "dakota", "outputs": {"y": {"position": 1, "derivative": "z"}}}, "not a free, real"),
        ({"results_file": "r"}, 'needs protocol = "dakota"'),
    ],
)
async def test_keys_that_do_not_suit_the_protocol_are_refused(rig, keys, message):
    with pytest.raises(InputError, match=message):
        rig.make(**{"command": "cat"} | keys)


@pytest.mark.parametrize("source", ["{{ worker }}", "$SLOT", "$(cat slot)"])
async def test_a_persistent_program_that_uses_worker_has_a_process_for_each_number(rig, source):
    rig.write("slot", "{{ worker }}")
    keys = {"$SLOT": {"env": {"SLOT": "{{ worker }}"}}, "$(cat slot)": {"templates": ["slot"]}}.get(
        source, {}
    )
    script = f"""while read line; do printf '{{"value": %s, "pid": %s}}\\n' {source} $$; done"""
    evaluator = await rig.open(command=["sh", "-c", script], protocol="persistent", workers=2, **keys)
    slots = [0, 1, 0, 1, 1, 0]
    answers = [(await evaluator.evaluate(job(n)._replace(worker=w))).outputs for n, w in enumerate(slots, 1)]
    assert [answer["value"] for answer in answers] == slots
    assert len({answer["pid"] for answer in answers}) == 2


def test_a_persistent_program_has_no_worker_number_on_a_cluster(rig):
    campaign = rig.campaign(command="cat {{ worker }}", protocol="persistent", dask="tcp://127.0.0.1:1")
    with pytest.raises(InputError, match="Dask cluster, a persistent program has no `worker`"):
        ProgramInputs(campaign, None)
