"""A log, checked against the trace that its simulator wrote.

A line of the trace is `start POINT DIRECTORY` or `end POINT DIRECTORY RESULT`. The directory has the id of
the evaluation as its name, and any other is an outage check's.
"""

import json
import math
import sqlite3
from collections import Counter, defaultdict
from contextlib import closing
from pathlib import Path

FAULTS = ("lost", "repeated", "double-charged", "misread", "outage charged", "diverged")
_FAILURES = ("failed", "timeout", "outage")

Point = tuple[float, ...]
Result = float | str


class Trace:
    def __init__(self, text: str) -> None:
        self.results: defaultdict[Point, list[Result | None]] = defaultdict(list)
        """One for each launch but the checks. None if it never ended."""
        self.checks = self.unfounded_checks = 0
        for event, words, directory, *rest in map(str.split, text.splitlines()):
            point = tuple(map(float, words.split(",")))
            if not (directory.isdigit() and int(directory)):
                if event == "start":
                    self.checks += 1
                    self.unfounded_checks += not any(type(r) is float for r in self.results.get(point, ()))
            elif event == "start":
                self.results[point].append(None)
            elif point in self.results:
                self.results[point][-1] = rest[0] if rest[0] in _FAILURES else float(rest[0])


def _point(row: sqlite3.Row) -> Point:
    return tuple(json.loads(row["parameters"]).values())


def _result(simulation: sqlite3.Row) -> Result:
    if simulation["status"] == "ok":
        return json.loads(simulation["outputs"])["value"]
    if "no licence" in (simulation["stderr"] or ""):
        return "outage"
    return "failed" if simulation["status"] == "incomplete" else simulation["status"]


def _left_charged(simulations: list[sqlite3.Row], latest: set[int]) -> int:
    """An outage's failures that were not run again, though a check failed before any later launch worked."""
    count, verdict = 0, None
    for row in sorted(simulations, key=lambda row: row["started"], reverse=True):
        if row["status"] == "ok" or row["repeats"]:
            verdict = row["status"]
        elif verdict not in (None, "ok"):
            count += row["id"] in latest and _result(row) == "outage"
    return count


def audit(folder: Path, kills: int) -> dict[str, int]:
    """For a campaign that has finished, and whose last edit lets every result count as it is."""
    trace = Trace((folder / "trace").read_text())
    with closing(sqlite3.connect(folder / "campaign.db")) as db:
        db.row_factory = sqlite3.Row
        simulations = db.execute("SELECT * FROM simulations WHERE id > 0 ORDER BY id").fetchall()
        charges = db.execute("SELECT * FROM evaluations").fetchall()
        latest = {id for (id,) in db.execute("SELECT simulation FROM scores")}
        retries = db.execute("SELECT time, details FROM actions WHERE kind = 'retry'").fetchall()
        (diverged,) = db.execute("SELECT count(*) FROM notices WHERE text LIKE '%diverged from%'").fetchone()
    checks = [row for row in simulations if row["repeats"]]
    first_outage = min((row["started"] for row in checks if row["status"] != "ok"), default=math.inf)
    asked = Counter(id for _, details in retries for id in json.loads(details)["evaluations"])
    logged: defaultdict[Point, list[sqlite3.Row]] = defaultdict(list)
    for row in simulations:
        if not row["repeats"]:
            logged[_point(row)].append(row)

    # A check is logged when it ends, so each kill may leave one out of the log.
    found = Counter(repeated=trace.unfounded_checks + max(trace.checks - len(checks) - kills, 0))
    for point, results in trace.results.items():
        rows = logged.get(point, [])
        found["lost"] += not rows
        found["misread"] += sum(_result(row) != result for row, result in zip(rows, results, strict=False))
        for number, before in enumerate(results[:-1], 1):
            row = rows[number] if number < len(rows) else None
            wanted = row and (row["started"] > first_outage or number <= asked[row["evaluation"]])
            found["reruns" if wanted and before in _FAILURES else "repeated"] += 1
    for row in charges:
        if results := trace.results.get(_point(row)):
            last = "failed" if results[-1] == "outage" else results[-1]
            found["misread"] += last != (row["value"] if row["status"] == "ok" else row["status"])
    found["double-charged"] = len(charges) - len(set(map(_point, charges)) & trace.results.keys())
    found["outage charged"], found["diverged"] = _left_charged(simulations, latest), diverged
    return {
        "simulations": sum(map(len, trace.results.values())) + trace.checks,
        "checks": trace.checks,
        "failed checks": sum(row["status"] != "ok" for row in checks),
        "reruns": found["reruns"],
        **{fault: found[fault] for fault in FAULTS},
    }
