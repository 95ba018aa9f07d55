"""One campaign under fire: kills, outages, edits and retries, each at seeded random moments."""

import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from experiments.faults.audit import FAULTS, audit
from experiments.viewers import ask
from orchestra.log.steering import steer

CAMPAIGN = """
seed = {seed}
workers = 6
parameters = {{ x = {{ low = {low}, high = {high}, start = 1 }}, y = {{ low = -2, high = 2, start = 1 }} }}
outputs.value = {{ regex = '^result (\\S+)' }}
objective = {{ {goal} }}
runs = [{{}}, {{ optimizer = "rash" }}, {{ optimizer = "random" }}, {{ optimizer = "clpso" }}]

[evaluator]
command = "./flaky.sh {{{{ campaign_dir }}}}/trace {{{{ '%r' | format(x) }}}} {{{{ '%r' | format(y) }}}}"
files = ["flaky.sh"]
timeout = 2
"""
ORIGINAL = {"low": -2, "high": 2, "goal": 'minimize = "value"'}
EDITS = {
    "low": [-2, -1, 0],
    "high": [2, 1.5],
    "goal": [
        ORIGINAL["goal"],
        'maximize = "x - value"',
        'minimize = "value", constraints = ["x + y >= 0.5"]',
    ],
}
BALLAST = 5000
"""So many imports lie outside the ranges. No run sees them, but they make re-scoring long enough to hit."""
MARK = "FAULT_CAMPAIGN"
"""An environment variable that every descendant inherits, by which strays are counted."""


class Victim:
    def __init__(self, folder: Path, seed: int) -> None:
        self.counts = Counter({"kills": 0, "edits": 0, "kills amid an edit": 0})
        self._folder, self._log, self._seed = folder, folder / "campaign.db", seed
        self._moments, self._settings = random.Random(seed), ORIGINAL
        shutil.copy(Path(__file__).with_name("flaky.sh"), folder)
        (folder / "trace").touch()
        rows = "".join(f"{3 + number / BALLAST},0,9\n" for number in range(BALLAST))
        (folder / "ballast.csv").write_text(f"x,y,value\n{rows}")
        self._write(ORIGINAL | {"high": 4})
        subprocess.run(self._command("import", folder / "ballast.csv"), stdout=subprocess.DEVNULL, check=True)
        self._write(ORIGINAL)

    def _command(self, verb: str, *words: object) -> list[str]:
        orchestra = ["env", f"{MARK}={self._folder}", sys.executable, "-m", "orchestra"]
        return [*orchestra, verb, f"{self._folder}/campaign.toml", *map(str, words)]

    def _write(self, settings: dict) -> None:
        self._settings = settings
        (self._folder / "campaign.toml").write_text(CAMPAIGN.format(seed=self._seed, **settings))

    def _launches(self) -> int:
        return (self._folder / "trace").read_text().count("start")

    def has_worked(self) -> bool:
        """Until then, failures follow the rules for a model that has never worked."""
        return ask(self._log, "SELECT count(*) FROM scores WHERE id > 0 AND status = 'ok'") >= 3

    def meddle(self) -> bool:
        """What a user may do between two starts. Returns whether the results must be scored again."""
        moments = self._moments
        if not self.has_worked():
            return False
        failure = ask(self._log, "SELECT max(id) FROM evaluations WHERE status = 'failed'")
        if moments.random() < 0.1 and failure:
            steer(self._log, "retry", None, {"evaluations": [failure]})
        if moments.random() < 0.1:
            self.counts["edits"] += 1
            with (self._folder / "flaky.sh").open("a") as script:
                script.write("# Edited.\n")
        if moments.random() < 0.65:
            return False
        self.counts["edits"] += 1
        key = moments.choice(list(EDITS))
        self._write(
            self._settings | {key: moments.choice([v for v in EDITS[key] if v != self._settings[key]])}
        )
        return True

    def start_and_kill(self, *, edited: bool) -> None:
        """Half of the kills after an edit aim at the re-scoring, and a fifth of the rest at start-up."""
        moments, editions = self._moments, "SELECT count(*) FROM editions"
        goal, before = self._launches() + moments.randrange(1, 20), ask(self._log, editions)
        command = self._command("run", "--workers", moments.randrange(2, 9))
        printed = self._folder / "printed"
        with printed.open("w") as file:
            runner = subprocess.Popen(command, stdout=file, stderr=file, start_new_session=True)

        def wait_until(condition: Callable[[], bool], seconds: float) -> None:
            deadline = time.monotonic() + seconds
            while not condition() and runner.poll() is None and time.monotonic() < deadline:
                time.sleep(0.004)

        try:
            if aimed := edited and moments.random() < 0.5:
                wait_until(lambda: self._is_locked_by(runner.pid), 120)
                time.sleep(moments.uniform(0.01, 0.1))
            elif moments.random() < 0.2:
                time.sleep(moments.uniform(0, 1))
            else:
                wait_until(lambda: self._launches() >= goal, 120)
                assert self._launches() >= goal or runner.poll() is not None, "the runner launches nothing"
                time.sleep(moments.choice([0, 0.002, 0.1]) * moments.random())
            if runner.poll() is not None:
                assert "nothing has worked since the edit" in printed.read_text(), printed.read_text()
                return
            blow = signal.SIGKILL if aimed else moments.choice([signal.SIGKILL] * 4 + [signal.SIGHUP])
            moments.choice([os.kill, os.killpg])(runner.pid, blow)
            runner.wait(120)
        finally:
            runner.kill()
        self.counts["kills"] += 1
        self.counts["kills amid an edit"] += aimed and ask(self._log, editions) == before
        time.sleep(moments.choice([0, 0, 0.3]))

    def _is_locked_by(self, pid: int) -> bool:
        with suppress(FileNotFoundError):
            return str(pid) in (self._folder / "campaign.db.lock").read_text()
        return False

    def finish(self) -> None:
        self._write(ORIGINAL)
        budget = ask(self._log, "SELECT count(*) FROM evaluations") + 20
        done = subprocess.run(self._command("run", "--evaluations", budget), capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        assert ask(self._log, "SELECT count(*) FROM evaluations") == budget


@contextmanager
def outages(switch: Path, moments: random.Random, allowed: Callable[[], bool]) -> Iterator[None]:
    """They come and go by the clock, whether or not a runner lives."""
    over = threading.Event()

    def come_and_go() -> None:
        while not over.wait(moments.expovariate(1 / 6)):
            if allowed():
                switch.touch()
                over.wait(moments.uniform(0.1, 4))
                switch.unlink()

    thread = threading.Thread(target=come_and_go)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()


def one_campaign(seed: int, kills: int, keep: str) -> dict[str, int]:
    """If it shows a fault, its files are copied to a folder in `keep`."""
    with tempfile.TemporaryDirectory() as name:
        folder, sound = Path(name), False
        try:
            victim = Victim(folder, seed)
            with outages(folder / "trace.outage", random.Random(f"outages {seed}"), victim.has_worked):
                while victim.counts["kills"] < kills:
                    victim.start_and_kill(edited=victim.meddle())
            victim.finish()
            counts = {**victim.counts, **audit(folder, kills), "stray": _strays(name)}
            sound = not any(counts[fault] for fault in (*FAULTS, "stray"))
            return counts
        finally:
            if not sound:
                shutil.copytree(folder, Path(keep) / f"seed-{seed}", dirs_exist_ok=True)


def _strays(mark: str) -> int:
    found = 0
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            found += process.environ().get(MARK) == mark
    return found
