"""The runner's dealings with the user: taking actions in, and telling how things stand."""

import logging
from collections.abc import Callable

from orchestra.log.controls import Action
from orchestra.log.stored import Stored
from orchestra.log.writer import Writer
from orchestra.scheduler.ending import Ending, Phase, Progress
from orchestra.scheduler.ledger import Ledger

logger = logging.getLogger("orchestra")


class Steering:
    def __init__(
        self, writer: Writer, stored: Stored, ledger: Ledger, on_progress: Callable[[Progress], None] | None
    ) -> None:
        self.controls = stored.controls
        self._tokens = stored.tokens
        self._writer, self._ledger, self._on_progress = writer, ledger, on_progress
        self._shown: tuple[str | None, int] | None = None

    def take_actions(self, *, starting: bool = False) -> list[Action]:
        """The new actions, logged, and with their lasting part already in `controls`."""
        taken = []
        for action in self._writer.take_actions():
            # A stop that was meant for a runner now dead is no reason to stop this one.
            stale = starting and action.kind == "stop" and action.run is None
            if not stale and action.token not in self._tokens:
                self._tokens.add(action.token)
                self._writer.action(action)
                self.controls.apply(action)
                self._shown = None
                taken.append(action)
        return taken

    def show(self, activity: str | None, workers: int) -> None:
        """Keep the log's status up to date."""
        if self._shown != (activity, workers):
            self._shown = activity, workers
            self._writer.status("running", self._ledger.redact(activity), workers, self.controls)

    def show_ending(self, ending: Ending, workers: int) -> None:
        self._writer.status(ending.state, self._ledger.redact(ending.reason), workers, self.controls)

    def report(self, activity: str | None, phase: Phase) -> None:
        ledger = self._ledger
        if self._on_progress:
            best = None if ledger.best_id is None else ledger.cache.score(ledger.best_id)
            value, feasible = (best.value, not best.violation) if best else (None, False)
            counts = ledger.ended, self.controls.limit("evaluations"), ledger.failures
            front = ledger.fronts.hypervolumes.sizes.get(None) if ledger.fronts else None
            self._on_progress(
                Progress(*counts, ledger.clock.read(), value, feasible, ledger.redact(activity), phase, front)
            )

    def notify(self, text: str, edition: int | None = None) -> None:
        text = self._ledger.redact(text) or ""
        self._writer.notice(text, edition)
        logger.warning(text)
