"""The simulations under way. A design may have several, and a tolerance study's are no evaluations."""

import json
import sqlite3
from dataclasses import dataclass
from typing import Any

from orchestra.log import parts, reader
from orchestra.log.reader import Evaluation


@dataclass(frozen=True)
class Launch(Evaluation):
    """A sample has the id 0."""

    name: str = ""


def launches(db: sqlite3.Connection) -> list[Launch]:
    evaluations, found = {each.id: each for each in reader.running(db)}, []
    for row in parts.running(db):
        id = row.evaluation or 0
        run = evaluations[id].run if id in evaluations else "tolerance"
        facts = (
            json.loads(row.parameters),
            dict[str, Any](),
            None,
            None,
            None,
            row.started,
            row.directory,
            row.host,
            row.model,
        )
        found.append(Launch(id, run, "running", None, None, None, *facts, name=row.job or str(id)))
    whole = (each for each in evaluations.values() if not parts.exist(db, each.id))
    return [*(Launch(**vars(each), name=str(each.id)) for each in whole), *found]
