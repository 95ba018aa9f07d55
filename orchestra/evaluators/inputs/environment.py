"""The environment variables that simulations get."""

import os
from collections.abc import Collection, Mapping

THREAD_VARIABLES = ("OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "NUMBA_NUM_THREADS")
"""OpenBLAS, MKL, BLIS and NumExpr follow the first. Their own variables would undo a script's setting."""


def environment(
    given: Mapping[str, str], unset: Collection[str], workers: int, per_task: int | None = None
) -> dict[str, str]:
    """Ours, then the campaign's changes. Threads default to cores per worker, or to a job's `per_task`."""
    variables = {**os.environ, **given}
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if per_task:  # Limits that were meant for the login node do not apply to a job.
        variables = {name: value for name, value in variables.items() if name not in THREAD_VARIABLES}
        variables, cores, workers = variables | dict(given), per_task, 1
    chosen = variables.get("OMP_NUM_THREADS", "")
    threads = chosen if chosen.isdigit() else str(max(cores // max(workers, 1), 1))
    for name in THREAD_VARIABLES:
        variables.setdefault(name, threads)
    variables.setdefault("HOME", os.path.expanduser("~"))  # Cron may leave it out, and ngspice then crashes.
    return {name: value for name, value in variables.items() if name not in unset}
