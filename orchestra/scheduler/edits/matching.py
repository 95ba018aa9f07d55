"""What a design's several simulations are worth under today's conditions.

A simulation stands for the condition whose values it had, whatever that was called then. A campaign without
conditions has one, whose name is empty.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from orchestra.campaign.expressions import ExpressionError
from orchestra.campaign.goals.base import Score
from orchestra.campaign.model import Campaign
from orchestra.log.schema import Derived, Simulation, as_json, as_text, scored
from orchestra.scheduler.edits.scoring import Scoring

LOST = "lost"
"""The status of a simulation from before an edit that ended with its runner."""
FAILED = ("failed", "timeout")


class Part(NamedTuple):
    simulation: Simulation
    status: str
    """running, ok, failed or timeout, by today's rules."""
    outputs: dict[str, Any]
    """Curves may be references."""
    error: str | None


class Verdict(NamedTuple):
    derived: Derived
    """Without `outputs`."""
    score: Score | None
    outputs: dict[str, Any]
    """Curves may be arrays."""
    simulation: Simulation
    """The one that failed, or else the first."""


class Matching:
    def __init__(self, scoring: Scoring, campaign: Campaign) -> None:
        self._scoring, self._campaign, self._cases = scoring, campaign, campaign.cases
        self.conditions: Mapping[str, Mapping[str, Any]] = self._cases.values if self._cases else {"": {}}

    def place(self, simulations: Iterable[Simulation]) -> bytes | Derived:
        """The key of an evaluation's design, or why it does not count. Its newest simulation comes first."""
        space, verdicts = self._campaign.simulated.space, []
        for simulation in simulations:
            if isinstance(values := self._scoring.values(simulation), Derived):
                verdicts.append(values)
                continue
            try:
                return space.key(values | {**next(iter(self.conditions.values()))})
            except ValueError as error:
                verdicts.append(Derived("outside", error=str(error).partition("; ")[0]))
        return verdicts[0]

    def parts(self, design: Mapping[str, Any], simulations: Iterable[Simulation]) -> dict[str, Part]:
        """By condition, the newest that can be used. Any success goes before a failure."""
        parts: dict[str, Part] = {}
        for simulation in simulations:
            if simulation.status == LOST or isinstance(values := self._scoring.values(simulation), Derived):
                continue
            unseen = self._scoring.unseen(simulation)
            for name, given in self.conditions.items():
                wanted = {**design, **given}
                if name in parts and (parts[name].status not in FAILED or simulation.status in FAILED):
                    continue
                agrees = all(_same(values.get(key), wanted[key]) for key in wanted.keys() - unseen)
                if agrees and (part := self._part(simulation, wanted)):
                    parts[name] = part
        return parts

    def _part(self, simulation: Simulation, values: dict[str, Any]) -> Part | None:
        """None if it lacks an output."""
        if simulation.status not in ("ok", "incomplete"):
            return Part(simulation, simulation.status, self._scoring.stored(simulation), simulation.error)
        outputs, fault = self._scoring.outputs(simulation, values)
        if fault is None and self._scoring.lacking(simulation, outputs, values):
            return None
        return Part(simulation, "failed" if fault else "ok", outputs, fault)

    def verdict(
        self, design: dict[str, Any], key: bytes, parts: Mapping[str, Part], rows: Sequence[Simulation]
    ) -> Verdict:
        """None of the parts is running. `rows` are all of the design's simulations, newest first."""
        cases, goal = self._cases, self._campaign.goal
        ordered = {name: parts[name] for name in self.conditions if name in parts}
        # Time that was spent under an earlier condition stays spent.
        spent = [*(row for row in rows if row.status == "ok"), *(p.simulation for p in ordered.values())]
        seconds = sum({row.id: row.seconds or 0.0 for row in spent}.values())
        known = Derived("failed", point=key, parameters=as_json(design), seconds=seconds)
        first = min((part.simulation for part in ordered.values()), key=lambda row: row.id, default=rows[0])
        each = {name: self._scoring.loaded(part.outputs) for name, part in ordered.items()}
        outputs, fault = cases.joined(design, each) if cases else (each.get("", {}), None)
        for name, part in ordered.items():
            if part.status in FAILED:
                error = as_text(f"{name}: {part.error}" if name else part.error)
                return Verdict(
                    known._replace(status=part.status, error=error), None, outputs, part.simulation
                )
        if missing := [name for name in self.conditions if name not in parts]:
            cause = f"it has no result under {', '.join(missing[:5])}" if cases else "it lacks an output"
            return Verdict(known._replace(status="unscored", error=cause), None, outputs, first)
        if fault is None:
            try:
                score = goal.score(design, outputs)
                return Verdict(
                    scored(goal, score, key, known.parameters)._replace(seconds=seconds),
                    score,
                    outputs,
                    first,
                )
            except ExpressionError as error:
                fault = str(error)
        return Verdict(known._replace(error=as_text(fault)), None, outputs, first)

    def guess(
        self, design: dict[str, Any], parts: Mapping[str, Part], simulations: Iterable[Simulation]
    ) -> Score | None:
        """Its score, if each condition that it lacks gave what one of its simulations did."""
        usable = (row for row in simulations if row.status == "ok")
        stand_in = next(iter(parts.values()), None) or next(
            filter(
                None, (self._part(row, design | {**next(iter(self.conditions.values()))}) for row in usable)
            ),
            None,
        )
        if stand_in is None:
            return None
        whole = {name: parts.get(name, stand_in) for name in self.conditions}
        return self.verdict(design, b"", whole, [stand_in.simulation]).score


def _same(a: Any, b: Any) -> bool:
    return bool(a == b) and isinstance(a, bool) == isinstance(b, bool)
