"""Which members run, where they start, and what weight each has."""

import math

import numpy as np

from orchestra.optimizers.auto.allocation import Role
from orchestra.optimizers.auto.archive import Archive
from orchestra.optimizers.auto.diagnosis import URGENT, Diagnosis
from orchestra.optimizers.auto.members.base import LocalSearch, Survey
from orchestra.optimizers.auto.members.bayesian import Bayesian
from orchestra.optimizers.auto.members.evolution import Evolution
from orchestra.optimizers.auto.members.noise_estimate import NoiseEstimator
from orchestra.optimizers.auto.members.quasi_newton import MANY_DIMENSIONS, QuasiNewton
from orchestra.optimizers.auto.members.trust_region import TrustRegion
from orchestra.optimizers.auto.members.worst_case import WorstCaseRegion
from orchestra.optimizers.auto.warm_start import centre_and_radius, mean_and_sigma
from orchestra.optimizers.numerics.cma_update import SearchDistribution
from orchestra.optimizers.numerics.lattice import Lattice
from orchestra.optimizers.search import Estimate, Observation, Vector

SPARE = 1e-3
"""The weight of a role that only fills workers which would otherwise be idle."""


class Plan:
    """Keeps each role supplied with a member. `without` names the parts that an ablation leaves out."""

    def __init__(
        self, archive: Archive, rng: np.random.Generator, start: Vector | None, without: frozenset[str]
    ) -> None:
        self.archive, self.rng, self.without = archive, rng, without
        self.problem = problem = archive.problem
        self.n = problem.dimension
        self.lattice = Lattice(problem)
        self.mixed = not self.lattice.smooth.all()
        self.plain = not (problem.constraints or problem.pieces or problem.noisy or self.mixed)
        self.diagnosis = Diagnosis(rng, without, bool(archive.earlier))
        self.first_point = Role(weight=URGENT)
        self.local, self.restart, self.bayesian, self.evolution, self.estimator = (Role() for _ in range(5))
        self.roles = [self.first_point, *self.diagnosis.roles]
        self.roles += [self.local, self.restart, self.bayesian, self.evolution, self.estimator]
        self._start_given = start is not None
        self._start = rng.uniform(0.4, 0.6, self.n) if start is None else start
        if archive.best is None:
            self.first_point.member = Survey(self._start[None])
        if (self.mixed or (problem.constraints and not problem.noisy)) and "Bayesian" not in without:
            self.bayesian.member = Bayesian(archive, self.lattice, rng)
        self._polished = math.inf
        """The best cost that a local search has had in hand."""
        self._visited = [self._start]
        self._differentiable = self.plain and not any(problem.levels) and "quasi-Newton" not in without
        """Assumed until a descent fails at once, as it does on rounded outputs."""
        self._differencing = False
        self._evolutions = 0
        self._setting: tuple[object, ...] = ()

    @property
    def estimate(self) -> Estimate | None:
        """Under noise, the point to recommend."""
        member = self.estimator.member
        return member.estimate if isinstance(member, NoiseEstimator) else None

    @property
    def converged(self) -> bool:
        """Whether a fit has converged at the best point, so that its standard errors can be measured."""
        return False

    def revise(self, workers: int) -> None:
        """Called before each proposal. Until something succeeds no role is open, and points are random."""
        best = self.archive.best
        if best is None:
            return
        if not self.problem.noisy and "trust region" not in self.without:
            self._revise_local(best, workers)
            if "restarts" not in self.without:
                self._revise_restart(best)
            if self.plain and isinstance(self.local.member, LocalSearch):
                self.diagnosis.revise(self.local.member, any(self.problem.levels))
        if self.bayesian.member is not None and self.bayesian.member.finished:
            self.bayesian.member = Bayesian(self.archive, self.lattice, self.rng)
        if "evolution" not in self.without:
            self._revise_evolution(best, workers)
        self._weigh()

    def _advancing(self) -> bool:
        """Whether the local search is running, and has not been crawling."""
        local = self.local.member
        if local is None or local.finished:
            return False
        if not isinstance(local, TrustRegion):
            return True
        if self.plain:
            return local.spent < (60 + 2 * self.n) * self.n
        return local.pace(6 * (local.n + 2)) > 1e-3 * abs(local.record)

    def _weigh(self) -> None:
        """Set the weights of the local search, the restarts and the evolution, and of the others."""
        local, diagnosis, advancing = self.local.member, self.diagnosis, self._advancing()
        age = self.archive.count / (50 * self.n)
        self.bayesian.weight = 1 / (1 + (age / 2) ** 2) + 0.05
        if self.archive.earlier and self.archive.count < 5 * self.n and advancing:
            self.bayesian.weight *= 0.15  # The trust region has its models already, and needs few steps.
        weights: tuple[float, float, float]
        if self.problem.noisy:
            weights = 0, 0, 1
            self.estimator.weight = max(0.02, 0.12 / (1 + self.archive.count / 500))
            if self.archive.earlier and not self.archive.count:
                self.estimator.weight = URGENT  # The history is enough for a first recommendation.
        elif not self.plain:
            evolution = min(1, 0.3 * age) + SPARE
            if advancing:
                weights = 1 if self.mixed else 5, SPARE, evolution
            else:
                weights = 0.3, 0.4 if self.mixed else 1, evolution
        elif diagnosis.sharp:
            weights = 5 if diagnosis.kinked else 0.4, 0.04, 1
        elif diagnosis.rugged:
            weights = 0.05, 0.04, 1
        elif advancing:
            exact = isinstance(local, TrustRegion) and not local.misses
            weights = URGENT if exact else 1, SPARE, 2 * SPARE
        elif local is not None and not local.finished:
            weights = 0.5, 0.1, 1
        else:
            weights = 0, 1, min(1, 0.08 * (1 + age))
        self.local.weight, self.restart.weight, self.evolution.weight = weights

    def _local_search(self, centre: Observation, radius: float) -> LocalSearch | None:
        """A search that moves the coordinates whose levels are fine enough for the radius."""
        if self._differentiable and (centre.gradient or self._differencing):
            return QuasiNewton(centre, radius)
        return self._trust_region(centre, radius)

    def _trust_region(self, centre: Observation, radius: float) -> TrustRegion | None:
        free = ~self.lattice.categorical & (self.lattice.grain <= 1.7 * radius)
        kind = WorstCaseRegion if self.problem.pieces else TrustRegion
        return kind(self.archive, self.lattice, self.rng, centre, radius, free) if free.any() else None

    def _first_radius(self, best: Observation) -> float:
        """Small around start values, which are usually good, but wide enough to use earlier results."""
        radius = 0.2
        if self._start_given:
            radius = 0.055 if self.problem.constraints and not self.mixed else 0.1
        distances = np.sort(np.linalg.norm(self.archive.points - best.x, axis=1))
        if len(distances) > 3 * self.n and distances[3 * self.n] < 0.4:
            return max(radius, distances[3 * self.n] / 2)
        return radius

    def _first_local_search(self, best: Observation) -> LocalSearch | None:
        centre, radius = best, self._first_radius(best)
        if self.archive.earlier:
            centre, radius = centre_and_radius(self.archive, best, radius, self._trust_region)
        if local := self._local_search(centre, radius):
            local.inherit(best.cost)
        return local

    def _switches(self, local: LocalSearch) -> bool:
        """Whether to change from models to differences, which suit many dimensions and kinks, or back."""
        if not self._differentiable:
            return False
        if isinstance(local, QuasiNewton):
            self._differentiable = not local.finished or local.iterations > 2 or bool(local.centre.gradient)
            return not self._differentiable
        if self._differencing or not (
            self.diagnosis.kinked or (self.n > MANY_DIMENSIONS and local.misses >= 3)
        ):
            return False
        self._differencing = True
        return True

    def _revise_local(self, best: Observation, workers: int) -> None:
        """Keep a local search on the record, unless another member is still improving it."""
        local = self.local.member
        if not isinstance(local, LocalSearch):
            first_point = self.first_point.member
            if first_point is None or first_point.finished or self.archive.count >= 2 * workers:
                self.local.member = self._first_local_search(best)
            return
        self._polished = min(self._polished, local.record)
        if self._switches(local):
            self.local.member = self._local_search(best, 0.05)
            return
        overtaken = best.cost < self._polished - 1e-10 * abs(best.cost)
        if not local.finished:
            if not overtaken or local.follow(best):
                return
            if local.spent < self.n + 2 or (self.plain and self.local.weight >= 1):
                return
        radius = 0.01 if self.plain else 0.05
        if not overtaken:
            if not (isinstance(local, TrustRegion) and local.coarsest):
                return
            # The region has shrunk below a level. Hold the coarsest coordinates, and go on with the rest.
            radius, best = min(radius, local.coarsest / 3), min(best, local.centre, key=lambda o: o.cost)
        elif self.plain:
            rivals = (self.evolution, self.diagnosis.coordinates)
            if any(role.gain and role.since_record < 15 * self.n and role.open for role in rivals):
                return
        self._polished = best.cost
        self.local.member = self._local_search(best, radius) or local

    def _revise_restart(self, best: Observation) -> None:
        """Short local searches from unvisited places. One that takes the record becomes the local search."""
        member = self.restart.member
        if isinstance(member, Survey):
            if not member.finished:
                return
            centre = min(member.results, key=lambda result: result.cost)
            self._visited.append(centre.x)
            if centre.ok and (search := self._local_search(centre, 0.15)):
                self.restart.member = search
                return
        elif isinstance(member, LocalSearch):
            if member.spent and member.record <= best.cost < self._polished:
                self.local.member, self._polished = member, best.cost
            elif not (member.finished or member.cannot_reach(best.cost)):
                return
            self._visited.append(member.centre.x)
        del self._visited[:-100]
        count = min(max(1, round(self.n / 2)), 20)
        candidates = self.rng.uniform(0.05, 0.95, (3 * count, self.n))
        visited = np.vstack([*self._visited, best.x, self.archive.points[: self.archive.earlier]])
        room = np.array([((visited - x) ** 2).sum(1).min() for x in candidates])
        self.restart.member = Survey(candidates[np.argsort(-room)[:count]])

    def _revise_evolution(self, best: Observation, workers: int) -> None:
        """Start one after another, with growing populations: from the record, then from afar, in turn."""
        member, diagnosis = self.evolution.member, self.diagnosis
        stage = 0 if self.plain or self.problem.noisy else (self.archive.count // self.n).bit_length()
        setting = (diagnosis.rugged, diagnosis.sharp, self._advancing(), stage)
        if isinstance(member, Evolution):
            # One that has barely begun starts afresh when more is known about where it should be.
            outdated = (
                self._evolutions == 0 and member.distribution.generation < 2 and setting != self._setting
            )
            if not (member.finished or outdated):
                return
            self._evolutions += member.finished
        self._setting, turn, mean = setting, self._evolutions, best.x
        if turn % 2:
            mean, sigma = self.rng.uniform(0.2, 0.8, self.n), 0.2
        elif turn:
            sigma = 0.05
        elif diagnosis.sharp:
            sigma = 0.08
        elif diagnosis.rugged:
            mean, sigma = mean + 0.3 * (self._start - mean), 0.13
        elif self.plain and self.local.open and not self._advancing():
            sigma = 0.03
        else:
            sigma = 0.12 if self._start_given or stage > 2 else 0.2
        if self.problem.noisy and self.archive.earlier and not turn:
            mean, sigma = mean_and_sigma(self.archive, self.lattice, self.rng, mean, sigma)
        usual = 4 + 3 * math.log(self.n)
        population = int(usual * (2.4 if self.problem.noisy else 1.8) * 1.5 ** min(turn, 6))
        distribution = SearchDistribution(mean, sigma, max(population, workers))
        modelled = "surrogate" not in self.without
        self.evolution.member = Evolution(self.archive, self.lattice, self.rng, distribution, modelled)
        if isinstance(self.estimator.member, NoiseEstimator):
            self.estimator.member.distribution, self.estimator.member.finished = distribution, False
        elif self.problem.noisy:
            self.estimator.member = NoiseEstimator(self.archive, self.lattice, self.rng, distribution)
