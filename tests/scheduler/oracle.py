"""What a log must say after any history of edits, worked out from the manual without the product's code."""

import json
import math
import sqlite3
from collections import Counter
from contextlib import closing
from dataclasses import dataclass, field
from typing import NamedTuple

import pytest

from orchestra.cli.status import describe

FORMULAS = {
    "mass": (["mass"], lambda v: v["mass"]),
    "stress": (["stress"], lambda v: v["stress"]),
    "mass + 2 * sag": (["mass", "sag"], lambda v: v["mass"] + 2 * v["sag"]),
    "mass - x": (["mass"], lambda v: v["mass"] - v["x"]),
    "mass * stress": (["mass", "stress"], lambda v: v["mass"] * v["stress"]),
    "x + 2 * y": ([], lambda v: v["x"] + 2 * v["y"]),
    "sag": (["sag"], lambda v: v["sag"]),
}
"""Each with the outputs that it reads."""
FAILED = ("failed", "timeout")


class Model(NamedTuple):
    load: int = 0
    seed: int = 1
    has_k: bool = False


@dataclass
class Question:
    model: Model = field(default_factory=Model)
    parameters: dict = field(default_factory=lambda: {name: {"low": -2, "high": 2} for name in "xy"})
    reads: dict = field(default_factory=lambda: {"mass": "mass", "stress": "stress"})
    """Each output, and the line of the simulator that it is read from."""
    sense: str = "minimize"
    objective: str = "mass"
    named: bool = False
    """Whether the objective is an entry of [outputs]."""
    limit: tuple | None = None
    """A formula, and the most that it may be."""

    @property
    def needed(self):
        return {*FORMULAS[self.objective][0], *(FORMULAS[self.limit[0]][0] if self.limit else ())}


def printed(x, y, k, load):
    mass = k * (x - 1) ** 2 + (y - 1) ** 2 + load
    return {"mass": mass, "stress": x + y, "sag": x - y, "peak": x + y / 2}


def admits(parameter, value):
    if not isinstance(parameter, dict):
        return value == parameter
    if "choices" in parameter:
        return value in parameter["choices"]
    step = parameter.get("step", parameter.get("integer"))
    on_grid = not step or abs(math.remainder(value - parameter["low"], step)) <= 1e-6 * step
    return parameter["low"] <= value <= parameter["high"] and on_grid


def rows(log, sql):
    with closing(sqlite3.connect(f"{log.as_uri()}?mode=ro", uri=True)) as db:
        db.row_factory = sqlite3.Row
        return [dict(row) for row in db.execute(sql)]


def point_of(row):
    values = json.loads(row["parameters"])
    return values["x"], values["y"], values.get("k", 3)


class Oracle:
    def __init__(self, log, rereads):
        """With `rereads`, every simulation's files are kept, so none may lack an output."""
        self.log, self.rereads = log, rereads
        self.families = {Model(): 0}
        self.models = {}
        """By their numbers in the log."""
        self.ended = {}
        self.seen = set()

    def learn_number(self, model):
        number = rows(self.log, "SELECT model FROM editions ORDER BY id")[-1]["model"]
        assert self.models.setdefault(number, model) == model

    def check(self, question, budget):
        """Call it after each start. Returns the evaluations."""
        self.learn_number(question.model)
        simulations = rows(self.log, "SELECT * FROM simulations ORDER BY abs(id)")
        facts = {row["id"]: row for row in simulations if row["status"] != "running"}
        for id, fact in self.ended.items():
            assert facts[id] | {"evaluation": None} == fact | {"evaluation": None}, "a fact has changed"
        charged = rows(self.log, "SELECT * FROM evaluations")
        assert len(charged) <= budget
        results = charged + rows(self.log, "SELECT * FROM imports")
        latest = {row["evaluation"]: row for row in simulations if row["evaluation"]}
        assert latest.keys() == {row["id"] for row in results}
        ranks = {row["id"]: self._rank(question, row, latest[row["id"]]) for row in results}
        self._check_repetition(simulations, results)
        self._check_status(results, {id: rank for id, rank in ranks.items() if rank})
        self.ended, self.seen = facts, {row["id"] for row in simulations}
        return charged

    def _rank(self, question, row, simulation):
        """Checks the row. Returns its place in the order of results, if it has one."""
        model, (x, y, k) = self.models[simulation["model"]], point_of(simulation)
        values, space = {"x": x, "y": y, "k": k}, {"k": 3} | question.parameters
        if simulation["status"] == "running":
            expected = "running"
        elif self.families[model] != self.families[question.model]:
            expected = "ignored"
        elif not all(admits(space[name], value) for name, value in values.items()):
            expected = "outside"
        elif simulation["status"] in FAILED:
            expected = simulation["status"]
        else:
            expected, stored = "ok", json.loads(simulation["outputs"])
            truth = printed(x, y, k, model.load)
            known = stored if row["id"] < 0 else {name: truth[line] for name, line in question.reads.items()}
            lacking = [n for n in question.needed if n not in stored or stored[n] != pytest.approx(known[n])]
            if lacking and (row["id"] < 0 or (not self.rereads and row["status"] == "unscored")):
                expected = "unscored"
            values |= known
        assert row["status"] == expected, (row, simulation)
        if expected != "ok":
            assert row["value"] is None and not row["feasible"]
            return None
        value = FORMULAS[question.objective][1](values)
        assert row["value"] == pytest.approx(value, abs=1e-9), row
        excess = FORMULAS[question.limit[0]][1](values) - question.limit[1] if question.limit else -1
        if abs(excess) > 1e-5:  # Nearer than that, the tolerance decides.
            assert row["feasible"] == (excess < 0), row
        return (0, value if question.sense == "minimize" else -value) if row["feasible"] else (1, excess)

    def _check_repetition(self, simulations, results):
        """No launch of this start was at a point that had a result, but for checks and failures run again."""
        counting = {row["id"] for row in results if row["status"] in ("ok", *FAILED)}
        owners, last = {}, {}
        for row in sorted(simulations, key=lambda row: row["id"]):
            id, point = row["evaluation"], point_of(row)
            if row["id"] > 0 and row["id"] not in self.seen:
                if row["repeats"]:
                    assert id is None and point == pytest.approx(point_of(last[row["repeats"]]), abs=1e-6)
                elif id in last:
                    assert last[id]["status"] in FAILED, f"a success was run again: {row}"
                elif point in owners:
                    other = owners[point]
                    assert other < 0 and last[other]["status"] in FAILED, f"{row} repeats {other}"
            last[id] = row
            if id in counting:
                owners[point] = id

    def _check_status(self, results, ranks):
        status = json.loads(describe(self.log, as_json=True))
        ended = [row for row in results if row["status"] != "running"]
        charged = [row for row in ended if row["id"] > 0]
        assert status["running"] == len(results) - len(ended)
        assert status["evaluations"] == len(charged) + status["running"]
        excluded = Counter(row["status"] for row in ended if row["status"] not in ("ok", *FAILED))
        assert Counter(status["excluded"]) == excluded
        assert status["imported"] == len(ended) - len(charged)
        assert status["failures"] == sum(row["status"] in FAILED for row in charged)
        assert status["evaluator_time"] == pytest.approx(sum(row["seconds"] for row in charged), abs=1e-6)
        shown = {run["name"]: run for run in status["runs"]}
        for run in rows(self.log, "SELECT * FROM runs"):
            own = [row for row in ended if row["run"] == run["name"]]
            statuses = Counter(row["status"] for row in own)
            totals = len(own), statuses["failed"] + statuses["timeout"]
            assert (run["evaluations"], run["failures"]) == totals
            assert shown[run["name"]]["evaluations"] == sum(row["run"] == run["name"] for row in results)
            assert shown[run["name"]]["failures"] == run["failures"]
            assert json.loads(run["excluded"]) == {
                s: n for s, n in statuses.items() if s not in ("ok", *FAILED)
            }
            if places := [ranks[row["id"]] for row in own if row["id"] in ranks]:
                kind, cost = ranks[shown[run["name"]]["best"]["id"]]
                assert (kind, cost - 1e-9) <= min(places)
        if ranks:
            best = status["best"]
            assert ranks[best["id"]] == pytest.approx(min(ranks.values()), abs=1e-9)
            assert best["value"] == next(row["value"] for row in results if row["id"] == best["id"])
        else:
            assert status["best"] is None
