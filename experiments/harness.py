"""What the experiments share: resumable jobs on a pool of processes, tables, and one plot style."""

import argparse
import json
import multiprocessing
import os
import sys
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path
from typing import Any

Job = tuple[Any, ...]


def command_line(description: str | None, script: str) -> argparse.ArgumentParser:
    """The options of every experiment. `script` is its `__file__`."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a small version that takes seconds")
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    parser.add_argument(
        "--output", type=Path, default=Path(script).parent / "results", help="for raw results and plots"
    )
    return parser


def run_jobs(
    function: Callable[..., Any], jobs: Iterable[Job], store: Path, processes: int
) -> dict[Job, Any]:
    """Return `function(*job)` for each job, skipping those already in `store`, a JSON Lines file.

    Jobs are flat tuples and results are JSON. An interrupted experiment loses only the jobs under way.
    """
    jobs = list(jobs)
    done = _stored(store)
    missing = [job for job in jobs if job not in done]
    if missing:
        store.parent.mkdir(parents=True, exist_ok=True)
        for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
            os.environ.setdefault(variable, "1")
        pool = ProcessPoolExecutor(processes, mp_context=multiprocessing.get_context("spawn"))
        try:
            futures = {pool.submit(function, *job): job for job in missing}
            for number, future in enumerate(as_completed(futures), 1):
                line = json.dumps([futures[future], future.result()])
                with store.open("a") as file:
                    file.write("\n" + line)  # The newline comes first, to close a line cut short.
                done[futures[future]] = json.loads(line)[1]
                if sys.stderr.isatty():
                    print(f"\r{store.stem}: {number}/{len(missing)}", end=" ", file=sys.stderr)
        finally:
            pool.shutdown(cancel_futures=True)
    return {job: done[job] for job in jobs}


def _stored(store: Path) -> dict[Job, Any]:
    done = {}
    for line in store.read_text().splitlines() if store.exists() else ():
        try:
            job, result = json.loads(line)
        except ValueError:
            continue
        done[tuple(job)] = result
    return done


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def pyplot() -> Any:
    """Matplotlib's pyplot, set up to write files."""
    import matplotlib

    matplotlib.use("Agg")
    import matplotlib.pyplot as plt

    plt.rcParams.update(
        {
            "figure.constrained_layout.use": True,
            "savefig.dpi": 100,
            "axes.spines.top": False,
            "axes.spines.right": False,
            "legend.frameon": False,
            "font.size": 10,
        }
    )
    return plt
