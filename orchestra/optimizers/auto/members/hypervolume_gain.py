"""Steps to the point whose expected gain in hypervolume is largest (Emmerich et al., 2006).

Each objective and each constraint that matters has a Gaussian process. The gain is multiplied by the chance
of being feasible and of not failing. The members differ in where they look: over the whole space, around a
gap of the front with local models (as in Daulton et al., 2022), or around one objective's best point.
Points under way count as if they had their predicted objectives.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from orchestra.optimizers.auto import front_tuning as tuning
from orchestra.optimizers.auto.front_archive import FrontArchive, Rows
from orchestra.optimizers.auto.members.equalities import Equalities, pairs_of
from orchestra.optimizers.auto.tuning import LEAST_SUCCESS
from orchestra.optimizers.member import Member, Proposal
from orchestra.optimizers.numerics.boxes import Boxes
from orchestra.optimizers.numerics.gaussian_process import GaussianProcess, squared_distances
from orchestra.optimizers.numerics.history import spread_out
from orchestra.optimizers.numerics.lattice import Lattice
from orchestra.optimizers.search import Observation, Vector

UnderWay = dict[int, tuple[Vector, Vector | None]]
"""The points of all these members that have no result yet, each with its predicted objectives."""


class Region(NamedTuple):
    rows: Rows
    """The results that the models are fitted to."""
    parents: Rows
    """Those that candidates start from."""
    reach: float
    """The longest step in a coordinate that is usual."""
    is_ball: bool = False
    """Whether candidates stay within `reach` of the last parent. Beyond it lie results that no model has."""


class HypervolumeGain(Member):
    def __init__(
        self, archive: FrontArchive, lattice: Lattice, rng: np.random.Generator, under_way: UnderWay
    ) -> None:
        self.archive, self.lattice, self.rng, self._under_way = archive, lattice, rng, under_way
        self._models: dict[tuple[str, int], GaussianProcess] = {}
        self._repairs: list[tuple[Vector, int]] = []

    @abstractmethod
    def _region(self) -> Region: ...

    def _boxes(self, ideal: Vector, widths: Vector) -> Boxes:
        return self.archive.boxes.below(ideal + (1 + tuning.REFERENCE) * widths)

    def _around(self, centre: int) -> Region:
        archive, (base, each, most) = self.archive, tuning.NEAR_ROWS
        features = self.lattice.features(archive.points)
        squares = ((features - features[centre]) ** 2).sum(axis=1)
        count = min(base + each * archive.problem.dimension, most)
        rows = np.argsort(squares, kind="stable")[:count]
        reach = math.sqrt(squares[rows[len(rows) // 2]]) * self.rng.uniform(*tuning.NEAR_REACH) + 1e-12
        near = archive.front[squares[archive.front] < reach**2]
        return Region(rows, np.append(near, centre), min(reach, tuning.LONGEST_REACH), True)

    def ask(self) -> Proposal | None:
        predicted, repairs = None, 0
        if self._repairs:
            x, repairs = self._repairs.pop()
        elif len(self.archive.succeeded) < tuning.FEWEST_ROWS:
            x = self.rng.random(self.archive.problem.dimension)
        else:
            x, predicted = self._choose(self._region())
        number = max(self._under_way, default=0) + 1
        self._under_way[number] = x, predicted
        return Proposal(x, (number, repairs))

    def tell(self, note: tuple[int, int], observation: Observation) -> None:
        (number, repairs), archive = note, self.archive
        del self._under_way[number]
        if observation.ok and not observation.feasible and repairs < tuning.MOST_REPAIRS:
            pairs = pairs_of(archive)
            others = np.delete(observation.constraints, np.append(pairs, pairs + 1))
            if len(pairs) and (others <= 0).all() and archive.would_join(np.array(observation.objectives)):
                equalities = Equalities(archive, self.lattice, pairs, observation.x)
                self._repairs.append((equalities.projected(observation.x[None])[0], repairs + 1))

    # Models.

    def _fitted(self, key: tuple[str, int], features: Vector, values: Vector) -> GaussianProcess | None:
        if key not in self._models:
            noisy = self.archive.problem.noisy or key[0] == "failures"
            self._models[key] = GaussianProcess(self.rng, noisy=noisy, weighs_inputs=True)
        model, fits = (
            self._models[key],
            tuning.REFITS if key[0] == "objective" or len(values) < tuning.FEW_ROWS else 1,
        )
        return model if all(model.fit(features, values[:, None]) for _ in range(fits)) else None

    def _fit(self, region: Region) -> None:
        archive = self.archive
        self._known = self.lattice.features(archive.points[region.rows])
        ok = ~np.isnan(archive.objectives[region.rows, 0])
        rows, features = region.rows[ok], self._known[ok]
        self._values = archive.objectives[rows]
        self._objectives = [
            self._fitted(("objective", k), features, values) if len(archive.front) else None
            for k, values in enumerate(self._values.T)
        ]
        pairs, centre = pairs_of(archive), archive.points[region.parents[-1]]
        self._equalities = Equalities(archive, self.lattice, pairs, centre) if len(pairs) else None
        limits = archive.constraints[rows]
        limits = np.arcsinh(limits / (tuning.CONSTRAINT_KNEE * np.median(abs(limits), axis=0) + 1e-100))
        # One that has always held here may still be near.
        violated = (limits > 0).sum(axis=0) + (2 * limits.max(axis=0) > np.median(limits, axis=0)) / 2
        violated[np.append(pairs, pairs + 1)] = 0
        chosen = np.argsort(-violated, kind="stable")[: np.count_nonzero(violated)].tolist()
        columns = {k: limits[:, k] for k in chosen[: tuning.CONSTRAINT_MODELS]}
        if rest := chosen[tuning.CONSTRAINT_MODELS :]:
            columns[-1] = limits[:, rest].max(axis=1)
        models = (self._fitted(("constraint", k), features, values) for k, values in columns.items())
        self._limits = [model for model in models if model]
        self._failures = None if ok.all() else self._fitted(("failures", 0), self._known, 1.0 - ok)

    def _predicted(self, features: Vector, hope: float = 0.0) -> Vector:
        """The objectives, less so many standard deviations."""
        columns = []
        for k, model in enumerate(self._objectives):
            means, deviations = model.predict(features) if model else (np.zeros((len(features), 1)),) * 2
            columns.append(model.value_of(means - hope * deviations) if model else means + self._values[0, k])
        return np.hstack(columns)

    def _shortfalls(self, features: Vector) -> list[Callable[[Vector], Vector]]:
        def constant(value: float, levels: Vector) -> Vector:
            return np.broadcast_to(np.maximum(levels - value, 0), (len(features), len(levels)))

        return [
            partial(model.shortfall, *model.predict(features))
            if model
            else partial(constant, self._values[0, k])
            for k, model in enumerate(self._objectives)
        ]

    # Choosing.

    def _choose(self, region: Region) -> tuple[Vector, Vector | None]:
        self._fit(region)
        rng, lattice, count = self.rng, self.lattice, tuning.CANDIDATES
        candidates = self._admitted(self._first_candidates(region), region)
        gain = self._gain(lattice.features(candidates)) if len(self.archive.front) else None
        merits = self._merits(candidates, gain)
        for turn in range(tuning.ROUNDS):
            order = np.argsort(-merits, kind="stable")
            starts = candidates[order[np.minimum(rng.geometric(2 / tuning.PARENTS, count), count) - 1]]
            shortest, longest = np.log(tuning.VARIATIONS)
            lengths = region.reach * tuning.NARROWING**turn * np.exp(rng.uniform(shortest, longest, count))
            a, b = candidates[order[rng.integers(tuning.DONORS, size=(2, count))]]
            along = lattice.snap(
                np.where(lattice.categorical, starts, starts + rng.random((count, 1)) * (a - b))
            )
            more = self._admitted(
                np.where(
                    rng.random((count, 1)) < tuning.ALONG_SHARE, along, lattice.vary(rng, starts, lengths)
                ),
                region,
            )
            candidates, merits = np.vstack([candidates, more]), np.append(merits, self._merits(more, gain))
        x = candidates[merits.argmax()]
        return x, self._predicted(lattice.features(x[None]))[0] if gain else None

    def _first_candidates(self, region: Region) -> Vector:
        """Variations of the parents, and points on the lines between them, near which fronts tend to lie."""
        rng, count = self.rng, tuning.CANDIDATES
        a, b = self.archive.points[rng.choice(region.parents, (2, 2 * count))]
        between = np.where(
            self.lattice.categorical, a, a + rng.uniform(*tuning.BETWEEN, (2 * count, 1)) * (b - a)
        )
        starts = np.vstack([a[:count], between[count:]]).clip(0, 1)
        shortest = np.repeat(np.log(tuning.SHORTEST_VARIATIONS), count)
        return self.lattice.vary(rng, starts, region.reach * np.exp(rng.uniform(shortest, 0)))

    def _admitted(self, candidates: Vector, region: Region) -> Vector:
        """Drawn into the region along the coordinates that are smooth, and moved onto the equalities."""
        if region.is_ball:
            offsets = (candidates - self.archive.points[region.parents[-1]]) * self.lattice.smooth
            lengths = np.linalg.norm(offsets, axis=1, keepdims=True)
            candidates = candidates - offsets * (1 - region.reach / np.maximum(lengths, region.reach))
        return self._equalities.projected(candidates) if self._equalities else candidates

    def _gain(self, samples: Vector) -> Callable[[Vector], Vector]:
        """The expected gain as a function of features, over the boxes that matter to such candidates."""
        ideal, widths = self.archive.scale()
        boxes = self._boxes(ideal, widths)
        hopes = self._predicted(samples[:: len(samples) // tuning.HOPES], hope=2)
        under_way = [predicted for _, predicted in self._under_way.values() if predicted is not None]
        for point in (None, *under_way):
            boxes = boxes if point is None else boxes.without(point)
            if len(boxes.lower) > tuning.BOXES_WEIGHED:
                probes = np.vstack([hopes, hopes - tuning.HOPE_WIDTH * widths])
                shares = boxes.shares(probes, widths)
                sizes = (shares / (shares.sum(axis=1, keepdims=True) + 1e-300) ** 0.5).sum(axis=0)
                boxes = boxes.largest(
                    sizes, tuning.BOXES_WEIGHED_AGAIN if under_way else tuning.BOXES_WEIGHED
                )
        return lambda features: boxes.expected_gain(self._shortfalls(features), widths)

    def _merits(self, candidates: Vector, gain: Callable[[Vector], Vector] | None) -> Vector:
        features = self.lattice.features(candidates)
        nearest = squared_distances(features, self._known).min(axis=1)
        # Where the models see no gain, the emptiest place is best.
        merits = np.log(gain(features) + 1e-30 * nearest + 1e-300) if gain else np.zeros(len(features))
        for model in self._limits:
            means, deviations = model.predict(features)
            merits += tuning.CAUTION * log_ndtr((model.warp(np.zeros(1)) - means[:, 0]) / deviations[:, 0])
        if self._equalities:
            merits -= self._equalities.misses(candidates)
        if self._failures:
            risk = self._failures.predict(features)[0][:, 0] / self._failures.warp(np.ones(1))
            merits += tuning.FAILURE_CAUTION * np.log((1 - risk).clip(LEAST_SUCCESS, 1))
        if self._under_way:
            others = self.lattice.features(np.array([x for x, _ in self._under_way.values()]))
            apart = squared_distances(features, others).min(axis=1)
            merits += np.where(apart < 1e-14, -1e9, np.log(np.minimum(1, apart / (nearest + 1e-14)) + 1e-12))
        if not self.archive.problem.noisy:
            merits[nearest < 1e-14] = -math.inf
        return np.nan_to_num(merits, nan=-math.inf)


class WideSteps(HypervolumeGain):
    name = "wide steps"

    def _region(self) -> Region:
        archive = self.archive
        parents = (
            archive.front if len(archive.front) else archive.least_violated(tuning.INFEASIBLE_PARENTS)[::-1]
        )
        features = self.lattice.features(archive.points)
        first = parents[spread_out(features[parents], tuning.WIDE_FRONT_ROWS)]
        return Region(spread_out(features, tuning.WIDE_ROWS, first), self.rng.permutation(parents), 0.5)

    def _boxes(self, ideal: Vector, widths: Vector) -> Boxes:
        """A near reference point would hide the parts of the front that have not been found."""
        if self.rng.random() < tuning.FAR_SHARE:
            return self.archive.boxes.below(self.archive.far_reference())
        return super()._boxes(ideal, widths)

    def _first_candidates(self, region: Region) -> Vector:
        anywhere = self.rng.uniform(*tuning.ANYWHERE, (tuning.CANDIDATES, self.archive.problem.dimension))
        return np.vstack([super()._first_candidates(region), self.lattice.snap(anywhere)])


class GapSteps(HypervolumeGain):
    name = "steps into gaps"

    def _region(self) -> Region:
        archive = self.archive
        if len(archive.front) < 2:
            return self._around(int([*archive.front, *archive.least_violated(1)][0]))
        ideal, widths = archive.scale()
        front = (archive.objectives[archive.front] - ideal) / widths
        tried = self.rng.permutation(len(front))[: tuning.GAPS_TRIED]
        squares = np.sort(squared_distances(front[tried], front), axis=1)
        gaps = squares[:, 1 : 2 * front.shape[1] - 1].sum(axis=1) + 1e-12
        return self._around(int(archive.front[self.rng.choice(tried, p=gaps / gaps.sum())]))


class ExtremeSteps(HypervolumeGain):
    """The objectives take turns."""

    name = "steps at the ends"
    _objective = -1

    def _region(self) -> Region:
        archive = self.archive
        self._objective = (self._objective + 1) % archive.problem.objectives
        if not len(archive.front):
            return self._around(int(archive.least_violated(1)[0]))
        return self._around(int(archive.front[archive.objectives[archive.front, self._objective].argmin()]))

    def _boxes(self, ideal: Vector, widths: Vector) -> Boxes:
        """Only what lies beyond this objective's best value counts. The others may be much worse there."""
        upper = self.archive.far_reference()
        upper[self._objective] = ideal[self._objective]
        return Boxes(np.full((1, len(upper)), -np.inf), upper[None])
