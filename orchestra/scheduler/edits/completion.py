"""Scoring anew the evaluations that have several simulations, and choosing which of them to complete."""

import json
import sqlite3
from typing import Any

import numpy as np

from orchestra.campaign.goals.front import nondominated
from orchestra.campaign.goals.sweep import SAMPLERS
from orchestra.campaign.model import Campaign
from orchestra.cost import INFEASIBLE
from orchestra.log import curves, parts
from orchestra.log.schema import Derived, Simulation, as_json
from orchestra.optimizers.numerics.history import spread_out
from orchestra.scheduler.edits.matching import Matching
from orchestra.scheduler.edits.scoring import Scoring

_MOST_COMPLETED = 10


class DesignScoring:
    def __init__(
        self, db: sqlite3.Connection, scoring: Scoring, campaign: Campaign, before: Campaign
    ) -> None:
        """`before` is the campaign that the log's scores are of."""
        self._db, self._scoring, self._campaign, self._before = db, scoring, campaign, before
        self._matching = Matching(scoring, campaign)
        self._has_parts = parts.exist(db)
        self.completed = 0
        self._incomplete: dict[int, tuple[Derived, bytes]] = {}
        """The evaluations that counted until now, and lack a condition: their scores and new keys."""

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
        derived, _, outputs, simulation = matching.verdict(design, key, found, rows[0])
        parts.represent(db, id, simulation.id)
        if derived.status == "unscored" and (id < 0 or not self._campaign.conditions):
            derived = derived._replace(point=b"")
        elif derived.status == "unscored" and stored.status == "ok":
            self._incomplete[id] = stored._replace(parameters=None, outputs=None), key
        return derived._replace(
            outputs=as_json({name: curves.store(db, value) for name, value in outputs.items()})
        )

    def reopen(self) -> None:
        """Once all are scored."""
        for statement in parts.reopening(chosen := self._worth_completing()):
            self._db.execute(*statement)
        self.completed = len(chosen)

    def _worth_completing(self) -> list[int]:
        """A sweep's designs, and those that were best before: the front, or the best and some unlike it."""
        if not self._incomplete or self._campaign.conditions == self._before.conditions:
            return []
        sweeps = parts.of_methods(self._db, SAMPLERS) & self._incomplete.keys()
        ranked = sorted(self._incomplete, key=lambda id: self._incomplete[id][0].cost or 0.0)
        feasible = [id for id in ranked if (self._incomplete[id][0].cost or 0.0) < INFEASIBLE]
        if not (ranked and self._before.goal.has_value):
            return sorted(sweeps)
        if self._before.goal.objectives and feasible:
            signs = list(self._before.goal.objectives.values())
            values = [list(json.loads(self._incomplete[id][0].objectives or "").values()) for id in feasible]
            return sorted(sweeps.union(np.array(feasible)[nondominated(np.array(values) * signs)].tolist()))
        space, better = self._campaign.space, ranked[: max(len(ranked) // 2, 1)]
        points = np.array([space.encode(self._incomplete[id][1]) for id in better])
        chosen = spread_out(points, min(space.dimension + 2, _MOST_COMPLETED), np.zeros(1, np.intp))
        return sorted(sweeps.union(better[row] for row in chosen))
