"""The cost of processes, and how busy the workers stay."""

import asyncio
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import orchestra
from experiments.overhead.bookkeeping import Row, ratio_row

UNIT = {"low": 0, "high": 1}


def _run(folder: Path, **tables: object) -> list:
    campaign = orchestra.Campaign(seed=1, **tables)
    rows = list(asyncio.run(orchestra.run(campaign, log=folder / "campaign.db")).evaluations())
    assert all(row.status == "ok" for row in rows)
    return rows


def _plain_loop(folder: Path, count: int) -> None:
    program = shutil.which("true")
    for number in range(count):
        (directory := folder / str(number)).mkdir()
        (directory / "deck").write_text(f"x = {number / count}\n")
        subprocess.run([program], cwd=directory, capture_output=True, check=True)
        shutil.rmtree(directory)


def through_orchestra(folder: Path, count: int, optimizer: str) -> None:
    (folder / "campaign.toml").write_text(
        f"""
        seed = 1
        parameters.x = {{ low = 0, high = 1 }}
        evaluator = {{ command = "true", templates = ["deck"] }}
        outputs.value = "abs(x - 0.3)"
        budget.evaluations = {count}
        runs = [{{ optimizer = "{optimizer}" }}]
        """
    )
    (folder / "deck").write_text("x = {{ x }}\n")
    results = asyncio.run(orchestra.run(orchestra.Campaign.from_file(folder / "campaign.toml")))
    assert (len(results), results.runs[0].failures) == (count, 0)


def executable(quick: bool) -> list[Row]:
    contenders = [partial(through_orchestra, optimizer=name) for name in ("random", "rash")]
    count, costs = 20 if quick else 1000, {contender: [] for contender in (*contenders, _plain_loop)}
    for _ in range(1 if quick else 5):
        for contender, samples in costs.items():
            with tempfile.TemporaryDirectory() as folder:
                begin = time.perf_counter()
                contender(Path(folder), count)
                samples.append(1e3 * (time.perf_counter() - begin) / count)
    queued, sequential, plain = map(statistics.median, costs.values())
    return [
        ratio_row("A do-nothing executable, `random`", queued, "plain loop", plain, "ms"),
        ratio_row("The same, `rash`, which waits for each result", sequential, "plain loop", plain, "ms"),
    ]


def scaling(quick: bool) -> list[Row]:
    def burn(x: float) -> float:
        end = time.process_time() + 0.05
        while time.process_time() < end:
            pass
        return x

    count, rates = 4 if quick else 200, []
    for workers in (1, 2):
        with tempfile.TemporaryDirectory() as folder:
            begin = time.perf_counter()
            tables = {"evaluator": {"function": burn}, "runs": [{"optimizer": "random"}]}
            _run(
                Path(folder), workers=workers, parameters={"x": UNIT}, budget={"evaluations": count}, **tables
            )
            rates.append(count / (time.perf_counter() - begin))
    one, two = rates
    shown = f"{two:.1f}/s", f"1 worker: {one:.1f}/s", f"{two / one:.2f}×"
    return [("A 50 ms function, 2 workers", *shown)]


# Sleeps for half to one and a half times $1, and notes when it began and ended. Its objective is rugged.
SLEEPER = r"""
use Time::HiRes qw(time sleep);
my ($mean, $trace, @x) = @ARGV;
my ($begin, $value) = (time, 0);
$value += ($_ - 0.3) ** 2 - 0.02 * cos(40 * ($_ - 0.3)) for @x;
sleep $mean * (0.5 + rand);
open my $file, '>>', $trace;
printf $file "%.4f %.4f\n", $begin, time;
printf "%.17g\n", $value;
"""


def busy(workers: int, seconds: float, quick: bool) -> list[Row]:
    """From the first launch to the last, the share of the slots' time that the simulators say they ran."""
    if quick:
        workers, seconds = workers // 16, 0.1
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(1024, limits[1]), limits[1]))
    rows = []
    many = {"optimizer": "rash", "repeat": 2 * workers}
    for label, run in [("`auto`", {"optimizer": "auto"}), (f"{2 * workers} runs of `rash`", many)]:
        with tempfile.TemporaryDirectory() as name:
            folder, parameters = Path(name), {f"x{i}": UNIT for i in range(6)}
            (folder / "sleeper.pl").write_text(SLEEPER)
            words = ["perl", f"{folder}/sleeper.pl", str(seconds), f"{folder}/trace"]
            evaluator = {"command": words + [f"{{{{ {name} }}}}" for name in parameters]}
            budget = {"evaluations": workers * (12 if seconds == 2 else 4)}
            _run(
                folder, workers=workers, parameters=parameters, evaluator=evaluator, budget=budget, runs=[run]
            )
            spans = [tuple(map(float, line.split())) for line in (folder / "trace").read_text().splitlines()]
        first, last = min(spans)[0], max(spans)[0]
        share = sum(min(end, last) - begin for begin, end in spans) / (workers * (last - first))
        measure = f"{workers} workers, {seconds:g} s simulations, {label}"
        rows.append((measure, f"{share:.1%} busy", "100%", ""))
    resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    return rows


def start_up(quick: bool) -> list[Row]:
    def seconds(*arguments: str) -> float:
        begin = time.perf_counter()
        subprocess.run([sys.executable, *arguments], capture_output=True, check=True)
        return time.perf_counter() - begin

    pairs = [(seconds("-m", "orchestra", "--help"), seconds("-c", "")) for _ in range(1 if quick else 11)]
    mine, bare = map(statistics.median, zip(*pairs, strict=True))
    return [("`orchestra --help`", f"{mine:.3f} s", f"Python alone: {bare:.3f} s", "")]
