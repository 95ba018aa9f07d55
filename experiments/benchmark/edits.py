"""What a history saves after an edit: `auto` going on from it, against `auto` starting afresh."""

import contextlib
import math
import statistics
from pathlib import Path

import numpy as np

from experiments.benchmark import questions, simulators
from experiments.benchmark.functions import Finished
from experiments.harness import table
from orchestra.campaign.space import Space
from orchestra.cost import INFEASIBLE, rank
from orchestra.optimizers.auto.auto import run_portfolio
from orchestra.optimizers.driving import drive
from orchestra.optimizers.search import Observation, Problem, Search

TOLERANCE = 0.005
"""The new optimum is reached by a feasible point whose objective is within this share of it."""


def observation(x, outputs):
    if outputs is None:
        return Observation(x, math.inf, math.nan)
    value, *constraints = outputs.tolist()
    return Observation(x, rank(value, sum(max(g, 0) for g in constraints)), value, tuple(constraints))


def remembered(question):
    """The same question, which simulates each point once."""
    known = {}

    def outputs(values):
        key = tuple(values.values())
        if key not in known:
            known[key] = question.outputs(values)
        return known[key]

    return question._replace(outputs=outputs)


def optimize(question, constraints, seed, budget, earlier=(), target=-math.inf):
    """The (values, cost) of each new simulation. `earlier` points count if they lie in the space."""
    space, history, known, made = Space(question.parameters), [], set(), []
    for values in earlier:
        with contextlib.suppress(ValueError):
            known.add(key := space.key(values))
            history.append(observation(space.encode(key), question.outputs(values)))
    best = min(history, key=lambda seen: seen.cost, default=None)
    if best and best.cost <= target:
        return []

    def simulate(x):
        values = space.values(key := space.decode(x))
        seen = observation(x, question.outputs(values))
        if key not in known:
            known.add(key)
            made.append((values, seen.cost))
        if len(made) >= budget or seen.cost <= target:
            raise Finished
        return seen

    problem = Problem(space.dimension, space.levels, space.categorical, constraints, snap=space.snap)
    start = best.x if best and best.ok else space.start
    search = Search(problem, np.random.default_rng([seed, len(history)]), start=start, history=history)
    with contextlib.suppress(Finished):
        drive(run_portfolio, search, simulate, 10 * budget)
    return made


def optimum(question, constraints, budget):
    """The best (values, cost) of three runs, with seeds that nothing else uses."""
    runs = (optimize(question, constraints, seed, budget) for seed in (101, 102, 103))
    return min((row for run in runs for row in run), key=lambda row: row[1])


def solve(_, name, seeds, budget, *histories):
    """Per edit, the new simulations that each seed needed: afresh, then with each length of history."""
    found = {}
    with questions.load(name) as question:
        question = remembered(question)
        constraints = len(question.outputs(Space(question.parameters).start_values())) - 1
        best = optimum(question, constraints, budget)
        for edit in questions.EDITS:
            if (pair := questions.edited(question, edit, best[0])) is None:
                continue
            old, new = pair
            least = (best if new is question else optimum(new, constraints, budget))[1]
            if least >= INFEASIBLE:
                continue  # The edit leaves no feasible point.
            target, found[edit] = least + TOLERANCE * abs(least), []
            for seed in range(11, 11 + seeds):
                before = [values for values, _ in optimize(old, constraints, seed, max(histories))]
                runs = (optimize(new, constraints, seed, budget, before[:n], target) for n in (0, *histories))
                found[edit].append([len(run) for run in runs])
    return found


def compare(bench):
    """Edits: new simulations to reach the new optimum, median of the seeds"""
    own = bench.campaigns or [simulators.EXAMPLES / name / "campaign.toml" for name in ("python", "fortran")]
    names = [*questions.DESIGNS, *(str(file.resolve()) for file in own)]
    settings = (1, 30, 10, 20) if bench.quick else (5, 200, 60, 150)
    results = bench.run(solve, [("auto", name, *settings) for name in names[: 2 if bench.quick else None]])

    def cell(rows):
        return " / ".join(f"{statistics.median(column):g}" for column in zip(*rows, strict=True)) or "–"

    lines = [
        [Path(name).parent.name or name, *(cell(found.get(edit, [])) for edit in questions.EDITS)]
        for (_, name, *_), found in results.items()
    ]
    by_edit = [[row for found in results.values() for row in found.get(edit, [])] for edit in questions.EDITS]
    lines.append(["all", *map(cell, by_edit)])
    runs = np.array([row for rows in by_edit for row in rows])
    fewer, more = (runs[:, 1:] < runs[:, :1]).sum(0), (runs[:, 1:] > runs[:, :1]).sum(0)
    tally = "\n".join(
        f"With {length} earlier results, {a} of {len(runs)} runs needed fewer than afresh, and {b} more."
        for length, a, b in zip(settings[2:], fewer, more, strict=True)
    )
    heading = f"afresh / after {settings[2]} / after {settings[3]}"
    return f"{table([heading, *questions.EDITS], lines)}\n\n{tally}"
