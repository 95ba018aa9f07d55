"""What long curves cost those who look at a campaign: `status` and the dashboard, side by side.

Three campaigns run one model at the same random points. `numbers` returns its error alone. `curves` also
returns the curve and its axis. `fit` fits that curve to as many measured points. Each is filled by a real
runner, and then slowed to 5 evaluations a second. The viewers are timed on each in turn, so that all meet
the same load. The logs are kept, and resumed next time; at full size they take 1.7 GB.
"""

import contextlib
import signal
import statistics
import subprocess
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from experiments.harness import command_line, table
from experiments.viewers import ORCHESTRA, VIEWS, Viewer, ask, timed, wait_for

MODEL = """\
import os, time
import numpy as np

HERE = os.path.dirname(__file__)
T, MEASURED = np.loadtxt(HERE + "/measured.csv", delimiter=",", skiprows=1).T

def curves(height, decay, pace):
    if os.path.exists(HERE + "/slow"):
        time.sleep(0.2)
    if height * 1e6 % 1 < 0.01:
        raise ArithmeticError("the solver diverged")
    v = height * np.exp(-decay * T) * np.cos(pace * T)
    return {"error": float(np.square(v - MEASURED).sum()), "t": T, "v": v}

def numbers(height, decay, pace):
    return {"error": curves(height, decay, pace)["error"]}
"""
CAMPAIGN = """\
seed = 1
[parameters]
height = {{ low = 0, high = 2 }}
decay = {{ low = 0, high = 1 }}
pace = {{ low = 1, high = 9 }}
[evaluator]
function = "model.py:{}"
isolation = "inline"
[budget]
evaluations = 100_000_000
[[runs]]
optimizer = "random"
{}
"""
KINDS = {
    "numbers": ("numbers", '[objective]\nminimize = "error"'),
    "curves": ("curves", '[objective]\nminimize = "error"'),
    "fit": ("curves", '[[objective.fit]]\ndata = "measured.csv"\nx = "t"\ny = "v"'),
}
POINTS = 10_000
NEWEST = "SELECT max(id) FROM evaluations"
SIZE = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"

Measure = tuple[str, float]


@contextlib.contextmanager
def live_campaign(folder: Path, kind: str, size: int) -> Iterator[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    t = np.linspace(0, 10, POINTS)
    v = np.exp(-0.3 * t) * np.cos(4 * t) + np.random.default_rng(1).normal(0, 0.02, POINTS)
    np.savetxt(folder / "measured.csv", np.c_[t, v], delimiter=",", header="t,v", comments="")
    (folder / "model.py").write_text(MODEL)
    (folder / "campaign.toml").write_text(CAMPAIGN.format(*KINDS[kind]))
    log, slow = folder / "campaign.db", folder / "slow"
    command = [*ORCHESTRA, "run", str(folder / "campaign.toml"), "--no-dashboard"]
    slow.unlink(missing_ok=True)
    if ask(log, NEWEST) < size:
        subprocess.run([*command, "--evaluations", str(size)], stdout=subprocess.DEVNULL, check=True)
    slow.touch()
    before = ask(log, NEWEST)
    with subprocess.Popen([*command, "--evaluations", "100000000"], stdout=subprocess.DEVNULL) as runner:
        try:
            wait_for(lambda: ask(log, NEWEST) > before, runner)
            yield log
        finally:
            runner.terminate()


def commands(log: Path) -> Iterator[Measure]:
    for words in (["status"], ["status", "--json"]):
        wall, cpu, _ = timed(*words, log)
        yield f"`{' '.join(words)}`, s", wall
        yield f"`{' '.join(words)}`, CPU s", cpu


def dashboard(log: Path, views: tuple[str, ...], seconds: float) -> Iterator[Measure]:
    began, viewer = time.perf_counter(), Viewer(log)
    try:
        viewer.until("Runs (1)", "Best ", "against")
        yield "Dashboard's first paint, s", time.perf_counter() - began
        yield "Dashboard's first paint, CPU s", viewer.cpu()
        for number, view in enumerate(views, 1):
            viewer.press(str(number))
            while viewer.load(seconds / 5) > 0.3:  # On opening, two of them go through the whole log.
                pass
            yield f"Dashboard's CPU, {view} view, %", 100 * viewer.load(seconds)
        yield "Dashboard's peak memory, MB", viewer.leave()
    finally:
        viewer.process.terminate()


def measurements(folder: Path, quick: bool) -> dict[str, dict[str, list[float]]]:
    """By measure and kind of campaign, a value for each repeat."""
    size, repeats, seconds = (100, 1, 0.5) if quick else (10_000, 5, 3)
    found: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    with contextlib.ExitStack() as stack:
        logs = {kind: stack.enter_context(live_campaign(folder / kind, kind, size)) for kind in KINDS}
        for kind, log in logs.items():
            found["Evaluations in the log"][kind].append(ask(log, NEWEST))
            found["Size of the log, MB"][kind].append(ask(log, SIZE) / 1e6)
        for _ in range(repeats):
            for kind, log in logs.items():
                views = (*VIEWS, "fit") if kind == "fit" else VIEWS
                for measure, value in (*commands(log), *dashboard(log, views, seconds)):
                    found[measure][kind].append(value)
    return found


def row(measure: str, values: dict[str, list[float]]) -> list[str]:
    medians = {kind: statistics.median(each) for kind, each in values.items()}
    cells, base = dict.fromkeys(KINDS, ""), medians.get("numbers")
    for kind, value in medians.items():
        cells[kind] = f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
        cells[kind] += f" ({value / base:,.2f}×)" if base and kind != "numbers" else ""
    return [measure, *cells.values()]


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that the runners are ended too.
    options = command_line(__doc__, __file__).parse_args()
    found = measurements(
        options.output.absolute() / ("curves-quick" if options.quick else "curves"), options.quick
    )
    print(table(("Measure (median)", *KINDS), (row(*each) for each in found.items())))


if __name__ == "__main__":
    main()
