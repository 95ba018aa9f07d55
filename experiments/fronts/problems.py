"""The problems on the unit cube, and their reference fronts."""

import re
from functools import cache

import moocore
import numpy as np

from experiments.fronts import designs

# Function, dimension and instance in COCO's bbob-biobj.
REPORTED = {
    "COCO": [f"f{number} {(3, 5)[number // 4 % 2]} 7" for number in range(1, 56, 4)],
    "designs": list(designs.REPORTED),
}
TUNING = {
    "COCO": [f"f{number} {(5, 3)[number // 4 % 2]} 2" for number in range(3, 56, 4)],
    "designs": list(designs.TUNING),
}


class Task:
    """Calling it with a point of the unit cube gives the objectives and the constraints."""

    def __init__(self, name):
        self.optima = []
        if name in (named := designs.REPORTED | designs.TUNING):
            self._function, ranges = named[name]
        else:
            import cocoex

            number, dimension, instance = map(int, name[1:].split())
            self._suite = cocoex.Suite("bbob-biobj", f"instances:{instance}", f"dimensions:{dimension}")
            pair = self._suite.get_problem_by_function_dimension_instance(number, dimension, instance)
            self._function, ranges = lambda x: (pair(x), []), [(-5.0, 5.0)] * dimension
            for single, own in re.findall(r"bbob_f(\d+)_i(\d+)", pair.name):
                optimum = cocoex.BareProblem("bbob", int(single), dimension, int(own)).best_parameter()
                self.optima.append((optimum + 5) / 10)
        self._low, self._high = np.array(ranges, float).T
        self.levels = np.array([high - low + 1 if type(low) is int else 0 for low, high in ranges])
        self.dimension = len(ranges)
        self.objectives, self.constraints = map(len, self(np.full(self.dimension, 0.5)))

    def __call__(self, u):
        whole = self._low + np.minimum(np.floor(u * self.levels), self.levels - 1)
        x = np.where(self.levels > 0, whole, self._low + u * (self._high - self._low))
        objectives, constraints = self._function(x.tolist())
        return [float(value) for value in objectives], constraints


load = cache(Task)


def reference_front(name, generations):
    """By differential evolution with an unbounded archive, which is given the optima of COCO's functions."""
    task, rng, size = load(name), np.random.default_rng(0), 200
    x = rng.random((10 * size, task.dimension))
    if task.optima:
        x[:size] = np.linspace(*task.optima, size).clip(0, 1)
    points, values, near = x[:0], np.empty((0, task.objectives)), x
    for _ in range(generations):
        results = [task(u) for u in x]
        excess = np.array([sum(max(g, 0) for g in constraints) for _, constraints in results])
        points = np.vstack([points, x[excess == 0]])
        values = np.vstack([values, np.array([objectives for objectives, _ in results])[excess == 0]])
        if len(points):
            kept = moocore.is_nondominated(values)
            points, values = points[kept], values[kept]
            cells = (values - values.min(axis=0)) / (np.ptp(values, axis=0) + 1e-300)
            cells = np.floor(cells * (150 if task.objectives == 2 else 20))
            order = rng.permutation(len(points))
            spread = order[np.unique(cells[order], axis=0, return_index=True)[1]]
            near = points[np.concatenate([spread, *[values.argmin(axis=0)] * (1 + len(spread) // 20)])]
        else:
            near = x[np.argsort(excess)[:20]]
        base, a, b = near[rng.integers(len(near), size=(3, size))]
        reach = 10 ** rng.uniform(-2.5, 0, (2, size, 1))
        moves = rng.normal(size=base.shape) * (rng.random(base.shape) < 0.4) * reach[1] ** 1.5 * 0.4
        x = (base + reach[0] * (a - b) + moves * (rng.random((size, 1)) < 0.7)).clip(0, 1)
    return values.tolist()
