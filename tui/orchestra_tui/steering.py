"""The keys that change a campaign's course. Whatever throws work away or ends something asks first."""

import asyncio
import shlex
from collections.abc import Callable
from typing import Any

from textual.app import App

from orchestra.campaign.fields import parse_duration
from orchestra.campaign.model import IMPORTED, SUGGESTED
from orchestra.errors import InputError
from orchestra.log.controls import Kind
from orchestra.log.steering import steer
from orchestra.results.analysis.design import domain
from orchestra.results.analysis.failures import failures_of
from orchestra.results.plots.axes import figure
from orchestra.results.suggestions import read_suggestion, starting_point, typed_value
from orchestra.results.summary import RunSummary
from orchestra.wording import count, duration
from orchestra_tui.dialogs import Field, Form, Question
from orchestra_tui.monitor import Snapshot

_MOST_FIELDS = 40


class Commands:
    """One command, given with this snapshot on screen. Await its methods in a worker."""

    def __init__(self, app: App[str], snapshot: Snapshot, say: Callable[[str], None]) -> None:
        self._app, self._snapshot, self._say = app, snapshot, say

    async def _steer(self, kind: Kind, run: str | None = None, details: dict[str, Any] | None = None) -> None:
        self._say(await asyncio.to_thread(steer, self._snapshot.log, kind, run, details))

    async def _ask(self, title: str, text: str, answers: dict[str, str]) -> str | None:
        return await self._app.push_screen_wait(Question(title, text, answers))

    def _run(self, name: str | None) -> RunSummary:
        run = self._snapshot.run(name)
        if run is None:
            raise InputError("No run is selected; choose one in view 1.")
        if run.name in (IMPORTED, SUGGESTED) or run.state in ("failed", "retired"):
            raise InputError(f"{run.name} has no optimizer at work, so there is nothing to steer.")
        return run

    async def pause(self) -> None:
        if not self._snapshot.alive:
            raise InputError("The campaign is not running.")
        await self._steer("resume" if self._snapshot.summary.state == "paused" else "pause")

    async def pause_run(self, name: str | None) -> None:
        run = self._run(name)
        await self._steer("resume" if run.name in self._snapshot.held else "pause", run.name)

    async def stop(self) -> None:
        if not self._snapshot.alive:
            raise InputError("The campaign is not running.")
        await self._stop("the campaign", None, "Every result is kept, and the same command resumes it later.")

    async def stop_run(self, name: str | None) -> None:
        run = self._run(name).name
        await self._stop(
            f"run {run}", run, "Its results are kept, and the other runs get the rest of its share."
        )

    async def _stop(self, subject: str, run: str | None, text: str) -> None:
        answers = {
            "y": "yes, once the simulations under way have finished",
            "e": "yes, and end those simulations now",
        }
        if answer := await self._ask(f"Stop {subject}?", text, answers):
            await self._steer("stop", run, {"now": answer == "e"})

    async def end(self, evaluation: int) -> None:
        text = "Its processes are ended. It stays charged to the budget, and counts as a failure."
        if await self._ask(f"End simulation {evaluation}?", text, {"y": "yes, end it"}):
            await self._steer("end", None, {"evaluation": evaluation})

    async def retry(self, cause: str | None) -> None:
        ids = None if cause is None else await asyncio.to_thread(failures_of, self._snapshot.log, cause)
        failures = count(self._snapshot.summary.failures if ids is None else len(ids), "failed evaluation")
        text = "The budget is not charged for it. Do so once the cause has gone."
        if ids != [] and await self._ask(f"Run {failures} again?", text, {"y": "yes"}):
            await self._steer("retry", None, {"evaluations": ids} if ids else {})

    async def limits(self) -> None:
        summary = self._snapshot.summary
        evaluations, time = summary.budget["evaluations"], summary.budget["time"]
        fields = [
            Field("evaluations", str(evaluations or ""), f"in all; {summary.evaluations:,} so far"),
            Field(
                "time",
                duration(time) if time else "",
                f"in all, as in 12h; {duration(summary.elapsed)} so far",
            ),
            Field("workers", str(summary.workers), "simulations at once"),
        ]

        async def submit(changed: dict[str, str]) -> None:
            limits = {name: _limit(name, text) for name, text in changed.items()}
            spent = {"evaluations": summary.evaluations, "time": summary.elapsed}
            if self._snapshot.alive and any(limit <= spent.get(name, 0) for name, limit in limits.items()):
                text = "That much is spent already, so nothing more would be launched."
                if not await self._ask("End the campaign?", text, {"y": "yes, set it and end the campaign"}):
                    return
            if limits:
                await self._steer("set", None, limits)

        await self._app.push_screen(Form("Budget and workers", fields, submit))

    async def suggest(self, name: str | None) -> None:
        snapshot, run = self._snapshot, self._snapshot.run(name)
        space, best = snapshot.campaign.space, (run and run.best) or snapshot.summary.best
        point = starting_point(snapshot.campaign, best)

        async def submit(changed: dict[str, str]) -> None:
            # A field that was left alone keeps all its digits, not only those shown.
            typed = {name: typed_value(space.free[name], text) for name, text in changed.items()}
            await self._steer("suggest", None, point | typed)

        async def submit_words(changed: dict[str, str]) -> None:
            try:
                words = shlex.split(changed.get("changes", ""))
            except ValueError:
                raise InputError("a quotation mark is not closed; close it") from None
            await self._steer("suggest", None, await asyncio.to_thread(read_suggestion, snapshot.log, words))

        if space.dimension > _MOST_FIELDS:
            form = Form(
                "Try a point, from the best", [Field("changes", "", "NAME=VALUE NAME=VALUE …")], submit_words
            )
        else:
            fields = [Field(name, figure(point[name]), domain(axis)) for name, axis in space.free.items()]
            form = Form(f"Try a point, from {'the best' if best else 'the start'}", fields, submit)
        await self._app.push_screen(form)


def _limit(name: str, text: str) -> float:
    try:
        if name == "time":
            return parse_duration(text)
    except ValueError as error:
        raise InputError(f"time: {error}") from None
    digits = text.replace(",", "").replace("_", "")
    if not (digits.isdecimal() and len(digits) < 16 and int(digits)):
        raise InputError(f"{name}: {text!r} does not fit; give a whole number above 0")
    return int(digits)
