"""What follows from an outcome: an entry in the books, a sign of an outage, a notice, the user's callback."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from orchestra.campaign.goals.base import Score
from orchestra.evaluators.base import Outcome
from orchestra.log import curves, reader
from orchestra.log.schema import Derived, Simulation, as_text
from orchestra.log.writer import Writer
from orchestra.scheduler.accounts import CHECK, PendingEvaluation
from orchestra.scheduler.designs import Designs
from orchestra.scheduler.edits.matching import Verdict
from orchestra.scheduler.keeping import Keeping
from orchestra.scheduler.ledger import Ledger
from orchestra.scheduler.outage import Outage
from orchestra.scheduler.samples import Samples


class Evaluated(NamedTuple):
    """An evaluation, for a callback."""

    id: int
    parameters: dict[str, Any]
    outputs: dict[str, Any]
    value: float | None
    """None if it has no score."""
    feasible: bool
    is_best: bool


class Settling:
    def __init__(
        self,
        ledger: Ledger,
        writer: Writer,
        outage: Outage,
        counts: dict[str, int | None],
        *,
        designs: Designs,
        samples: Samples,
        keeping: Keeping,
        judge: Callable[[Simulation], tuple[Derived, Score | None]],
        notify: Callable[[str], None],
        on_evaluation: Callable[[Evaluated], None] | None,
    ) -> None:
        """`judge` scores a simulation that was launched before an edit."""
        self._ledger, self._writer, self._outage = ledger, writer, outage
        self._designs, self._samples, self._keeping = designs, samples, keeping
        self._counts = counts
        """How many matches each output has always had; None once that has varied."""
        self._judge, self._notify, self._on_evaluation = judge, notify, on_evaluation

    def settle(self, evaluation: PendingEvaluation, outcome: Outcome) -> tuple[bool, bool]:
        """Returns whether it failed, and whether it is a record."""
        ledger, outage = self._ledger, self._outage
        if evaluation.name is not None:
            self._designs.settle(evaluation, outcome)
            self.settle_designs()
            return False, False
        if evaluation.id == CHECK:
            ledger.close_check(evaluation, outcome)
            outage.check_ended(
                evaluation.repeats or 0, None if outcome.status == "ok" else outcome.error or "it failed"
            )
            return False, False
        if evaluation.launched_by:
            for output in outcome.outputs.values():  # The judge reads them from the log.
                self._writer.read(partial(curves.store, value=output))
            derived, score = self._judge(ledger.simulation(evaluation, outcome))
            is_record = ledger.enter(evaluation, outcome, score, derived)
            if outcome.status != "ok" and evaluation.ended_by is None:
                outage.failed(evaluation.id)
            return derived.status in ("failed", "timeout"), is_record
        score, is_record = ledger.settle(evaluation, outcome)
        if outcome.status != "ok":
            if evaluation.ended_by is None:
                outage.failed(evaluation.id)
        elif outage.suspects or outage.untried:
            outage.succeeded(evaluation.started)
        if outcome.counts and score:
            self._compare_counts(evaluation.id, outcome.counts)
        if self._on_evaluation:
            standing = (
                score and score.value,
                bool(score and not score.violation),
                ledger.best_id == evaluation.id,
            )
            self._on_evaluation(Evaluated(evaluation.id, evaluation.parameters, outcome.outputs, *standing))
        return score is None, is_record

    def settle_designs(self) -> None:
        """Those that have all their outcomes."""
        while self._designs.ended:
            design = self._designs.ended.popleft()
            whole, verdict, is_record = design.whole, self._designs.verdict(design), False
            if whole.sample:
                self._samples.settle(whole.sample, verdict)
            else:
                is_record = self._enter_design(whole, verdict)
            if verdict.score and design.matches:
                self._compare_counts(abs(whole.id), design.matches)
            if design.has_run:
                self._keeping.note_design(design.rows.values(), is_record)
                if verdict.simulation.status == "ok":
                    self._outage.succeeded(whole.started)
                elif whole.ended_by is None and verdict.derived.status in ("failed", "timeout"):
                    self._outage.failed(whole.id)

    def _enter_design(self, whole: PendingEvaluation, verdict: Verdict) -> bool:
        ledger, (derived, score, outputs, simulation) = self._ledger, verdict
        if score and (fault := ledger.miscounted(score)):
            score, derived = (
                None,
                derived._replace(status="failed", value=None, violation=None, cost=None, error=fault),
            )
        derived = derived._replace(
            outputs=ledger.as_logged(outputs), error=as_text(ledger.redact(derived.error))
        )
        whole.simulation, whole.directory = simulation.id, simulation.directory
        outcome = Outcome(
            "ok" if score else "failed", outputs, derived.seconds or 0.0, derived.error, simulation.stderr
        )
        return ledger.enter(whole, outcome, score, derived)

    def drop(self, evaluation: PendingEvaluation) -> None:
        """Its simulation, from before an edit, was lost, and its result would not count."""
        if not evaluation.rerun:
            self._ledger.refund(evaluation)
            return
        failure = self._writer.read(
            lambda db: reader.simulation_before(db, evaluation.id, evaluation.simulation)
        )
        self._ledger.revert(evaluation, failure, self._judge(failure)[0])

    def _compare_counts(self, id: int, counts: dict[str, int]) -> None:
        for name, number in counts.items():
            if name not in self._counts:
                self._counts[name] = number
            elif (usual := self._counts[name]) in (None, number):
                continue
            else:
                self._counts[name] = None
                self._notify(
                    f"{name} is computed from {number:,} values in evaluation {id}, but from {usual:,} in"
                    f" those before. If one may be missing, add count = {max(number, usual or 0)}"
                    f" to outputs.{name.rpartition('.')[2]}"
                )
            self._writer.counts(self._counts)
