"""The `[budget]` and `[[runs]]` tables."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_serializer, field_validator, model_validator

from orchestra.campaign import fields
from orchestra.campaign.fields import Count, Duration, Misplaced, Model, Number


class BudgetTable(Model):
    evaluations: Count | None = None
    time: Duration | None = None
    evaluator_time: Duration | None = None
    target: Number | None = None
    stall: Count | None = None
    """End when so many evaluations have together gained too little."""
    share: Literal["fair", "race"] = "fair"
    race_fraction: Annotated[Number, Field(gt=0, lt=1)] = 0.2
    """The part of the budget for which the runs of a race take turns."""

    @model_validator(mode="after")
    def _race_needs_a_limit(self) -> Self:
        if self.share == "race" and not (self.evaluations or self.time or self.evaluator_time):
            raise Misplaced("share", "a race takes a part of the budget; add evaluations or time")
        return self


class RunTable(Model):
    optimizer: str | Callable[..., Any] = "auto"
    options: dict[str, Any] = {}
    name: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    repeat: Annotated[Count, Field(le=fields.MAX_RUNS)] = 1
    weight: Annotated[Number, Field(ge=1e-6, le=1e6)] = 1
    evaluations: Count | None = None

    @field_validator("optimizer", mode="before")
    @classmethod
    def _named_or_callable(cls, given: Any) -> Any:
        if not (isinstance(given, str) or callable(given)):
            raise ValueError(f'{given!r} does not fit; give a name in quotes, such as "auto"')
        return given

    @field_serializer("optimizer")
    def _optimizer_name(self, optimizer: Any) -> str:
        if isinstance(optimizer, str):
            return optimizer
        return str(getattr(optimizer, "__name__", type(optimizer).__name__))

    @property
    def label(self) -> str:
        return self._optimizer_name(self.optimizer)
