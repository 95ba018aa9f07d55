"""Against real `dask scheduler` and `dask worker` processes on loopback, each in its own directory."""

import asyncio
import contextlib
import json
import os
import socket
import subprocess
import sys

import pytest

import orchestra
from orchestra.errors import InputError, OrchestraError
from tests.evaluators.rig import alive, cancel, job, until
from tests.support import needs, query, wait_for


class Cluster:
    def __init__(self, folder, protocol="tcp", variables=None):
        self.folder, self.processes = folder, []
        self.options = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        self.variables = os.environ | {"TMPDIR": str(folder), "PYTHONPATH": ""} | (variables or {})
        file = folder / "scheduler.json"
        self.scheduler = self.start(
            "scheduler", "--port", "0", "--protocol", protocol, "--scheduler-file", file
        )
        wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        self.address = json.loads(file.read_text())["address"]

    def start(self, kind, *arguments):
        home = self.folder / f"{kind}-{len(self.processes)}"
        home.mkdir()
        command = [sys.executable, "-m", "dask", kind, *self.options, *arguments]
        with (home / "log").open("w") as log:
            self.processes.append(
                subprocess.Popen(command, cwd=home, env=self.variables, stdout=log, stderr=log)
            )
        return self.processes[-1]

    def worker(self, threads):
        return self.start("worker", self.address, "--no-nanny", "--nthreads", str(threads))

    def close(self):
        for process in self.processes:
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with contextlib.closing(Cluster(tmp_path_factory.mktemp("cluster"))) as cluster:
        cluster.worker(threads=2)
        yield cluster


async def connect(rig, cluster, **keys):
    evaluator = await rig.open(dask=cluster.address, **keys)
    await until(lambda: evaluator.capacity)
    return evaluator


def gated(rig):
    """Keys for a simulation that notes its process id, and waits for the file `go`."""
    script = 'echo $$ >> "$1/pids"; until [ -e "$1/go" ]; do sleep 0.05; done; echo $2'
    return {"command": ["sh", "-c", script, "sh", str(rig.folder), "{{ x }}"]}


async def test_inputs_travel_to_the_worker_and_outputs_and_stderr_come_back(rig, cluster):
    script = 'case $(cat deck) in 2) echo no mesh >&2; exit 3;; 3) sleep 600;; esac; cat deck "$1" c/m'
    sources = [
        rig.write("solve", f"#!/bin/sh\n{script}", 0o755),
        rig.write("deck", "{{ x }}\n"),
        rig.write("../table", "10\n"),
        rig.write("c/m", "100\n" + "#" * 200_000),
    ]
    keys = {"templates": "deck", "files": "c", "timeout": 1, "outputs": {"y": {"column": 1, "pick": "sum"}}}
    evaluator = rig.make(command="./solve {{ campaign_dir }}/../table", dask=cluster.address, **keys)
    for source in sources:
        source.unlink()
    await evaluator.open(1)
    ok, failed, late = await asyncio.gather(*[evaluator.evaluate(job(x, x)) for x in (1, 2, 3)])
    assert (ok.outputs, ok.host) == ({"y": 111}, socket.gethostname())
    assert (failed.error, failed.stderr, late.status) == ("solve exited with status 3", "no mesh", "timeout")
    await evaluator.close()
    assert not list(cluster.folder.rglob("orchestra-*"))


async def test_a_function_travels_with_its_modules_and_files(rig, cluster):
    rig.write("helper.py", "def scale(): return float(open('scale').read())")
    rig.write("model.py", "import helper\ndef f(x): return helper.scale() * x")
    rig.write("scale", "4")
    evaluator = await connect(rig, cluster, function="model.py:f", files="scale")
    assert (await evaluator.evaluate(job(1))).outputs == {"value": 6}


async def test_a_curve_comes_back_with_its_gaps_and_the_measured_data_stays_here(rig, cluster):
    rig.write("measured.csv", "v\n1\nNaN\n3\n")
    evaluator = await connect(
        rig,
        cluster,
        command=["printf", r"1\nNaN\n3\n"],
        outputs={"v": {"column": 1, "pick": "all"}},
        objective={"fit": [{"data": "measured.csv", "y": "v"}]},
    )
    assert str((await evaluator.evaluate(job(1))).outputs["v"].tolist()) == "[1.0, nan, 3.0]"


def double(x):
    return 2 * x


async def test_a_campaign_runs_on_the_users_client(rig, cluster):
    from distributed import Client

    with Client(cluster.address, set_as_default=False) as client:
        campaign = rig.campaign(function=double, dask=client).replace(
            budget={"evaluations": 6}, runs=[{"optimizer": "random"}]
        )
        others = client.list_datasets()
        await orchestra.run(campaign, log=rig.folder / "c.db")
        assert client.status == "running" and client.list_datasets() == others
    rows = query(rig.folder / "c.db", "SELECT value, parameters ->> 'x', host FROM evaluations")
    assert len(rows) == 6
    assert all(value == pytest.approx(2 * x) and host == socket.gethostname() for value, x, host in rows)


async def test_a_program_that_the_workers_lack_is_refused_before_any_evaluation(rig, cluster):
    await (await connect(rig, cluster, command="true")).close()
    with pytest.raises(InputError, match=r"on the Dask worker .* no program 'no-such-solver'"):
        await rig.open(command="no-such-solver", dask=cluster.address)


async def test_stopping_ends_the_remote_processes(rig, cluster):
    evaluator = await connect(rig, cluster, **gated(rig))
    tasks = [asyncio.create_task(evaluator.evaluate(job(n))) for n in (1, 2)]
    simulations = await rig.pids(2)
    assert await until(lambda: evaluator.host(1)) == "127.0.0.1"
    await asyncio.gather(*map(cancel, tasks))
    assert not any(map(alive, simulations))


@pytest.mark.parametrize("logged", [True, False])
async def test_a_remote_simulation_outlives_its_runner_only_if_a_log_can_claim_it(rig, cluster, logged):
    evaluator = await connect(rig, cluster, logged=logged, **gated(rig))
    task = asyncio.create_task(evaluator.evaluate(job(1)))
    (simulation,) = await rig.pids()
    await until(lambda: evaluator.host(1))
    await evaluator._client.close()  # All that the cluster sees of a runner's death.
    with pytest.raises(OrchestraError):
        await task
    if not logged:
        await until(lambda: not alive(simulation))
        return
    successor = await connect(rig, cluster, **gated(rig))
    assert successor.leftovers() == [1] and alive(simulation)
    rig.write("go", "")
    assert (await successor.recover(job(1))).outputs == {"value": 1.5}
    assert len(rig.lines("pids")) == 1


async def test_a_remote_simulation_from_before_an_edit_keeps_the_outputs_that_still_hold(rig, cluster):
    old = {"a": {"column": 1}, "b": {"column": 1}, "c": "a + 1"}
    keys = {"outputs": old, "dask": cluster.address} | gated(rig)
    rig.write("go", "")
    first = await rig.open(**keys)
    await first.evaluate(job(1))
    await first.evaluate(job(2))
    await first.close()
    evaluator = await connect(rig, cluster, command="false", outputs=old | {"b": {"column": 2}, "c": "2 * a"})
    outcome = await evaluator.collect(job(1), rig.campaign(**keys))
    assert (outcome.outputs, outcome.completed, outcome.error[:3]) == ({"a": 1.5, "c": 3}, True, "b: ")
    assert await evaluator.collect(job(2, 4.0), rig.campaign(**keys)) is None
    assert await evaluator.collect(job(3), rig.campaign(**keys)) is None
    assert len(rig.lines("pids")) == 2 and not evaluator.reload()


async def test_a_released_id_runs_again_on_the_cluster_and_stays_published_until_released(rig, cluster):
    rig.write("go", "")
    evaluator = await connect(rig, cluster, **gated(rig))
    others = set(await evaluator._client.list_datasets())
    for number in (0, 0, 1, 1):
        assert (await evaluator.evaluate(job(number))).outputs == {"value": 1.5}
        assert len(set(await evaluator._client.list_datasets()) - others) == 1
        evaluator.release(number, failed=False, record=False)
    await evaluator.close()
    assert len(rig.lines("pids")) == 4
    assert (await connect(rig, cluster, **gated(rig))).leftovers() == []


@needs("openssl")
async def test_over_tls_slots_follow_the_cluster_and_its_losses_are_survived(rig, tmp_path):
    import dask

    key, certificate = str(tmp_path / "key.pem"), str(tmp_path / "certificate.pem")
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=test"
    subprocess.run([*request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    settings = {"distributed.comm.tls.ca_file": certificate, "distributed.comm.require_encryption": True}
    for role in ("scheduler", "worker", "client"):
        settings |= {
            f"distributed.comm.tls.{role}.key": key,
            f"distributed.comm.tls.{role}.cert": certificate,
        }
    variables = {f"DASK_{name.upper().replace('.', '__')}": str(value) for name, value in settings.items()}
    with contextlib.closing(Cluster(tmp_path, "tls", variables)) as cluster, dask.config.set(settings):
        evaluator = await rig.open(dask=cluster.address, **gated(rig))
        assert cluster.address.startswith("tls://") and evaluator.capacity == 0
        task = asyncio.create_task(evaluator.evaluate(job(1)))
        doomed = cluster.worker(threads=1)
        (simulation,) = await rig.pids()
        cluster.worker(threads=2)
        await until(lambda: evaluator.capacity == 3)
        doomed.kill()
        await until(lambda: evaluator.capacity == 2 and len(rig.lines("pids")) == 2 and not alive(simulation))
        go = rig.write("go", "")
        assert (await task).outputs == {"value": 1.5}

        go.unlink()
        task = asyncio.create_task(evaluator.evaluate(job(2)))
        await until(lambda: len(rig.lines("pids")) == 3)
        cluster.scheduler.kill()
        with pytest.raises(OrchestraError, match=r"lost the Dask scheduler .* run the same command again"):
            await task


async def test_an_unreachable_scheduler_is_reported_in_a_line(rig, monkeypatch):
    monkeypatch.setattr("orchestra.evaluators.launchers.dask.remote.CONNECT_SECONDS", 0.3)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(OrchestraError, match="cannot reach the Dask scheduler"):
            await rig.open(command="true", dask=f"tcp://127.0.0.1:{reserved.getsockname()[1]}")


async def test_a_missing_dask_is_reported_with_the_remedy(rig, monkeypatch):
    monkeypatch.delitem(sys.modules, "orchestra.evaluators.launchers.dask.remote", raising=False)
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match="pip install"):
        rig.make(command="true", dask="tcp://127.0.0.1:1")


async def test_a_solver_that_died_under_a_wrapper_is_reported_once(rig, cluster):
    command = ["bash", "-c", "sh -c 'echo 99; kill -KILL $$'; echo done"]
    evaluator, heard = await rig.open(command=command, dask=cluster.address), []
    evaluator.notify = heard.append
    assert [(await evaluator.evaluate(job(n))).status for n in (7, 8)] == ["ok", "ok"]
    assert len(heard) == 1 and "evaluation 7" in heard[0]


async def test_a_sweep_under_conditions_runs_on_the_workers(cluster, tmp_path):
    campaign = orchestra.Campaign(
        parameters={"x": {"low": 0, "high": 4, "integer": True}},
        conditions={"light": {"load": 1}, "heavy": {"load": 100}},
        evaluator={
            "command": ["sh", "-c", "echo $(($0 * $1))", "{{ x }}", "{{ load }}"],
            "dask": cluster.address,
        },
        runs=[{"optimizer": "grid"}],
    )
    results = await orchestra.run(campaign, log=tmp_path / "a.db")
    found = {each.parameters["x"]: each.outputs for each in results.evaluations()}
    assert found == {x: {"light.value": x, "heavy.value": 100 * x} for x in range(5)}
