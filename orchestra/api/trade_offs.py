"""`pareto`: a campaign with several objectives, in one call."""

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from orchestra.api.callables import ArrayFunction
from orchestra.api.calls import as_x, campaign_of, carry_out, path_of, result_of
from orchestra.api.campaigns import keeping_identity
from orchestra.campaign.model import Campaign
from orchestra.campaign.objective import MAX_OBJECTIVES
from orchestra.errors import InputError
from orchestra.evaluators.base import Outcome
from orchestra.log.connections import read
from orchestra.log.editions import stored_campaign
from orchestra.optimizers.search import Search
from orchestra.results.results import Results
from orchestra.scheduler.edits.versions import Earlier
from orchestra.scheduler.plan import plan


def pareto(
    f: Callable[..., Any],
    bounds: Any,
    optimizer: str | Callable[..., Any] = "auto",
    budget: int = 1000,
    seed: int | None = None,
    *,
    x0: Any = None,
    args: Any = (),
    options: Mapping[str, Any] | None = None,
    constraints: Any = (),
    tolerance: float | None = None,
    noisy: bool = False,
    workers: int = 1,
    timeout: float | str | None = None,
    log: str | os.PathLike[str] | None = None,
    progress: bool = False,
    callback: Callable[..., Any] | None = None,
    earlier: Earlier | None = None,
    objectives: int | None = None,
) -> OptimizeResult:
    """Find the Pareto front of `f(x, *args)`, which returns two or more numbers to minimize.

    The other arguments are those of `minimize`. Unless `objectives` says how many numbers there are, the
    first evaluation shows that, and the other workers wait for it.

    In the result, `x` and `fun` have a row for each feasible, non-dominated evaluation, in the order of the
    first objective. It also has `hypervolume`. `records` and the callback follow the first objective.
    """
    if objectives is not None and not (
        isinstance(objectives, int | np.integer) and 2 <= objectives <= MAX_OBJECTIVES
    ):
        raise InputError(
            f"objectives: {objectives!r:.60} does not fit; give a number from 2 to {MAX_OBJECTIVES}"
        )
    plain = campaign_of(
        f,
        bounds,
        optimizer=optimizer,
        budget=budget,
        seed=seed,
        x0=x0,
        args=args,
        options=options,
        constraints=constraints,
        tolerance=tolerance,
        noisy=noisy,
        workers=workers,
        timeout=timeout,
    )
    plan(_with_objectives(plain, objectives or 2))  # Refuse a method before anything is evaluated.
    path, evaluated = path_of(log), []
    if not (number := int(objectives or _logged_number(path))):
        with keeping_identity(probe := _until_a_success(plain), path):
            first = carry_out(probe, None, every_result=True)
        if first.best is None:
            return _result(plain, first, 0)
        number = sum(name.startswith("f") for name in first.best.outputs)
        for each in first.evaluations():
            status: Any = each.status
            outcome = Outcome(status, each.outputs, each.seconds or 0.0, each.error, each.stderr)
            evaluated.append((plain.space.key(each.parameters), outcome))
    with keeping_identity(campaign := _with_objectives(plain, number), path):
        results = carry_out(
            campaign, path, progress=progress, callback=callback, earlier=earlier, evaluated=evaluated
        )
    return _result(campaign, results, number)


def _with_objectives(plain: Campaign, number: int) -> Campaign:
    """The function's values are the outputs f0, f1, … With 0, it may return any number of them."""
    function = plain.evaluator.function
    assert isinstance(function, ArrayFunction)
    names = [f"f{index}" for index in range(number or 1)]
    return plain.replace(
        evaluator=plain.evaluator.model_copy(update={"function": replace(function, objectives=number)}),
        objective=plain.objective.model_dump(exclude_defaults=True) | {"minimize": names},
    )


def _logged_number(log: Path | None) -> int:
    try:
        return len(read(log, stored_campaign).goal.objectives) if log and log.is_file() else 0
    except InputError:  # The runner either repairs it, or says what is wrong.
        return 0


def _until_a_success(plain: Campaign) -> Campaign:
    async def first_evaluation(search: Search) -> None:
        x = np.full(search.dimension, 0.5) if search.start is None else search.start
        while not (await search.observe(x)).ok:
            x = search.random_point()

    on_inputs = [text for text in plain.objective.constraints if not re.search(r"\bf\d", text)]
    objective = {"minimize": "f0", "constraints": on_inputs, "tolerance": plain.objective.tolerance}
    return _with_objectives(plain, 0).replace(
        runs=[{"optimizer": first_evaluation}], objective=objective, workers=1
    )


def _result(campaign: Campaign, results: Results, number: int) -> OptimizeResult:
    result, front = result_of(campaign, results), results.front
    x = np.array([as_x(campaign, each.parameters) for each in front])
    result.update(
        x=x.reshape(len(front), len(campaign.parameters)),
        fun=np.array([list((each.objectives or {}).values()) for each in front], float).reshape(
            len(front), number
        ),
        hypervolume=results.hypervolume or 0.0,
    )
    return result
