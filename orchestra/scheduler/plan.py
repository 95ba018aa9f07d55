"""From a campaign's `[[runs]]` to coroutine functions, checked before any budget is spent."""

import hashlib
import inspect
import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from pydantic import ValidationError

from orchestra.campaign.goals.sweep import SAMPLERS
from orchestra.campaign.model import Campaign
from orchestra.campaign.plan_tables import RunTable
from orchestra.campaign.validation import explain
from orchestra.errors import InputError
from orchestra.evaluators.python import calling
from orchestra.log.schema import as_json
from orchestra.optimizers import registry
from orchestra.optimizers.driving import Optimizer
from orchestra.optimizers.fitting.measuring import with_jacobian
from orchestra.optimizers.rules.guard import View, within_rules
from orchestra.optimizers.rules.repair import Rules
from orchestra.optimizers.sampling._sensitivity import Analysis
from orchestra.optimizers.search import Problem, Vector
from orchestra.scheduler.ranges import CampaignRanges
from orchestra.wording import suggest


@dataclass(frozen=True)
class PlannedRun:
    name: str
    label: str
    options: str
    """As JSON."""
    optimizer: Optimizer
    weight: float
    limit: int | None
    size: tuple[int, str] | None = None
    """For a sweep: how many evaluations it needs, and what they are."""
    blocks: Callable[[np.random.Generator], Iterator[Vector]] | None = None
    analysis: Analysis | None = None
    """These two are those of a design for sensitivity."""

    @property
    def samples(self) -> bool:
        """Whether its points depend on no result."""
        return self.label in SAMPLERS


def problem_of(campaign: Campaign) -> Problem:
    space, goal = campaign.space, campaign.goal
    problem = Problem(
        dimension=space.dimension,
        levels=space.levels,
        categorical=space.categorical,
        constraints=goal.constraints,
        equations=goal.equations,
        tolerance=goal.tolerance,
        gradient=goal.has_gradient,
        noisy=campaign.evaluator.noisy,
        snap=space.snap,
        fit=goal.is_fit,
        objectives=len(goal.objectives) or 1,
        pieces=goal.pieces,
        ranges=CampaignRanges(campaign),
        equalities=goal.equalities,
    )
    return replace(problem, rules=_rules_of(campaign, problem)) if campaign.rules.limits else problem


def _rules_of(campaign: Campaign, problem: Problem) -> Rules:
    """Raises InputError if no point keeps to them."""
    space, given = campaign.space, campaign.rules

    def excess(x: Vector, relaxed: bool) -> list[float] | None:
        return given.excess(space.relaxed(x) if relaxed else space.values(space.decode(x)))

    rules = Rules(problem, excess, given.places, [name in given.names for name in space.names])
    if not rules.anchors:
        texts = list(dict.fromkeys(f'"{limit.text}"' for limit in given.limits))
        listed = " and ".join(texts) if len(texts) <= 4 else f"all {len(texts)} constraints on the parameters"
        cause = f"no point was found within the ranges that meets {listed}"
        remedy = "loosen a limit or widen a range, or give start values that do"
        raise campaign.error("objective.constraints", f"{cause}; {remedy}")
    return rules


def first_values(campaign: Campaign, problem: Problem) -> tuple[dict[str, Any], str | None]:
    """The start values. If they break a rule: the nearest that do not, and a notice."""
    space, values = campaign.space, campaign.space.start_values()
    if not (problem.rules and (broken := campaign.rules.broken(values))):
        return values, None
    moved = space.values(space.decode(problem.rules.repair(problem.ranges.start)))
    changes = [f"{name} = {v:.6g}" for name, v in moved.items() if v != values[name]]
    shown = ", ".join(changes[:6]) + ", …" * (len(changes) > 6)
    what = "the middle of the ranges breaks" if space.start is None else "the start values break"
    return moved, f"{what} {broken}, so the first point has {shown}"


def plan(campaign: Campaign, problem: Problem | None = None) -> list[PlannedRun]:
    problem = problem or problem_of(campaign)
    resolved = [_resolve(campaign, problem, f"runs[{n}]", run) for n, run in enumerate(campaign.runs, 1)]
    return [replace(resolved[number - 1], name=name) for name, (number, _) in campaign.named_runs().items()]


def _resolve(campaign: Campaign, problem: Problem, place: str, run: RunTable) -> PlannedRun:
    def planned(label: str, optimizer: Optimizer, *, is_own: bool, view: View = "ranks") -> PlannedRun:
        if problem.rules and label not in SAMPLERS:
            optimizer = partial(within_rules, optimizer, view)
        if problem.fit and label not in SAMPLERS:
            optimizer = partial(with_jacobian, optimizer, as_sum=not is_own and label != "auto")
            if problem.rules:
                optimizer = partial(within_rules, optimizer, "slopes")
        options = as_json(dict(sorted(run.options.items())))
        return PlannedRun("", label, options, optimizer, run.weight, run.evaluations)

    if callable(run.optimizer):
        return planned(run.label, _own(campaign, place, run.optimizer, run.options), is_own=True)
    name = _root_finder(problem) if run.optimizer == "auto" and not run.options else None
    name = name or run.optimizer
    method = None if ".py:" in name else registry.find(name)
    if method is None:
        if ":" not in name or name.startswith("scipy:"):
            remedy = f'{suggest(name, registry.methods())} (for your own, write "mine.py:search")'
            raise campaign.error(f"{place}.optimizer", f"unknown optimizer {name!r}; {remedy}")
        try:
            function = calling.load(name, campaign.directory)
        except calling.Unusable as error:
            raise campaign.error(f"{place}.optimizer", str(error)) from None
        return planned(name, _own(campaign, place, function, run.options), is_own=True)
    try:
        options = method.options.model_validate(run.options)
    except ValidationError as error:
        where, _, what = explain(error, f"{place}.options", method.options)[0].partition(": ")
        raise campaign.error(where.removesuffix(".constrained-int"), what) from None
    if refusal := method.refusal(problem, options):
        raise campaign.error(f"{place}.optimizer", f"{name} cannot take this problem: {refusal}")
    found = planned(name, lambda search: method.body(search, options), is_own=False, view=method.view)
    try:
        found = replace(found, size=method.size(problem, options) if method.size else None)
    except InputError as error:
        raise campaign.error(f"{place}.options", str(error)) from None
    if name == "points":  # An edit of the file is one of the run.
        listed = problem.ranges.listed(run.options["file"], run.options.get("sheet"))
        digest = hashlib.sha256(b"".join(map(campaign.space.decode, listed))).hexdigest()[:12]
        found = replace(found, options=as_json(json.loads(found.options) | {"content": digest}))
    if method.analysis:
        found = replace(
            found, blocks=partial(method.analysis.blocks, problem, options), analysis=method.analysis
        )
    return found


def _root_finder(problem: Problem) -> str | None:
    """What `auto` stands for when there are equations, unless only a minimizer can take the problem."""
    if not problem.equations:
        return None
    name = "hybrid-root" if problem.dimension == problem.equations == 1 else "broyden-root"
    method = registry.find(name)
    return name if method and not method.refusal(problem, method.options()) else None


def _own(campaign: Campaign, place: str, function: Callable[..., Any], options: dict[str, Any]) -> Optimizer:
    if not (inspect.iscoroutinefunction(function) or inspect.iscoroutinefunction(type(function).__call__)):
        raise campaign.error(
            f"{place}.optimizer", "not a coroutine function; write `async def search(search)`"
        )
    try:
        inspect.signature(function).bind(None, **options)
    except TypeError as error:
        remedy = "the coroutine must take the search, then the options as keywords"
        raise campaign.error(f"{place}.options", f"{error}; {remedy}") from None
    return partial(function, **options)
