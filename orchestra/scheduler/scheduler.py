"""A runner: it checks a campaign, opens its log, and has the loop see it to an end."""

import asyncio
import contextlib
from collections.abc import Callable, Sequence
from pathlib import Path

from orchestra.campaign.model import Campaign
from orchestra.evaluators import make_evaluator
from orchestra.evaluators.base import Outcome
from orchestra.log.location import work_directory
from orchestra.log.writer import Writer
from orchestra.scheduler.assembly import Order
from orchestra.scheduler.edits.update import CampaignUpdate
from orchestra.scheduler.edits.versions import Earlier
from orchestra.scheduler.edits.watch import Watch
from orchestra.scheduler.ending import Ending, Leaving, Progress
from orchestra.scheduler.loop import Loop
from orchestra.scheduler.notifying import Notifier
from orchestra.scheduler.plan import plan, problem_of
from orchestra.scheduler.samples import StudyRequest
from orchestra.scheduler.settling import Evaluated
from orchestra.scheduler.steering import logger


class Scheduler:
    """Making one checks the campaign, and raises InputError, without touching its log."""

    def __init__(
        self,
        campaign: Campaign,
        log: Path | None,
        *,
        command: str | None = None,
        earlier: Earlier | None = None,
        on_progress: Callable[[Progress], None] | None = None,
        on_evaluation: Callable[[Evaluated], None] | None = None,
        records_only: bool = False,
        retries_only: bool = False,
        study: StudyRequest | None = None,
        typed: str | None = None,
        evaluated: Sequence[tuple[bytes, Outcome]] = (),
    ) -> None:
        """`command` resumes the campaign. `typed` is the one that a message may ask the user to repeat.

        `evaluated` holds the keys and outcomes of evaluations that were made for it beforehand.
        With `study` it runs that tolerance study, and no optimizer.
        """
        if study and not campaign.scatter:
            remedy = 'add tolerance = "1%" or sigma = 0.05 to each parameter that varies at random'
            raise campaign.error("parameters", f"none has a scatter; {remedy}")
        self.writer = Writer(campaign, log)
        problem = problem_of(campaign)
        planned, update = (
            plan(campaign, problem),
            CampaignUpdate(campaign, log, earlier, typed, self._while_opening),
        )
        self._order = Order(
            *(
                campaign,
                log,
                command,
                on_progress,
                on_evaluation,
                records_only,
                retries_only,
                study,
                evaluated,
            ),
            problem=problem,
            planned=planned,
            update=update,
            watch=Watch(campaign, update),
            evaluator=make_evaluator(campaign, log and work_directory(log)),
            notifier=Notifier(campaign, log),
        )
        self._events: asyncio.AbstractEventLoop | None = None
        self._loop: Loop | None = None
        self._leaving = Leaving()

    @property
    def calling(self) -> bool:
        """Whether an inline function has the thread, so that only an exception can interrupt it."""
        return self._loop is not None and self._loop.calling

    def leave(self, ending: Ending, *, now: bool, abandon: bool = False) -> None:
        """Launch nothing more. Simulations under way finish, or are ended `now`, or are abandoned alive.

        Safe in a signal handler and from another thread.
        """
        leaving = self._leaving
        leaving.ending, leaving.hurry = ending, leaving.hurry or now
        self.writer.patient = not leaving.hurry
        if abandon:
            self._order.evaluator.abandon()
        if self._events:
            with contextlib.suppress(RuntimeError):
                self._events.call_soon_threadsafe(leaving.alarm.set)

    async def conduct(self) -> Ending:
        """Start or resume the campaign, and see it to an end."""
        self._events = asyncio.get_running_loop()
        async with contextlib.AsyncExitStack() as stack:
            stack.callback(self._notify_of_the_end)
            stack.push_async_callback(self.writer.close)
            stack.push_async_callback(self._order.evaluator.close)
            stored = await self.writer.open(self._order.update)
            self._loop = Loop(self._order, self.writer, stored, self._leaving, self.leave)
            ending = await self._loop.conduct()
        return ending

    def _notify_of_the_end(self) -> None:
        """Once the log is closed, so that the command may start the campaign again."""
        notifier = self._order.notifier
        if self._loop and self._loop.has_worked:
            notifier.send()
        notifier.finish()
        for complaint in notifier.complaints:
            logger.warning(complaint)

    def _while_opening(self, activity: str) -> None:
        if self._leaving.ending:
            raise KeyboardInterrupt  # The log stays as it was.
        if self._order.on_progress:
            self._order.on_progress(Progress(0, None, 0, 0.0, None, False, activity, "opening"))
