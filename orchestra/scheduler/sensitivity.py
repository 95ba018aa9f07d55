"""Turning the results of a design for sensitivity into a run's report, for every output."""

import json
import math
import sqlite3
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from orchestra.campaign.model import Campaign
from orchestra.log import reader
from orchestra.log.schema import as_json
from orchestra.log.writer import Writer
from orchestra.optimizers.search import Problem, Vector
from orchestra.scheduler.ledger import Ledger
from orchestra.scheduler.run import Run

REPORT = "sensitivity"
_SHARE_OF_TIME = 0.1
_LEAST_PAUSE = 1.0


class Sensitivity:
    def __init__(
        self, campaign: Campaign, problem: Problem, run: Run, ledger: Ledger, writer: Writer
    ) -> None:
        assert run.planned.analysis and run.planned.blocks
        self._campaign, self._problem, self._account = campaign, problem, run.account
        self._ledger, self._writer, self._analysis = ledger, writer, run.planned.analysis
        self._stream: Iterator[Vector] = run.planned.blocks(run.generator(0))
        self._blocks: list[Vector] = []
        self._ids: list[list[int]] = []
        """The evaluations of the blocks that are complete."""
        self._next: Vector | None = None
        self._analysed, self._next_time = -1, time.monotonic() + _LEAST_PAUSE

    def is_due(self) -> bool:
        return self._ledger.ended != self._analysed and time.monotonic() >= self._next_time

    def report(self) -> None:
        """All results must have been committed."""
        begin, self._analysed = time.monotonic(), self._ledger.ended
        self._extend()
        rows = []
        if self._blocks:
            points, names = np.array(self._blocks), self._campaign.space.names
            for output, values in self._writer.read(partial(self._outputs, np.array(self._ids))).items():
                with np.errstate(all="ignore"):
                    indices = self._analysis.indices(points, values, self._problem.categorical)
                found = zip(names, indices, strict=True)
                rows += [{"output": output, "parameter": name, **figures} for name, figures in found]
        reports = json.loads(self._account.stored.reports) | {REPORT: rows}
        self._ledger.amend(self._account, reports=as_json(reports))
        self._next_time = begin + max((time.monotonic() - begin) / _SHARE_OF_TIME, _LEAST_PAUSE)

    def _extend(self) -> None:
        decode, place, ledger = self._campaign.space.decode, self._analysis.place, self._ledger
        while (block := next(self._stream, None) if self._next is None else self._next) is not None:
            ids = [ledger.cache.ids.get(decode(place(self._problem, x)), 0) for x in block]
            if not all(ids) or not ledger.pending.keys().isdisjoint(ids):
                self._next = block
                return
            self._next = None
            self._blocks.append(block)
            self._ids.append(ids)

    def _outputs(self, ids: Vector, db: sqlite3.Connection) -> dict[str, Vector]:
        """Each number that the evaluations give, in the shape of `ids`. NaN where there is none."""
        different, places = np.unique(ids, return_inverse=True)
        columns: dict[str, Vector] = {}
        for row, id in enumerate(different.tolist()):
            if (found := reader.evaluation(db, id)) and found.status == "ok":
                own: dict[str, Any] = found.objectives or {self._campaign.goal.label: found.value}
                for name, value in (own | found.outputs).items():
                    if type(value) in (int, float):
                        if name not in columns:
                            columns[name] = np.full(len(different), math.nan)
                        columns[name][row] = value
        return {name: column[places].reshape(ids.shape) for name, column in columns.items()}
