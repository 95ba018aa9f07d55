import sqlite3

import pytest

import orchestra
from orchestra.log.connections import read


def test_an_old_sqlite_is_refused_before_a_log_is_written_or_read(monkeypatch, tmp_path):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 7, 17))
    monkeypatch.setattr(sqlite3, "sqlite_version", "3.7.17")
    log = tmp_path / "c.db"
    for use in (
        lambda: orchestra.minimize(sum, bounds=[(0, 1)]),
        lambda: orchestra.minimize(sum, bounds=[(0, 1)], log=log),
        lambda: read(log, bool),
    ):
        with pytest.raises(orchestra.OrchestraError, match=r"SQLite 3\.7\.17, and Orchestra needs 3\.26"):
            use()
    assert not log.exists()
