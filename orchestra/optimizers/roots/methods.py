"""The root finders.

Battiti and Brunato, "The LION Way" 2.0, slides on local steps: Figs. 18.1 and 18.3 to 18.5.

Departure: when the local iteration of `secant` or `newton-root` stalls, the range is surveyed as for
`hybrid-root`. A stall says nothing about whether there is a root.
"""

from __future__ import annotations

import math
from collections.abc import Awaitable, Callable

from pydantic import Field

from orchestra.optimizers.registry import Options, optimizer
from orchestra.optimizers.roots.line import ScalarEquation, Solved
from orchestra.optimizers.roots.systems import DIFFERENCE_STEPS, solve_system
from orchestra.optimizers.search import Problem, Search

FIRST_STEP = 0.05
ITERATIONS = 30


class LineOptions(Options):
    intervals: int = Field(
        16, ge=1, le=10_000, description="parts of the range searched for a change of sign before giving up"
    )


class SystemOptions(Options):
    starts: int = Field(10, ge=1, description="starting points tried on a system before giving up")


class NewtonRootOptions(LineOptions, SystemOptions):
    pass


def _is_line(problem: Problem) -> bool:
    return problem.dimension == problem.equations == 1


def _needs_equations(problem: Problem, options: Options) -> str | None:
    if not problem.equations:
        return 'it finds roots, and there is no equation; write one as solve = ["a == b"] in [objective]'
    return None


def _needs_a_line(problem: Problem, options: Options) -> str | None:
    if refusal := _needs_equations(problem, options):
        return refusal
    if not _is_line(problem):
        return (
            "it solves one equation in one unknown; use broyden-root, or make the other parameters constants"
        )
    if problem.categorical[0]:
        return "the unknown is a choice, whose values have no order; use random, which tries them all"
    return None


def _needs_a_system(problem: Problem, options: Options) -> str | None:
    if problem.equations and all(problem.levels):
        other = "hybrid-root" if _needs_a_line(problem, options) is None else "rash"
        return f"it needs a continuous unknown, and all are integers, steps or choices; use {other}"
    return _needs_equations(problem, options)


def interpolated_root(line: ScalarEquation) -> float | None:
    """Where the inverse parabola through the three points nearest to zero crosses it; or the secant."""
    points: dict[float, float] = {}
    if brackets := line.brackets():  # Points near another root would mislead.
        middle = sum(brackets[0]) / 2
        near = sorted(line.successes(), key=lambda x: abs(x - middle))[:4]
    else:
        near = line.successes()
    for x in sorted(near, key=lambda x: abs(line.f[x])):
        if len(points) < 3:
            points.setdefault(line.f[x], x)
    if len(points) < 2:
        return None
    origin = next(iter(points.values()))
    root = origin + sum(
        (x - origin) * math.prod(g / (g - f) for g in points if g != f) for f, x in points.items()
    )
    return root if math.isfinite(root) else None


async def _backtrack(line: ScalarEquation, x: float, slope: float) -> float | None:
    """Fig. 18.4: go to the root of the tangent, and halfway back until the residual is smaller."""
    if slope == 0 or not math.isfinite(slope):
        return None
    step = line.snap(x - line.f[x] / slope) - x
    for _ in range(4):
        if abs(await line.at(x + step)) < abs(line.f[x]):
            return line.snap(x + step)
        step /= 2
    return None


async def _slope(line: ScalarEquation, x: float, h: float) -> float:
    """A forward difference, longer if the residual does not change or the evaluation fails."""
    while h < 0.5:
        other = line.snap(x + h if x + h <= 1 else x - h)
        if abs(change := await line.at(other) - line.f[x]) > 0:
            return change / (other - x)
        h *= 7
    return 0.0


async def _secant_steps(line: ScalarEquation, x: float, until_bracketed: bool = False) -> None:
    slope = await _slope(line, x, FIRST_STEP)
    for _ in range(ITERATIONS):
        if (until_bracketed and line.brackets()) or (new := await _backtrack(line, x, slope)) is None:
            return
        x, slope = new, (line.f[new] - line.f[x]) / (new - x)


async def _newton_steps(line: ScalarEquation, x: float) -> None:
    h = DIFFERENCE_STEPS[0]
    for _ in range(ITERATIONS):
        if (new := await _backtrack(line, x, await _slope(line, x, h))) is None:
            return
        x, h = new, min(DIFFERENCE_STEPS[0], max(abs(new - x) / 10, 1e-8))


async def _solve_line(
    search: Search,
    options: LineOptions,
    local_steps: Callable[[ScalarEquation, float], Awaitable[None]] | None,
    model: Callable[[ScalarEquation], float | None] | None = interpolated_root,
) -> str:
    line = ScalarEquation(search)

    async def narrow_all() -> None:
        while brackets := line.brackets():
            await line.narrow(*brackets[0], model)

    try:
        line.recall()
        x = line.snap(0.5 if search.start is None else float(search.start[0]))
        if not math.isnan(await line.at(x)) and local_steps and not line.brackets():
            await local_steps(line, x)
        await line.survey(options.intervals, narrow_all)
    except Solved:
        return "solved"
    return line.why_unsolved()


@optimizer("bisection", LineOptions, refuses=_needs_a_line)
async def bisection(search: Search, options: LineOptions) -> str:
    """Solves one equation by halving an interval over which the residual changes sign."""
    return await _solve_line(search, options, None, model=None)


@optimizer("secant", LineOptions, refuses=_needs_a_line)
async def secant(search: Search, options: LineOptions) -> str:
    """Solves one equation along the line through the last two points, with backtracking."""
    return await _solve_line(search, options, _secant_steps)


@optimizer("hybrid-root", LineOptions, refuses=_needs_a_line)
async def hybrid_root(search: Search, options: LineOptions) -> str:
    """Solves one equation by interpolation, safeguarded by bisection. The default for one unknown."""
    return await _solve_line(search, options, lambda line, x: _secant_steps(line, x, until_bracketed=True))


@optimizer("newton-root", NewtonRootOptions, refuses=_needs_a_system, view="slopes")
async def newton_root(search: Search, options: NewtonRootOptions) -> str:
    """Solves equations by Newton's method with backtracking; each step measures the derivatives."""
    if _is_line(search.problem):
        return await _solve_line(search, options, _newton_steps)
    return await solve_system(search, options.starts, secant=False)


@optimizer("broyden-root", SystemOptions, refuses=_needs_a_system, view="slopes")
async def broyden_root(search: Search, options: SystemOptions) -> str:
    """Solves equations by Broyden's method with backtracking. The default for systems."""
    return await solve_system(search, options.starts, secant=True)
