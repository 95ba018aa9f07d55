import tempfile

import pytest

from tests.evaluators.rig import Rig


@pytest.fixture
async def rig(tmp_path, monkeypatch):
    scratch = tmp_path / "temporary"
    scratch.mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))
    monkeypatch.setattr(tempfile, "tempdir", None)
    folder = tmp_path / "étude à deux"
    folder.mkdir()
    monkeypatch.chdir(folder)
    rig = Rig(folder)
    yield rig
    for evaluator in rig.evaluators:
        await evaluator.close()
