"""Many workers with uneven run times, on a simulated clock."""

import heapq
import statistics

import numpy as np

from experiments.benchmark import bbob, functions
from experiments.benchmark.functions import HIGH, LOW, SOLVED
from experiments.harness import table
from orchestra.optimizers.auto.auto import run_portfolio
from orchestra.optimizers.driving import Stepper
from orchestra.optimizers.search import Computation, Observation, Problem, Search


def solve(_, workers, number, dimension, instance, duration):
    """Run times are log-normal with mean 1; the slowest twentieth take over five times the median."""
    function = functions.load("bbob", number, dimension, instance)
    seed = functions.seed_of(number, dimension, instance)
    times = np.random.default_rng([seed, 1])
    stepper = Stepper(run_portfolio, Search(Problem(dimension), np.random.default_rng(seed), workers=workers))
    now, busy, running, records = 0.0, 0.0, [], []
    while not records or records[-1][1] > SOLVED:
        while isinstance(request := stepper.request, Computation):
            stepper.step(request.function(*request.arguments))
        for ticket, x in stepper.take_submitted():
            heapq.heappush(running, (now + times.lognormal(-0.5, 1), ticket, x))
        assert len(running) <= workers
        if running[0][0] > duration:
            break
        busy += len(running) * (running[0][0] - now)
        now, ticket, x = heapq.heappop(running)
        value = function(LOW + x * (HIGH - LOW))
        if not records or value < records[-1][1]:
            records.append((now, value))
        stepper.deliver(Observation(x, value, value, ticket=ticket))
    stepper.close()
    return {"hits": functions.hits(records), "busy": busy / (workers * now)}


def compare(bench):
    """Workers on a simulated clock: BBOB in 10 dimensions, time in mean run times"""
    d, numbers, instances = (2, (17,), (11,)) if bench.quick else (10, bbob.NUMBERS, (11,))
    whole = 200 * d
    durations = {1: whole, 16: whole // 4}
    jobs = [("auto", w, f, d, i, time) for w, time in durations.items() for f in numbers for i in instances]
    results = bench.run(solve, jobs)

    def runs(workers):
        return [result for job, result in results.items() if job[1] == workers]

    def score(workers, time):
        return statistics.mean(functions.score(result["hits"], time) for result in runs(workers))

    goal, rows = score(1, whole), []
    for workers, duration in durations.items():
        needed = next((time for time in range(1, duration + 1) if score(workers, time) >= goal), None)
        busy = statistics.mean(result["busy"] for result in runs(workers))
        reached = f"{needed} ({needed / whole:.0%})" if needed else f"over {duration}"
        rows.append([workers, f"{score(workers, whole / 4):.3f}", reached, f"{busy:.0%}"])
    return table(["workers", f"score at time {whole // 4}", f"time to reach {goal:.3f}", "busy"], rows)
