"""The time to choose a point, and to show a large campaign."""

import statistics
import tempfile
import time
from pathlib import Path

import numpy as np

import orchestra
from experiments import viewers
from experiments.harness import run_jobs, table
from experiments.release.sides import ROOT, python

MODEL = """\
import math

def sphere(a, b, c, d):
    radius = 1 + (c - 0.5) ** 2 + (d - 0.5) ** 2
    flat = radius * math.cos(a)
    return {"x": flat * math.cos(b), "y": flat * math.sin(b), "z": radius * math.sin(a)}
"""
CAMPAIGN = """\
seed = 1
[parameters]
a = { low = 0, high = 1.5 }
b = { low = 0, high = 1.5 }
c = { low = 0, high = 1 }
d = { low = 0, high = 1 }
[evaluator]
function = "model:sphere"
isolation = "inline"
[objective]
minimize = ["x", "y", "z"]
[[runs]]
optimizer = "random"
"""


def pauses(objectives, budget):
    """The processor time between evaluations, on the distances to some points in 8 dimensions."""
    centres, times = np.random.default_rng(0).random((objectives, 8)), []

    def distances(x):
        times.append(time.process_time())
        return ((x - centres) ** 2).sum(axis=1)

    orchestra.pareto(distances, [(0, 1)] * 8, budget=budget, seed=1, objectives=objectives)
    return np.diff(times).tolist()


def choosing(options):
    jobs = [(2, 40)] if options.quick else [(3, 10_000), (2, 1000), (6, 1000)]
    (store := options.output / "choosing.jsonl").unlink(missing_ok=True)
    found, rows = run_jobs(pauses, jobs, store, options.processes), []
    for (objectives, budget), seconds in sorted(found.items()):
        for end in (n for n in (40, 200, 1000, 10_000) if n <= budget and (n > 40 or options.quick)):
            last = 1e3 * np.array(seconds[end // 2 : end])
            rows.append(
                [objectives, f"{end // 2:,} to {end:,}", f"{last.mean():.0f} ms", f"{last.max():.0f} ms"]
            )
    return table(["Objectives", "Evaluations", "Mean", "Longest"], rows)


def _first_paint(log):
    began, viewer = time.perf_counter(), viewers.Viewer(log)
    try:
        viewer.until("balanced")
        return time.perf_counter() - began
    finally:
        viewer.leave()


def viewing(options):
    size, turns = (2000, 1) if options.quick else (1_000_000, 3)
    options.output.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=options.output.resolve()) as name:
        file, log = Path(name) / "campaign.toml", Path(name) / "campaign.db"
        file.write_text(CAMPAIGN)
        file.with_name("model.py").write_text(MODEL)
        python(ROOT, "-m", "orchestra", "run", file, "--no-dashboard", "--evaluations", size, capture=True)
        status = statistics.median(
            python(ROOT, "-m", "orchestra", "status", log).seconds for _ in range(turns)
        )
        paint = statistics.median(_first_paint(log) for _ in range(turns))
        front = viewers.ask(log, "SELECT size FROM hypervolumes WHERE run IS NULL ORDER BY gain DESC LIMIT 1")
    row = [f"{size:,}", f"{front:,}", f"{status:.2f} s", f"{paint:.2f} s"]
    return table(["Evaluations", "On the front", "`status`", "The dashboard, with the front drawn"], [row])
