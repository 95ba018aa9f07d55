"""The `[objective]` table."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self

from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    PrivateAttr,
    model_serializer,
    model_validator,
)

from orchestra.campaign.expressions import Expression, ExpressionError
from orchestra.campaign.fields import MAX_OUTPUTS, Misplaced, Model, Number, Texts
from orchestra.campaign.fits import MAX_SERIES, FitTable, one_or_more
from orchestra.campaign.parser import parse, parse_comparisons

DEFAULT_TOLERANCE = 1e-6
MAX_OBJECTIVES = 12


def _objectives(given: Any) -> str | tuple[str, ...]:
    """A list of one is its only item."""
    if isinstance(given, str):
        return given
    if not (isinstance(given, list | tuple) and given and all(isinstance(each, str) for each in given)):
        raise ValueError(
            f'{given!r:.80} does not fit; give text in quotes, or a list such as ["mass", "cost"]'
        )
    return given[0] if len(given) == 1 else tuple(given)


Objectives = Annotated[str | tuple[str, ...], PlainValidator(_objectives), PlainSerializer(lambda it: it)]


class Objective(Model):
    minimize: Objectives | None = None
    maximize: Objectives | None = None
    solve: Texts = Field(default=(), max_length=MAX_OUTPUTS)
    fit: Annotated[tuple[FitTable, ...], BeforeValidator(one_or_more)] = Field(
        default=(), max_length=MAX_SERIES
    )
    constraints: Texts = Field(default=(), max_length=MAX_OUTPUTS)
    tolerance: Annotated[Number, Field(gt=0)] | None = None
    """How far apart the sides of an `==` may be, in `solve` or in `constraints`."""
    gradient: dict[str, str] = {}
    """For each free parameter, the output or expression that is the objective's derivative."""

    _maximize_first: bool = PrivateAttr(False)

    @model_validator(mode="wrap")
    @classmethod
    def _in_written_order(cls, given: Any, validate: Any) -> Self:
        objective: Self = validate(given)
        if isinstance(given, Mapping) and objective.minimize and objective.maximize:
            objective._maximize_first = list(given).index("maximize") < list(given).index("minimize")
        return objective

    @model_serializer(mode="wrap")
    def _dump_in_written_order(self, dump: Any) -> dict[str, Any]:
        keys: dict[str, Any] = dump(self)
        return {"maximize": None} | keys if self._maximize_first else keys

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        goals = [
            key for key in ("minimize", "maximize", "solve", "fit") if getattr(self, key) not in (None, ())
        ]
        if len(goals) > 1 and goals != ["minimize", "maximize"]:
            raise ValueError(f"it has both {goals[0]} and {goals[-1]}; keep one")
        texts: set[str] = set()
        for place, text, _ in self._listed():
            if (compact := "".join(text.split())) in texts:
                raise Misplaced(place, f"{text} is an objective already; remove one of the two")
            texts.add(compact)
        if len(texts) > MAX_OBJECTIVES:
            remedy = "turn some into constraints"
            raise ValueError(f"it has {len(texts):,} objectives, and the limit is {MAX_OBJECTIVES}; {remedy}")
        if len(texts) > 1 and self.gradient:
            raise Misplaced("gradient", "several objectives do not use one; remove it")
        if (self.solve or self.fit) and self.gradient:
            raise Misplaced("gradient", f"{goals[0]} does not use one; remove it")
        if not all(each.data for each in self.fit) and len({(f.loss, f.loss_scale) for f in self.fit}) > 1:
            raise Misplaced("fit", "a series has no data, so give all series the same loss and loss_scale")
        for _ in self.expressions():
            pass
        return self

    def _listed(self) -> Iterator[tuple[str, str, int]]:
        """Each objective's place, text and sign, in the order in which they are written."""
        keys = [("minimize", self.minimize, 1), ("maximize", self.maximize, -1)]
        for key, given, sign in keys[:: -1 if self._maximize_first else 1]:
            if isinstance(given, str):
                yield key, given, sign
            elif given:
                yield from ((f"{key}[{number}]", text, sign) for number, text in enumerate(given, 1))

    @property
    def signs(self) -> dict[str, int]:
        """By expression: 1 if it is minimized, -1 if it is maximized."""
        return {text: sign for _, text, sign in self._listed()}

    @property
    def is_given(self) -> bool:
        return bool(self.signs or self.solve or self.fit)

    @property
    def absolute_tolerance(self) -> float:
        return self.tolerance or DEFAULT_TOLERANCE

    def expressions(self, *, default: bool = True) -> Iterator[tuple[str, Expression]]:
        """Every expression with its key. By `default`, the output `value` is minimized."""
        place = "minimize"
        try:
            for number, fit in enumerate(self.fit, 1):
                for key, sides in (("x", fit.x), ("y", fit.y)):
                    if sides:
                        place = f"fit[{number}].{key}"
                        yield place, parse(sides.simulated)
            if default and not self.is_given:
                yield place, parse("value")
            for place, text, _ in self._listed():
                yield place, parse(text)
            for name, text in self.gradient.items():
                place = f"gradient.{name}"
                yield place, parse(text)
            for key in ("solve", "constraints"):
                for number, text in enumerate(getattr(self, key), 1):
                    place = f"{key}[{number}]"
                    for comparison in parse_comparisons(text):
                        if key == "solve" and comparison.relation != "==":
                            raise ExpressionError(
                                f"{text!r} is not an equation; use ==, or make it a constraint"
                            )
                        yield place, comparison.left
                        yield place, comparison.right
        except ExpressionError as error:
            raise Misplaced(place, str(error)) from None
