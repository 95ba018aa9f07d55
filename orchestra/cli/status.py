"""`orchestra status`, and the summary at the end of `orchestra run`."""

import dataclasses
import json
import sqlite3
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from orchestra.campaign.model import Campaign
from orchestra.log import schema
from orchestra.log.connections import read
from orchestra.log.opening import stored_campaign
from orchestra.results.summary import Best, Summary, summarize
from orchestra.wording import count, literal


def describe(log: Path, *, as_json: bool) -> str:
    def query(db: sqlite3.Connection) -> tuple[Campaign, Summary]:
        campaign = stored_campaign(db)
        return campaign, summarize(db, campaign, log)

    campaign, summary = read(log, query)
    if as_json:
        return json.dumps(json.loads(schema.as_json(dataclasses.asdict(summary))), indent=2)
    return literal("\n".join(_lines(log, campaign, summary)))


def _lines(log: Path, campaign: Campaign, summary: Summary) -> Iterator[str]:
    yield f"{log}: {summary.state}" + (f": {summary.reason}" if summary.reason else "")
    yield f"{count(summary.evaluations, 'evaluation')}, {summary.failures:,} failed"
    if summary.best:
        yield from _best(campaign, summary.best)
    yield ""
    rows = [
        (
            run.name,
            run.state,
            f"{run.evaluations:,}",
            f"{run.best.value:.7g}" if run.best else "",
            run.message or "",
        )
        for run in summary.runs
    ]
    yield from _table([("run", "state", "evaluations", "record", ""), *rows])
    if summary.state == "interrupted" and summary.command:
        yield f"\nTo resume: {summary.command}"


def _best(campaign: Campaign, best: Best) -> Iterator[str]:
    yield f"\nBest {campaign.objective.label}: {best.value:.7g}{'' if best.feasible else ' (infeasible)'}"
    yield from _table([("", name, value) for name, value in (best.parameters | best.outputs).items()])


def _table(rows: Sequence[Sequence[Any]]) -> Iterator[str]:
    widths = [max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  ".join(f"{cell!s:<{width}}" for cell, width in zip(row, widths, strict=True)).rstrip()
