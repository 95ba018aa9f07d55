"""Making the parts of a runner, and joining them, once its log is open."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from orchestra.campaign.goals.base import Score
from orchestra.campaign.model import IMPORTED, SUGGESTED, Campaign
from orchestra.evaluators.base import Evaluator, JobId, Outcome
from orchestra.log.schema import Derived, Simulation
from orchestra.log.stored import Stored
from orchestra.log.writer import Writer
from orchestra.optimizers.search import Problem
from orchestra.scheduler.accounts import PendingEvaluation
from orchestra.scheduler.actions import Actions
from orchestra.scheduler.budget import Budget
from orchestra.scheduler.designs import Designs
from orchestra.scheduler.disk import Disk
from orchestra.scheduler.dispatcher import Dispatcher
from orchestra.scheduler.edits.matching import Matching
from orchestra.scheduler.edits.scoring import Scoring
from orchestra.scheduler.edits.update import CampaignUpdate
from orchestra.scheduler.edits.watch import Watch
from orchestra.scheduler.ending import Leaving, Progress
from orchestra.scheduler.keeping import Keeping
from orchestra.scheduler.ledger import Ledger
from orchestra.scheduler.notifying import Notifier
from orchestra.scheduler.outage import Outage
from orchestra.scheduler.plan import PlannedRun
from orchestra.scheduler.reruns import Reruns
from orchestra.scheduler.run import Run, Surroundings
from orchestra.scheduler.samples import Samples, StudyRequest
from orchestra.scheduler.sensitivity import Sensitivity
from orchestra.scheduler.settling import Evaluated, Settling
from orchestra.scheduler.steering import Steering
from orchestra.scheduler.tasks import Tasks


@dataclass(frozen=True)
class Order:
    """What a runner is asked to do, as `Scheduler` describes it, and what could be made without the log."""

    campaign: Campaign
    log: Path | None
    command: str | None
    on_progress: Callable[[Progress], None] | None
    on_evaluation: Callable[[Evaluated], None] | None
    records_only: bool
    retries_only: bool
    study: StudyRequest | None
    evaluated: Sequence[tuple[bytes, Outcome]]
    problem: Problem
    planned: list[PlannedRun]
    update: CampaignUpdate
    watch: Watch
    evaluator: Evaluator
    notifier: Notifier


class Assembly:
    def __init__(
        self, order: Order, writer: Writer, stored: Stored, leaving: Leaving, leave: Callable[..., None]
    ) -> None:
        campaign, update = self._campaign, self._update = order.campaign, order.update
        self._order, self.writer, self._stored, self._leaving = order, writer, stored, leaving
        self._evaluator, self._watch = order.evaluator, order.watch
        self._retries_only = order.retries_only or order.study is not None
        """Whether the runs stay idle."""
        self._tasks = Tasks(order.evaluator, leaving.alarm.set)
        self._awake: dict[Run, None] = {}
        """The runs that can be stepped, in the order in which they woke."""
        self._unrecovered: deque[PendingEvaluation] = deque()
        self._awaited: set[int] = set()
        """The evaluations from before an edit that get their missing conditions before the runs begin."""
        problem = order.problem
        stored.controls.ask(campaign)
        self._controls = stored.controls
        ledger = self._ledger = Ledger(campaign, writer, stored, records_only=order.records_only)
        ledger.use(update.model.id, update.edition.id)
        patience = campaign.evaluator.outage_wait if order.log else 0
        steering = self._steering = Steering(writer, stored, ledger, order.on_progress)
        self._evaluator.notify = steering.notify
        self._disk = Disk(order.log, order.evaluator, steering.notify)
        self._queued: list[JobId] = []
        outage = self._outage = Outage(stored.outage, ledger.cache, patience, steering.notify)
        outage.untried = update.untried
        ledger.before_commit = partial(outage.save, writer)
        reruns = self._reruns = Reruns(ledger, writer)
        designs = self._designs = Designs(ledger, writer, lambda: Matching(self._scoring(), campaign))
        samples = self._samples = Samples(campaign, ledger, writer, designs)
        self._keeping = Keeping(ledger, writer, order.evaluator)
        settling = self._settling = Settling(
            ledger,
            writer,
            outage,
            stored.counts,
            designs=designs,
            samples=samples,
            keeping=self._keeping,
            judge=self._judge,
            notify=steering.notify,
            on_evaluation=order.on_evaluation,
        )
        common = Surroundings(
            campaign, problem, stored.seed, ledger, writer, steering.notify, self._wake, update.last_restart
        )
        runs = self._runs = [Run(index, planned, common) for index, planned in enumerate(order.planned)]
        self._analyses = [
            Sensitivity(campaign, problem, run, ledger, writer) for run in runs if run.planned.analysis
        ]
        listed = {SUGGESTED, IMPORTED, *(run.name for run in runs)}
        for account in ledger.accounts.values():
            if account.name not in listed and account.stored.state == "active":
                ledger.amend(account, state="retired")
        budget = self._budget = Budget(campaign, ledger, writer, stored.controls, runs, stored.ranking)
        self._dispatcher = Dispatcher(
            *(runs, self._awake, ledger, budget, writer, self._evaluator),
            settling=settling,
            outage=outage,
            reruns=reruns,
            designs=designs,
            samples=samples,
            has_conditions=bool(campaign.conditions),
            seed=stored.seed,
            noisy=problem.noisy,
        )
        self._actions = Actions(
            campaign,
            ledger,
            writer,
            self._dispatcher.first,
            self._tasks,
            reruns,
            outage,
            notify=steering.notify,
            leave=leave,
        )

    @property
    def calling(self) -> bool:
        return self._dispatcher.calling

    def _scoring(self) -> Scoring:
        update = self._update
        return self.writer.read(lambda db: Scoring(db, self._campaign, update.models, update.model))

    def _judge(self, simulation: Simulation) -> tuple[Derived, Score | None]:
        return self.writer.read(lambda _: self._scoring().judge(simulation))

    def _wake(self, run: Run) -> None:
        self._awake[run] = None
        self._leaving.alarm.set()
