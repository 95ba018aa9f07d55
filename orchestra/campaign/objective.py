"""The `[objective]` table, and the score that it gives to an evaluation's outputs."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, NamedTuple, Self

from pydantic import Field, model_validator

from orchestra.campaign.expressions import Comparison, Expression, ExpressionError, parse, parse_comparisons
from orchestra.campaign.fields import MAX_OUTPUTS, Misplaced, Model, Number, Texts


class Objective(Model):
    minimize: str | None = None
    maximize: str | None = None
    solve: Texts = Field(default=(), max_length=MAX_OUTPUTS)
    constraints: Texts = Field(default=(), max_length=MAX_OUTPUTS)
    tolerance: Annotated[Number, Field(gt=0)] = 1e-6
    """How far apart the sides of an `==` may be, in `solve` or in `constraints`."""
    gradient: dict[str, str] = {}
    """For each free parameter, the output or expression that is the objective's derivative."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        goals = [key for key in ("minimize", "maximize", "solve") if getattr(self, key) not in (None, ())]
        if len(goals) > 1:
            raise ValueError(f"it has both {goals[0]} and {goals[1]}; keep one")
        if self.solve and self.gradient:
            raise Misplaced("gradient", "solve does not use one; remove it")
        for _ in self.expressions():
            pass
        return self

    @property
    def label(self) -> str:
        """What the value is, for a heading."""
        return "largest residual" if self.solve else self.maximize or self.minimize or "value"

    @property
    def sign(self) -> int:
        """The factor that turns the user's value into one to minimize, and back."""
        return 1 if self.maximize is None else -1

    def expressions(self) -> Iterator[tuple[str, Expression]]:
        """Every expression with its key."""
        place = "minimize" if self.maximize is None else "maximize"
        try:
            if not self.solve:
                goal = self.minimize if self.maximize is None else self.maximize
                yield place, parse("value" if goal is None else goal)
            for name, text in self.gradient.items():
                place = f"gradient.{name}"
                yield place, parse(text)
            for key in ("solve", "constraints"):
                for number, text in enumerate(getattr(self, key), 1):
                    place = f"{key}[{number}]"
                    for comparison in parse_comparisons(text):
                        if key == "solve" and comparison.relation != "==":
                            raise ExpressionError(f"{text!r} is no equation; use ==, or make it a constraint")
                        yield place, comparison.left
                        yield place, comparison.right
        except ExpressionError as error:
            raise Misplaced(place, str(error)) from None


class Score(NamedTuple):
    value: float
    """In the user's sense. With `solve`, the largest residual."""
    violation: float = 0.0
    """The sum of the positive `constraints`; 0 when feasible."""
    constraints: tuple[float, ...] = ()
    """Each at most 0 when met, and relative to its limit. An equality gives two."""
    residuals: tuple[float, ...] = ()
    gradient: tuple[float, ...] = ()


class Margin(NamedTuple):
    """One constraint at one point."""

    text: str
    left: float
    right: float
    margin: float
    """Room to spare, in the sides' own unit; negative when violated."""
    met: bool


class Scorer:
    def __init__(self, objective: Objective, free: tuple[str, ...]) -> None:
        self._goal = None if objective.solve else parse(objective.label)
        self._tolerance = objective.tolerance
        self._equations = [link for text in objective.solve for link in parse_comparisons(text)]
        self._limits = [
            (link, _scale(link)) for text in objective.constraints for link in parse_comparisons(text)
        ]
        self._gradient = [parse(objective.gradient[name]) for name in free] if objective.gradient else []
        self.equations = len(self._equations)
        self.constraints = sum(2 if link.relation == "==" else 1 for link, _ in self._limits)
        self.plain = not (self._equations or self._limits or self._gradient)
        """Whether a score is its value and nothing more."""
        self._only_output = objective.label if self.plain else None

    def score(self, parameters: Mapping[str, Any], outputs: Mapping[str, Any]) -> Score:
        """Raises ExpressionError if something that the objective needs is missing or not finite."""
        if self._only_output is not None:
            value = outputs.get(self._only_output)
            if type(value) is float and value - value == 0:
                return Score(value)
        values = {**parameters, **outputs}
        residuals = tuple(_difference(link, values) for link in self._equations)
        constraints = tuple(g / scale for link, scale in self._limits for g in self._excess(link, values))
        return Score(
            self._goal.evaluate(values) if self._goal else max(map(abs, residuals)),
            min(sum(g for g in constraints if g > 0), 1e308) + 0.0,
            constraints,
            residuals,
            tuple(derivative.evaluate(values) for derivative in self._gradient),
        )

    def margins(self, parameters: Mapping[str, Any], outputs: Mapping[str, Any]) -> list[Margin]:
        """The equations, then the constraints, at a point that has a score."""
        values = {**parameters, **outputs}
        margins = []
        for link in [*self._equations, *(link for link, _ in self._limits)]:
            excess = max(self._excess(link, values))
            sides = link.left.evaluate(values), link.right.evaluate(values)
            margins.append(Margin(link.text, *sides, 0.0 - excess, excess <= 0))
        return margins

    def _excess(self, link: Comparison, values: Mapping[str, Any]) -> tuple[float, ...]:
        difference = _difference(link, values)
        if link.relation == "==":
            return difference - self._tolerance, -difference - self._tolerance
        if difference == 0 and link.relation in ("<", ">"):
            return (1e-16 * _scale(link),)
        return (difference if "<" in link.relation else -difference,)


def _difference(link: Comparison, values: Mapping[str, Any]) -> float:
    return min(max(link.left.evaluate(values) - link.right.evaluate(values), -1e308), 1e308)


def _scale(link: Comparison) -> float:
    """The size of a constant limit, so that 300 kHz and 20 dB weigh alike in a violation."""
    for side in (link.right, link.left):
        if not side.names:
            return abs(side.evaluate({})) or 1.0
    return 1.0
