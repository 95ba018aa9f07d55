"""The `[[objective.fit]]` tables, and the measured series that they name."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator, model_validator

from orchestra.campaign.curves import Curve
from orchestra.campaign.evaluator import FileName
from orchestra.campaign.fields import Misplaced, Model, Number

MAX_SERIES = 1000
DEFAULT_LOSS_SCALE = 2.0
"""In sigmas."""


def _column(given: Any) -> int | str:
    if (isinstance(given, str) and given.strip()) or (type(given) is int and given > 0):
        return given
    raise ValueError(f"{given!r:.80} is not a column; give its heading, an expression, or its number from 1")


def _sigma(given: Any) -> float | str:
    if isinstance(given, str) and given.strip():
        return given
    if isinstance(given, bool) or not isinstance(given, int | float) or not 0 < given < 1e300:
        raise ValueError(f"{given!r:.80} does not fit; give a number above 0, or a column's heading")
    return float(given)


class Sides(Model):
    simulated: str
    """An expression."""
    measured: Annotated[int | str, PlainValidator(_column), PlainSerializer(lambda it: it)] | None = None
    """A column's heading or number, or an expression of headings. By default, that of `simulated`."""

    @property
    def column(self) -> int | str:
        return self.simulated if self.measured is None else self.measured


def _sides(given: Any) -> Any:
    return {"simulated": given} if isinstance(given, str) else given


class FitTable(Model):
    data: FileName | None = None
    """Without it, `y` is the residuals themselves."""
    sheet: str | None = None
    name: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    condition: str | None = None
    """The one whose simulation it is compared with."""
    x: Annotated[Sides, BeforeValidator(_sides)] | None = None
    y: Annotated[Sides, BeforeValidator(_sides)]
    sigma: Annotated[float | str, PlainValidator(_sigma), PlainSerializer(lambda it: it)] | None = None
    loss: Literal["squares", "huber", "soft_l1", "cauchy"] = "squares"
    loss_scale: Annotated[Number, Field(gt=0)] | None = None
    """The weighted residual beyond which a robust loss takes a point for an outlier."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.data is None:
            needs = {
                "x": self.x,
                "sheet": self.sheet,
                "y.measured": self.y.measured,
                "sigma": isinstance(self.sigma, str),
            }
            for key in (key for key, given in needs.items() if given):
                raise Misplaced(key, 'it needs measured data; add data = "measured.csv"')
        if self.loss == "squares" and self.loss_scale:
            raise Misplaced("loss_scale", 'it needs a robust loss; add loss = "huber", or remove it')
        if self.loss != "squares" and not (self.sigma or self.loss_scale):
            raise Misplaced("loss", "a robust loss needs the size of an outlier; add sigma or loss_scale")
        return self


def one_or_more(given: Any) -> Any:
    """`[objective.fit]` in single brackets is one series."""
    return [given] if isinstance(given, Mapping | FitTable) else given


@dataclass(frozen=True, eq=False)
class Measured:
    """One series, without its gaps. All numbers are finite, and each sigma is above 0."""

    y: Curve
    x: Curve | None
    sigma: Curve | None
    """If it is a column."""
    rows: Curve
    """Each point's place among the data rows, from 0, the gaps counted. Without `x`, it pairs them."""
    gaps: int
