"""Memory and time to import 1,000,000 results of ten parameters, and 100,000 from a workbook."""

import json
import os
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import openpyxl

from experiments.harness import command_line, table

NAMES = [*(f"x{i}" for i in range(10)), "value"]
CAMPAIGN = "\n".join(
    [
        "[parameters]",
        *(f"{name} = {{ low = 0, high = 1 }}" for name in NAMES[:-1]),
        '[evaluator]\ncommand = "true"',
    ]
)


def write(file: Path, size: int) -> None:
    rng = random.Random(1)
    rows = ([rng.random() for _ in NAMES] for _ in range(size))
    if file.suffix == ".xlsx":
        book = openpyxl.Workbook(write_only=True)
        sheet = book.create_sheet()
        sheet.append(NAMES)
        for row in rows:
            sheet.append(row)
        book.save(file)
        return
    with file.open("w") as stream:
        if file.suffix == ".csv":
            stream.write(",".join(NAMES) + "\n")
            stream.writelines(",".join(map(repr, row)) + "\n" for row in rows)
        else:
            stream.writelines(json.dumps(dict(zip(NAMES, row, strict=True))) + "\n" for row in rows)


def measure(ending: str, size: int) -> tuple[str, ...]:
    with tempfile.TemporaryDirectory() as folder:
        (campaign := Path(folder, "campaign.toml")).write_text(CAMPAIGN)
        write(data := Path(folder, f"data{ending}"), size)
        begin = time.perf_counter()
        command = [sys.executable, "-m", "orchestra", "import", campaign, data]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            said = process.stdout.read()
            usage = os.wait4(process.pid, 0)[2]
        assert f"Imported {size:,} results" in said, said
        peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
        seconds, processor = time.perf_counter() - begin, usage.ru_utime + usage.ru_stime
        return (
            ending,
            f"{size:,}",
            f"{data.stat().st_size / 1e6:.0f}",
            f"{peak:.0f}",
            f"{seconds:.0f}",
            f"{processor:.0f}",
        )


def main() -> None:
    size = 1000 if command_line(__doc__, __file__).parse_args().quick else 1_000_000
    rows = [measure(".csv", size), measure(".jsonl", size), measure(".xlsx", size // 10)]
    print(table(["File", "Rows", "Its MB", "Peak MB", "Seconds", "Processor seconds"], rows))


if __name__ == "__main__":
    main()
