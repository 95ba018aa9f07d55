"""How a campaign stands and how it ended, in the user's terms."""

import asyncio
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

from orchestra.campaign.goals.equations import SOLVED
from orchestra.campaign.model import Campaign
from orchestra.log.location import work_directory
from orchestra.scheduler.ledger import Ledger
from orchestra.scheduler.run import Run
from orchestra.wording import count

Phase = Literal["opening", "loading", "working", "ended"]


class Ending(NamedTuple):
    state: Literal["finished", "stopped", "interrupted", "failed"]
    reason: str | None


@dataclass
class Leaving:
    """A request to end, which may come from a signal handler or another thread."""

    ending: Ending | None = None
    hurry: bool = False
    alarm: asyncio.Event = field(default_factory=asyncio.Event)
    """Wakes the loop, for this and for any other reason."""


@dataclass(frozen=True)
class Progress:
    evaluations: int
    budget: int | None
    failures: int
    elapsed: float
    best: float | None
    feasible: bool
    activity: str | None
    """What the runner is doing, if not launching evaluations."""
    phase: Phase
    front: int | None = None
    """With several objectives: how many designs it has."""


def ending_of(
    campaign: Campaign, log: Path | None, ledger: Ledger, runs: list[Run], limit: str | None
) -> Ending:
    """The ending of a campaign that reached a limit, or has no run left to go on."""
    messages = [f"{run.name}: {run.account.stored.message}" for run in runs if run.account.stored.message]
    said = "; ".join(messages[:3])
    if all(run.account.stored.state == "failed" for run in runs):
        return Ending("failed", f"every run failed ({said})")
    if not ledger.has_succeeded and ledger.failures:
        return Ending("failed", _only_failures(campaign, log, ledger))
    if campaign.goal.equations and limit != SOLVED and ledger.best_id is not None:
        residual = f"the smallest residual is {ledger.cache.score(ledger.best_id).value:.6g}"
        reason = f"no root was found: {residual}, and the tolerance {campaign.goal.tolerance:g}"
        return Ending("finished", f"{reason}; {limit}") if limit else Ending("failed", f"{reason} ({said})")
    return Ending("finished", limit or "every run has ended" + (f" ({said})" if said else ""))


def _only_failures(campaign: Campaign, log: Path | None, ledger: Ledger) -> str:
    lines = [f"no evaluation has succeeded ({count(ledger.failures, 'failure')})"]
    if ledger.last_failure:
        evaluation, outcome = ledger.last_failure
        lines[0] += f"; the last: {outcome.error}"
        lines += [f"  | {line[:200]}" for line in (outcome.stderr or "").strip().splitlines()[-6:]]
        if (
            log
            and evaluation.directory
            and (directory := work_directory(log) / evaluation.directory).exists()
        ):
            lines.append(f"Its files are in {directory}")
    if campaign.file:
        lines.append(f"`orchestra check {campaign.file}` shows one evaluation in full")
    return "\n".join(lines)
