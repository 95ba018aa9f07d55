"""From a campaign's `[[runs]]` to coroutine functions, checked before any budget is spent."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from pydantic import ValidationError

from orchestra.campaign.model import Campaign
from orchestra.campaign.plan_tables import RunTable
from orchestra.campaign.validation import explain
from orchestra.evaluators.python import calling
from orchestra.log.schema import as_json
from orchestra.optimizers import registry
from orchestra.optimizers.driving import Optimizer
from orchestra.optimizers.fitting.measuring import with_jacobian
from orchestra.optimizers.search import Problem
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


def problem_of(campaign: Campaign) -> Problem:
    space, goal = campaign.space, campaign.goal
    return Problem(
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
    )


def plan(campaign: Campaign) -> list[PlannedRun]:
    problem = problem_of(campaign)
    resolved = [_resolve(campaign, problem, f"runs[{n}]", run) for n, run in enumerate(campaign.runs, 1)]
    planned = []
    for name, (number, run) in campaign.named_runs().items():
        label, optimizer = resolved[number - 1]
        if problem.fit:
            built_in = isinstance(run.optimizer, str) and ".py:" not in label and registry.find(label)
            optimizer = partial(with_jacobian, optimizer, as_sum=bool(built_in) and label != "auto")
        options = as_json(dict(sorted(run.options.items())))
        planned.append(PlannedRun(name, label, options, optimizer, run.weight, run.evaluations))
    return planned


def _resolve(campaign: Campaign, problem: Problem, place: str, run: RunTable) -> tuple[str, Optimizer]:
    if callable(run.optimizer):
        return run.label, _own(campaign, place, run.optimizer, run.options)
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
        return name, _own(campaign, place, function, run.options)
    try:
        options = method.options.model_validate(run.options)
    except ValidationError as error:
        where, _, what = explain(error, f"{place}.options", method.options)[0].partition(": ")
        raise campaign.error(where, what) from None
    if refusal := method.refusal(problem, options):
        raise campaign.error(f"{place}.optimizer", f"{name} cannot take this problem: {refusal}")
    return name, lambda search: method.body(search, options)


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
