"""Which version of the model a campaign is, and which earlier versions' results count for it.

Versions whose results count together are a *family*. An edit joins the family if the old points give the
same input as before, if it is only of a script or a setting, or if the user says so.
"""

import json
import sqlite3
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, Literal

from orchestra.campaign.model import Campaign
from orchestra.campaign.parameters import Choice, Range
from orchestra.evaluators.base import Failure
from orchestra.evaluators.inputs.preview import Preview
from orchestra.log import editions
from orchestra.log.editions import ORDER, ModelVersion
from orchestra.scheduler.edits.differences import (
    changed_lines,
    content_change,
    differences,
    edited,
    same_input,
)

Earlier = Literal["keep", "ignore"]

_NO_EFFECT = {"timeout", "silence", "retries", "keep", "isolation", "dask", "batch", "outage_wait"}
"""Keys of `[evaluator]` that cannot change a result."""
_SETTINGS = {"files", "links", "env", "unset_env", "exit_codes", "fail_on", "parameters_file", "results_file"}
"""Keys whose edits are mostly repairs. The results stay unless the user says otherwise."""


class Undecided(Exception):
    """Only the user knows whether the earlier results still hold. The arguments are lines that say why."""


class NoValue(Exception):
    """The user wants to keep results that lack this parameter, and it has no start value."""


def past_campaign(db: sqlite3.Connection, model: ModelVersion, today: Campaign) -> Campaign:
    """As one simulation saw it."""
    return today.as_it_was(model.definition, editions.templates(db, model)).simulated


def _part(model: ModelVersion, *, settings: bool) -> dict[str, Any]:
    table = model.definition["evaluator"]
    keys = table.keys() - _NO_EFFECT - {"templates"}
    part = {key: value for key, value in table.items() if key in keys and (key in _SETTINGS) == settings}
    setup = table.get("batch", {}).get("setup")  # It may load another version of the simulator.
    return part | {"batch.setup": setup} if settings and setup else part


def _names(model: ModelVersion) -> list[str]:
    """What a simulation is given."""
    conditions = model.definition.get("conditions", {}).values()
    return list(
        dict.fromkeys([*model.definition["parameters"], *(name for each in conditions for name in each)])
    )


def deep_changes(old: ModelVersion, new: ModelVersion) -> list[str]:
    """Those after which a point may give another result, and that the user may not be aware of."""
    found = list(differences("evaluator", _part(old, settings=False), _part(new, settings=False)))
    found += differences("seed", old.definition["seed"], new.definition["seed"])
    for name in dict.fromkeys([*old.templates, *new.templates]):
        if name not in old.templates or name not in new.templates:
            found.append(f"template {name}: {'added' if name in new.templates else 'removed'}")
        elif old.templates[name] != new.templates[name]:
            found.append(f"template {content_change(name)}")
    if ORDER in old.fingerprint and ORDER in new.fingerprint:
        if (was := old.fingerprint[ORDER]) != (now := new.fingerprint[ORDER]):
            found.append(f"the order in Dakota's parameters file: was {was}; is now {now}")
    elif old.fingerprint and new.fingerprint:
        labels = dict.fromkeys([*old.fingerprint, *new.fingerprint])
        if changed := [label for label in labels if old.fingerprint.get(label) != new.fingerprint.get(label)]:
            found.append(f"the function: it differs in its {', '.join(changed[:6])}")
    before, after = _names(old), _names(new)
    if sorted(before) != sorted(after):
        added, removed = [n for n in after if n not in before], [n for n in before if n not in after]
        found += [
            f"parameters: {verb} {', '.join(names)}"
            for verb, names in (("added", added), ("removed", removed))
            if names
        ]
    elif before != after and "protocol" in new.definition["evaluator"]:
        found.append("parameters: their order has changed")
    return found


def light_changes(old: ModelVersion, new: ModelVersion) -> list[str]:
    found = differences("evaluator", _part(old, settings=True), _part(new, settings=True))
    unknown = ["the function: the log's first release did not record it, so a change would not be noticed"]
    return [
        *found,
        *map(content_change, edited(old.digests, new.digests)),
        *unknown * (bool(new.fingerprint) and not old.fingerprint),
    ]


def translate(values: Mapping[str, Any], made_by: ModelVersion, today: ModelVersion) -> dict[str, Any]:
    """A simulation's parameters as those of another version. Raises ValueError if they have no such form."""
    known = {name: value for name, value in made_by.implied.items() if value is not None} | dict(values)
    names = dict.fromkeys(_names(today))
    for name in known.keys() - names.keys():
        if name not in today.implied:
            raise ValueError(f"{name}: it was {known[name]!r}, and is no parameter now")
        if today.implied[name] not in (None, known[name]):
            raise ValueError(f"{name}: it was {known[name]!r}, and is now always {today.implied[name]!r}")
    for name in names.keys() - known.keys():
        raise ValueError(f"{name}: it was no parameter then")
    return {name: known[name] for name in names}


def in_between(models: dict[int, ModelVersion], launched: ModelVersion, names: list[str]) -> ModelVersion:
    """A new version, for simulations that may have read these files before or after their edit."""
    digests = launched.digests | dict.fromkeys(names, "edited while it ran")
    model = replace(launched, id=max(models) + 1, parted_from=None, digests=digests)
    models[model.id] = model
    return model


class Versions:
    """The log's versions of the model. `choose` changes them in memory, and `save` in the log."""

    def __init__(self, db: sqlite3.Connection, campaign: Campaign, last: Campaign, current: int) -> None:
        self.models = editions.models(db)
        self._db, self._campaign, self._last = db, campaign.simulated, last.simulated
        self._conditions = list(campaign.cases.values.values()) if campaign.cases else []
        self._varied = last.cases.variables if last.cases else ()
        self._current = self.models[current]

    def choose(self, found: ModelVersion, earlier: Earlier | None) -> ModelVersion:
        """The version that `found` is: a known one, or a new one. Raises Undecided, NoValue."""
        current = self._current
        candidates = [current, *(model for model in reversed(self.models.values()) if model is not current)]
        alike = [model for model in candidates if not deep_changes(model, found)]
        same = [model for model in alike if not light_changes(model, found)]
        if same:
            model = same[0]
            model.digests |= found.digests
            self._correct_implied(model)
            if earlier == "keep" and model.family != current.family:
                self._join(model, current, earlier)
            elif earlier == "keep" and model.parted_from:
                self._join(model, self.models[model.parted_from], earlier)
        else:
            base = alike[0] if alike else current
            model = replace(found, id=max(self.models) + 1, family=base.family, implied=dict(base.implied))
            if (
                not alike
                and callable(self._campaign.evaluator.function)
                and earlier is None
                and not self._has_finished(base)
            ):
                earlier = "ignore"  # A call that was cut short is no result to ask about.
            if not alike and earlier != "ignore":
                self._relate(model, base, earlier)
            self.models[model.id], same = model, [model]
            if earlier == "keep" and model.family != current.family:
                self._join(model, current, earlier)
        if earlier == "ignore":
            self._part_from_family(model, same)
        return model

    def _correct_implied(self, model: ModelVersion) -> None:
        """Results were kept at a new parameter's start. If that is corrected to the truth, so are they."""
        starts, before = self._campaign.space.start_values(), self._last.space.start_values()
        moved = {name: value for name, value in starts.items() if before.get(name, value) != value}
        for each in self._family(model):
            if moved.keys() & each.implied.keys() and set(_names(each)) <= starts.keys():
                added = {
                    name: moved.get(name, value) for name, value in each.implied.items() if name in starts
                }
                if (
                    self._prove(model, each, past_campaign(self._db, each, self._campaign), added, {})
                    is not None
                ):
                    each.implied |= added

    def save(self, model: ModelVersion) -> None:
        for each in self.models.values():
            editions.save_model(self._db, each, self._campaign.templates if each is model else {})

    def _family(self, model: ModelVersion) -> list[ModelVersion]:
        return [each for each in self.models.values() if each.family == model.family]

    def _part_from_family(self, model: ModelVersion, same: list[ModelVersion]) -> None:
        leaving = [each for each in same if each.family == model.family]
        if others := [each for each in self._family(model) if each not in leaving]:
            model.parted_from = (self._current if self._current in others else others[-1]).id
            family = max(each.family for each in self.models.values()) + 1
            for each in leaving:
                each.family = family

    def _join(self, model: ModelVersion, base: ModelVersion, earlier: Earlier) -> None:
        if model.family != base.family:
            self._relate(model, base, earlier)
            for each in self._family(model):
                each.family, each.parted_from = base.family, None

    def _points(self, base: ModelVersion) -> Iterator[tuple[int, dict[str, Any]]]:
        """The family's results, as evaluation ids and points of `base`."""
        family = [each.id for each in self._family(base)]
        for evaluation, model, parameters in editions.results(self._db, family):
            try:
                yield evaluation, translate(json.loads(parameters), self.models[model], base)
            except ValueError:
                continue

    def _relate(self, model: ModelVersion, base: ModelVersion, earlier: Earlier | None) -> None:
        """Work out what the parameters that only one side has are on the other, and whether to ask."""
        campaign, old = self._campaign, past_campaign(self._db, base, self._campaign)
        starts = campaign.space.start_values()
        added = {
            n: starts[n] if base.implied.get(n) is None else base.implied[n]
            for n in starts
            if n not in old.parameters
        }
        # A version's definition is that of its first start. Its ranges and constants may have changed since.
        last = self._last if base is self._current else old
        constants = {name: value for name, value in last.space.constants.items() if name not in self._varied}
        removed = {name: constants.get(name) for name in old.parameters if name not in starts}
        proven = self._prove(model, base, old, added, removed)
        for condition in (
            self._conditions[1:] if proven is None else ()
        ):  # Any may be the one that was simulated.
            other = added | {n: v for n, v in condition.items() if n in added and base.implied.get(n) is None}
            if other != added and (proven := self._prove(model, base, old, other, removed)) is not None:
                added = other
                break
        if proven is None and earlier is None:
            raise Undecided(*self._reasons(model, base, old, removed))
        for name in added:
            parameter = campaign.parameters[name]
            unknown = isinstance(parameter, Range | Choice) and parameter.start is None
            unknown = unknown or len({each[name] for each in self._conditions if name in each}) > 1
            if proven is None and unknown and base.implied.get(name) is None:
                raise NoValue(name)
        held = (
            {name: value for name, value in removed.items() if value is not None}
            if proven is None
            else proven
        )
        model.implied = {n: v for n, v in (base.implied | model.implied | held).items() if n not in starts}
        for each in self._family(base):
            lacking = added.keys() - {*_names(each), *(n for n, v in each.implied.items() if v is not None)}
            each.implied |= {name: added[name] for name in lacking}

    def _prove(
        self,
        model: ModelVersion,
        base: ModelVersion,
        old: Campaign,
        added: dict[str, Any],
        removed: dict[str, Any],
    ) -> dict[str, Any] | None:
        """If every old point gives the same input as before: the removed parameters' values from now on."""
        newest = next(self._points(base), None)
        if newest is None:
            return removed if self._family_is_empty(base) else None
        before, after = base.definition, model.definition
        compared = {"command", "steps", "stdin"}
        others = [
            {k: v for k, v in _part(m, settings=False).items() if k not in compared} for m in (base, model)
        ]
        if (
            others[0] != others[1]
            or (before["seed"] != after["seed"] and newest[0] > 0)
            or (base.fingerprint and model.fingerprint and base.fingerprint != model.fingerprint)
            or ((added or removed) and before["evaluator"].get("env") != after["evaluator"].get("env"))
        ):
            return None
        previews = Preview(old), Preview(self._campaign)
        names = self._campaign.parameters

        def agrees(point: dict[str, Any]) -> bool:
            try:
                now = added | {name: value for name, value in point.items() if name in names}
                return same_input(previews[0].render(point), previews[1].render(now))
            except Failure:
                return False

        constants = {name: value for name, value in removed.items() if value is not None}
        if all(agrees(point | constants) for _, point in self._points(base)):
            return removed
        if len(constants) == len(removed):
            return None
        # A parameter has become a number in the template: the points that had that value still hold.
        points = (point | constants for _, point in self._points(base))
        if (match := next(filter(agrees, points), None)) is None:
            return None
        held = {name: match[name] for name in removed}
        return held if all(agrees(point | held) for _, point in self._points(base)) else None

    def _has_finished(self, base: ModelVersion) -> bool:
        family = [each.id for each in self._family(base)]
        return next(editions.results(self._db, family, running=False), None) is not None

    def _family_is_empty(self, base: ModelVersion) -> bool:
        return next(editions.results(self._db, [each.id for each in self._family(base)]), None) is None

    def _reasons(
        self, model: ModelVersion, base: ModelVersion, old: Campaign, removed: dict[str, Any]
    ) -> Iterator[str]:
        for change in deep_changes(base, model)[:10]:
            yield change
            for name, content in self._campaign.templates.items():
                if change == f"template {content_change(name)}":
                    yield from (f"  {line}" for line in changed_lines(old.templates[name], content))
        for name in (name for name, value in removed.items() if value is None):
            yield (
                f"(results that varied {name} cannot count without it;"
                f" to make it a constant, write {name} = VALUE)"
            )
