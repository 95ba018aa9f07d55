"""The shared budget: whether anything may be launched, and whose turn it is."""

import heapq
import math
import time

from orchestra.campaign.model import IMPORTED, Campaign
from orchestra.log.controls import Controls
from orchestra.log.writer import Writer
from orchestra.scheduler import shares
from orchestra.scheduler.ledger import Ledger
from orchestra.scheduler.run import Run
from orchestra.wording import QUEUED, count, duration

FIRST_FAILURES = 20
"""A campaign with no success yet gives up after this many failures since it was started."""
ALL_FAILED = "every evaluation failed"


class Budget:
    def __init__(
        self,
        campaign: Campaign,
        ledger: Ledger,
        writer: Writer,
        controls: Controls,
        runs: list[Run],
        ranking: list[str] | None,
    ) -> None:
        self.workers: int = controls.limit("workers") or 1
        self._campaign = campaign
        self._ledger = ledger
        self._writer = writer
        self._controls = controls
        self._runs = runs
        self._ranking = ranking
        self._racing = campaign.budget.share == "race" and len(runs) > 1
        self.earlier_failures = ledger.failures
        self._points = math.inf if campaign.evaluator.noisy else campaign.space.size
        self._line: list[tuple[float, int]] = []
        self._in_line: set[int] = set()

    def review(self) -> None:
        """Work out the limits and the shares again, after anything that may have changed them."""
        limit = self._controls.limit
        self.evaluations: float = limit("evaluations") or math.inf
        self._time: float = limit("time") or math.inf
        self._evaluator_time: float = limit("evaluator_time") or math.inf
        self._timed = min(self._time, self._evaluator_time) < math.inf
        self._by_time = self._timed and self.evaluations == math.inf
        self._judged: int | None = None
        """The best evaluation when it was last compared with the target."""
        self._reached: str | None = None
        self._divide()
        self._line, self._in_line = [], set()
        for run in self._runs:
            self.offer(run)

    def _divide(self) -> None:
        runs, names = self._runs, {run.name for run in self._runs}
        others = [a for a in self._ledger.accounts.values() if a.name not in names and a.name != IMPORTED]
        total = max(self.evaluations - sum(account.charged for account in others), 0)
        weights = [run.planned.weight for run in runs]
        limits = [run.planned.limit or math.inf for run in runs]
        floors = [run.account.charged for run in runs]
        caps = [limit if self._may_go_on(run) else 0 for run, limit in zip(runs, limits, strict=True)]
        # What a coroutine is told leaves out how the others fare, which depends on timing.
        planned = shares.fair(total, weights, [0] * len(runs), limits)
        if not self._racing:
            quotas = shares.fair(total, weights, floors, caps)
        else:
            heat = total
            if total < math.inf:
                heat = min(total, max(round(self._campaign.budget.race_fraction * total), len(runs)))
                first = shares.fair(heat, weights, [0] * len(runs), limits)
                planned = [min(share + total - heat, cap) for share, cap in zip(first, limits, strict=True)]
            if self._ranking is None:
                quotas = shares.fair(heat, weights, floors, caps)
            else:
                place = {name: position for position, name in enumerate(self._ranking)}
                order = sorted(range(len(runs)), key=lambda index: place.get(runs[index].name, math.inf))
                quotas = shares.in_turn(total, order, floors, caps)
        designs = math.ceil(self.workers / max(len(self._campaign.conditions), 1))
        for run, quota, told in zip(runs, quotas, planned, strict=True):
            run.quota = quota
            run.inform(None if told == math.inf else max(int(told), 1), designs)
            if (shown := None if quota == math.inf else int(quota)) != run.account.stored.quota:
                self._ledger.amend(run.account, quota=shown)

    def _may_go_on(self, run: Run) -> bool:
        return run.active and self._controls.held.get(run.name) != "stopped"

    def exhausted(self) -> str | None:
        """Why nothing more may be launched, if that is so."""
        ledger = self._ledger
        if ledger.best_id != self._judged and ledger.best_id is not None:
            self._judged, best = ledger.best_id, ledger.cache.score(ledger.best_id)
            self._reached = self._campaign.goal.reaches(best, self._controls.limit("target"))
        if self._reached:
            return self._reached
        if not ledger.has_succeeded and ledger.failures - self.earlier_failures >= FIRST_FAILURES:
            return ALL_FAILED
        if ledger.charged >= self.evaluations:
            return f"the budget of {count(int(self.evaluations), 'evaluation')} is spent"
        if len(ledger.cache.ids) >= self._points:
            return "every possible point has been evaluated"
        if ledger.stall and ledger.stall.reached(ledger.ended):
            return f"it has stalled: the last {count(ledger.stall.period, 'evaluation')} gained under 0.1%"
        return self._out_of_time() if self._timed else None

    def cut_short(self) -> str | None:
        """Why even the evaluations that are charged already should not begin, if that is so."""
        return self.exhausted() and (self._reached or self._out_of_time())

    def _out_of_time(self) -> str | None:
        if self._ledger.clock.read() >= self._time:
            return f"the time of {duration(self._time)} is up"
        if self._evaluator_time < math.inf and self._evaluator_seconds() >= self._evaluator_time:
            return f"the evaluator time of {duration(self._evaluator_time)} is spent"
        return None

    def _evaluator_seconds(self) -> float:
        now, launches = time.time(), self._ledger.under_way()
        begun = (each for each in launches if each.id > 0 and not (each.host or "").startswith(f"{QUEUED},"))
        return self._ledger.seconds + sum(now - launch.started for launch in begun)

    def wanted(self) -> bool:
        """Whether some run has yet to use its share, be it paused."""
        return any(run.account.charged < run.quota for run in self._runs)

    def offer(self, run: Run) -> None:
        """Put a run in line for a worker, if it has a point and may spend."""
        account = run.account
        if run.queue and account.charged < run.quota and run.index not in self._in_line:
            used: float = account.charged
            if self._by_time and account.ended:
                used *= max(account.seconds / account.ended, 1e-9)
            self._in_line.add(run.index)
            heapq.heappush(self._line, (used / run.planned.weight, run.index))

    def next_run(self) -> Run | None:
        """Take from the line the run that has had least for its weight."""
        while self._line:
            run = self._runs[heapq.heappop(self._line)[1]]
            self._in_line.remove(run.index)
            if run.queue and run.name not in self._controls.held:
                return run
        return None

    def decide_race(self) -> bool:
        """Call a race. True if the shares must be reviewed."""
        if not self._racing:
            return False
        if self._ranking is not None:
            # With no count to divide, the leader holds all until it reaches a limit of its own.
            return (
                self.evaluations == math.inf
                and not self.wanted()
                and any(
                    self._may_go_on(run) and run.account.charged < (run.planned.limit or math.inf)
                    for run in self._runs
                )
            )
        fraction, ledger = self._campaign.budget.race_fraction, self._ledger
        late = (
            ledger.clock.read() >= fraction * self._time or ledger.seconds >= fraction * self._evaluator_time
        )
        if not late and (ledger.pending or self.wanted()):
            return False
        volumes = {}
        if ledger.fronts:
            ledger.fronts.measure(final=True)
            volumes = ledger.fronts.hypervolumes.latest
        ranked = sorted(self._runs, key=lambda run: (-volumes.get(run.name, -1.0), run.account.best))
        self._ranking = [run.name for run in ranked]
        self._writer.ranking(self._ranking)
        return True
