"""What a tolerance study shows: the yield, what loses it, and how each output scatters."""

import sqlite3
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from orchestra.campaign.goals.limits import Margin
from orchestra.campaign.model import Campaign
from orchestra.log import curves, reader, studies
from orchestra.log.studies import Sample, Study
from orchestra.results.analysis import design
from orchestra.results.analysis.failures import Tally
from orchestra.results.analysis.yields import contributions, shifts_for, yield_interval
from orchestra.results.plots.axes import Floats, figure

USUAL_TARGET = 0.95
_BINS = 12
_FEWEST_FOR_MARGINS = 20
_LEAST_EXPLAINED = 0.25


@dataclass(frozen=True)
class Spread:
    mean: float
    std: float | None
    min: float
    max: float
    nominal: float | None
    histogram: dict[str, list[float]]
    """`edges`, and the `counts` between them."""
    contributions: dict[str, float]
    """By parameter, largest first: its share of the variance."""

    @property
    def cause(self) -> str:
        return _cause(self.contributions)


@dataclass(frozen=True)
class Losses:
    """One constraint over the samples."""

    text: str
    violated: int
    share: float
    """Of the samples that did not pass. One sample may miss several constraints."""
    condition: str | None
    """The one under which it most often has least room."""
    margin: float | None
    """At the nominal design, or at the median sample if that design has no result."""
    needed: float | None
    """The margin there that the target yield calls for."""
    contributions: dict[str, float]

    @property
    def cause(self) -> str:
        return _cause(self.contributions)


@dataclass(frozen=True)
class Tolerances:
    study: Study
    samples: int
    """Those that have ended."""
    passed: int
    failed: int
    """Their simulation failed."""
    target: float = USUAL_TARGET
    constraints: list[Losses] = field(default_factory=list)
    outputs: dict[str, Spread] = field(default_factory=dict)
    failures: dict[str, int] = field(default_factory=dict)
    """By cause."""
    notes: list[str] = field(default_factory=list)

    @property
    def share(self) -> float | None:
        return self.passed / self.samples if self.samples else None

    @property
    def interval(self) -> tuple[float, float]:
        return yield_interval(self.passed, self.samples)

    @property
    def headline(self) -> str:
        if self.study.outdated:
            return "unknown since the campaign was edited; run `orchestra tolerance` again"
        if self.share is None:
            return "unknown, since no sample has ended"
        low, high = map(percent, self.interval)
        counts = f"{self.passed:,} of {self.samples:,} samples pass"
        return f"{percent(self.share)} (95% interval {low} to {high}): {counts}"

    @property
    def subject(self) -> str:
        return "the start values" if self.study.evaluation is None else f"evaluation {self.study.evaluation}"

    def as_json(self, *, brief: bool = False) -> dict[str, Any]:
        study, known = self.study, self.share is not None and not self.study.outdated
        head = {"yield": self.share if known else None, "interval": self.interval if known else None}
        head |= {"samples": self.samples, "passed": self.passed, "failed": self.failed}
        facts = {"budget": study.samples, "evaluation": study.evaluation, "outdated": study.outdated}
        if brief:
            return head | facts
        details = {
            "nominal": study.nominal,
            "scatter": study.scatter,
            "target": self.target,
            "constraints": list(map(vars, self.constraints)),
            "outputs": {name: vars(spread) for name, spread in self.outputs.items()},
        }
        return head | facts | details | {"failures": self.failures, "notes": self.notes}


def percent(share: float) -> str:
    """Never 0% or 100% unless it is."""
    digits = next((d for d in range(1, 9) if 0 < round(100 * share, d) < 100), 0)
    return f"{100 * share:.{digits}f}".removesuffix(".0") + "%"


def _cause(shares: dict[str, float]) -> str:
    if sum(shares.values()) < _LEAST_EXPLAINED:
        return ""
    return ", ".join(f"{name} {share:.0%}" for name, share in list(shares.items())[:2] if share >= 0.1)


def counted(db: sqlite3.Connection) -> Tolerances | None:
    """The latest study, with nothing but its counts."""
    if (study := studies.latest(db)) is None:
        return None
    fates = studies.counts(db, study)
    failed = fates["failed"] + fates["timeout"]
    return Tolerances(study, fates["passed"] + fates["ok"] + failed, fates["passed"], failed)


def analysed(db: sqlite3.Connection, campaign: Campaign, target: float = USUAL_TARGET) -> Tolerances | None:
    if (counts := counted(db)) is None or counts.study.outdated:
        return counts
    study, samples = counts.study, studies.samples(db, counts.study)
    worked = [sample for sample in samples if sample.status == "ok"]
    nominal = reader.evaluation(db, study.evaluation) if study.evaluation else None
    nominal = nominal if nominal and nominal.status == "ok" else None
    scattered = np.array([[each.parameters[name] for name in study.scatter] for each in worked], float)

    def margins(parameters: dict[str, Any], outputs: dict[str, Any]) -> list[Margin]:
        return design.margins(campaign, parameters, curves.loaded(db, outputs, campaign.goal.names))

    # A campaign's equations are not limits that a sample could keep.
    equations = len({limit.text for limit in campaign.goal.comparisons[: campaign.goal.equations]})
    everywhere = [margins(each.parameters, each.outputs)[equations:] for each in worked]
    at_nominal = margins(nominal.parameters, nominal.outputs)[equations:] if nominal else []
    constraints, notes = _losses(counts, everywhere, at_nominal, scattered, target)
    if not campaign.goal.limits:
        notes.append("There are no constraints, so only a failed simulation counts against the yield.")
    if constraints and not nominal:
        notes.append("The nominal design has no result, so the margins are those of the median sample.")
    if nominal and not nominal.feasible:
        notes.append("The nominal design itself violates a constraint.")
    own = {campaign.goal.label: nominal.value} | nominal.outputs if nominal else {}
    errors = Tally([(each.id, "", each.error) for each in samples if each.status in ("failed", "timeout")])
    return Tolerances(
        *(study, counts.samples, counts.passed, counts.failed, target, constraints),
        outputs=_spreads(campaign, study, worked, scattered, own),
        failures={cause.text: cause.failures for cause in errors.causes()},
        notes=notes,
    )


def _shares(study: Study, scattered: Floats, values: Floats) -> dict[str, float]:
    if (shares := contributions(scattered, values)) is None:
        return {}
    return dict(sorted(zip(study.scatter, shares.tolist(), strict=True), key=lambda pair: -pair[1]))


def _spreads(
    campaign: Campaign, study: Study, worked: Sequence[Sample], scattered: Floats, nominal: dict[str, Any]
) -> dict[str, Spread]:
    columns: dict[str, dict[int, float]] = {}
    for row, sample in enumerate(worked):
        for name, value in ({campaign.goal.label: sample.value} | sample.outputs).items():
            if type(value) in (int, float):
                columns.setdefault(name, {})[row] = value  # type: ignore[assignment]
    spreads = {}
    for name, column in columns.items():
        values = np.array(list(column.values()), float).clip(-1e150, 1e150)
        edges = np.linspace(values.min(), values.max(), _BINS + 1)
        if (np.diff(edges) <= 0).any():  # It does not scatter, or only by rounding.
            edges = edges[[0, -1]]
        counts = np.histogram(values, edges)[0]
        spreads[name] = Spread(
            float(values.mean()),
            float(values.std(ddof=1)) if len(values) > 1 else None,
            float(values.min()),
            float(values.max()),
            nominal.get(name),
            {"edges": edges.tolist(), "counts": counts.tolist()},
            _shares(study, scattered[list(column)], values),
        )
    return spreads


def _losses(
    counts: Tolerances,
    everywhere: list[list[Margin]],
    nominal: list[Margin],
    scattered: Floats,
    target: float,
) -> tuple[list[Losses], list[str]]:
    if not (everywhere and all(everywhere)):
        return [], []
    room = np.array([[margin.margin for margin in margins] for margins in everywhere]).clip(-1e150, 1e150)
    now = np.array([margin.margin for margin in nominal]) if nominal else np.median(room, axis=0)
    movable = np.array(["==" not in margin.text for margin in everywhere[0]])
    needed, notes = np.full(len(now), np.nan), []
    if not movable.all():
        notes.append("An equality holds only within its tolerance; state it as two limits.")
    if (loss := 1 - target * counts.samples / len(everywhere)) <= 0:
        notes.append(f"No margin gives a yield of {percent(target)} while so many simulations fail.")
    elif len(everywhere) < _FEWEST_FOR_MARGINS:
        notes.append(f"At least {_FEWEST_FOR_MARGINS} samples are needed to estimate the required margins.")
    elif movable.any():
        shifts = shifts_for(room[:, movable], loss)
        needed[movable] = now[movable] + shifts.by_constraint
        if shifts.extrapolated:
            enough = figure(float(np.ceil(10 / loss - 1e-6)))
            notes.append(
                f"The margins for {percent(target)} assume normal tails; {enough} samples would show them."
            )
    losses = []
    for k, margins in enumerate(zip(*everywhere, strict=True)):
        violated = sum(not margin.met for margin in margins)
        ((condition, _),) = Counter(margin.condition for margin in margins).most_common(1)
        share = violated / max(counts.samples - counts.passed, 1)
        figures = float(now[k]), None if np.isnan(needed[k]) else float(needed[k])
        losses.append(
            Losses(
                margins[0].text,
                violated,
                share,
                condition,
                *figures,
                _shares(counts.study, scattered, room[:, k]),
            )
        )
    return losses, notes
