"""Measuring a fit's Jacobian by differences, with a step for each coordinate and an estimate of its error.

Three points on a short line give the outputs' noise, from rounding or a solver's tolerance, and a bound on
their curvature (after Moré and Wild, "Estimating computational noise", 2011). Each coordinate then gets the
step that balances the two. Columns that the standard errors need more exactly get central differences.
"""

import itertools
import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from orchestra.optimizers.fitting import tuning
from orchestra.optimizers.fitting.sample import residuals_of
from orchestra.optimizers.numerics.lattice import Lattice
from orchestra.optimizers.search import Jacobian, Observation, Vector

_LINE = np.array([0.37, 1, 1.71])
"""Uneven, so that the rounding errors of a straight line do not line up."""
LINE_POINTS = len(_LINE)
_LONGEST, _SHORTEST = 0.2, 1e-13
_ROUNDS = 6


def _length(vector: Vector) -> float:
    return math.sqrt(vector @ vector)


def sensitivities(matrix: Vector) -> Vector:
    """For each column: the relative change of the standard errors that an error of length 1 may cause."""
    norms = np.linalg.norm(matrix, axis=0) + 1e-150
    if len(matrix) < len(norms):
        return np.asarray(1 / norms)
    scaled = matrix / norms
    values, vectors = np.linalg.eigh(scaled.T @ scaled)
    return np.asarray(np.sqrt(vectors**2 @ (1 / np.maximum(values, 1e-14))) / norms)


def _third(bend: float, slope: float) -> float:
    """A guess at the third-order coefficient: each order is the last one over a common length."""
    return tuning.THIRD_ORDER * bend * bend / max(slope, 1e-150)


@dataclass
class _Column:
    """The differences along one coordinate."""

    low: float
    high: float
    """The room on each side, up to a bound or a failure."""
    step: float
    curvature: float
    """A bound on the length of the second-order coefficient."""
    noise: float
    hidden: bool
    """The outputs are rounded so coarsely that their noise has not been seen yet."""
    on_grid: Callable[[float], float]
    """The nearest offset that the coordinate can take."""
    quotients: dict[float, Vector] = field(default_factory=dict)
    """By offset, the change of the residuals divided by it."""

    def add(self, offset: float, change: Vector | None) -> None:
        if change is None:
            self.low, self.high = (self.low, 0.4 * offset) if offset > 0 else (0.4 * offset, self.high)
        elif offset:
            self.quotients[offset] = change / offset
            if self.hidden and change.any():  # The least change is one unit of the last digit, or more.
                digit = float(np.abs(change[change != 0]).min())
                self.noise, self.hidden = max(self.noise, digit * math.sqrt(len(change) / 12)), False

    @property
    def measured(self) -> bool:
        """No change over a short step does not show that a parameter has no effect."""
        return any(slopes.any() or abs(offset) > 0.01 for offset, slopes in self.quotients.items())

    def _bend(self) -> tuple[float, float]:
        """The second-order coefficient's length and its error, from the pair that resolves it best."""
        found = []
        for (a, p), (b, q) in itertools.combinations(self.quotients.items(), 2):
            blur = self.noise * math.hypot(1 / a, 1 / b, 1 / a - 1 / b) / abs(a - b)
            found.append((math.sqrt(max(_length((p - q) / (a - b)) ** 2 - blur**2, 0)), blur))
        return min(found, key=lambda each: each[1], default=(0.0, self.curvature))

    def estimate(self) -> tuple[Vector, float]:
        """The slopes and the length of their error, from the one or two points that make it least."""
        bend = math.hypot(*self._bend())
        found = [(p, math.hypot(1.4 * self.noise / a, bend * a)) for a, p in self.quotients.items()]
        third = _third(bend, _length(min(found, key=lambda each: each[1])[0]))
        for (a, p), (b, q) in itertools.combinations(self.quotients.items(), 2):
            u, v = b / a / (b - a), a / b / (a - b)
            error = math.hypot(self.noise * math.hypot(u, v, u + v), third * a * b)
            found.append(((p * b - q * a) / (b - a), error))  # The slope of the parabola.
        return min(found, key=lambda each: each[1])

    def offsets(self, step: float, central: bool) -> list[float]:
        """The offsets of a difference that are not known yet. Without room, both are on one side."""
        side = self.high if self.high >= min(step, -self.low) else self.low
        a = math.copysign(min(step, abs(side)), side)
        if not central:
            offsets = [a]
        elif self.low <= -a <= self.high:
            offsets = [a, -a]
        else:
            offsets = [a, 2 * a if 2 * abs(a) <= abs(side) else a / 2]
        offsets = [a for a in dict.fromkeys(map(self.on_grid, offsets)) if a]
        return [a for a in offsets if all(abs(a - known) > 0.01 * abs(a) for known in self.quotients)]

    def improvement(self) -> list[float]:
        """Offsets that should at least halve the error, if there are any."""
        slopes, error = self.estimate()
        longest, shortest = max(map(abs, self.quotients)), min(map(abs, self.quotients))
        if not any(quotient.any() for quotient in self.quotients.values()):
            return self.offsets(min(max(30 * longest, 1e-3), _LONGEST), central=False)
        slope, (bend, blur) = _length(slopes), self._bend()
        if len(self.quotients) == 1 and self.noise < 0.03 * slope * longest:
            return self.offsets(self.step, central=True)
        # Curvature that does not stand out from the noise is taken to be that of the whole range.
        third = _third(bend if bend > 2 * blur else min(blur, 2 * slope), slope) + 1e-300
        best = (0.35 * self.noise / third) ** (1 / 3)
        step = min(max(best, shortest / 100, _SHORTEST), 100 * longest, _LONGEST)
        if math.hypot(0.7 * self.noise / step, third * step**2) > error / 2:
            return []
        return self.offsets(step, central=True)


class Measurement:
    """`batches` yields lists of points, and is sent their results."""

    def __init__(self, at: Observation, coordinates: list[int], allowance: int, lattice: Lattice) -> None:
        self.at, self.coordinates, self.allowance = at, coordinates, allowance
        self.steps = np.zeros(len(at.x))
        """The longest move of each coordinate."""
        self.jacobian: Jacobian | None = None
        """Set as soon as there is one, since the run may end before the last batch."""
        self._hidden = False
        self._base = residuals_of(at)
        self._lattice = lattice
        self._normals = np.full((len(at.constraints), len(at.x)), np.nan)

    def _on_grid(self, i: int, offset: float) -> float:
        """On a grid, an offset is a whole number of levels, and at least one if there is room."""
        if not (offset and self._lattice.levels[i]):
            return offset
        return self._lattice.step(self.at.x, i, offset) - float(self.at.x[i])

    def _observe(
        self, moves: list[Vector]
    ) -> Generator[list[Vector], list[Observation], list[Vector | None]]:
        """The change of the residuals at each move; None for a failure."""
        self.allowance -= len(moves)
        self.steps = np.abs([self.steps, *moves]).max(0)
        results = yield [(self.at.x + move).clip(0, 1) for move in moves]
        for move, seen in zip(moves, results, strict=True):
            if seen.ok and len(moved := np.flatnonzero(move)) == 1:
                self._normals[:, moved[0]] = np.subtract(seen.constraints, self.at.constraints) / move[moved]
        return [residuals_of(seen) - self._base if seen.ok else None for seen in results]

    def _line(
        self, steps: Vector, large: float, rng: np.random.Generator
    ) -> Generator[list[Vector], list[Observation], tuple[Vector, float, float, float]]:
        """Steps, and along them the lengths of the slope, the second-order coefficient and the noise."""
        x, found = self.at.x[self.coordinates], (steps, 1.0, 1e-2, 1e-4)
        signs = rng.choice([-1, 1], len(x))
        for attempt in range(5):
            if self.allowance < LINE_POINTS + len(x):
                break
            move = np.zeros(len(self.at.x))
            room = np.minimum(x, 1 - x) > 2 * steps
            signs = np.where(room, signs, np.sign(0.5 - x))
            move[self.coordinates] = steps * signs * rng.uniform(0.7, 1.1, len(x))
            if self._lattice.continuous:  # Rounding to a grid would pass for noise.
                move[self._lattice.discrete] = 0
            changes = yield from self._observe([t * move for t in _LINE])
            good = [(t, change) for t, change in zip(_LINE, changes, strict=True) if change is not None]
            if not good:
                signs = rng.choice([-1, 1], len(x)) if attempt % 2 else -signs
                continue
            ts = np.array([0, *(t for t, _ in good)])
            table = np.array([0 * self._base, *(change for _, change in good)])
            slope = _length(table[-1]) / ts[-1]
            weights = 1 / (ts[:, None] - ts + np.eye(len(ts))).prod(1)  # The highest divided difference.
            noise = _length(weights @ table) / _length(weights) if len(good) > 1 else 1e-2 * slope
            bend = _length(np.polyfit(ts, table, 2)[0]) if len(good) > 1 else 0.0
            found = steps, slope, bend + 2 * noise, max(noise, 1e-14 * slope, 1e-16 * _length(self._base))
            # Equal outputs are rounded ones, whose noise this line does not show.
            self._hidden = not all((table[i] != table[i + 1]).any() for i in range(len(good)))
            if not self._hidden and max(3 * noise, bend) < 0.1 * slope and (len(good) > 1 or attempt):
                break
            if slope > large or bend > 5 * noise:
                steps = steps / (30 if noise < 0.03 * slope else 300)
            elif steps.max() < _LONGEST / 2:
                steps = np.minimum(10 * steps, _LONGEST)
            else:
                break
        return found

    def batches(
        self, steps: Vector, guess: Vector | None, large: float, thorough: bool, rng: np.random.Generator
    ) -> Generator[list[Vector], list[Observation], None]:
        """`steps` are tried first, and `guess` is a rough Jacobian. A `large` change cannot be noise.

        If `thorough`, evaluations that are left go to central differences even where none are needed.
        """
        steps, slope, bend, noise = yield from self._line(steps, large, rng)
        forward, central = math.sqrt(noise / (2 * bend + 1e-300)), 1.0
        if slope:
            # Curvature that the line could not resolve is taken to be that of the whole range.
            central = (noise / slope) ** (1 / 3) / max(2 * (bend - 2 * noise) / slope, 3 * steps.max()) ** (
                2 / 3
            )
        needs = sensitivities(guess) / steps if guess is not None else np.full(len(steps), 100 / (slope or 1))
        rough = 4 * math.sqrt(noise * bend) * needs > tuning.ACCURACY
        factors = np.where(rough, central, forward).clip(10 if self._hidden else 1e-3, 100)
        columns = [
            _Column(
                -x,
                1 - x,
                min(max(step * factor, _SHORTEST), _LONGEST),
                3 * bend / step**2,
                noise,
                self._hidden,
                partial(self._on_grid, i),
            )
            for i, x, step, factor in zip(
                self.coordinates, self.at.x[self.coordinates], steps, factors, strict=True
            )
        ]
        for _ in range(_ROUNDS):
            wanted = self._wanted(columns, thorough)[: self.allowance]
            if not wanted:
                break
            units = np.eye(len(self.at.x))[self.coordinates]
            changes = yield from self._observe([offset * units[i] for i, offset in wanted])
            for (i, offset), change in zip(wanted, changes, strict=True):
                x = self.at.x[self.coordinates[i]]
                columns[i].add(min(max(x + offset, 0), 1) - x, change)
            if all(column.measured for column in columns):
                self._assemble(columns)
        if any(column.measured for column in columns):
            self._assemble(columns)

    def _assemble(self, columns: list[_Column]) -> None:
        matrix, errors = np.full((len(self._base), len(self.at.x)), np.nan), np.full(len(self.at.x), np.nan)
        for i, column in zip(self.coordinates, columns, strict=True):
            if column.measured:
                matrix[:, i], errors[i] = column.estimate()
        self.jacobian = Jacobian(self.at, matrix, errors, self._normals.copy())

    @staticmethod
    def _wanted(columns: list[_Column], thorough: bool) -> list[tuple[int, float]]:
        """The next offsets, each with the number of its column, the most needed first."""
        empty = [i for i, column in enumerate(columns) if not column.quotients]
        wanted = [(i, a) for i in empty for a in columns[i].offsets(columns[i].step, central=False)]
        known = [i for i in range(len(columns)) if i not in empty]
        if known:
            slopes, errors = zip(*(columns[i].estimate() for i in known), strict=True)
            harms = np.array(errors) * sensitivities(np.array(slopes).T)
            for place in np.argsort(-harms):
                if (
                    (thorough and len(columns[known[place]].quotients) == 1)
                    or harms[place] > tuning.ACCURACY
                    or not slopes[place].any()
                ):
                    wanted += [(known[place], a) for a in columns[known[place]].improvement()]
        return wanted
