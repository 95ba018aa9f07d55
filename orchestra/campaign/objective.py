"""The `[objective]` table."""

from collections.abc import Iterator
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from orchestra.campaign.expressions import Expression, ExpressionError, parse, parse_comparisons
from orchestra.campaign.fields import MAX_OUTPUTS, Misplaced, Model, Number, Texts
from orchestra.campaign.fits import MAX_SERIES, FitTable, one_or_more

DEFAULT_TOLERANCE = 1e-6


class Objective(Model):
    minimize: str | None = None
    maximize: str | None = None
    solve: Texts = Field(default=(), max_length=MAX_OUTPUTS)
    fit: Annotated[tuple[FitTable, ...], BeforeValidator(one_or_more)] = Field(
        default=(), max_length=MAX_SERIES
    )
    constraints: Texts = Field(default=(), max_length=MAX_OUTPUTS)
    tolerance: Annotated[Number, Field(gt=0)] | None = None
    """How far apart the sides of an `==` may be, in `solve` or in `constraints`."""
    gradient: dict[str, str] = {}
    """For each free parameter, the output or expression that is the objective's derivative."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        goals = [
            key for key in ("minimize", "maximize", "solve", "fit") if getattr(self, key) not in (None, ())
        ]
        if len(goals) > 1:
            raise ValueError(f"it has both {goals[0]} and {goals[1]}; keep one")
        if (self.solve or self.fit) and self.gradient:
            raise Misplaced("gradient", f"{goals[0]} does not use one; remove it")
        if not all(each.data for each in self.fit) and len({(f.loss, f.loss_scale) for f in self.fit}) > 1:
            raise Misplaced("fit", "where a series has no data, all must have the same loss; give them that")
        for _ in self.expressions():
            pass
        return self

    @property
    def absolute_tolerance(self) -> float:
        return self.tolerance or DEFAULT_TOLERANCE

    @property
    def names(self) -> frozenset[str]:
        """The parameters and outputs that it reads."""
        return frozenset(name for _, expression in self.expressions() for name in expression.names)

    def expressions(self) -> Iterator[tuple[str, Expression]]:
        """Every expression with its key."""
        place = "minimize" if self.maximize is None else "maximize"
        try:
            for number, fit in enumerate(self.fit, 1):
                for key, sides in (("x", fit.x), ("y", fit.y)):
                    if sides:
                        place = f"fit[{number}].{key}"
                        yield place, parse(sides.simulated)
            if not (self.solve or self.fit):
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
