import asyncio
import errno
import os
import re
import resource
import threading

import pytest

from orchestra.campaign.model import Campaign
from orchestra.errors import InputError, OrchestraError
from orchestra.evaluators import workspace
from orchestra.evaluators.launchers.local import state_file
from orchestra.evaluators.outputs import directory
from tests.evaluators.rig import GATE, alive, cancel, job, sh, until


async def test_a_value_is_one_argument_and_never_meets_a_shell(rig):
    text = "a b; touch $HOME 'c' {{ x }}"
    rig.write("args.sh", 'printf "%s\\n" "$@" > args; echo $#')
    command = "sh args.sh --name={{ name }} {{ '%.2f' | format(x) }} 'two words'"
    parameters = {"x": {"low": 0, "high": 2}, "name": text}
    outcome = await rig.once(command=command, parameters=parameters, at={"x": 1.5, "name": text})
    assert outcome.outputs == {"value": 3}
    assert rig.lines(rig.work / "1/args") == [f"--name={text}", "1.50", "two words"]


async def test_steps_share_a_directory_and_stop_at_the_first_that_fails(rig):
    steps = [sh("echo $X > mesh"), sh("echo 'cat mesh' > solve; chmod +x solve"), "./solve"]
    assert (await rig.once(steps=steps)).outputs == {"value": 1.5}
    outcome = await rig.once(steps=["true", sh("echo bad mesh >&2; exit 3"), "touch late"])
    assert (outcome.error, outcome.stderr) == ("step 2 (sh) exited with status 3", "bad mesh")
    assert not (rig.work / "1/late").exists()


async def test_files_are_copied_links_are_linked_and_templates_win(rig):
    rig.write("case/mesh", "2\n")
    rig.write("case/control", "{{ x }}\n")
    rig.write("big/table", "4\n")
    rig.write("../outside", "8\n")
    script = "cat case/mesh case/control big/table outside; echo spoilt > case/mesh; test -L big"
    outcome = await rig.once(
        command=sh(script),
        files=["case", "../outside"],
        links="big",
        templates="case/control",
        outputs={"y": {"column": 1, "pick": "sum"}},
    )
    assert (outcome.status, outcome.outputs) == ("ok", {"y": 15.5})
    rig.evaluators[0].release(1, failed=False, record=False)
    await rig.evaluators[0].close()
    assert rig.lines("case/mesh") + rig.lines("big/table") == ["2", "4"]


async def test_results_left_from_an_earlier_simulation_are_never_read(rig):
    rig.write("case/result", "7")
    rule = {"y": {"file": "case/result", "column": 1}}
    assert "still the copy" in (await rig.once(command="true", files="case", outputs=rule)).error
    assert (await rig.once(command=sh("echo 8 > case/result"), files="case", outputs=rule)).outputs == {
        "y": 8
    }
    assert "wrote no such file" in (await rig.once(command="true", outputs=rule)).error


async def test_stdin_is_empty_unless_set_and_a_flood_of_stderr_blocks_nothing(rig):
    assert (await rig.once(command=sh("head -c 300000 /dev/zero >&2; wc -c"))).outputs == {"value": 0}
    rig.write("in", "{{ x }}")
    assert (await rig.once(command="cat", templates="in", stdin="in")).outputs == {"value": 1.5}


async def test_the_environment_is_ours_with_the_campaigns_changes(rig, monkeypatch):
    monkeypatch.setenv("DISPLAY", "none")
    monkeypatch.setenv("MKL_NUM_THREADS", "5")
    for name in ("HOME", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)

    async def seen(**keys):
        await rig.once(command="env", **keys)
        return dict(line.partition("=")[::2] for line in rig.lines(rig.work / "1/stdout.orchestra"))

    variables = await seen(env={"GAP": "{{ x }}mm", "N": 4}, unset_env="DISPLAY", workers=1000)
    assert (variables["GAP"], variables["N"], variables.get("DISPLAY")) == ("1.5mm", "4", None)
    assert (variables["OMP_NUM_THREADS"], variables["MKL_NUM_THREADS"]) == ("1", "5")
    assert os.path.isabs(variables["HOME"])
    assert (await seen())["OMP_NUM_THREADS"] == str(len(os.sched_getaffinity(0)))
    assert "OPENBLAS_NUM_THREADS" not in variables  # It would undo a script's OMP_NUM_THREADS.
    assert (await seen(env={"OMP_NUM_THREADS": 7}))["NUMBA_NUM_THREADS"] == "7"


async def test_commands_run_in_cwd_and_other_paths_start_at_the_directory(rig):
    rig.write("case/run", "#!/bin/sh\ncat - ../a.dat ../b*.dat | wc -l > out; sh ../top.sh", 0o755)
    for name in ("a.dat", "b[1].dat", "feed", "top.sh"):
        rig.write(name, "true\n")
    keys = {"files": ["case", "a.d?t", "feed", "*.sh"], "links": "b[1].dat", "stdin": "feed", "cwd": "case"}
    outputs = {"n": {"file": "case/out", "column": 1}}
    assert (await rig.once(steps=["run", "sh top.sh"], outputs=outputs, **keys)).outputs == {"n": 3}
    outcome = await rig.once(command=sh("test -f $3 && echo 4 > $4"), protocol="dakota", cwd="new")
    assert outcome.outputs == {"value": 4}
    with pytest.raises(InputError, match="nothing matches"):
        rig.make(command="true", files="*.msh")
    with pytest.raises(InputError, match="is linked"):
        rig.make(command="true", links="case", cwd="case")


async def test_a_program_is_told_its_worker_evaluation_and_seed(rig):
    script = "echo {{ worker }}{{ seed }}$ORCHESTRA_WORKER$ORCHESTRA_SEED > o$ORCHESTRA_EVALUATION"
    keys = {"command": sh(script), "outputs": {"n": {"file": "o{{ evaluation }}", "column": 1}}}
    evaluator = await rig.open(**keys)
    assert (await evaluator.evaluate(job(5)._replace(worker=2, seed=7))).outputs == {"n": 2727}
    keys["parameters"] = {"x": {"low": 0, "high": 2}, "seed": 9}
    assert (await rig.once(at={"x": 1, "seed": 9}, **keys)).outputs == {"n": 900}


@pytest.mark.parametrize(
    ("script", "keys", "error"),
    [
        ("echo 1; exit 4", {}, "sh exited with status 4"),
        ("echo 1; exit 4", {"exit_codes": [4]}, None),
        ("echo 1", {"exit_codes": [4]}, "not among exit_codes"),
        ("echo 1; kill -SEGV $$", {}, "killed by SIGSEGV"),
        ("echo 1; kill -KILL $$", {}, "killed by SIGKILL"),
        ("echo 1; echo it diverged >&2", {"fail_on": ["never", "diverged$"]}, "stderr, line 1: it diverged"),
        ("echo nan", {}, "'nan' is not finite"),
        ("echo done", {}, "holds no number"),
        ("echo 0", {"outputs": {"y": {"column": 1}, "z": "x / y"}}, "z: 'x / y' divides by zero"),
        ("echo 2 >&2", {"outputs": {"y": {"column": 1, "file": "stderr"}}}, None),
        ("echo 2 > out$X", {"outputs": {"y": {"column": 1, "file": "out{{ x }}"}}}, None),
    ],
)
async def test_each_way_of_failing_is_an_outcome_with_its_cause(rig, script, keys, error):
    outcome = await rig.once(command=sh(script), **keys)
    assert outcome.status == ("failed" if error else "ok")
    assert (error or "None") in str(outcome.error)


async def test_retries_start_afresh_and_their_time_adds_up(rig):
    script = 'echo >> "$HERE/tries"; ! test -e junk || exit 9; touch junk; sleep 0.05; '
    script += 'test $(wc -l < "$HERE/tries") = 3 && echo 1'
    outcome = await rig.once(command=sh(script), retries=5)
    assert (outcome.status, len(rig.lines("tries"))) == ("ok", 3)
    assert outcome.seconds >= 0.15
    assert (await rig.once(command=sh(script), retries=1)).status == "failed"
    assert len(rig.lines("tries")) == 5


FAMILY = (
    'note() { echo $1 >> "$HERE/pids"; }; sleep 600 & note $!; '
    "(setsid sleep 600 & note $!); (env -i sleep 600 & note $!); "
)


async def test_a_timeout_sends_term_then_kill_to_the_whole_tree(rig):
    script = FAMILY + """trap 'touch "$HERE/term"' TERM; note $$; while :; do sleep 0.1; done"""
    evaluator = await rig.open(command=sh(script), timeout=1.5)
    task = asyncio.create_task(evaluator.evaluate(job(1)))
    family = await rig.pids(4)
    assert (await task).status == "timeout"
    assert (rig.folder / "term").exists()
    assert not any(map(alive, family))


async def test_cancelling_one_evaluation_ends_its_processes_and_no_others(rig):
    evaluator = await rig.open(command=sh(FAMILY + f"{GATE}; echo 1"), workers=2)
    first = asyncio.create_task(evaluator.evaluate(job(1)))
    await rig.pids(3)
    second = asyncio.create_task(evaluator.evaluate(job(2)))
    family = await rig.pids(6)
    await cancel(first)
    assert list(map(alive, family)) == [False] * 3 + [True] * 3
    rig.write("go", "")
    assert (await second).status == "ok"
    assert not any(map(alive, family)), "what a simulation leaves in the background ends with it"


async def test_output_that_a_background_process_is_still_writing_is_read_whole(rig):
    assert (await rig.once(command=sh("printf 1; (sleep 0.05; echo 2) &"))).outputs == {"value": 12}


@pytest.mark.parametrize("gone", ["solver", "mesh"])
async def test_an_input_that_vanishes_stops_the_campaign_instead_of_spending_its_budget(rig, gone):
    rig.write("solver", "echo 1", 0o755)
    rig.write("mesh", "")
    evaluator = await rig.open(command="./solver", files="mesh")
    assert (await evaluator.evaluate(job(1))).status == "ok"
    (rig.folder / gone).unlink()
    with pytest.raises(OrchestraError, match=f"{gone}.*resume"):
        await evaluator.evaluate(job(2))


async def test_a_deleted_work_directory_is_not_the_simulations_failure(rig):
    with pytest.raises(OrchestraError, match="files are gone"):
        await rig.once(command=sh('rm -r "$HERE/campaign.db.work"'))


async def test_a_script_is_found_beside_the_campaign_but_inline_code_is_left_alone(rig):
    rig.write("run.sh", "echo 4")
    assert (await rig.once(command="env sh -u run.sh")).outputs == {"value": 4}
    assert (await rig.once(command="sh -ec 'echo 5 in other.sh'")).outputs == {"value": 5}


async def test_closing_leaves_no_process_and_without_a_log_no_file(rig):
    script = f'echo $PPID >> "$HERE/pids"; (setsid env -i sleep 600 & echo $! >> "$HERE/pids"); {GATE}'
    evaluator = await rig.open(command=sh(script), logged=False)
    task = asyncio.create_task(evaluator.evaluate(job(1)))
    processes = await rig.pids(2)
    await cancel(task)
    await evaluator.close()
    assert not any(map(alive, processes))
    assert os.listdir(os.environ["TMPDIR"]) == []
    assert os.listdir(rig.folder) == ["pids"]


async def test_256_simulations_run_at_once_with_few_files_and_no_threads(rig):
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    os.mkfifo(rig.folder / "gate")
    gate = os.open(rig.folder / "gate", os.O_RDWR)
    resource.setrlimit(resource.RLIMIT_NOFILE, (200, limits[1]))
    try:
        script = 'echo $$ >> "$HERE/pids"; read line < "$HERE/gate"; echo $X'
        evaluator, threads = await rig.open(command=sh(script), workers=256), threading.active_count()
        tasks = [asyncio.create_task(evaluator.evaluate(job(n, n))) for n in range(256)]
        await rig.pids(256)
        assert threading.active_count() <= threads
        os.write(gate, b"\n" * 256)
        assert [outcome.outputs["value"] for outcome in await asyncio.gather(*tasks)] == list(range(256))
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
        os.close(gate)


async def test_a_runaway_regex_fails_its_own_evaluation_while_others_go_on(rig):
    rule = {"y": {"regex": r"^(?:a|aa|(?=a)a)+ (\d)$"}}
    script = f"[ $X = 1 ] && echo {'a' * 60}! ' 1' || echo a 2"
    evaluator = await rig.open(command=sh(script), outputs=rule, workers=2)
    stuck = asyncio.create_task(evaluator.evaluate(job(1, 1)))
    await until(lambda: rig.lines(rig.work / "1/stdout.orchestra"))
    for number in range(2, 6):
        assert (await evaluator.evaluate(job(number))).outputs == {"y": 2}
    assert not stuck.done()
    assert "backtracks without end" in (await stuck).error


async def test_a_large_output_is_read_in_full_and_kept_in_part(rig):
    rules = {"first": {"regex": r"^(\d+)$", "pick": "first"}, "middle": {"regex": r"^(4242\d\d)$"}}
    evaluator = await rig.open(command="seq 800000", outputs=rules)
    assert (await evaluator.evaluate(job(1))).outputs == {"first": 1, "middle": 424299}
    kept = rig.work / "1/stdout.orchestra"
    assert kept.stat().st_size > directory.text.BLOCK
    evaluator.release(1, failed=False, record=True)
    assert kept.stat().st_size <= workspace.KEPT_OUTPUT
    assert re.fullmatch(r"(?s)1\n2\n.*bytes left out.*\n800000\n", kept.read_text())


@pytest.mark.parametrize(
    ("keep", "kept"),
    {"records": [1, *range(7, 17)], "failures": range(3, 17), "all": range(1, 17), "none": []}.items(),
)
async def test_keep_holds_across_resumes(rig, keep, kept):
    for numbers in (range(1, 10), range(10, 17)):
        evaluator = await rig.open(command=sh("mkdir -p a/b; chmod 500 a"), keep=keep)
        assert evaluator.leftovers() == []
        for number in numbers:
            await evaluator.evaluate(job(number))
            evaluator.release(number, failed=number > 2, record=number == 1)
        await evaluator.close()
    assert sorted(int(path.name) for path in rig.work.glob("[0-9]*")) == list(kept)


@pytest.mark.parametrize("script", ["ls / > /dev/full", "ulimit -f 1; exec seq 9999"])
async def test_a_simulation_that_ran_out_of_disk_stops_the_campaign_and_is_rerun(rig, script):
    command = sh(f'[ -e "$HERE/room" ] && exec echo 1; {script}')
    with pytest.raises(OrchestraError, match="disk is full"):
        await rig.once(command=command, env={"LC_ALL": "C"})
    rig.write("room", "")
    assert (await (await rig.open(command=command)).recover(job(1))).outputs == {"value": 1}


async def test_no_room_for_the_inputs_stops_the_campaign(rig, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EDQUOT, os.strerror(errno.EDQUOT))

    evaluator = await rig.open(command="echo 1")
    monkeypatch.setattr(os, "mkdir", refuse)
    with pytest.raises(OrchestraError, match=r"disk is full.*resume"):
        await evaluator.evaluate(job(1))


def test_the_probe_after_a_simulation_notices_a_full_disk(tmp_path):
    path = tmp_path / "state"
    path.touch()
    assert not state_file.disk_full(str(path), thorough=True)
    (tmp_path / "state.probe").symlink_to("/dev/full")
    assert state_file.disk_full(str(path), thorough=True)


REGEX = {"regex": "(.)"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"command": "no-such-solver"}, "evaluator.command: there is no program 'no-such-solver' on PATH"),
        ({"steps": ["true", "no-such-solver"]}, r"steps\[2\]: there is no program"),
        ({"command": "./deck"}, "not executable; run chmod"),
        ({"command": "./windows.sh"}, "Windows line ends"),
        ({"command": "sh gone.sh"}, "no script 'gone.sh'"),
        ({"command": "cat deck > out"}, "'>' needs a shell"),
        ({"command": "cat 'deck"}, "close the quote"),
        ({"command": "echo {{ y }}"}, "unknown name 'y'"),
        ({"command": " "}, "command: empty"),
        ({"command": ["echo", "\0"]}, "NUL"),
        ({"command": "cat", "files": "decks"}, "did you mean 'deck'"),
        ({"command": "cat", "files": "."}, "list files and folders"),
        ({"command": "cat", "stdin": "gone"}, "stdin: there is no file"),
        ({"command": "cat", "links": "case", "templates": "case/deck"}, "would change the original"),
        ({"command": "cat", "fail_on": "*ERROR"}, "fail_on: .* not a valid regex"),
        ({"command": "cat", "exit_codes": [256]}, "exit_codes"),
        ({"command": "cat", "isolation": "thread"}, "only to a function"),
        ({"command": "cat", "function": "a.py:f"}, "exactly one of"),
        ({"function": "a.py:f", "templates": "deck"}, "add own_directory"),
        ({"command": "cat", "outputs": {"y": {"regex": "\bCD"}}}, "single quotes"),
        ({"command": "cat", "outputs": {"y": {"regex": "((a{999}){999}){999}"}}}, "limits"),
        ({"command": "cat", "outputs": {"y": {"regx": "a"}}}, "outputs.y.regx: .* did you mean 'regex'"),
        ({"command": "cat", "outputs": {"y": REGEX | {"column": 1}}}, "exactly one of"),
        ({"command": "cat", "outputs": {"y": {"column": 0}}}, "count from 1"),
        ({"command": "cat", "outputs": {"y": {"position": 1}}}, "needs protocol"),
        ({"command": "cat", "outputs": {"y": REGEX | {"file": "../out"}}}, "shared by all evaluations"),
    ],
)
async def test_a_faulty_evaluator_is_refused_before_any_launch(rig, keys, message):
    rig.write("deck", "")
    rig.write("case/deck", "")
    rig.write("windows.sh", "#!/bin/sh\r\necho 1\r\n", 0o755)
    with pytest.raises(InputError, match=message):
        rig.make(**keys)
    assert not rig.work.exists()


async def test_the_tables_come_back_unchanged_from_the_form_that_the_log_stores(rig):
    campaign = rig.campaign(
        steps=["mesh a", ["solve", 2]],
        files=rig.folder / "a",
        env={"N": 2},
        exit_codes=1,
        timeout="2m",
        outputs={"a": {"json": "a.b", "file": "f"}, "b": {"column": -1, "pick": "sum"}, "c": "a + b"},
    )
    again = Campaign(**campaign.model_dump(mode="json", exclude_defaults=True))
    assert (again.evaluator, again.outputs) == (campaign.evaluator, campaign.outputs)
