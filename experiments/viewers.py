"""What it costs to look at a large, live campaign: status, the dashboard, export and the report.

A real runner makes 1,000,000 evaluations in 100 runs, and is then slowed to 20 a second while the real
commands are timed beside it, the dashboard on a pseudo-terminal. The log is kept, and resumed next time.
"""

import contextlib
import fcntl
import os
import pty
import select
import signal
import sqlite3
import statistics
import struct
import subprocess
import sys
import termios
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import psutil

from experiments.harness import command_line, table

ORCHESTRA = [sys.executable, "-m", "orchestra"]
VIEWS = ("overview", "run", "running", "evaluations", "failures", "journal")
FIRST_PAINT = ("Runs (100)", "Best value", "quartiles")

MODEL = """\
import math, os, time

HERE = os.path.dirname(__file__)

def rastrigin(**x):
    if os.path.exists(HERE + "/slow"):
        time.sleep(0.05)
        if os.path.exists(HERE + "/record"):
            with open(HERE + "/record") as file:
                value = float(file.read())
            os.remove(HERE + "/record")
            with open(HERE + "/returned", "w") as file:
                file.write(repr(time.time()))
            return value
    if x["x0"] * 1e6 % 1 < 0.01:
        raise ArithmeticError(f"the solver diverged at {x['x0']:.3f}")
    return sum(v * v + 10 - 10 * math.cos(2 * math.pi * v) for v in x.values())
"""
PARAMETERS = "\n".join(f"x{i} = {{ low = -5, high = 5 }}" for i in range(10))
CAMPAIGN = f"""\
seed = 1
[parameters]
{PARAMETERS}
[evaluator]
function = "model.py:rastrigin"
isolation = "inline"
[budget]
evaluations = 100_000_000
[[runs]]
optimizer = "rash"
repeat = 50
[[runs]]
optimizer = "random"
repeat = 50
"""


def ask(log: Path, sql: str) -> float:
    try:
        with contextlib.closing(sqlite3.connect(f"{log.as_uri()}?mode=ro", uri=True)) as db:
            return db.execute(sql).fetchone()[0] or 0
    except sqlite3.OperationalError:
        return 0


def wait_for(condition: Callable[[], object], runner: subprocess.Popen) -> None:
    while not condition():
        if runner.poll() is not None:
            raise SystemExit("the runner has ended")
        time.sleep(0.1)


@contextlib.contextmanager
def live_campaign(folder: Path, size: int) -> Iterator[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "model.py").write_text(MODEL)
    (folder / "campaign.toml").write_text(CAMPAIGN)
    log, newest = folder / "campaign.db", "SELECT max(id) FROM evaluations"
    before = ask(log, newest)
    (folder / "slow").touch() if before >= size else (folder / "slow").unlink(missing_ok=True)
    command = [*ORCHESTRA, "run", str(folder / "campaign.toml"), "--no-dashboard"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as runner:
        try:
            wait_for(lambda: ask(log, newest) > max(size, before), runner)
            (folder / "slow").touch()
            yield log
        finally:
            runner.terminate()


def finish(process: subprocess.Popen) -> tuple[float, float]:
    """Wait for a process. Returns its CPU seconds and its peak memory in MB."""
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"{process.args} ended with status {process.returncode}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def timed(*arguments: object) -> tuple[float, float, float]:
    """Wall seconds, CPU seconds and peak MB of one command."""
    began = time.perf_counter()
    cpu, memory = finish(subprocess.Popen([*ORCHESTRA, *map(str, arguments)], stdout=subprocess.DEVNULL))
    return time.perf_counter() - began, cpu, memory


class Viewer:
    """`orchestra watch` on a terminal of 160 by 48."""

    def __init__(self, log: Path) -> None:
        self._terminal, far_end = pty.openpty()
        fcntl.ioctl(far_end, termios.TIOCSWINSZ, struct.pack("4H", 48, 160, 0, 0))
        environment = os.environ | {"TERM": "xterm-256color"}
        streams = dict.fromkeys(("stdin", "stdout", "stderr"), far_end)
        self.process = subprocess.Popen([*ORCHESTRA, "watch", str(log)], env=environment, **streams)
        os.close(far_end)

    def _read(self, seconds: float) -> bytes:
        return (
            os.read(self._terminal, 1 << 16) if select.select([self._terminal], [], [], seconds)[0] else b""
        )

    def until(self, *texts: str) -> None:
        seen, deadline = b"", time.monotonic() + 60
        while not all(text.encode() in seen for text in texts):
            if time.monotonic() > deadline:
                raise SystemExit(f"the dashboard never showed {texts}")
            seen += self._read(0.1)

    def press(self, keys: str) -> None:
        os.write(self._terminal, keys.encode())

    def cpu(self) -> float:
        return sum(psutil.Process(self.process.pid).cpu_times()[:2])

    def load(self, seconds: float) -> float:
        """Its share of a core while it is left alone."""
        cpu, began = self.cpu(), time.monotonic()
        while (left := began + seconds - time.monotonic()) > 0:
            self._read(left)
        return (self.cpu() - cpu) / (time.monotonic() - began)

    def leave(self) -> float:
        """Returns its peak memory."""
        self.press("q")
        with contextlib.suppress(OSError):  # Linux reports the far end's closing as an error.
            while self._read(5):
                pass
        os.close(self._terminal)
        return finish(self.process)[1]


def record_delay(log: Path, viewer: Viewer) -> float:
    """From the function's returning a new best value to that value's reaching the terminal."""
    value = f"{min(ask(log, 'SELECT min(value) FROM records'), -1000) - 1.25:.7g}"
    (log.parent / "draft").write_text(value)
    (log.parent / "draft").rename(log.parent / "record")
    viewer.until(value)
    return time.time() - float((log.parent / "returned").read_text())


def spread(seconds: list[float]) -> str:
    return f"{statistics.median(seconds):.2f} s (worst of {len(seconds)}: {max(seconds):.2f} s)"


def dashboard(log: Path, repeats: int, seconds: float) -> Iterator[tuple[str, str, str]]:
    paints, costs = [], []
    for repeat in range(repeats):
        began, viewer = time.perf_counter(), Viewer(log)
        viewer.until(*FIRST_PAINT)
        paints.append(time.perf_counter() - began)
        costs.append(viewer.cpu())
        if repeat < repeats - 1:
            viewer.leave()
    try:
        yield (
            "First paint, with table and plot",
            "2 s",
            f"{spread(paints)}; CPU {statistics.median(costs):.2f} s",
        )
        delays = []
        for repeat in range(2 * repeats):
            viewer.load(0.2 + 0.13 * repeat)  # Uneven waits meet the dashboard at every point of its cycle.
            delays.append(record_delay(log, viewer))
        yield "A new record on screen", "1 s", spread(delays)
        for number, view in enumerate(VIEWS, 1):
            viewer.press(str(number))
            while viewer.load(seconds / 5) > 0.3:  # On opening, two of them go through the whole log.
                pass
            yield f"Dashboard's CPU, {view} view", "10%", f"{viewer.load(seconds):.1%}"
        viewer.press("4")
        viewer.until("order by it")
        began = time.perf_counter()
        viewer.press("\x1b[C" * 3 + "o")
        viewer.until("best first")
        yield "Sorting all evaluations by value", "", f"{time.perf_counter() - began:.1f} s"
        yield "Dashboard's peak memory, after all that", "200 MB", f"{viewer.leave():.0f} MB"
    finally:
        viewer.process.terminate()


def measurements(folder: Path, quick: bool) -> Iterator[tuple[str, str, str]]:
    repeats = 1 if quick else 5
    with live_campaign(folder, 5000 if quick else 1_000_000) as log:
        yield "Evaluations in the log", "", f"{ask(log, 'SELECT max(id) FROM evaluations'):,}"
        walls, costs, _ = zip(*(timed("status", log) for _ in range(repeats)), strict=True)
        yield "`status`", "1 s", f"{spread(list(walls))}; CPU {statistics.median(costs):.2f} s"
        yield from dashboard(log, repeats, 0.5 if quick else 6)
        for words in (["export"], ["export", "--format", "jsonl"], ["report"]):
            wall, cpu, memory = timed(
                *words, log, "--output", folder / "report.html" if "report" in words else "-"
            )
            yield f"`{' '.join(words)}`", "", f"{wall:.1f} s; CPU {cpu:.1f} s; {memory:.0f} MB"


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that the runner is ended too.
    options = command_line(__doc__, __file__).parse_args()
    folder = options.output.absolute() / ("viewers-quick" if options.quick else "viewers")
    print(table(("Measure", "Target", "Measured"), []), flush=True)
    for row in measurements(folder, options.quick):
        print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
