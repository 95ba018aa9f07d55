"""Scoring anew the evaluations that have several simulations, and choosing which of them to complete."""

import sqlite3
from typing import Any

import numpy as np

from orchestra.campaign.goals.base import Score
from orchestra.campaign.goals.front import nondominated
from orchestra.campaign.goals.sweep import SAMPLERS
from orchestra.campaign.model import Campaign
from orchestra.log import curves, parts
from orchestra.log.schema import Derived, Simulation, as_json
from orchestra.optimizers.numerics.history import spread_out
from orchestra.scheduler.edits.matching import Matching
from orchestra.scheduler.edits.scoring import Scoring

_MOST_COMPLETED = 10


class DesignScoring:
    def __init__(
        self, db: sqlite3.Connection, scoring: Scoring, campaign: Campaign, *, new_conditions: bool
    ) -> None:
        self._db, self._scoring, self._campaign, self._completes = db, scoring, campaign, new_conditions
        self._matching = Matching(scoring, campaign)
        self._has_parts = parts.exist(db)
        self.completed = 0
        self._incomplete: dict[int, tuple[Score | None, bytes]] = {}
        """The evaluations that lack a condition: a guess at each one's score, and its key."""
        self._earlier_costs: dict[int, float] = {}
        """Of those among them that had a score until this edit."""

    def derive(self, id: int, columns: tuple[Any, ...], latest: Simulation) -> Derived:
        db, matching = self._db, self._matching
        if not (self._campaign.conditions or (self._has_parts and parts.exist(db, id))):
            return self._scoring.judge(latest)[0]
        stored = Derived(*columns)
        rows, running = parts.of_evaluation(db, id), stored.status == "running"
        key = matching.place(rows)
        design = None if isinstance(key, Derived) else self._campaign.space.values(key)
        found = matching.parts(design, rows) if design else {}
        names = {part.simulation.id: name for name, part in found.items()}
        parts.label(db, {row.id: names.get(row.id, row.condition or "") for row in rows})
        if isinstance(key, Derived) or design is None:
            spent = sum(row.seconds or 0.0 for row in rows)
            excluded = (
                Derived("running") if running or not isinstance(key, Derived) else key._replace(seconds=spent)
            )
            return excluded._replace(parameters=stored.parameters, outputs=stored.outputs)
        if running:
            return Derived("running", point=key, parameters=as_json(design), outputs="{}")
        derived, _, outputs, simulation = matching.verdict(design, key, found, rows)
        parts.represent(db, id, simulation.id)
        if derived.status == "unscored" and (id < 0 or not self._campaign.conditions):
            derived = derived._replace(point=b"")
        elif derived.status == "unscored" and self._completes:
            self._incomplete[id] = matching.guess(design, found, rows), key
            if stored.status == "ok" and stored.cost is not None:
                self._earlier_costs[id] = stored.cost
        return derived._replace(
            outputs=as_json({name: curves.store(db, value) for name, value in outputs.items()})
        )

    def reopen(self) -> int:
        """Once all are scored."""
        for statement in parts.reopening(chosen := self._worth_completing()):
            self._db.execute(*statement)
        self.completed = len(chosen)
        return self.completed

    def _worth_completing(self) -> list[int]:
        """Those of today's sweeps, and the most promising: the front, or the best and some unlike it."""
        if not self._incomplete:
            return []
        campaign = self._campaign
        sweeps = [name for name, (_, run) in campaign.named_runs().items() if run.label in SAMPLERS]
        chosen = parts.of_runs(self._db, sweeps) & self._incomplete.keys()
        scores = {
            id: score for id, (score, _) in self._incomplete.items() if score and campaign.goal.has_value
        }
        # A design that was simulated under few conditions looks better than it is.
        if known := {id: score for id, score in scores.items() if id in self._earlier_costs}:
            scores = known
            chosen.add(min(known, key=self._earlier_costs.__getitem__))
        if campaign.goal.objectives and (feasible := [id for id in scores if not scores[id].violation]):
            points = np.array([scores[id].objectives for id in feasible])
            chosen.update(np.array(feasible)[nondominated(points)].tolist())
        elif better := sorted(scores, key=lambda id: scores[id].cost)[: (len(scores) + 1) // 2]:
            points = np.array([campaign.space.locate(self._incomplete[id][1]) for id in better])
            count = min(campaign.space.dimension + 2, _MOST_COMPLETED)
            chosen.update(better[row] for row in spread_out(points, count, np.zeros(1, np.intp)))
        return sorted(chosen)
