"""What many tests need: the command line as a real process, waiting with a deadline, and plain SQL."""

import os
import shutil
import sqlite3
import subprocess
import sys
import time
from contextlib import closing

import pytest

ORCHESTRA = [sys.executable, "-m", "orchestra"]


def orchestra(*arguments, timeout=120, **options):
    command = [*ORCHESTRA, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)


def wait_for(condition, seconds=60):
    """Return the condition's first true value, or fail at the deadline."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition did not come true in time"
        time.sleep(0.02)
    return value


def query(log, sql, *parameters):
    with closing(sqlite3.connect(f"{log.resolve().as_uri()}?mode=ro", uri=True)) as connection:
        return connection.execute(sql, parameters).fetchall()


def evaluations(log, where="1"):
    """How many evaluations a log holds; 0 while it is still being created."""
    try:
        return query(log, f"SELECT count(*) FROM evaluations WHERE {where}")[0][0]
    except sqlite3.OperationalError:
        return 0


def needs(program):
    """Skip a test when a program is missing, except in CI, where that must fail."""
    missing = shutil.which(program) is None and not os.environ.get("CI")
    return pytest.mark.skipif(missing, reason=f"{program} is not installed")
