"""Designs that take several simulations, each on a worker of its own.

They are the evaluations of a campaign with conditions, and the samples of a tolerance study.
"""

import json
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

from orchestra.evaluators.base import JobId, Outcome, job_id_of
from orchestra.log import parts
from orchestra.log.schema import Derived, Simulation, as_json
from orchestra.log.writer import Writer
from orchestra.scheduler.accounts import PendingEvaluation
from orchestra.scheduler.edits.matching import FAILED, LOST, Matching, Part, Verdict
from orchestra.scheduler.ledger import Ledger


def job_of(simulation: Simulation) -> JobId:
    return job_id_of(simulation.job or str(simulation.evaluation))


@dataclass(eq=False)
class Design:
    whole: PendingEvaluation
    """The evaluation, or what stands for a sample."""
    rows: dict[int, Simulation]
    """All its simulations."""
    counts: bool = True
    """If not, an edit has excluded it, and only what is running is waited for."""
    parts: dict[str, Part] = field(default_factory=dict)
    """By condition."""
    waiting: deque[str] = field(default_factory=deque)
    running: int = 0
    is_logged: bool = False
    has_run: bool = False
    matches: dict[str, int] = field(default_factory=dict)
    """As an outcome's `counts`."""


class Designs:
    def __init__(self, ledger: Ledger, writer: Writer, matching: Callable[[], Matching]) -> None:
        self.queue: deque[Design] = deque()
        """Those with a simulation that has yet to start."""
        self.ended: deque[Design] = deque()
        """Those that have all their outcomes, for whoever settles them."""
        self.last_failed: str | None = None
        """The condition of the latest failure."""
        self._ledger, self._writer, self._make_matching = ledger, writer, matching
        self._owners: dict[JobId, Design] = {}

    @cached_property
    def _matching(self) -> Matching:
        return self._make_matching()

    def begin(
        self, whole: PendingEvaluation, *, is_new: bool, resumed: bool = False
    ) -> list[PendingEvaluation]:
        """Take over a design. Returns its simulations that the last runner left running.

        Unless it is `resumed`, its earlier failures are run again.
        """
        read = (
            partial(parts.of_sample, id=whole.sample)
            if whole.sample
            else partial(parts.of_evaluation, id=whole.id)
        )
        rows = [] if is_new else self._writer.read(read)
        design = Design(
            whole, {row.id: row for row in rows}, counts=bool(whole.key or whole.sample), is_logged=resumed
        )
        if not whole.sample:
            self._ledger.divided.add(whole.id)
        if design.counts:
            # A rerun that was cut short had already given up on the failures before its first simulation.
            since = 0 if resumed and not whole.rerun else whole.simulation
            found = self._matching.parts(whole.parameters, rows)
            design.parts = {
                n: p for n, p in found.items() if p.status not in FAILED or p.simulation.id >= since
            }
            if (
                (whole.rerun or whole.sample)
                and not resumed
                and len(design.parts) == len(self._matching.conditions)
            ):
                design.parts = {}  # The fault showed only in their outputs together.
            if not any(part.status in FAILED for part in design.parts.values()):
                missing = (name for name in self._matching.conditions if name not in design.parts)
                design.waiting.extend(sorted(missing, key=lambda name: name not in found))
        left = [self._resume(design, row) for row in rows if row.status == "running"]
        if design.waiting:
            self.queue.append(design)
        elif not left:
            self.ended.append(design)
        return left

    def _resume(self, design: Design, row: Simulation) -> PendingEvaluation:
        whole, launch = design.whole, (row.started or 0.0, row.id, (row.model, self._ledger.version[1]))
        part = PendingEvaluation(
            whole.id, whole.key, json.loads(row.parameters), whole.account, None, *launch
        )
        part.worker, part.condition, part.sample = row.worker, row.condition, row.sample
        part.name, part.logged, part.is_adopted = job_of(row), True, True
        self._ledger.parts[part.name], self._owners[part.name] = part, design
        design.running += 1
        return part

    def values(self, design: dict[str, Any], condition: str | None) -> dict[str, Any]:
        """What a simulation is given. With no condition of that name, the first one's."""
        conditions = self._matching.conditions
        return {**design, **conditions.get(condition or "", next(iter(conditions.values())))}

    def wanted(self, part: PendingEvaluation) -> dict[str, Any] | None:
        """What a simulation that was left running would be given today, if it is still needed."""
        design = self._owners[part.job_id]
        names = (name for name, each in design.parts.items() if each.simulation.id == part.simulation)
        return next((self.values(design.whole.parameters, name) for name in names), None)

    def next_part(self) -> PendingEvaluation:
        """Log its launch with `launched`, once it has its place."""
        design = self.queue[0]
        name, whole = design.waiting.popleft(), design.whole
        if not design.waiting:
            self.queue.popleft()
        part = self._ledger.open_part(whole, name, self.values(whole.parameters, name))
        job = ".".join(filter(None, [f"sample_{whole.sample}" if whole.sample else str(whole.id), name]))
        # The files of a result that an edit has set aside must stay its own.
        if any(str(job_of(row)) == job and row.status not in (*FAILED, LOST) for row in design.rows.values()):
            job += f".{part.simulation}"
        part.name = job_id_of(job)
        self._ledger.parts[part.name], self._owners[part.name] = part, design
        design.running += 1
        return part

    def launched(self, part: PendingEvaluation) -> None:
        design = self._owners[part.job_id]
        row = design.rows[part.simulation] = self._ledger.simulation(part, None)
        self._writer.simulation(row)
        part.logged = True
        if not design.is_logged:
            design.is_logged = True
            self._ledger.log_design(design.whole, row.id)

    def settle(self, part: PendingEvaluation, outcome: Outcome | None) -> None:
        """With no outcome, a simulation from before an edit was lost."""
        design = self._owners.pop(part.job_id)
        del self._ledger.parts[part.job_id]
        design.running, design.has_run = design.running - 1, True
        row = self._ledger.simulation(part, outcome)
        row = design.rows[row.id] = row if outcome else row._replace(status=LOST)
        self._writer.simulation(row)
        known = [name for name, each in design.parts.items() if each.simulation.id == row.id]
        for name in known if part.is_adopted else [part.condition or ""]:
            if outcome is None:
                del design.parts[name]
                design.waiting.append(name)
                continue
            design.parts[name] = Part(row, outcome.status, outcome.outputs, row.error)
            design.matches |= {
                f"{name}.{output}".lstrip("."): n for output, n in (outcome.counts or {}).items()
            }
            if outcome.status != "ok":
                self.last_failed = name
                design.whole.ended_by = design.whole.ended_by or part.ended_by
        if any(each.status in FAILED for each in design.parts.values()):
            design.waiting.clear()
        if (design in self.queue) != bool(design.waiting):
            (self.queue.append if design.waiting else self.queue.remove)(design)
        if not (design.waiting or design.running):
            self.ended.append(design)

    def verdict(self, design: Design) -> Verdict:
        whole, rows = design.whole, sorted(design.rows.values(), key=lambda row: -row.id)
        if design.counts:
            return self._matching.verdict(whole.parameters, whole.key, design.parts, rows)
        excluded = self._matching.place(rows)
        assert isinstance(excluded, Derived)
        spent = sum(row.seconds or 0.0 for row in rows)
        return Verdict(
            excluded._replace(parameters=as_json(whole.parameters), seconds=spent), None, {}, rows[0]
        )
