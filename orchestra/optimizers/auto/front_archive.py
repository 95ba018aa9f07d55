"""The history that the members share when there are several objectives, bounded in size."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from orchestra.optimizers.auto import front_tuning as tuning
from orchestra.optimizers.numerics.boxes import Boxes
from orchestra.optimizers.numerics.history import front_and_others, spread_out
from orchestra.optimizers.search import Observation, Problem, Vector

Rows = NDArray[np.intp]

_LARGEST = 1e100


class FrontArchive:
    """Rows of points and outputs, oldest first. The outputs of a failure are NaN."""

    def __init__(self, problem: Problem, history: Sequence[Observation]) -> None:
        self.problem = problem
        self.points = np.empty((0, problem.dimension))
        self.objectives = np.empty((0, problem.objectives))
        self.constraints = np.empty((0, problem.constraints))
        self.front: Rows = np.empty(0, np.intp)
        """The feasible rows that no other dominates or equals."""
        self.boxes = Boxes.everywhere(problem.objectives)
        self.count = 0
        for observation in front_and_others(history, tuning.MOST_FRONT):
            self.add(observation)

    @property
    def succeeded(self) -> Rows:
        return np.flatnonzero(~np.isnan(self.objectives[:, 0]))

    def add(self, observation: Observation) -> bool:
        """Returns whether it joins the front."""
        if len(self.points) == tuning.MOST_RESULTS:
            self._thin()
        problem, ok = self.problem, observation.ok
        values = np.clip(observation.objectives if ok else [np.nan] * problem.objectives, -_LARGEST, _LARGEST)
        limits = np.clip(
            observation.constraints if ok else [np.nan] * problem.constraints, -_LARGEST, _LARGEST
        )
        self.points = np.vstack([self.points, observation.x])
        self.objectives = np.vstack([self.objectives, values])
        self.constraints = np.vstack([self.constraints, limits])
        self.count += 1
        if not (observation.feasible and self.would_join(values)):
            return False
        beaten = (self.objectives[self.front] >= values).all(axis=1)
        self.front = np.append(self.front[~beaten], len(self.points) - 1)
        self.boxes = self.boxes.without(values)
        if len(self.boxes.lower) > tuning.MOST_BOXES:
            # Leaving out a box only hides a small gain. It never promises a false one.
            ideal, widths = self.scale()
            outer = Boxes(self.boxes.lower, np.minimum(self.boxes.upper, ideal + 2 * widths))
            sizes = outer.shares((ideal - widths / 2)[None], widths)[0]
            self.boxes = self.boxes.largest(sizes, tuning.BOXES_KEPT)
        return True

    def would_join(self, values: Vector) -> bool:
        return not (self.objectives[self.front] <= values).all(axis=1).any()

    def scale(self) -> tuple[Vector, Vector]:
        """The front's best value and its width in each objective. Call it only once there is a front."""
        front, recent = self.objectives[self.front], self.objectives[self.succeeded[-tuning.RECENT_RESULTS :]]
        ideal = front.min(axis=0)
        spread = np.median(abs(recent - ideal), axis=0)
        widths = np.maximum(np.ptp(front, axis=0), tuning.EARLY_WIDTH * spread / len(front) ** 2)
        return ideal, np.where(widths > 1e-12 * abs(ideal), widths, abs(ideal) * 1e-12 + 1e-100)

    def far_reference(self) -> Vector:
        """Well beyond the front, and beyond most results of any kind."""
        ideal, widths = self.scale()
        usual = np.quantile(self.objectives[self.succeeded], tuning.FAR_QUANTILE, axis=0)
        return np.asarray(np.maximum(ideal + tuning.FAR_WIDTHS * widths, usual))

    def least_violated(self, count: int) -> Rows:
        """Each constraint counts relative to its usual size."""
        rows = self.succeeded
        sizes = np.median(abs(self.constraints[rows]), axis=0) + 1e-100
        return rows[
            np.argsort(np.maximum(self.constraints[rows] / sizes, 0).sum(axis=1), kind="stable")[:count]
        ]

    def _thin(self) -> None:
        self.front = self.front[spread_out(self.objectives[self.front], tuning.MOST_FRONT)]
        keep = np.arange(len(self.points)) >= int(len(self.points) * tuning.DROPPED_SHARE)
        keep[self.front if len(self.front) else self.least_violated(tuning.INFEASIBLE_KEPT)] = True
        self.front = (np.cumsum(keep) - 1)[self.front]
        self.points, self.objectives = self.points[keep], self.objectives[keep]
        self.constraints = self.constraints[keep]
