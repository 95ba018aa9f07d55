"""What a stored simulation is worth under today's campaign."""

import json
import os
import re
import sqlite3
from collections.abc import Collection, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from pydantic_core import from_json

from orchestra.campaign.curves import as_curve
from orchestra.campaign.expressions import CONSTANTS, ExpressionError
from orchestra.campaign.goals.base import Score
from orchestra.campaign.model import Campaign
from orchestra.campaign.parser import parse
from orchestra.evaluators.outputs.kept import KeptFiles
from orchestra.formats.decoding import decode
from orchestra.log import curves, editions, rescoring
from orchestra.log.editions import ModelVersion
from orchestra.log.schema import Derived, Simulation, as_json, as_text, scored
from orchestra.scheduler.edits.versions import past_campaign, translate


class _Rules(NamedTuple):
    """How one edition of the campaign got its outputs."""

    read: dict[str, str]
    """Each entry of `[outputs]` that is read from the simulator's files, as JSON."""
    expressions: dict[str, str]
    needed: frozenset[str]
    """The names that its goal and its expressions read."""

    @classmethod
    def of(cls, campaign: Campaign) -> "_Rules":
        read = {
            name: json.dumps(rule.model_dump(exclude_defaults=True), sort_keys=True)
            for name, rule in campaign.outputs.items()
            if not isinstance(rule, str)
        }
        if not (campaign.outputs or campaign.evaluator.names_its_outputs):
            read["value"] = '{"position": 1}' if campaign.evaluator.protocol else "{}"
        expressions = {name: rule for name, rule in campaign.outputs.items() if isinstance(rule, str)}
        return cls(read, expressions, campaign.needed)


class Scoring:
    """With `work`, outputs that a simulation lacks are read from its kept files, and logged."""

    def __init__(
        self,
        db: sqlite3.Connection,
        campaign: Campaign,
        models: Mapping[int, ModelVersion],
        today: ModelVersion,
        work: Path | None = None,
    ) -> None:
        self.read_again = 0
        """How many simulations had an output read from their files."""
        self._was_read: dict[str, bool] = {}
        self._unseen_by: dict[int, dict[str, Any]] = {}
        self._goal, campaign = campaign.goal, campaign.simulated
        self._db, self._campaign, self._models, self._today = db, campaign, models, today
        self._space = campaign.space
        self._names = list(campaign.parameters)
        self._rules = _Rules.of(campaign)
        self._past: dict[int, _Rules] = {}
        self._work = work
        self._directories = set(os.listdir(work)) if work and work.is_dir() else set()
        self._has_readings = rescoring.has_readings(db)

    @property
    def never_read(self) -> list[str]:
        """The outputs that were looked for in kept files, and found in none."""
        return [name for name, found in self._was_read.items() if not found]

    def judge(self, simulation: Simulation) -> tuple[Derived, Score | None]:
        """For a campaign without conditions."""
        running = simulation.status == "running"
        model = self._models[simulation.model]
        if model.family != self._today.family:
            cause = f"it was made by version {model.id} of the model"
            return (Derived("running") if running else Derived("ignored", error=cause)), None
        values, shown = from_json(simulation.parameters), None
        try:
            if list(values) != self._names or model.implied or self._today.implied:
                given, values = values, translate(values, model, self._today)
                shown = None if values == given else as_json(values)
            if self._space.constants and (unseen := self._unseen(model)).items() - values.items():
                values |= unseen
                shown = as_json(values)
            key = self._space.key(values)
        except ValueError as error:
            cause = str(error).partition("; ")[0]
            return (
                Derived("running") if running else Derived("outside", parameters=shown, error=cause)
            ), None
        if simulation.status not in ("ok", "incomplete"):
            return Derived(simulation.status, point=key, parameters=shown), None

        stored = from_json(simulation.outputs)
        then = self._rules_of(simulation.edition)
        outputs, fault = stored, simulation.error
        if shown or then[:2] != self._rules[:2]:
            outputs, fault = self._outputs(simulation, then, values, stored)
        if model.fingerprint not in ({}, self._today.fingerprint):
            outputs = outputs | self._constraint_functions(simulation, values)
        written = None if outputs == stored else as_json(outputs)
        if fault is None:
            try:
                score = self._goal.score(values, curves.loaded(self._db, outputs, self._goal.names))
                return scored(self._goal, score, key, shown, written), score
            except ExpressionError as error:
                fault = str(error)
            if lacking := self.lacking(simulation, outputs, values):
                return Derived(
                    "unscored", None, None, None, b"", shown, written, f"it has no {lacking[0]}"
                ), None
        own = None if fault == simulation.error else as_text(fault)
        return Derived("failed", None, None, None, key, shown, written, own), None

    def lacking(
        self, simulation: Simulation, outputs: Mapping[str, Any], values: Mapping[str, Any]
    ) -> list[str]:
        """The needed outputs that it was never asked for. A function that left out another has failed."""
        then, read = self._rules_of(simulation.edition), self._rules.read
        names = self._rules.needed if self._goal.conditions else self._goal.names
        missing = sorted(names - outputs.keys() - values.keys() - CONSTANTS.keys())
        return [n for n in missing if n in self._campaign.outputs or n in read or n not in then.needed]

    # The same steps one by one, for a design's several simulations.

    def values(self, simulation: Simulation) -> dict[str, Any] | Derived:
        """What it was given, in today's terms, or why it does not count."""
        if (model := self._models[simulation.model]).family != self._today.family:
            return Derived("ignored", error=f"it was made by version {model.id} of the model")
        try:
            return translate(from_json(simulation.parameters), model, self._today) | self._unseen(model)
        except ValueError as error:
            return Derived("outside", error=str(error).partition("; ")[0])

    def unseen(self, simulation: Simulation) -> Collection[str]:
        return self._unseen(self._models[simulation.model])

    def stored(self, simulation: Simulation) -> dict[str, Any]:
        return dict(from_json(simulation.outputs))

    def outputs(self, simulation: Simulation, values: dict[str, Any]) -> tuple[dict[str, Any], str | None]:
        return self._outputs(simulation, self._rules_of(simulation.edition), values, self.stored(simulation))

    def loaded(self, outputs: Mapping[str, Any]) -> dict[str, Any]:
        return curves.loaded(self._db, outputs)

    def _unseen(self, model: ModelVersion) -> dict[str, Any]:
        """The constants that the simulator never gets, such as a limit. Their values do not matter to it."""
        if model.id not in self._unseen_by:
            seen = _input_text(self._campaign), _input_text(past_campaign(self._db, model, self._campaign))
            self._unseen_by[model.id] = {
                name: value
                for name, value in self._space.constants.items()
                if all(text is not None and not re.search(rf"\b{re.escape(name)}\b", text) for text in seen)
            }
        return self._unseen_by[model.id]

    def _constraint_functions(self, simulation: Simulation, values: dict[str, Any]) -> dict[str, Any]:
        """Those of `minimize` are part of the question, so they are called again when it may have changed."""
        call = getattr(self._campaign.evaluator.function, "constraint_outputs", None)
        if call is None:
            return {}
        rule = as_json({"constraints": self._today.fingerprint})
        if (logged := rescoring.readings(self._db, simulation.id).get(rule)) is None:
            logged = as_json(call(values))
            if logged != "{}":
                rescoring.add_readings(self._db, simulation.id, {rule: logged})
        return dict(json.loads(logged))

    def _rules_of(self, edition: int) -> _Rules:
        if edition not in self._past:
            self._past[edition] = _Rules.of(
                Campaign(**editions.edition(self._db, edition).definition).simulated
            )
        return self._past[edition]

    def _outputs(
        self, simulation: Simulation, then: _Rules, values: dict[str, Any], stored: dict[str, Any]
    ) -> tuple[dict[str, Any], str | None]:
        """Today's outputs as far as they are known, and why it fails by today's rules, if it does."""
        today, imported, fault = self._rules, simulation.id < 0, None
        outputs = {}
        if self._campaign.evaluator.names_its_outputs:
            outputs = {n: v for n, v in stored.items() if n not in then.read and n not in then.expressions}
        by_rule = {rule: stored[name] for name, rule in then.read.items() if name in stored}
        if imported:  # Its outputs came by name.
            by_rule |= {rule: stored[name] for name, rule in today.read.items() if name in stored}
        elif wanted := {n: rule for n, rule in today.read.items() if rule not in then.read.values()}:
            by_rule |= self._read_later(simulation, values, wanted)
        for name, rule in today.read.items():
            if rule in by_rule:
                outputs[name] = by_rule[rule]
            elif simulation.status == "incomplete" and rule in then.read.values():
                fault = fault or _cause(simulation, name)
        known = values | curves.loaded(self._db, outputs, today.needed if today.expressions else ())
        for name, text in today.expressions.items():
            expression, unchanged = parse(text), then.expressions.get(name) == text
            if all(each in known or each in CONSTANTS for each in expression.names):
                try:
                    known[name] = expression.compute(known)
                    outputs[name] = curves.store(self._db, known[name])
                except ExpressionError as error:
                    fault = fault or f"{name}: {error}"
            elif (
                imported
                and unchanged
                and name in stored
                and not any(each in stored for each in expression.names)
            ):
                outputs[name] = stored[name]
                known |= curves.loaded(self._db, {name: stored[name]})
            elif unchanged and name not in stored and (simulation.error or "").startswith(f"{name}: "):
                fault = fault or simulation.error
        return outputs, fault

    def _read_later(
        self, simulation: Simulation, values: dict[str, Any], wanted: dict[str, str]
    ) -> dict[str, Any]:
        """By rule."""
        logged = rescoring.readings(self._db, simulation.id) if self._has_readings else {}
        missing = [name for name, rule in wanted.items() if rule not in logged]
        if missing and self._work and simulation.directory in self._directories:
            found = self._kept.read(
                self._work / str(simulation.directory),
                values,
                missing,
                worker=simulation.worker,
                evaluation=simulation.evaluation,
            )
            found |= {name: as_curve(value) for name, value in found.items() if type(value) is list}
            new = {wanted[name]: as_json(curves.store(self._db, value)) for name, value in found.items()}
            rescoring.add_readings(self._db, simulation.id, new)
            self._was_read |= {name: name in found or self._was_read.get(name, False) for name in missing}
            self.read_again += bool(new)
            logged |= new
        return {rule: json.loads(value) for rule, value in logged.items()}

    @cached_property
    def _kept(self) -> KeptFiles:
        return KeptFiles(self._campaign)


def _input_text(campaign: Campaign) -> str | None:
    """All the text that may hold placeholders. None if the simulator is given every parameter."""
    table = campaign.evaluator
    if table.protocol or table.function or any("(withheld " in value for value in table.env.values()):
        return None
    settings = (
        table.command,
        table.steps,
        table.env,
        [getattr(rule, "file", "") for rule in campaign.outputs.values()],
    )
    return "\n".join([repr(settings).replace("\\n", " "), *map(decode, campaign.templates.values())])


def _cause(simulation: Simulation, name: str) -> str:
    """Only the first fault of a simulation is logged."""
    error = simulation.error or ""
    return error if error.startswith(f"{name}: ") else f"{name}: it could not be read"
