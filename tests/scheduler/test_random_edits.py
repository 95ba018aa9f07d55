"""Seeded histories of edits, failures, outages, steering, kills and resumes, each checked by an oracle.

To hunt with other seeds: `RANDOM_EDITS=100:400 pytest tests/scheduler/test_random_edits.py -k function`.
"""

import asyncio
import contextlib
import copy
import os
import random
from collections import Counter
from functools import partial

import pytest

import orchestra as api
from orchestra.cli.export_import import bring_in
from orchestra.log.steering import steer
from orchestra.scheduler import outage
from tests.scheduler.oracle import FORMULAS, Oracle, Question, point_of, printed, rows
from tests.study import Study
from tests.support import wait_for

DOMAINS = [
    {"low": -2, "high": 2},
    {"low": -3, "high": 3},
    {"low": -1, "high": 1.5},
    {"low": 0.25, "high": 2, "log": True},
    {"low": -2, "high": 2, "step": 0.5},
    {"low": -2, "high": 3, "integer": True},
    {"choices": [1, -1, 0.5]},
    {"choices": [2, 0.5, 0, 1]},
    0.5,
    1,
]
OPTIMIZERS = ["random", "rash", "auto", "cma-es", "differential-evolution", "clpso"]
SIMULATOR = """\
folder=$(dirname "$0"); read -r x y k load < in.txt; read -r from to < "$folder/outage"
n=$(wc -l < "$folder/trace"); echo "$x $y $k $load" >> "$folder/trace"
[ "$n" -ge "$from" ] && [ "$n" -lt "$to" ] && exit 1
[ -f "$folder/slow" ] && sleep 0.0$((n % 4 * 2))
awk -v x="$x" -v y="$y" -v k="$k" -v load="$load" 'BEGIN {
    if (x - y > 1.7) exit 1
    printf "mass = %.17g\\nstress = %.17g\\n", k * (x - 1) ^ 2 + (y - 1) ^ 2 + load, x + y
    printf "sag = %.17g\\npeak = %.17g\\n", x - y, x + y / 2
}'
"""


def seeds(count):
    return range(*map(int, os.environ.get("RANDOM_EDITS", f"0:{count}").split(":")))


@pytest.fixture(autouse=True)
def short_delays(monkeypatch):
    monkeypatch.setattr(outage, "FIRST_DELAY", 0.0)


class History:
    """A user who edits at random. Subclasses have a model, and a way to interrupt a campaign."""

    def __init__(self, folder, seed):
        self.random, self.study = random.Random(seed), Study(folder)
        self.keep_all = self.random.random() < 0.5
        self.oracle = Oracle(self.study.log, self.keep_all)
        self.question, self.past = Question(), []
        self.budget, self.workers, self.runs = 0, 1, {}
        self.earlier = None
        self.spare = Counter()
        """Launches that an interruption has cut short, which the log need not have."""
        self.unlogged = 0
        """Interruptions, each of which may have cut an outage check short."""
        self.edit_runs()
        self.edit_workers()

    def edit_goal(self):
        question, choice = self.question, self.random.choice
        question.objective, question.named = choice(list(FORMULAS)[:5]), choice([False, True])
        question.sense = choice(["minimize", "maximize"])

    def edit_constraint(self):
        name, most = self.random.choice(["stress", "x + 2 * y", "sag"]), self.random.choice([0.9, -0.7, -20])
        limit = name, 0.9 if (name, most) == ("x + 2 * y", -20) else most  # That rule would be refused.
        self.question.limit = self.random.choice([limit, limit, None])

    def edit_space(self):
        name, other = self.random.sample("xy", 2)
        free = isinstance(self.question.parameters[other], dict)
        self.question.parameters[name] = self.random.choice(DOMAINS if free else DOMAINS[:-2])

    def edit_model(self):
        families, fresh = self.oracle.families, len(self.oracle.families) + 1
        model = self.question.model._replace(**{self.random.choice(["load", "load", "seed"]): fresh})
        self.earlier = self.random.choice(["keep", "ignore"])
        families[model] = families[self.question.model] if self.earlier == "keep" else fresh
        self.question.model = model

    def undo(self):
        self.question = copy.deepcopy(self.random.choice(self.past[-3:]))

    def edit_runs(self):
        self.runs = {
            name: self.random.choice([self.runs.get(name, "random"), *OPTIMIZERS])
            for name in self.random.sample("abc", self.random.randint(1, 2))
        }

    def edit_workers(self):
        self.workers = self.random.choice([1, 2, 4])

    def some_point(self):
        def value(domain):
            return self.random.choice(domain.get("choices") or [domain["low"], 1])

        return {
            n: value(domain) for n, domain in self.question.parameters.items() if isinstance(domain, dict)
        }

    def steer(self):
        """What a user may do between two starts, before any edit."""
        log, draw = self.study.log, self.random.random
        if draw() < 0.3:
            steer(log, "suggest", None, self.some_point())
        if draw() < 0.3 and self.study.column("id", "status = 'failed'"):
            steer(log, "retry")

    def tables(self):
        question = self.question
        if "sag" in question.needed:
            question.reads["sag"] = "sag"
        objective = {question.sense: "merit" if question.named else question.objective}
        if question.limit:
            objective["constraints"] = ["{} <= {}".format(*question.limit)]
        return {
            "seed": question.model.seed,
            "workers": self.workers,
            "parameters": question.parameters,
            "outputs": self.outputs() | ({"merit": question.objective} if question.named else {}),
            "objective": objective,
            "evaluator": self.evaluator() | {"outage_wait": 0.2},
            "budget": {"evaluations": self.budget},
            "runs": [{"name": name, "optimizer": optimizer} for name, optimizer in self.runs.items()],
        }

    def live(self, starts):
        draw = self.random
        for number in range(starts):
            self.earlier, last = None, number == starts - 1
            if number:
                self.steer()
                for edit in draw.sample(self.edits(), draw.randint(0, 2)):
                    edit()
                if draw.random() < 0.6:
                    draw.choice(self.model_edits())()
            self.budget += draw.choice([0, 5, 9, 14]) if number else 10
            begin = len(self.trace) + draw.randrange(8)
            self.outage = range(begin, begin + draw.choice([0, 0, 2, 4, 6]))
            stop_at = (
                len(self.trace) + draw.randint(1, 8) if draw.random() < self.stops and not last else None
            )
            tables = self.tables()
            print(
                number,
                self.question,
                self.earlier,
                self.runs,
                self.workers,
                self.budget,
                self.outage,
                stop_at,
            )
            self.start(tables, stop_at)
            self.past.append(copy.deepcopy(self.question))
            charged = self.oracle.check(self.question, self.budget)
            if stop_at is None:
                assert all(row["status"] != "running" for row in charged)
                assert not rows(self.study.log, "SELECT message FROM runs WHERE state = 'failed'")
        self.check_trace()

    def edits(self):
        goal, space = self.edit_goal, self.edit_space
        return [goal, goal, self.edit_constraint, space, space, self.edit_runs, self.edit_workers]

    def model_edits(self):
        return [self.edit_model, self.undo]

    def launches(self, where):
        found = rows(self.study.log, f"SELECT * FROM simulations WHERE id > 0 AND {where}")
        return Counter((*point_of(row), self.oracle.models[row["model"]].load) for row in found)

    def check_trace(self):
        """The log has just the launches that the simulator itself has counted."""
        traced, logged = Counter(self.trace), self.launches("1")
        assert not logged - traced
        extra, worked = traced - logged - self.spare, {key[:3] for key in self.launches("status = 'ok'")}
        assert extra.total() <= self.unlogged and {key[:3] for key in extra} <= worked, extra


def simulate(load, x, y):
    # Through `globals`, since the history is no part of the model and must not be in its fingerprint.
    return globals()["HISTORY"].simulate(x, y, load)


async def simulate_later(load, x, y):
    await globals()["HISTORY"].wait(x, y)
    return simulate(load, x, y)


class FunctionHistory(History):
    """An inline function is interrupted by an exception, and a coroutine function by cancellation."""

    stops = 0.5

    def __init__(self, folder, seed):
        super().__init__(folder, seed)
        self.trace, self.inline = [], seed % 2
        self.question.reads["sag"] = "sag"
        self.oracle.rereads = True

    def outputs(self):
        return {}

    def evaluator(self):
        if self.inline:
            return {"function": partial(simulate, self.question.model.load), "isolation": "inline"}
        return {"function": partial(simulate_later, self.question.model.load)}

    async def wait(self, x, y):
        for _ in range(hash((x, y)) % 7):
            await asyncio.sleep(0)

    def simulate(self, x, y, load):
        if len(self.trace) == self.stop_at:
            self.stop_at = None
            if self.inline:
                raise KeyboardInterrupt
            self.task.cancel()
        self.trace.append((x, y, 3, load))
        if len(self.trace) - 1 in self.outage or x - y > 1.7:
            raise RuntimeError("no result")
        return printed(x, y, 3, load)

    def start(self, tables, stop_at):
        async def run():
            self.task = asyncio.current_task()
            campaign = api.Campaign(**tables | ({"workers": 1} if self.inline else {}))
            await api.run(campaign, log=self.study.log, earlier=self.earlier)

        globals()["HISTORY"], self.stop_at = self, stop_at
        with contextlib.suppress(KeyboardInterrupt, asyncio.CancelledError):
            asyncio.run(run())


class ProgramHistory(History):
    """Cancellation ends the simulations under way, so those may be run again."""

    stops = 0.4

    def __init__(self, folder, seed):
        super().__init__(folder, seed)
        self.study.write("sim.sh", SIMULATOR)
        self.study.write("trace", "")

    @property
    def trace(self):
        return self.study.trace

    def outputs(self):
        return {name: {"regex": rf"{line} = (\S+)"} for name, line in self.question.reads.items()}

    def evaluator(self):
        return {"command": "sh sim.sh", "templates": ["in.txt"]} | ({"keep": "all"} if self.keep_all else {})

    def edit_outputs(self):
        reads = self.question.reads
        reads["stress"] = self.random.choice(["stress", "peak"])
        if not reads.pop("sag", None):
            reads["sag"] = "sag"

    def turn_number_into_parameter(self):
        model, families = self.question.model._replace(has_k=True), self.oracle.families
        families.setdefault(model, families[self.question.model])
        self.question.model = model
        self.question.parameters["k"] = {"choices": [1, 3], "start": 3}

    def edits(self):
        return [*super().edits(), self.edit_outputs, self.edit_outputs]

    def model_edits(self):
        return [*super().model_edits(), self.turn_number_into_parameter]

    def steer(self):
        super().steer()
        if self.random.random() < 0.3:
            question, point = self.question, self.question.parameters | self.some_point()
            lines = printed(point["x"], point["y"], point.get("k", 3), question.model.load)
            row = point | {name: lines[line] for name, line in question.reads.items()}
            self.study.write("old.csv", f"{','.join(row)}\n{','.join(map(str, row.values()))}\n")
            bring_in(self.study.file, self.study.folder / "old.csv", None, None, [], None)

    def start(self, tables, stop_at):
        study, model = self.study, self.question.model
        study.tables = copy.deepcopy(tables)
        study.edit()
        exact = [f"{{{{ '%r' | format({name}) }}}}" for name in "xy"]
        study.write("in.txt", f"{' '.join(exact)} {'{{ k }}' if model.has_k else 3} {model.load}\n")
        study.write("outage", f"{self.outage.start} {self.outage.stop}\n")
        self.unlogged += stop_at is not None
        self.run(stop_at)

    def run(self, stop_at):
        async def run():
            task = asyncio.create_task(self.study.run(self.earlier))
            while stop_at and len(self.trace) < stop_at and not task.done():
                await asyncio.sleep(0.001)
            if stop_at:
                task.cancel()
            with contextlib.suppress(asyncio.CancelledError):
                await task

        asyncio.run(run())
        self.oracle.learn_number(self.question.model)
        self.spare += self.launches("status = 'running'")


class KilledHistory(ProgramHistory):
    """A real runner gets SIGKILL. Its simulations go on, and none may be run again."""

    stops = 0.9

    def run(self, stop_at):
        self.study.write("slow", "")
        flags = ["--earlier", self.earlier] if self.earlier else []
        starts = len(rows(self.study.log, "SELECT time FROM starts")) if self.past else 0
        runner = self.launch("run", self.study.file, *flags)

        def due():  # The last runner's simulations add to the trace too.
            return (
                len(self.trace) >= stop_at and len(rows(self.study.log, "SELECT time FROM starts")) > starts
            )

        if stop_at:
            wait_for(lambda: runner.poll() is not None or due())
            runner.kill()
        assert runner.wait(60) in (0, 1, -9), runner.stdout.read()


@pytest.mark.parametrize("seed", seeds(20))
def test_a_function(tmp_path, seed):
    FunctionHistory(tmp_path, seed).live(7)


@pytest.mark.parametrize("seed", seeds(5))
def test_a_program(tmp_path, seed):
    ProgramHistory(tmp_path, seed).live(7)


@pytest.mark.parametrize("seed", seeds(2))
@pytest.mark.slow
def test_a_runner_that_is_killed(tmp_path, start_orchestra, seed):
    history = KilledHistory(tmp_path, seed)
    history.launch = start_orchestra
    history.live(5)
