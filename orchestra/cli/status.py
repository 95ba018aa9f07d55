"""`orchestra status`, and the summary at the end of `orchestra run`."""

import dataclasses
import json
import shlex
import sqlite3
import textwrap
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from orchestra.campaign.model import Campaign
from orchestra.cli.studies import condition_lines, front_lines, sensitivity_lines, yield_lines
from orchestra.cli.tables import table
from orchestra.log import reader, schema, studies
from orchestra.log.connections import read
from orchestra.log.editions import stored_campaign
from orchestra.log.reader import Notice
from orchestra.results.analysis import design
from orchestra.results.analysis.by_condition import output_table
from orchestra.results.analysis.failures import Cause, Tally
from orchestra.results.analysis.findings import findings
from orchestra.results.analysis.fit import FitSummary, estimates
from orchestra.results.analysis.last_gain import last_gain
from orchestra.results.analysis.pace import Pace, pace
from orchestra.results.analysis.sensitivity import rankings
from orchestra.results.front import designs, read_front
from orchestra.results.plots.axes import figure
from orchestra.results.plots.curves import described
from orchestra.results.summary import Best, RunSummary, Summary, summarize, with_curves
from orchestra.wording import count, duration, literal, not_counted

if TYPE_CHECKING:
    from orchestra.results.analysis.tolerance import Tolerances

_FAILURES_READ = 5000
_MOST_RUNS = 12
_MOST_VALUES = 40
_MOST_REPORTS = 4
_MOST_ROWS = 8
_MOST_COLUMNS = 8
_MOST_CAUSES = 3
_MOST_NOTICES = 3


def describe(log: Path, *, as_json: bool) -> str:
    return read(log, partial(_as_json if as_json else _as_text, log))


def _as_json(log: Path, db: sqlite3.Connection) -> str:
    campaign = stored_campaign(db)
    summary, goal = summarize(db, campaign, log, arrays=True), campaign.goal
    content = dataclasses.asdict(summary) | pace(db, summary)._asdict()
    content["last_gain"] = (gain := last_gain(db, campaign, summary)) and gain._asdict()
    content["notices"] = [note.text for note in reader.notices(db)]
    content["objective"] = campaign.objective.model_dump(exclude_defaults=True)
    front = designs(db, read_front(db, goal).ids.tolist()) if goal.objectives else None
    content["front"] = front and [vars(with_curves(db, each)) for each in front]
    content["tolerance"] = (study := _study(db)) and study.as_json(brief=True)
    return json.dumps(json.loads(schema.as_json(content)), indent=2)


def _study(db: sqlite3.Connection) -> "Tolerances | None":
    if studies.latest(db) is None:
        return None
    from orchestra.results.analysis.tolerance import counted  # It loads SciPy.

    return counted(db)


def _as_text(log: Path, db: sqlite3.Connection) -> str:
    campaign = stored_campaign(db)
    summary = summarize(db, campaign, log, arrays=True)
    speed, failures, notices = (
        pace(db, summary),
        reader.latest_failures(db, _FAILURES_READ),
        reader.notices(db),
    )
    front = front_lines(db, campaign, summary.hypervolume) if campaign.goal.objectives else []
    runs, gain = list(summary.runs), last_gain(db, campaign, summary)
    if len(runs) > _MOST_RUNS:
        runs.sort(key=lambda run: run.place)
    paragraphs = (
        [*_standing(log, campaign, summary, speed), *([gain.sentence] if gain else [])],
        front or (_best(campaign, summary.best, summary.model) if summary.best else ()),
        () if campaign.goal.has_value else _swept(log, db, campaign),
        _fit(summary.fit) if summary.fit else (),
        yield_lines(study) if (study := _study(db)) else (),
        _runs(campaign, runs),
        sensitivity_lines(rankings(runs)),
        _reports(campaign, runs),
        _failures(log, summary, Tally(failures).causes()),
        _notes(notices),
        _next_step(log, summary),
    )
    return literal("\n\n".join(filter(None, map("\n".join, paragraphs))))


def _standing(log: Path, campaign: Campaign, summary: Summary, speed: Pace) -> Iterator[str]:
    budget = summary.budget
    yield f"{log}: {summary.state}" + (
        f": {summary.reason}" if summary.reason not in (None, "paused") else ""
    )
    limit = budget["evaluations"]
    spent = [
        f"{summary.evaluations:,} of {count(limit, 'evaluation')}"
        if limit
        else count(summary.evaluations, "evaluation")
    ]
    spent.append(f"{summary.failures:,} failed")
    if summary.state in ("running", "paused"):
        spent.append(f"{summary.running:,} running on {count(summary.workers, 'worker')}")
    elif summary.running:
        spent.append(f"{summary.running:,} left unfinished")
    if summary.imported:
        spent.append(f"and {summary.imported:,} imported")
    yield ", ".join(spent)
    if summary.excluded:
        yield f"Not counted since an edit: {', '.join(not_counted(summary.excluded))}"

    def of(key: str) -> str:
        return f" of {duration(budget[key])}" if budget[key] else ""

    times = [f"{duration(summary.elapsed)}{of('time')} elapsed"]
    times.append(f"{duration(summary.evaluator_time)}{of('evaluator_time')} in the evaluator")
    if speed.throughput:
        times.append(speed.throughput)
    if speed.remaining is not None:
        times.append(f"about {duration(speed.remaining)} left")
    if summary.evaluations:
        yield ", ".join(times)
    yield f"Goal: {textwrap.shorten(design.question(campaign), 300, placeholder=' …')}"


def _notes(notices: Sequence[Notice]) -> Iterator[str]:
    """Of the edits, only the last: what the others say of the results no longer holds."""
    last_edit = max((note.edition or 0 for note in notices), default=0)
    current = [note for note in notices if note.edition in (None, last_edit)]
    return (f"Note: {note.text}" for note in current[-_MOST_NOTICES:])


def _best(campaign: Campaign, best: Best, model: int) -> Iterator[str]:
    earlier = best.model not in (None, model)
    notes = [
        None if best.feasible else "infeasible: no point has met the constraints",
        design.caveat(campaign, best),
        f"run {best.run}" + (f", evaluation {best.id}" if best.id else ""),
        f"made by version {best.model} of the model, which is now {model}" if earlier else None,
    ]
    yield f"Best {campaign.goal.label}: {design.worth(best)} ({'; '.join(filter(None, notes))})"
    places = design.places(campaign, best.parameters)
    rows = [("", p.name, figure(p.value, 9), f"at its {p.bound} bound" if p.bound else "") for p in places]
    yield from _limited(rows, "parameters")
    by_condition = output_table(campaign, best.outputs)
    outputs = [
        ("", name, described(v, 9)) for name, v in by_condition.others.items() if name != campaign.goal.label
    ]
    if outputs or by_condition.rows:
        yield "Outputs"
        yield from condition_lines(by_condition) if by_condition.rows else ()
        yield from _limited(outputs, "outputs")
    if margins := design.margins(campaign, best.parameters, best.outputs):
        yield (
            "Equations" if campaign.objective.solve and not campaign.objective.constraints else "Constraints"
        )
        yield from _limited([("", m.text, design.verdict(m)) for m in margins], "constraints")


def _swept(log: Path, db: sqlite3.Connection, campaign: Campaign) -> Iterator[str]:
    worked, feasible = reader.successes(db)
    if worked:
        meet = f"; {feasible:,} meet the constraints" * bool(campaign.goal.limits)
        yield f"{count(worked, 'result')}{meet}"
        yield f"To see them: orchestra report {shlex.quote(str(log))}, or watch, or export"


def _fit(fit: FitSummary) -> Iterator[str]:
    rows = [("series", "RMS error", "largest", "points", "")]
    rows += [(s.name, figure(s.rms, 4), figure(s.largest, 4), f"{s.points:,}", s.remarks) for s in fit.series]
    yield from table(rows[: _MOST_VALUES + 1], right=(1, 2, 3))
    if len(fit.series) > _MOST_VALUES:
        yield f"and {len(fit.series) - _MOST_VALUES:,} more series; --json lists all"
    if fit.correlations:
        rows = [("parameter", "value", "standard error", "95% interval", "most correlated with")]
        rows += [row._replace(error=row.error or "unknown") for row in estimates(fit)]
        yield ""
        yield from table(rows[: _MOST_VALUES + 1], right=(1, 2))
    yield from (f"Warning: {text}" for text in fit.warnings)


def _limited(rows: Sequence[Sequence[str]], what: str) -> Iterator[str]:
    yield from table(rows[:_MOST_VALUES])
    if len(rows) > _MOST_VALUES:
        yield f"  and {len(rows) - _MOST_VALUES:,} more {what}; see `orchestra report`"


def _runs(campaign: Campaign, runs: Sequence[RunSummary]) -> Iterator[str]:
    shown = runs if len(runs) <= _MOST_RUNS else runs[: _MOST_RUNS - 2]
    rows = [
        (
            run.name,
            run.state,
            f"{run.evaluations:,}",
            f"{run.failures:,}",
            design.record(run),
            _remark(campaign, run),
        )
        for run in shown
    ]
    record = "hypervolume" if campaign.goal.objectives else "record" * campaign.goal.has_value
    if rows:
        yield from table([("run", "state", "evaluations", "failed", record, ""), *rows], right=(2, 3, 4))
    if rest := runs[len(shown) :]:
        states = ", ".join(f"{n:,} {state}" for state, n in Counter(run.state for run in rest).most_common())
        yield f"and {len(rest):,} runs with no better record ({states}); --json lists all"


def _remark(campaign: Campaign, run: RunSummary) -> str:
    remarks = []
    if run.best and not run.best.feasible:
        remarks.append("infeasible")
    if run.best and campaign.evaluator.noisy:
        remarks.append("estimated mean" if run.best.estimated else "best sample")
    return "; ".join([*remarks, run.message] if run.message else remarks)


def _reports(campaign: Campaign, runs: Sequence[RunSummary]) -> Iterator[str]:
    reporting = [(run, found) for run in runs if (found := findings(campaign, run.reports))]
    for run, found in reporting[:_MOST_REPORTS]:
        for finding in found:
            yield f"{run.name}: {finding.title}"
            rows = [finding.header, *finding.rows[:_MOST_ROWS]] if finding.rows else []
            cut = ["…"] if len(finding.header) > _MOST_COLUMNS else []
            yield from table(
                [("", *row[:_MOST_COLUMNS], *cut) for row in rows], right=range(_MOST_COLUMNS + 1)
            )
            if finding.total > _MOST_ROWS:
                yield f"  and {finding.total - _MOST_ROWS:,} more; --json lists all"
    if len(reporting) > _MOST_REPORTS:
        yield f"{count(len(reporting) - _MOST_REPORTS, 'more run')} reported; --json lists all"


def _failures(log: Path, summary: Summary, causes: Sequence[Cause]) -> Iterator[str]:
    if causes:
        yield (
            f"Causes of the last {_FAILURES_READ:,} failures"
            if summary.failures > _FAILURES_READ
            else "Failures"
        )
        rows = [("", f"{c.failures:,}", f"{c.text} (last: evaluation {c.examples[0]})") for c in causes]
        yield from table(rows[:_MOST_CAUSES], right=(1,))
        if rest := causes[_MOST_CAUSES:]:
            yield f"  and {sum(cause.failures for cause in rest):,} with {count(len(rest), 'other cause')}"
        yield f"  To run them again without charge: orchestra retry {shlex.quote(str(log))}"


def _next_step(log: Path, summary: Summary) -> Iterator[str]:
    if summary.state == "paused":
        yield f"To go on: orchestra resume {shlex.quote(str(log))}"
    elif summary.state in ("interrupted", "stopped", "failed") and summary.command:
        yield f"To resume: {summary.command}"
