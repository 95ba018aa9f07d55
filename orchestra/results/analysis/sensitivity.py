"""The runs' reports on sensitivity, as bars to draw."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from orchestra.campaign.goals.sweep import SENSITIVITY_METHODS
from orchestra.results.plots.axes import figure
from orchestra.results.summary import RunSummary
from orchestra.wording import count

REPORT = "sensitivity"


class Bar(NamedTuple):
    parameter: str
    value: float | None
    """μ*, or the total index. None if it cannot be said."""
    interval: tuple[float, float] | None
    second: float | None
    """σ, or the first-order index."""
    second_interval: tuple[float, float] | None

    @property
    def cells(self) -> tuple[str, str, str, str]:
        """The four figures as text."""
        ends = [
            " to ".join(figure(end, 3) for end in pair or ())
            for pair in (self.interval, self.second_interval)
        ]
        return figure(self.value, 3) or "unknown", ends[0], figure(self.second, 3), ends[1]


class Ranking(NamedTuple):
    """For one output, largest first."""

    run: str
    output: str
    is_morris: bool
    bars: list[Bar]
    samples: int
    failed: int
    """The most that one parameter has lost."""

    @property
    def headings(self) -> tuple[str, str, str, str]:
        return (
            ("μ*", "95% interval", "σ", "")
            if self.is_morris
            else ("total", "95% interval", "first", "95% interval")
        )

    @property
    def longest(self) -> float:
        """What a full bar stands for."""
        ends = [bar.interval[1] for bar in self.bars if bar.interval]
        return max([*ends, 0.0 if self.is_morris else 1.0]) or 1.0

    @property
    def basis(self) -> str:
        total = self.samples + self.failed
        return f"{total:,} trajectories" if self.is_morris else count(total, "sample")

    @property
    def warning(self) -> str | None:
        if not self.failed:
            return None
        lost = f"up to {self.failed:,} of the {self.basis} are left out, since a simulation failed"
        return f"{lost}; the figures describe only the region where the model works"


def rankings(runs: Iterable[RunSummary]) -> list[Ranking]:
    found = []
    for run in runs:
        if run.optimizer in SENSITIVITY_METHODS:
            by_output: dict[str, list[dict[str, Any]]] = {}
            for row in run.reports.get(REPORT, ()):
                by_output.setdefault(row["output"], []).append(row)
            found += [_ranking(run, output, rows) for output, rows in by_output.items()]
    return found


def _ranking(run: RunSummary, output: str, rows: list[dict[str, Any]]) -> Ranking:
    main, second = ("mu_star", "sigma") if run.optimizer == "morris" else ("total", "first")

    def pair(row: dict[str, Any], key: str) -> tuple[float, float] | None:
        ends = row.get(f"{key}_interval")
        return (ends[0], ends[1]) if ends and None not in ends else None

    bars = [Bar(row["parameter"], row[main], pair(row, main), row[second], pair(row, second)) for row in rows]
    worst = max(rows, key=lambda row: row["failed"])
    bars.sort(key=lambda bar: -(bar.value or 0))
    return Ranking(run.name, output, run.optimizer == "morris", bars, worst["samples"], worst["failed"])
