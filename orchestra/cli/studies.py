"""What the commands print of fronts, conditions, sensitivity and tolerances."""

import sqlite3
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from orchestra.campaign.model import Campaign
from orchestra.cli.tables import table
from orchestra.results.analysis import trade_offs
from orchestra.results.analysis.by_condition import OutputTable
from orchestra.results.analysis.sensitivity import Ranking
from orchestra.results.front import designs, read_front
from orchestra.results.plots.axes import figure
from orchestra.results.plots.curves import described
from orchestra.results.plots.text import histogram
from orchestra.wording import count

if TYPE_CHECKING:
    from orchestra.results.analysis.tolerance import Tolerances

_SELECTED = 9
_MOST_COLUMNS = 8
_MOST_ROWS = 40
_MOST_RANKINGS = 12
_MOST_BARS = 8
_BAR = 16


def front_lines(db: sqlite3.Connection, campaign: Campaign, hypervolume: float | None) -> list[str]:
    if not len((front := read_front(db, campaign.goal)).ids):
        return []
    objectives, names = list(campaign.goal.objectives), campaign.space.names[:_MOST_COLUMNS]
    chosen = trade_offs.selection(front.minimized, objectives, _SELECTED)
    digits = trade_offs.digits(front.minimized)
    rows = [["", "evaluation", *objectives, "", *names, ""]]
    for each, remark in zip(designs(db, front.ids[list(chosen)].tolist()), chosen.values(), strict=True):
        values = map(figure, (each.objectives or {}).values(), digits)
        rows.append(["", str(each.id), *values, "", *(figure(each.parameters[n], 5) for n in names), remark])
    lines = [f"Front: {count(len(front.ids), 'design')}, hypervolume {figure(hypervolume, 4)}"]
    lines += table(rows, right=range(len(rows[0]) - 1))
    if len(chosen) < len(front.ids) or len(names) < campaign.space.dimension:
        lines.append("  `orchestra export --front` writes all of it")
    return lines + [f"  {trade_offs.NOISY}"] * campaign.evaluator.noisy


def condition_lines(outputs: OutputTable) -> Iterator[str]:
    """With many conditions, each has a row instead of a column."""
    cells = [[name, *(described(v, 7, brief=True) for v in row)] for name, row in outputs.rows.items()]
    rows = [["", *outputs.conditions], *cells]
    if len(outputs.conditions) > max(_MOST_COLUMNS, len(cells)):
        rows = list(map(list, zip(*rows, strict=True)))
    cut = ["…"] * (len(rows[0]) > _MOST_COLUMNS + 1)
    shown = [["", *row[: _MOST_COLUMNS + 1], *cut] for row in rows[: _MOST_ROWS + 1]]
    yield from table(shown, right=range(2, _MOST_COLUMNS + 2))
    if len(rows) > len(shown):
        yield f"  and {len(rows) - len(shown):,} more; see `orchestra report`"


def sensitivity_lines(rankings: Sequence[Ranking]) -> Iterator[str]:
    for number, ranking in enumerate(rankings[:_MOST_RANKINGS]):
        if not number or ranking.run != rankings[number - 1].run:
            yield f"{ranking.run}: sensitivity from {ranking.basis}"
        rows = [("", ranking.output, *ranking.headings, "")]
        for bar in ranking.bars[:_MOST_BARS]:
            length = round(_BAR * min(max(bar.value or 0, 0) / ranking.longest, 1))
            rows.append(("", f"  {bar.parameter}", *bar.cells, "█" * length))
        yield from table(rows, right=(2, 4))
        if len(ranking.bars) > _MOST_BARS:
            yield f"    and {len(ranking.bars) - _MOST_BARS:,} that matter less"
    if len(rankings) > _MOST_RANKINGS:
        yield f"and {len(rankings) - _MOST_RANKINGS:,} more outputs; see `orchestra report`"
    yield from dict.fromkeys(f"Warning: {each.run}: {each.warning}" for each in rankings if each.warning)


def yield_lines(found: "Tolerances") -> Iterator[str]:
    yield f"Yield of {found.subject}: {found.headline}"
    if found.failed and not found.study.outdated:
        yield f"  {count(found.failed, 'simulation')} failed, which lowers the yield"
    if found.samples < found.study.samples and not found.study.outdated:
        yield f"  {found.study.samples - found.samples:,} samples are left; `orchestra tolerance` runs them"


def tolerance_lines(found: "Tolerances") -> Iterator[str]:
    from orchestra.results.analysis.tolerance import percent

    yield from yield_lines(found)
    yield from (f"    {number:,}  {cause}" for cause, number in list(found.failures.items())[:3])
    if found.failures:
        yield "    --retry runs them again"
    if found.constraints:
        rows = [
            (
                "Constraint",
                "missed by",
                "of the losses",
                "margin now",
                f"for {percent(found.target)}",
                "scatters with",
            )
        ]
        for each in found.constraints[:_MOST_ROWS]:
            text = each.text + f" ({each.condition})" * bool(each.condition)
            figures = (
                f"{each.violated:,}",
                f"{each.share:.0%}",
                figure(each.margin, 3),
                figure(each.needed, 3),
            )
            rows.append((text, *figures, each.cause))
        yield ""
        yield from table(rows, right=(1, 2, 3, 4))
    if found.outputs:
        spreads = [("Output", "nominal", "mean", "std", "min", "", "max", "scatters with")]
        for name, spread in list(found.outputs.items())[:_MOST_ROWS]:
            middle = figure(spread.nominal, 5), figure(spread.mean, 5), figure(spread.std, 3)
            ends = figure(spread.min, 5), histogram(spread.histogram["counts"]), figure(spread.max, 5)
            spreads.append((name, *middle, *ends, spread.cause))
        yield ""
        yield from table(spreads, right=(1, 2, 3, 4))
    if max(len(found.outputs), len(found.constraints)) > _MOST_ROWS:
        yield "and more; --json lists all"
    yield from (
        f"\nNote: {note}" if not number else f"Note: {note}" for number, note in enumerate(found.notes)
    )
