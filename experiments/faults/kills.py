"""One campaign under fire, and the audit of its log."""

import json
import os
import random
import shutil
import signal
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import closing, suppress
from pathlib import Path

import psutil

CAMPAIGN = """
seed = {seed}
workers = 6
parameters = {{ x = {{ low = -2, high = 2, start = 1 }}, y = {{ low = -2, high = 2, start = 1 }} }}
outputs.value = {{ regex = '^result (\\S+)' }}
runs = [{{}}, {{ optimizer = "rash" }}, {{ optimizer = "random" }}, {{ optimizer = "clpso" }}]

[evaluator]
command = "./flaky.sh {{{{ campaign_dir }}}}/trace {{{{ '%r' | format(x) }}}} {{{{ '%r' | format(y) }}}}"
files = ["flaky.sh"]
timeout = 2
"""
MARK = "FAULT_CAMPAIGN"
"""An environment variable that every descendant inherits, by which strays are counted."""


def _launches(folder: Path) -> int:
    return (folder / "trace").read_text().count("start")


def _kill_once(command: list[str], folder: Path, moments: random.Random) -> None:
    """A fifth of the kills come during start-up and recovery, the rest amid the work."""
    goal = _launches(folder) + moments.randrange(1, 20)
    runner = subprocess.Popen(command, stdout=subprocess.DEVNULL, start_new_session=True)
    if moments.random() < 0.2:
        time.sleep(moments.uniform(0, 1))
    else:
        while _launches(folder) < goal and runner.poll() is None:
            time.sleep(0.001)
        time.sleep(moments.choice([0, 0.002, 0.1]) * moments.random())
    assert runner.poll() is None, "the runner ended by itself"
    blow = moments.choice([signal.SIGKILL] * 4 + [signal.SIGHUP])
    moments.choice([os.kill, os.killpg])(runner.pid, blow)
    runner.wait()
    time.sleep(moments.choice([0, 0, 0.3]))


def one_campaign(seed: int, kills: int) -> dict[str, int]:
    moments = random.Random(seed)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        shutil.copy(Path(__file__).with_name("flaky.sh"), folder)
        (folder / "campaign.toml").write_text(CAMPAIGN.format(seed=seed))
        (folder / "trace").touch()
        run = ["env", f"{MARK}={name}", sys.executable, "-m", "orchestra", "run", f"{name}/campaign.toml"]
        for _ in range(kills):
            _kill_once([*run, "--workers", str(moments.randrange(2, 9))], folder, moments)
        budget = _launches(folder) + 20
        subprocess.run([*run, "--evaluations", str(budget)], stdout=subprocess.DEVNULL, check=True)
        return {"kills": kills, "stray": _strays(name), **audit(folder)}


def _strays(mark: str) -> int:
    found = 0
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            found += process.environ().get(MARK) == mark
    return found


def audit(folder: Path) -> dict[str, int]:
    starts: Counter[tuple[float, ...]] = Counter()
    results = {}
    for event, point, *result in map(str.split, (folder / "trace").read_text().splitlines()):
        key = tuple(map(float, point.split(",")))
        if event == "start":
            starts[key] += 1
        else:
            results[key] = result[0] if result[0] in ("failed", "timeout") else float(result[0])
    with closing(sqlite3.connect(folder / "campaign.db")) as db:
        rows = db.execute("SELECT parameters, coalesce(value, status) FROM evaluations").fetchall()
        (diverged,) = db.execute("SELECT count(*) FROM notices").fetchone()
    logged = {tuple(json.loads(point).values()): result for point, result in rows}
    return {
        "simulations": starts.total(),
        "lost": len(results.keys() - logged.keys()),
        "repeated": starts.total() - len(starts),
        "double-charged": len(rows) - len(logged.keys() & starts.keys()),
        "misread": sum(results.get(key) != result for key, result in logged.items()),
        "diverged": diverged,
    }
