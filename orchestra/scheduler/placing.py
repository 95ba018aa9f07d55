"""Keeping the log up to date on where the simulations under way are."""

import time

from orchestra.evaluators.base import Evaluator, JobId, Placement
from orchestra.log.writer import Writer
from orchestra.scheduler.ledger import Ledger
from orchestra.scheduler.tasks import Tasks
from orchestra.wording import QUEUED


def _described(place: Placement) -> str:
    where = QUEUED if place.started is None else place.node
    parts = where, place.job and f"job {place.job}", "suspended" if place.suspended else place.reason
    return ", ".join(filter(None, parts))


def note_places(tasks: Tasks, evaluator: Evaluator, ledger: Ledger, writer: Writer) -> list[JobId]:
    """Returns the jobs that wait in a queue. Their time has not begun to count."""
    queued = []
    for job in tasks.running:
        is_whole = isinstance(job, int) and job not in ledger.parts
        launch = ledger.pending[int(job)] if is_whole else ledger.parts[job]
        host = evaluator.host(job)
        if place := evaluator.placement(job):
            host, launch.started = _described(place), min(place.started or time.time(), time.time())
            queued += [job] * (place.started is None)
        if host and host != launch.host:
            launch.host = host
            writer.placed(launch.simulation, host, launch.started)
    return queued
