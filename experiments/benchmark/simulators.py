"""Real simulators, from campaign files: as they are, and with handicaps."""

import asyncio
import contextlib
import itertools
import math
import statistics
import threading
import zlib
from pathlib import Path

import orchestra
from experiments.benchmark import bbob, trials
from experiments.harness import table
from orchestra.evaluators import make_evaluator
from orchestra.evaluators.base import Job

NAMES = ("regulator", "receiver", "frame", "ngspice", "calculix", "fortran", "python", "xfoil")
EXAMPLES = Path(__file__).parents[1] / "examples"
HANDICAPS = ("no start values", "a fifth fail", "three digits")


def campaign_of(name):
    """An example's name, or a campaign file's path."""
    return orchestra.Campaign.from_file(EXAMPLES / name / "campaign.toml" if name in NAMES else name)


def _chosen(bench):
    return [str(file.resolve()) for file in bench.campaigns] or (["python"] if bench.quick else NAMES)


@contextlib.contextmanager
def simulator(campaign):
    """The campaign's evaluator as a blocking function, which is what the peers need."""
    loop, evaluator, numbers = asyncio.new_event_loop(), make_evaluator(campaign, None), itertools.count(1)
    thread = threading.Thread(target=loop.run_forever)
    thread.start()

    def wait(coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, loop).result()

    async def evaluate(parameters):
        job = Job(next(numbers), parameters)
        outcome = await evaluator.evaluate(job)
        evaluator.release(job.id, failed=False, record=False)
        return outcome

    try:
        wait(evaluator.open(1))
        yield lambda parameters: wait(evaluate(parameters))
    finally:
        wait(evaluator.close())
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


def solve(solver, file, handicap, seed, budget):
    campaign = campaign_of(file)
    parameters = dict(campaign.parameters)
    if handicap == "no start values":
        parameters |= {
            name: axis.model_copy(update={"start": None}) for name, axis in campaign.space.free.items()
        }
    with simulator(campaign) as simulate:

        def outputs(**values):
            if handicap == "a fifth fail" and zlib.crc32(repr((seed, values)).encode()) % 5 == 0:
                raise ValueError("this point fails")
            outcome = simulate(values)
            if outcome.status != "ok":
                raise ValueError(outcome.error)
            if handicap == "three digits":
                return {name: float(f"{value:.3g}") for name, value in outcome.outputs.items()}
            return outcome.outputs

        copy = orchestra.Campaign(
            seed=seed,
            parameters=parameters,
            evaluator={"function": outputs, "isolation": "inline"},
            objective=campaign.objective,
            budget={"evaluations": budget},
            runs=[{"optimizer": bbob.optimizer_of(solver)}],
        )
        return trials.run(solver, copy)


def _table(bench, files, handicaps, solvers):
    seeds, marks = ((11,), (10, 20)) if bench.quick else (range(21, 24), (30, 50, 100))
    cases = [(file, handicap) for file in files for handicap in handicaps]
    jobs = [(solver, *case, seed, marks[-1]) for case in cases for solver in solvers for seed in seeds]
    results = bench.run(solve, jobs)
    rows = []
    for file, handicap in cases:
        sign = campaign_of(file).goal.sign
        medians = {
            solver: [
                statistics.median(
                    trials.best_after(results[solver, file, handicap, seed, marks[-1]], mark, sign * math.inf)
                    for seed in seeds
                )
                for mark in marks
            ]
            for solver in solvers
        }
        leads = []
        for i in range(len(marks)):
            peer = min(sign * medians[solver][i] for solver in solvers if solver in trials.PEERS)
            lead = (peer - sign * medians["auto"][i]) / abs(peer)
            leads.append(f"{lead:+.1%}" if math.isfinite(lead) else "–")
        cells = [
            " / ".join(f"{v:.4g}" if math.isfinite(v) else "none" for v in pair) for pair in medians.values()
        ]
        name = f"{Path(file).parent.name or file} ({'min' if sign > 0 else 'max'})"
        rows.append([f"{name}, {handicap}" if handicap else name, *cells, " / ".join(leads)])
    return table(["after " + " / ".join(map(str, marks)), *solvers, "lead of auto"], rows)


def as_given(bench):
    """Simulators: the best feasible value, median of the seeds"""
    return _table(bench, _chosen(bench), [""], ["auto", *trials.PEERS])


def handicapped(bench):
    """The first two simulators with handicaps: the best feasible value, median of the seeds"""
    return _table(bench, _chosen(bench)[:2], HANDICAPS, ["auto", "COBYQA"])
