"""Fitting simulated curves to measured ones, by least squares."""

import math
from array import array
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from orchestra.campaign import curves
from orchestra.campaign.by_condition import ByCondition
from orchestra.campaign.conditions import Conditions
from orchestra.campaign.curves import Curve, CurveError
from orchestra.campaign.expressions import ExpressionError
from orchestra.campaign.fits import DEFAULT_LOSS_SCALE, FitTable, Measured
from orchestra.campaign.goals import losses
from orchestra.campaign.goals.base import Goal, Score
from orchestra.campaign.objective import Objective
from orchestra.campaign.parser import parse
from orchestra.campaign.space import Space
from orchestra.cost import rank


class Compared(NamedTuple):
    """One series at one point of the space."""

    x: Curve
    """The measured x, or else the rows' numbers from 1."""
    measured: Curve
    simulated: Curve
    """At each measured point."""
    weighted: Curve
    """Simulated minus measured, divided by sigma."""

    @property
    def rms(self) -> float:
        """In the unit of y."""
        return float(np.hypot.reduce(self.simulated - self.measured, initial=0.0)) / math.sqrt(len(self.x))


class Series:
    def __init__(self, name: str, table: FitTable, measured: Measured | None) -> None:
        self.name, self.table, self.measured = name, table, measured
        self.loss, self.loss_scale = table.loss, table.loss_scale or DEFAULT_LOSS_SCALE
        self._x, self._y = table.x and parse(table.x.simulated), parse(table.y.simulated)
        own = measured.sigma if measured else None
        self.sigma: Curve | float = own if own is not None else float(table.sigma or 1)

    def simulated(self, values: Mapping[str, Any]) -> tuple[Curve | None, Curve]:
        """The whole simulated curve, x and y. Raises ExpressionError."""
        if condition := self.table.condition:
            names = (*self._y.names, *(self._x.names if self._x else ()))
            own = {n: values[f"{condition}.{n}"] for n in names if f"{condition}.{n}" in values}
            own |= {n: values[n][condition] for n in names if type(values.get(n)) is ByCondition}
            values = {**values, **own}
        return np.atleast_1d(self._x.compute(values)) if self._x else None, np.atleast_1d(
            self._y.compute(values)
        )

    def compare(self, values: Mapping[str, Any]) -> Compared:
        """Raises ExpressionError, with the reason why the simulated curve does not cover the measured one."""
        xs, ys = self.simulated(values)
        measured = self.measured
        try:
            if measured is None:
                x, y, simulated = np.arange(1.0, len(ys) + 1), np.zeros(len(ys)), curves.whole(ys)
            elif xs is not None and measured.x is not None:
                x, y, simulated = measured.x, measured.y, curves.at_measured(measured.x, xs, ys)
            else:
                x, y, simulated = measured.rows + 1, measured.y, _by_row(ys, measured)
        except CurveError as error:
            under = f" under {self.table.condition}" if self.table.condition else ""
            raise ExpressionError(f"the simulated {self._y.text}{under} {error}") from None
        with np.errstate(over="ignore"):
            return Compared(x, y, simulated, (simulated - y) / self.sigma)


def _by_row(ys: Curve, measured: Measured) -> Curve:
    if len(ys) != (rows := len(measured.rows) + measured.gaps):
        raise CurveError(
            f"has {len(ys):,} points, but the data has {rows:,} rows; if they differ, add x to the fit"
        )
    found: Curve = ys[measured.rows.astype(int)]
    if not (finite := np.isfinite(found)).all():
        raise CurveError(f"is not finite at point {measured.rows[finite.argmin()] + 1:,.0f} of {rows:,}")
    return found


class Fit(Goal):
    verb = "fit"
    is_fit = True

    def __init__(
        self,
        objective: Objective,
        space: Space,
        measured: Sequence[Measured | None],
        conditions: Conditions | None = None,
    ) -> None:
        super().__init__(objective, space, conditions)
        names = [t.name or ".".join(filter(None, (t.condition, t.y.simulated))) for t in objective.fit]
        repeats = Counter(names)
        self.series = [
            Series(name if repeats[name] == 1 else f"{name} [{number}]", table, data)
            for number, (name, table, data) in enumerate(zip(names, objective.fit, measured, strict=True), 1)
        ]
        self.label = (
            "sum of squares"
            if all(each.loss == "squares" for each in self.series)
            else "robust sum of squares"
        )

    def compare(self, parameters: Mapping[str, Any], outputs: Mapping[str, Any]) -> list[Compared]:
        values = self.values(parameters, outputs)
        return [each.compare(values) for each in self.series]

    def score(self, parameters: Mapping[str, Any], outputs: Mapping[str, Any]) -> Score:
        values = self.values(parameters, outputs)
        with np.errstate(over="ignore", invalid="ignore"):
            roots = [
                losses.root(each.loss, each.loss_scale, each.compare(values).weighted) for each in self.series
            ]
            residuals = np.concatenate(roots)
            value = float(np.square(residuals).sum())  # Unlike a dot product, it does not depend on threads.
        if not math.isfinite(value):
            raise ExpressionError("the sum of squares is too large for a number")
        violation, constraints = self._constrained(values)
        return Score(
            value, value, rank(value, violation), violation, constraints, array("d", residuals.tobytes())
        )
