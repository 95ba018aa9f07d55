"""The plan for a fit: Gauss-Newton searches lead, and the general members are in reserve."""

import numpy as np
from numpy.typing import NDArray

from orchestra.optimizers.auto.archive import Archive
from orchestra.optimizers.auto.members.base import Survey
from orchestra.optimizers.auto.members.bayesian import Bayesian
from orchestra.optimizers.auto.members.gauss_newton import GaussNewton
from orchestra.optimizers.auto.plan import Plan
from orchestra.optimizers.auto.tuning import MATURITY, RESTART_REGION, SPARE, URGENT
from orchestra.optimizers.fitting import tuning
from orchestra.optimizers.fitting.sample import Sample
from orchestra.optimizers.search import Estimate, Observation, Vector


class FitPlan(Plan):
    def __init__(
        self,
        archive: Archive,
        sample: Sample,
        rng: np.random.Generator,
        start: Vector | None,
        without: frozenset[str],
    ) -> None:
        super().__init__(archive, rng, start, without)
        self.sample = sample
        self._leader: GaussNewton | None = None
        """The member of the local role."""
        self._neighbours: list[Vector] = []
        """Other levels and choices next to the best fit, from which to restart."""
        self._levels_tried: set[bytes] = set()
        self._held = self.lattice.categorical
        """The coordinates that the next restart does not move."""
        self._restarts = 0
        self._coarse = self.lattice.categorical | (
            (self.lattice.levels > 0) & (self.lattice.levels < tuning.FINE_LEVELS)
        )
        """The coordinates whose neighbouring levels get a restart. On a fine grid that would crawl."""

    @property
    def converged(self) -> bool:
        leader, best = self._leader, self.archive.best
        return bool(
            leader and best and leader.converged and not self._neighbours and not self._overtaken(best)
        )

    @property
    def estimate(self) -> Estimate | None:
        return self._leader.estimate if self._leader else None

    def revise(self, workers: int) -> None:
        best = self.archive.best
        if best is None:
            return
        self._revise_restarts(best, workers)
        self._revise_local(best, workers)
        if self.bayesian.member is not None and self.bayesian.member.finished:
            self.bayesian.member = Bayesian(self.archive, self.lattice, self.rng)
        self._revise_evolution(best, workers)
        self.estimator.member = None
        self._share()

    def _advancing(self) -> bool:
        leader = self._leader
        if leader is None or leader.converged or leader.finished:
            return False
        return leader.pace(tuning.PACE_WINDOW * (leader.n + 2)) > tuning.SLOW_PACE * leader.record

    def _share(self) -> None:
        """Set the weights."""
        age = self.archive.count / MATURITY(self.n)
        if self._advancing():
            weights = URGENT, 1.0, SPARE, SPARE
        elif self._neighbours:
            weights = 1, 1, SPARE, SPARE
        else:
            # A descent stalls at the edge of a region that fails, and the evolution can follow such an edge.
            failing = 2 * self.sample.failures / (self.archive.count + 1)
            evolution = min(0.5, tuning.EVOLUTION_WEIGHT * age + failing) + SPARE
            restarts = tuning.RESTART_WEIGHTS[self.problem.noisy]
            weights = 1, restarts, evolution, tuning.BAYESIAN_WEIGHT / (1 + age)
        self.local.weight, self.restart.weight, self.evolution.weight, self.bayesian.weight = weights

    def _search(
        self, centre: Observation, held: NDArray[np.bool_], careful: bool = False
    ) -> GaussNewton | None:
        if held.all():
            return None
        return GaussNewton(self.problem, self.sample, self.lattice, self.rng, centre, ~held, careful)

    def _lead(self, search: GaussNewton | None) -> None:
        self.local.member = self._leader = search

    def _overtaken(self, rival: Observation) -> bool:
        """Whether a result is better than the leader's by more than rounding or noise."""
        leader = self._leader
        assert leader
        if not rival.feasible or not leader.centre.feasible:
            return rival.cost < (1 - tuning.CLEAR_GAIN) * leader.record
        return rival.cost < (1 - tuning.CLEAR_GAIN) * leader.record - tuning.CLEAR_NOISE * leader.noise

    def _revise_local(self, best: Observation, workers: int) -> None:
        """Keep a search on the record. One that is advancing is left to finish."""
        leader = self._leader
        if leader is None:
            first_point = self.first_point.member
            if first_point is None or first_point.finished or self.archive.count >= 2 * workers:
                self._lead(self._search(best, self.lattice.categorical))
            return
        if self._overtaken(best) and (leader.finished or not (leader.follow(best) or self._advancing())):
            self._lead(self._search(best, self.lattice.categorical))
        elif not self._advancing():
            levels = leader.centre.x[self._coarse].tobytes()
            if self._coarse.any() and levels not in self._levels_tried:
                self._levels_tried.add(levels)
                neighbours = [
                    x
                    for x in self.lattice.neighbours(leader.centre.x)
                    if (x != leader.centre.x)[self._coarse].any()
                ]
                chosen = self.rng.permutation(len(neighbours))[: tuning.NEIGHBOURS * self.n]
                self._neighbours = [neighbours[i] for i in chosen]
                self.restart.member = None

    def _hopeless(self, search: GaussNewton, leader: GaussNewton) -> bool:
        """Whether a restart has ended, is too slow, or is on its way to a minimum that is no better."""
        if search.finished or search.converged or search.cannot_reach(leader.record):
            return True
        if search.destination is None or not search.centre.feasible:
            return False
        x, gain = search.destination
        known = np.abs(x - leader.centre.x).max() < tuning.SAME_BASIN and leader.converged
        return bool(known or gain < tuning.HOPELESS_GAIN * (search.record - leader.record))

    def _revise_restarts(self, best: Observation, workers: int) -> None:
        """Searches from other levels and from unvisited places. One that takes the record becomes leader."""
        member, leader = self.restart.member, self._leader
        if isinstance(member, Survey):
            if not member.finished:
                return
            centre = min(member.results, key=lambda result: result.cost)
            self._visited.append(centre.x)
            if centre.ok and (
                search := self._search(centre, self._held, self._restarts % 2 == 1 and not self._neighbours)
            ):
                self.restart.member = search
                return
        elif isinstance(member, GaussNewton) and leader:
            if self._overtaken(member.centre) and not (member.spent <= member.n and self._advancing()):
                self._lead(member)
                self._neighbours = []
                if not (leader.finished or leader.converged):  # It may still win the lead back.
                    self.restart.member = leader
                    return
            elif not self._hopeless(member, leader):
                return
            self._visited.append(member.centre.x)
        elif member is not None:
            return
        if self._restarts or self._neighbours or self.archive.earlier or self.problem.noisy:
            self.restart.member = Survey(self._starts(best))
        elif leader and (workers > 1 or not self._advancing()):
            # Long first steps may have jumped past the right basin. Take short ones from the same start.
            self._restarts += 1
            self.restart.member = self._search(
                self.sample.nearest(self._start), self.lattice.categorical, True
            )

    def _starts(self, best: Observation) -> Vector:
        """Candidates for the start of a restart: a neighbour, or in turn near the start and anywhere."""
        self._held = self.lattice.categorical
        if self._neighbours and self._leader:
            x = self._neighbours.pop()
            self._held = self._held | ((x != self._leader.centre.x) & (self.lattice.grain > 0))
            return x[None]
        self._restarts += 1
        count = self._restart_points(2)
        candidates = self.rng.uniform(*RESTART_REGION, (2 * count, self.n))
        if self._restarts % 2:
            near = self._start + tuning.RESTART_SPREAD * (candidates - self._start)
            candidates = np.where(self.lattice.categorical, candidates, near)
        return self._remotest(candidates, count, best.x)
