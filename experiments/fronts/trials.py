"""One solver on one problem."""

import time

import numpy as np

import orchestra
from experiments.fronts.peers import PEERS
from experiments.fronts.problems import load


def trial(solver, name, budget, seed):
    """The objectives of each evaluation (None if infeasible), and the processor time for each."""
    task, seen, begin = load(name), [], time.process_time()

    def evaluate(u):
        objectives, constraints = task(u)
        seen.append(objectives if max(constraints, default=0) <= 0 else None)
        return objectives, constraints

    if solver in PEERS:
        PEERS[solver](task, evaluate, budget, seed)
    else:
        _ours(solver, task, evaluate, budget, seed)
    return {"seen": seen[:budget], "seconds": (time.process_time() - begin) / len(seen)}


def _ours(solver, task, evaluate, budget, seed):
    import asyncio

    def function(**values):
        pairs = zip(values.values(), task.levels, strict=True)
        objectives, constraints = evaluate(np.array([(v + 0.5) / n if n else v for v, n in pairs]))
        return {f"f{i}": v for i, v in enumerate(objectives)} | {
            f"g{i}": v for i, v in enumerate(constraints)
        }

    campaign = orchestra.Campaign(
        seed=seed,
        parameters={
            f"x{i}": {"low": 0, "high": n - 1, "integer": True, "start": n // 2}
            if n
            else {"low": 0, "high": 1, "start": 0.5}
            for i, n in enumerate(task.levels.tolist())
        },
        evaluator={"function": function, "isolation": "inline"},
        objective={
            "minimize": [f"f{i}" for i in range(task.objectives)],
            "constraints": [f"g{i} <= 0" for i in range(task.constraints)],
        },
        budget={"evaluations": budget},
        runs=[{"optimizer": solver}],
    )
    asyncio.run(orchestra.run(campaign))
