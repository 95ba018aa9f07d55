"""An even sample of the evaluations, small enough to plot however long the log is."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from orchestra.log import scans
from orchestra.log.connections import read
from orchestra.results.plots.axes import Axis, Floats


class Point(NamedTuple):
    id: int
    value: float | None
    """None for a failure, or if the campaign has no objective."""
    feasible: bool
    parameters: dict[str, Any]
    outputs: dict[str, Any]
    ok: bool
    run: str
    objectives: list[float]


class Sample:
    """Follows one run, or all. `expected` is about how many evaluations there are so far."""

    def __init__(
        self, log: Path, run: str | None, expected: int, most: int, *, outputs: bool = False
    ) -> None:
        self.run = run
        self.points: tuple[Point, ...] = ()
        self.one_in = 1 << (expected // most).bit_length()
        self.mark = scans.Bookmark()
        self._log, self._most, self._outputs = log, most, outputs

    def advance(self) -> bool:
        """Read on a little. Returns whether there is more to read."""
        rows, self.mark = read(self._log, lambda db: scans.sample(db, self.mark, self.run, self.one_in))
        self.points += tuple(map(self._point, rows))
        while len(self.points) > 1.2 * self._most:
            self.one_in *= 2
            self.points = tuple(point for point in self.points if scans.lot(point.id) % self.one_in == 0)
        return not self.mark.done

    def _point(self, row: tuple[Any, ...]) -> Point:
        id, value, feasible, parameters, outputs, status, run, objectives = row
        tables = json.loads(parameters), json.loads(outputs) if self._outputs else {}
        return Point(
            id,
            value,
            bool(feasible),
            *tables,
            status == "ok",
            run,
            [*json.loads(objectives or "{}").values()],
        )


def value_axis(values: Floats, sign: int, best: float | None, log: bool | None = None) -> Axis:
    """An axis for a scatter. With `log` None, the values choose the scale; it needs them above 0."""
    known = np.append(values[np.isfinite(values)], [] if best is None else [best])
    positive = known[known > 0]
    if (
        positive.size
        and known.min() >= 0
        and (positive.max() / 1000 > positive.min() if log is None else log)
    ):
        return Axis.around(positive, log=True)
    if known.size >= 20:
        # A few wild values would squeeze the rest into one line.
        excess = sign * known / 8 - (sign * known / 8).min()
        known = known[excess <= (4 * np.quantile(excess, 0.9) or np.inf)]
    return Axis.around(known)
