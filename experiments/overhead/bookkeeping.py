"""The cost of an evaluation when the function itself costs next to nothing."""

import json
import multiprocessing
import resource
import sqlite3
import statistics
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np

import orchestra

DIMENSION = 10
NAMES = [f"x{i}" for i in range(DIMENSION)]
Row = tuple[str, str, str, str]


def ratio_row(measure: str, mine: float, baseline: str, theirs: float, unit: str) -> Row:
    shown = f"{mine:.3g} {unit}", f"{baseline}: {theirs:.3g} {unit}", f"{mine / theirs:.2f}×"
    return measure, *shown


def trivial(x: np.ndarray) -> float:
    return float(x @ x)


def ours(folder: Path, count: int) -> float:
    """Seconds for the whole call, opening and closing the log included."""
    minimize = orchestra.minimize
    begin = time.perf_counter()
    result = minimize(trivial, [(-5, 5)] * DIMENSION, "random", count, 1, log=folder / "orchestra.db")
    assert result.nfev == count
    return time.perf_counter() - begin


def bare_loop(folder: Path, count: int) -> float:
    """Sample, evaluate, and insert the value and the parameters. In WAL mode, like the log."""
    rng = np.random.default_rng(1)
    begin = time.perf_counter()
    with closing(sqlite3.connect(folder / "bare.db")) as db:
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("CREATE TABLE evaluations (id INTEGER PRIMARY KEY, value, parameters)")
        for number in range(1, count + 1):
            x = rng.random(DIMENSION) * 10 - 5
            parameters = json.dumps(dict(zip(NAMES, x.tolist(), strict=True)))
            db.execute("INSERT INTO evaluations VALUES (?, ?, ?)", (number, trivial(x), parameters))
            if number % 1000 == 0:
                db.commit()
        db.commit()
    return time.perf_counter() - begin


def optuna_study(folder: Path, count: int, journal: bool) -> float:
    import optuna
    from optuna.storages.journal import JournalFileBackend, JournalStorage

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    storage = JournalStorage(JournalFileBackend(str(folder / "j"))) if journal else f"sqlite:///{folder}/o.db"
    study = optuna.create_study(storage=storage, sampler=optuna.samplers.RandomSampler(1))
    begin = time.perf_counter()
    study.optimize(lambda trial: trivial(np.array([trial.suggest_float(n, -5, 5) for n in NAMES])), count)
    return time.perf_counter() - begin


def cheap_function(quick: bool) -> list[Row]:
    scale = 50 if quick else 1
    contenders = [
        (ours, 100_000, ()),
        (bare_loop, 100_000, ()),
        (optuna_study, 500, (True,)),
        (optuna_study, 50, (False,)),
    ]
    costs: list[list[float]] = [[] for _ in contenders]
    for _ in range(1 if quick else 5):
        for samples, (contender, count, rest) in zip(costs, contenders, strict=True):
            with tempfile.TemporaryDirectory() as folder:
                samples.append(1e6 * contender(Path(folder), count // scale, *rest) / (count // scale))
    mine, bare, journal, sqlite = map(statistics.median, costs)
    optuna = f"Optuna: {journal:,.0f} µs (journal), {sqlite:,.0f} µs (SQLite)"
    lead = min(journal, sqlite) / mine
    return [
        ratio_row("Per logged evaluation", mine, "bare loop", bare, "µs"),
        ("The same", f"{mine:.1f} µs", optuna, f"{lead:.0f}× faster"),
    ]


def _timed_with_memory(folder: Path, count: int) -> tuple[float, float]:
    seconds = ours(folder, count)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e6


def _in_a_fresh_process(folder: Path, count: int) -> tuple[float, float]:
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_timed_with_memory, folder, count).result()


def long_campaign(quick: bool) -> list[Row]:
    count = 20_000 if quick else 1_000_000
    tenth = count // 10
    with tempfile.TemporaryDirectory() as name:
        making, memory = _in_a_fresh_process(Path(name), count)
        resuming, resumed_memory = _in_a_fresh_process(Path(name), count + 1)
        with closing(sqlite3.connect(Path(name) / "orchestra.db")) as db:
            sql = "SELECT max(started) - min(started) FROM evaluations WHERE id > ? AND id <= ?"
            first, last = (db.execute(sql, (low, low + tenth)).fetchone()[0] for low in (0, count - tenth))
            assert db.execute("SELECT count(*) FROM notices").fetchone() == (0,), "the replay diverged"
    peaks = f"{memory:.0f} and {resumed_memory:.0f} MB"
    return [
        ratio_row(f"The last {tenth:,} of {count:,}", last, "the first", first, "s"),
        ("Peak memory, making and resuming", peaks, "", ""),
        ratio_row(f"Resuming {count:,}", resuming, "making them", making, "s"),
    ]
