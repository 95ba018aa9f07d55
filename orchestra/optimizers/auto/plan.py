"""Which members run, where they start, and what weight each has."""

import math

import numpy as np

from orchestra.optimizers.auto import tuning
from orchestra.optimizers.auto.allocation import Role
from orchestra.optimizers.auto.archive import Archive
from orchestra.optimizers.auto.diagnosis import Diagnosis
from orchestra.optimizers.auto.members.base import LocalSearch, Survey
from orchestra.optimizers.auto.members.bayesian import Bayesian
from orchestra.optimizers.auto.members.evolution import Evolution
from orchestra.optimizers.auto.members.noise_estimate import NoiseEstimator
from orchestra.optimizers.auto.members.quasi_newton import QuasiNewton
from orchestra.optimizers.auto.members.surrogate import Surrogate
from orchestra.optimizers.auto.members.trust_region import TrustRegion
from orchestra.optimizers.auto.members.worst_case import WorstCaseRegion
from orchestra.optimizers.auto.tuning import SPARE, URGENT, Weights
from orchestra.optimizers.auto.warm_start import centre_and_radius, mean_and_sigma
from orchestra.optimizers.numerics.cma_update import SearchDistribution
from orchestra.optimizers.numerics.lattice import Lattice
from orchestra.optimizers.search import Estimate, Observation, Vector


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
        self.surrogate, self.local, self.restart = Role(), Role(), Role()
        self.bayesian, self.evolution, self.estimator = Role(), Role(), Role()
        self.roles = [self.first_point, *self.diagnosis.roles, self.surrogate]
        self.roles += [self.local, self.restart, self.bayesian, self.evolution, self.estimator]
        self._start_given = start is not None
        self._start = rng.uniform(*tuning.FIRST_POINT, self.n) if start is None else start
        if archive.best is None:
            self.first_point.member = Survey(self._start[None])
        self._polished = math.inf
        """The best cost that a local search has had in hand."""
        self._visited = [self._start]
        self._differentiable = self.plain and not any(problem.levels) and "quasi-Newton" not in without
        """Assumed until a descent fails at once, as it does on rounded outputs."""
        self._differencing = False
        self._may_lead = not (
            self.mixed
            or problem.fit
            or problem.noisy
            or problem.pieces
            or (self.plain and problem.gradient)
            or self.n > tuning.LEAD_DIMENSIONS[problem.constraints > 0]
            or archive.earlier > tuning.LEAD_HISTORY(self.n)
            or "surrogate" in without
        )
        """Whether the surrogate suits the problem, and has not had its turn."""
        lacks_surrogate = problem.constraints and not (problem.noisy or self._may_lead)
        if (self.mixed or lacks_surrogate) and "Bayesian" not in without:
            self.bayesian.member = Bayesian(archive, self.lattice, rng)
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
        if self._may_lead and self._keep_lead(best, workers):
            return
        if not self.problem.noisy and "trust region" not in self.without:
            self._revise_local(best, workers)
            if not (self.mixed or "restarts" in self.without):
                self._revise_restart(best)
            if self.plain and isinstance(self.local.member, LocalSearch):
                self.diagnosis.revise(self.local.member, any(self.problem.levels))
        if self.bayesian.member is not None and self.bayesian.member.finished:
            self.bayesian.member = Bayesian(self.archive, self.lattice, self.rng)
        if "evolution" not in self.without:
            self._revise_evolution(best, workers)
        self._weigh()

    def _keep_lead(self, best: Observation, workers: int) -> bool:
        """Keep the surrogate in the lead, and say whether it still is. The evolution fills spare workers."""
        member = self.surrogate.member
        if not isinstance(member, Surrogate):
            member = self.surrogate.member = Surrogate(self.archive, self.rng, best)
        if self.plain and member.surveyed and not any(self.problem.levels):
            self.diagnosis.test_sum(member.stencil)
        self._may_lead = not member.finished and self.archive.count < tuning.LEAD(self.n) * max(
            1, workers**0.5
        )
        self.surrogate.weight = float(self._may_lead)
        if self._may_lead and workers > 1 and "evolution" not in self.without:
            self._revise_evolution(best, workers)
            self.evolution.weight = SPARE
        return self._may_lead

    def _advancing(self) -> bool:
        """Whether the local search is running, and has not been crawling."""
        local = self.local.member
        if local is None or local.finished:
            return False
        if not isinstance(local, TrustRegion):
            return True
        if self.plain:
            return local.spent < tuning.PLAIN_PATIENCE(self.n) * self.n
        return local.pace(tuning.PACE_WINDOW(local.n)) > tuning.SLOW_PACE * abs(local.record)

    def _weigh(self) -> None:
        """Set the weights of the local search, the restarts and the evolution, and of the others."""
        local, diagnosis, advancing = self.local.member, self.diagnosis, self._advancing()
        archive, age = self.archive, self.archive.count / tuning.MATURITY(self.n)
        self.bayesian.weight = 1 / (1 + (age / 2) ** 2) + tuning.LEAST_BAYESIAN
        evaluations, share = tuning.AFTER_EDIT
        if archive.earlier and archive.count < evaluations(self.n) and advancing:
            self.bayesian.weight *= share  # The trust region has its models already, and needs few steps.
        if self.problem.noisy:
            weights = Weights(0, 0, 1)
            first, halving, least = tuning.ESTIMATES
            self.estimator.weight = max(least, first / (1 + archive.count / halving))
            if archive.earlier and not archive.count:
                self.estimator.weight = URGENT  # The history is enough for a first recommendation.
        elif not self.plain:
            if advancing:
                weights = tuning.MIXED_ADVANCING if self.mixed else tuning.CONSTRAINED_ADVANCING
            else:
                weights = tuning.MIXED_STALLED if self.mixed else tuning.CONSTRAINED_STALLED
            weights = weights._replace(evolution=min(1, weights.evolution * age) + SPARE)
        elif diagnosis.sharp:
            weights = tuning.KINKED if diagnosis.kinked else tuning.RIPPLED
        elif diagnosis.rugged:
            weights = tuning.RUGGED
        elif advancing:
            exact = isinstance(local, TrustRegion) and not local.misses
            weights = tuning.ADVANCING._replace(local=URGENT) if exact else tuning.ADVANCING
        elif local is not None and not local.finished:
            weights = tuning.CRAWLING
        else:
            weights = tuning.CONVERGED._replace(evolution=min(1, tuning.CONVERGED.evolution * (1 + age)))
        self.local.weight, self.restart.weight, self.evolution.weight = weights

    def _local_search(self, centre: Observation, radius: float) -> LocalSearch | None:
        """A search that moves the coordinates whose levels are fine enough for the radius."""
        if self._differentiable and (centre.gradient or self._differencing):
            return QuasiNewton(centre, radius)
        return self._trust_region(centre, radius)

    def _trust_region(self, centre: Observation, radius: float) -> TrustRegion | None:
        free = ~self.lattice.categorical & (self.lattice.grain <= tuning.COARSEST_LEVEL * radius)
        kind = WorstCaseRegion if self.problem.pieces else TrustRegion
        return kind(self.archive, self.lattice, self.rng, centre, radius, free) if free.any() else None

    def _first_radius(self, best: Observation) -> float:
        """Small around start values, which are usually good, but wide enough to use earlier results."""
        radius = tuning.FIRST_RADIUS
        if self._start_given:
            constrained = self.problem.constraints and not self.mixed
            radius = tuning.CONSTRAINED_RADIUS_AT_START if constrained else tuning.RADIUS_AT_START
        distances = np.sort(np.linalg.norm(self.archive.points - best.x, axis=1))[tuning.NEIGHBOURS(self.n) :]
        if len(distances) and distances[0] < tuning.NEIGHBOURHOOD:
            return max(radius, float(distances[0]) / 2)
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
        slow = self.n > tuning.MANY_DIMENSIONS and local.misses >= tuning.MISSES_TO_SWITCH
        if self._differencing or not (self.diagnosis.kinked or slow):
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
            self.local.member = self._local_search(best, tuning.RENEWED_RADIUS)
            return
        overtaken = best.cost < self._polished - 1e-10 * abs(best.cost)
        if not local.finished:
            if not overtaken or local.follow(best):
                return
            if local.spent < self.n + 2 or (self.plain and self.local.weight >= 1):
                return
        radius = tuning.POLISH_RADIUS if self.plain else tuning.RENEWED_RADIUS
        if not overtaken:
            if not (isinstance(local, TrustRegion) and local.coarsest):
                return
            # The region has shrunk below a level. Hold the coarsest coordinates, and go on with the rest.
            radius = min(radius, local.coarsest / tuning.BELOW_LEVEL)
            best = min(best, local.centre, key=lambda o: o.cost)
        elif self.plain:
            rivals, patience = (self.evolution, self.diagnosis.coordinates), tuning.RIVAL_PATIENCE(self.n)
            if any(role.gain and role.since_record < patience and role.open for role in rivals):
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
            if centre.ok and (search := self._local_search(centre, tuning.RESTART_RADIUS)):
                self.restart.member = search
                return
        elif isinstance(member, LocalSearch):
            if member.spent and member.record <= best.cost < self._polished:
                self.local.member, self._polished = member, best.cost
            elif not (member.finished or member.cannot_reach(best.cost)):
                return
            self._visited.append(member.centre.x)
        earlier = self.archive.points[: self.archive.earlier]
        count = self._restart_points(1)
        candidates = self.rng.uniform(*tuning.RESTART_REGION, (tuning.RESTART_CANDIDATES * count, self.n))
        self.restart.member = Survey(self._remotest(candidates, count, best.x, earlier))

    def _restart_points(self, least: int) -> int:
        return min(max(least, round(self.n / 2)), tuning.RESTART_POINTS)

    def _remotest(self, candidates: Vector, count: int, *known: Vector) -> Vector:
        """Those furthest from where searches have begun and ended, and from the known points."""
        del self._visited[: -tuning.VISITS_KEPT]
        visited = np.vstack([*self._visited, *known])
        room = np.array([((visited - x) ** 2).sum(1).min() for x in candidates])
        return candidates[np.argsort(-room)[:count]]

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
            mean, sigma = self.rng.uniform(*tuning.FAR_MEAN, self.n), tuning.SIGMA_FAR
        elif turn:
            sigma = tuning.SIGMA_AGAIN
        elif diagnosis.sharp:
            sigma = tuning.SIGMA_SHARP
        elif diagnosis.rugged:
            mean, sigma = mean + tuning.RUGGED_RETREAT * (self._start - mean), tuning.SIGMA_RUGGED
        elif self.plain and self.local.open and not self._advancing():
            sigma = tuning.SIGMA_CRAWLING
        else:
            sigma = tuning.SIGMA_NEAR if self._start_given or stage > 2 else tuning.SIGMA_FAR
        if self.problem.noisy and self.archive.earlier and not turn:
            mean, sigma = mean_and_sigma(self.archive, self.lattice, self.rng, mean, sigma)
        usual = tuning.POPULATION[0] + tuning.POPULATION[1] * math.log(self.n)
        growth = tuning.POPULATION_GROWTH ** min(turn, tuning.GROWTHS)
        population = int(usual * tuning.CROWDS[self.problem.noisy] * growth)
        distribution = SearchDistribution(mean, sigma, max(population, workers))
        modelled = "ranking model" not in self.without
        self.evolution.member = Evolution(self.archive, self.lattice, self.rng, distribution, modelled)
        if isinstance(self.estimator.member, NoiseEstimator):
            self.estimator.member.distribution, self.estimator.member.finished = distribution, False
        elif self.problem.noisy:
            self.estimator.member = NoiseEstimator(self.archive, self.lattice, self.rng, distribution)
