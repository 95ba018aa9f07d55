import os
import shutil

import pytest

from experiments.batch.cluster import Cluster
from orchestra.evaluators.launchers.batch import queue
from tests.evaluators.conftest import rig  # noqa: F401


@pytest.fixture(scope="package")
def cluster():
    with Cluster() as started:
        yield started


@pytest.fixture
def slurm(cluster, monkeypatch):
    monkeypatch.setattr(queue, "POLL_SECONDS", (0.3, 0.3))
    yield cluster
    cluster.clear()


@pytest.fixture
def wrap(tmp_path, monkeypatch):
    """Put shell code in the place of a Slurm command. In it, $REAL is that command."""
    (tmp_path / "bin").mkdir()
    path = os.environ["PATH"]
    monkeypatch.setenv("PATH", f"{tmp_path}/bin:{path}")

    def wrap(name, code):
        (tmp_path / "bin" / name).write_text(f"#!/bin/sh\nREAL={shutil.which(name, path=path)}\n{code}\n")
        (tmp_path / "bin" / name).chmod(0o755)

    return wrap
