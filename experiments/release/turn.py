"""One turn of a measure from `experiments.overhead`. Prints wall and CPU seconds per evaluation."""

import os
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from experiments.overhead import bookkeeping, workers

WORK = {"function": bookkeeping.ours, "executable": partial(workers.through_orchestra, optimizer="random")}


def main() -> None:
    work, count = WORK[sys.argv[1]], int(sys.argv[2])
    with tempfile.TemporaryDirectory() as warm, tempfile.TemporaryDirectory() as folder:
        work(Path(warm), 2)  # Imports are no cost per evaluation.
        began, cpu = time.perf_counter(), sum(os.times()[:4])
        work(Path(folder), count)
        print((time.perf_counter() - began) / count, (sum(os.times()[:4]) - cpu) / count)


if __name__ == "__main__":
    main()
