"""How a campaign stands, as one immutable snapshot. Its cost does not grow with the evaluations."""

import json
import math
import sqlite3
import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from orchestra.campaign.model import IMPORTED, SUGGESTED, Campaign
from orchestra.log import curves, fronts, reader
from orchestra.log.connections import read
from orchestra.log.location import relocated
from orchestra.log.lock import owner_of
from orchestra.log.schema import StoredRun
from orchestra.results.analysis.fit import REPORT, FitSummary, summarize_fit


@dataclass(frozen=True)
class Best:
    """A best point: the best feasible one, or failing that the least infeasible."""

    value: float
    feasible: bool
    violation: float
    parameters: dict[str, Any]
    outputs: dict[str, Any]
    run: str
    id: int | None
    """The evaluation's, or None for an estimate."""
    estimated: bool = False
    """Whether `value` is a mean that the optimizer estimated from noisy samples."""
    standard_error: float | None = None
    samples: int = 1
    model: int | None = None
    """The version of the model that made it, or None for an estimate."""
    objectives: dict[str, float] | None = None
    """By expression, if there are several."""

    @classmethod
    def of(cls, found: reader.Evaluation) -> "Best":
        assert found.value is not None and found.violation is not None
        standing = found.value, not found.violation, found.violation, found.parameters, found.outputs
        return cls(*standing, found.run, found.id, model=found.model, objectives=found.objectives)


@dataclass(frozen=True)
class RunSummary:
    name: str
    optimizer: str
    state: str
    """running, waiting (its share is spent), paused, stopped, interrupted, finished, failed or retired."""
    message: str | None
    evaluations: int
    failures: int
    quota: int | None
    best: Best | None
    improved: float | None
    """When its record was set, on the campaign's clock."""
    reports: dict[str, Any]
    place: int = 0
    """1 for the run with the best record. Runs with none come last."""
    hypervolume: float | None = None
    """With several objectives, this is its record. `best` follows the first objective."""
    front_size: int | None = None


@dataclass(frozen=True)
class Summary:
    state: str
    """running, paused, finished, stopped, interrupted or failed."""
    reason: str | None
    evaluations: int
    """All that were charged, running ones included."""
    running: int
    failures: int
    imported: int
    elapsed: float
    evaluator_time: float
    workers: int
    budget: dict[str, Any]
    seed: int
    command: str | None
    """What resumes it."""
    best: Best | None
    runs: tuple[RunSummary, ...]
    excluded: dict[str, int]
    """How many results do not count, by status: outside, ignored or unscored."""
    model: int
    """The version of the model in force."""
    edits: int
    fit: FitSummary | None
    hypervolume: float | None = None
    """With several objectives: that of all runs' results together, once one is feasible."""
    front_size: int | None = None
    front_improved: float | None = None

    @property
    def waiting(self) -> bool:
        """Whether it runs but can launch nothing, as in an outage. `reason` says why."""
        return self.state == "running" and (self.reason or "").startswith("waiting")

    @property
    def improved(self) -> float | None:
        """When the best point was first found, or the front last gained one, on the campaign's clock."""
        if self.hypervolume is not None:
            return self.front_improved
        if self.best is None or self.best.id is None:
            return None
        holders = (run for run in self.runs if run.best and run.best.id == self.best.id)
        return min((run.improved for run in holders if run.improved is not None), default=None)


def summarize(
    db: sqlite3.Connection,
    campaign: Campaign,
    log: Path | None,
    *,
    arrays: bool = False,
    earlier: Summary | None = None,
) -> Summary:
    """The best point has its curves as lists, or as `arrays`. A run's best point has only references.

    `earlier` is from the same revision of the log. Curves that it has are not read or compared again.
    """
    status, stored = reader.status(db), reader.runs(db)
    running = Counter(evaluation.run for evaluation in reader.running(db))
    state, reason, elapsed = status.state, status.reason, status.elapsed
    if state == "running":
        # A runner logs its ending before it lets go of the lock, perhaps after this view was taken.
        if log and owner_of(log) is None and not _just_ended(log, status.updated):
            state, reason = "interrupted", "its runner has died"
        elif status.controls.paused:
            state = "paused"
        elif reason is None:
            elapsed += max(time.time() - status.updated, 0)
    judged = [_run(db, campaign, run, running[run.name], state, status.controls.held) for run in stored]
    standings = fronts.standings(db) if campaign.goal.objectives else {}
    order = sorted(range(len(judged)), key=lambda number: judged[number][1])
    volumes = [standings[run.name].hypervolume if run.name in standings else -1.0 for run in stored]
    places = {number: place for place, number in enumerate(sorted(order, key=lambda n: -volumes[n]), 1)}
    runs = tuple(
        _placed(run, places[number], standings.get(run.name)) for number, (run, _) in enumerate(judged)
    )
    whole = standings.get(None)
    charged = [run for run in stored if run.name != IMPORTED]
    points = [best for number in order if (best := runs[number].best)]
    excluded = sum((Counter[str](json.loads(run.excluded)) for run in stored), Counter[str]())
    best = next(iter([point for point in points if point.estimated] or points), None)
    if best and earlier and earlier.best and best.id and best.id == earlier.best.id:
        best = earlier.best
    elif best:
        best = replace(best, outputs=curves.loaded(db, best.outputs)) if arrays else with_curves(db, best)
    fit = _fit(db, campaign, best, runs, state, reason, earlier) if best and campaign.goal.is_fit else None
    return Summary(
        state=state,
        reason=reason,
        evaluations=sum(run.evaluations for run in charged) + running.total(),
        running=running.total(),
        failures=sum(run.failures for run in charged),
        imported=sum(run.evaluations for run in stored if run.name == IMPORTED),
        elapsed=elapsed,
        evaluator_time=sum(run.seconds for run in charged),
        workers=status.workers,
        budget={
            key: status.controls.limit(key) for key in ("evaluations", "time", "evaluator_time", "target")
        },
        seed=status.seed,
        command=relocated(status.command, log),
        best=best,
        runs=runs,
        excluded=dict(excluded),
        model=status.model,
        edits=status.edition - 1,
        fit=fit,
        hypervolume=whole and whole.hypervolume,
        front_size=whole and whole.size,
        front_improved=whole and whole.improved,
    )


def _placed(run: RunSummary, place: int, front: fronts.Standing | None) -> RunSummary:
    if front is None:
        return replace(run, place=place)
    return replace(
        run, place=place, hypervolume=front.hypervolume, front_size=front.size, improved=front.improved
    )


def with_curves(db: sqlite3.Connection, best: Best) -> Best:
    """A run's best point has only references to its curves. The campaign's has them as lists."""
    return replace(best, outputs=curves.as_lists(curves.loaded(db, best.outputs)))


def best_sample(db: sqlite3.Connection, run: str | None = None) -> reader.Evaluation | None:
    """The best evaluation of one run, or of all, with references to its curves."""
    ids = (each.record for each in reader.runs(db) if run in (None, each.name))
    record = min((reader.record(db, id) for id in ids if id), key=lambda r: r.cost, default=None)
    return reader.evaluation(db, record.evaluation) if record else None


def _fit(
    db: sqlite3.Connection,
    campaign: Campaign,
    best: Best,
    runs: tuple[RunSummary, ...],
    state: str,
    reason: str | None,
    earlier: Summary | None,
) -> FitSummary | None:
    # An estimated mean has no curves, so the best single sample shows the fit.
    if (shown := best if best.id else best_sample(db)) is None:
        return None
    if (
        earlier
        and earlier.fit
        and (earlier.fit.evaluation, earlier.state, earlier.reason) == (shown.id, state, reason)
        and [run.reports.get(REPORT) for run in earlier.runs] == [run.reports.get(REPORT) for run in runs]
    ):
        return earlier.fit
    outputs, reports = curves.loaded(db, shown.outputs), (run.reports for run in runs)
    live = state in ("running", "paused")
    return summarize_fit(
        campaign,
        shown.parameters,
        outputs,
        reports,
        running=live,
        reason=reason,
        failures=sum(run.failures for run in runs if run.name != IMPORTED),
        evaluation=shown.id,
    )


def _just_ended(log: Path, updated: float) -> bool:
    return read(log, reader.status).updated != updated


def _run(
    db: sqlite3.Connection,
    campaign: Campaign,
    run: StoredRun,
    running: int,
    whole: str,
    held: Mapping[str, str],
) -> tuple[RunSummary, list[float]]:
    """With the cost of its best point, and then its objectives, which settle a tie."""
    reports = json.loads(run.reports)
    record = reader.record(db, run.record) if run.record else None
    best, cost = None, math.inf
    estimates = campaign.evaluator.noisy and campaign.goal.has_value and not campaign.goal.objectives
    if estimates and (estimate := reports.get("recommendation", {})).get("value") is not None:
        point = estimate["value"], estimate["feasible"], 0.0, estimate["parameters"]
        best = Best(
            *point, {}, run.name, None, True, estimate.get("standard_error"), estimate.get("samples", 0)
        )
        cost = campaign.goal.of_value(best.value, 0.0 if best.feasible else math.inf).cost
    elif record and (found := reader.evaluation(db, record.evaluation)):
        standing = record.value, not record.violation, record.violation
        best = Best(
            *standing,
            found.parameters,
            found.outputs,
            found.run,
            found.id,
            model=found.model,
            objectives=found.objectives,
        )
        cost = record.cost
    state = held.get(run.name, whole) if run.state == "active" else run.state
    if run.name in (IMPORTED, SUGGESTED) and not running:
        state = "finished"
    elif state == "running" and run.quota is not None and run.evaluations >= run.quota:
        state = "waiting"
    counts = run.evaluations + running, run.failures, run.quota
    improved = record and record.elapsed
    others = [
        campaign.goal.objectives[text] * value for text, value in ((best and best.objectives) or {}).items()
    ]
    return RunSummary(run.name, run.optimizer, state, run.message, *counts, best, improved, reports), [
        cost,
        *others,
    ]
