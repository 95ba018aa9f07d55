"""The portfolio's bookkeeping: whose turn it is, which points are known, and who gained what."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from orchestra.optimizers.auto import allocation, tuning
from orchestra.optimizers.auto.allocation import Role
from orchestra.optimizers.auto.archive import Archive
from orchestra.optimizers.auto.fit_plan import FitPlan
from orchestra.optimizers.auto.front_archive import FrontArchive
from orchestra.optimizers.auto.front_plan import FrontPlan
from orchestra.optimizers.auto.plan import Plan
from orchestra.optimizers.fitting.sample import Sample
from orchestra.optimizers.member import Member
from orchestra.optimizers.rules.repair import Rules
from orchestra.optimizers.search import Observation, Problem, Vector

_NUMERICAL = (ArithmeticError, ValueError)
"""A member whose models break down is retired, and the plan starts another. LinAlgError is a ValueError."""


class Claim(NamedTuple):
    """A member's interest in a point."""

    role: Role
    member: Member
    note: Any


class Portfolio:
    def __init__(
        self,
        problem: Problem,
        rng: np.random.Generator,
        start: Vector | None,
        history: Iterable[Observation],
        without: frozenset[str] = frozenset(),
    ) -> None:
        self.problem, self.rng = problem, rng
        self.archive = Archive(problem)
        self._discrete = any(problem.levels)
        self._size = math.prod(problem.levels) * (not problem.noisy)
        """How many points there are, if they are finitely many and each has one value; else 0."""
        self._known: dict[bytes, Observation] = {}
        self._claims: dict[bytes, list[Claim | None]] = {}
        self._memory = tuning.GAIN_MEMORY(problem.dimension)
        self._workers = 1
        self._boost = 0 if problem.noisy or problem.objectives > 1 or "rewards" in without else tuning.REWARD
        self._spent: Counter[str] = Counter()
        self._records: Counter[str] = Counter()
        self._gains: dict[str, float] = {}
        earlier = [self._note(observation) for observation in history]
        self.archive.recall(earlier)
        fit = problem.fit and not all(problem.categorical)
        self._sample = Sample(problem.dimension, earlier) if fit else None
        self._front = FrontArchive(problem, earlier) if problem.objectives > 1 else None
        self._joined = False
        """Whether the last result joined the front."""
        self.plan: Plan | FrontPlan
        if self._front:
            self.plan = FrontPlan(self._front, rng, start, without)
        elif self._sample:
            self.plan = FitPlan(self.archive, self._sample, rng, start, without)
        else:
            self.plan = Plan(self.archive, rng, start, without)

    def adopt(self, observation: Observation, spacing: float = 1.0) -> Observation:
        """Add a result to the archive."""
        self.archive.add(observation := self._note(observation), spacing)
        if self._sample:
            self._sample.add(observation)
        if self._front:
            self._joined = self._front.add(observation)
        return observation

    def _note(self, observation: Observation) -> Observation:
        """Snap its point to the levels, and remember it if it must not be proposed again."""
        if self._discrete:
            observation = observation._replace(x=self.problem.snap(observation.x))
        if self._size:
            self._known[observation.x.tobytes()] = observation
        return observation

    def next_points(self, result: Observation | None, wanted: int, workers: int) -> list[Vector]:
        """Take in a result and propose points: as many as wanted, unless none are left to try."""
        self._workers = workers
        with np.errstate(all="ignore"):
            if result is not None:
                self._receive(result)
            points: list[Vector] = []
            while len(points) < wanted and not 0 < self._size <= len(self._known) + len(self._claims):
                points.append(self._propose())
            return points

    def _propose(self) -> Vector:
        for _ in range(tuning.RETRIES):
            x, claim = self._ask()
            if self.problem.rules:
                x = self._within(self.problem.rules, x)
            if self._discrete:
                x = self.problem.snap(x)
            key = x.tobytes()
            if self._size and key in self._known:
                self._tell(claim, self._known[key])
                if claim:
                    claim.role.credit(0, self._memory)
            elif self._size and key in self._claims:
                self._claims[key].append(claim)
            else:
                break
        else:
            x, claim = self._unknown_point(), None
        self._claims.setdefault(x.tobytes(), []).append(claim)
        return x

    def _within(self, rules: Rules, x: Vector) -> Vector:
        """Models learn an equality only from points beside it, so where they follow it, it may be missed."""
        if self._discrete or self._front or self.problem.noisy:
            return rules.repair(x)
        found = rules.repair_some(x, ~rules.two_sided)
        return rules.repair(x) if found is None else found

    def _ask(self) -> tuple[Vector, Claim | None]:
        self.plan.revise(self._workers)
        turns = allocation.queue(self.plan.roles, self._memory, self._boost)
        for role, step in turns:
            member = role.member
            assert member is not None
            try:
                proposal = member.ask()
            except _NUMERICAL:
                member.finished, proposal = True, None
            if proposal is not None and math.isfinite(proposal.x.sum()):
                allocation.charge(role, step, turns)
                return proposal.x, Claim(role, member, proposal.note)
            member.finished |= proposal is not None
        return self.rng.random(self.problem.dimension), None

    def _unknown_point(self) -> Vector:
        near = None if self.archive.best is None else self.archive.best.x
        repair = self.problem.rules.repair if self.problem.rules else np.asarray

        def tried(key: bytes) -> bool:
            key = repair(np.frombuffer(key)).tobytes()
            return key in self._known or key in self._claims

        x = self.plan.lattice.untried(self.rng, near, tried)
        if self.problem.rules and tried(x.tobytes()):  # The rules leave no other point.
            self._size = len(self._known)
        return repair(x)

    def _receive(self, result: Observation) -> None:
        key = result.x.tobytes()
        waiting = self._claims.pop(key, [None])
        claims = waiting if self._size else waiting[:1]
        if len(claims) < len(waiting):
            self._claims[key] = waiting[1:]
        old = self.archive.best
        payer = claims[0]
        result = self.adopt(result, payer.member.spacing if payer else 1.0)
        name = payer.member.name if payer else "random points"
        gain = 0.0
        self._spent[name] += 1
        if self._front:
            self._records[name] += self._joined
        elif self.archive.best is not old:
            self._records[name] += 1
            if old is not None and old.feasible:
                gain = min(old.value - result.value, 1e200)
                self._gains[name] = self._gains.get(name, 0) + gain
            elif old is not None:
                gain = min(old.violation - result.violation, 1e200)
                if result.feasible:  # Gains were in units of violation until now.
                    gain = 1e-100
                    for role in self.plan.roles:
                        role.gain = 0
        if payer:
            payer.role.credit(gain, self._memory)
        for claim in claims:
            self._tell(claim, result)

    @staticmethod
    def _tell(claim: Claim | None, result: Observation) -> None:
        if claim is not None:
            try:
                claim.member.tell(claim.note, result)
            except _NUMERICAL:
                claim.member.finished = True

    def accounts(self) -> list[dict[str, Any]]:
        """What each member spent, how many records it set, and by how much they improved the objective."""
        if self._front:
            spending = self._spent.most_common()
            return [
                {"member": n, "evaluations": spent, "joined the front": self._records[n]}
                for n, spent in spending
            ]
        return [
            {
                "member": name,
                "evaluations": spent,
                "records": self._records[name],
                "gain": self._gains.get(name, 0.0),
            }
            for name, spent in self._spent.most_common()
        ]
