"""Memory and time to read a simulator's output of 1 GB, beside reading the file whole."""

import asyncio
import sys
import tempfile
import time
from pathlib import Path

import psutil

import orchestra
from experiments.harness import command_line, table

LINE = "iteration 1234567   residual 0.123456D-07   continuity 3.141593E-09   time 12.5 s"
WHOLE = "import re, sys; print(re.findall(sys.argv[2], open(sys.argv[1]).read(), re.M)[-1])"
MASS = r"^mass = (\S+)"


async def watch(work) -> tuple[object, float, float, float]:
    """The result, seconds, the peak MB of this process and its children together, and the longest stall."""
    task, me = asyncio.ensure_future(work), psutil.Process()
    begin = last = time.perf_counter()
    peak = stall = 0.0
    while not task.done():
        total = 0
        for process in (me, *me.children(recursive=True)):
            try:
                total += process.memory_info().rss
            except psutil.Error:
                continue
        peak, last = max(peak, total / 1e6), time.perf_counter()
        await asyncio.wait([task], timeout=0.05)
        stall = max(stall, time.perf_counter() - last - 0.05)
    return task.result(), time.perf_counter() - begin, peak, stall


async def through_orchestra(file: Path, rule: dict) -> float:
    campaign = orchestra.Campaign(
        parameters={"x": {"low": 0, "high": 1}},
        evaluator={"command": ["ln", str(file), "output"]},
        outputs={"value": {"file": "output", **rule}},
        budget={"evaluations": 1},
        runs=[{"optimizer": "random"}],
    )
    return (await orchestra.run(campaign)).best.value


async def read_whole(file: Path) -> float:
    process = await asyncio.create_subprocess_exec(sys.executable, "-c", WHOLE, file, MASS, stdout=-1)
    return float((await process.communicate())[0])


async def measure(file: Path) -> list[tuple[str, ...]]:
    cases = {
        "regex, one match in the middle": (lambda: through_orchestra(file, {"regex": MASS}), 42.5),
        "regex, `max` of a match on every line": (
            lambda: through_orchestra(file, {"regex": r"residual (\S+)", "pick": "max"}),
            0.123456e-7,
        ),
        "column, `max`": (lambda: through_orchestra(file, {"column": 8, "pick": "max"}), 12.5),
        "peer: `re.findall` on the whole file, one match": (lambda: read_whole(file), 42.5),
    }
    rows = []
    for name, (work, expected) in cases.items():
        value, seconds, peak, stall = await watch(work())
        assert value == expected, f"{name}: read {value}"
        rows.append((name, f"{peak:.0f}", f"{seconds:.1f}", f"{stall:.2f}"))
    return rows


def main() -> None:
    size = 10**7 if command_line(__doc__, __file__).parse_args().quick else 10**9
    block = f"{LINE}\n" * 10_000
    blocks = size // len(block) + 1
    with tempfile.TemporaryDirectory() as folder:
        with (file := Path(folder, "output")).open("w") as stream:
            for number in range(blocks):
                stream.write(block + "mass = 42.5\n" * (number == blocks // 2))
        rows = asyncio.run(measure(file))
    print(
        table([f"Reading {size / 1e6:,.0f} MB", "Peak MB, all processes", "Seconds", "Longest stall"], rows)
    )


if __name__ == "__main__":
    main()
