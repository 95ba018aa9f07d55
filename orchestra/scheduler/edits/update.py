"""Making a log that of today's campaign, at each start."""

import hashlib
import secrets
import sqlite3
import time
from collections.abc import Callable
from pathlib import Path

from orchestra.campaign.fingerprint import fingerprint
from orchestra.campaign.model import Campaign
from orchestra.campaign.objective import DEFAULT_TOLERANCE
from orchestra.errors import InputError
from orchestra.evaluators.inputs.protocols import Driver
from orchestra.log import editions, opening, rescoring
from orchestra.log.controls import Controls
from orchestra.log.editions import ORDER, Edition, ModelVersion
from orchestra.log.location import work_directory
from orchestra.log.rescoring import Rescored
from orchestra.scheduler.edits.completion import DesignScoring
from orchestra.scheduler.edits.differences import differences
from orchestra.scheduler.edits.scoring import Scoring
from orchestra.scheduler.edits.sources import Sources
from orchestra.scheduler.edits.versions import (
    Earlier,
    NoValue,
    Undecided,
    Versions,
    deep_changes,
    light_changes,
)
from orchestra.wording import count, not_counted

_QUESTION = ("parameters", "conditions", "outputs", "objective")
_PLAN = ("budget", "workers", "runs", "scatter")
"""Editing these says nothing about any result."""
_MOST_CHANGES = 6


class CampaignUpdate:
    """After `begin` or `resume`, the attributes say how the log stands."""

    model: ModelVersion
    models: dict[int, ModelVersion]
    edition: Edition

    def __init__(
        self,
        campaign: Campaign,
        log: Path | None,
        earlier: Earlier | None = None,
        command: str | None = None,
        on_progress: Callable[[str], None] = lambda text: None,
    ) -> None:
        """`command` is what the user typed; None in Python."""
        if earlier not in (None, "keep", "ignore"):
            raise InputError(f'earlier: {earlier!r:.80} does not fit; give "keep" or "ignore"')
        self.on_progress, self._command = on_progress, command
        self.notices: list[str] = []
        """They are in the log already, and have yet to be shown."""
        self.last_restart: Edition | None = None
        """The latest edit after which the runs began afresh."""
        self.untried = False
        """Whether the model or its outputs were edited just now."""
        self.sources = Sources(campaign, log) if log else None
        self._campaign, self._log, self._earlier = campaign, log, earlier
        self._definition = editions.definition(campaign)

    def _version(self, seed: int) -> ModelVersion:
        campaign = self._campaign
        return ModelVersion(
            id=1,
            family=1,
            parted_from=None,
            definition=self._definition | {"seed": seed},
            templates={name: hashlib.sha256(text).hexdigest() for name, text in campaign.templates.items()},
            digests=self.sources.digests() if self.sources else {},
            fingerprint=_fingerprint(campaign) if self._log else {},
            implied={},
        )

    def begin(self, db: sqlite3.Connection) -> None:
        campaign, controls = self._campaign, Controls()
        seed = secrets.randbelow(2**32) if campaign.seed is None else campaign.seed
        self.model = self._version(seed)
        self.models = {1: self.model}
        self.edition = Edition(1, time.time(), self._definition, 1, [])
        editions.save_campaign(db, campaign, seed)
        editions.save_model(db, self.model, campaign.templates)
        db.execute(*self.edition.saving())
        controls.ask(campaign)
        opening.set_controls(db, controls)

    def resume(self, db: sqlite3.Connection, *, migrated: bool) -> None:
        campaign, (last,), stored = self._campaign, editions.editions(db, 1), editions.stored_campaign(db)
        seed = editions.seed(db) if campaign.seed is None else campaign.seed
        versions = Versions(db, campaign, stored, last.model)
        before = versions.models[last.model]
        counted = _family(versions.models, before)
        self.model = model = self._choose(versions, seed)
        self.models, self.edition = versions.models, last
        self.last_restart = editions.last_restart(db)
        versions.save(model)

        was, now = editions.definition(stored), self._definition
        if migrated and campaign.objective.tolerance == DEFAULT_TOLERANCE and not stored.objective.tolerance:
            was["objective"] = was.get("objective", {}) | {
                "tolerance": DEFAULT_TOLERANCE
            }  # Format 1 omits it.
        data = editions.measured(db)
        editions.save_campaign(db, campaign, seed)
        question = [line for key in _QUESTION for line in differences(key, was.get(key), now.get(key))]
        if stored.objective.fit == campaign.objective.fit:
            series = zip(campaign.objective.fit, data, editions.measured(db), strict=True)
            question += dict.fromkeys(
                f"{fit.data}: its data has changed" for fit, old, new in series if old != new
            )
        if not question and stored.space.names != campaign.space.names:
            question.append("parameters: their order has changed")
        if not question and list(stored.conditions) != list(campaign.conditions):
            question.append("conditions: their order has changed")
        if not question and stored.goal.label != campaign.goal.label:
            first = [each.goal.label or "none" for each in (stored, campaign)]
            question.append(f"the first objective: was {first[0]}, is now {first[1]}")
        of_model = [] if model is before else [*deep_changes(before, model), *light_changes(before, model)]
        of_model = [line for line in of_model if not line.startswith("parameters: ") or not question]
        rest = [
            line
            for line in differences("evaluator", was["evaluator"], now["evaluator"])
            if line not in of_model and not line.startswith("evaluator.templates")
        ]
        regrouped = _family(self.models, model) - {model.id} != counted - {model.id}
        if regrouped and model is before:
            of_model.append(f"--earlier {self._earlier}")
        changes = [*question, *of_model, *rest]
        plan = [line for key in _PLAN for line in differences(key, was.get(key), now.get(key))]
        if changes or plan or model is not before:
            self.edition = Edition(last.id + 1, time.time(), now, model.id, [*changes, *plan])
        self.untried = bool(of_model) or was.get("outputs") != now.get("outputs")

        refund = bool(changes) and not editions.has_succeeded(db)
        random_numbers = (before.definition["seed"], stored.evaluator.noisy) != (
            seed,
            campaign.evaluator.noisy,
        )
        # Format 1 made no allowance for rounding and small units, so its scores may need correcting.
        if (
            question
            or regrouped
            or refund
            or random_numbers
            or model.implied != before.implied
            or (before.fingerprint not in ({}, model.fingerprint) and campaign.goal.limits)
            or (migrated and not campaign.goal.plain)
        ):
            only_added = all(
                line.startswith("outputs.") and ": added " in line and line.partition(":")[0].count(".") == 1
                for line in question
            )
            self._rescore(db, stored, changes, restart=random_numbers or not only_added, refund=refund)
        elif of_model:
            self._tell(db, changes, self._kept_as_they_were())
        elif self._earlier == "ignore" and len(self.models) == 1 and editions.has_succeeded(db):
            self._notice(db, "no result is ignored, since no edit of the model has been noticed")
        if self.edition is not last:
            db.execute(*self.edition.saving())

    def _choose(self, versions: Versions, seed: int) -> ModelVersion:
        try:
            return versions.choose(self._version(seed), self._earlier)
        except Undecided as undecided:
            lines = [
                f"{self._log}: the model was edited, so the results may be those of a different problem:",
                *(f"  {line}" for line in undecided.args),
                "Only you know whether they are still valid. Undo the change, or choose:",
                f"  {self._choice('keep')}    # they still count",
                f"  {self._choice('ignore')}  # they stay in the log and stay charged, but do not count",
            ]
            raise InputError("\n".join(lines)) from None
        except NoValue as lacking:
            cause = "the earlier results have no value for it"
            remedy = "give it the `start` with which they were made, or ignore them"
            if self._campaign.cases and str(lacking) in self._campaign.cases.variables:
                remedy = (
                    "first make it a constant with the value that they had, and run with that; or ignore them"
                )
            raise self._campaign.error(f"parameters.{lacking}", f"{cause}; {remedy}") from None

    def _choice(self, answer: Earlier) -> str:
        return f"{self._command} --earlier {answer}" if self._command else f'earlier="{answer}"'

    def _kept_as_they_were(self) -> str:
        again = "--earlier ignore" if self._command else 'earlier="ignore"'
        return (
            f"This is version {self.model.id} of the model. The results of other versions are kept"
            f" as they were; if they are no longer valid, run with {again}"
        )

    def _rescore(
        self, db: sqlite3.Connection, before: Campaign, changes: list[str], *, restart: bool, refund: bool
    ) -> None:
        work = self._log and work_directory(self._log)
        scoring = Scoring(db, self._campaign, self.models, self.model, work)
        designs = DesignScoring(
            db, scoring, self._campaign, new_conditions=before.conditions != self._campaign.conditions
        )
        goal, derive = self._campaign.goal, designs.derive
        found = rescoring.rescore(db, goal, derive, self.on_progress, refund=refund, reopen=designs.reopen)
        if not changes:
            return
        if restart or found.changed or found.refunded:
            same = all(
                line.startswith(("objective", "the first objective", "evaluator.")) for line in changes
            )
            rescoring.restart_runs(db, same_outputs=same and not self.untried)
            self.last_restart = self.edition = self.edition._replace(restart=found.last)
        if self.untried:
            rescoring.forget_counts(db)
        effect = self._effect(found, scoring)
        if designs.completed:
            effect += (
                f". The missing simulations are run for {designs.completed:,} selected designs,"
                " without charge"
            )
        self._tell(db, changes, effect)

    def _effect(self, found: Rescored, scoring: Scoring) -> str:
        statuses = found.statuses
        scored = f"{statuses['ok']:,} count" + "s" * (statuses["ok"] == 1)
        if self._campaign.goal.limits and statuses["ok"]:
            scored += f" ({found.feasible:,} feasible)"
        others = {"failed": statuses["failed"] + statuses["timeout"], "unfinished": statuses["running"]}
        parts = [scored, *not_counted(statuses), *(f"{n:,} {fate}" for fate, n in others.items() if n)]
        sentences = []
        if total := statuses.total():
            sentences.append(f"Of {count(total, 'earlier result')}: {', '.join(parts)}")
        if scoring.read_again:
            sentences.append(f"New outputs were read from the kept files of {scoring.read_again:,}")
        if (
            statuses["unscored"]
            and self._campaign.evaluator.keep != "all"
            and (scoring.never_read or scoring.read_again or not self._campaign.conditions)
            and not self._campaign.evaluator.names_its_outputs
        ):
            sentences.append('keep = "all" keeps the files of every simulation')
        if unread := sorted(scoring.never_read)[:5]:
            sentences.append(f"No kept file gave {', '.join(unread)}; try the entry with `orchestra check`")
        if found.refunded:
            sentences.append(
                f"Nothing had succeeded, so the budget is not charged for {count(found.refunded, 'failure')}"
            )
        return ". ".join(sentences) or "There were no results yet"

    def _tell(self, db: sqlite3.Connection, changes: list[str], effect: str) -> None:
        self.edition = self.edition._replace(effect=effect)
        more = [f"and {len(changes) - _MOST_CHANGES:,} more"] * (len(changes) > _MOST_CHANGES)
        self._notice(db, f"edited {'; '.join([*changes[:_MOST_CHANGES], *more])}. {effect}", self.edition.id)

    def _notice(self, db: sqlite3.Connection, text: str, edition: int | None = None) -> None:
        self.notices.append(text)
        db.execute(*editions.noticing(text, edition))


def _fingerprint(campaign: Campaign) -> dict[str, str]:
    table = campaign.evaluator
    if table.protocol in ("dakota", "dakota-aprepro"):
        return {ORDER: ", ".join(Driver(campaign.simulated).words(campaign.simulated.space.start_values()))}
    return fingerprint(table.function) if callable(table.function) else {}


def _family(models: dict[int, ModelVersion], model: ModelVersion) -> set[int]:
    return {each.id for each in models.values() if each.family == model.family}
