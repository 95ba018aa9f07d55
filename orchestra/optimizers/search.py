"""`Search`: all that an optimizer can do and learn.

An optimizer is a deterministic coroutine that minimizes over the unit cube. It creates no asyncio tasks,
reads no clock, draws only from `search.rng` and awaits only `search`'s methods. That is what lets a
campaign resume by starting it again and answering from the log.
"""

from __future__ import annotations

import math
import types
from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from orchestra.cost import INFEASIBLE

if TYPE_CHECKING:
    from orchestra.optimizers.rules.repair import Rules

Vector = NDArray[np.float64]
T = TypeVar("T")

_ROUNDING = 1e-9


class Observation(NamedTuple):
    """What one evaluation showed, in the optimizer's terms: the unit cube, and lower is better."""

    x: Vector
    """The point as it was submitted. Read-only."""
    cost: float
    """For comparing, not for arithmetic: see `cost.rank`."""
    value: float
    """The objective, feasible or not; NaN if the evaluation failed. With equations, what `cost` ranks by."""
    constraints: tuple[float, ...] = ()
    """Each is met when at most 0, and is relative to its limit. Empty if the evaluation failed."""
    residuals: Sequence[float] = ()
    """Left side minus right side of each equation. In a fit, the numbers whose squares add up to `value`."""
    gradient: tuple[float, ...] = ()
    """Of `value` with respect to `x`, if the evaluator supplies one."""
    ticket: int = -1
    """What `submit` returned; -1 for a point from elsewhere."""
    objectives: tuple[float, ...] = ()
    """If there are several: all of them, each to be minimized. `value` and `cost` follow the first."""
    pieces: tuple[float, ...] = ()
    """If `value` is the worst over the conditions: what it is under each. The largest is `value`."""

    @property
    def ok(self) -> bool:
        return self.cost < math.inf

    @property
    def feasible(self) -> bool:
        return self.cost < INFEASIBLE

    @property
    def violation(self) -> float:
        return sum(g for g in self.constraints if g > 0) if self.ok else math.inf


class Ranges(Protocol):
    """What a sweep must know of the user's own values. A range that is very wide is not even in the cube."""

    names: tuple[str, ...]

    @property
    def start(self) -> Vector:
        """The start values, with the middle of each range that has none."""

    def even(self, shares: Vector) -> Vector:
        """The point that lies at these shares of the ranges."""

    def steps(self, coordinate: int, count: int) -> list[float]:
        """Where at most so many evenly spaced values lie, from one end of a range to the other."""

    def rounded(self, x: Vector) -> Vector:
        """The point next to it whose values are 0.3, not 0.30000000000000004."""

    def listed(self, file: str, sheet: str | None) -> list[Vector]:
        """The points in a table. Raises InputError."""


@dataclass(frozen=True)
class Problem:
    """The shape of a problem, known before any evaluation."""

    dimension: int
    levels: tuple[int, ...] = ()
    """Per coordinate, how many values it takes, or 0 if it is continuous."""
    categorical: tuple[bool, ...] = ()
    """Per coordinate, whether its levels have no order."""
    constraints: int = 0
    equations: int = 0
    tolerance: float = 0.0
    """Equations count as solved when no residual is larger."""
    gradient: bool = False
    noisy: bool = False
    """Evaluating a point again gives another value, and costs another evaluation."""
    snap: Callable[[Vector], Vector] = field(default=np.copy, compare=False)
    """Moves each discrete coordinate to the middle of its level: (i + ½)/n, unless on a log scale."""
    fit: bool = False
    """The objective is the sum of the squared `residuals`, of which every success has the same number."""
    objectives: int = 1
    pieces: int = 0
    ranges: Ranges = field(default=cast(Ranges, None), compare=False)
    """A campaign's problem always has them."""
    equalities: tuple[int, ...] = ()
    """The places of the constraints that are one side of an equality. The next is the other side."""
    rules: Rules | None = field(default=None, compare=False)
    """Those that the parameters alone decide, if there are any. A point that breaks one is repaired."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "levels", self.levels or (0,) * self.dimension)
        object.__setattr__(self, "categorical", self.categorical or (False,) * self.dimension)


@dataclass(frozen=True)
class Estimate:
    """A point with the objective that a method expects there. Results show it in the user's units."""

    x: Vector
    value: float
    standard_error: float | None = None
    samples: int = 0
    feasible: bool = True


@dataclass(frozen=True)
class Jacobian:
    """The derivatives of a fit's residuals. Reported as `jacobian`, they give the standard errors."""

    at: Observation
    matrix: Vector
    """A row per residual and a column per coordinate, NaN if that is held fixed or was not measured."""
    errors: Vector
    """For each column, an estimate of the Euclidean norm of its error, from rounding and from curvature."""
    normals: Vector | None = None
    """The derivatives of the constraints, with a row for each, if they are known."""


class Computation(NamedTuple):
    """A request to the driver: call this, off the event loop if there is one."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]


ANY = -1
"""A request to the driver: whichever observation comes next. Other integers ask for that ticket's."""


@types.coroutine
def ask_driver(request: int | Computation) -> Generator[int | Computation, Any, Any]:
    return (yield request)


class Search:
    """An optimizer's interface to the world. The campaign ends the coroutine when the budget is spent."""

    def __init__(
        self,
        problem: Problem,
        rng: np.random.Generator,
        *,
        start: Vector | None = None,
        history: Sequence[Observation] = (),
        budget: int | None = None,
        workers: int = 1,
    ) -> None:
        self.problem = problem
        self.dimension = problem.dimension
        self.rng = rng
        self.start = start
        """Where to begin, if anywhere: the best point of `history`, or else the start values."""
        self.history = history
        """Evaluations from before this coroutine began, such as imported ones."""
        self.budget = budget
        """The evaluations planned for this search, or None. It may change, and the run may go past it."""
        self.workers = workers
        """How many evaluations can run at once. It may change."""
        self.spent = 0
        """Observations received, counting repeated points, which the budget is not charged for."""
        # The driver's side; see `driving.Stepper`.
        self._shape = (problem.dimension,)
        self._tickets = 0
        self._submitted: list[tuple[int, Vector]] = []
        self._pending: dict[int, Vector] = {}
        self._suggestions: list[Observation] = []
        self._reports: dict[str, Any] = {}

    def random_point(self) -> Vector:
        return self.rng.random(self.dimension)

    def first_point(self) -> Vector:
        """A copy of `start`, or a random point if there is none."""
        return self.random_point() if self.start is None else self.start.copy()

    async def evaluate(self, x: ArrayLike) -> float:
        """The cost of one point: feasible ranks before infeasible (by violation) before failed."""
        observation: Observation = await ask_driver(self.submit(x))
        return observation.cost

    async def evaluate_all(self, points: Iterable[ArrayLike]) -> Vector:
        """The costs of several points, evaluated side by side."""
        return np.array([observation.cost for observation in await self.observe_all(points)])

    async def observe(self, x: ArrayLike) -> Observation:
        """Like `evaluate`, with the objective, constraints, residuals and gradient apart."""
        observation: Observation = await ask_driver(self.submit(x))
        return observation

    async def observe_all(self, points: Iterable[ArrayLike]) -> list[Observation]:
        tickets = [self.submit(x) for x in points]
        return [await ask_driver(ticket) for ticket in tickets]

    def submit(self, x: ArrayLike) -> int:
        """Queue a point without waiting for it. Returns the ticket that its observation will carry."""
        point = np.array(x, float)
        if point.shape != self._shape:
            raise ValueError(f"a point must have shape {self._shape}, not {point.shape}")
        coordinates = point.tolist()
        # Lists are faster than numpy at these sizes. The sum catches NaN, which min and max may pass over.
        if not (min(coordinates) >= 0 and max(coordinates) <= 1 and sum(coordinates) >= 0):
            if not np.all(np.abs(point - 0.5) <= 0.5 + _ROUNDING):
                raise ValueError(f"the point {coordinates} is outside the unit cube; clip it to [0, 1]")
            point = point.clip(0, 1)
        point.setflags(write=False)
        ticket = self._tickets
        self._tickets = ticket + 1
        self._submitted.append((ticket, point))
        self._pending[ticket] = point
        return ticket

    @property
    def pending(self) -> int:
        """How many submitted points have not been received."""
        return len(self._pending)

    async def next_result(self) -> Observation:
        """The observation of whichever submitted point finishes next."""
        if not self._pending:
            raise ValueError("next_result() has nothing to wait for; submit() a point first")
        observation: Observation = await ask_driver(ANY)
        return observation

    async def compute(self, function: Callable[..., T], *arguments: Any) -> T:
        """Call a slow, deterministic function, such as a model's fit, without holding up other runs."""
        result: T = await ask_driver(Computation(function, arguments))
        return result

    def take_suggestions(self) -> list[Observation]:
        """The points that the user had evaluated since the last call."""
        taken, self._suggestions = self._suggestions, []
        return taken

    def report(self, **findings: Any) -> None:
        """Publish what the method knows; a later value replaces an earlier one of the same name.

        Values are numbers, text, arrays, observations and estimates, or lists and dictionaries of them.
        """
        self._reports.update(findings)

    def recommend(self, estimate: Estimate) -> None:
        """Name the best point by estimated mean. A noisy campaign's results give it, not the best sample."""
        self._reports["recommendation"] = estimate
